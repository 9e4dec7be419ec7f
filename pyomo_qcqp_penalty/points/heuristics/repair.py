"""From a point whose rounded integers leave no feasible point, by rounds of `penalty_milp` that begin there."""

from __future__ import annotations

from ...base.runtime import Vector
from ...bounds.relaxation.planner import Planner
from ..state.solve_state import SolveState
from .context import Context, is_mixed_integer
from .findings import Findings
from .lns.milp_rounds import penalty_rounds
from .lns.neighbourhood_search import Neighbourhood

_FIRST_ALLOWANCE, _ALLOWANCE_GROWTH = 0.3, 0.25  # the work of a round, and its share of all the repairs so far
_ROUNDS, _ROUNDS_WITHOUT_A_POINT = 2, 6


class Repair:
    def __init__(self, state: SolveState) -> None:
        self._found, self._work = Findings(state, Planner(state.problem, state.options)), 0.0

    def run(self, x: Vector, source: str) -> None:
        context = Context(self._found, source, lambda: _FIRST_ALLOWANCE + _ALLOWANCE_GROWTH * self._work)
        state, began, recorded = context.state, context.deadline.work, len(context.state.progress.history)
        if not is_mixed_integer(context.problem):
            return
        rounds = _ROUNDS_WITHOUT_A_POINT if not state.incumbent.exists else _ROUNDS
        try:
            for _ in penalty_rounds(context, Neighbourhood(context.problem.box, x), rounds):
                if state.is_closed:
                    break
        finally:
            del state.progress.history[recorded:]  # which is that of the method that asked
        self._work += context.deadline.work - began

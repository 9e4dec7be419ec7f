"""From a point whose rounded integers leave no feasible point, by rounds of `penalty_milp` that begin there."""

from __future__ import annotations

from ...base.runtime import Vector
from ...bounds.relaxation.planner import Planner
from ..state.solve_state import SolveState
from .context import Context, Findings, is_mixed_integer
from .milp_rounds import penalty_rounds

_FIRST_ALLOWANCE, _ALLOWANCE_GROWTH = 0.3, 0.25  # the work of a round, and its share of all the repairs so far
_ROUNDS, _ROUNDS_WITHOUT_A_POINT = 2, 6


class Repair:
    def __init__(self, state: SolveState) -> None:
        found, self._work = Findings(state, Planner(state.problem, state.options)), 0.0
        self._context = Context(found, lambda: _FIRST_ALLOWANCE + _ALLOWANCE_GROWTH * self._work)

    def run(self, x: Vector, source: str) -> None:
        context = self._context
        state, began, recorded = context.state, context.deadline.work, len(context.state.progress.history)
        if not is_mixed_integer(context.problem):
            return
        rounds = _ROUNDS_WITHOUT_A_POINT if not state.incumbent.exists else _ROUNDS
        try:
            for _ in penalty_rounds(context, context.problem.box, x, source, rounds):
                if state.is_closed:
                    break
        finally:
            del state.progress.history[recorded:]  # which is that of the method that asked
        self._work += context.deadline.work - began

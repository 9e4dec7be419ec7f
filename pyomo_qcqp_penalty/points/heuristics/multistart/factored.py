"""The continuation of `sequential` in factored form, from one centre after another."""

from __future__ import annotations

from ....bounds.relaxation.conic.assembly import Assembler
from ....bounds.relaxation.conic.conic_relaxation import ConicRelaxation
from ....bounds.relaxation.conic.penalty import Penalty
from ...methods.psdp import penalty_unit
from ...methods.sequential import FIRST_ETA, continuation, is_tight
from ...nlp.descent import FROM_NEARBY
from ..context import Context
from .descending import Start, Starts

_MOST_ROUNDS = 20


def ends_of_continuations(context: Context) -> Starts:
    """Each new semidefinite root is the next centre. Between them, the centres are samples."""
    state, planner, roots, used = context.state, context.planner, context.found.semidefinite_roots, 0
    plan = planner.factored_plan()
    yield plan.seconds
    relaxation = ConicRelaxation(Assembler(planner.lifting(plan)), plan.engine, context.problem.box, context.deadline)
    unit, solve = Penalty.diagonal(relaxation.lifting, 1.0), relaxation.solve_roughly
    eta = FIRST_ETA * penalty_unit(relaxation.lifting, relaxation.assembled)
    while True:
        x, used = context.fresh_point() if used == len(roots) else roots[-1].x, len(roots)
        for relaxed in continuation(state, solve, unit, eta, x, _MOST_ROUNDS, True, context.name):
            x = relaxed.x
            if is_tight(relaxed):
                break
            yield None
        yield Start(x, FROM_NEARBY)


def has_a_root_above_rank_one(context: Context) -> bool:
    return any(not is_tight(root) for root in context.found.semidefinite_roots)

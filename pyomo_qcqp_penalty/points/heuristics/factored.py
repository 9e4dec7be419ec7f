"""The continuation of `sequential` in factored form, from one centre after another, with a descent at each end."""

from __future__ import annotations

from collections.abc import Iterator

from ...bounds.relaxation.conic.assembly import Assembler
from ...bounds.relaxation.conic.conic_relaxation import ConicRelaxation
from ...bounds.relaxation.conic.penalty import Penalty
from ...problem.qcqp import QCQP
from ..methods.psdp import penalty_unit
from ..methods.sequential import FIRST_ETA, continuation, is_tight
from ..nlp.descent import FROM_NEARBY
from .context import Context, Heuristic, has_rows

_MOST_ROUNDS = 20
_WEIGHT = 0.5


def _steps(context: Context) -> Iterator[None]:
    state, planner, plan, roots = (
        context.state,
        context.planner,
        context.planner.factored_plan(),
        context.found.semidefinite_roots,
    )
    relaxation = ConicRelaxation(Assembler(planner.lifting(plan)), plan.engine, context.problem.box, context.deadline)
    used = 0
    unit, eta = Penalty.diagonal(relaxation.lifting, 1.0), penalty_unit(relaxation.lifting, relaxation.assembled)
    while True:
        x, used = context.fresh_point() if used == len(roots) else roots[-1].x, len(roots)
        for relaxed in continuation(
            state, relaxation.solve_roughly, unit, FIRST_ETA * eta, x, _MOST_ROUNDS, True, "factored"
        ):
            x = relaxed.x
            if is_tight(relaxed):
                break
            yield
        yield from context.descending(x, "factored", FROM_NEARBY)


def _applies(problem: QCQP) -> bool:
    return has_rows(problem) and bool(problem.functions.in_products.any())


def _is_ready(context: Context) -> bool:
    return any(not is_tight(root) for root in context.found.semidefinite_roots)


def _first_work(context: Context) -> float:
    return context.planner.factored_plan().seconds


FACTORED = Heuristic("factored", _steps, _applies, _is_ready, _WEIGHT, _first_work)

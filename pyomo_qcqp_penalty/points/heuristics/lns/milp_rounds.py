"""The sequential penalty method on mixed-integer linear programs, as the solver of a neighbourhood."""

from __future__ import annotations

from itertools import islice

from ....base.runtime import Steps, Vector
from ...local_search.linear_models import FIRST_WEIGHT
from ...methods.penalty_milp import penalty_milp
from ..context import Context
from ..multistart.starts import central_point
from .neighbourhood_search import Neighbourhood, Neighbourhoods

_ROUNDS_OVERALL, _ROUNDS_NEARBY = 12, 2
_WEIGHT_OF_A_REPAIR = 1e4  # the objective must not compete with the first point


def whole_boxes(context: Context) -> Neighbourhoods:
    """The whole box, about each new incumbent, and otherwise about a point that ignores integrality."""
    state, problem, tried = context.state, context.problem, None
    start = central_point(problem, context.rng)
    while context.promising_box() is not None:
        if state.best is not None and state.best is not tried:
            tried = x = state.best
        else:
            x = context.continuous_optimum(start, problem.box) if problem.integer.any() else start
            start = context.fresh_point()
        yield Neighbourhood(problem.box, x)


def by_many_rounds(context: Context, neighbourhood: Neighbourhood) -> Steps:
    return penalty_rounds(context, neighbourhood, _ROUNDS_OVERALL)


def by_few_rounds(context: Context, neighbourhood: Neighbourhood) -> Steps:
    weight = FIRST_WEIGHT if context.state.incumbent.exists else _WEIGHT_OF_A_REPAIR
    return penalty_rounds(context, neighbourhood, _ROUNDS_NEARBY, weight)


def penalty_rounds(context: Context, neighbourhood: Neighbourhood, rounds: int, weight: float = FIRST_WEIGHT) -> Steps:
    problem, models, (box, x) = context.problem, context.found.models, neighbourhood
    if (smaller := context.with_forced_values(box, must_improve=True)) is None:
        return
    is_local = bool(((box.width == 0) & (problem.box.width > 0) & ~problem.integer).any())

    def improve(point: Vector) -> Vector:
        return context.improve_within(box, point) if is_local else context.improve(point)

    yield from context.waiting_for(models.expected_work(smaller))
    for _ in islice(
        penalty_milp(context.state, models, improve, smaller, x, lambda: context.allowance, weight), rounds
    ):
        yield None

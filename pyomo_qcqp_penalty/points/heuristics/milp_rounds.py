"""The sequential penalty method on mixed-integer linear programs, from one start after another."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice

from ...base.runtime import Vector
from ...base.safe import Box
from ..local_search.linear_models import FIRST_WEIGHT
from ..methods.penalty_milp import penalty_milp
from .context import Context, Heuristic, milp_work, suits_highs
from .multistart import central_point

_MOST_ROUNDS = 12


def penalty_rounds(
    context: Context, box: Box, x: Vector, source: str, rounds: int = _MOST_ROUNDS, first_weight: float = FIRST_WEIGHT
) -> Iterator[None]:
    problem = context.problem
    is_local = bool(((box.width == 0) & (problem.box.width > 0) & ~problem.integer).any())

    def improve(point: Vector) -> Vector:
        return context.improve_within(box, point, source) if is_local else context.improve(point, source)

    points = penalty_milp(context.state, context.found.models, improve, box, x, lambda: context.allowance, first_weight)
    for _ in islice(points, rounds):
        yield
    yield


def _steps(context: Context) -> Iterator[None]:
    state, problem, tried = context.state, context.problem, None
    start = central_point(problem, context.rng)
    while context.promising_box() is not None:
        if state.best is not None and state.best is not tried:
            tried = x = state.best
        else:
            x = context.continuous_optimum(start, problem.box) if problem.integer.any() else start
            start = context.fresh_point()
        yield from penalty_rounds(context, problem.box, x, "penalty_milp")


PENALTY_MILP = Heuristic("penalty_milp", _steps, suits_highs, weight=3.0, first_work=milp_work)

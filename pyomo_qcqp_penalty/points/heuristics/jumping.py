"""Feasibility Jump for a first point. Its integers are completed by a descent, even where some rows stay violated."""

from __future__ import annotations

from collections.abc import Iterator

from ..local_search.feasibility_jump import FeasibilityJump
from ..local_search.polish import rounded
from .context import Context, Heuristic, has_incumbent, has_rows

_SHARE_OF_THE_ALLOWANCE = 0.4


def _steps(context: Context) -> Iterator[None]:
    problem, start = context.problem, context.problem.box.nearest_to_origin
    while True:
        search = FeasibilityJump(problem, context.state.polisher.walk, rounded(problem, start))
        while (before := search.violated) > 0:
            search.run(context.rng, context.deadline, _SHARE_OF_THE_ALLOWANCE * context.allowance)
            if search.violated == before:
                break
            context.improve(search.best, "feasibility jump")
            yield
        yield
        start = context.fresh_point()


FEASIBILITY_JUMP = Heuristic(
    "feasibility jump",
    _steps,
    lambda problem: has_rows(problem) and bool(problem.integer.any()),
    lambda context: not has_incumbent(context),
    weight=2.0,
)

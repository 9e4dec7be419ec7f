"""Feasibility Jump for a first point. Its integers are completed by a descent, even where some rows stay violated."""

from __future__ import annotations

from ....base.runtime import Steps
from ...local_search.feasibility_jump import FeasibilityJump
from ...local_search.polish import rounded
from ..context import Context

_SHARE_OF_THE_ALLOWANCE = 0.4


def jump(context: Context) -> Steps:
    problem, start = context.problem, context.problem.box.nearest_to_origin
    while True:
        search = FeasibilityJump(problem, context.state.polisher.walk, rounded(problem, start))
        while (before := search.violated) > 0:
            search.run(context.rng, context.deadline, _SHARE_OF_THE_ALLOWANCE * context.allowance)
            if search.violated == before:
                break
            context.improve(search.best)
            yield None
        yield None
        start = context.fresh_point()

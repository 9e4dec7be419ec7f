"""Flips of single binaries on a polynomial objective, from the incumbent and from random points in turn."""

from __future__ import annotations

from itertools import cycle

from ....base.runtime import Steps
from ...local_search.binary_polynomial import FlipSearch
from ...local_search.monomials import multiplied_out
from ...local_search.random_points import random_point
from ..context import Context

_SHARE_OF_THE_ALLOWANCE = 0.2  # for one run


def flip(context: Context) -> Steps:
    state, problem = context.state, context.problem
    if (polynomials := multiplied_out(problem)) is None:
        return
    search = FlipSearch(*polynomials)
    for from_best in cycle((False, True, False)):
        x = state.best if from_best and state.best is not None else random_point(problem, context.rng)
        state.offer(
            search.search(x, _SHARE_OF_THE_ALLOWANCE * context.allowance, context.rng, context.deadline), context.name
        )
        yield None

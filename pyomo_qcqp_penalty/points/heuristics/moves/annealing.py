"""Simulated annealing in runs that grow longer, for problems with only bounds and integrality."""

from __future__ import annotations

from itertools import cycle

import numpy as np

from ....base.runtime import Steps, costs
from ...local_search.polish import rounded
from ...local_search.random_points import random_point
from ..context import Context

_FIRST_SWEEPS, _GROWTH, _MOST_SWEEPS_PER_VARIABLE = 50, 1.3, 10
# 1 forgets the start.
_TEMPERATURE_AT_THE_INCUMBENT, _TEMPERATURE_AT_A_SAMPLE = (0.3, 0.8), (0.1, 0.6)


def anneal(context: Context) -> Steps:
    state, problem, rng, deadline = context.state, context.problem, context.rng, context.deadline
    search, sweeps = state.polisher.coordinates, _FIRST_SWEEPS
    for start in cycle(("random", "incumbent", "sample")):
        x, temperature, best = random_point(problem, rng), 1.0, state.best
        if start == "incumbent" and best is not None:
            x, temperature = best, rng.uniform(*_TEMPERATURE_AT_THE_INCUMBENT)
        elif start == "sample" and context.found.guide is not None:
            x, temperature = context.found.guide.samples(1, rng)[0], rng.uniform(*_TEMPERATURE_AT_A_SAMPLE)
        x = search.anneal(
            search.descend(rounded(problem, x), problem.box, deadline), sweeps, temperature, rng, deadline
        )
        if best is not None:
            # A cut equals its mirror image, whose differences from the incumbent fall into other groups.
            mirrored = np.where(problem.binary, 1 - x, x)
            x = min(x, search.recombine(search.recombine(best, x), mirrored), key=problem.value)
            deadline.spend(costs.recombination(problem.size))
        state.offer(x, context.name)
        state.refine()
        sweeps = int(min(_GROWTH * sweeps, _MOST_SWEEPS_PER_VARIABLE * problem.n + _FIRST_SWEEPS))
        yield None

"""The incumbent with a random part of it drawn anew, or pushed to a bound."""

from __future__ import annotations

import numpy as np

from ....base.runtime import Vector
from ....base.safe import Box
from ...local_search.random_points import random_point
from ...nlp.descent import FROM_A_GOOD_POINT, FROM_AFAR, FROM_NEARBY
from ..context import Context
from .descending import Start, Starts

_REDRAWS = 0.35  # their share of the attempts; the others are pushes
_SHARE = (0.1, 0.5)  # of the variables that are drawn anew
_PUSHES_DOWN = 0.75  # shutting something off helps more often than filling it
_MOST_PUSHED = 4
_INSIDE = 1e-4


def perturbations(context: Context) -> Starts:
    problem, rng = context.problem, context.rng
    while (best := context.state.best) is not None:
        if rng.random() < _REDRAWS:
            start = np.where(rng.random(problem.n) < rng.uniform(*_SHARE), random_point(problem, rng), best)
            yield Start(start, FROM_AFAR if rng.random() < 0.5 else FROM_NEARBY)
        else:
            start = context.continuous_optimum(best, _pushed(context, best), FROM_NEARBY)
            yield Start(start, FROM_A_GOOD_POINT)


def _pushed(context: Context, best: Vector) -> Box:
    """The box with a few factors held at a bound that they are not at, such as a flow that is shut off."""
    problem, rng, box = context.problem, context.rng, context.problem.box.copy()
    factors = context.planner.convexity.nonconvex | problem.integer
    for _ in range(rng.integers(1, _MOST_PUSHED + 1)):
        side = problem.lower if rng.random() < _PUSHES_DOWN else problem.upper
        candidates = np.flatnonzero(factors & np.isfinite(side) & (np.abs(best - side) > _INSIDE))
        if len(candidates):
            index = rng.choice(candidates)
            trial = box.fixing(np.arange(problem.n) == index, side)
            box = box if context.promising_box(trial) is None else trial
    return box

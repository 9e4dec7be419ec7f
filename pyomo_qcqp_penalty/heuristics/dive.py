"""Fixes the integers a few at a time, the surest first, and solves the continuous problem again after each batch."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import cycle

import numpy as np

from ..local_search.polish import fixed_near
from ..nlp.descent import FROM_NEARBY
from ..runtime import Vector
from ..safe import Box
from .context import Context, Heuristic, is_mixed_integer

_WHOLE = 1e-4
_BATCHES = 4  # each batch takes one in this many of the fractional integers
_NOISE = (0.7, 1.0)  # a factor on each distance from a whole number, so that no two dives are the same
_ALMOST_HALF = 0.49  # added before rounding, to round up
_INFEASIBLE = 1e-3
_HELD = (0.3, 0.8)  # the share of the incumbent's integers that a guided dive starts with


def _steps(context: Context) -> Iterator[None]:
    problem = context.problem
    for upward, guided in cycle(((True, False), (False, False), (True, True), (False, True), (True, True))):
        best = context.state.best
        box = _near(context, best) if guided and best is not None else problem.box
        yield from _dive(context, box, context.fresh_point(), upward)


def _near(context: Context, best: Vector) -> Box | None:
    problem, rng = context.problem, context.rng
    held = problem.integer & (rng.random(problem.n) < rng.uniform(*_HELD))
    box = problem.box.fixing(held, best)
    # One free integer is forced to change, or the dive would lead back.
    candidates = np.flatnonzero(problem.integer & ~held & (best > problem.lower))
    if len(candidates):
        index = rng.choice(candidates)
        box.upper[index] = best[index] - 1
    return context.promising_box(box)


def _dive(context: Context, box: Box | None, x: Vector, upward: bool) -> Iterator[None]:
    problem, barrier = context.problem, None
    while box is not None:
        narrowed = (box.width <= 1e-9) | problem.integer
        x = context.continuous_optimum(
            x, Box(np.where(narrowed, box.lower, problem.lower), np.where(narrowed, box.upper, problem.upper)), barrier
        )
        barrier = FROM_NEARBY
        yield
        if problem.value(x) >= context.state.cutoff and np.abs(problem.row_excess(x)).max(initial=0.0) < _INFEASIBLE:
            return
        if (following := _batch(context, box, x, upward)) is None or following is box:
            context.improve(x, "dive")
            break
        box = following
    yield


def _batch(context: Context, box: Box, x: Vector, upward: bool) -> Box | None:
    problem, state = context.problem, context.state
    fraction = x - np.floor(x)
    fractional = np.flatnonzero(problem.integer & (box.width > 0) & (np.minimum(fraction, 1 - fraction) > _WHOLE))
    distance = (1 - fraction if upward else np.minimum(fraction, 1 - fraction))[fractional]
    order = fractional[np.argsort(distance * context.rng.uniform(*_NOISE, len(distance)))]
    narrowed: Box | None = box
    for index in order[: 1 + len(order) // _BATCHES].tolist():
        if narrowed is not None and narrowed.width[index] > 0:
            narrowed = fixed_near(state.fbbt, narrowed, index, x[index] + _ALMOST_HALF * upward, context.deadline)
    return narrowed


DIVE = Heuristic("dive", _steps, is_mixed_integer, weight=2.0)

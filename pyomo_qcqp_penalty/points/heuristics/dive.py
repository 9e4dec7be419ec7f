"""Fixes the integers a few at a time, the surest first, and solves the continuous problem again after each batch."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import cycle

import numpy as np

from ...base.runtime import Indices, Vector
from ...base.safe import Box
from ..local_search.fix_and_propagate import fix_and_propagate, fixing_work
from ..nlp import pounce_barrier
from ..nlp.descent import FROM_NEARBY
from ..nlp.stated_program import is_smooth_program
from ..nlp.stopping import Ending
from .context import Context

_WHOLE = 1e-4
_BATCHES = 4  # each batch takes one in this many of the fractional integers
_NOISE = (0.7, 1.0)  # a factor on each distance from a whole number, so that no two dives are the same
_ALMOST_HALF = 0.49  # added before rounding, to round up
_INFEASIBLE = 1e-3
_MOST_BACKTRACKS, _STATED_ALLOWANCES = 8, 6.0
_SHARE_OF_THE_WHOLE = 0.35
_HELD = (0.3, 0.8)  # the share of the incumbent's integers that a guided dive starts with


# The point that a descent reaches in a box from another, with integrality ignored, and whether it is feasible.
Descend = Callable[[Context, Vector, Box, bool], tuple[Vector, bool]]


def _steps(context: Context, descend: Descend) -> Iterator[None]:
    problem, x = context.problem, context.state.initial if descend is _as_stated else None
    for upward, guided in cycle(((True, False), (False, False), (True, True), (False, True), (True, True))):
        best = context.state.best
        box = _near(context, best) if guided and best is not None else problem.box
        yield from _dive(context, descend, box, context.fresh_point() if x is None else x, upward)
        x = None


def _in_the_reformulation(context: Context, x: Vector, box: Box, is_near: bool) -> tuple[Vector, bool]:
    problem = context.problem
    narrowed = (box.width <= 1e-9) | problem.integer
    x = context.continuous_optimum(x, Box(*np.where(narrowed, box, problem.box)), FROM_NEARBY if is_near else None)
    return x, bool(np.abs(problem.row_excess(x)).max(initial=0.0) < _INFEASIBLE)


def _as_stated(context: Context, x: Vector, box: Box, is_near: bool) -> tuple[Vector, bool]:
    state, model, x = context.state, context.state.model, box.clip(x)
    ends = np.sort([state.postsolve(np.where(context.problem.integer, end, x)) for end in box], axis=0)
    stated = Box(*np.where(model.integer & np.isfinite(ends).all(axis=0), np.rint(ends), model.box))
    work = _STATED_ALLOWANCES * context.allowance
    descent = state.descents.run(state.postsolve(x), "stated dive", True, work / (1 + 3 * is_near), stated)
    return state.reduce(descent.x), descent.ending is Ending.CONVERGED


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


def _dive(context: Context, descend: Descend, box: Box | None, x: Vector, upward: bool) -> Iterator[None]:
    """Where a batch leaves the rows broken, its first integer is sent the other way instead."""
    problem, is_near, backtracks = context.problem, False, 0
    other: tuple[Box, Vector] | None = None
    while box is not None:
        (x, is_feasible), is_near = descend(context, x, box, is_near), True
        yield
        if is_feasible and problem.value(x) >= context.state.cutoff:
            return
        if not is_feasible and other is not None and backtracks < _MOST_BACKTRACKS:
            (box, x), other, backtracks = other, None, backtracks + 1
            continue
        batch = _batch(context, box, x, upward)
        is_lost = not is_feasible and context.state.incumbent.exists
        if is_lost or not len(batch) or (following := _fixed(context, box, batch, x + _ALMOST_HALF * upward)) is None:
            context.improve(x)
            break
        opposite = _without_value(context, box, batch[0], following.lower[batch[0]], x[batch[0]])
        box, other = following, (opposite, x) if is_feasible and opposite is not None else None
    yield


def _batch(context: Context, box: Box, x: Vector, upward: bool) -> Indices:
    fraction = x - np.floor(x)
    is_fractional = context.problem.integer & (box.width > 0) & (np.minimum(fraction, 1 - fraction) > _WHOLE)
    fractional = np.flatnonzero(is_fractional)
    distance = (1 - fraction if upward else np.minimum(fraction, 1 - fraction))[fractional]
    order = fractional[np.argsort(distance * context.rng.uniform(*_NOISE, len(distance)))]
    # Some that are whole already go too. Or else the fractions would only move on to them, one descent at a time.
    is_chosen = (
        context.problem.integer
        & ~is_fractional
        & (np.rint(x) > box.lower)
        & (context.rng.random(len(x)) < _SHARE_OF_THE_WHOLE)
    )
    return np.append(order[: 1 + len(order) // _BATCHES], np.flatnonzero(is_chosen & bool(len(order))))


def _fixed(context: Context, box: Box, batch: Indices, x: Vector) -> Box | None:
    return fix_and_propagate(context.state.fbbt, box, batch, x, context.deadline, fixing_work(context.problem))


def _without_value(context: Context, box: Box, variable: int, value: float, toward: float) -> Box | None:
    box = box.copy()
    box[int(toward < value)][variable] = value + (-1 if toward < value else 1)
    return context.promising_box(box) if box.width[variable] >= 0 else None


def _is_smooth_and_lifted(context: Context) -> bool:
    state = context.state
    return state.original.n > state.model.n and is_smooth_program(state.model) and pounce_barrier.is_installed()

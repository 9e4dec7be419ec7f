"""Moves one object of a packing to the emptiest of a few random places, or swaps two.

An object is a group of variables that occur in nearly the same quadratic rows, such as the centre of a circle.
"""

from __future__ import annotations

import numpy as np

from ....base.linalg.sparse import from_entries
from ....base.runtime import Indices, Sparse, Vector, costs
from ....problem.qcqp import QCQP
from ...local_search.random_points import random_point
from ...nlp.descent import FROM_NEARBY
from ..context import Context
from .descending import Start, Starts

_SAME_OBJECT = 0.6  # the share of one variable's rows that another must occur in
_PLACES = 30
_SWAPS = 0.5  # their share of the moves


def relocations(context: Context) -> Starts:
    problem, rng = context.problem, context.rng
    row, left, right, _ = problem.rows.products
    shape = (problem.n, problem.rows.count)
    occurs = from_entries(np.append(left, right), np.tile(row, 2), np.ones(2 * len(row)), shape).sign()
    candidates = np.flatnonzero(problem.rows.in_products)
    while (best := context.state.best) is not None:
        first, second = (_object_of(variable, occurs) for variable in rng.choice(candidates, 2))
        can_swap = len(first) == len(second) and not np.isin(first, second).any()
        start = (
            _swapped(problem, best, first, second)
            if can_swap and rng.random() < _SWAPS
            else _moved(context, best, first)
        )
        yield Start(start, FROM_NEARBY)


def _object_of(variable: int, occurs: Sparse) -> Indices:
    shared = occurs @ occurs[[variable]].toarray()[0]
    return np.flatnonzero(shared >= _SAME_OBJECT * shared[variable])


def _swapped(problem: QCQP, x: Vector, first: Indices, second: Indices) -> Vector:
    """Presolve gave each variable units of its own, so the two trade their places within their ranges."""
    box, both, traded = problem.box, np.append(first, second), np.append(second, first)
    origin, unit = np.where(box.is_finite, box.lower, 0.0), np.where(box.is_finite, box.width, 1.0)
    swapped = x.copy()
    swapped[both] = origin[both] + unit[both] * ((x - origin) / unit)[traded]
    return swapped


def _moved(context: Context, x: Vector, variables: Indices) -> Vector:
    problem, moves = context.problem, np.isin(np.arange(len(x)), variables)
    places = [np.where(moves, random_point(problem, context.rng), x) for _ in range(_PLACES)]
    context.deadline.spend(_PLACES * costs.barrier_trial(problem.size))
    return min(places, key=lambda place: float(np.abs(problem.row_excess(place)).sum()))

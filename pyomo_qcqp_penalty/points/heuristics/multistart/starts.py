"""Starts that need no incumbent: the user's values, the middle of the box, samples and random points."""

from __future__ import annotations

import numpy as np

from ....base.runtime import Vector
from ....problem.qcqp import QCQP
from ...local_search.random_points import random_point
from ...nlp.descent import FROM_A_GOOD_POINT, FROM_AFAR, FROM_NEARBY
from ..context import Context
from .descending import Start, Starts

_OFF_CENTRE = 0.02  # the very middle of a symmetric model is a saddle point
_SPARSITY = (0.1, 0.9)  # a start near a corner has n to the power of 1 minus this nonzeros
_WIDEST_CENTRED = 1e3


def central_point(problem: QCQP, rng: np.random.Generator) -> Vector:
    middle = np.where(problem.box.width <= _WIDEST_CENTRED, problem.box.middle, problem.box.nearest_to_origin)
    return middle + _OFF_CENTRE * (random_point(problem, rng) - middle)


def spread_starts(context: Context) -> Starts:
    yield Start(central_point(context.problem, context.rng), FROM_AFAR)
    while True:
        yield Start(context.fresh_point(), FROM_AFAR)
        yield Start(_near_a_corner(context.problem, context.rng), FROM_A_GOOD_POINT)
        yield Start(context.fresh_point(), FROM_AFAR)
        yield Start(context.fresh_point(), FROM_NEARBY)


def initial_values(context: Context) -> Starts:
    """The values that the user's variables had, unless a descent on the model as stated has succeeded from them."""
    if context.state.initial is not None and context.state.descents.leading is None:
        yield Start(context.state.initial, FROM_AFAR)


def _near_a_corner(problem: QCQP, rng: np.random.Generator) -> Vector:
    """Optima of networks and simplices are sparse, and no descent from the middle leads to most of them."""
    share = problem.n ** -rng.uniform(*_SPARSITY)
    return np.where(rng.random(problem.n) < share, random_point(problem, rng), problem.box.nearest_to_origin)

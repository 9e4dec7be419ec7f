"""Descent from the middle of the box, and then from samples of the relaxation and random points."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import cycle

import numpy as np

from ...base.runtime import Vector
from ...problem.qcqp import QCQP
from ..local_search.random_points import random_point
from ..nlp.descent import FROM_A_GOOD_POINT, FROM_AFAR, FROM_NEARBY
from .context import Context, Heuristic, has_rows

_OFF_CENTRE = 0.02  # the very middle of a symmetric model is a saddle point
_SPARSITY = (0.1, 0.9)  # a start near a corner has n to the power of 1 minus this nonzeros
_WIDEST_CENTRED = 1e3


def central_point(problem: QCQP, rng: np.random.Generator) -> Vector:
    middle = np.where(problem.box.width <= _WIDEST_CENTRED, problem.box.middle, problem.box.nearest_to_origin)
    return middle + _OFF_CENTRE * (random_point(problem, rng) - middle)


def _steps(context: Context) -> Iterator[None]:
    yield from context.descending(central_point(context.problem, context.rng), "descent", FROM_AFAR)
    for kind in cycle(("sample", "corner", "sample", "nearby")):
        if kind == "corner":
            yield from context.descending(_near_a_corner(context.problem, context.rng), "descent", FROM_A_GOOD_POINT)
        else:
            yield from context.descending(
                context.fresh_point(), "descent", FROM_AFAR if kind == "sample" else FROM_NEARBY
            )


def _near_a_corner(problem: QCQP, rng: np.random.Generator) -> Vector:
    """Optima of networks and simplices are sparse, and no descent from the middle leads to most of them."""
    share = problem.n ** -rng.uniform(*_SPARSITY)
    return np.where(rng.random(problem.n) < share, random_point(problem, rng), problem.box.nearest_to_origin)


MULTISTART = Heuristic("descent", _steps, has_rows)

"""Random starting points."""

import numpy as np

from ...base.runtime import Vector
from ...problem.qcqp import QCQP

_WIDEST = 1e3


def random_point(problem: QCQP, rng: np.random.Generator) -> Vector:
    """Uniform on the box where that is of moderate size, and of unit size about the origin elsewhere."""
    closed = problem.box.width <= _WIDEST
    near = problem.box.nearest_to_origin
    lower = np.where(closed, problem.lower, np.maximum(problem.lower, near - 1))
    upper = np.where(closed, problem.upper, np.minimum(problem.upper, near + 1))
    return lower + (upper - lower) * rng.random(problem.n)

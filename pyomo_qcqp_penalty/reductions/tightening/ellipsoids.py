"""Bounds from strictly convex rows, which intervals miss as soon as the variables are coupled."""

from __future__ import annotations

import math

import numpy as np

from ...base.safe import Box, enclose_level_set
from ...problem.qcqp import QCQP

_MOST_ROWS = 60


def ellipsoid_bounds(problem: QCQP, box: Box, cutoff: float = math.inf) -> Box:
    """The box tightened by the strictly convex rows, and by the objective's level set at the cutoff."""
    box = box.copy()
    if box.is_finite.all() and box.width.max(initial=0.0) <= 10:
        return box
    enclose_level_set(problem.objective, 0, 1.0, cutoff, box)
    coupled = np.flatnonzero(np.diff(problem.rows.quadratic.indptr) > 2)
    for row in coupled[:_MOST_ROWS]:
        enclose_level_set(problem.rows, row, 1.0, problem.row_upper[row], box)
        enclose_level_set(problem.rows, row, -1.0, problem.row_lower[row], box)
    # A range without a whole number has no point, so any one may stand for it.
    lower, upper = box.on_integers(problem.integer)
    return Box(np.minimum(lower, upper), upper)

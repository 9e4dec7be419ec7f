"""Bounds from strictly convex rows, which intervals miss as soon as the variables are coupled."""

from __future__ import annotations

import math

import numpy as np

from ..problem.box import Box
from ..problem.qcqp import QCQP
from ..problem.quadratics import Quadratics
from ..problem.sparse import transposed_product

_LARGEST_SUPPORT = 400
_MOST_ROWS = 60


def ellipsoid_bounds(problem: QCQP, box: Box, cutoff: float = math.inf) -> Box:
    """The box cut down to the convex rows, and to the objective's level set at the cutoff."""
    box = box.copy()
    if box.is_finite.all() and box.width.max(initial=0.0) <= 10:
        return box
    _enclose(problem.objective, 0, 1.0, cutoff, box)
    coupled = np.flatnonzero(np.diff(problem.rows.quadratic.indptr) > 2)
    for row in coupled[:_MOST_ROWS]:
        _enclose(problem.rows, row, 1.0, problem.row_upper[row], box)
        _enclose(problem.rows, row, -1.0, problem.row_lower[row], box)
    return box


def _enclose(functions: Quadratics, row: int, sign: float, side: float, box: Box) -> None:
    """(x - c)'Q(x - c) <= r puts x_i within √(r · Q⁻¹_ii) of c_i."""
    if math.isinf(side) or functions.is_linear[row]:
        return
    support, form = functions.support_form(row)
    if len(support) > _LARGEST_SUPPORT or (sign * form.diagonal()).min() <= 0:
        return
    balance = (sign * form.diagonal()) ** -0.5
    values, vectors = np.linalg.eigh(sign * form.toarray() * np.outer(balance, balance))
    if values[0] < 1e-7 * values[-1]:
        return
    vectors *= balance[:, None]
    linear = transposed_product(functions.linear, sign * (np.arange(functions.count) == row))
    slope, linear[support] = linear[support], 0.0
    inverse = (vectors / values) @ vectors.T
    centre = -inverse @ slope / 2
    parts = [sign * side, -sign * functions.constant[row], -box.minimum(linear), -centre @ slope / 2]
    room = sum(parts) + 1e-7 * sum(map(abs, parts))
    reach = np.sqrt(max(room, 0.0) * np.diag(inverse)) * (1 + 1e-7) + 1e-7 * np.abs(centre)
    lower, upper = box.lower[support], box.upper[support]
    box.lower[support] = np.minimum(np.maximum(lower, centre - reach), upper)
    box.upper[support] = np.maximum(np.minimum(upper, centre + reach), lower)

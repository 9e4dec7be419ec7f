"""Bounds from strictly convex rows, which intervals miss as soon as the variables are coupled."""

from __future__ import annotations

import math

import numpy as np

from ..linalg.sparse import transposed_product
from ..problem.qcqp import QCQP
from ..safe.box import Box
from ..safe.quadratics import Quadratics

_LARGEST_SUPPORT = 400
_MOST_ROWS = 60
_FLATTEST = 1e-7  # the least eigenvalue, of the largest
_MARGIN = 1e-7  # relative, and far above the rounding of the inverse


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
    # A range without a whole number has no point, so any one may stand for it.
    lower, upper = box.on_integers(problem.integer)
    return Box(np.minimum(lower, upper), upper)


def _enclose(functions: Quadratics, row: int, sign: float, side: float, box: Box) -> None:
    """(x - c)'Q(x - c) <= r puts x_i within √(r · Q⁻¹_ii) of c_i."""
    if math.isinf(side) or functions.is_linear[row]:
        return
    support, form = functions.support_form(row)
    if len(support) > _LARGEST_SUPPORT or (sign * form.diagonal()).min() <= 0:
        return
    balance = (sign * form.diagonal()) ** -0.5
    values, vectors = np.linalg.eigh(sign * form.toarray() * np.outer(balance, balance))
    if values[0] < _FLATTEST * values[-1] or functions.roundoff[row] * len(support) > _MARGIN * values[0]:
        return
    vectors *= balance[:, None]
    linear = transposed_product(functions.linear, sign * (np.arange(functions.count) == row))
    slope, linear[support] = linear[support], 0.0
    inverse = (vectors / values) @ vectors.T
    centre = -inverse @ slope / 2
    others = np.flatnonzero(linear)
    least = linear[others] * np.where(linear[others] > 0, box.lower[others], box.upper[others])
    parts = np.array([sign * side, -sign * functions.constant[row], -centre @ slope / 2, *-least])
    room = parts.sum() + _MARGIN * np.abs(parts).sum()
    reach = np.sqrt(max(room, 0.0) * np.diag(inverse)) * (1 + _MARGIN) + _MARGIN * np.abs(centre)
    if len(functions.error.row):
        # If the error fits into a little more room on a box twice as large, no point is beyond that either.
        doubled = box.reach
        doubled[support] = np.abs(centre) + 2 * reach
        error = functions.error.sums(doubled, functions.count)[row]
        if not error <= max(room, 0.0):
            return
        reach *= np.sqrt(1 + error / room) if error else 1.0
    lower, upper = box.lower[support], box.upper[support]
    box.lower[support] = np.minimum(np.maximum(lower, centre - reach), upper)
    box.upper[support] = np.maximum(np.minimum(upper, centre + reach), lower)

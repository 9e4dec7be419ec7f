"""The spectral relaxation: all the constraints summed into one, which is then solved exactly."""

from __future__ import annotations

import math

import numpy as np
import scipy.sparse as sp

from ...base.runtime import Deadline, ModelError, Vector
from ...base.safe import ONE, Quadratics, SafeTerms, collected, rounding_error
from ...problem.qcqp import QCQP
from .one_constraint import solve_one_constraint

_NARROWEST = 1e-60  # the row of a narrower range would overflow
_LARGEST = 2000


def spectral_relaxation(problem: QCQP, deadline: Deadline) -> tuple[float, Vector | None, Vector]:
    """The bound, the point, and the rows' multipliers.

    Each row has weight 1, and a box enters as ((x - middle) / radius)² <= 1. Cones are left out.
    """
    if problem.n > _LARGEST:
        raise ModelError(
            f"The relaxation spectral is dense, and takes up to {_LARGEST} variables; this model has {problem.n}. "
            "Use relaxation='auto'."
        )
    rows, boxed = problem.rows, problem.box.is_finite & (problem.box.width > _NARROWEST)
    weights = np.where(np.isfinite(problem.row_upper), 1.0, np.where(np.isfinite(problem.row_lower), -1.0, 0.0))
    sides = np.where(weights > 0, problem.row_upper, np.where(weights < 0, problem.row_lower, 0.0))
    # The box's row is (x - lower)(x - upper) <= 0 over the radius squared, with each product rounded twice.
    index, ones = np.flatnonzero(boxed), np.full(boxed.sum(), ONE)
    lower, upper, inverse_area = problem.lower[index], problem.upper[index], 4 / problem.box.width[index] ** 2
    own = rows.scaled(weights, -weights * sides).safe_terms
    boxes = SafeTerms.join([
        SafeTerms(index, index, index, inverse_area),
        *(SafeTerms(index, ones, index, -side * inverse_area) for side in (lower, upper)),
        SafeTerms(index, ones, ones, lower * upper * inverse_area),
    ])  # fmt: skip
    terms = SafeTerms.join([own, boxes._replace(error=rounding_error(boxes.value, 2))])
    total = collected(terms._replace(row=0 * terms.row), 1, problem.n)
    if total.size:
        all_equalities = (problem.row_lower == problem.row_upper).all() and problem.binary[boxed].all()
        limits = (0.0 if all_equalities else -math.inf, 0.0)
    else:
        total, limits = Quadratics.affine(sp.csr_array(np.ones((1, problem.n)))), (-math.inf, math.inf)
    answer = solve_one_constraint(Quadratics.stack([problem.objective, total]), *limits, deadline)
    if answer is None:
        return -math.inf, None, np.zeros(rows.count)
    return answer.bound, answer.x, -answer.multiplier * weights

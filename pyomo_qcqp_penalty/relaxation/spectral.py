"""The spectral relaxation: all the constraints summed into one, which is then solved exactly."""

from __future__ import annotations

import math

import numpy as np

from ..problem.deadline import Deadline
from ..problem.errors import ModelError
from ..problem.qcqp import QCQP
from ..problem.sparse import transposed_product
from ..problem.types import Vector
from .one_constraint import solve_one_constraint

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
    rows, boxed = problem.rows, problem.box.is_finite & (problem.box.width > 0)
    weights = np.where(np.isfinite(problem.row_upper), 1.0, np.where(np.isfinite(problem.row_lower), -1.0, 0.0))
    sides = np.where(weights > 0, problem.row_upper, np.where(weights < 0, problem.row_lower, 0.0))
    middle, inverse_area = problem.box.middle, np.where(boxed, 4 / problem.box.width**2, 0.0)
    total = (
        rows.form(weights).toarray() + np.diag(inverse_area),
        transposed_product(rows.linear, weights) - 2 * middle * inverse_area,
        float(weights @ (rows.constant - sides) + middle**2 @ inverse_area - boxed.sum()),
    )
    if not (total[0].any() or total[1].any()):
        total = (total[0], np.ones(problem.n), 0.0)
        limits = (-math.inf, math.inf)
    else:
        all_equalities = (problem.row_lower == problem.row_upper).all() and problem.binary[boxed].all()
        limits = (0.0 if all_equalities else -math.inf, 0.0)
    answer = solve_one_constraint(problem.objective.dense(0), total, *limits, deadline)
    if answer is None:
        return -math.inf, None, np.zeros(rows.count)
    return answer.bound, answer.x, -answer.multiplier * weights

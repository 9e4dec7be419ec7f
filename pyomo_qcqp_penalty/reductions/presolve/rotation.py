"""Rotation of a dense problem in free variables, so that the objective's eigenvectors are the axes.

Such a problem has no preferred axes, and branching along an arbitrary one gains almost nothing. Along an eigenvector of
negative curvature it gains directly.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...base.safe import rotated
from ..tightening.ellipsoids import ellipsoid_bounds
from .postsolve import Presolved, Rotation

_SMALLEST, _LARGEST = 6, 120


def rotate_to_eigenvectors(state: Presolved) -> Presolved:
    problem, n = state.problem, state.problem.n
    is_free = np.isinf(problem.lower).all() and np.isinf(problem.upper).all() and not problem.integer.any()
    is_dense = problem.functions.quadratic.nnz > n * n / 4 * problem.functions.count
    if not (_SMALLEST <= n <= _LARGEST and is_free and is_dense) or problem.cones or problem.curves:
        return state
    values, axes = np.linalg.eigh(problem.objective.dense(0)[0])
    # Within an ellipsoid the rotation's rounding errors are bounded too.
    box = ellipsoid_bounds(problem, problem.box)
    reach = box.reach
    if values[0] >= 0 or not box.is_finite.all() or box.is_far.any():
        return state
    objective, rows = (rotated(functions, axes, reach) for functions in (problem.objective, problem.rows))
    turned = replace(problem, objective=objective, rows=rows, variable_names=None)
    return state.then(turned, Rotation(axes))

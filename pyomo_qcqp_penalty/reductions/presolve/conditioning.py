"""New axes for free variables whose columns are nearly dependent, as 1, t and t² are over calendar years.

Along such variables a gradient at the level of rounding changes the objective greatly, because the solution is very
large. The change is computed exactly, so it matters little that the axes themselves are rounded.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from scipy.linalg import qr, solve_triangular

from ...base.runtime import Indices, Matrix
from ...base.safe import Box, Quadratics
from ...problem.qcqp import QCQP
from .postsolve import Axes, Presolved

_WIDE = 1e7
# The share of a column that is independent of the others: when to act, which columns to replace, and mere rounding.
_ILL_CONDITIONED, _WEAK, _DEPENDENT = 1e-5, 1e-2, 4e-15
_LARGEST_QR = 2e8  # flops


def orthogonalise_free_columns(state: Presolved) -> Presolved:
    problem = state.problem
    # A near bound would become a dense row, and cost the relaxation the digits that the axes are to save.
    is_free = (problem.lower < -_WIDE) & (problem.upper > _WIDE)
    is_free &= ~problem.integer & ~problem.functions.in_products & ~problem.in_curves
    variables = np.flatnonzero(is_free & problem.functions.occurs)
    columns = problem.functions.linear[:, variables]
    columns = columns[np.diff(columns.indptr) > 0]
    if len(variables) < 2 or columns.shape[0] * len(variables) ** 2 > _LARGEST_QR:
        return state
    axes = _orthogonal_axes(columns.toarray())
    if axes is None:
        return state
    moved = (axes != np.eye(len(variables))).any(axis=1)
    step = Axes(variables[moved], axes[np.ix_(moved, moved)])
    return state.then(_on_axes(problem, step.variables, step.axes), step)


def _orthogonal_axes(matrix: Matrix) -> Matrix | None:
    """The identity, with the weak columns replaced by their part that is orthogonal to the stronger ones."""
    unit = np.abs(matrix).max(axis=0)
    matrix = matrix / unit
    matrix /= np.abs(matrix).max(axis=1, keepdims=True)
    lengths = np.linalg.norm(matrix, axis=0)
    triangle, order = qr(matrix / lengths, mode="r", pivoting=True)
    shares = np.abs(np.diag(triangle))
    rank = int(np.count_nonzero(shares > _DEPENDENT))
    if shares[rank - 1] > _ILL_CONDITIONED:
        return None
    inverse = solve_triangular(triangle[:rank, :rank], np.eye(rank)) / (unit * lengths)[order[:rank], None]
    axes, weak = np.eye(len(unit)), np.flatnonzero(shares[:rank] < _WEAK)
    axes[np.ix_(order[:rank], order[weak])] = inverse[:, weak]
    return axes


def _on_axes(problem: QCQP, variables: Indices, axes: Matrix) -> QCQP:
    """The problem in y, where x = axes @ y on these variables. Their bounds become rows."""
    change = sp.lil_array(sp.eye_array(problem.n))
    change[np.ix_(variables, variables)] = axes
    forms = Quadratics.affine(sp.csr_array(change))
    is_moved = np.isin(np.arange(problem.n), variables)
    bounded = np.flatnonzero(is_moved & (np.isfinite(problem.lower) | np.isfinite(problem.upper)))
    box = Box(np.where(is_moved, -np.inf, problem.lower), np.where(is_moved, np.inf, problem.upper))
    changed = problem.of_forms(forms, box, problem.integer)
    return changed.with_more_rows(forms.take(bounded), problem.lower[bounded], problem.upper[bounded])

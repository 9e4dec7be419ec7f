"""Linear rows that another row implies: parallel ones, and those that are part of a longer one."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ...base.linalg.sparse import equal_rows, row_of_entries, sum_by, with_data
from ...base.runtime import Indices
from ...problem.qcqp import QCQP
from .postsolve import Presolved

_MOST_OVERLAPS = 2e6  # pairs of entries in one column
_LARGEST_EXACT = 1e9  # sums of whole numbers below this are exact


def merge_parallel_rows(state: Presolved) -> Presolved:
    """Give one row the sides of all that equal it up to a sign and a power of two. Sides that cross are left."""
    problem, row = state.problem, _exact_linear_rows(state.problem)
    if len(row) < 2:
        return state
    matrix = problem.rows.linear[row]
    leads = matrix.data[matrix.indptr[:-1]]
    scale = np.ldexp(np.sign(leads), -np.frexp(leads)[1])
    first = equal_rows(with_data(matrix, scale[row_of_entries(matrix)] * matrix.data))
    if (first == np.arange(len(row))).all():
        return state
    sides = np.array([problem.row_lower[row], problem.row_upper[row]]) * scale
    lower, upper = sides = np.where(scale > 0, sides, sides[::-1])
    np.maximum.at(lower, first, lower.copy())
    np.minimum.at(upper, first, upper.copy())
    is_merged, row_lower, row_upper = (lower <= upper)[first], problem.row_lower.copy(), problem.row_upper.copy()
    row_lower[row[is_merged]], row_upper[row[is_merged]] = (np.where(scale > 0, sides, sides[::-1]) / scale)[
        :, is_merged
    ]
    is_dropped = np.isin(np.arange(problem.rows.count), row[is_merged & (first != np.arange(len(row)))])
    return state.then(replace(problem, row_lower=row_lower, row_upper=row_upper).with_rows(~is_dropped))


def drop_dominated_rows(state: Presolved) -> Presolved:
    """Drop each inequality of ±1s that a longer row implies with the bounds, as x + y + z <= 1 does x + y <= 1."""
    problem, box, row = state.problem, state.problem.box, _exact_linear_rows(state.problem)
    matrix = problem.rows.linear
    is_round = (box.reach < _LARGEST_EXACT) & (box.lower == np.rint(box.lower)) & (box.upper == np.rint(box.upper))
    row = row[
        sum_by(row_of_entries(matrix), (np.abs(matrix.data) != 1) | ~is_round[matrix.indices], matrix.shape[0])[row]
        == 0
    ]
    if len(row) < 2:
        return state
    sign, side = np.repeat([1.0, -1.0], len(row)), np.append(problem.row_upper[row], -problem.row_lower[row])
    row, sign, side = (each[np.abs(side) < _LARGEST_EXACT] for each in (np.tile(row, 2), sign, side))
    matrix = sp.csr_array(sp.diags_array(sign) @ problem.rows.linear[row])
    if len(row) < 2 or (np.bincount(matrix.indices) ** 2).sum() > _MOST_OVERLAPS:
        return state
    least = matrix.data * np.where(matrix.data > 0, box.lower[matrix.indices], box.upper[matrix.indices])
    slack, lengths = side - sum_by(row_of_entries(matrix), least, len(row)), np.diff(matrix.indptr)
    overlaps = (matrix @ matrix.T).tocoo()
    part, whole = overlaps.row, overlaps.col
    is_implied = (overlaps.data == lengths[part]) & (lengths[whole] > lengths[part]) & (slack[whole] <= slack[part])
    is_one_sided = np.isinf(problem.row_lower) | np.isinf(problem.row_upper)
    is_dropped = np.isin(np.arange(problem.rows.count), row[part[is_implied]]) & is_one_sided
    return state.then(problem.with_rows(~is_dropped)) if is_dropped.any() else state


def _exact_linear_rows(problem: QCQP) -> Indices:
    rows = problem.rows
    is_exact = (rows.roundoff == 0) & (rows.constant == 0) & (np.bincount(rows.error.row, minlength=rows.count) == 0)
    return np.flatnonzero(is_exact & rows.is_linear & (np.diff(rows.linear.indptr) > 1))

"""Rounding cuts from single rows, and from paths of rows that cancel the continuous columns inside their bounds."""

import math

import numpy as np
import scipy.sparse as sp

from ...base.linalg.sparse import sum_by
from ...base.runtime import IndexTable, Indices, Kernel, Mask, Matrix, Sparse, SparseArrays, Vector, costs
from ...base.safe import Rows
from .separator import RootPoint

_LONGEST_PATH, _MOST_STARTS = 6, 2000
_INSIDE, _LARGEST_SLACK = 1e-6, 0.1  # the second is in units of a row's largest coefficient
_LONGEST_COLUMN, _LARGEST_MULTIPLIER = 50, 1e4


def aggregated_mir_cuts(point: RootPoint) -> Rows:
    """Marchand and Wolsey's heuristic."""
    return point.rounded(*_paths(point))


def _paths(point: RootPoint) -> tuple[Sparse, Indices]:
    """The multipliers of each beginning of a path, and its first row."""
    (matrix, sides, box, integer), z = point.polyhedron, point.z
    activity, (switches, slopes, offsets) = matrix @ z, point.rounding.variable_bounds
    rows = Rows.from_sparse(matrix, sides.lower)
    slacks = np.maximum(np.minimum(activity - sides.lower, sides.upper - activity), 0.0) / rows.largest_coefficients
    to_variable_bounds = np.where(switches >= 0, np.abs(z - slopes * z[switches] - offsets), np.inf).min(axis=0)
    distances = np.minimum(np.minimum(z - box.lower, box.upper - z), to_variable_bounds) * ~integer
    is_fractional = np.append(integer & (np.abs(z - np.rint(z)) > _INSIDE), False)
    matters = is_fractional[:-1] | is_fractional[switches].any(axis=0) | (distances > _INSIDE)
    # A row that only bounds a column by an integer acts through the variable bounds.
    is_bound = (np.diff(matrix.indptr) == 2) & (sum_by(rows.owners, integer[rows.columns], rows.count) == 1)
    is_usable = (slacks <= _LARGEST_SLACK) & ~is_bound
    starts = np.flatnonzero(
        is_usable & point.is_model_row & (sum_by(rows.owners, matters[rows.columns], rows.count) > 0)
    )
    starts = np.sort(point.rng.permutation(starts)[:_MOST_STARTS])
    by_column = sp.csr_array(sp.csr_array(sp.diags_array(1.0 * is_usable) @ matrix).T)
    arrays = ((each.indptr.astype(np.int64), each.indices.astype(np.int64), each.data) for each in (matrix, by_column))
    paths, weights = np.full((len(starts), _LONGEST_PATH), -1), np.zeros((len(starts), _LONGEST_PATH))
    paths[:, 0], weights[:, 0], steps = starts, 1.0, 10 * _LONGEST_PATH * int(np.diff(matrix.indptr)[starts].sum())
    penalties = slacks + _INSIDE * (np.diff(matrix.indptr) * (2 - point.is_model_row) + point.rng.random(rows.count))
    point.deadline.spend(costs.kernel_steps(steps))
    _extend_paths.run(point.deadline, steps, *arrays, np.nan_to_num(distances), is_usable, penalties, paths, weights)
    path, last = np.nonzero(paths >= 0)
    is_member = np.arange(_LONGEST_PATH) <= last[:, None]
    pattern = weights[path][is_member], paths[path][is_member], np.append(0, np.cumsum(last + 1))
    return sp.csr_array(pattern, (len(path), rows.count)), path


@Kernel
def _extend_paths(
    rows: SparseArrays,
    columns: SparseArrays,
    distances: Vector,
    is_usable: Mask,
    penalties: Vector,
    paths: IndexTable,
    weights: Matrix,
) -> None:
    """Adds to each path the row of least penalty that cancels the column which is farthest from its bounds."""
    (starts, entries, data), (column_starts, column_rows, column_data) = rows, columns
    total = np.zeros(len(distances))
    for path in range(len(paths)):
        for place in range(1, paths.shape[1]):
            for entry in range(starts[paths[path, place - 1]], starts[paths[path, place - 1] + 1]):
                total[entries[entry]] += weights[path, place - 1] * data[entry]
            farthest, least = _INSIDE, math.inf
            for earlier in paths[path, :place]:
                for j in entries[starts[earlier] : starts[earlier + 1]]:
                    if distances[j] <= farthest or abs(total[j]) < 1e-9:
                        continue
                    least = math.inf
                    for k in range(column_starts[j], min(column_starts[j + 1], column_starts[j] + _LONGEST_COLUMN)):
                        row, weight = column_rows[k], -total[j] / column_data[k]
                        is_new = 1 / _LARGEST_MULTIPLIER < abs(weight) < _LARGEST_MULTIPLIER
                        for other in paths[path, :place]:
                            is_new = is_new and other != row
                        if is_new and is_usable[row] and penalties[row] < least:
                            farthest, least = distances[j], penalties[row]
                            paths[path, place], weights[path, place] = row, weight
            if paths[path, place] < 0:
                break
        for row in paths[path]:
            for entry in range(starts[max(row, 0)], starts[row + 1]):
                total[entries[entry]] = 0.0

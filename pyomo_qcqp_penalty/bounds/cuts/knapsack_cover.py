"""Extended cover inequalities of the rows with binaries."""

import numpy as np

from ...base.linalg.sparse import row_of_entries, sum_by
from ...base.safe import Rows, derivation_margin
from .polyhedron import LEAST_FRACTION, TIGHT, at_most
from .separator import RootPoint


def cover_cuts(point: RootPoint) -> Rows:
    """Σx <= |C| - 1 over a cover C of a tight row and all binaries at least as heavy as C's heaviest."""
    polyhedron, z = point.polyhedron, point.z
    (matrix, side), (lower, upper), is_binary = polyhedron.one_sided(), polyhedron.box, polyhedron.is_binary
    row, column, a = row_of_entries(matrix), matrix.indices, matrix.data
    least = np.where(a == 0, 0.0, a * np.where(a > 0, lower[column], upper[column]))
    margin = derivation_margin(np.abs(side) + sum_by(row, np.abs(least), len(side)))
    room = side - sum_by(row, least, len(side)) + margin
    is_fractional = is_binary & (np.abs(z - 0.5) < 0.5 - LEAST_FRACTION)
    cuts = []
    for each in np.flatnonzero((sum_by(row, is_fractional[column], len(side)) > 0) & (side - matrix @ z < TIGHT)):
        entries = np.arange(matrix.indptr[each], matrix.indptr[each + 1])
        entries = entries[is_binary[column[entries]] & (a[entries] != 0)]
        weights, is_set = np.abs(a[entries]), np.where(a[entries] > 0, z[column[entries]], 1 - z[column[entries]])
        order = np.argsort((1 - is_set) / weights, kind="stable")
        count = int(np.searchsorted(np.cumsum(weights[order]), room[each], side="right")) + 1
        if count <= len(order):
            members = np.union1d(order[:count], np.flatnonzero(weights >= weights[order[:count]].max()))
            if is_set[members].sum() > count - 1 + LEAST_FRACTION:
                cuts.append((2 * column[entries[members]] + (a[entries[members]] > 0), count - 1))
    return at_most(cuts)

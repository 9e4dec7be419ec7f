"""Coefficient tightening for binaries (Savelsbergh 1994)."""

import numpy as np

from ..linalg.sparse import row_of_entries, sum_by, with_data
from ..safe import Rows, derivation_margin
from .polyhedron import Polyhedron

_LEAST_SHRINKING = 1.01


def tightened_coefficients(polyhedron: Polyhedron) -> Rows:
    """The rows in which a big M shrinks: one that can be violated by at most d needs none above d on a binary."""
    (matrix, side), (lower, upper) = polyhedron.one_sided(), polyhedron.box
    row, column, a = row_of_entries(matrix), matrix.indices, matrix.data
    terms = np.where(a == 0, 0.0, a * np.where(a > 0, upper[column], lower[column]))
    margin = derivation_margin(sum_by(row, np.abs(terms), len(side)) + np.abs(side))
    excess = sum_by(row, terms, len(side)) - side + margin
    is_oversized = polyhedron.is_binary[column] & (np.abs(a) > _LEAST_SHRINKING * excess[row])
    shrinks = is_oversized & (excess[row] > 2 * margin[row])
    smaller = np.where(shrinks, np.sign(a) * excess[row], a)
    side = side - sum_by(row, np.where(a > 0, a - smaller, 0.0), len(side)) + margin
    changed = np.unique(row[shrinks])
    return Rows.from_sparse(-with_data(matrix, smaller)[changed], -side[changed]).normalised()

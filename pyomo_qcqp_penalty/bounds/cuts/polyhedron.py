"""The rows and bounds from which cuts on integers are derived."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...base.linalg.sparse import sum_by
from ...base.runtime import Indices, Mask, Sparse, Vector
from ...base.safe import NO_ROWS, Box, Rows

LEAST_FRACTION = 0.02  # an integer that is nearer to a whole number counts as whole
TIGHT = 1e-6  # the slack of a row that counts as active


class Polyhedron(NamedTuple):
    """The z in the box with matrix @ z within `sides`, which already allow for the errors of the rows."""

    matrix: Sparse
    sides: Box
    box: Box
    integer: Mask

    @property
    def is_binary(self) -> Mask:
        return self.integer & (self.box.lower == 0) & (self.box.upper == 1)

    def one_sided(self) -> tuple[Sparse, Vector]:
        """The rows as matrix @ z <= side."""
        below, above = (np.flatnonzero(np.isfinite(side)) for side in self.sides)
        matrix = sp.vstack([-self.matrix[below], self.matrix[above]], format="csr")
        return matrix, np.append(-self.sides.lower[below], self.sides.upper[above])


def at_most(cuts: list[tuple[Indices, int]]) -> Rows:
    """The row Σ literals <= limit for each pair (literals, limit). The literal 2j + v says that binary j is v."""
    if not cuts:
        return NO_ROWS
    literals, limits = np.concatenate([each for each, _ in cuts]), np.array([limit for _, limit in cuts])
    row, is_negated = np.repeat(np.arange(len(cuts)), [len(each) for each, _ in cuts]), literals % 2 == 0
    matrix = sp.csr_array((2.0 * is_negated - 1, (row, literals // 2)))
    return Rows.from_sparse(matrix, sum_by(row, is_negated, len(cuts)) - limits)

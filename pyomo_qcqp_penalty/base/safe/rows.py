"""The one type for linear rows: constraints of a relaxation, estimators and cuts."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate

import numpy as np
import scipy.sparse as sp

from ..linalg.sparse import entries_of, row_of_entries, row_starts, sum_by
from ..runtime import Indices, Mask, Matrix, Sparse, Vector


@dataclass(frozen=True, eq=False)
class Rows:
    """lower - error <= Σ values·z[columns] <= upper + error, in compressed sparse rows.

    Unlike SciPy's arrays these are cheap to make and to join, which the tree does at every node.
    """

    starts: Indices
    columns: Indices
    values: Vector
    lower: Vector
    upper: Vector
    error: Vector

    @staticmethod
    def of(sorted_rows: Indices, columns: Indices, values: Vector, lower: Vector, upper: Vector | None = None) -> Rows:
        """Rows from their entries, sorted by row. Without `upper`, they have only a lower side."""
        upper = np.full(len(lower), np.inf) if upper is None else upper
        starts = row_starts(sorted_rows, len(lower))
        return Rows(starts, columns.astype(np.intp), values, lower, upper, np.zeros(len(lower)))

    @staticmethod
    def uniform(columns: Indices, values: Matrix, lower: Vector, upper: Vector | None = None) -> Rows:
        """Rows of equal length, from two arrays of shape (rows, entries)."""
        owners = np.arange(columns.size) // columns.shape[1]
        return Rows.of(owners, columns.ravel(), values.ravel().astype(float), lower, upper)

    @staticmethod
    def from_sparse(matrix: Sparse, lower: Vector, upper: Vector | None = None) -> Rows:
        return Rows.of(row_of_entries(matrix), matrix.indices, matrix.data, lower, upper)

    @staticmethod
    def join(parts: Sequence[Rows]) -> Rows:
        parts = [part for part in parts if part.count]
        if len(parts) < 2:
            return parts[0] if parts else NO_ROWS
        offsets = accumulate((len(part.values) for part in parts), initial=0)
        starts = np.concatenate([NO_ROWS.starts, *(part.starts[1:] + offset for part, offset in zip(parts, offsets))])
        arrays = zip(*((part.columns, part.values, part.lower, part.upper, part.error) for part in parts))
        return Rows(starts, *map(np.concatenate, arrays))

    @property
    def count(self) -> int:
        return len(self.lower)

    @cached_property
    def owners(self) -> Indices:
        """The row of each entry."""
        return np.repeat(np.arange(self.count), self.starts[1:] - self.starts[:-1])

    def as_sparse(self, width: int) -> Sparse:
        pattern = self.columns.astype(np.int32), self.starts.astype(np.int32)
        return sp.csr_array((self.values.copy(), *pattern), (self.count, width))

    def activities(self, z: Vector) -> Vector:
        return sum_by(self.owners, self.values * z[self.columns], self.count)

    def violations(self, z: Vector) -> Vector:
        """By how much z is below each lower side."""
        return self.lower - self.activities(z)

    def magnitudes(self, reach: Vector) -> Vector:
        """Σ |values|·reach for each row: the size of its sum where |z| <= reach."""
        return sum_by(self.owners, np.abs(self.values) * reach[self.columns], self.count)

    @property
    def largest_coefficients(self) -> Vector:
        largest = np.zeros(self.count)
        np.maximum.at(largest, self.owners, np.abs(self.values))
        return largest

    def take(self, which: Indices | Mask) -> Rows:
        rows = np.flatnonzero(which) if which.dtype == bool else which
        place, entries = entries_of(self.starts, rows)
        sides = self.lower[rows], self.upper[rows], self.error[rows]
        return Rows(row_starts(place, len(rows)), self.columns[entries], self.values[entries], *sides)

    def divided(self, scale: Vector) -> Rows:
        """Each row divided by its scale.

        That is exact for powers of two. For other numbers the rows' error or their margin must cover one rounding.
        """
        sides = self.lower / scale, self.upper / scale, self.error / scale
        return Rows(self.starts, self.columns, self.values / scale[self.owners], *sides)

    def normalised(self) -> Rows:
        """Each row over a power of two, so that its largest coefficient is about 1."""
        return self.divided(np.ldexp(1.0, np.frexp(self.largest_coefficients)[1] - 1))


NO_ROWS = Rows.of(np.zeros(0, dtype=np.intp), np.zeros(0, dtype=np.intp), np.zeros(0), np.zeros(0))

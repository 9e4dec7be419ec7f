"""Sparse matrices whose pattern is fixed while their values change, and products of them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..runtime import Indices, Sparse, Vector
from .sparse import entries_of, row_starts, sum_by

_MOST_LISTED_PRODUCTS = 2_000_000  # beyond this their index arrays cost more than SciPy's product does


class Pattern(NamedTuple):
    """The places of a matrix's entries, in compressed rows with sorted columns."""

    starts: Indices
    columns: Indices
    width: int

    @staticmethod
    def of_entries(rows: Indices, columns: Indices, shape: tuple[int, int]) -> tuple[Pattern, Indices]:
        """The pattern of entries that may repeat, and the place of each in it."""
        width = max(shape[1], 1)
        keys, places = np.unique(rows * width + columns, return_inverse=True)
        return Pattern(row_starts(keys // width, shape[0]), keys % width, shape[1]), places

    @staticmethod
    def identity(n: int) -> Pattern:
        return Pattern(np.arange(n + 1), np.arange(n), n)

    @property
    def height(self) -> int:
        return len(self.starts) - 1

    @property
    def size(self) -> int:
        return len(self.columns)

    @property
    def rows(self) -> Indices:
        return np.repeat(np.arange(self.height), np.diff(self.starts))

    def span(self, rows: slice) -> slice:
        """Where the entries of consecutive rows are."""
        return slice(self.starts[rows.start], self.starts[rows.stop])

    def take(self, rows: slice) -> Pattern:
        starts = self.starts[rows.start : rows.stop + 1]
        return Pattern(starts - starts[0], self.columns[self.span(rows)], self.width)

    def above(self, other: Pattern) -> Pattern:
        starts = np.append(self.starts, other.starts[1:] + self.size)
        return Pattern(starts, np.append(self.columns, other.columns), self.width)

    def matrix(self, values: Vector, width: int | None = None) -> Sparse:
        return sp.csr_array((values, self.columns, self.starts), (self.height, self.width if width is None else width))


class FixedProduct:
    """A·B for given patterns. The pattern of the result keeps the entries that happen to be 0."""

    def __init__(self, first: Pattern, second: Pattern) -> None:
        self._first, self._second = first, second
        self.multiplications = int(np.diff(second.starts)[first.columns].sum())
        self._is_listed = self.multiplications <= _MOST_LISTED_PRODUCTS
        if self._is_listed:
            self._left, self._right = entries_of(second.starts, first.columns)
            entries = first.rows[self._left], second.columns[self._right]
            self.pattern, self._places = Pattern.of_entries(*entries, (first.height, second.width))
        else:
            product = self._by_scipy(np.ones(first.size), np.ones(second.size))
            self.pattern = Pattern(product.indptr.astype(int), product.indices.astype(int), second.width)
            self._keys = self.pattern.rows * second.width + self.pattern.columns

    def __call__(self, first: Vector, second: Vector) -> Vector:
        """The values of the product from those of the factors. More values may follow those of the second."""
        if self._is_listed:
            return sum_by(self._places, first[self._left] * second[self._right], self.pattern.size)
        product, values = self._by_scipy(first, second[: self._second.size]).tocoo(), np.zeros(self.pattern.size)
        values[np.searchsorted(self._keys, product.row.astype(int) * self.pattern.width + product.col)] = product.data
        return values

    def _by_scipy(self, first: Vector, second: Vector) -> Sparse:
        product = self._first.matrix(first, self._second.height) @ self._second.matrix(second)
        product.sort_indices()
        return product

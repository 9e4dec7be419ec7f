"""Small operations on sparse arrays, without the overhead that SciPy's general routines carry."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from ..runtime import Indices, Sparse, Vector


def row_of_entries(matrix: Sparse) -> Indices:
    """The row of each stored entry."""
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


def sum_by(group: Indices, values: Vector, count: int) -> Vector:
    """The sum of the values in each group."""
    return np.bincount(group, values, count).astype(float, copy=False)


def row_starts(sorted_rows: Indices, count: int) -> Indices:
    """The CSR index pointer for entries that are sorted by row."""
    return np.searchsorted(sorted_rows, np.arange(count + 1))


def from_entries(rows: Indices, columns: Indices, values: Vector, shape: tuple[int, int]) -> Sparse:
    """A CSR array with duplicates summed and zeros dropped."""
    order = np.argsort(rows, kind="stable")
    data = (np.asarray(values, dtype=float)[order], columns[order], row_starts(rows[order], shape[0]))
    matrix = sp.csr_array(data, shape=shape)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix


def with_data(pattern: Sparse, data: Vector) -> Sparse:
    """The same pattern with other values."""
    return sp.csr_array((data, pattern.indices, pattern.indptr), shape=pattern.shape)


def stack_rows(parts: Sequence[Sparse]) -> Sparse:
    """The arrays one above the other."""
    offsets = np.cumsum([0] + [part.nnz for part in parts])
    starts = np.concatenate([[0]] + [part.indptr[1:] + offset for part, offset in zip(parts, offsets)])
    data = np.concatenate([part.data for part in parts])
    indices = np.concatenate([part.indices for part in parts])
    return sp.csr_array((data, indices, starts), shape=(len(starts) - 1, parts[0].shape[1]))


def row_maxima(matrix: Sparse) -> Vector:
    """The largest magnitude in each row, 0 for an empty row."""
    maxima = np.zeros(matrix.shape[0])
    filled = np.flatnonzero(np.diff(matrix.indptr))
    if len(filled):
        maxima[filled] = np.maximum.reduceat(np.abs(matrix.data), matrix.indptr[filled])
    return maxima


def transposed_product(matrix: Sparse, weights: Vector) -> Vector:
    """matrix' @ weights."""
    if matrix.nnz > 3000:
        return matrix.T @ weights
    return sum_by(matrix.indices, matrix.data * np.repeat(weights, np.diff(matrix.indptr)), matrix.shape[1])


def entries_of(starts: Indices, rows: Indices) -> tuple[Indices, Indices]:
    """For each entry of these rows: its row's place among them, and its own place in the whole array."""
    lengths = starts[rows + 1] - starts[rows]
    place = np.repeat(np.arange(len(rows)), lengths)
    return place, np.arange(len(place)) + (starts[rows] - (np.cumsum(lengths) - lengths))[place]


def equal_rows(matrix: Sparse) -> Indices:
    """For each row, the first that equals it."""
    own = np.arange(matrix.shape[0])
    hashes = sum_by(row_of_entries(matrix), matrix.data * np.sin(1.0 + matrix.indices), len(own))
    _, firsts, groups = np.unique(hashes, return_index=True, return_inverse=True)
    if len(firsts) == len(own):
        return own
    return np.where(np.diff((matrix != matrix[firsts[groups]]).indptr) == 0, firsts[groups], own)

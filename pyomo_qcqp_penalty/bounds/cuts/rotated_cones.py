"""Rotated cones a² <= s·b with s, b >= 0, for three linear forms of the columns, and their tangents.

A square has b = 1, and its perspective has the binary that switches it off. A second-order cone is a sum of such sets
(Vielma, Dunning, Huchette and Lubin 2017), which takes far fewer tangents than the cone as a whole.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...base.linalg.sparse import entries_of, row_of_entries, sum_by
from ...base.runtime import Indices, Mask, Sparse, Vector
from ...base.safe import NO_ROWS, Rows, rounding_error

_STEEPEST = 1e6
_FARTHEST = 1e6  # an open range counts as this wide, for the rounding of coefficients that cancel
_TINY = 1e-12


class Forms(NamedTuple):
    """The linear forms of the cones a² <= s·b, one row for each.

    `is_whole` marks the squares of integers, and `is_conic` the cones whose b is neither 1 nor an indicator.
    """

    a: Sparse
    s: Sparse
    b: Sparse
    is_whole: Mask
    is_conic: Mask

    @staticmethod
    def joined(parts: list[Forms]) -> Forms:
        a, s, b, *flags = zip(*parts)
        return Forms(*(sp.vstack(each, format="csr") for each in (a, s, b)), *map(np.concatenate, flags))


class RotatedCones:
    """Evaluates and separates the cones of `forms`. The last column is the constant 1."""

    def __init__(self, forms: Forms, reach: Vector) -> None:
        self.forms, self.count = forms, forms.a.shape[0]
        pattern = sp.csr_array(abs(forms.a) + abs(forms.s) + abs(forms.b))
        self._starts, self._owners, self._columns = pattern.indptr, row_of_entries(pattern), pattern.indices
        keys = self._owners * len(reach) + self._columns
        self._data = np.zeros((3, pattern.nnz))
        order = np.argsort(keys)
        for data, form in zip(self._data, forms[:3]):
            entries = sp.coo_array(form)
            entries.eliminate_zeros()
            wanted = entries.row.astype(np.int64) * len(reach) + entries.col
            data[order[np.searchsorted(keys[order], wanted)]] = entries.data
        self._reach, self._one = np.minimum(reach, _FARTHEST), len(reach) - 1

    def values(self, z: Vector) -> tuple[Vector, Vector, Vector]:
        a, s, b = (sum_by(self._owners, terms, self.count) for terms in self._data * z[self._columns])
        return a, s, b

    def violated(self, z: Vector, threshold: float, most: int) -> Rows:
        """The tangents that z violates by more than the threshold, or the `most` deepest of them."""
        a, s, b = self.values(z)
        weights = self._weights(a, s, b, np.arange(self.count))
        depths = -(weights[0] * a + weights[1] * s + weights[2] * b) / np.abs(weights[:2]).max(axis=0).clip(1.0)
        chosen = np.flatnonzero(depths > threshold)
        if len(chosen) > most:
            chosen = np.sort(chosen[np.argpartition(-depths[chosen], most)[:most]])
        return self._rows(chosen, weights[:, chosen])

    def tangents(self, which: Indices, a: Vector, s: Vector, b: Vector) -> Rows:
        """A tangent of each of these cones, at the given values of its forms."""
        return self._rows(which, self._weights(a, s, b, which))

    def _weights(self, a: Vector, s: Vector, b: Vector, which: Indices) -> Vector:
        """The weights of a, s and b in the tangent s - 2p·a + p²·b >= 0, or in that with s and b exchanged.

        The square of an integer takes the secant between the whole numbers next to p.
        """
        is_turned = self.forms.is_conic[which] & (s > b)
        p = a / np.maximum(np.where(is_turned, s, b), _TINY)
        p = np.where(self.forms.is_conic[which], p.clip(-1.0, 1.0), p.clip(-_STEEPEST, _STEEPEST))
        is_whole = self.forms.is_whole[which]
        p, q = np.where(is_whole, np.floor(p), p), np.where(is_whole, np.floor(p) + 1, p)
        return np.array([-(p + q), np.where(is_turned, p * q, 1.0), np.where(is_turned, 1.0, p * q)])

    def _rows(self, which: Indices, weights: Vector) -> Rows:
        if not len(which):
            return NO_ROWS
        row, entries = entries_of(self._starts, which)
        columns, terms = self._columns[entries], self._data[:, entries] * weights[:, row]
        values, is_constant = terms.sum(axis=0), columns == self._one
        cancelled = np.abs(terms).sum(axis=0) - np.abs(values) * ~is_constant
        lower = -sum_by(row, values * is_constant + rounding_error(cancelled * self._reach[columns], 8), len(which))
        kept = ~is_constant & (values != 0)
        return Rows.of(row[kept], columns[kept], values[kept], lower).normalised()

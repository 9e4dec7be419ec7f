"""Projection onto the semidefinite cone, for a sequence of matrices that change little."""

from __future__ import annotations

import math
from typing import Annotated, NamedTuple

import numpy as np
from scipy.linalg import get_lapack_funcs

from ...base.runtime import Deadline, Matrix, UnsignedIndices, Vector, costs, vector_kernel
from ...base.safe import Block, Folding

_SQRT2 = math.sqrt(2)
_SingleMatrix = Annotated[Matrix, "float32[:, ::1]"]


class _Derivative(NamedTuple):
    """The part of W on one side of the spectrum is about U + U' for U = Q(weights ∘ Q'WV)V'.

    V holds the eigenvectors of that side, and Q all of them.
    """

    Q: Matrix
    V: Matrix
    weights: Matrix
    is_negative: bool


class PsdProjection:
    """Projects vectors of a block's entries, with the off-diagonal ones scaled by √2.

    The eigenvectors move slowly, so most calls use the projection's derivative at the last full decomposition
    (the formula of Daleckii and Krein), which takes four thin products of matrices. No bound depends on the result
    being exact.
    """

    def __init__(self, block: Block, precision: type, exact_every: int) -> None:
        self.precision, self._exact_every = precision, exact_every
        self._folding = folding = block.folding or Folding.none(block.order)
        self._matrix: Matrix = np.empty((folding.order, folding.order), dtype=precision)
        has_equalities = block.basis is not None and block.dimension < folding.order
        self._basis: Matrix | None = (folding.matrix.T @ block.basis).astype(precision) if has_equalities else None
        self._decompose = get_lapack_funcs("syevd", dtype=precision)
        self._derivative: _Derivative | None = None
        self._calls = 0

    def __call__(self, vector: Vector, projected: Vector, deadline: Deadline) -> None:
        """Write the projection of `vector` into `projected`.

        Entries past the block's are left for the caller to fill.
        """
        self._matrix.fill(0.0)
        _fold.run(deadline, math.inf, vector, *self._folding, self._matrix)
        if self._derivative is None or self._calls % self._exact_every == 0:
            result = self._exact(deadline)
        else:
            Q, V, weights, is_negative = self._derivative
            half = (Q @ (weights * (Q.T @ (self._matrix @ V)))) @ V.T
            result = self._matrix - half - half.T if is_negative else half + half.T
            deadline.spend(costs.linearised_projection(V.shape[1], len(V)))
        self._calls += 1
        _unfold.run(deadline, math.inf, result, *self._folding, projected)

    def _exact(self, deadline: Deadline) -> Matrix:
        basis, matrix = self._basis, self._matrix
        values, vectors, _ = self._decompose(matrix.T if basis is None else basis.T @ matrix @ basis, lower=True)
        vectors = vectors if basis is None else basis @ vectors
        deadline.spend(costs.full_projection(len(values), len(matrix)))
        first = int(np.searchsorted(values, 0.0))
        is_negative = basis is None and first < len(values) / 2
        side = slice(0, first) if is_negative else slice(first, None)
        sizes = np.abs(values)
        weights = sizes[side] / (sizes[side] + sizes[:, None] + np.finfo(self.precision).tiny)
        weights[side] = 0.5
        self._derivative = _Derivative(vectors, np.ascontiguousarray(vectors[:, side]), weights, is_negative)
        root = vectors[:, first:] * np.sqrt(values[first:])
        return root @ root.T


@vector_kernel
def _fold(vector: Vector, place: UnsignedIndices, weight: Vector, matrix: _SingleMatrix | Matrix) -> None:
    """Turns zeros into T'MT. M holds the scaled entries, and row i of T has weight[i] in column place[i]."""
    entry = 0
    for i in range(len(place)):
        if weight[i] != 0.0:
            row, factor = matrix[place[i]], weight[i] / _SQRT2
            for j in range(i):
                row[place[j]] += factor * weight[j] * vector[entry + j]
            row[place[i]] += 0.5 * weight[i] * weight[i] * vector[entry + i]
        entry += i + 1
    for i in range(len(matrix)):
        for j in range(i + 1):
            matrix[i, j] = matrix[j, i] = matrix[i, j] + matrix[j, i]


@vector_kernel
def _unfold(matrix: _SingleMatrix | Matrix, place: UnsignedIndices, weight: Vector, vector: Vector) -> None:
    """The scaled entries of TXT'."""
    entry = 0
    for i in range(len(place)):
        row, factor = matrix[place[i]], weight[i] * _SQRT2
        for j in range(i + 1):
            vector[entry + j] = factor * weight[j] * row[place[j]]
        vector[entry + i] /= _SQRT2
        entry += i + 1

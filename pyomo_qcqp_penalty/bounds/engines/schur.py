"""The Schur complement of an interior-point step: entry (i, j) is <A_i, X A_j S⁻¹>."""

from __future__ import annotations

import numpy as np

from ...base.runtime import Deadline, Indices, Kernel, Matrix, Sparse, UnsignedIndices, Vector, costs
from ...base.safe import Block

_ALL_DENSE_FLOPS = 2e6  # below this, batched products beat a compiled loop and need no compiler
_BATCH_ENTRIES = 4_000_000


def dense_rows(lengths: Indices, order: int) -> Indices:
    """The rows that go through matrix products rather than look-ups."""
    small = len(lengths) * order**3 < _ALL_DENSE_FLOPS and len(lengths) * order < 2500
    return np.flatnonzero(lengths > (0 if small else max(12, order)))


class Schur:
    """Assembles the Schur complement for fixed rows: short ones entry by entry, and long ones by matrix products."""

    def __init__(self, block: Block, rows: Sparse) -> None:
        """`rows` holds the coefficients of the block's columns."""
        self._block = block
        self._count = rows.shape[0]
        lengths = np.diff(rows.indptr)
        self._dense = dense_rows(lengths, block.order)
        self._sparse = np.setdiff1d(np.flatnonzero(lengths), self._dense, assume_unique=True)
        self._dense_rows = rows[self._dense].toarray()
        self._matrices = np.zeros((len(self._dense), block.order, block.order))
        self._matrices[:, block.left, block.right] = self._dense_rows / 2
        self._matrices += self._matrices.transpose(0, 2, 1)
        self._sparse_rows = rows[self._sparse]
        columns = self._sparse_rows.indices
        self._entries = (
            self._sparse.astype(np.int64),
            self._sparse_rows.indptr.astype(np.int64),
            block.left[columns].astype(np.uint32),
            block.right[columns].astype(np.uint32),
            self._sparse_rows.data,
        )
        self.work = costs.schur_assembly(len(columns), len(self._dense), block.order)

    def assemble(self, primal: Matrix, inverse: Matrix, deadline: Deadline) -> Matrix:
        """The Schur complement, valid in its lower triangle. `primal` and `inverse` are X and S⁻¹ at full order."""
        schur = np.zeros((self._count, self._count))
        if len(self._sparse):
            _sparse_pairs.run(deadline, self._sparse_rows.nnz**2 * 10, schur, *self._entries, primal, inverse)
        left, right = self._block.left, self._block.right
        step = max(1, _BATCH_ENTRIES // self._block.order**2)
        for start in range(0, len(self._dense), step):
            rows = self._dense[start : start + step]
            products = primal @ self._matrices[start : start + step] @ inverse
            images = (products[:, left, right] + products[:, right, left]).T / 2
            schur[self._dense[:, None], rows] = self._dense_rows @ images
            if len(self._sparse):
                mixed = self._sparse_rows @ images
                schur[self._sparse[:, None], rows] = mixed
                schur[rows[:, None], self._sparse] = mixed.T
        return schur


@Kernel
def _sparse_pairs(
    schur: Matrix,
    rows: Indices,
    starts: Indices,
    left: UnsignedIndices,
    right: UnsignedIndices,
    values: Vector,
    primal: Matrix,
    inverse: Matrix,
) -> None:
    """Fill in the Schur complement for each pair of sparse rows, with Z = S⁻¹.

    For entries (a, b) and (c, d) of two rows, the term is (XacZbd + XadZbc + XbcZad + XbdZac) / 4.
    """
    sums = np.empty(len(values))
    for i in range(len(rows)):
        end = starts[i + 1]
        sums[:end] = 0.0
        for entry in range(starts[i], end):
            weight = values[entry] / 4
            Xa, Xb = primal[left[entry]], primal[right[entry]]
            Za, Zb = inverse[left[entry]], inverse[right[entry]]
            for other in range(end):
                c, d = left[other], right[other]
                sums[other] += weight * (Xa[c] * Zb[d] + Xa[d] * Zb[c] + Xb[c] * Za[d] + Xb[d] * Za[c])
        for j in range(i + 1):
            total = 0.0
            for other in range(starts[j], starts[j + 1]):
                total += values[other] * sums[other]
            schur[rows[i], rows[j]] = total

"""A program's columns and rows as functions of the factor V and the scalars u, with their derivatives.

V is kept as [[1, 0], [y, U]], so that Y - yy' = UU'. The unknowns are the rows of V, one after another, and then u.
A node is one row of V or one scalar.

The first row moves on the unit sphere too, and V is turned back after each step. Where one pose or one phase is fixed,
that short move stands for a long curved one of all the others.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ....base.linalg.sparse import entries_of, row_of_entries, row_starts, sum_by, with_data
from ....base.runtime import Deadline, Indices, Matrix, Sparse, UnsignedIndices, Vector, costs, vector_kernel
from ....base.safe import ConicProgram

_FACTOR_ENTRIES, _FACTOR_ENTRIES_PER_ENTRY = 1.2e7, 12


class Point(NamedTuple):
    factor: Matrix
    scalars: Vector

    @property
    def rank(self) -> int:
        return self.factor.shape[1]

    def moved(self, step: Vector) -> Point:
        """The point plus a step, with V transformed orthogonally so that its first row is (1, 0, ..., 0) again."""
        factor = self.factor + step[: self.factor.size].reshape(self.factor.shape)
        # The reflection along first + e takes the first row to -e.
        mirror = np.append(1.0, factor[0, 1:]) / np.sqrt(1 + factor[0, 1:] @ factor[0, 1:])
        mirror[0] += 1
        factor -= np.outer(factor @ mirror, mirror / mirror[0])
        factor[:, 0] *= -1
        factor[0] = np.arange(self.rank) == 0
        return Point(factor, self.scalars + step[self.factor.size :])


class FactoredForm:
    """A program's rows as functions of V and u. It does not depend on the cost, so later solves can reuse it.

    Attributes:
        rows: The program's rows, each divided by its `row_norms`.
        row_nodes: For each row, the nodes that it depends on.
        is_curved: The nodes along which a constraint may be curved.
    """

    def __init__(self, program: ConicProgram, deadline: Deadline) -> None:
        assert program.block is not None
        self.block = block = program.block
        self._given, (count, columns) = program.rows, program.rows.shape
        self.nodes = block.order + columns - block.size
        row, column = row_of_entries(program.rows), program.rows.indices
        norms = np.sqrt(sum_by(row, program.rows.data**2, count))
        self.row_norms = np.where(norms > 0, norms, 1.0)
        self.rows = with_data(program.rows, program.rows.data / self.row_norms[row])
        # A scalar is the product of its node with the constant.
        left = np.pad(block.left, (0, columns - block.size))[column]
        right = np.append(block.right, np.arange(block.order, self.nodes))[column]
        node, partner = np.append(left, right), np.append(right, left)
        kept = (partner < block.order) & np.tile(right > 0, 2)
        pairs, pair = np.unique((np.tile(row, 2) * self.nodes + node)[kept], return_inverse=True)
        coefficients = np.tile(self.rows.data, 2)[kept]
        self._derivatives = sp.csr_array((coefficients, (pair, partner[kept])), (len(pairs), block.order))
        pair_rows, pair_nodes = np.divmod(pairs, self.nodes)
        starts = row_starts(pair_rows, count)
        self.row_nodes = sp.csr_array((np.ones(len(pairs), dtype=bool), pair_nodes, starts), (count, self.nodes))
        self.is_curved = np.bincount(np.append(0, pair_nodes[pair_nodes < block.order]), minlength=self.nodes) > 0
        self._ends = block.left.astype(np.uint32), block.right.astype(np.uint32)
        self._layouts: dict[int, tuple[Sparse, Indices]] = {}  # only that of the latest rank
        deadline.spend(costs.factored_setup(self.entries))

    @property
    def entries(self) -> int:
        return self.rows.nnz + self.block.size

    @property
    def largest_factor(self) -> float:
        """The most entries that a Cholesky factor may have."""
        return _FACTOR_ENTRIES + _FACTOR_ENTRIES_PER_ENTRY * self.entries

    def has_rows_of(self, program: ConicProgram) -> bool:
        parts = ("indptr", "indices", "data")
        return all(np.array_equal(getattr(self._given, part), getattr(program.rows, part)) for part in parts)

    def unknowns(self, rank: int) -> Indices:
        """The number of unknowns of each node: `rank` for a row of V, and 1 for a scalar."""
        return np.where(np.arange(self.nodes) < self.block.order, rank, 1)

    def columns(self, point: Point, deadline: Deadline) -> Vector:
        """The program's columns z at a point: the block's entries of VV', then the scalars."""
        z = np.empty(self.rows.shape[1])
        z[self.block.size :] = point.scalars
        _inner_products.run(deadline, 0, np.ascontiguousarray(point.factor), *self._ends, z)
        return z

    def jacobian_pattern(self, rank: int) -> Sparse:
        return self._layout(rank)[0]

    def jacobian(self, point: Point) -> Sparse:
        """The Jacobian of the scaled rows with respect to the unknowns."""
        pattern, sources = self._layout(point.rank)
        return with_data(pattern, (self._derivatives @ point.factor).ravel()[sources])

    def symmetric(self, coefficients: Vector) -> Sparse:
        """The symmetric S with <S, M> = coefficients'z on the block's columns."""
        pattern, column, share = self._symmetric_layout
        return with_data(pattern, coefficients[column] * share)

    def _layout(self, rank: int) -> tuple[Sparse, Indices]:
        if rank not in self._layouts:
            unknowns, nodes = self.unknowns(rank), self.row_nodes.indices
            firsts = np.append(0, np.cumsum(unknowns))
            pair, places = entries_of(firsts, nodes)
            starts = np.append(0, np.cumsum(unknowns[nodes]))[self.row_nodes.indptr]
            arrays = (np.ones(len(places), dtype=bool), places.astype(np.int32), starts.astype(np.int32))
            pattern = sp.csr_array(arrays, (self.rows.shape[0], firsts[-1]))
            self._layouts = {rank: (pattern, pair * rank + places - firsts[nodes[pair]])}
        return self._layouts[rank]

    @cached_property
    def _symmetric_layout(self) -> tuple[Sparse, Indices, Vector]:
        block = self.block
        is_off = block.left != block.right
        column = np.append(np.arange(block.size), np.flatnonzero(is_off))
        places = np.append(block.left, block.right[is_off]), np.append(block.right, block.left[is_off])
        pattern = sp.csr_array((column + 1.0, places), (block.order, block.order))
        column = pattern.data.astype(np.int64) - 1
        return pattern, column, np.where(is_off[column], 0.5, 1.0)


@vector_kernel
def _inner_products(factor: Matrix, left: UnsignedIndices, right: UnsignedIndices, products: Vector) -> None:
    for entry in range(len(left)):
        total = 0.0
        for k in range(factor.shape[1]):
            total += factor[left[entry], k] * factor[right[entry], k]
        products[entry] = total

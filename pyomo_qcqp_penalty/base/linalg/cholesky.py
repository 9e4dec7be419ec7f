"""The Cholesky factorisation of A + J'J, for many matrices of one pattern.

Sparse supernodes come first, and LAPACK takes the dense core that remains. J'J is never formed.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack

from ..runtime import Deadline, Indices, Matrix, Sparse, UnsignedIndices, Vector, costs, vector_kernel
from .ordering import Ordering, minimum_degree
from .sparse import entries_of, row_of_entries, row_starts, with_data

LARGEST_FACTOR = 7e7  # numbers, which take 560 MB
_WIDEST_SUPERNODE = 16  # nodes
_COLUMNS_IN_A_BATCH = 200


class Size(NamedTuple):
    """A factor's number of entries, the order of its dense core, and the work of a factorisation and of one solve."""

    entries: float
    core: int
    work: float
    solve_work: float


class _Panels(NamedTuple):
    """Panel p is a dense array of `widths[p]` columns, stored by rows from `offsets[p]` on.

    Its rows stand for the positions `places[starts[p]:starts[p + 1]]`. The supernodes come first, then the rows of J.
    """

    starts: Indices
    places: Indices
    widths: Indices
    offsets: Indices


def cliques_of(n: int, left: Indices, right: Indices, rows: Sparse | None = None) -> Sparse:
    """The input of `minimum_degree` for these entries of A, and the pattern of J."""
    ends = np.column_stack([left, right])[left != right].ravel()
    edges = sp.csr_array((np.ones(len(ends), dtype=bool), ends, np.arange(0, len(ends) + 1, 2)), (len(ends) // 2, n))
    return edges if rows is None else sp.vstack([edges, with_data(rows, np.ones(rows.nnz, dtype=bool))], format="csr")


def factor_size(ordering: Ordering, unknowns: Indices, row_lengths: Indices) -> Size:
    """The size and the work of the factor under an ordering.

    `unknowns` counts those of each node, and `row_lengths` the entries in each row of J.
    """
    unknowns = unknowns[ordering.nodes].astype(float)
    sparse, heights = ordering.columns.shape[0], ordering.columns @ unknowns
    entries, core = float(heights @ unknowns[:sparse]), int(unknowns[sparse:].sum())
    updates = float(heights**2 @ unknowns[:sparse]), float(np.sum(row_lengths.astype(float) ** 2))
    work = costs.sparse_cholesky(sparse, entries, *updates, core) + costs.dense_cholesky(core)
    return Size(entries + core**2, core, work, costs.cholesky_solve(sparse, entries, core))


class Cholesky:
    """The factorisation LL' = A + J'J. The pattern is fixed here, and `factor` takes the numbers.

    Args:
        ordering: The elimination order of the nodes, each of which stands for a run of unknowns.
        unknowns: How many each node has.
        left, right: The entries of one triangle of A. They may repeat.
        rows: The pattern of J.
    """

    def __init__(
        self, ordering: Ordering, unknowns: Indices, left: Indices, right: Indices, rows: Sparse | None = None
    ) -> None:
        n = int(unknowns.sum())
        rows = sp.csr_array((0, n)) if rows is None else rows
        self.size = factor_size(ordering, unknowns, np.diff(rows.indptr))
        self._order = entries_of(np.append(0, np.cumsum(unknowns)), ordering.nodes)[1]
        self._position = position = np.argsort(self._order)
        starts, places, widths = _supernodes(ordering, unknowns[ordering.nodes])
        self._supernodes, self._sparse = len(widths), int(widths.sum())
        self._row_order = np.argsort(row_of_entries(rows) * n + position[rows.indices])
        starts = np.append(starts, starts[-1] + rows.indptr[1:])
        places = np.append(places, position[rows.indices[self._row_order]]).astype(np.uint32)
        widths = np.pad(widths, (0, rows.shape[0]), constant_values=1)
        self._panels = _Panels(starts, places, widths, np.append(0, np.cumsum(np.diff(starts) * widths)))
        column, row = np.minimum(position[left], position[right]), np.maximum(position[left], position[right])
        self._entry_order = np.argsort(column, kind="stable")
        self._entries = row_starts(column[self._entry_order], n), row[self._entry_order].astype(np.uint32)
        self._values, self._core = np.zeros(0), np.zeros((0, 0))

    @staticmethod
    def of_pattern(
        n: int, left: Indices, right: Indices, most_entries: float, deadline: Deadline, rows: Sparse | None = None
    ) -> Cholesky | None:
        """Order and set up a factorisation with one unknown for each node. None if it would pass `most_entries`."""
        ordering = minimum_degree(cliques_of(n, left, right, rows), most_entries, deadline)
        unknowns = np.ones(n, dtype=np.int64)
        if ordering is None or factor_size(ordering, unknowns, unknowns[:0]).entries > most_entries:
            return None
        return Cholesky(ordering, unknowns, left, right, rows)

    def factor(self, entries: Vector, deadline: Deadline, row_entries: Vector | None = None) -> bool:
        """Factor A + J'J from the entries of A and J.

        False if a pivot is not positive. The old factor is overwritten.
        """
        panels, order = self._panels, len(self._order) - self._sparse
        if len(self._values) != panels.offsets[-1] or len(self._core) != order:
            self._values, self._core = np.zeros(panels.offsets[-1]), np.zeros((order, order))
        if row_entries is not None:
            self._values[panels.offsets[self._supernodes] :] = row_entries[self._row_order]
        # Array operations would triple the time that the kernel takes to compile, so they are done here.
        n = len(self._order)
        reached = panels.starts[:-1] + panels.widths * (np.arange(len(panels.widths)) < self._supernodes)
        lists = np.full(n, -1), np.full(len(reached), -1), reached
        matrix = *self._entries, entries[self._entry_order]
        arguments = (*panels, self._supernodes, self._values, *matrix, *lists, np.zeros(n), self._core)

        def factorise() -> bool:
            if not _factor.run(deadline, 0, *arguments):
                return False
            return not order or not lapack.dpotrf(self._core.T, lower=True, overwrite_a=True, clean=False)[1]

        deadline.spend(self.size.work)
        return deadline.wait_for(factorise, self.size.work) and bool(np.isfinite(self._core.diagonal()).all())

    def solve(self, sides: Vector | Matrix, deadline: Deadline) -> Vector | Matrix:
        """Solve LL'x = b for one right side, or for each row of a matrix."""
        x = np.ascontiguousarray(np.atleast_2d(sides)[:, self._order])
        _substitute.run(deadline, 0, *self._panels, self._supernodes, self._values, x, True)
        if len(self._core):
            x[:, self._sparse :] = lapack.dpotrs(self._core.T, x[:, self._sparse :].T, lower=True)[0].T
        _substitute.run(deadline, 0, *self._panels, self._supernodes, self._values, x, False)
        deadline.spend(len(x) * self.size.solve_work)
        return x[:, self._position].reshape(sides.shape)

    def backward_error(self) -> Vector:
        """For each row, a bound on the sum of |LL' - A|, in units of the machine epsilon, where there is no J.

        An entry that is summed from k products is off by at most gamma(k + 1)·|L||L'|, in whatever order they are added
        (Higham, Accuracy and Stability of Numerical Algorithms, Theorem 10.3). The epsilon is two roundings.
        """
        sums, terms = np.zeros((2, len(self._order)))
        for columns in self.factor_columns():
            sizes = abs(columns)
            sums, terms = sums + sizes @ sizes.sum(axis=0), terms + (sizes > 0).sum(axis=1)
        return (terms + 2) * sums

    def factor_columns(self) -> Iterator[Sparse]:
        """The columns of L in batches, with the rows in the order of A."""
        n, first, (starts, places, widths, offsets) = len(self._order), self._sparse, self._panels
        heights, widths = np.diff(starts[: self._supernodes + 1]), widths[: self._supernodes]
        row, columns = entries_of(np.append(0, np.cumsum(widths)), np.repeat(np.arange(len(widths)), heights))
        yield sp.csr_array((self._values[: offsets[len(widths)]], (self._order[places[row]], columns)), (n, first))
        for start in range(0, len(self._core), _COLUMNS_IN_A_BATCH):
            batch = np.triu(self._core[start : start + _COLUMNS_IN_A_BATCH], start)
            count, rows = len(batch), np.tile(self._order[first:], len(batch))
            yield sp.csc_array((batch.ravel(), rows, len(self._core) * np.arange(count + 1)), (n, count))


def _supernodes(ordering: Ordering, unknowns: Indices) -> tuple[Indices, Indices, Indices]:
    """The starts, places and widths of the supernodes, as in `_Panels`.

    A column joins the one before if it has all the later entries of that, and no more.
    """
    columns, count = ordering.columns, ordering.columns.shape[0]
    heights, number = np.diff(columns.indptr), np.arange(count)
    second = columns.indices[np.minimum(columns.indptr[:-1] + 1, columns.nnz - 1)]
    joins = np.zeros(count, dtype=bool)
    joins[1:] = (second[:-1] == number[1:]) & (heights[1:] == heights[:-1] - 1)
    run_starts = np.maximum.accumulate(np.where(joins, 0, number))
    leaders = np.flatnonzero((number - run_starts) % _WIDEST_SUPERNODE == 0)
    firsts, pattern = np.append(0, np.cumsum(unknowns)), columns[leaders]
    starts = np.append(0, np.cumsum(unknowns[pattern.indices]))[pattern.indptr]
    return starts, entries_of(firsts, pattern.indices)[1], np.diff(firsts[np.append(leaders, count)])


@vector_kernel
def _factor(
    starts: Indices,
    places: UnsignedIndices,
    widths: Indices,
    offsets: Indices,
    supernodes: int,
    values: Vector,
    entry_starts: Indices,
    entry_rows: UnsignedIndices,
    entries: Vector,
    waiting: Indices,
    following: Indices,
    reached: Indices,
    column: Vector,
    core: Matrix,
) -> bool:
    """Left-looking factorisation of the sparse columns, in place. False if a pivot is not positive.

    The core's upper triangle gets the Schur complement. Each column is updated from the panels that have a row there: a
    panel has `reached` one of its rows, and waits in the linked list of that row's column.
    """
    n, sparse = len(column), len(column) - len(core)
    for panel in range(len(widths)):
        if reached[panel] < starts[panel + 1]:
            following[panel], waiting[places[reached[panel]]] = waiting[places[reached[panel]]], panel
    own = inner = 0
    for j in range(n):
        for entry in range(entry_starts[j], entry_starts[j + 1]):
            column[entry_rows[entry]] += entries[entry]
        while waiting[j] >= 0:
            panel = waiting[j]
            waiting[j], width, sign = following[panel], widths[panel], -1.0 if panel < supernodes else 1.0
            below = places[reached[panel] : starts[panel + 1]]
            rest = values[offsets[panel + 1] - len(below) * width : offsets[panel + 1]]
            if width == 1:
                multiple = sign * rest[0]
                for row in range(len(below)):
                    column[below[row]] += multiple * rest[row]
            else:
                block = rest.reshape(len(below), width)
                for row in range(len(below)):
                    total = 0.0
                    for k in range(width):
                        total += block[0, k] * block[row, k]
                    column[below[row]] += sign * total
            reached[panel] += 1
            if len(below) > 1:
                following[panel], waiting[below[1]] = waiting[below[1]], panel
        if j >= sparse:
            for row in range(j, n):
                core[j - sparse, row - sparse], column[row] = column[row], 0.0
            continue
        below = places[starts[own] : starts[own + 1]]
        block = values[offsets[own] : offsets[own + 1]].reshape(len(below), widths[own])
        for row in range(inner, len(below)):
            total = column[below[row]]
            for k in range(inner):
                total -= block[inner, k] * block[row, k]
            if row == inner and not 0 < total < np.inf:
                return False
            block[row, inner] = np.sqrt(total) if row == inner else total / block[inner, inner]
            column[below[row]] = 0.0
        own, inner = (own + 1, 0) if inner + 1 == widths[own] else (own, inner + 1)
    return True


@vector_kernel
def _substitute(
    starts: Indices,
    places: UnsignedIndices,
    widths: Indices,
    offsets: Indices,
    supernodes: int,
    values: Vector,
    sides: Matrix,
    is_forward: bool,
) -> None:
    """Solve with the sparse columns of L, or of L', in place."""
    for x in sides:
        for step in range(supernodes):
            panel = step if is_forward else supernodes - 1 - step
            below, width = places[starts[panel] : starts[panel + 1]], widths[panel]
            block = values[offsets[panel] : offsets[panel + 1]].reshape(len(below), width)
            own = x[below[0] : below[0] + width]
            if is_forward:
                for row in range(len(below)):
                    total = x[below[row]]
                    for k in range(min(row, width)):
                        total -= block[row, k] * own[k]
                    x[below[row]] = total / block[row, row] if row < width else total
            else:
                for row in range(len(below) - 1, -1, -1):
                    if row < width:
                        own[row] /= block[row, row]
                    known = x[below[row]]
                    for k in range(min(row, width)):
                        own[k] -= block[row, k] * known

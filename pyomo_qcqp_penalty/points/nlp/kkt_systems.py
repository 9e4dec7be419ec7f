"""The linear systems  [[H + diag(p), J'], [J, -diag(q)]]  of the local solvers, dense or sparse."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack

from ...base.linalg.cholesky import LARGEST_FACTOR, Cholesky
from ...base.linalg.sparse import row_of_entries, row_starts, sum_by, transposed_product
from ...base.runtime import Deadline, Indices, Mask, Matrix, Sparse, Vector, costs
from ...problem.qcqp import QCQP

Solve = Callable[[Vector, Vector], tuple[Vector, Vector]]

_LARGE_SYSTEM = 50_000  # entries, from which even one trial of the sparse factorisation may be expensive
_SMALL_FOR_SCIPY, _SMALL_FOR_TRIPLETS = 2e7, 3e6  # dense flops that cost as much as the sparse overhead
_HEAVY_FILL = 0.1  # work of one sparse factorisation
_SHORT_ROW, _LARGE_CORE = 100, 800


@dataclass(frozen=True, eq=False)
class Triplets:
    """A sparse matrix whose entries may repeat. Building SciPy's anew in each step costs more than the step."""

    rows: Indices
    columns: Indices
    values: Vector
    shape: tuple[int, int]

    __array_ufunc__ = None  # so that vector @ triplets comes here

    def __matmul__(self, x: Vector) -> Vector:
        return sum_by(self.rows, self.values * x[self.columns], self.shape[0])

    def __rmatmul__(self, y: Vector) -> Vector:
        return sum_by(self.columns, self.values * y[self.rows], self.shape[1])

    def plus(self, rows: Indices, columns: Indices, values: Vector) -> Triplets:
        parts = (self.rows, rows), (self.columns, columns), (self.values, values)
        return Triplets(np.append(*parts[0]), np.append(*parts[1]), np.append(*parts[2]), self.shape)

    def compressed(self) -> Sparse:
        return sp.csr_array((self.values, (self.rows, self.columns)), self.shape)


def is_small(problem: QCQP, flops: float = _SMALL_FOR_SCIPY) -> bool:
    """Whether dense linear algebra is the faster."""
    n, m = problem.n, problem.rows.count
    return n * n * (n + m) < flops or n * (n + m) < 12 * problem.size < 1e8


def newton_system(problem: QCQP, free: Mask, deadline: Deadline) -> DenseSystem | SparseSystem:
    return (DenseSystem if is_small(problem, _SMALL_FOR_TRIPLETS) else SparseSystem)(problem, free, deadline)


def quasidefinite_solver(upper_triangle: Sparse, deadline: Deadline) -> Any:
    """QDLDL's LDL' factorisation of a quasidefinite matrix. Raises `LinAlgError` if it fails."""
    import qdldl

    try:
        solver = deadline.wait_for(
            lambda: qdldl.Solver(upper_triangle, upper=True), costs.sparse_ordering(upper_triangle.nnz)
        )
    except (ValueError, RuntimeError) as error:
        raise np.linalg.LinAlgError from error
    column_counts = np.diff(solver.factors()[0].indptr).astype(float)
    deadline.spend(costs.sparse_factor(upper_triangle.nnz, float(column_counts @ column_counts)))
    return solver


def _through_condensed(solve_condensed: Callable[[Vector], Vector], jacobian: Sparse, q: Vector) -> Solve:
    def solve(top: Vector, bottom: Vector) -> tuple[Vector, Vector]:
        dx = solve_condensed(top + (bottom / q) @ jacobian)
        return dx, (jacobian @ dx - bottom) / q

    return solve


class DenseSystem:
    """Eliminates the rows: the inertia is right exactly if H + diag(p) + J' diag(1/q) J has a Cholesky factor."""

    def __init__(self, problem: QCQP, free: Mask, deadline: Deadline) -> None:
        self._problem, self._free, self._deadline = problem, free, deadline
        self._work = costs.condensed_factor(int(free.sum()), problem.rows.count)

    def jacobian(self, x: Vector) -> Matrix:
        return self._problem.rows.dense_jacobian(x)[:, self._free]

    def hessian(self, objective_weight: float, y: Vector) -> Matrix:
        problem = self._problem
        upper = np.zeros((problem.n, problem.n))
        for part, weights in ((problem.objective, np.array([objective_weight])), (problem.rows, y)):
            upper[part.left, part.right] += transposed_product(part.quadratic, weights)
        return (upper + upper.T)[self._free][:, self._free]

    def factor(self, hessian: Matrix, jacobian: Matrix, p: Vector, q: Vector) -> Solve | None:
        self._deadline.spend(self._work)
        condensed = hessian + jacobian.T @ (jacobian / q[:, None])
        condensed.flat[:: len(p) + 1] += p
        factor, failed = lapack.dpotrf(condensed, overwrite_a=True, clean=False)
        return None if failed else _through_condensed(lambda top: lapack.dpotrs(factor, top)[0], jacobian, q)


class SparseFactor:
    """An LDL' factorisation whose ordering is computed once; the signs of D give the inertia."""

    def __init__(self, deadline: Deadline) -> None:
        self._deadline = deadline
        self._solver: Any = None
        self._work = 0.0
        self._cholesky: Cholesky | None = None
        self._upper_triangle: _UpperTriangle | None = None

    def factor(self, hessian: Triplets, jacobian: Triplets, p: Vector, q: Vector) -> Solve | None:
        if self._solver is None and self._cholesky is None:
            return self._factor_first(hessian, jacobian, p, q)
        if self._cholesky is None:
            return self._factor_whole(hessian, jacobian, p, q)
        return self._factor_condensed(self._cholesky, hessian, jacobian, p, q)

    def _factor_first(self, hessian: Triplets, jacobian: Triplets, p: Vector, q: Vector) -> Solve | None:
        """Factor, and choose between LDL' of the whole system and Cholesky of the condensed one from now on.

        Heavy fill means a dense core, which is LAPACK's work. But long rows make only the condensed matrix dense.
        """
        longest = np.bincount(jacobian.rows).max(initial=0)
        if len(hessian.values) + len(jacobian.values) > _LARGE_SYSTEM and longest <= _SHORT_ROW:
            cholesky = self._planned_cholesky(hessian, jacobian)
            if cholesky is not None and cholesky.size.core > _LARGE_CORE:
                self._cholesky = cholesky
                return self._factor_condensed(cholesky, hessian, jacobian, p, q)
        solve = self._factor_whole(hessian, jacobian, p, q)
        if self._work > _HEAVY_FILL:
            cholesky = self._planned_cholesky(hessian, jacobian)
            self._cholesky = cholesky if cholesky is not None and cholesky.size.work < self._work else None
        return solve

    def _planned_cholesky(self, hessian: Triplets, jacobian: Triplets) -> Cholesky | None:
        upper, n = hessian.rows <= hessian.columns, hessian.shape[0]
        left, right = (np.append(side[upper], np.arange(n)) for side in (hessian.rows, hessian.columns))
        return Cholesky.of_pattern(n, left, right, LARGEST_FACTOR, self._deadline, jacobian.compressed())

    def _factor_condensed(
        self, cholesky: Cholesky, hessian: Triplets, jacobian: Triplets, p: Vector, q: Vector
    ) -> Solve | None:
        rows, entries = jacobian.compressed(), np.append(hessian.values[hessian.rows <= hessian.columns], p)
        if not cholesky.factor(entries, self._deadline, rows.data / np.sqrt(q)[row_of_entries(rows)]):
            return None
        return _through_condensed(lambda top: cholesky.solve(top, self._deadline), rows, q)

    def _factor_whole(self, hessian: Triplets, jacobian: Triplets, p: Vector, q: Vector) -> Solve | None:
        self._upper_triangle = self._upper_triangle or _UpperTriangle(hessian, jacobian)
        n, matrix = len(p), self._upper_triangle.filled(hessian, jacobian, p, q)
        try:
            if self._solver is None:
                before = self._deadline.work
                self._solver = quasidefinite_solver(matrix, self._deadline)
                self._work = self._deadline.work - before
            else:
                self._deadline.wait_for(lambda: self._solver.update(matrix, upper=True), self._work)
                self._deadline.spend(self._work)
        except (np.linalg.LinAlgError, ValueError, RuntimeError):
            return None
        if np.count_nonzero(self._solver.factors()[1] > 0) != n:
            return None

        def solve(top: Vector, bottom: Vector) -> tuple[Vector, Vector]:
            step = self._solver.solve(np.concatenate([top, bottom]))
            return step[:n], step[n:]

        return solve


class SparseSystem(SparseFactor):
    """That for the derivatives of a `QCQP`."""

    def __init__(self, problem: QCQP, free: Mask, deadline: Deadline) -> None:
        super().__init__(deadline)
        self._problem = problem
        place, functions, pattern = np.cumsum(free) - 1, problem.functions, problem.rows.jacobian(np.zeros(problem.n))
        self._count, self._in_jacobian = int(free.sum()), np.flatnonzero(free[pattern.indices])
        self._jacobian_places = row_of_entries(pattern)[self._in_jacobian], place[pattern.indices[self._in_jacobian]]
        products = np.flatnonzero(free[functions.left] & free[functions.right])
        left, right = place[functions.left[products]], place[functions.right[products]]
        self._in_hessian, self._hessian_places = np.tile(products, 2), (np.append(left, right), np.append(right, left))

    def jacobian(self, x: Vector) -> Triplets:
        rows = self._problem.rows
        return Triplets(*self._jacobian_places, rows.jacobian_entries(x)[self._in_jacobian], (rows.count, self._count))

    def hessian(self, objective_weight: float, y: Vector) -> Triplets:
        """The Hessian of the Lagrangian. Every structural entry is kept, so that the pattern never changes."""
        values = transposed_product(self._problem.functions.quadratic, np.append(objective_weight, y))
        return Triplets(*self._hessian_places, values[self._in_hessian], (self._count, self._count))


class _UpperTriangle:
    """The upper triangle of the whole system, by columns. One array is filled again for each factorisation."""

    def __init__(self, hessian: Triplets, jacobian: Triplets) -> None:
        n, size = hessian.shape[0], sum(jacobian.shape)
        self._is_upper = upper = hessian.rows <= hessian.columns
        rows = np.concatenate([hessian.rows[upper], jacobian.columns, np.arange(size)])
        columns = np.concatenate([hessian.columns[upper], n + jacobian.rows, np.arange(size)])
        places, self._slots = np.unique(columns * size + rows, return_inverse=True)
        starts = row_starts(places // size, size)
        self._matrix = sp.csc_array((np.zeros(len(places)), places % size, starts), (size, size))

    def filled(self, hessian: Triplets, jacobian: Triplets, p: Vector, q: Vector) -> Sparse:
        values = np.concatenate([hessian.values[self._is_upper], jacobian.values, p, -q])
        self._matrix.data = sum_by(self._slots, values, len(self._matrix.data))
        return self._matrix

"""A conic program with the errors of its data, and multipliers for it."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..linalg.cone_algebra import ConeKind
from ..linalg.sparse import stack_rows
from ..runtime import Indices, Mask, Matrix, Sparse, Vector
from .box import Box
from .margins import rounding_error
from .quadratics import Terms
from .rows import Rows


class Folding(NamedTuple):
    """Orthonormal columns T that drop the rows and columns of fixed variables: row i has weight[i] at place[i].

    A fixed variable is a multiple of the constant, so the first column holds them all.
    """

    place: Indices
    weight: Vector

    @staticmethod
    def none(order: int) -> Folding:
        return Folding(np.arange(order, dtype=np.uint32), np.ones(order))

    @staticmethod
    def of(is_fixed: Mask, values: Vector) -> Folding:
        """The folding for the variables that are fixed at these values. The constant counts as fixed at 1."""
        weight = np.where(is_fixed, values / np.linalg.norm(values[is_fixed]), 1.0)
        return Folding((np.cumsum(~is_fixed) * ~is_fixed).astype(np.uint32), weight)

    @property
    def order(self) -> int:
        return int(self.place.max()) + 1

    @property
    def matrix(self) -> Matrix:
        return (self.place[:, None] == np.arange(self.order)) * self.weight[:, None]


@dataclass(frozen=True, eq=False)
class Block:
    """A positive semidefinite matrix M. Its entries (left[k], right[k]), left <= right, are z[k].

    Attributes:
        basis: Orthonormal columns V such that M = V X V' for some X, or None for no restriction.
        basis_error: How far from the span of the basis a feasible (1, y) may lie, for a y within [-1, 1].
        cost_factor: F, to add <FF', M> to the cost without forming FF'.
        folding: The elimination of the fixed variables. Its span holds the basis.
        trace: A limit on the trace of M, where more is known than the box says.
    """

    order: int
    left: Indices
    right: Indices
    basis: Matrix | None = None
    cost_factor: Matrix | None = None
    basis_error: float = 0.0
    folding: Folding | None = None
    trace: float = math.inf

    @property
    def size(self) -> int:
        return len(self.left)

    @property
    def is_full(self) -> bool:
        return self.size == self.order * (self.order + 1) // 2

    @property
    def dimension(self) -> int:
        return self.order if self.basis is None else self.basis.shape[1]

    def coefficients(self, vector: Vector) -> Matrix:
        """The symmetric A with <A, M> = vector'z."""
        half = np.zeros((self.order, self.order))
        half[self.left, self.right] = vector[: self.size] / 2
        return half + half.T

    def reduce(self, matrix: Matrix) -> Matrix:
        """V'·matrix·V for the basis V."""
        return matrix if self.basis is None else self.basis.T @ matrix @ self.basis

    def expand(self, matrix: Matrix) -> Matrix:
        """V·matrix·V' for the basis V."""
        return matrix if self.basis is None else self.basis @ matrix @ self.basis.T


@dataclass(frozen=True, eq=False)
class ConeGroup:
    """Cones of one kind and size: each run of `size` entries of matrix @ z lies in one."""

    kind: ConeKind
    size: int
    matrix: Sparse

    @property
    def count(self) -> int:
        return self.matrix.shape[0] // self.size


class OpenError(NamedTuple):
    """Errors of the coefficients of unbounded variables. Their effect is known only once there is a solution.

    Attributes:
        terms: The errors, in the variables x = centre + radius·z[columns].
        scale: What the objective, and then each of the first rows, is divided by in the program.
        counted: The |x| up to which they are already included in the errors of the rows and of the offset.
        cones: How many of the first cone groups have their entries among the functions, after the rows.
        cutoff_row: The row that keeps the objective below a limit, if there is one.
    """

    terms: Terms
    scale: Vector
    counted: Vector
    columns: Indices
    centre: Vector | float = 0.0
    radius: Vector | float = 1.0
    cones: int = 0
    cutoff_row: int | None = None

    def allowance(self, duals: Duals, z: Vector) -> float:
        """How much these errors may move a bound from these multipliers, for variables as large as in z."""
        y, reach = np.abs(duals.rows), np.maximum(self.counted, np.abs(self.centre + self.radius * z[self.columns]))
        objective = 1.0 if self.cutoff_row is None else y[self.cutoff_row]
        on_functions = np.append(objective, y[: len(self.scale) - 1]) / self.scale
        weights = np.concatenate([on_functions, *(np.abs(d).ravel() for d in duals.cones[: self.cones])])
        return float(weights @ (self.terms.sums(reach, len(weights)) - self.terms.sums(self.counted, len(weights))))


@dataclass(frozen=True, eq=False)
class ConicProgram:
    """Minimise cost'z + offset over row_lower <= rows @ z <= row_upper, the box, the block and the cones.

    Attributes:
        implied: Columns whose bounds follow from the rest. Engines may leave those out; the safe
            bound uses them. Only `splitting` takes a block whose columns are not all so.
        row_error: How far rounding may have moved each row's sides. The safe bound allows for it.
        offset_error: How far rounding may have moved the objective.
        open_beyond: A scalar's bound beyond this counts as infinite, so a negligible reduced cost on it is dropped.
    """

    cost: Vector
    offset: float
    rows: Sparse
    row_lower: Vector
    row_upper: Vector
    box: Box
    implied: Mask
    block: Block | None = None
    cones: tuple[ConeGroup, ...] = ()
    row_error: Vector | float = 0.0
    offset_error: float = 0.0
    open_beyond: float = 1e7
    open_error: OpenError | None = None

    @property
    def first_scalar(self) -> int:
        """The first column that is no entry of the block."""
        return 0 if self.block is None else self.block.size

    def with_rows(self, rows: Rows) -> ConicProgram:
        if not rows.count:
            return self
        return replace(
            self,
            rows=stack_rows([self.rows, rows.as_sparse(len(self.cost))]),
            row_lower=np.append(self.row_lower, rows.lower),
            row_upper=np.append(self.row_upper, rows.upper),
            row_error=np.append(np.broadcast_to(self.row_error, len(self.row_lower)), rows.error),
        )


def objective_limit_row(cost: Vector, offset: float, offset_error: float, limit: float) -> Rows:
    """The row cost'z + offset <= limit."""
    columns, error = np.flatnonzero(cost), offset_error + rounding_error(abs(limit) + abs(offset), 4)
    row = Rows.of(0 * columns, columns, -cost[columns], np.array([offset - limit]))
    return replace(row, error=np.array([error if limit < math.inf else 0.0]))


@dataclass(frozen=True, eq=False)
class Duals:
    """Multipliers: positive on a row's lower side, and d with d'(matrix @ z) >= 0 for each cone group.

    `entries` are those of the bounds on the block's columns.
    """

    rows: Vector
    cones: tuple[Matrix, ...] = ()
    entries: Vector | None = None

"""The penalty <P, Y - y c' - c y' + c c'> that drives a relaxation to rank one near a centre c."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ....base.linalg.sparse import sum_by
from ....base.runtime import Matrix, Vector
from ....base.safe import ConicProgram
from .conic_solution import ConicSolution
from .lifting import Lifting, Shape


@dataclass(frozen=True, eq=False)
class Penalty:
    """A positive semidefinite P in a frame's coordinates: <P, Y> = weights'z + <FF', Y> for F = factor.

    Only the mixing method uses the factor, which keeps P out of memory. `on_binaries` is the diagonal of P on
    the lifting's linear binaries, whose squares need no column.
    """

    lifting: Lifting
    weights: Vector
    on_binaries: Vector
    factor: Matrix | None = None

    @staticmethod
    def diagonal(lifting: Lifting, entries: Vector | float) -> Penalty:
        """The diagonal P with these entries, on the nonconvex variables and the linear binaries."""
        weights = np.zeros(lifting.size)
        weights[lifting.squares] = (entries * lifting.nonconvex)[lifting.left[lifting.squares]]
        return Penalty(lifting, weights, entries * lifting.linear_binaries)

    @staticmethod
    def residual(relaxed: ConicSolution) -> Penalty:
        """P = Y - yy'. Where only some entries are known it is a sum of blocks of that, which stays semidefinite."""
        lifting, unlifted = relaxed.lifting, Penalty.diagonal(relaxed.lifting, relaxed.residuals - relaxed.variances)
        if lifting.is_for_mixing:
            return replace(unlifted, factor=relaxed.spread)
        acts = lifting.nonconvex[lifting.left] & lifting.nonconvex[lifting.right]
        weights = unlifted.weights + relaxed.excess * _copies(lifting) * acts * _occurrences(lifting)
        return replace(unlifted, weights=weights)

    def times(self, multiple: float) -> Penalty:
        factor = None if self.factor is None else np.sqrt(multiple) * self.factor
        return Penalty(self.lifting, multiple * self.weights, multiple * self.on_binaries, factor)

    def plus(self, step: float, other: Penalty) -> Penalty:
        """P + step·other. A sum of two factors is truncated to the rank of the other's."""
        factor = self.factor
        if other.factor is not None:
            factor = np.sqrt(step) * other.factor
            if self.factor is not None:
                factor = _leading_columns(np.hstack([self.factor, factor]), other.factor.shape[1])
        weights, on_binaries = self.weights + step * other.weights, self.on_binaries + step * other.on_binaries
        return Penalty(self.lifting, weights, on_binaries, factor)

    def of(self, relaxed: ConicSolution) -> float:
        """<P, Y - yy'>."""
        factored = 0.0 if self.factor is None else np.sum((self.factor.T @ relaxed.spread) ** 2)
        return float(self.weights @ relaxed.excess + self.on_binaries @ relaxed.fractions + factored)

    @property
    def norm(self) -> float:
        """The Frobenius norm. A sparse and a factored part are measured apart."""
        factored = 0.0 if self.factor is None else np.linalg.norm(self.factor.T @ self.factor)
        sparse = np.sqrt(np.sum(self.weights**2 / _occurrences(self.lifting)) + self.on_binaries @ self.on_binaries)
        return float(sparse + factored)

    def added_to(self, program: ConicProgram, centre: Vector, cost_scale: float, rescale: bool) -> ConicProgram:
        """The penalised program, up to a constant and, with `rescale`, a factor."""
        lifting, n = self.lifting, self.lifting.problem.n
        left, right, weights = (part[lifting.products] for part in (lifting.left, lifting.right, self.weights))
        added = self.weights.copy()
        gradient = sum_by(left, weights * centre[right], n) + sum_by(right, weights * centre[left], n)
        added[lifting.variable_columns] -= gradient
        added[lifting.variable_columns] -= 2 * self.on_binaries * centre
        cost = program.cost + added / cost_scale
        size = max(1.0, float(np.abs(cost).max())) if rescale else 1.0
        block = program.block
        if self.factor is not None and block is not None:
            # (y - c)'FF'(y - c) is a square in (1, y).
            factor = np.vstack([-centre @ self.factor, self.factor]) / np.sqrt(cost_scale * size)
            block = replace(block, cost_factor=factor)
        return replace(program, cost=cost / size, block=block)


def _copies(lifting: Lifting) -> Vector:
    """In how many blocks each column lies. A factored relaxation that lacks some products counts one for each other."""
    if lifting.shape is not Shape.FACTORED:
        columns = [lifting.clique_columns(blocks).ravel() for blocks in lifting.blocks]
        return np.bincount(np.concatenate([np.zeros(0, dtype=int), *columns]), minlength=lifting.size)
    copies, count = np.ones(lifting.size), len(lifting.members)
    if lifting.block_size < (count + 1) * (count + 2) // 2:
        crossed = lifting.products[(lifting.left != lifting.right)[lifting.products]]
        degrees = np.bincount(np.append(lifting.left[crossed], lifting.right[crossed]), minlength=lifting.problem.n)
        copies[lifting.squares] = np.maximum(degrees[lifting.left[lifting.squares]], 1)
    return copies


def _occurrences(lifting: Lifting) -> Vector:
    return np.where(lifting.left == lifting.right, 1.0, 2.0)


def _leading_columns(factor: Matrix, most: int) -> Matrix:
    values, vectors = np.linalg.eigh(factor.T @ factor)
    return factor @ vectors[:, -most:][:, values[-most:] > 1e-6 * values[-1]]

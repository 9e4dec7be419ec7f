"""The penalty <P, Y - y c' - c y' + c c'> that pulls a relaxation to rank one near a centre c."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..engines.program import ConicProgram
from ..problem.sparse import sum_by
from ..problem.types import Matrix, Vector
from .lifting import Lifting, Shape
from .relaxed import Relaxed


@dataclass(frozen=True, eq=False)
class Penalty:
    """A positive semidefinite P in a frame's coordinates: <P, Y> = weights'z + <FF', Y> for F = factor.

    Only a factored relaxation uses the factor, which keeps P out of memory.
    """

    lifting: Lifting
    weights: Vector
    factor: Matrix | None = None

    @staticmethod
    def diagonal(lifting: Lifting, entries: Vector | float) -> Penalty:
        weights = np.zeros(lifting.size)
        weights[lifting.squares] = (entries * lifting.nonconvex)[lifting.left[lifting.squares]]
        return Penalty(lifting, weights)

    @staticmethod
    def residual(relaxed: Relaxed) -> Penalty:
        """Z = Y - yy'. With many blocks it is the sum of their parts of Z, which stays semidefinite."""
        lifting = relaxed.lifting
        if lifting.shape is Shape.FACTORED:
            return Penalty(lifting, np.zeros(lifting.size), relaxed.spread)
        copies = sum(np.bincount(lifting.clique_columns(b).ravel(), minlength=lifting.size) for b in lifting.blocks)
        acts = lifting.nonconvex[lifting.left] & lifting.nonconvex[lifting.right]
        return Penalty(lifting, relaxed.excess * copies * acts * _occurrences(lifting))

    def plus(self, step: float, other: Penalty) -> Penalty:
        factor = self.factor
        if other.factor is not None:
            factor = np.sqrt(step) * other.factor
            if self.factor is not None:
                factor = _leading_columns(np.hstack([self.factor, factor]), other.factor.shape[1])
        return Penalty(self.lifting, self.weights + step * other.weights, factor)

    def of(self, relaxed: Relaxed) -> float:
        """<P, Y - yy'>."""
        factored = 0.0 if self.factor is None else np.sum((self.factor.T @ relaxed.spread) ** 2)
        return float(self.weights @ relaxed.excess + factored)

    @property
    def norm(self) -> float:
        """The Frobenius norm. A sparse and a factored part are measured apart."""
        factored = 0.0 if self.factor is None else np.linalg.norm(self.factor.T @ self.factor)
        return float(np.sqrt(np.sum(self.weights**2 / _occurrences(self.lifting))) + factored)

    def added_to(self, program: ConicProgram, centre: Vector, cost_scale: float) -> ConicProgram:
        """The penalised program, up to a constant and a factor."""
        lifting, n = self.lifting, self.lifting.problem.n
        left, right, weights = (part[lifting.products] for part in (lifting.left, lifting.right, self.weights))
        added = self.weights.copy()
        added[lifting.variable_columns] -= sum_by(left, weights * centre[right], n) + sum_by(
            right, weights * centre[left], n
        )
        cost = program.cost + added / cost_scale
        size = max(1.0, float(np.abs(cost).max()))
        block = program.block
        if self.factor is not None and block is not None:
            # (y - c)'FF'(y - c) is a square in (1, y).
            factor = np.vstack([-centre @ self.factor, self.factor]) / np.sqrt(cost_scale * size)
            block = replace(block, cost_factor=factor)
        return replace(program, cost=cost / size, block=block)


def _occurrences(lifting: Lifting) -> Vector:
    return np.where(lifting.left == lifting.right, 1.0, 2.0)


def _leading_columns(factor: Matrix, most: int) -> Matrix:
    values, vectors = np.linalg.eigh(factor.T @ factor)
    return factor @ vectors[:, -most:][:, values[-most:] > 1e-6 * values[-1]]

"""Constraints t = f(u) in the barrier method: each is a linear row t = 0, to which the term -f(u) is added."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..linalg.sparse import from_entries
from ..problem.curves import Curves
from ..problem.qcqp import QCQP
from ..runtime import Indices, Mask, Sparse, Vector
from ..safe import Quadratics
from .kkt_systems import DenseSystem, SparseSystem, Triplets


def with_curves_as_rows(problem: QCQP, curves: Curves) -> QCQP:
    """The problem with each curve t = f(u) replaced by the row t = 0. The caller subtracts f(u)."""
    values = from_entries(np.arange(curves.count), curves.values, np.ones(curves.count), (curves.count, problem.n))
    zeros = np.zeros(curves.count)
    return replace(problem, curves=None).with_more_rows(Quadratics.affine(values), zeros, zeros)


class CurvedSystem:
    """Adds the derivatives of -f(u) to those of a system's last rows, in a pattern that never changes."""

    def __init__(self, system: DenseSystem | SparseSystem, curves: Curves, free: Mask) -> None:
        self._system, self._curves, self.factor = system, curves, system.factor
        self._moving = np.flatnonzero(free[curves.arguments])
        self._columns = (np.cumsum(free) - 1)[curves.arguments[self._moving]]
        self._arguments = np.zeros(curves.count)

    def jacobian(self, x: Vector) -> Sparse:
        self._arguments, jacobian = x[self._curves.arguments], self._system.jacobian(x)
        rows = jacobian.shape[0] - self._curves.count + self._moving
        return _plus(jacobian, rows, self._columns, -self._curves.derivative(self._arguments)[self._moving])

    def hessian(self, objective_weight: float, y: Vector) -> Sparse:
        """The Hessian of the Lagrangian, at the point of the last Jacobian."""
        second = -y[len(y) - self._curves.count :] * self._curves.second_derivative(self._arguments)
        return _plus(self._system.hessian(objective_weight, y), self._columns, self._columns, second[self._moving])


def _plus(matrix: Sparse, rows: Indices, columns: Indices, values: Vector) -> Sparse:
    if isinstance(matrix, Triplets):
        return matrix.plus(rows, columns, values)
    np.add.at(matrix, (rows, columns), values)
    return matrix

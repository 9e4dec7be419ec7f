"""A `QCQP` in the barrier method. Each curve t = f(u) is a linear row t = 0, to which the term -f(u) is added."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...base.linalg.sparse import from_entries
from ...base.runtime import Deadline, Indices, Sparse, Vector, costs
from ...base.safe import Box, Quadratics
from ...problem.curves import Curves
from ...problem.qcqp import QCQP
from .kkt_systems import Triplets, newton_system


def _with_curves_as_rows(problem: QCQP, curves: Curves) -> QCQP:
    """The problem with each curve t = f(u) replaced by the row t = 0. The caller subtracts f(u)."""
    values = from_entries(np.arange(curves.count), curves.values, np.ones(curves.count), (curves.count, problem.n))
    zeros = np.zeros(curves.count)
    return replace(problem, curves=None).with_more_rows(Quadratics.affine(values), zeros, zeros)


class LiftedProgram:
    """A problem without cones as a `Program`. The pattern of its derivatives never changes."""

    def __init__(self, problem: QCQP, box: Box, deadline: Deadline) -> None:
        self._curves, self._deadline = problem.curves, deadline
        self.free, self.under_domains = box.width > 1e-12, np.zeros(problem.n, dtype=bool)
        if (curves := problem.curves) is not None:
            problem = _with_curves_as_rows(problem, curves)
            self.under_domains[curves.arguments] = True
            self._moving = np.flatnonzero(self.free[curves.arguments])
            self._columns = (np.cumsum(self.free) - 1)[curves.arguments[self._moving]]
            self._arguments = np.zeros(curves.count)
        self._problem, self._system = problem, newton_system(problem, self.free, deadline)
        self.sides, self.size, self.factor = (
            Box(problem.row_lower, problem.row_upper),
            problem.size,
            self._system.factor,
        )
        sizes = problem.objective.absolute.dense_jacobian(np.ones(problem.n))[0, self.free]
        self.objective_size = float(np.linalg.norm(sizes))

    def values(self, x: Vector) -> tuple[float, Vector]:
        rows = self._problem.rows.values(x)
        if (curves := self._curves) is not None:
            rows[len(rows) - curves.count :] = curves.residuals(x)
            self._deadline.spend(costs.curve_rows(curves.count))
        return self._problem.value(x), rows

    def gradient(self, x: Vector) -> Vector:
        return self._problem.gradient(x)

    def jacobian(self, x: Vector) -> Sparse:
        jacobian = self._system.jacobian(x)
        if (curves := self._curves) is None:
            return jacobian
        self._arguments, rows = x[curves.arguments], jacobian.shape[0] - curves.count + self._moving
        return _plus(jacobian, rows, self._columns, -curves.derivative(self._arguments)[self._moving])

    def hessian(self, objective_weight: float, y: Vector) -> Sparse:
        hessian = self._system.hessian(objective_weight, y)
        if (curves := self._curves) is None:
            return hessian
        second = -y[len(y) - curves.count :] * curves.second_derivative(self._arguments)
        return _plus(hessian, self._columns, self._columns, second[self._moving])


def _plus(matrix: Sparse, rows: Indices, columns: Indices, values: Vector) -> Sparse:
    if isinstance(matrix, Triplets):
        return matrix.plus(rows, columns, values)
    np.add.at(matrix, (rows, columns), values)
    return matrix

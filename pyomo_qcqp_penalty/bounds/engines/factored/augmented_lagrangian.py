"""The augmented Lagrangian of the factored program, with a logarithmic barrier on its inequalities.

The constraints are the rows and the bounds of the scalars. An equality h = 0 adds -y·h + (rho/2)·h². An inequality
g >= 0 adds the same for h = g - s, and -mu·log(s), at the best s > 0. That is smooth everywhere, and convex in M.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ....base.linalg.sparse import sum_by
from ....base.runtime import Deadline, Sparse, Vector, costs
from ....base.safe import ConicProgram
from .form import FactoredForm, Point

ON_THE_SPHERE = 1e20  # the curvature that holds V_00, so that the first row of V moves at right angles to itself
_FAR_SLACK = 1e3  # a linear term keeps the barrier from pushing a slack beyond this
_FAR_SIDE = 1e9  # a side beyond this is left out, which only relaxes
_PROXIMAL = 10.0  # times mu, in the Hessian of each scalar


class Trial(NamedTuple):
    """A trial point, with the augmented Lagrangian's value `merit` there.

    Attributes:
        slacks: Each s.
        residuals: Each h.
        multipliers: Each y - rho·h, which is mu/s on an inequality.
    """

    point: Point
    z: Vector
    cost: float
    merit: float
    slacks: Vector
    residuals: Vector
    multipliers: Vector


@dataclass(frozen=True, eq=False)
class Hessian:
    """H = 2·S ⊗ I on the rows of V, plus J'·diag(weights)·J, plus `diagonal` on the scalars.

    Attributes:
        coefficients: Those of the Lagrangian on the program's columns, which `slack` holds as the matrix S.
    """

    rank: int
    coefficients: Vector
    slack: Sparse
    jacobian: Sparse
    weights: Vector
    diagonal: Vector

    def __matmul__(self, step: Vector) -> Vector:
        split = len(step) - len(self.diagonal)
        on_factor = 2 * (self.slack @ step[:split].reshape(-1, self.rank)).ravel()
        on_factor[0] = ON_THE_SPHERE * step[0]
        through_rows = self.jacobian.T @ (self.weights * (self.jacobian @ step))
        return np.append(on_factor, self.diagonal * step[split:]) + through_rows

    @property
    def work(self) -> float:
        """The work of one product with H."""
        return costs.conjugate_gradient_step(self.slack.nnz * self.rank + 2 * self.jacobian.nnz, self.jacobian.shape[1])


class AugmentedLagrangian:
    """The augmented Lagrangian for the multipliers `y`, the penalty weight `rho` and the barrier parameter `mu`.

    Constraint k is sign[k]·(values[owner[k]] - limit[k]), where the values are the rows and then the scalars.
    The equalities come first, and `sides` is the span of the others. The cost is the program's over `cost_scale`.
    """

    def __init__(self, program: ConicProgram, form: FactoredForm, deadline: Deadline) -> None:
        self.form, self._deadline, first = form, deadline, form.block.size
        self.cost_scale = float(np.abs(program.cost[1:]).max(initial=0.0)) or 1.0
        self.cost = program.cost / self.cost_scale
        varies = np.append(np.diff(form.row_nodes.indptr) > 0, np.ones(len(self.cost) - first, dtype=bool))
        lower = np.append(program.row_lower / form.row_norms, program.box.lower[first:])
        upper = np.append(program.row_upper / form.row_norms, program.box.upper[first:])
        has_lower, has_upper = (lower < upper) & (lower > -_FAR_SIDE), (lower < upper) & (upper < _FAR_SIDE)
        equal, below, above = (np.flatnonzero(kind & varies) for kind in (lower == upper, has_lower, has_upper))
        self.owner, self.values = np.concatenate([equal, below, above]), len(lower)
        self.sign = np.append(np.ones(len(equal) + len(below)), -np.ones(len(above)))
        self.limit = np.concatenate([lower[equal], lower[below], upper[above]])
        self.sides, self.inequalities = slice(len(equal), None), len(below) + len(above)
        self._slope_beside_barrier = (has_lower != has_upper)[self.owner] / _FAR_SLACK
        self._first_row = np.flatnonzero((form.block.left == 0) & (form.block.right > 0))
        self.y, self.rho, self.mu = np.zeros(len(self.owner)), 1.0, 1.0

    def at(self, point: Point) -> Trial:
        """Evaluate the augmented Lagrangian at a point, with the slacks that minimise it."""
        form, sides, rho, mu = self.form, self.sides, self.rho, self.mu
        z = form.columns(point, self._deadline)
        values = self.sign * (np.append(form.rows @ z, point.scalars)[self.owner] - self.limit)
        # s is the positive root of s² - w·s = mu/rho, in the form that does not cancel.
        w = values[sides] - self.y[sides] / rho
        larger = (np.abs(w) + np.sqrt(w * w + 4 * mu / rho)) / 2
        slacks = np.where(w > 0, larger, mu / rho / larger)
        multipliers, residuals = self.y - rho * values, values.copy()
        multipliers[sides] = mu / slacks
        residuals[sides] = (self.y[sides] - multipliers[sides]) / rho
        cost, barrier = float(self.cost @ z), self._slope_beside_barrier @ values - np.log(slacks).sum()
        merit = float(cost - residuals @ (self.y + multipliers) / 2 + mu * barrier)
        self._deadline.spend(costs.factored_trial(form.entries, point.rank, len(values)))
        return Trial(point, z, cost, merit, slacks, residuals, multipliers)

    def violation(self, trial: Trial) -> float:
        """The largest violation of a constraint."""
        violations = -(trial.slacks + trial.residuals[self.sides])
        return float(max(np.abs(trial.residuals[: self.sides.start]).max(initial=0.0), violations.max(initial=0.0)))

    def by_value(self, multipliers: Vector) -> Vector:
        """The multipliers of the rows and then of the scalars, positive on a lower side."""
        return sum_by(self.owner, self.sign * (multipliers - self.mu * self._slope_beside_barrier), self.values)

    def coefficients(self, trial: Trial, multipliers: Vector) -> Vector:
        """The Lagrangian's coefficients on the program's columns.

        The multiplier of M_00 = 1 zeroes its derivative in V_00.
        """
        y, count = self.by_value(multipliers), self.form.rows.shape[0]
        reduced = self.cost - self.form.rows.T @ y[:count]
        reduced[self.form.block.size :] -= y[count:]
        reduced[0] = -reduced[self._first_row] @ trial.z[self._first_row] / 2
        return reduced

    def gradient(self, trial: Trial) -> Vector:
        reduced = self.coefficients(trial, trial.multipliers)
        return np.append(2 * (self.form.symmetric(reduced) @ trial.point.factor), reduced[self.form.block.size :])

    def weights(self, trial: Trial, estimates: Vector) -> Vector:
        """Each constraint's weight in the Hessian: rho, or e/(s + e/rho) on an inequality with multiplier estimate e.

        That is the rate at which the multiplier falls as the constraint rises, as in a primal-dual method.
        """
        weights = np.full(len(self.owner), self.rho)
        weights[self.sides] = estimates[self.sides] / (trial.slacks + estimates[self.sides] / self.rho)
        return weights

    def hessian(self, trial: Trial, estimates: Vector, weights: Vector) -> Hessian:
        """The Hessian at the multiplier estimates.

        The trial's own multipliers carry the second-order error of a step.
        """
        form, count, point = self.form, self.form.rows.shape[0], trial.point
        reduced, summed = self.coefficients(trial, estimates), sum_by(self.owner, weights, self.values)
        jacobian, diagonal = form.jacobian(point), summed[count:] + _PROXIMAL * self.mu / (1 + point.scalars**2)
        self._deadline.spend(costs.factored_iteration(form.entries, jacobian.nnz, len(weights)))
        return Hessian(point.rank, reduced, form.symmetric(reduced), jacobian, summed[:count], diagonal)

    def changes(self, hessian: Hessian, step: Vector) -> Vector:
        """The first-order change of each constraint along a step."""
        return self.sign * np.append(hessian.jacobian @ step, step[len(step) - len(hessian.diagonal) :])[self.owner]

"""A local interior-point method with exact second derivatives, for problems without cones.

It follows the outline of Wächter and Biegler (2006): slacks on the inequality rows, a shift of the Hessian until
the inertia is right, and a filter line search with a second-order correction. In place of their restoration
phase, every row is elastic: its violation has an l1 penalty, whose weight rises while a row stays violated. That bounds
the multipliers, so the steps do not jam far from the feasible set or at a complementarity.

The variables v are the free part of x, the slacks, and two elastic variables for each row: its shortfall and its
excess. y holds the multipliers of the rows, and z those of the bounds on v.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple, Protocol

import numpy as np

from ...base.linalg.sparse import sum_by
from ...base.runtime import Deadline, Mask, Sparse, Vector, costs
from ...base.safe import Box
from .kkt_systems import Solve

_MAX_ITERATIONS = 600
_MOST_RESETS = 30
_ROW_REGULARISATION = 1e-9
BOUND_RELAXATION = 1e-10  # gives rows such as x·y = 0 an interior
_DIVERGED = 1e10
_GRADIENT_NORM = 10.0  # of the objective, once it is weighted
_SOLVED, _SOLVED_FOR_A_NEW_PENALTY = 30.0, 3.0  # the error of a barrier problem, in units of mu
_VIOLATED = 10.0  # an elastic variable this many times mu / penalty has a multiplier within a tenth of the penalty
_PENALTY_RISE, _PENALTY_JUMP = 10.0, 30.0  # the second is for a rise that did not lessen the violation
_CUTOFF_MU = 1e-3  # above it the path may still turn towards another optimum
_JAMMED_STEP = 1e-3
_GROWTH, _LEAST_GROWTH = 2.0, 0.05  # the growth of the violation, as a factor and an offset, that raises the penalty


class BarrierSettings(NamedTuple):
    """The parameters of one run of the barrier method.

    Attributes:
        mu: The first barrier parameter. A small one stays near the start. A large one first moves towards the middle
            of the feasible set.
        penalty: The first penalty weight of a violated row. The run gives up once it has reached `max_penalty`.
        starts_elastic: Whether the elastic variables absorb the start's violation at once, or only when the steps jam.
        theta_max: The most infeasibility that the filter accepts, or `theta_factor` times the start's if that is more.
        uses_objective: If false, only the violation is minimised.
        cutoff: The descent ends early once it is plain that its value will stay above this.
    """

    mu: float
    penalty: float = 1e2
    max_penalty: float = 1e6
    least_mu: float = 1e-10
    starts_elastic: bool = False
    theta_max: float = 10.0
    theta_factor: float = 100.0
    uses_objective: bool = True
    cutoff: float = math.inf


class _Trial(NamedTuple):
    v: Vector
    residual: Vector
    infeasibility: float
    objective: float
    merit: float


class Program(Protocol):
    """What the barrier method minimises. The Jacobian and the Hessian are those by the free variables.

    Attributes:
        sides: Of the rows.
        under_domains: The variables whose bounds may not be relaxed.
        size: The number of its terms.
        objective_size: A typical norm of the objective's gradient, or 0.
        factor: As in `kkt_systems`.
    """

    free: Mask
    sides: Box
    under_domains: Mask
    size: int
    objective_size: float
    factor: Callable[..., Solve | None]

    def values(self, x: Vector) -> tuple[float, Vector]:
        """The objective and the rows."""

    def gradient(self, x: Vector) -> Vector: ...

    def jacobian(self, x: Vector) -> Sparse: ...

    def hessian(self, objective_weight: float, y: Vector) -> Sparse:
        """The Hessian of the Lagrangian, at the point of the last Jacobian."""


class Barrier:
    """One run. Its Lagrangian is weight·objective + y'rows."""

    def __init__(self, program: Program, x: Vector, box: Box, deadline: Deadline, settings: BarrierSettings) -> None:
        self.program, self.box, self.deadline, self.settings = program, box, deadline, settings
        self.mu, self.penalty, self.shift = settings.mu, settings.penalty, 0.0
        self.x = box.clip(x)
        self.free, sides, self.has_converged = program.free, program.sides, False
        self.count, m = int(self.free.sum()), len(sides.lower)
        self.ranged = sides.lower < sides.upper
        self.target = np.where(self.ranged, 0.0, sides.lower)
        self.elastic = slice(self.count + int(self.ranged.sum()), None)
        # Each variable after x is in one row, with the coefficient 1 or -1.
        self.row = np.concatenate([np.flatnonzero(self.ranged), np.arange(m), np.arange(m)])
        self.coefficient = np.repeat([-1.0, 1.0, -1.0], [self.ranged.sum(), m, m])
        slack = BOUND_RELAXATION * np.append(~program.under_domains[self.free], np.ones(self.ranged.sum()))
        self.limits = Box(
            np.concatenate([box.lower[self.free], sides.lower[self.ranged]]) - slack,
            np.concatenate([box.upper[self.free], sides.upper[self.ranged]]) + slack,
        )
        below, above = (np.flatnonzero(np.isfinite(side)) for side in self.limits)
        self.owner = np.concatenate([below, above, self.elastic.start + np.arange(2 * m)])
        self.sign = np.concatenate([np.ones(len(below)), -np.ones(len(above)), np.ones(2 * m)])
        self.limit = np.concatenate([self.limits.lower[below], self.limits.upper[above], np.zeros(2 * m)])
        self.elastic_bounds = slice(len(below) + len(above), None)
        self.weight = settings.uses_objective * _GRADIENT_NORM / (program.objective_size or _GRADIENT_NORM)
        self.last_elastic = math.inf  # their sum when the penalty last rose
        self.least_violation = math.inf  # since the penalty was last steered
        self._start()

    def _start(self) -> None:
        m, rows = len(self.target), np.nan_to_num(self.program.values(self.x)[1], posinf=0.0, neginf=0.0)
        v = np.concatenate([self.x[self.free], rows[self.ranged]])
        # A slack starts as far inside as its row is outside: one close to its bound blocks every step.
        push = np.minimum(np.maximum(min(10 * self.mu, 1e-2), np.abs(v - self.limits.clip(v))), self.limits.width / 4)
        v = np.clip(v, self.limits.lower + push, self.limits.upper - push)
        self.now = self._trial(np.append(v, np.full(2 * m, self.mu / self.penalty)))
        self.y = np.zeros(m)
        self.z = np.clip(self.mu / self._gaps(self.now.v), 1e-2, 1.0)
        self.z[self.elastic_bounds] = self.penalty
        if self.settings.starts_elastic:
            self._absorb_residual()
        self.filter = [(max(self.settings.theta_max, self.settings.theta_factor * self.now.infeasibility), -math.inf)]

    def _absorb_residual(self) -> None:
        """Set the elastic variables to the values that zero the residual at the least barrier cost."""
        v, scale = self.now.v.copy(), self.mu / self.penalty
        short, over = np.split(v[self.elastic], 2)
        excess = self.now.residual - short + over
        least = scale * (1 + scale / (np.abs(excess) + np.hypot(excess, scale))) / 2
        v[self.elastic] = np.append(least + np.maximum(-excess, 0.0), least + np.maximum(excess, 0.0))
        self.now, self.z[self.elastic_bounds] = self._trial(v), self.mu / v[self.elastic]

    def _point(self, v: Vector) -> Vector:
        x = self.x.copy()
        x[self.free] = v[: self.count]
        return x

    def _gaps(self, v: Vector) -> Vector:
        return self.sign * (v[self.owner] - self.limit)

    def _gather(self, per_bound: Vector) -> Vector:
        return sum_by(self.owner, per_bound, len(self.now.v))

    def _by_row(self, values: Vector) -> Vector:
        return sum_by(self.row, values, len(self.target))

    def _trial(self, v: Vector) -> _Trial:
        objective, rows = self.program.values(self._point(v))
        residual = rows - self.target + self._by_row(self.coefficient * v[self.count :])
        merit = self.weight * objective + self.penalty * v[self.elastic].sum()
        merit -= self.mu * np.log(self._gaps(v)).sum()
        self.deadline.spend(costs.barrier_trial(self.program.size))
        return _Trial(v, residual, float(np.abs(residual).sum()), objective, float(merit))

    def iterates(self) -> Iterator[Vector]:
        """Yields the point before each step, and the last one. The caller may pause between them, or give up."""
        resets, nearest, least = 0, self.x, math.inf
        for _ in range(_MAX_ITERATIONS if self.count else 0):
            x, penalty = self._point(self.now.v), self.penalty
            if self.deadline.expired or not np.abs(x).max() < _DIVERGED:
                break
            if self._violation < least:
                nearest, least = x, self._violation
            yield self.box.clip(x)
            jacobian = self.program.jacobian(x)
            gradient = np.zeros(len(self.now.v))
            gradient[: self.count], gradient[self.elastic] = self.weight * self.program.gradient(x)[self.free], penalty
            stationarity = gradient + np.concatenate([self.y @ jacobian, self.coefficient * self.y[self.row]])
            self.deadline.spend(costs.barrier_iteration(self.program.size, len(self.now.v)))
            self._steer_penalty()
            if self._is_finished(stationarity):
                break
            if penalty != self.penalty or self._step(jacobian, gradient, stationarity):
                continue
            resets += 1
            if resets > _MOST_RESETS or self.now.infeasibility < 1e-8:
                break
            self._absorb_residual()
            self.y, self.filter = np.subtract(*np.split(self.z[self.elastic_bounds], 2)) / 2, self.filter[:1]
        has_worsened = self._violation > _GROWTH * least + _LEAST_GROWTH
        yield self.box.clip(nearest if has_worsened else self._point(self.now.v))

    @property
    def _violation(self) -> float:
        """An upper bound on the sum of the rows' violations."""
        return float(self.now.v[self.elastic].sum()) + self.now.infeasibility

    def _is_finished(self, stationarity: Vector) -> bool:
        """Whether to stop. While the barrier problem counts as solved, this raises the penalty or else lowers mu."""
        multipliers = np.concatenate([self.y, self.z[: self.elastic_bounds.start], [0.0]])
        scale = max(1.0, float(np.abs(multipliers).mean()) / 10)
        dual = np.abs(stationarity - self._gather(self.sign * self.z))
        dual[self.elastic] /= self.penalty
        error = max(dual.max() / scale, np.abs(self.now.residual).max(initial=0.0))
        products, elastic = self._gaps(self.now.v) * self.z, self.now.v[self.elastic]
        least_mu, largest_elastic = self.settings.least_mu, elastic.max(initial=0.0)
        least_error = min(1e-8, 1e4 * least_mu)
        while max(error, np.abs(products - self.mu).max(initial=0.0) / scale) <= max(_SOLVED * self.mu, least_error):
            if largest_elastic > max(_VIOLATED * self.mu / self.penalty, 1e-9):
                return error <= max(_SOLVED_FOR_A_NEW_PENALTY * self.mu, 1e-7) and not self._raise_penalty()
            if self.mu <= least_mu or self._stays_above_cutoff:
                self.has_converged = self.mu <= least_mu
                return True
            self.mu = max(least_mu, min(0.2 * self.mu, self.mu**1.5))
            self.now, self.filter = self._trial(self.now.v), self.filter[:1]
            if largest_elastic > _VIOLATED * self.mu / self.penalty:  # only a step can tell whether it shrinks with mu
                break
        return False

    @property
    def _stays_above_cutoff(self) -> bool:
        """Whether the central path ends above the cutoff. A point on it is within mu per bound of its end."""
        excess = self.weight * (self.now.objective - self.settings.cutoff)
        return self.mu <= _CUTOFF_MU and excess > self.mu * len(self.limit)

    def _steer_penalty(self) -> None:
        """Raise the penalty if the violation has grown: under too low a one the iterates may diverge."""
        elastic = self.now.v[self.elastic]
        total = float(elastic.sum())
        self.least_violation = min(self.least_violation, self._violation)
        has_grown = total > _GROWTH * self.least_violation + _LEAST_GROWTH
        if has_grown and elastic.max() > _VIOLATED * self.mu / self.penalty:
            self.least_violation = total
            self._raise_penalty()

    def _raise_penalty(self) -> bool:
        if self.penalty >= self.settings.max_penalty:
            return False
        total = float(self.now.v[self.elastic].sum())
        factor = _PENALTY_JUMP if total > 0.9 * self.last_elastic else _PENALTY_RISE
        self.z[self.elastic_bounds] += (factor - 1) * self.penalty
        self.penalty, self.last_elastic = factor * self.penalty, total
        self.now, self.filter = self._trial(self.now.v), self.filter[:1]
        return True

    def _factor(self, hessian: Sparse, jacobian: Sparse, barrier: Vector) -> tuple[Solve, Vector] | None:
        """The solver of the Newton system, shifted until its inertia is right, and the diagonal that it uses for v."""
        shift = 1e-9
        while shift < 1e12:
            diagonal = barrier + shift
            rows = _ROW_REGULARISATION + self._by_row(1 / diagonal[self.count :])
            solve = self.program.factor(hessian, jacobian, diagonal[: self.count], rows)
            if solve is not None:
                self.shift = shift if shift > 1e-9 else self.shift
                return _refined(solve, hessian, jacobian, diagonal[: self.count], rows), diagonal
            is_warm = shift == 1e-9 and self.shift
            shift = max(self.shift / 3, 1e-8) if is_warm else max(8 * shift, 0 if self.shift else 1e-3)
        return None

    def _step(self, jacobian: Sparse, gradient: Vector, stationarity: Vector) -> bool:
        """Take a Newton step by line search. False if none was found, or one so short that the method has jammed."""
        now, gaps = self.now, self._gaps(self.now.v)
        factored = self._factor(self.program.hessian(self.weight, self.y), jacobian, self._gather(self.z / gaps))
        if factored is None:
            return False
        solve, diagonal = factored
        centring = self._gather(self.sign * self.mu / gaps)
        rhs, own_diagonal = centring - stationarity, diagonal[self.count :]
        eliminated = self._by_row(self.coefficient * rhs[self.count :] / own_diagonal)

        def direction(residual: Vector) -> tuple[Vector, Vector]:
            dx, dy = solve(rhs[: self.count], -residual - eliminated)
            return np.concatenate([dx, (rhs[self.count :] - self.coefficient * dy[self.row]) / own_diagonal]), dy

        dv, dy = direction(now.residual)
        slope = float((gradient - centring) @ dv)
        length = self._longest(gaps, self.sign * dv[self.owner])
        for attempt in range(16):
            trial = self._trial(now.v + length * dv)
            if self._accept(trial, length * slope):
                break
            if attempt == 0 and trial.infeasibility >= now.infeasibility:
                corrected = direction(length * now.residual + trial.residual)[0]
                trial = self._trial(now.v + self._longest(gaps, self.sign * corrected[self.owner]) * corrected)
                if self._accept(trial, length * slope):
                    break
            length /= 2
        else:
            return False
        dz = self.mu / gaps - self.z - self.z / gaps * self.sign * dv[self.owner]
        self.now, self.y = trial, np.clip(self.y + length * dy, -self.penalty, self.penalty)
        central = self.mu / self._gaps(trial.v)
        self.z = np.clip(self.z + self._longest(self.z, dz) * dz, central / 1e8, central * 1e8)
        return length > (_JAMMED_STEP if now.infeasibility > 1e-4 else 1e-7)

    def _longest(self, positive: Vector, change: Vector) -> float:
        """The longest step up to 1 that the fraction-to-the-boundary rule allows."""
        share = max(0.99, 1 - max(self.mu, 1e-4))
        return share / max(share, float((-change / positive).max(initial=0.0)))

    def _accept(self, trial: _Trial, predicted: float) -> bool:
        """Whether the filter or Armijo's rule accepts the trial point. The filter may gain an entry."""
        now = self.now
        noise = 1e-13 * abs(now.merit)
        if not math.isfinite(trial.merit + trial.infeasibility) or any(
            trial.infeasibility >= a and trial.merit >= b for a, b in self.filter
        ):
            return False
        if now.infeasibility < 1e-4 and predicted < -now.infeasibility:
            return trial.merit <= now.merit + 1e-8 * predicted + noise
        corner = ((1 - 1e-5) * now.infeasibility, now.merit - 1e-8 * now.infeasibility + noise)
        if trial.infeasibility > corner[0] and trial.merit > corner[1]:
            return False
        if now.infeasibility > 1e-10:
            self.filter.append(corner)
        return True


def _refined(solve: Solve, hessian: Sparse, jacobian: Sparse, p: Vector, q: Vector) -> Solve:
    """`solve` with one step of iterative refinement, since a factorisation without pivoting loses digits."""

    def refined(top: Vector, bottom: Vector) -> tuple[Vector, Vector]:
        dx, dy = solve(top, bottom)
        ex, ey = solve(top - hessian @ dx - p * dx - dy @ jacobian, bottom - jacobian @ dx + q * dy)
        return dx + ex, dy + ey

    return refined

"""A local interior-point method with exact second derivatives, for problems without cones.

It follows the outline of Wächter and Biegler (2006): slacks on the inequality rows, a shift of the
Hessian until the inertia is right, a filter line search with a second-order correction, and a
restoration phase. The variables v are the free part of x, then the slacks.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..problem.box import Box
from ..problem.deadline import Deadline
from ..problem.qcqp import QCQP
from ..problem.sparse import sum_by
from ..problem.types import Sparse, Vector
from .kkt_systems import DenseSystem, Solve, SparseSystem, is_small
from .restoration import restore_feasibility

_MAX_ITERATIONS = 150
_ROW_REGULARISATION = 1e-9
_BOUND_RELAXATION = 1e-10  # gives rows such as x·y = 0 an interior
_DIVERGED = 1e10
_MOST_RESTORATIONS = 3
SHARPENING_MU = 1e-8  # a descent that starts from this is after the last digits of a point
_SHARPEST_MU = 1e-16


class _Trial(NamedTuple):
    v: Vector
    residual: Vector
    infeasibility: float
    merit: float


def barrier_descent(problem: QCQP, x: Vector, box: Box, deadline: Deadline, mu: float, stray: float = 10.0) -> Vector:
    """A small `mu` stays near the start; a large one first moves towards the middle of the feasible set.

    From a feasible start, no iterate violates the rows by more than `stray` in total.
    """
    return _Barrier(problem, x, box, deadline, mu, stray).run()


class _Barrier:
    def __init__(self, problem: QCQP, x: Vector, box: Box, deadline: Deadline, mu: float, stray: float) -> None:
        self.problem, self.box, self.deadline, self.mu, self.stray = problem, box, deadline, mu, stray
        self.x = box.clip(x)
        self.free = box.width > 1e-12
        self.count = int(self.free.sum())
        self.ranged = problem.row_lower < problem.row_upper
        self.target = np.where(self.ranged, 0.0, problem.row_lower)
        self.system = (DenseSystem if is_small(problem) else SparseSystem)(problem, self.free, deadline)
        self.limits = Box(
            np.concatenate([box.lower[self.free], problem.row_lower[self.ranged]]) - _BOUND_RELAXATION,
            np.concatenate([box.upper[self.free], problem.row_upper[self.ranged]]) + _BOUND_RELAXATION,
        )
        below, above = (np.flatnonzero(np.isfinite(side)) for side in self.limits)
        self.owner = np.concatenate([below, above])
        self.sign = np.concatenate([np.ones(len(below)), -np.ones(len(above))])
        self.limit = np.concatenate([self.limits.lower[below], self.limits.upper[above]])
        sizes = problem.objective.absolute.dense_jacobian(np.ones(problem.n))[0, self.free]
        self.weight = 10 / (float(sizes.max(initial=0.0)) or 10.0)
        self.least_mu = _SHARPEST_MU if mu <= SHARPENING_MU else 1e-10 if is_small(problem) else 1e-8
        self.shift = 0.0
        self._start_at(self.x)

    def _start_at(self, x: Vector) -> None:
        push: Vector | float = min(10 * self.mu, 1e-2)
        v = np.concatenate([x[self.free], self.problem.rows.values(x)[self.ranged]])
        # A slack starts as far inside as its row is outside: one that hugs its bound blocks every step.
        push = np.minimum(np.maximum(push, np.abs(v - self.limits.clip(v))), self.limits.width / 4)
        self.now = self._trial(np.clip(v, self.limits.lower + push, self.limits.upper - push))
        self.y = np.zeros(self.problem.rows.count)
        self.pull = np.clip(self.mu / self._gaps(self.now.v), 1e-2, 1.0)
        self.filter = [
            (
                max(self.stray, min(10 * self.stray, 1e2) * self.now.infeasibility, 2 * self.now.infeasibility),
                -math.inf,
            )
        ]

    def _point(self, v: Vector) -> Vector:
        x = self.x.copy()
        x[self.free] = v[: self.count]
        return x

    def _gaps(self, v: Vector) -> Vector:
        return self.sign * (v[self.owner] - self.limit)

    def _gather(self, per_bound: Vector) -> Vector:
        return sum_by(self.owner, per_bound, len(self.now.v))

    def _trial(self, v: Vector) -> _Trial:
        x = self._point(v)
        residual = self.problem.rows.values(x) - self.target
        residual[self.ranged] -= v[self.count :]
        merit = self.weight * self.problem.value(x) - self.mu * np.log(self._gaps(v)).sum()
        self.deadline.spend(6e-5 + 1.5e-9 * self.problem.size)
        return _Trial(v, residual, float(np.abs(residual).sum()), float(merit))

    def run(self) -> Vector:
        restorations = 0
        for _ in range(_MAX_ITERATIONS if self.count else 0):
            x = self._point(self.now.v)
            if self.deadline.expired or not np.abs(x).max() < _DIVERGED:
                break
            jacobian = self.system.jacobian(x)
            gradient = np.zeros(len(self.now.v))
            gradient[: self.count] = self.weight * self.problem.gradient(x)[self.free]
            stationarity = gradient + np.concatenate([self.y @ jacobian, -self.y[self.ranged]])
            self.deadline.spend(3e-4 + 6e-9 * self.problem.size + 2e-7 * len(self.now.v))
            if self._lower_mu(stationarity):
                break
            if self._step(jacobian, gradient, stationarity):
                continue
            restorations += 1
            if restorations > _MOST_RESTORATIONS or self.now.infeasibility < 1e-8:
                break
            x = restore_feasibility(self.problem, x, self.box, self.deadline, 1e-6, steps=15)
            if np.abs(self.problem.row_excess(x)).sum() > 0.9 * self.now.infeasibility and restorations > 1:
                break
            self._start_at(x)
        return self.box.clip(self._point(self.now.v))

    def _lower_mu(self, stationarity: Vector) -> bool:
        """Go on to a smaller mu while the barrier problem is solved well enough. True at the end."""
        scale = max(1.0, float(np.abs(np.concatenate([self.y, self.pull, [0.0]])).mean()) / 10)
        dual = np.abs(stationarity - self._gather(self.sign * self.pull)).max() / scale
        error = max(dual, np.abs(self.now.residual).max(initial=0.0))
        products = self._gaps(self.now.v) * self.pull
        while max(error, np.abs(products - self.mu).max(initial=0.0) / scale) <= max(
            30 * self.mu, min(1e-8, 1e4 * self.least_mu)
        ):
            if self.mu <= self.least_mu:
                return True
            self.mu = max(self.least_mu, min(0.2 * self.mu, self.mu**1.5))
            self.now, self.filter = self._trial(self.now.v), self.filter[:1]
        return False

    def _factor(self, hessian: Sparse, jacobian: Sparse, barrier: Vector) -> tuple[Solve, Vector] | None:
        """The solver of the Newton system, and the diagonal that it uses for v."""
        shift = 1e-9
        while shift < 1e12:
            diagonal = barrier + shift
            rows = np.full(len(self.y), _ROW_REGULARISATION)
            rows[self.ranged] += 1 / diagonal[self.count :]
            solve = self.system.factor(hessian, jacobian, diagonal[: self.count], rows)
            if solve is not None:
                self.shift = shift if shift > 1e-9 else self.shift
                return _refined(solve, hessian, jacobian, diagonal[: self.count], rows), diagonal
            shift = (
                max(self.shift / 3, 1e-8) if shift == 1e-9 and self.shift else max(8 * shift, 0 if self.shift else 1e-3)
            )
        return None

    def _step(self, jacobian: Sparse, gradient: Vector, stationarity: Vector) -> bool:
        now, gaps = self.now, self._gaps(self.now.v)
        factored = self._factor(self.system.hessian(self.weight, self.y), jacobian, self._gather(self.pull / gaps))
        if factored is None:
            return False
        solve, diagonal = factored
        repulsion = self._gather(self.sign * self.mu / gaps)
        force, slack_diagonal = repulsion - stationarity, diagonal[self.count :]

        def direction(residual: Vector) -> tuple[Vector, Vector]:
            bottom = -residual
            bottom[self.ranged] += force[self.count :] / slack_diagonal
            dx, dy = solve(force[: self.count], bottom)
            return np.concatenate([dx, (force[self.count :] + dy[self.ranged]) / slack_diagonal]), dy

        dv, dy = direction(now.residual)
        slope = float((gradient - repulsion) @ dv)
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
        dpull = self.mu / gaps - self.pull - self.pull / gaps * self.sign * dv[self.owner]
        self.now, self.y = trial, self.y + length * dy
        central = self.mu / self._gaps(trial.v)
        self.pull = np.clip(self.pull + self._longest(self.pull, dpull) * dpull, central / 1e8, central * 1e8)
        return length > 1e-7

    def _longest(self, positive: Vector, change: Vector) -> float:
        share = max(0.99, 1 - max(self.mu, 1e-4))
        return share / max(share, float((-change / positive).max(initial=0.0)))

    def _accept(self, trial: _Trial, predicted: float) -> bool:
        now = self.now
        noise = 1e-13 * abs(now.merit)
        if not math.isfinite(trial.merit) or any(trial.infeasibility >= a and trial.merit >= b for a, b in self.filter):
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
    """A factorisation without pivoting loses digits, which one step of refinement wins back."""

    def refined(top: Vector, bottom: Vector) -> tuple[Vector, Vector]:
        dx, dy = solve(top, bottom)
        ex, ey = solve(top - hessian @ dx - p * dx - dy @ jacobian, bottom - jacobian @ dx + q * dy)
        return dx + ex, dy + ey

    return refined

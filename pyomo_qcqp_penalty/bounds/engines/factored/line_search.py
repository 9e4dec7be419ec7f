"""Damped Newton steps on the augmented Lagrangian, with a line search and a second-order correction."""

from __future__ import annotations

import math

import numpy as np

from ....base.runtime import Deadline, Vector
from .augmented_lagrangian import AugmentedLagrangian, Hessian, Trial
from .newton import Direction, NewtonSolver

_ACCURACY, _CORRECTION_ACCURACY = 0.03, 0.1
_LONGEST_STEP = 2.0  # of an entry of V, in units of 1 + the largest in its row
_GOOD_DECREASE, _SUFFICIENT_DECREASE = 0.25, 0.2  # of the decrease that the directional derivative predicts
_MOST_HALVINGS = 40
_NOISE = 1e-14  # of the terms of the merit
_SHORT_STEP = 0.3
_DAMPING_RISE, _LEAST_DAMPING = 3.0, 1e-12
_FIRST_FALL, _SLOWEST_FALL, _FASTEST_FALL = 4.0, 1.5, 8.0  # of the damping; it falls slowly after it has had to rise
_LEAST_OF_THE_LAST, _LEAST_OF_THE_TRIAL = 0.01, 0.1  # an inequality's estimate keeps these shares of its multipliers


class Descent:
    """The present point, and estimates of its multipliers that move with the steps as in a primal-dual method."""

    def __init__(
        self, lagrangian: AugmentedLagrangian, newton: NewtonSolver, start: Trial, damping: float, deadline: Deadline
    ) -> None:
        self._lagrangian, self._newton, self._deadline = lagrangian, newton, deadline
        self.now, self.estimates, self.steps = start, start.multipliers, 0
        self._damping, self._fall = damping, _FIRST_FALL

    def step(self) -> float:
        """Take one step. Return Newton's decrement, or inf if the curvature was negative."""
        lagrangian, now, sides = self._lagrangian, self.now, self._lagrangian.sides
        gradient, weights = lagrangian.gradient(now), lagrangian.weights(now, self.estimates)
        hessian = lagrangian.hessian(now, self.estimates, weights)
        direction = self._newton.solve(hessian, -gradient, self._damping, _ACCURACY, self._deadline)
        slope, changes = float(gradient @ direction.step), lagrangian.changes(hessian, direction.step)
        noise = _NOISE * (abs(now.merit) + float(np.abs(lagrangian.cost) @ np.abs(now.z)))
        trial, length = self._search(hessian, direction, slope, noise)

        # A step that an inequality has cut short says nothing against the damping.
        room = now.slacks + self.estimates[sides] / lagrangian.rho
        is_short = length * max(1.0, float((-changes[sides] / room).max(initial=0.0))) < _SHORT_STEP
        if direction.negative_curvature:
            self._damping += direction.negative_curvature * (1.0 if length < 1 else 0.5)
            self._fall = _SLOWEST_FALL
        elif is_short:
            self._damping, self._fall = _DAMPING_RISE * max(self._damping, 300 * _LEAST_DAMPING), _SLOWEST_FALL
        elif trial.merit <= now.merit + _GOOD_DECREASE * slope + noise:
            self._damping = max(self._damping / self._fall, _LEAST_DAMPING)
            self._fall = min(_SLOWEST_FALL * self._fall, _FASTEST_FALL)

        estimates = self.estimates + length * (now.multipliers - weights * changes - self.estimates)
        least = np.maximum(_LEAST_OF_THE_LAST * self.estimates[sides], _LEAST_OF_THE_TRIAL * trial.multipliers[sides])
        estimates[sides] = np.maximum(estimates[sides], least)
        self.now, self.estimates, self.steps = trial, estimates, self.steps + 1
        return math.inf if direction.negative_curvature and -slope > noise else -slope

    def _search(self, hessian: Hessian, direction: Direction, slope: float, noise: float) -> tuple[Trial, float]:
        """The accepted trial and its length t, by backtracking on t·step + t²·correction to the Armijo condition."""
        lagrangian, now, step = self._lagrangian, self.now, direction.step
        factor, form = now.point.factor, lagrangian.form
        sizes = np.abs(step[: factor.size].reshape(factor.shape)).max(axis=1) / (1 + np.abs(factor).max(axis=1))
        length = _LONGEST_STEP / max(_LONGEST_STEP, float(sizes[form.is_curved[: len(sizes)]].max()))
        correction: Vector | None = None
        for _ in range(_MOST_HALVINGS):
            trial = lagrangian.at(now.point.moved(length * step))
            if trial.merit <= now.merit + _GOOD_DECREASE * length * slope + noise:
                return trial, length
            if correction is None:
                # The rows differ from their linearisation by length² times this, which the correction cancels.
                curvature = (form.rows @ (trial.z - now.z) - length * (hessian.jacobian @ step)) / length**2
                side = -(hessian.jacobian.T @ (hessian.weights * curvature))
                damping = self._damping + 2 * direction.negative_curvature
                correction = self._newton.solve_again(hessian, side, damping, _CORRECTION_ACCURACY, self._deadline).step
            corrected = lagrangian.at(now.point.moved(length * step + length**2 * correction))
            trial = corrected if corrected.merit < trial.merit else trial
            if trial.merit <= now.merit + _SUFFICIENT_DECREASE * length * slope + noise:
                return trial, length
            length /= 2
        return now, 0.0

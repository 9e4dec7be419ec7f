"""Objectives that take only evenly spaced values, whose bounds can be rounded up."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..problem.qcqp import QCQP

_MULTIPLIERS = (1, 2, 4, 8, 10, 20, 100, 1000, 10_000)
_MARGIN = 1e-6  # of a step


@dataclass(frozen=True)
class Granularity:
    """Every feasible value is offset + step·k for a whole k. Step 0 stands for no such grid."""

    offset: float = 0.0
    step: float = 0.0

    @staticmethod
    def of(problem: QCQP) -> Granularity:
        objective = problem.objective
        if not objective.size or not problem.integer[objective.occurs].all():
            return Granularity()
        # On a binary x² = x, so the two coefficients count as one.
        _, left, right, values = objective.products
        merged = (left == right) & problem.binary[left]
        linear = problem.gradient(np.zeros(problem.n)) + np.bincount(left[merged], values[merged], problem.n)
        coefficients = np.concatenate([values[~merged], linear])
        reach = np.maximum(1.0, np.maximum(-problem.lower, problem.upper))
        sizes = np.concatenate([(reach[left] * reach[right])[~merged], reach])
        for multiplier in _MULTIPLIERS:
            whole = np.rint(coefficients * multiplier)
            error = np.abs(coefficients * multiplier - whole)
            if np.abs(whole).max() < 2**50 and error[error > 0] @ sizes[error > 0] < _MARGIN / 100:
                step = float(np.gcd.reduce(whole.astype(np.int64))) / multiplier
                return Granularity(float(objective.constant[0]), step)
        return Granularity()

    def round_up(self, bound: float) -> float:
        if not self.step or not math.isfinite(bound):
            return bound
        return max(
            bound,
            self.offset + self.step * math.ceil((bound - self.offset) / self.step - self._margin(bound)),
        )

    def least_rounding_to(self, value: float) -> float:
        """The smallest bound that rounds up to `value` or beyond."""
        if not self.step or not math.isfinite(value):
            return value
        below = (self.round_up(value) - self.step) + 2 * self._margin(value) * self.step
        return min(value, below)

    def _margin(self, value: float) -> float:
        return _MARGIN + 1e-14 * (abs(value) + abs(self.offset)) / self.step

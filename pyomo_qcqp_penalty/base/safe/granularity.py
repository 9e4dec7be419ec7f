"""Objectives that take only evenly spaced values, whose bounds can be rounded up."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..linalg.sparse import sum_by
from ..runtime import Mask
from .box import Box
from .quadratics import Quadratics
from .rounding import sum_error

_MULTIPLIERS = (1, 2, 4, 8, 10, 20, 100, 1000, 10_000)
_MARGIN = 1e-6  # of a step
_ON_THE_GRID = 1e-11  # of a value
_LARGEST_ERROR = 1e-7  # of a step


@dataclass(frozen=True)
class Granularity:
    """Every feasible value is within `error` of offset + step·k for a whole k. Step 0 stands for no such grid."""

    offset: float = 0.0
    step: float = 0.0
    error: float = 0.0

    @staticmethod
    def of(objective: Quadratics, box: Box, integer: Mask) -> Granularity:
        """The grid of an objective in integer variables whose coefficients are multiples of one step."""
        if not objective.size or not integer[objective.occurs].all():
            return Granularity()
        # On a binary x² = x, so the two coefficients count as one.
        _, left, right, values = objective.products
        merged = (left == right) & (integer & (box.lower == 0) & (box.upper == 1))[left]
        slopes = objective.dense_jacobian(np.zeros(objective.n))[0]
        squares = sum_by(left[merged], values[merged], objective.n)
        coefficients = np.concatenate([values[~merged], slopes + squares])
        reach = np.maximum(1.0, box.reach)
        # The sum of the two coefficients of a binary is rounded too.
        given_error = float(objective.error_within(reach)[0] + np.abs(sum_error(slopes, squares)).sum())
        sizes = np.concatenate([(reach[left] * reach[right])[~merged], reach])
        for multiplier in _MULTIPLIERS:
            whole = np.rint(coefficients * multiplier)
            misses = np.abs(coefficients * multiplier - whole) / multiplier
            error = given_error + float(misses[misses > 0] @ sizes[misses > 0])
            if np.abs(whole).max() < 2**50 and error * multiplier < _LARGEST_ERROR:
                step = float(np.gcd.reduce(whole.astype(np.int64))) / multiplier
                return Granularity(float(objective.constant[0]), step, error)
        return Granularity()

    def round_up(self, bound: float) -> float:
        """A lower bound raised to the next grid value, less the error."""
        if not self.step or not math.isfinite(bound):
            return bound
        return max(bound, self._grid_value_from(bound - self._margin(bound) * self.step) - self.error)

    def least_rounding_to(self, value: float) -> float:
        """The smallest bound that rounds up to `value` or beyond."""
        if not self.step or not math.isfinite(value):
            return value
        on_grid = max(value, self._grid_value_from(value - self.error - _ON_THE_GRID * (1 + abs(value))))
        return min(value, on_grid - self.step + 2 * self._margin(value) * self.step)

    def _grid_value_from(self, bound: float) -> float:
        return self.offset + self.step * math.ceil((bound - self.offset) / self.step)

    def _margin(self, value: float) -> float:
        return _MARGIN + 1e-14 * (abs(value) + abs(self.offset)) / self.step

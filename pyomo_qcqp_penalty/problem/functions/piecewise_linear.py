"""Maxima and broken lines. Each is a sum of kinks to a relaxation, but has a direct formula for its value.

The sum cancels where an operand that is not selected is huge, or an earlier piece is steep.
"""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from ...base.runtime import Indices, Matrix, Vector
from ...base.safe import Box, rounding_error
from .algebraic import Identity


class PiecewiseLinear(Identity):
    """The name of a sum of kinks. The direct methods take the two operands of each node, as two rows."""

    @abstractmethod
    def direct_value(self, operands: Matrix) -> Vector: ...

    @abstractmethod
    def direct_range(self, lower: Matrix, upper: Matrix) -> Box: ...

    @abstractmethod
    def direct_size(self, operands: Matrix, sizes: Matrix) -> Vector:
        """The size to which the value's rounding error is proportional, from those of the operands."""


@dataclass(frozen=True)
class Extremum(PiecewiseLinear):
    is_maximum: bool

    def direct_value(self, operands: Matrix) -> Vector:
        return operands.max(axis=0) if self.is_maximum else operands.min(axis=0)

    def direct_range(self, lower: Matrix, upper: Matrix) -> Box:
        return Box(self.direct_value(lower), self.direct_value(upper))

    def direct_size(self, operands: Matrix, sizes: Matrix) -> Vector:
        return np.where(operands == self.direct_value(operands), sizes, np.inf).min(axis=0)


@dataclass(frozen=True)
class BrokenLine(PiecewiseLinear):
    """A continuous function of the first operand. It has these slopes before, between and after the points."""

    points: tuple[float, ...]
    values: tuple[float, ...]
    slopes: tuple[float, ...]

    def direct_value(self, operands: Matrix) -> Vector:
        return np.add(*self._terms(operands[0]))

    def direct_range(self, lower: Matrix, upper: Matrix) -> Box:
        points = np.vstack([lower[0], np.clip(np.array(self.points)[:, None], lower[0], upper[0]), upper[0]])
        start, rise = self._terms(points)
        margin = np.where(np.isfinite(rise), rounding_error(np.abs(start) + np.abs(rise), 4), 0.0)
        return Box((start + rise - margin).min(axis=0), (start + rise + margin).max(axis=0))

    def direct_size(self, operands: Matrix, sizes: Matrix) -> Vector:
        start, _ = self._terms(operands[0])
        return np.abs(start) + np.abs(np.array(self.slopes)[self._pieces(operands[0])]) * sizes[0]

    def _pieces(self, u: Vector) -> Indices:
        return np.searchsorted(self.points, u)

    def _terms(self, u: Vector) -> tuple[Vector, Vector]:
        """The value at the nearest point, and the rise from there."""
        points, slopes = np.array(self.points), np.array(self.slopes)[self._pieces(u)]
        nearest = np.searchsorted((points[:-1] + points[1:]) / 2, u)
        return np.array(self.values)[nearest], np.where(slopes == 0, 0.0, slopes * (u - points[nearest]))

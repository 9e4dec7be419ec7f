"""Bounds on the variables."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .types import Mask, Vector


class Box(NamedTuple):
    lower: Vector
    upper: Vector

    @property
    def is_finite(self) -> Mask:
        return np.isfinite(self.lower) & np.isfinite(self.upper)

    @property
    def width(self) -> Vector:
        return self.upper - self.lower

    @property
    def middle(self) -> Vector:
        """The midpoint, and along an open direction the point nearest to 0."""
        finite = self.is_finite
        halfway = (np.where(finite, self.lower, 0.0) + np.where(finite, self.upper, 0.0)) / 2
        return self.clip(halfway)

    @property
    def nearest_to_origin(self) -> Vector:
        return self.clip(np.zeros(len(self.lower)))

    def clip(self, x: Vector) -> Vector:
        return np.minimum(np.maximum(x, self.lower), self.upper)

    def copy(self) -> Box:
        return Box(self.lower.copy(), self.upper.copy())

    def fixing(self, which: Mask, x: Vector) -> Box:
        return Box(np.where(which, x, self.lower), np.where(which, x, self.upper))

    def minimum(self, slope: Vector) -> float:
        """The least value of slope'x on the box."""
        corner = np.where(slope > 0, self.lower, np.where(slope < 0, self.upper, 0.0))
        return float(slope @ corner)

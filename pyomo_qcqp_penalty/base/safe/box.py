"""Vectors of intervals, such as the bounds of the variables. Their operations round outwards."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..runtime import Indices, Mask, Vector
from .margins import DERIVED_NEARLY_WHOLE, LARGEST_DERIVED_BOUND, NEARLY_WHOLE, derivation_margin, rounding_error
from .rounding import directed_sum

_FAR_WIDTHS = 4.0
_FAR_IF_OPEN = 100.0
_NEARLY_INFINITE = 1e15
_LEAST_GAIN = 1e-3  # of a range, or of the size of a bound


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

    @property
    def reach(self) -> Vector:
        """The largest magnitude of each variable."""
        return np.maximum(np.abs(self.lower), np.abs(self.upper))

    @property
    def is_far(self) -> Mask:
        """Which ranges are so far from 0 for their width that products on them cancel in their leading digits."""
        distance = np.abs(self.nearest_to_origin)
        return (distance > _FAR_WIDTHS * self.width) | ((self.width > _NEARLY_INFINITE) & (distance > _FAR_IF_OPEN))

    def shifted(self, shift: Vector) -> Box:
        """The ranges of x + shift, rounded outwards."""
        return Box(directed_sum(self.lower, shift, -1), directed_sum(self.upper, shift, 1))

    def widened(self, margin: Any) -> Box:
        return Box(directed_sum(self.lower, -margin, -1), directed_sum(self.upper, margin, 1))

    def on_integers(self, integer: Mask, slack: Vector | float = NEARLY_WHOLE) -> Box:
        """Integer ranges rounded inwards. A bound such as 0.3 / 0.1 counts as the whole number that it is next to."""
        return Box(
            np.where(integer, np.ceil(self.lower - slack), self.lower),
            np.where(integer, np.floor(self.upper + slack), self.upper),
        )

    def tightened(self, derived: Box, integer: Mask) -> Box:
        """The intersection with derived ranges, after their outward rounding. Its sides cross if it is empty.

        A side moves only if that gains enough to be worth the change of a relaxation.
        """
        outer = Box(derived.lower - derivation_margin(derived.lower), derived.upper + derivation_margin(derived.upper))
        lower, upper = ends = np.array(outer.on_integers(integer, DERIVED_NEARLY_WHOLE))
        gains = np.array([lower - self.lower, self.upper - upper])
        gains_enough = gains > _LEAST_GAIN * np.minimum(self.width, 1 + np.abs(ends))
        return Box(*np.where(gains_enough & (np.abs(ends) < LARGEST_DERIVED_BOUND), ends, self))

    def uncrossed(self, at_zero: float = 0.0) -> Box:
        """Ranges that are empty only in their last digits, or by `at_zero` where a side is 0, become points."""
        room = NEARLY_WHOLE * np.minimum(np.abs(self.upper), 1.0) + rounding_error(self.upper, 4)
        is_close = self.lower - self.upper <= np.where((self.lower == 0) | (self.upper == 0), at_zero, room)
        return Box(np.where(is_close, np.minimum(self.lower, self.upper), self.lower), self.upper)

    def intersection(self, other: Box) -> Box | None:
        """None if it is empty."""
        box = Box(np.maximum(self.lower, other.lower), np.minimum(self.upper, other.upper))
        return None if (box.lower > box.upper).any() else box

    def clip(self, x: Vector) -> Vector:
        return np.minimum(np.maximum(x, self.lower), self.upper)

    def take(self, which: Indices | Mask | slice) -> Box:
        return Box(self.lower[which], self.upper[which])

    def copy(self) -> Box:
        return Box(self.lower.copy(), self.upper.copy())

    def fixing(self, which: Mask, x: Vector) -> Box:
        """The box with these variables fixed at their values in x."""
        return Box(np.where(which, x, self.lower), np.where(which, x, self.upper))

    def minimum(self, slope: Vector) -> float:
        """The least value of slope'x on the box."""
        corner = np.where(slope > 0, self.lower, np.where(slope < 0, self.upper, 0.0))
        return float(slope @ corner)

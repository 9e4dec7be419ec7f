"""The coordinates y = (x - centre) / radius in which a relaxation is stated.

A box becomes [-1, 1]. That scales the program, and it makes every cut on y hold on every box: a child
node inherits a cut unchanged, and it is the tighter for the smaller box. In a doubly nonnegative relaxation the
lifted variables' box becomes [0, 1] instead, so that Y >= 0 is a bound on each entry.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ....base.runtime import Mask, Vector
from ....base.safe import Box, derivation_margin, directed_sum, rounding_error


@dataclass(frozen=True, eq=False)
class Frame:
    """x = centre + radius·y.

    Attributes:
        box: The range of y.
        floor: Where y is known to be at least the lower end of the frame; `ceiling` likewise for the upper end.
        two_valued: Where y is at one of the two ends.
    """

    centre: Vector
    radius: Vector
    box: Box
    floor: Mask
    ceiling: Mask
    two_valued: Mask

    @staticmethod
    def of(box: Box, integer: Mask, binary: Mask, widest: Vector) -> Frame:
        """The frame of a box. A range wider than `widest` keeps its units, since scaling it would lose accuracy."""
        # A fixed binary keeps its frame, so that cuts and warm starts keep their meaning.
        lower, upper = np.where(binary, 0.0, box.lower), np.where(binary, 1.0, box.upper)
        closed = upper - lower <= widest
        floor = closed | (np.isfinite(lower) & (lower >= -np.minimum(widest, 1e3)) & (upper > -lower))
        ceiling = closed | (~floor & np.isfinite(upper) & (upper <= np.minimum(widest, 1e3)))
        anchor = np.where(floor, lower, np.where(ceiling, upper, 0.0))
        radius = np.where(closed, (upper - lower) / 2, np.maximum(1.0, np.abs(anchor)))
        centre = anchor + np.where(floor, radius, np.where(ceiling, -radius, 0.0))
        two_valued = integer & (upper - lower == 1) & (lower == np.rint(lower))
        # The centre is rounded, so the radius grows until the frame surely covers the box.
        radius = np.where(integer | (radius == 0), radius, radius + rounding_error(centre, 2))
        safe_radius = np.where(radius > 0, radius, 1.0)
        y_lower, y_upper = (box.lower - centre) / safe_radius, (box.upper - centre) / safe_radius
        pinned = box.lower == box.upper
        y_box = Box(np.where(floor & ~pinned, -1.0, y_lower), np.where(ceiling & ~pinned, 1.0, y_upper))
        return Frame(centre, radius, y_box, floor, ceiling, two_valued)

    def from_corner(self, which: Mask, box: Box, binary: Mask) -> Frame:
        """The frame with y in [0, 1] for these variables, whose ranges must be finite."""
        lower, upper = np.where(binary, 0.0, box.lower), np.where(binary, 1.0, box.upper)
        width, is_set = directed_sum(upper, -lower, 1), binary & self.is_fixed
        y_box = Box(np.where(is_set, box.lower, 0.0), np.where(is_set, box.upper, ~self.is_fixed))
        return replace(
            self,
            centre=np.where(which, lower, self.centre),
            radius=np.where(which, width, self.radius),
            box=Box(*(np.where(which, new, old) for new, old in zip(y_box, self.box))),
        )

    @property
    def is_fixed(self) -> Mask:
        """The fixed variables."""
        return self.box.lower == self.box.upper

    @property
    def sides(self) -> Mask:
        return np.concatenate([self.floor, self.ceiling])

    def to_x(self, y: Vector) -> Vector:
        return self.centre + self.radius * y

    def ranges_of_x(self, ranges: Box) -> Box:
        """The ranges of x for computed ranges of y, rounded outwards."""
        lower, upper = self.to_x(ranges.lower), self.to_x(ranges.upper)
        margins = derivation_margin(np.abs(self.centre) + self.radius * (1 + np.abs(ranges)))
        return Box(np.fmax(lower - margins[0], -np.inf), np.fmin(upper + margins[1], np.inf))

    def to_y(self, x: Vector) -> Vector:
        return np.where(self.is_fixed, self.box.lower, (x - self.centre) / np.where(self.radius > 0, self.radius, 1.0))

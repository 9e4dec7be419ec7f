"""The bounds of a node, and the one way in which they shrink."""

import numpy as np

from ...base.runtime import Deadline, Mask, tell_witness
from ...base.safe import Box
from .fbbt import FBBT


class Domain:
    """A box that keeps every feasible point of the initial box whose objective is at most `objective_limit`."""

    def __init__(self, fbbt: FBBT, box: Box, objective_limit: float, deadline: Deadline) -> None:
        self.problem, self.objective_limit = fbbt.problem, objective_limit
        self._fbbt, self._box, self._deadline = fbbt, box, deadline
        self.is_empty = False

    @property
    def box(self) -> Box:
        return self._box

    def lower_limit(self, objective_limit: float) -> None:
        self.objective_limit = objective_limit

    def restrict(self, box: Box | None, source: str) -> None:
        """Replaces the box by one that is already rounded outwards. None marks the domain as empty."""
        tell_witness("tightened", source, self, box)
        self._box, self.is_empty = box or self._box, self.is_empty or box is None

    def tighten(self, ranges: Box | None, source: str) -> None:
        """Intersects the box with derived ranges, where those gain enough. None marks the domain as empty.

        Ranges that cross leave a single point, for a relaxation to prove infeasible.
        """
        if ranges is not None:
            lower, upper = self._box.tightened(ranges, self.problem.integer)
            ranges = Box(np.minimum(lower, self._box.upper), np.maximum(upper, np.minimum(lower, self._box.upper)))
        self.restrict(ranges, source)

    def propagate(self) -> None:
        if not self.is_empty:
            self.restrict(self._fbbt.tighten(self._box, self._deadline, self.objective_limit), "FBBT")


def shrinkage(old: Box, new: Box, among: Mask) -> float:
    """The mean share of width lost. A range that has gained a finite side counts as wholly lost."""
    among = among & (old.width > 0)
    gained_side = (np.isfinite(new.lower) > np.isfinite(old.lower)) | (np.isfinite(new.upper) > np.isfinite(old.upper))
    lost = np.where(old.is_finite, 1 - new.width / old.width, gained_side)
    return float(lost[among].mean()) if among.any() else 0.0

"""How soon a tree will close its gap, judged by how its bound has risen."""

from __future__ import annotations

import math
from bisect import bisect_right


class GapForecast:
    def __init__(self) -> None:
        self._works: list[float] = []
        self._bounds: list[float] = []

    def record(self, work: float, bound: float) -> None:
        self._works.append(work)
        self._bounds.append(bound)

    def work_to_reach(self, cutoff: float) -> float:
        """Extrapolates from the later half of the work so far. Trees slow down, so this errs on the low side."""
        if len(self._works) < 2:
            return math.inf
        earlier = max(bisect_right(self._works, self._works[-1] / 2) - 1, 0)
        rise = self._bounds[-1] - self._bounds[earlier]
        if not 0 < rise < math.inf:
            return math.inf
        return (cutoff - self._bounds[-1]) / rise * (self._works[-1] - self._works[earlier])

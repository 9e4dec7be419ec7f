"""The tasks that raise the bound. Each covers the whole problem, so the best of their bounds holds."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Sequence

from ...base.runtime import Task
from ...points.state.solve_state import SolveState

_DOUBLINGS = 2  # of its work, after which a task's gap is forecast
_HOPE_OF_A_ROOT = 0.5  # the share of the gap that is forecast for a task that has no bound yet
_LEAST_STANDING, _TRIAL_WORK = 0.15, 2.0  # the weight of a task that is far behind; it dwindles after this much work
_USUAL_GAP = 0.05  # of the bound, while there is no point


class BoundTask(Task):
    """A task whose weight is 1 while its forecast gap is the least among its `rivals`, and falls as it drops behind.

    Attributes:
        bound: The best that it has proved itself.
        has_root: Whether it has been through its first long call, and so shown what it can prove.
    """

    def __init__(self, name: str, state: SolveState, rivals: Sequence[BoundTask], first_work: float) -> None:
        super().__init__(name, state.deadline, first_work)
        self._state, self._rivals, self.bound, self.has_root = state, rivals, -math.inf, False
        self._works: list[float] = []
        self._bounds: list[float] = []

    @property
    def prior(self) -> float:
        """A factor on its weight, from what the problem's structure says of it."""
        return 1.0

    @property
    def weight(self) -> float:
        own, least = self.forecast_gap, min(each.forecast_gap for each in self._rivals if not each.has_ended)
        floor = _LEAST_STANDING * math.sqrt(_TRIAL_WORK / max(self._state.work, _TRIAL_WORK))
        return self.prior * (1.0 if own <= least else max((least / own) ** 2, floor))

    @property
    def forecast_gap(self) -> float:
        """Its gap after some more doublings of its work, if each shrinks it as the last one did."""
        target, best = self._target, self._state.bound.value
        if not self.has_root:
            return _HOPE_OF_A_ROOT * max(target - best, 0.0) if best > -math.inf else math.inf
        if self.bound == -math.inf:
            return math.inf
        gap = max(target - self.bound, 0.0)
        return gap and gap * (gap / (target - self._halfway_bound)) ** _DOUBLINGS

    @property
    def work_to_close(self) -> float:
        """Extrapolates from the later half of its work. Trees slow down, so this errs on the low side."""
        rise = self.bound - self._halfway_bound
        return (self._state.cutoff - self.bound) / rise * self.work / 2 if 0 < rise < math.inf else math.inf

    @property
    def _target(self) -> float:
        state = self._state
        return min(
            state.cutoff,
            math.inf if state.incumbent.exists else state.bound.value + _USUAL_GAP * abs(state.bound.value) + 1e-6,
        )

    @property
    def _halfway_bound(self) -> float:
        return self._bounds[max(bisect_right(self._works, self.work / 2) - 1, 0)] if self._bounds else self.bound

    def prove(self, bound: float, phase: str | None = None) -> None:
        self.bound = max(self.bound, bound)
        self._state.prove(bound, phase)

    def account(self, work: float, weight: float) -> None:
        super().account(work, weight)
        if self.has_root and self.bound > -math.inf:
            self._works.append(self.work)
            self._bounds.append(self.bound)

"""The search for points: one task, which shares its work among the heuristics by what each has gained."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence

from ...base.runtime import Scheduler, Steps, Task
from ..state.solve_state import SolveState
from .context import Context, Heuristic
from .findings import Findings
from .heuristic_list import HEURISTICS

_SHARE_OF_THE_AWAITED = 0.5  # of the work that a step has waited for, as its allowance; HiGHS may overrun that
_FULL_GAIN = 0.01  # an improvement by this share gets the full reward
_LEAST_GAIN = 0.2  # of a full one, for any improvement beyond the gap's tolerance
_NEARER = 0.5  # before there is a point, it is such a gain to cut the violation to this share
_REWARD = 2.0  # what a full gain adds to the factor on a heuristic's weight
_MEMORY = 0.7  # the share of each reward that is kept when a new one is given
_MOST_PATIENCE, _STEPS_OF_PATIENCE = 0.6, 1.5  # for each unit of weight: work, and typical steps if that is less


class HeuristicTask(Task):
    """A heuristic, whose weight rises with its recent gains."""

    def __init__(self, heuristic: Heuristic, found: Findings) -> None:
        super().__init__(heuristic.name, found.state.deadline)
        self._heuristic, self._context = heuristic, Context(found, heuristic.name, lambda: self.allowance)
        self._reward = self._awaited = 0.0

    @property
    def allowance(self) -> float:
        return max(super().allowance, _SHARE_OF_THE_AWAITED * self._awaited)

    @property
    def weight(self) -> float:
        return self._heuristic.weight * (1 + self._reward) * self._heuristic.is_ready(self._context)

    def steps(self) -> Steps:
        for expected in self._heuristic.steps(self._context):
            self._awaited = expected or 0.0
            yield expected

    def reward(self, gain: float) -> None:
        """Takes its own gain, from 0 to 1, in a step in which some heuristic has gained."""
        self.charge *= 1 - gain  # so that it goes on at once
        self._reward = _MEMORY * self._reward + _REWARD * gain


class PointSearch(Task):
    """All the heuristics that suit the problem, and the descents from the user's values that are still under way."""

    def __init__(self, found: Findings, demand: Callable[[], float], left_out: Sequence[Heuristic] = ()) -> None:
        """`demand` gives the weight of the search beside the tasks that raise the bound."""
        self._state = state = found.state
        super().__init__("heuristics", state.deadline)
        allowed = (each for each in HEURISTICS if state.options.polish and state.settings.allows(each.name))
        self._heuristics = [
            HeuristicTask(each, found) for each in allowed if each.applies(state.problem) and each not in left_out
        ]
        self._scheduler, self._demand = Scheduler([*state.first_descents, *self._heuristics]), demand
        self._count, self._work_at_last_gain = 0, 0.0

    @property
    def weight(self) -> float:
        return 0.0 if self._next_heuristic() is None else self._demand()

    @property
    def promise(self) -> float:
        """An estimate, from 0 to 1, of whether the heuristics will gain again.

        It is 1 just after a gain, and a half once each heuristic has had a turn since and the work has tripled.
        """
        turn = min(_MOST_PATIENCE, _STEPS_OF_PATIENCE * self.work / self._count) if self._count else _MOST_PATIENCE
        patience = (
            turn * sum(each.weight for each in self._heuristics if not each.has_ended) + 2 * self._work_at_last_gain
        )
        return patience and patience / (patience + self.work - self._work_at_last_gain)

    def _next_heuristic(self) -> Task | None:
        return self._scheduler.next_task(self._deadline.remaining)

    def steps(self) -> Steps:
        state = self._state
        while True:
            if (task := self._next_heuristic()) is not None:
                value, violation, began = state.incumbent.value, state.least_violation, task.work
                with state.progress.stopwatch.timing("heuristics"):
                    task.step()
                self._count += 1
                self._note_gain(task.name, _gain(state, value, violation), task.work - began)
            yield 0.0 if (task := self._next_heuristic()) is None else task.next_work

    def _note_gain(self, name: str, gain: float, work: float) -> None:
        if gain:
            self._work_at_last_gain = self.work + work
            for each in self._heuristics:
                each.reward(gain * (each.name == name))

    def work_of_each(self) -> dict[str, float]:
        return {each.name: each.work for each in self._heuristics}

    def count_work_elsewhere(self, works: Mapping[str, float]) -> None:
        """Charges each heuristic with what it has had in another process, so that the two try different ones."""
        for each in self._heuristics:
            each.account(max(works.get(each.name, 0.0), 0.0), each.weight or 1.0)

    def take_report(self, works: Mapping[str, float], source: str, earlier_value: float) -> None:
        """Counts a worker's turn, before which the incumbent had this value."""
        self.count_work_elsewhere(works)
        self.account(sum(works.values()), self._demand())
        self._count += 1
        self._note_gain(source, _gain(self._state, earlier_value, self._state.least_violation), 0.0)

    def close(self) -> None:
        for each in self._heuristics:
            each.close()


def _gain(state: SolveState, value: float, violation: float) -> float:
    """The gain, from 0 to 1, of the step from this incumbent's value and this least violation to the state's."""
    if value == math.inf:
        return 1.0 if state.incumbent.exists else _LEAST_GAIN * (state.least_violation < _NEARER * violation < math.inf)
    if value - state.incumbent.value <= state.incumbent.tolerance:
        return 0.0
    share = (value - state.incumbent.value) / max(abs(value), abs(state.incumbent.value))
    return min(max(share / _FULL_GAIN, _LEAST_GAIN), 1.0)

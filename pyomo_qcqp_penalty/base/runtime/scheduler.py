"""Tasks, and the scheduler that shares the work among them (after the subsolvers of CP-SAT)."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Generator, Iterable
from functools import cached_property

from . import costs
from .deadline import Deadline

# A generator that yields after each step. It may yield the work that its next step needs, if that is not like the last.
Steps = Generator[float | None, None, None]

_FIRST_ALLOWANCE = 0.15  # the work that a task's first step may take
_ALLOWANCE_GROWTH = 0.25  # and the share of all its work so far that each later one may add


class Task(ABC):
    """Anything that takes time in a search. It does one bounded step at a time, and keeps its state between them.

    Attributes:
        name: What the log calls it.
        work: All that it has had.
        charge: The sum of each step's work over the task's weight at that time.
    """

    def __init__(self, name: str, deadline: Deadline, first_work: float = 0.0) -> None:
        self.name, self.next_work, self._deadline = name, first_work, deadline
        self.work, self.charge, self.has_ended = 0.0, 0.0, False

    @property
    @abstractmethod
    def weight(self) -> float:
        """Its share of the work, beside the other tasks' weights. It is 0 while the task is not ready."""

    @abstractmethod
    def steps(self) -> Steps: ...

    @property
    def allowance(self) -> float:
        """The most work for a step. It grows, so that a call that cannot pause gets further each time."""
        return _FIRST_ALLOWANCE + _ALLOWANCE_GROWTH * self.work

    @cached_property
    def _steps(self) -> Steps:
        return self.steps()

    def step(self) -> None:
        # With the clock, a task may have ceased to be ready since it was chosen.
        deadline, weight, began = self._deadline, self.weight or 1.0, self._deadline.work
        try:
            expected = next(self._steps)
        except StopIteration:
            expected, self.has_ended = None, True
        deadline.spend(costs.TASK_STEP)
        self.next_work = deadline.work - began if expected is None else expected
        self.account(deadline.work - began, weight)

    def account(self, work: float, weight: float) -> None:
        """Counts work that was done for the task, here or by a worker."""
        self.work, self.charge = self.work + work, self.charge + work / weight

    def close(self) -> None:
        """Ends a step that has paused."""
        self._steps.close()


class Scheduler:
    """Gives the next step to the task that will have the least charge halfway through it.

    So cheap tasks go first, and a dear one waits until the others have had as much for their weights.
    """

    def __init__(self, tasks: Iterable[Task]) -> None:
        self.tasks = list(tasks)

    def next_task(self, most_work: float = math.inf) -> Task | None:
        """The task whose turn it is, among those that are ready and whose next step needs no more than `most_work`."""
        weighted = ((task, task.weight) for task in self.tasks if not task.has_ended and task.next_work <= most_work)
        turns = {task: task.charge + task.next_work / 2 / weight for task, weight in weighted if weight}
        return min(turns, key=turns.__getitem__, default=None)

    def close(self) -> None:
        for task in self.tasks:
            task.close()

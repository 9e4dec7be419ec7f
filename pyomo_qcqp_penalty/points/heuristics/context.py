"""What a heuristic is, and the tools that each has."""

from __future__ import annotations

from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import Any

from ...base.runtime import Steps, Vector
from ...base.safe import Box
from ...problem.qcqp import QCQP
from ..local_search.polish import rounded
from ..local_search.random_points import random_point
from ..nlp.barrier import BarrierSettings
from ..nlp.descent import FROM_AFAR, FROM_NEARBY, descend
from .findings import Findings

_TYPICAL_DESCENT = 50  # steps
_DESCENT_ALLOWANCES = 3.0  # what a descent that cannot pause may take
_CUT_SHORT = 4.0  # a descent that ran out of work is taken to need this many times as much
_GUIDED_STARTS = 0.6  # the rest are random, since a weak relaxation misleads
_FORCED = 1e-9  # the width of a range
_LARGEST_FOR_HIGHS = 200_000  # terms


@dataclass(frozen=True)
class Heuristic:
    """One way to find points.

    Attributes:
        name: The source of its points in the log.
        steps: Offers points to the state, and yields after each attempt. Before a dear one it yields its work.
        applies: Whether it suits the problem at all.
        is_ready: Whether it has what it needs now.
        weight: Its share of the work before it has any reward.
    """

    name: str
    steps: Callable[[Context], Steps]
    applies: Callable[[QCQP], bool]
    is_ready: Callable[[Context], bool] = lambda context: True
    weight: float = 1.0


def is_mixed_integer(problem: QCQP) -> bool:
    return suits_highs(problem) and bool(problem.integer.any())


def suits_highs(problem: QCQP) -> bool:
    return not problem.is_unconstrained and problem.size < _LARGEST_FOR_HIGHS


class Context:
    """The tools of one heuristic."""

    def __init__(self, found: Findings, name: str, allowance: Callable[[], float]) -> None:
        """The points that it offers have this name as their source."""
        self.name = name
        self.found, self.state, self.planner, self._allowance = found, found.state, found.planner, allowance
        self.problem, self.rng, self.deadline = found.state.problem, found.state.rng, found.state.deadline

    @property
    def allowance(self) -> float:
        """The work that the heuristic should take before it yields."""
        return self._allowance()

    def waiting_for(self, work: float) -> Generator[float, Any, None]:
        """Before a call that cannot pause and needs more than the allowance, it lets the other tasks catch up."""
        if work > self.allowance:
            yield work

    def promising_box(self, box: Box | None = None) -> Box | None:
        """The part of the box that may hold a better point than the incumbent."""
        box = self.problem.box if box is None else box
        return self.state.fbbt.tighten(box, self.deadline, self.state.objective_limit)

    def with_forced_values(self, box: Box, must_improve: bool = False) -> Box | None:
        """The box with what FBBT fixes. Its other ranges would only repeat the rows."""
        tight = self.promising_box(box) if must_improve else self.state.fbbt.tighten(box, self.deadline)
        return None if tight is None else box.fixing(tight.width <= _FORCED, box.clip(tight.nearest_to_origin))

    def fresh_point(self) -> Vector:
        """A sample of the relaxation, where there is one, or a random point."""
        if self.found.guide is not None and self.rng.random() < _GUIDED_STARTS:
            return self.found.guide.samples(1, self.rng)[0]
        return random_point(self.problem, self.rng)

    def descending(self, x: Vector, barrier: BarrierSettings) -> Generator[None, None, Vector]:
        """Polish x, with a pause whenever the allowance is spent. Yields at the end too, and returns the result."""
        began, steps = self.deadline.work, 0
        for point in self.state.polishing(x, self.name, barrier):
            steps += 1
            if self.deadline.work > began + self.allowance and steps > 1:
                self.found.note_descent_step((self.deadline.work - began) / steps)
                self.state.offer(point, self.name)
                yield
                began, steps = self.deadline.work, 0
        yield
        return point

    def improve(self, x: Vector) -> Vector:
        """Offer a linear model's point, and polish it unless a descent would cost far more than the model did."""
        x, work = rounded(self.problem, x), _DESCENT_ALLOWANCES * self.allowance
        self.state.offer(x, self.name)
        if _TYPICAL_DESCENT * self.found.descent_step > work:
            return x
        began = self.deadline.work
        if self.state.incumbent.exists or self.problem.integer.all():
            x = self.state.polish(x, self.name, FROM_NEARBY, work)
        else:
            box = self.problem.box.fixing(self.problem.integer, x)
            x = descend(self.problem, x, box, self.deadline, FROM_NEARBY, insist=True, work=work)
            self.state.offer(x, self.name)
        if (spent := self.deadline.work - began) > work:
            self.found.note_descent_step(max(self.found.descent_step, _CUT_SHORT * spent / _TYPICAL_DESCENT))
        return x

    def improve_within(self, box: Box, x: Vector) -> Vector:
        """The same, where a box holds most continuous variables too."""
        x = rounded(self.problem, x)
        self.state.offer(x, self.name)
        x = self.continuous_optimum(x, box.fixing(self.problem.integer, x), FROM_NEARBY)
        self.state.offer(x, self.name)
        return x

    def continuous_optimum(self, x: Vector, box: Box, barrier: BarrierSettings | None = None) -> Vector:
        """A local optimum with integrality ignored."""
        return descend(
            self.problem, x, box, self.deadline, barrier or FROM_AFAR, work=_DESCENT_ALLOWANCES * self.allowance
        )

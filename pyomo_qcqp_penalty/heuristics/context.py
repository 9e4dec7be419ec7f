"""What a heuristic is, and what all those of one solve share."""

from __future__ import annotations

import math
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..local_search.linear_models import LinearModels
from ..local_search.polish import rounded
from ..local_search.random_points import random_point
from ..nlp.barrier import BarrierSettings
from ..nlp.descent import FROM_AFAR, FROM_NEARBY, descend
from ..problem.qcqp import QCQP
from ..relaxation.conic.conic_relaxation import ConicRelaxation
from ..relaxation.conic.conic_solution import ConicSolution
from ..relaxation.linear.linear_relaxation import LinearRelaxation
from ..relaxation.planner import Planner
from ..runtime import Vector
from ..safe import Box
from ..state.solve_state import SolveState
from ..tightening.fbbt import FBBT
from .randomised_rounding import Guide

_TYPICAL_DESCENT = 50  # steps
_DESCENT_ALLOWANCES = 3.0  # what a descent that cannot pause may take
_GUIDED_STARTS = 0.6  # the rest are random, since a weak relaxation misleads
_LARGEST_FOR_HIGHS = 200_000  # terms


@dataclass(frozen=True)
class Heuristic:
    """One way to find points.

    Attributes:
        name: The source of its points in the log.
        steps: Offers points to the state, and yields after each attempt. It may end, if it has nothing left to try.
        applies: Whether it suits the problem at all.
        is_ready: Whether it has what it needs now.
        weight: Its share of the work before it has any reward.
        first_work: An estimate for its first attempt. An expensive one waits until the others have had as much.
    """

    name: str
    steps: Callable[[Context], Iterator[None]]
    applies: Callable[[QCQP], bool]
    is_ready: Callable[[Context], bool] = lambda context: True
    weight: float = 1.0
    first_work: Callable[[Context], float] = lambda context: 0.0


def has_rows(problem: QCQP) -> bool:
    return not problem.is_unconstrained


def suits_highs(problem: QCQP) -> bool:
    return has_rows(problem) and problem.size < _LARGEST_FOR_HIGHS


def is_mixed_integer(problem: QCQP) -> bool:
    return suits_highs(problem) and bool(problem.integer.any())


def milp_work(context: Context) -> float:
    return context.models.expected_work


def has_incumbent(context: Context) -> bool:
    return context.state.incumbent.exists


class Context:
    """The tools that the heuristics of one solve share.

    Attributes:
        allowance: The work that the running heuristic should take before it yields.
        has_paused: Whether the running heuristic yielded in the middle of a descent.
        hope: The value of the running heuristic's point that is feasible but for its integers, if it has one.
        guide: The latest solved root relaxation.
        linear: The linear tree's relaxation once its root has been solved, and the FBBT for its boxes.
        factored: Shor's relaxation in factored form with its solution, if its root has been solved.
        strongest_root: A semidefinite root whose bound was the best when it was solved.
        confirmations: How many descents from its samples have ended at the incumbent's value.
    """

    def __init__(self, state: SolveState, planner: Planner) -> None:
        self.state, self.planner = state, planner
        self.problem, self.rng, self.deadline = state.problem, state.rng, state.deadline
        self.allowance, self.has_paused, self.hope = 0.0, False, math.inf
        self.guide: Guide | None = None
        self.linear: tuple[LinearRelaxation, FBBT] | None = None
        self.factored: tuple[ConicRelaxation, ConicSolution] | None = None
        self.strongest_root: ConicSolution | None = None
        self.confirmations = 0
        self._choices: set[bytes] = set()
        self._descent_step = 0.0  # the work of one step on the whole problem

    @cached_property
    def models(self) -> LinearModels:
        return LinearModels(self.problem, self.planner.convexity, self.deadline, self.rng)

    def promising_box(self, box: Box | None = None) -> Box | None:
        """The part of the box that may hold a better point than the incumbent."""
        box = self.problem.box if box is None else box
        return self.state.fbbt.tighten(box, self.deadline, self.state.objective_limit)

    def is_new_choice(self, x: Vector) -> bool:
        """Whether this is the first time that it is asked about these values of the integers."""
        known = len(self._choices)
        self._choices.add((np.rint(x[self.problem.integer]) + 0.0).tobytes())
        return len(self._choices) > known

    def fresh_point(self) -> Vector:
        """A sample of the relaxation, where there is one, or a random point."""
        if self.guide is not None and self.rng.random() < _GUIDED_STARTS:
            return self.guide.samples(1, self.rng)[0]
        return random_point(self.problem, self.rng)

    def descending(self, x: Vector, source: str, barrier: BarrierSettings) -> Generator[None, None, Vector]:
        """Polish x, with a pause whenever the allowance is spent. Yields at the end too, and returns the result."""
        began, steps = self.deadline.work, 0
        for point in self.state.polishing(x, source, barrier):
            steps += 1
            if self.deadline.work > began + self.allowance and steps > 1:
                self._descent_step = (self.deadline.work - began) / steps
                self.state.offer(point, source)
                self.has_paused = True
                yield
                began, steps = self.deadline.work, 0
        yield
        return point

    def improve(self, x: Vector, source: str) -> Vector:
        """Offer a linear model's point, and polish it unless a descent would cost far more than the model did."""
        x, work = rounded(self.problem, x), _DESCENT_ALLOWANCES * self.allowance
        self.state.offer(x, source)
        if _TYPICAL_DESCENT * self._descent_step > work:
            return x
        if not self.state.incumbent.exists and not self.problem.integer.all():
            box = self.problem.box.fixing(self.problem.integer, x)
            x = descend(self.problem, x, box, self.deadline, FROM_NEARBY, insist=True, work=work)
            self.state.offer(x, source)
            return x
        return self.state.polish(x, source, FROM_NEARBY, work)

    def improve_within(self, box: Box, x: Vector, source: str) -> Vector:
        """The same, where a box holds most continuous variables too."""
        x = rounded(self.problem, x)
        self.state.offer(x, source)
        x = self.continuous_optimum(x, box.fixing(self.problem.integer, x), FROM_NEARBY)
        self.state.offer(x, source)
        return x

    def continuous_optimum(self, x: Vector, box: Box, barrier: BarrierSettings | None = None) -> Vector:
        """A local optimum with integrality ignored."""
        return descend(
            self.problem, x, box, self.deadline, barrier or FROM_AFAR, work=_DESCENT_ALLOWANCES * self.allowance
        )

"""What a heuristic is, and what all those of one solve share."""

from __future__ import annotations

import math
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...base.runtime import Vector
from ...base.safe import Box
from ...bounds.relaxation.conic.conic_solution import ConicSolution
from ...bounds.relaxation.linear.linear_relaxation import LinearRelaxation
from ...bounds.relaxation.planner import Planner
from ...problem.qcqp import QCQP
from ...reductions.tightening.fbbt import FBBT
from ..local_search.linear_models import LinearModels
from ..local_search.polish import rounded
from ..local_search.random_points import random_point
from ..nlp.barrier import BarrierSettings
from ..nlp.descent import FROM_AFAR, FROM_NEARBY, descend
from ..state.solve_state import SolveState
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
    return context.found.models.expected_work


def has_incumbent(context: Context) -> bool:
    return context.state.incumbent.exists


class Findings:
    """What the tasks of one search have found that others can use.

    Attributes:
        guide: The root relaxation whose samples are the best starts.
        linear: The linear tree's relaxation once its root has been solved, and the FBBT for its boxes.
        semidefinite_roots: Each solved one that takes penalties and was the strongest at its time.
        descent_step: The work of one step of a descent on the whole problem, once that is known.
    """

    def __init__(self, state: SolveState, planner: Planner) -> None:
        self.state, self.planner, self.descent_step = state, planner, 0.0
        self.guide: Guide | None = None
        self.linear: tuple[LinearRelaxation, FBBT] | None = None
        self.semidefinite_roots: list[ConicSolution] = []
        self._choices: set[bytes] = set()
        self._linear_bound, self._loss = -math.inf, math.inf

    @cached_property
    def models(self) -> LinearModels:
        return LinearModels(self.state.problem, self.planner.convexity, self.state.deadline, self.state.rng)

    def root_box(self) -> Box:
        """What the linear root has left of the problem's box."""
        problem = self.state.problem
        return problem.box if self.linear is None else self.linear[0].root.take(slice(problem.n))

    def add_linear_root(self, linear: LinearRelaxation, fbbt: FBBT, guide: Guide | None) -> None:
        self.linear, self.guide = (linear, fbbt), self.guide if self.semidefinite_roots or guide is None else guide

    def add_conic_root(self, root: ConicSolution, is_strongest: bool) -> None:
        self.guide = root if is_strongest or self.guide is None else self.guide
        if is_strongest and root.lifting.takes_penalties:
            self.semidefinite_roots.append(root)

    def note_loss_by_products(self, bound: float, loss: float) -> None:
        """Takes the linear root's bound, and by how much it would rise if the nonconvex products were exact."""
        self._linear_bound, self._loss = bound, loss

    @property
    def share_explained_by_products(self) -> float:
        """Of the linear root's gap; 1 where that is not known."""
        gap = min(self.state.incumbent.value - self._linear_bound, abs(self._linear_bound) + self._loss)
        return self._loss / gap if 0 < gap < math.inf else 1.0

    def note_descent_step(self, work: float) -> None:
        self.descent_step = work

    def is_new_choice(self, x: Vector) -> bool:
        """Whether this is the first time that it is asked about these values of the integers."""
        known = len(self._choices)
        self._choices.add((np.rint(x[self.state.problem.integer]) + 0.0).tobytes())
        return len(self._choices) > known


class Context:
    """The tools of one heuristic."""

    def __init__(self, found: Findings, allowance: Callable[[], float]) -> None:
        self.found, self.state, self.planner, self._allowance = found, found.state, found.planner, allowance
        self.problem, self.rng, self.deadline = found.state.problem, found.state.rng, found.state.deadline

    @property
    def allowance(self) -> float:
        """The work that the heuristic should take before it yields."""
        return self._allowance()

    def promising_box(self, box: Box | None = None) -> Box | None:
        """The part of the box that may hold a better point than the incumbent."""
        box = self.problem.box if box is None else box
        return self.state.fbbt.tighten(box, self.deadline, self.state.objective_limit)

    def fresh_point(self) -> Vector:
        """A sample of the relaxation, where there is one, or a random point."""
        if self.found.guide is not None and self.rng.random() < _GUIDED_STARTS:
            return self.found.guide.samples(1, self.rng)[0]
        return random_point(self.problem, self.rng)

    def descending(self, x: Vector, source: str, barrier: BarrierSettings) -> Generator[None, None, Vector]:
        """Polish x, with a pause whenever the allowance is spent. Yields at the end too, and returns the result."""
        began, steps = self.deadline.work, 0
        for point in self.state.polishing(x, source, barrier):
            steps += 1
            if self.deadline.work > began + self.allowance and steps > 1:
                self.found.note_descent_step((self.deadline.work - began) / steps)
                self.state.offer(point, source)
                yield
                began, steps = self.deadline.work, 0
        yield
        return point

    def improve(self, x: Vector, source: str) -> Vector:
        """Offer a linear model's point, and polish it unless a descent would cost far more than the model did."""
        x, work = rounded(self.problem, x), _DESCENT_ALLOWANCES * self.allowance
        self.state.offer(x, source)
        if _TYPICAL_DESCENT * self.found.descent_step > work:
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

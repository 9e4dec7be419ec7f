"""The pipeline from any point to a feasible local optimum."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ...base.runtime import Deadline, Indices, Vector
from ...base.safe import Box
from ...problem.qcqp import QCQP
from ...reductions.structure.assignments import Assignments, choice_rows
from ...reductions.tightening.aggregation import with_eliminations
from ...reductions.tightening.fbbt import FBBT
from ..nlp.barrier import BarrierSettings
from ..nlp.descent import FROM_A_GOOD_POINT, FROM_NEARBY, descend, descent
from ..nlp.restoration import restore_feasibility
from .coordinate import CoordinateSearch
from .fix_and_propagate import fix_and_propagate, fixing_work
from .tabu import IntegerWalk

FEASIBLE = 1e-8  # on a scaled problem; well inside any tolerance that a user is likely to set
# The work of a descent that cannot pause, and a share of all the work so far. Most long ones have the wrong integers.
_LONGEST_UNPAUSED, _UNPAUSED_SHARE = 2.0, 0.5
_WALK_WORK, _LEAST_WALK = 0.05, 0.1  # the second is a share of the first
_SHARE_WITH_INTEGERS = 0.15


def rounded(problem: QCQP, x: Vector) -> Vector:
    """The nearest point that meets the bounds and is integral. A half rounds up."""
    return problem.box.clip(np.where(problem.integer, np.floor(x + 0.5), x))


def rank_key(problem: QCQP, x: Vector | None) -> tuple[float, float]:
    """The sort key (violation, objective) by which all points are compared. A feasible point's violation is 0."""
    if x is None:
        return math.inf, math.inf
    violation = problem.violation(x)
    return (violation if violation > FEASIBLE else 0.0), problem.value(x)


class Polisher:
    """Local improvement of points. It holds what the heuristics precompute about one problem."""

    def __init__(self, problem: QCQP) -> None:
        self.problem, self._fruitless_walks = problem, 0

    @cached_property
    def fbbt(self) -> FBBT:
        return FBBT(with_eliminations(self.problem))

    @cached_property
    def coordinates(self) -> CoordinateSearch:
        return CoordinateSearch(self.problem)

    @cached_property
    def assignments(self) -> Assignments:
        return Assignments(self.problem)

    @cached_property
    def choice_rows(self) -> list[Indices]:
        return choice_rows(self.problem)

    @cached_property
    def walk(self) -> IntegerWalk:
        return IntegerWalk(self.problem)

    def improve(
        self,
        x: Vector,
        rng: np.random.Generator,
        deadline: Deadline,
        settings: BarrierSettings = FROM_NEARBY,
        work: float = math.inf,
    ) -> Vector:
        """The best point that rounding, integer moves and descents of this much work reach. It may be infeasible."""
        problem = self.problem
        if problem.is_unconstrained:
            return self._improve_in_box(x, deadline)
        if not problem.integer.any():
            return self._descend(x, problem.box, deadline, settings, work)
        if problem.integer.all():
            best = rounded(problem, self.assignments.nearest(x))
        else:
            x, box = self._dive(x, deadline)
            best = x if box is None else self._descend(x, box, deadline, settings, work)
        count = int(problem.integer.sum())
        # With the continuous variables held, most walks of most models lead nowhere.
        share = 1.0 if problem.integer.all() else max(1 / (1 + self._fruitless_walks), _LEAST_WALK)
        moves = min(20 * count if count > 8 else 3 * count, int(share * _WALK_WORK / self.walk.move_work))
        walked = self.walk.search(best, moves, rng, deadline)
        self._fruitless_walks += 1
        if walked is not None and not np.array_equal(walked, best):
            self._fruitless_walks = 0
            walked = self._descend(walked, problem.box.fixing(problem.integer, walked), deadline, settings, work)
            best = min(best, walked, key=lambda point: rank_key(problem, point))
        return best

    def improving(
        self, x: Vector, rng: np.random.Generator, deadline: Deadline, settings: BarrierSettings
    ) -> Iterator[Vector]:
        """`improve` as a generator, which pauses only within one long descent. The last point is the result."""
        problem = self.problem
        if problem.is_unconstrained or problem.integer.any() or not problem.objective.size:
            work = _LONGEST_UNPAUSED + _UNPAUSED_SHARE * deadline.work
            work *= _SHARE_WITH_INTEGERS if problem.integer.any() else 1
            yield self.improve(x, rng, deadline, settings, work)
        else:
            yield from descent(problem, x, problem.box, deadline, settings, insist=True)

    def _improve_in_box(self, x: Vector, deadline: Deadline) -> Vector:
        problem = self.problem
        x = self.coordinates.descend(rounded(problem, x), problem.box, deadline)
        inside = ~problem.integer & (problem.lower < x) & (x < problem.upper)
        # Coordinate steps crawl along a narrow valley, where Newton's method does not.
        if np.abs(problem.gradient(x)[inside]).max(initial=0.0) > 1e-8 * abs(problem.value(x)) + 1e-10:
            newton = descend(problem, x, problem.box.fixing(problem.integer, x), deadline, FROM_A_GOOD_POINT)
            return min(x, newton, key=problem.value)
        return x

    def _descend(self, x: Vector, box: Box, deadline: Deadline, settings: BarrierSettings, work: float) -> Vector:
        problem = self.problem
        if not problem.objective.size:
            x = restore_feasibility(problem, x, box, deadline, steps=100)
            if problem.violation(x) <= FEASIBLE:
                return x
        # A wrong choice of integers is the likelier cause of a failure, and insisting would not repair that.
        return descend(problem, x, box, deadline, settings, not problem.integer.any(), work)

    def _dive(self, x: Vector, deadline: Deadline) -> tuple[Vector, Box | None]:
        """Fix and propagate the integers, the surest first. Returns the point, and the box unless that fails."""
        problem = self.problem
        nearest = rounded(problem, x)
        box = self.fbbt.tighten(problem.box.fixing(problem.integer, nearest), deadline)
        integers = np.flatnonzero(problem.integer)
        if box is None:
            uncertainty = np.abs(x - nearest)[integers] - 0.5 * (nearest[integers] > 0)
            order, work = integers[np.argsort(uncertainty, kind="stable")], fixing_work(problem)
            box = fix_and_propagate(self.fbbt, problem.box, order, x, deadline, work)
        if box is None:
            return nearest, None
        # Implied bounds would duplicate active rows, so descent keeps only the fixings.
        fixed = box.width <= 1e-9
        x = np.where(fixed, box.lower, problem.box.clip(x))
        return x, problem.box.fixing(fixed, x)

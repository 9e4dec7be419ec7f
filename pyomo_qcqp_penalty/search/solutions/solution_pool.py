"""The next best points: other choices of the discrete variables, or else other local optima."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...base.options.options import Options
from ...base.runtime import Deadline, Vector
from ...base.safe import ONE, Quadratics, SafeTerms, collected
from ...points.state.stated_state import StatedState
from ...problem.model.stated import Model
from ...problem.results import Event, Result, Status

Solve = Callable[[Model, Options, Deadline, Vector | None], Result]

_LARGEST_EXCLUDED = (
    1e12  # the sum of the squares of a point's values in steps, up to which its row is exact and can be met
)
_ROUNDED_STEP = 0.99  # what that row asks for in place of 1, where the values may be rounded
_STARTS, _STARTS_PER_SOLUTION = 30, 10  # descents in a row that may find nothing new
_NEAR = 1e-3  # of a variable's size
_SHORT_STEP, _SAME_VALUE = 0.02, 0.01  # of the way to another point; of the gap's tolerance
_PROBES, _LEAST_DRIFT, _MOST_DRIFT = 3, 0.02, 5.0
_WIDEST = 1e6


class Point(NamedTuple):
    """`value` is that of the objective to minimise."""

    value: float
    x: Vector


class SolutionPool:
    """Begins with the incumbent of a finished search.

    Attributes:
        points: The best first. There may be more than were asked for.
        is_proved: Whether every other choice of the integers is infeasible, or no better than the last point.
    """

    def __init__(self, state: StatedState, solve: Solve) -> None:
        assert state.incumbent.x is not None
        self._state, self._solve, self._model = state, solve, state.model
        self.points, self.is_proved = [Point(state.incumbent.value, state.incumbent.x)], False

    def fill(self) -> None:
        if self._model.discrete.any():
            self._find_other_integers()
        elif self._model.n:
            self._find_other_local_optima()

    def _find_other_integers(self) -> None:
        """Solves the model again and again, each time with a row that excludes the last choice."""
        state, model, count = self._state, self._model, self._state.options.solutions
        is_proved, last = state.is_closed, self.points[0]
        while len(self.points) < count:
            if state.deadline.expired or (excluded := _excluding_row(self._model, last.x)) is None:
                return
            outer = replace(model.outer.with_more_rows(*excluded), initial=last.x)
            model = replace(model, outer=outer, scaling_factors=None)
            share = max(1 / (count - len(self.points)), 0.5 if is_proved else 0.0)
            result = self._solved(model, state.options, share)
            if result is not None and result.status is Status.INFEASIBLE:
                break
            if (point := self._checked(result)) is None or any(self._has_same_integers(point, p) for p in self.points):
                return
            assert result is not None
            is_proved, last = is_proved and result.status is Status.OPTIMAL, point
            self._add(point)
        self.is_proved = is_proved

    def _has_same_integers(self, point: Point, other: Point) -> bool:
        model = self._model
        return bool((model.rounded(point.x) == model.rounded(other.x))[model.discrete].all())

    def _find_other_local_optima(self) -> None:
        """Descends from random points, until many in a row have not changed the best ones."""
        state, count = self._state, self._state.options.solutions
        most_work = state.deadline.work + state.settings.auto_most
        fruitless, is_timed = 0, state.options.method == "global" and state.options.timelimit is not None
        while fruitless < _STARTS + _STARTS_PER_SOLUTION * min(count, len(self.points)) and not state.deadline.expired:
            if state.deadline.work > most_work and not is_timed:
                return
            fruitless, point = fruitless + 1, self._local_optimum(self._random_start())
            if point is None or (
                len(self.points) >= count and not self._is_clearly_below(point, self.points[count - 1])
            ):
                continue
            same = [other for other in self.points if self._is_same_optimum(point, other)]
            if all(self._is_clearly_below(point, other) for other in same):
                self.points = [other for other in self.points if not any(other is each for each in same)]
                self._add(point)
                fruitless = 0

    def _random_start(self) -> Vector:
        """Uniform on a moderate range, and elsewhere within a few times the size of the known points."""
        box, rng = self._model.box, self._state.rng
        sizes = np.abs([point.x for point in self.points]).max(axis=0)
        reach, near = 2 * np.maximum(sizes, max(sizes.mean(), 1.0)), box.nearest_to_origin
        lower = np.where(box.width <= _WIDEST, box.lower, np.maximum(box.lower, near - reach))
        upper = np.where(box.width <= _WIDEST, box.upper, np.minimum(box.upper, near + reach))
        return rng.uniform(lower, np.maximum(lower, upper))

    def _local_optimum(self, start: Vector) -> Point | None:
        result = self._solved(self._model, replace(self._state.options, method="local"), 1.0, start)
        is_optimum = result is not None and result.status in (Status.LOCALLY_OPTIMAL, Status.OPTIMAL)
        return self._checked(result) if is_optimum else None

    def _is_same_optimum(self, point: Point, other: Point) -> bool:
        """Whether they are near, or the worse can go towards the better at no cost, as along a face or a phase."""
        worse, better = sorted((point, other), key=lambda each: -each.value)
        if self._is_near(worse.x, better.x):
            return True
        steps = [worse.x + share * (better.x - worse.x) for share in (_SHORT_STEP, 0.5)]
        if all(step is not None and not self._is_clearly_below(worse, step) for step in map(self._judged, steps)):
            return True
        distance = float(np.abs(better.x - worse.x).max())
        return not self._is_clearly_below(better, worse) and not self._is_isolated(worse, _SHORT_STEP * distance)

    def _is_isolated(self, point: Point, step: float) -> bool:
        """Not if a descent from a step away ends beside it at the same value, as on a curved set of optima."""
        for direction in self._state.rng.uniform(-1, 1, (_PROBES, len(point.x))):
            end = self._local_optimum(self._model.box.clip(point.x + step * direction))
            if end is None or self._is_clearly_below(point, end) or self._is_clearly_below(end, point):
                continue
            if _LEAST_DRIFT * step < np.abs(end.x - point.x).max() < _MOST_DRIFT * step:
                return False
        return True

    def _is_near(self, x: Vector, y: Vector) -> bool:
        sizes = np.maximum(np.maximum(np.abs(x), np.abs(y)), 1.0)
        return bool((np.abs(x - y) <= _NEAR * np.minimum(sizes, self._model.box.width)).all())

    def _is_clearly_below(self, point: Point, other: Point) -> bool:
        return point.value < other.value - _SAME_VALUE * self._state.options.tolerance(other.value)

    def _solved(self, model: Model, options: Options, share: float, start: Vector | None = None) -> Result | None:
        """The user's callback hears of each phase, so that it can stop the solve."""
        progress, result = self._state.progress, None

        def follow(event: Event) -> None:
            if event.kind == "progress":
                progress.report("further solutions")

        with self._state.deadline.part(share) as own:
            result = self._solve(model, replace(options, callback=follow), own, start)
            progress.count_nodes(result.nodes)
        return result

    def _checked(self, result: Result | None) -> Point | None:
        """The result's point. One that beats the best by more than the gap must not owe that to `feas_tol`."""
        state, best = self._state, self.points[0].value
        point = None if result is None or result.x is None else self._judged(self._model.outer.real(result.x))
        if point is None or not (
            state.incumbent.requires_exact_points or point.value < best - state.incumbent.tolerance
        ):
            return point
        exact = state.incumbent.exact_point_near(point.x, state.deadline)
        return None if exact is None else self._judged(exact)

    def _judged(self, x: Vector) -> Point | None:
        verdict = self._state.incumbent.judge(x)
        return Point(self._model.outer.sign * verdict.value, x) if verdict.is_feasible else None

    def _add(self, point: Point) -> None:
        self.points = sorted([*self.points, point], key=lambda each: each.value)
        self._state.progress.note(f"A further solution has the objective {self._model.outer.sign * point.value:.10g}.")


def _excluding_row(model: Model, x: Vector) -> tuple[Quadratics, Vector, Vector] | None:
    """A row, with its sides, that asks the discrete variables to differ from x. None if its terms are too large.

    It sums y - x for a variable at its least value, x - y for one at its greatest, and (y - x)² for the others. Each
    counts in a power of two that is at most the step to its next value.
    """
    x, variables = model.rounded(x), np.flatnonzero(model.discrete)
    down, up = (np.abs(model.neighbours(x, direction) - x)[variables] for direction in (-1, 1))
    is_inside = (down > 0) & (up > 0)
    steps = np.where(is_inside, np.minimum(down, up), down + up)
    units = np.where(steps > 0, np.ldexp(0.5, np.frexp(steps)[1]), 1.0)
    values, inside = x[variables] / units, variables[is_inside]
    if (values**2).sum() > _LARGEST_EXCLUDED:
        return None
    slopes = np.where(is_inside, -2 * values, np.sign(up - down))
    at_x = np.where(is_inside, -(values**2), slopes * values).sum()
    linear = SafeTerms(0 * variables, np.full(len(variables), ONE), variables, slopes / units)
    squares = SafeTerms(0 * inside, inside, inside, units[is_inside] ** -2)
    least = 1.0 if (2 * values == np.rint(2 * values)).all() else _ROUNDED_STEP
    return collected(SafeTerms.join([linear, squares]), 1, model.outer.n), np.array([at_x + least]), np.array([np.inf])

"""Feasibility Jump (Luteberget and Sartor 2023), for rows that may be quadratic.

A move takes one variable to the value at which the weighted violation of the rows is least. Along one variable a row is
a parabola, so that value is near a point where one of them meets a side. Where no move gains, the weights of the
violated rows grow.
"""

from __future__ import annotations

import math

import numpy as np

from ...base.runtime import Deadline, Indices, Kernel, Mask, Vector, costs, kernel_helper
from ...problem.qcqp import QCQP
from .tabu import IntegerWalk, WalkArrays

_SATISFIED = 1e-9
_SAMPLED_ROWS, _SAMPLED_VARIABLES, _MOST_BREAKPOINTS = 3, 12, 8
_TENURE = 3  # moves for which a variable may not go back, and up to ten more
_STEPS_PER_CALL = 5_000_000
_FARTHEST = 1e7


class FeasibilityJump:
    """A search that can be continued. `best` is its point with the fewest violated rows. It ignores curves."""

    def __init__(self, problem: QCQP, walk: IntegerWalk, x: Vector) -> None:
        self._problem, self._walk, self._x, self.best = problem, walk, x.copy(), x.copy()
        self.violated = problem.functions.count  # at `best`
        self._weights = np.ones(problem.functions.count)
        pattern = problem.functions.jacobian(np.zeros(problem.n))
        self._rows = pattern.indptr.astype(np.int64), pattern.indices.astype(np.int64)

    def run(self, rng: np.random.Generator, deadline: Deadline, work: float, limit: float = math.inf) -> None:
        """Goes on until no row is violated and the objective is at most the limit, or for this much work."""
        problem, x, last = self._problem, self._x, deadline.work + work
        *entries, side_lower, side_upper = self._walk.arrays
        arrays = (*entries, side_lower, np.append(limit, side_upper[1:]))
        while self.violated and deadline.work < last and not deadline.expired:
            most = min(_STEPS_PER_CALL, int((last - deadline.work) / costs.kernel_steps(1)) + 1)
            point = x, problem.functions.values(x), self._walk.slopes(x), self._weights, self.best
            self.violated, steps = _jump.run(
                deadline, most, point, arrays, self._rows, tuple(problem.box.copy()), np.array(problem.integer),
                self.violated, most, int(rng.integers(1, 2**31 - 1)),
            )  # fmt: skip
            deadline.spend(costs.kernel_call(costs.kernel_steps(steps + problem.size)))


@kernel_helper
def _next_random(state: int) -> int:
    """Park and Miller's generator, which gives the same numbers interpreted and compiled."""
    return state * 48271 % 2147483647


@kernel_helper
def _violation(value: float, lower: float, upper: float) -> float:
    """The excess plus 1, so that meeting a row counts for more than nearing it."""
    excess = max(lower - value, value - upper)
    return 1.0 + excess if excess > _SATISFIED else 0.0


@kernel_helper
def _step_to(change: float, slope: float, curvature: float) -> float:
    """The shortest t with slope·t + curvature·t² = change, or else the one that comes nearest."""
    discriminant = slope * slope + 4 * curvature * change
    if discriminant < 0.0:
        return -slope / (2 * curvature)
    divisor = slope + math.copysign(math.sqrt(discriminant), slope)
    return 2 * change / divisor if divisor != 0.0 else 0.0


@Kernel
def _jump(
    point: tuple[Vector, Vector, Vector, Vector, Vector],
    arrays: WalkArrays,
    rows: tuple[Indices, Indices],
    box: tuple[Vector, Vector],
    integer: Mask,
    fewest: int,
    most_steps: int,
    random: int,
) -> tuple[int, int]:
    """Returns the fewest violated rows so far, whose point is in `best`, and the steps."""
    (x, values, slopes, weights, best), (row_starts, row_variables), (lower, upper) = point, rows, box
    starts, function, curvature, update_starts, update_entries, update_values, side_lower, side_upper = arrays
    violated, places, count = np.empty(len(values), dtype=np.int64), np.full(len(values), -1), 0
    for row in range(len(values)):
        if _violation(values[row], side_lower[row], side_upper[row]) > 0.0:
            violated[count], places[row], count = row, count, count + 1
    tabu_until, moves, steps = np.zeros((len(x), 2), dtype=np.int64), 0, 0
    while count > 0 and steps < most_steps:
        chosen, chosen_step, lowest, moves = -1, 0.0, 0.0, moves + 1
        for _ in range(min(count, _SAMPLED_ROWS)):
            random = _next_random(random)
            target = violated[random % count]
            length = row_starts[target + 1] - row_starts[target]
            for sample in range(min(length, _SAMPLED_VARIABLES)):
                random = _next_random(random)
                j = row_variables[row_starts[target] + (sample if length <= _SAMPLED_VARIABLES else random % length)]
                tried, last_step = 0, 0.0
                for source in range(starts[j], starts[j + 1]):
                    row = function[source]
                    if places[row] < 0 or (tried >= _MOST_BREAKPOINTS and row != target):
                        continue
                    side = side_lower[row] if values[row] < side_lower[row] else side_upper[row]
                    step = _step_to(side - values[row], slopes[source], curvature[source])
                    if integer[j]:
                        whole = np.rint(abs(step)) if side_lower[row] == side_upper[row] else np.ceil(abs(step) - 1e-9)
                        step = math.copysign(max(whole, 1.0), step)
                    step = min(max(x[j] + step, lower[j], -_FARTHEST), upper[j], _FARTHEST) - x[j]
                    if step == 0.0 or step == last_step or tabu_until[j, int(step > 0.0)] > moves:
                        continue
                    cost, tried, last_step = 0.0, tried + 1, step
                    for entry in range(starts[j], starts[j + 1]):
                        row = function[entry]
                        after = values[row] + step * (slopes[entry] + step * curvature[entry])
                        before = _violation(values[row], side_lower[row], side_upper[row])
                        cost += weights[row] * (_violation(after, side_lower[row], side_upper[row]) - before)
                    if cost < lowest - _SATISFIED:
                        chosen, chosen_step, lowest = j, step, cost
                steps += 2 + (1 + tried) * (starts[j + 1] - starts[j]) // 2
        if chosen < 0:
            for place in range(count):
                weights[violated[place]] += 1.0
            steps += 5 + count // 4
            continue

        x[chosen] += chosen_step
        tabu_until[chosen, int(chosen_step < 0.0)] = moves + _TENURE + random % 11
        for entry in range(starts[chosen], starts[chosen + 1]):
            row = function[entry]
            values[row] += chosen_step * (slopes[entry] + chosen_step * curvature[entry])
            is_violated = _violation(values[row], side_lower[row], side_upper[row]) > 0.0
            if is_violated and places[row] < 0:
                violated[count], places[row], count = row, count, count + 1
            elif not is_violated and places[row] >= 0:
                count -= 1
                violated[places[row]], places[violated[count]] = violated[count], places[row]
                places[row] = -1
        for update in range(update_starts[chosen], update_starts[chosen + 1]):
            slopes[update_entries[update]] += chosen_step * update_values[update]
        steps += (update_starts[chosen + 1] - update_starts[chosen]) // 4
        if count < fewest:
            fewest, steps = count, steps + len(x) // 20
            for j in range(len(x)):
                best[j] = x[j]
    if count == 0 and fewest > 0:
        for j in range(len(x)):
            best[j] = x[j]
    return min(fewest, count), steps

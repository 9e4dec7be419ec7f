"""Tabu search on the integer variables of a constrained problem, with the others held fixed.

A move changes one variable by 1. Violated rows are penalised, at weights that grow while they stay
violated, so the walk crosses infeasible points: a swap is two moves.
"""

from __future__ import annotations

import math

import numpy as np

from ...base.linalg.sparse import from_entries, row_of_entries
from ...base.runtime import Deadline, IndexTable, Indices, Kernel, Vector, costs
from ...problem.qcqp import QCQP

_STEPS_PER_CALL = 1e7

# The entries of each variable with their starts, functions and curvatures; the updates of the slopes with their
# starts, entries and values; the two sides of each function.
WalkArrays = tuple[Indices, Indices, Vector, Indices, Indices, Vector, Vector, Vector]


class IntegerWalk:
    """The tabu search. An entry is a pair (variable, function): the move t = ±1 changes it by t·slope + curvature."""

    def __init__(self, problem: QCQP) -> None:
        self._problem = problem
        functions, n = problem.functions, problem.n
        pattern = functions.jacobian(np.zeros(n))
        keys = pattern.indices.astype(np.int64) * functions.count + row_of_entries(pattern)
        self._order = np.argsort(keys)
        keys = keys[self._order]
        self._starts = np.searchsorted(keys // functions.count, np.arange(n + 1))
        self._function = keys % functions.count
        row, left, right, value = functions.products
        of_left, of_right = (np.searchsorted(keys, factor * functions.count + row) for factor in (left, right))
        self._curvature = np.zeros(len(keys))
        self._curvature[of_left[left == right]] = value[left == right]
        # Row j lists how a unit move of variable j changes the slopes.
        moved, changed = np.concatenate([right, left]), np.concatenate([of_left, of_right])
        updates = from_entries(moved, changed, np.tile(value, 2), (n, len(keys)))
        self._updates = (updates.indptr.astype(np.int64), updates.indices.astype(np.int64), updates.data)
        free = np.full(functions.count - 1 - problem.rows.count, np.inf)
        self._sides = (
            np.concatenate([[-np.inf], problem.row_lower, -free]),
            np.concatenate([[np.inf], problem.row_upper, free]),
        )
        self.arrays: WalkArrays = (self._starts, self._function, self._curvature, *self._updates, *self._sides)
        self.steps_per_flip = (len(keys) + updates.nnz) // n
        self._movable = np.flatnonzero(problem.integer)
        self._steps_per_move = 10 + int(np.diff(self._starts)[self._movable].sum()) + functions.count
        self.move_work = costs.tabu_move(self._steps_per_move)

    def slopes(self, x: Vector) -> Vector:
        return self._problem.functions.jacobian(x).data[self._order]

    def search(self, x: Vector, moves: int, rng: np.random.Generator, deadline: Deadline) -> Vector | None:
        """The best point on the walk that meets the rows, if there is one."""
        problem = self._problem
        x, best, record = x.copy(), x.copy(), math.inf
        values, slopes = problem.functions.values(x), self.slopes(x)
        changes = np.abs(slopes + self._curvature)[self._function == 0]
        weights = np.full(len(values), float(changes.mean()) if changes.any() else 1.0)
        tabu_until = np.zeros((problem.n, 2), dtype=np.int64)
        batch = int(max(1, _STEPS_PER_CALL // self._steps_per_move))
        for start in range(0, moves, batch):
            tenures = rng.integers(1, 4 + min(12, len(self._movable) // 3), min(batch, moves - start))
            record = _walk.run(
                deadline, 4 * moves * self._steps_per_move,
                x, best, record, values, slopes, weights, np.zeros(len(values)), tabu_until, start, tenures,
                rng.permutation(self._movable), *self.arrays, *problem.box.copy(),
            )  # fmt: skip
            deadline.spend(costs.kernel_call(len(tenures) * self.move_work))
            if deadline.expired:
                break
        return best if record < math.inf else None


@Kernel
def _walk(
    x: Vector,
    best: Vector,
    record: float,
    values: Vector,
    slopes: Vector,
    weights: Vector,
    excess: Vector,
    tabu_until: IndexTable,
    clock: int,
    tenures: Indices,
    movable: Indices,
    starts: Indices,
    function: Indices,
    curvature: Vector,
    update_starts: Indices,
    update_entries: Indices,
    update_values: Vector,
    side_lower: Vector,
    side_upper: Vector,
    lower: Vector,
    upper: Vector,
) -> float:
    """Make one move for each tenure. Returns the best feasible value of function 0 so far, whose point is in `best`."""
    for tenure in tenures:
        feasible = True
        for row in range(1, len(values)):
            excess[row] = max(side_lower[row] - values[row], values[row] - side_upper[row], 0.0)
            if excess[row] > 1e-9:
                feasible = False
                weights[row] = min(1.1 * weights[row], 1e6 * weights[0])
        if feasible:
            for row in range(1, len(values)):
                weights[row] = max(0.93 * weights[row], 1e-3 * weights[0])
            if values[0] < record - 1e-10 * abs(values[0]):
                record = values[0]
                for i in movable:
                    best[i] = x[i]

        clock += 1
        chosen, chosen_step, lowest = -1, 0.0, math.inf
        for i in movable:
            for direction in range(2):
                step = 2.0 * direction - 1.0
                if tabu_until[i, direction] > clock or not lower[i] <= x[i] + step <= upper[i]:
                    continue
                cost = 0.0
                for entry in range(starts[i], starts[i + 1]):
                    row, change = function[entry], step * slopes[entry] + curvature[entry]
                    if row == 0:
                        cost += change
                    else:
                        after = values[row] + change
                        violation = max(side_lower[row] - after, after - side_upper[row], 0.0)
                        cost += weights[row] * (violation - excess[row])
                if cost < lowest:
                    chosen, chosen_step, lowest = i, step, cost
        if chosen < 0:
            continue
        x[chosen] += chosen_step
        tabu_until[chosen, 1 if chosen_step < 0.0 else 0] = clock + tenure + 1
        for entry in range(starts[chosen], starts[chosen + 1]):
            values[function[entry]] += chosen_step * slopes[entry] + curvature[entry]
        for update in range(update_starts[chosen], update_starts[chosen + 1]):
            slopes[update_entries[update]] += chosen_step * update_values[update]
    return record

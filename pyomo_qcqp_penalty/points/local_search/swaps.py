"""Simulated annealing whose moves keep the counting rows, such as those of an assignment or a cardinality limit.

A swap turns one binary of such a row off and another on. If that violates a second counting row, the two variables
that repair it change too, which in an assignment exchanges two places. In an inequality, half of a swap is a move too.
The violation of other rows is penalised.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from ...base.linalg.sparse import row_maxima, row_of_entries, sum_by
from ...base.runtime import Deadline, Indices, Kernel, Mask, Matrix, Vector, costs, kernel_helper
from ...problem.qcqp import QCQP
from .tabu import IntegerWalk, WalkArrays

_STEPS_PER_CALL = 1e7
_HOTTEST, _COLDEST = 0.25, 0.01  # relative to the mean size of a move's change
_CALIBRATION_MOVES = 60
_HALF_SWAPS = 0.15  # the share of the moves in an inequality that only add, and the share that only drop
_PENALTY = 2.0  # the weight of a unit of violation, in mean changes of the objective
_MET = 1e-9

# The members of each counting row and the counting rows of each variable, both with their starts, and each row's
# number among the functions.
_Counting = tuple[Indices, Indices, Indices, Indices, Indices]


def counting_rows(problem: QCQP) -> Mask:
    """Linear rows of two or more binaries with one and the same coefficient."""
    linear, count = problem.rows.linear, problem.rows.count
    row, lengths = row_of_entries(linear), np.diff(linear.indptr)
    is_odd = ~problem.binary[linear.indices] | (linear.data != linear.data[linear.indptr[row]])
    return problem.rows.is_linear & (lengths > 1) & (sum_by(row, is_odd, count) == 0)


class SwapSearch:
    def __init__(self, problem: QCQP, walk: IntegerWalk) -> None:
        self._problem, self._walk = problem, walk
        counting = counting_rows(problem)
        is_equality = problem.row_lower == problem.row_upper
        # Equalities go first in each variable's list, since a swap must keep them.
        rows = np.concatenate([np.flatnonzero(counting & is_equality), np.flatnonzero(counting & ~is_equality)])
        members = problem.rows.linear[rows]
        holders = sp.csr_array(members.T)
        holders.sort_indices()
        structure = members.indptr, members.indices, holders.indptr, holders.indices, rows + 1
        self._structure = tuple(part.astype(np.int64) for part in structure)
        sizes = np.maximum(row_maxima(problem.rows.linear), row_maxima(problem.rows.quadratic))
        self._units = np.append(0.0, 1 / np.maximum(sizes, 1e-12))
        self._steps_per_move = 40 + 6 * walk.steps_per_flip + 2 * members.nnz // len(rows)

    def anneal(self, x: Vector, moves: int, heat: float, rng: np.random.Generator, deadline: Deadline) -> Vector:
        """The best feasible point of a run from the feasible x. `heat` 1 all but forgets x."""
        problem, walk = self._problem, self._walk
        x, best = x.copy(), x.copy()
        values, slopes = problem.functions.values(x), walk.slopes(x)
        units = np.pad(self._units, (0, len(values) - len(self._units)))
        tally = np.array([values[0], 0.0, 0.0])

        def run(temperatures: Vector) -> None:
            steps = len(temperatures) * self._steps_per_move
            _anneal.run(
                deadline, moves * self._steps_per_move,
                x, best, tally, values, slopes, units, temperatures, rng.random((len(temperatures), 5)),
                self._structure, walk.arrays,
            )  # fmt: skip
            deadline.spend(costs.kernel_call(costs.swap_steps(steps)))

        run(np.zeros(_CALIBRATION_MOVES))
        temperatures = tally[1] / max(tally[2], 1.0) * np.geomspace(_COLDEST + heat * _HOTTEST, _COLDEST, moves)
        batch = int(max(1, _STEPS_PER_CALL // self._steps_per_move))
        for start in range(0, moves, batch):
            if deadline.expired:
                break
            run(temperatures[start : start + batch])
        return best


@kernel_helper
def _pick(x: Vector, members: Indices, first: int, last: int, value: float, draw: float) -> int:
    """A member of a row that has this value, searched from a random place. -1 if there is none."""
    length = last - first
    offset = int(draw * length)
    for step in range(length):
        variable = members[first + (offset + step) % length]
        if x[variable] == value:
            return variable
    return -1


@kernel_helper
def _violation(value: float, lower: float, upper: float) -> float:
    excess = max(lower - value, value - upper)
    return excess if excess > _MET else 0.0


@kernel_helper
def _flip(variable: int, x: Vector, values: Vector, slopes: Vector, units: Vector, walk: WalkArrays) -> float:
    """Flip a binary, and update the values and the slopes. Returns the change in the total violation."""
    starts, function, curvature, update_starts, update_entries, update_values, lower, upper = walk
    step, change = 1.0 - 2.0 * x[variable], 0.0
    x[variable] += step
    for entry in range(starts[variable], starts[variable + 1]):
        row = function[entry]
        before = _violation(values[row], lower[row], upper[row])
        values[row] += step * slopes[entry] + curvature[entry]
        change += units[row] * (_violation(values[row], lower[row], upper[row]) - before)
    for update in range(update_starts[variable], update_starts[variable + 1]):
        slopes[update_entries[update]] += step * update_values[update]
    return change


@kernel_helper
def _repairing_flip(
    flipped: int, partner: int, x: Vector, values: Vector, draw: float, counting: _Counting, walk: WalkArrays
) -> int:
    """A variable whose flip repairs a counting row that `flipped` has violated. -1 if there is none.

    Unless the partner is -1, it must also share a row with the partner.
    """
    member_starts, members, holder_starts, holders, function_of = counting
    lower, upper = walk[6], walk[7]
    for row in holders[holder_starts[flipped] : holder_starts[flipped + 1]]:
        function, length = function_of[row], member_starts[row + 1] - member_starts[row]
        if _violation(values[function], lower[function], upper[function]) == 0.0:
            continue
        for step in range(length):
            candidate = members[member_starts[row] + (int(draw * length) + step) % length]
            if candidate == flipped or x[candidate] != x[flipped]:
                continue
            if partner < 0:
                return candidate
            for mine in range(holder_starts[candidate], holder_starts[candidate + 1]):
                for theirs in range(holder_starts[partner], holder_starts[partner + 1]):
                    if holders[mine] == holders[theirs] and candidate != partner:
                        return candidate
    return -1


@Kernel
def _anneal(
    x: Vector,
    best: Vector,
    tally: Vector,
    values: Vector,
    slopes: Vector,
    units: Vector,
    temperatures: Vector,
    draws: Matrix,
    counting: _Counting,
    walk: WalkArrays,
) -> None:
    """Try one move at each temperature, and keep the best feasible point in `best`.

    `tally` holds the best feasible value, then the sum and the count of the sizes of the objective's changes.
    """
    member_starts, members, function_of, lower, upper = counting[0], counting[1], counting[4], walk[6], walk[7]
    violation = 0.0
    for row in range(1, len(values)):
        violation += units[row] * _violation(values[row], lower[row], upper[row])
    flipped = np.zeros(4, dtype=np.int64)
    for move in range(len(temperatures)):
        for_row, for_off, for_on, for_half, for_acceptance = draws[move]
        row = int(for_row * len(function_of))
        off = _pick(x, members, member_starts[row], member_starts[row + 1], 1.0, for_off)
        on = _pick(x, members, member_starts[row], member_starts[row + 1], 0.0, for_on)
        if lower[function_of[row]] < upper[function_of[row]]:
            off, on = -1 if for_half < _HALF_SWAPS else off, -1 if for_half > 1 - _HALF_SWAPS else on
        before, change, count, dropped = values[0], 0.0, 0, -1
        for stage in range(4):
            variable = off if stage == 0 else on if stage == 1 else -1
            if stage == 2 and on >= 0:  # repair a row that `on` overfills
                variable = dropped = _repairing_flip(on, -1, x, values, for_off, counting, walk)
            elif stage == 3 and dropped >= 0:  # refill the rows that both removals left
                variable = _repairing_flip(dropped, off, x, values, for_off, counting, walk)
            if variable >= 0:
                change += _flip(variable, x, values, slopes, units, walk)
                flipped[count] = variable
                count += 1
        tally[1] += abs(values[0] - before)
        tally[2] += 1.0
        cost = values[0] - before + _PENALTY * change * tally[1] / tally[2]
        if cost < -temperatures[move] * np.log(for_acceptance + 1e-300):
            violation += change
            if violation < 1e-7 and values[0] < tally[0] - 1e-10 * abs(tally[0]):
                tally[0] = values[0]
                for j in range(len(x)):
                    best[j] = x[j]
        else:
            for undone in range(count):
                _flip(flipped[undone], x, values, slopes, units, walk)

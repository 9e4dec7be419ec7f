"""Descent by transfers between two variables of a balance row, such as that of a simplex or a budget.

The rows are linear equalities that share no variable, so each transfer keeps them all.
"""

from __future__ import annotations

import numpy as np

from ..problem.qcqp import QCQP
from ..runtime import Deadline, Indices, Kernel, Mask, Matrix, Vector, costs

_MOST_VARIABLES = 3000  # the Hessian is dense
_TRANSFERS_PER_VARIABLE = 3
_LEAST_GAIN = 1e-12


def has_only_balances(problem: QCQP) -> bool:
    """Whether transfers apply: a problem of moderate size on a finite box, with only disjoint linear equalities.

    An integer can only take part in a row of integers whose coefficients are equal in size.
    """
    linear, whole = problem.rows.linear, problem.integer[problem.rows.linear.indices]
    sizes, first = np.abs(linear.data), np.repeat(linear.indptr[:-1], np.diff(linear.indptr))
    return bool(
        0 < linear.nnz == len(np.unique(linear.indices))
        and problem.n <= _MOST_VARIABLES
        and not problem.cones
        and not problem.curves
        and problem.rows.is_linear.all()
        and (problem.row_lower == problem.row_upper).all()
        and problem.box.is_finite.all()
        and ((whole == whole[first]) & (~whole | (sizes == sizes[first]))).all()
    )


class TransferSearch:
    def __init__(self, problem: QCQP) -> None:
        self._problem, linear = problem, problem.rows.linear
        self._hessian = 2 * problem.objective.dense(0)[0]
        self._starts, self._members = linear.indptr.astype(np.int64), linear.indices.astype(np.int64)
        first = np.repeat(linear.indptr[:-1], np.diff(linear.indptr))
        self._moves = np.zeros(problem.n)  # of each variable, for a unit of transfer
        self._moves[self._members] = np.abs(linear.data[first]) / linear.data

    def kicked(self, x: Vector, transfers: int, rng: np.random.Generator, deadline: Deadline) -> Vector:
        """x after random transfers, each as large as the bounds allow. Many of them lead to a random vertex."""
        x, (lower, upper), moves = x.copy(), self._problem.box, self._moves
        emptiest, fullest = np.where(moves > 0, lower, upper), np.where(moves > 0, upper, lower)
        for row in rng.integers(len(self._starts) - 1, size=transfers):
            members = self._members[self._starts[row] : self._starts[row + 1]]
            supply, room = ((end - x)[members] / moves[members] for end in (emptiest, fullest))
            if (supply < 0).any() and (room > 0).any():
                giver, taker = (rng.choice(np.flatnonzero(able)) for able in (supply < 0, room > 0))
                amount = min(-supply[giver], room[taker])
                x[members[giver]] -= amount * moves[members[giver]]
                x[members[taker]] += amount * moves[members[taker]]
        deadline.spend(transfers * costs.RANDOM_TRANSFER)
        return self._problem.box.clip(x)

    def descend(self, x: Vector, deadline: Deadline) -> Vector:
        problem, x = self._problem, x.copy()
        arrays = (self._hessian, self._starts, self._members, self._moves, *problem.box.copy(), problem.integer.copy())
        steps = _descend.run(deadline, 10 * problem.n**2, x, problem.gradient(x), *arrays)
        deadline.spend(costs.kernel_call(costs.transfer_steps(steps, problem.size)))
        return problem.box.clip(x)


@Kernel
def _descend(
    x: Vector,
    gradient: Vector,
    hessian: Matrix,
    starts: Indices,
    members: Indices,
    moves: Vector,
    lower: Vector,
    upper: Vector,
    integer: Mask,
) -> int:
    """Make the best transfer from each variable in turn. Returns the work, in pairs that were looked at."""
    steps, transfers, has_moved = 0, 0, True
    while has_moved and transfers < _TRANSFERS_PER_VARIABLE * len(x):
        has_moved = False
        for row in range(len(starts) - 1):
            for i in members[starts[row] : starts[row + 1]]:
                supply = (x[i] - (lower[i] if moves[i] > 0 else upper[i])) / moves[i]
                if supply <= _LEAST_GAIN:
                    continue
                taker, best_amount, lowest = -1, 0.0, -_LEAST_GAIN
                for j in members[starts[row] : starts[row + 1]]:
                    amount = min(supply, ((upper[j] if moves[j] > 0 else lower[j]) - x[j]) / moves[j])
                    slope = moves[j] * gradient[j] - moves[i] * gradient[i]
                    curvature = moves[i] ** 2 * hessian[i, i] + moves[j] ** 2 * hessian[j, j]
                    curvature -= 2 * moves[i] * moves[j] * hessian[i, j]
                    if curvature > 0:
                        best = np.floor(0.5 - slope / curvature) if integer[i] else -slope / curvature
                        amount = min(amount, max(best, 0.0))
                    change = amount * (slope + amount * curvature / 2)
                    if change < lowest and j != i:
                        taker, best_amount, lowest = j, amount, change
                steps += starts[row + 1] - starts[row]
                if taker >= 0:
                    down, up = best_amount * moves[i], best_amount * moves[taker]
                    x[i], x[taker] = x[i] - down, x[taker] + up
                    for k in range(len(x)):
                        gradient[k] += up * hessian[taker, k] - down * hessian[i, k]
                    transfers, has_moved = transfers + 1, True
    return steps + transfers * len(x) // 4

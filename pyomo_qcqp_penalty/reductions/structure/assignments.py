"""Rows that choose exactly one of their binaries, and the nearest point that meets them."""

from __future__ import annotations

import numpy as np

from ...base.linalg.sparse import row_maxima, row_of_entries, sum_by
from ...base.runtime import Indices, Vector
from ...problem.qcqp import QCQP

_FORBIDDEN = -1e6  # the score of a pair of rows that share no variable


def choice_rows(problem: QCQP) -> list[Indices]:
    """The variables of each row Σx = 1 on binaries."""
    rows, linear = problem.rows, problem.rows.linear
    row, side = row_of_entries(linear), problem.row_upper - rows.constant
    strays = sum_by(row, (linear.data != side[row]) | ~problem.binary[linear.indices], rows.count)
    is_choice = rows.is_linear & (problem.row_lower == problem.row_upper) & (strays == 0) & (row_maxima(linear) > 0)
    return [linear.indices[linear.indptr[each] : linear.indptr[each + 1]] for each in np.flatnonzero(is_choice)]


class Assignments:
    """Two families of choice rows, each without a shared variable. The second is empty in a semi-assignment."""

    def __init__(self, problem: QCQP) -> None:
        self._owner = np.full((2, problem.n), -1)
        counts = [0, 0]
        for variables in choice_rows(problem):
            for family in (0, 1):
                if (self._owner[family, variables] < 0).all():
                    self._owner[family, variables], counts[family] = counts[family], counts[family] + 1
                    break
        if counts[1] > counts[0]:
            self._owner, counts = self._owner[::-1], counts[::-1]
        # Presolve drops one row of a square assignment, since the others imply it.
        is_square = counts[1] >= max(counts[0] - 1, 1) and (self._owner[0] >= 0)[self._owner[1] >= 0].all()
        self._shape = (counts[0], counts[0] if is_square else 0)

    def nearest(self, x: Vector) -> Vector:
        """x with the binaries of these rows rounded to the nearest assignment. Other variables keep their values."""
        variables = np.flatnonzero(self._owner[0] >= 0)
        if not len(variables):
            return x
        variables = variables[np.argsort(x[variables], kind="stable")]
        first, second = self._owner[:, variables]
        # Of the variables in one place, the last and largest stays.
        best = np.full((self._shape[0], max(self._shape[1], 1)), -1)
        best[first, second if self._shape[1] else 0] = variables
        chosen = best[:, 0]
        if self._shape[1]:
            from scipy.optimize import linear_sum_assignment

            chosen = best[linear_sum_assignment(np.where(best >= 0, x[best], _FORBIDDEN), maximize=True)]
        point = x.copy()
        point[variables], point[chosen[chosen >= 0]] = 0.0, 1.0
        return point

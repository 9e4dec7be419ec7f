"""Rows (x - a)(y - b) = 0, or <= 0 with both factors nonnegative. One of the factors has to vanish."""

from __future__ import annotations

import numpy as np

from ...base.runtime import Vector
from ...base.safe import ONE, Box, inflated, product_error, rounding_error, sum_error
from ...problem.qcqp import QCQP
from ..tightening.fbbt import FBBT

_WIDEST_ZERO = 1e-6
_SATISFIED = 1e-7


class Complementarities:
    """The complementarity rows of a problem, for branching on which factor vanishes.

    In rounded data a factor only nearly vanishes, so each zero is a narrow range.
    """

    def __init__(self, problem: QCQP, fbbt: FBBT) -> None:
        self._integer, pieces = problem.integer, fbbt.pieces
        row = np.flatnonzero(np.diff(pieces.starts)[1 : 1 + problem.rows.count] == 1)
        piece = pieces.starts[1 + row]
        constant, weight, roundoff = pieces.constant[1 + row], pieces.weight[piece], pieces.shift_error[piece]
        factors = np.stack([pieces.left[piece], pieces.right[piece]])
        zeros = -np.stack([pieces.left_shift[piece], pieces.right_shift[piece]])
        side = np.where(weight > 0, problem.row_upper[row], problem.row_lower[row])
        folded = weight * zeros[0] * zeros[1]
        rounding = product_error(weight, zeros[0]), product_error(weight * zeros[0], zeros[1])
        is_inexact = np.any([*rounding, sum_error(problem.rows.constant[row], -folded)], axis=0)
        # |x - a|·|y - b| is at most this, and so the lesser factor is at most its root.
        relative = 2 * roundoff + rounding_error(1.0, 2) * is_inexact
        error = fbbt.errors(problem.box)[1 + row] + relative * np.abs(folded)
        reach = inflated(np.sqrt((error + np.abs(side - constant)) / np.abs(weight))) + roundoff * np.abs(zeros)
        is_equality = problem.row_lower[row] == problem.row_upper[row]
        chosen = (is_equality | (problem.lower[factors] >= zeros - reach).all(axis=0)) & (reach <= _WIDEST_ZERO).all(0)
        chosen &= (factors[1] != ONE) & (factors[0] != factors[1])
        self._factors, self._zeros, self._reach = factors[:, chosen], zeros[:, chosen], reach[:, chosen]

    def most_violated(self, x: Vector) -> int | None:
        misses = (np.abs(x[self._factors] - self._zeros) - self._reach).min(axis=0, initial=np.inf)
        return int(np.argmax(misses)) if misses.max(initial=0.0) > _SATISFIED else None

    def first_undecided(self, box: Box) -> int | None:
        """The first row of which neither factor is fixed in the box, or None."""
        undecided = np.flatnonzero((box.width[self._factors] > 3 * self._reach).all(axis=0))
        return int(undecided[0]) if len(undecided) else None

    def either_factor_zero(self, box: Box, row: int) -> list[tuple[int, Box]]:
        """Each factor that can vanish, with the box in which it does. None at all if the row is decided already."""
        factors, zeros, reach = self._factors[:, row], self._zeros[:, row], self._reach[:, row]
        if (box.width[factors] <= 3 * reach).any():
            return []
        near = Box(zeros, zeros).widened(reach).on_integers(self._integer[factors])
        children = []
        for variable, least, most in zip(factors.tolist(), *near):
            child = box.copy()
            child.lower[variable] = max(least, box.lower[variable])
            child.upper[variable] = min(most, box.upper[variable])
            if child.lower[variable] <= child.upper[variable]:
                children.append((variable, child))
        return children

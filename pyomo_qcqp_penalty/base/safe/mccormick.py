"""The envelopes of products on a box (McCormick 1976), and the tangents of squares."""

from collections.abc import Sequence

import numpy as np

from ..runtime import Indices, Kernel, Mask, Matrix, Vector, kernel_helper
from .box import Box
from .margins import EPSILON, rounding_error
from .rows import Rows

_FARTHEST = 1e9  # a bound beyond this counts as infinite


class McCormick:
    """Rows sign·(x_i - a)(x_j - b) >= 0 in the columns of x_i·x_j, x_i and x_j. Their pattern suits every box."""

    def __init__(
        self, factors: Indices, columns: Indices, below: Mask, above: Mask, tangents: Mask, tangent_count: int
    ) -> None:
        """Lays out the pattern of the rows. Every array runs over the products.

        Args:
            factors: The variables i and j, as two rows.
            columns: The columns of the product, of x_i and of x_j, as three rows.
            below: The products that get their convex envelope. For a square it is the tangents at both bounds.
            above: Those that get their concave envelope. For a square it is the secant.
            tangents: The squares that get further tangents.
            tangent_count: How many each of them gets.
        """
        is_square = factors[0] == factors[1]
        # The products of each family, where a and b lie (0: lower bound, 1: upper, then tangent points), and the sign.
        families = [(below, 0, 0, 1), (below, 1, 1, 1), (above, 0, 1, -1), (above & ~is_square, 1, 0, -1)]
        families += [(tangents, point, point, 1) for point in range(2, 2 + tangent_count)]
        product = np.concatenate([np.flatnonzero(family[0]) for family in families])
        first, second, sign = np.repeat([f[1:] for f in families], [f[0].sum() for f in families], axis=0).T
        self._places, self._sign = (np.array([first, second]), factors[:, product]), sign.astype(float)
        self._is_square = is_square[product]
        has_entry = np.column_stack([np.ones((len(product), 2), dtype=bool), ~self._is_square])
        self._entries = np.flatnonzero(has_entry)
        self._owners, self._columns = self._entries // 3, columns[:, product].T[has_entry]
        self.count = len(product)

    def rows(self, box: Box, tangent_points: Sequence[Vector] | Matrix = ()) -> Rows:
        """The envelopes on a box. A row that needs an infinite bound is free.

        Each array of tangent points has one for each variable.
        """
        ends, sign = np.array([*box, *tangent_points])[self._places], self._sign
        holds = np.abs(ends).max(axis=0) <= _FARTHEST
        a, b = np.where(holds, ends, 0.0)
        on_first = b + a * self._is_square
        margin = rounding_error(np.abs(a * b) + on_first**2 * self._is_square, 8)
        values = (np.array([sign, on_first, a]) * [np.ones(self.count), -sign, -sign]).T.ravel()[self._entries]
        return Rows.of(self._owners, self._columns, values, np.where(holds, -sign * a * b - margin, -np.inf))


def square_tangents(squares: Indices, variables: Indices, points: Vector) -> Rows:
    """(x - p)² >= 0 for these columns of x² and of x, each row divided by max(1, |p|)."""
    values = np.column_stack([np.ones(len(points)), -2 * points])
    rows = Rows.uniform(np.column_stack([squares, variables]), values, -(points**2) - rounding_error(points**2, 8))
    return rows.divided(np.maximum(1.0, np.abs(points)))


@kernel_helper
def _times(a: float, b: float) -> float:
    return 0.0 if a == 0.0 or b == 0.0 else a * b


@Kernel
def product_ranges(left: Indices, right: Indices, lower: Vector, upper: Vector, least: Vector, most: Vector) -> None:
    """Fills in the ranges of the variables, and after them those of the products."""
    n = len(lower)
    for i in range(n):
        least[i], most[i] = lower[i], upper[i]
    for k in range(len(left)):
        a, b, c, d = lower[left[k]], upper[left[k]], lower[right[k]], upper[right[k]]
        ac, ad, bc, bd = _times(a, c), _times(a, d), _times(b, c), _times(b, d)
        low, high = min(min(ac, ad), min(bc, bd)), max(max(ac, ad), max(bc, bd))
        low = max(low, 0.0) if left[k] == right[k] else low
        least[n + k], most[n + k] = low - 2 * EPSILON * abs(low), high + 2 * EPSILON * abs(high)

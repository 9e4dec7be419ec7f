"""The bound of `dual_bound.py` for a linear program, in a compiled loop that takes a tenth of the time."""

import math
from typing import NamedTuple

import numpy as np

from ..runtime import Deadline, Indices, Kernel, Vector
from .box import Box
from .dual_bound import BOUND_ROUNDING, FAR_SIDE, OPEN_PRODUCT
from .margins import LAST_DIGIT
from .rounding import product_error, sum_error
from .rows import Rows

_HARMLESS_LOSS = 1e-8  # beside a largest cost of 1


class LinearData(NamedTuple):
    """A linear program whose coefficients may each have the relative error `roundoff`. See `ConicProgram`."""

    cost: Vector
    offset: float
    rows: Rows
    box: Box
    offset_error: float
    roundoff: float

    def reach(self, z: Vector | None) -> Vector:
        """The magnitude of each column for the rounding error: that of its bounds, at most max(|z|, FAR_SIDE)."""
        return np.minimum(self.box.reach, np.maximum(np.abs(self.box.nearest_to_origin if z is None else z), FAR_SIDE))


class LinearBound(NamedTuple):
    """A safe bound with its reduced costs.

    Attributes:
        residues: If the multipliers' inaccuracy on far or open ranges has cost the bound much, the reduced costs that
            did so, with 0 for the others.
    """

    bound: float
    reduced: Vector | None
    residues: Vector | None


def linear_bound(data: LinearData, y: Vector, z: Vector | None, deadline: Deadline) -> LinearBound:
    """The safe bound and the reduced costs for the row multipliers y."""
    rows, reduced, residues = data.rows, data.cost.copy(), np.zeros(len(data.cost))
    arrays = (rows.starts, rows.columns, rows.values, rows.lower, rows.upper, rows.error)
    least, summed, error, loss = _linear_sums.run(
        deadline, 3 * len(rows.values), arrays, *data.box, y, data.reach(z), np.abs(reduced), reduced, residues
    )
    bound = data.offset + least - (BOUND_ROUNDING + data.roundoff) * (summed + abs(data.offset)) - error
    if not math.isfinite(least) or math.isnan(bound):
        return LinearBound(-math.inf, None, residues)
    return LinearBound(
        bound - data.offset_error, reduced, None if loss < _HARMLESS_LOSS * (1 + abs(least)) else residues
    )


@Kernel
def _linear_sums(
    rows: tuple[Indices, Indices, Vector, Vector, Vector, Vector],
    lower: Vector,
    upper: Vector,
    y: Vector,
    reach: Vector,
    magnitude: Vector,
    reduced: Vector,
    residues: Vector,
) -> tuple[float, float, float, float]:
    """The Lagrangian's minimum, the magnitude of its terms, the rows' errors, and the loss on huge bounds.

    `reduced` begins as the cost, and `magnitude` as its absolute value.
    """
    starts, columns, values, row_lower, row_upper, row_error = rows
    least = summed = error = loss = 0.0
    rest = np.zeros(len(reduced))  # what the sums have rounded away, on the columns where that matters
    for row in range(len(y)):
        side = row_lower[row] if y[row] > 0.0 else row_upper[row]
        if y[row] != 0.0 and abs(side) < math.inf:
            least, summed = least + y[row] * side, summed + abs(y[row] * side)
            error += abs(y[row]) * row_error[row]
            for entry in range(starts[row], starts[row + 1]):
                j, term = columns[entry], -y[row] * values[entry]
                if reach[j] >= FAR_SIDE:
                    rest[j] += product_error(-y[row], values[entry]) + sum_error(reduced[j], term)
                reduced[j] += term
                magnitude[j] += abs(term)
    for j in range(len(reduced)):
        reduced[j] += rest[j]
        corner = lower[j] if reduced[j] > 0.0 else upper[j]
        is_negligible = abs(corner) > OPEN_PRODUCT and abs(reduced[j]) <= LAST_DIGIT * magnitude[j]
        if reduced[j] == 0.0 or is_negligible:
            reduced[j] = corner = 0.0
        if abs(corner) > FAR_SIDE and abs(reduced[j]) < 1e-5 * magnitude[j] + 1e-7:
            loss, residues[j] = loss + abs(reduced[j] * corner), reduced[j]
        least, summed = least + reduced[j] * corner, summed + magnitude[j] * max(reach[j], abs(corner))
    return least, summed, error, loss

"""The bound of `dual_bound.py` for a linear program, in a compiled loop that takes a tenth of the time."""

import math
from typing import NamedTuple

import numpy as np

from ..runtime import Deadline, Kernel, Vector
from .box import Box
from .dual_bound import BOUND_ROUNDING, FAR_SIDE, NEGLIGIBLE_REDUCED_COST, OPEN_PRODUCT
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
    """`may_gain_by_repair` says that residues of the multipliers, on far or open ranges, have cost it much."""

    bound: float
    reduced: Vector | None
    may_gain_by_repair: bool = False


def linear_bound(data: LinearData, y: Vector, z: Vector | None, deadline: Deadline) -> LinearBound:
    """The safe bound and the reduced costs for the row multipliers y."""
    rows, reduced = data.rows, data.cost.copy()
    arrays = (rows.starts, rows.columns, rows.values, rows.lower, rows.upper, rows.error)
    least, summed, error, loss = _linear_sums.run(
        deadline, 3 * len(rows.values), arrays, *data.box, y, data.reach(z), reduced
    )
    bound = data.offset + least - (BOUND_ROUNDING + data.roundoff) * (summed + abs(data.offset)) - error
    if not math.isfinite(least) or math.isnan(bound):
        return LinearBound(-math.inf, None, True)
    return LinearBound(bound - data.offset_error, reduced, not loss < _HARMLESS_LOSS * (1 + abs(least)))


@Kernel
def _linear_sums(
    rows: tuple[Vector, ...], lower: Vector, upper: Vector, y: Vector, reach: Vector, reduced: Vector
) -> tuple[float, float, float, float]:
    """The Lagrangian's minimum, the magnitude of its terms, the rows' errors, and the loss on huge bounds."""
    starts, columns, values, row_lower, row_upper, row_error = rows
    magnitude, least, summed, error, loss = np.abs(reduced), 0.0, 0.0, 0.0, 0.0
    for row in range(len(y)):
        side = row_lower[row] if y[row] > 0.0 else row_upper[row]
        if y[row] != 0.0 and abs(side) < math.inf:
            least, summed = least + y[row] * side, summed + abs(y[row] * side)
            error += abs(y[row]) * row_error[row]
            for entry in range(starts[row], starts[row + 1]):
                reduced[columns[entry]] -= y[row] * values[entry]
                magnitude[columns[entry]] += abs(y[row] * values[entry])
    for j in range(len(reduced)):
        corner = lower[j] if reduced[j] > 0.0 else upper[j]
        is_negligible = abs(corner) > OPEN_PRODUCT and abs(reduced[j]) <= NEGLIGIBLE_REDUCED_COST * magnitude[j]
        if reduced[j] == 0.0 or is_negligible:
            reduced[j] = corner = 0.0
        if abs(corner) == math.inf or (abs(corner) > FAR_SIDE and abs(reduced[j]) < 1e-5 * magnitude[j] + 1e-7):
            loss += abs(reduced[j] * corner)
        least, summed = least + reduced[j] * corner, summed + magnitude[j] * max(reach[j], abs(corner))
    return least, summed, error, loss

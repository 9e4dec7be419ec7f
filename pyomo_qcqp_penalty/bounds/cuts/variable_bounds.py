"""Bounds of continuous columns that are linear in one integer, such as flow <= capacity·open."""

import numpy as np

from ...base.runtime import Mask, Vector
from ...base.safe import Box, Rows, VariableBounds, rounding_error

_WIDEST = 1e7


def tightest_variable_bounds(rows: Rows, box: Box, integer: Mask, z: Vector) -> VariableBounds:
    """For each column and side, the one that is tightest at z among those that the rows of two entries give."""
    rows = rows.take(np.diff(rows.starts) == 2)
    columns, values = rows.columns.reshape(-1, 2).T, rows.values.reshape(-1, 2).T
    is_switch = integer & (box.width > 0) & (box.reach <= _WIDEST)
    is_swapped = is_switch[columns[0]]
    (column, switch), (a, b) = (np.where(is_swapped, each[::-1], each) for each in (columns, values))
    ends = np.array(Box(rows.lower, rows.upper).widened(rows.error)) / a
    offsets, slope = np.where(a > 0, ends, ends[::-1]), -b / a
    offsets += rounding_error(np.abs(offsets) + np.abs(slope) * box.reach[switch], 2) * [[-1], [1]]
    found = VariableBounds(np.full((2, len(z)), -1), np.zeros((2, len(z))), np.zeros((2, len(z))))
    for side, offset in enumerate(offsets):
        usable = np.flatnonzero(~integer[column] & is_switch[switch] & (np.abs(offset) + np.abs(slope) < _WIDEST))
        usable = usable[np.argsort((1 - 2 * side) * (slope * z[switch] + offset)[usable], kind="stable")]
        for target, source in zip(found, (switch, slope, offset)):
            target[side, column[usable]] = source[usable]  # the last wins
    return found

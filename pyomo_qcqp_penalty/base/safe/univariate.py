"""Ranges and linear estimators of a function of one variable, from its values at a few points.

Each array of points has the intervals on its last axis. A line is side·(f(u) - slope·u) >= intercept, where the side
is 1 for an underestimator and -1 for an overestimator. An intercept of NaN or -inf stands for no line.
"""

import numpy as np

from ..runtime import Mask, Matrix
from .box import Box
from .margins import EPSILON

_LIBRARY_ERROR = 5 * EPSILON  # of a value that NumPy computes: its vectorised routines may be off by 4 last digits
_LINE_ROUNDING = 32 * EPSILON  # of the terms of a line at a point where it touches
_LARGEST = 1e300


def hull_of_values(values: Matrix, may_underflow: Mask) -> Box:
    """The range of a function whose extremes are among these computed values."""
    least, most = np.minimum(values.min(axis=0), _LARGEST), np.maximum(values.max(axis=0), -_LARGEST)
    underflow = ((most == 0) & may_underflow) / _LARGEST
    return Box(least - _LIBRARY_ERROR * np.abs(least), most + _LIBRARY_ERROR * np.abs(most) + underflow)


def intercept_at(points: Matrix, values: Matrix, slope: Matrix, side: Matrix) -> Matrix:
    """The intercept of the line with this slope through each point of the graph, rounded down.

    The least of these at the two ends of an interval holds on it, if side·f is concave there. If side·f is convex
    everywhere, that of a tangent holds: an error in its slope tilts it by less than the curvature and the margin give.
    """
    return side * (values - slope * points) - _LINE_ROUNDING * (np.abs(values) + np.abs(slope * points))


def intercept_on_pieces(
    ends: Matrix, end_values: Matrix, points: Matrix, values: Matrix, derivatives: Matrix, slope: Matrix, side: Matrix
) -> Matrix:
    """A valid intercept for any slope, on an interval that `ends` divides into convex and concave pieces of f.

    On a concave piece the least of side·(f(u) - slope·u) is at an end. On a convex one it is above the tangent at the
    piece's entry of `points`. The lesser of the two holds in either case, so the curvature need not be known.
    """
    at_ends = np.where(np.isinf(ends), side * (end_values - slope * ends), intercept_at(ends, end_values, slope, side))
    tilt, tilt_error = side * (derivatives - slope), _LINE_ROUNDING * (np.abs(derivatives) + np.abs(slope))
    falls = np.minimum((tilt + tilt_error) * (ends[:-1] - points), (tilt - tilt_error) * (ends[1:] - points))
    return np.minimum(at_ends.min(axis=0), (intercept_at(points, values, slope, side) + falls).min(axis=0))

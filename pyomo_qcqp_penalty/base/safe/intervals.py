"""Intervals that hold both the exact value of a function and any evaluation of it in floating point.

They are widened only where rounding can occur. So sqrt(x - 1) is defined at x = 1, and a sum of squares
is never negative.
"""

from __future__ import annotations

import numpy as np

from ..linalg.sparse import sum_by
from ..runtime import Indices, Matrix, Vector
from .box import Box
from .margins import EPSILON
from .quadratics import ONE, Quadratics
from .rounding import accurate_sums, last_digit, product_error

_USUAL_SUMMING_ERROR = 2.0  # in units of the last digit of the terms' sizes added up


def interval_product(first: Box, second: Box) -> Box:
    """The products of intervals, rounded outwards. 0 times anything is 0."""
    a, b = _distinct_ends(first)[:, None], _distinct_ends(second)[None]
    corners = np.where((a == 0) | (b == 0), 0.0, a * b)
    margin = np.where((product_error(a, b) == 0) | np.isinf(corners), 0.0, 2 * EPSILON * np.abs(corners))
    return Box((corners - margin).min(axis=(0, 1)), (corners + margin).max(axis=(0, 1)))


def _distinct_ends(box: Box) -> Matrix:
    """One row if every interval is a point, and else two."""
    return box.lower[None] if (box.lower == box.upper).all() else np.array(box)


def enclosure(functions: Quadratics, box: Box, in_worst_order: bool = False) -> Box:
    """An interval enclosure of each function on the box.

    The margin of a long sum is its usual rounding error, or with `in_worst_order` the far larger worst case.
    """
    row, left, right, value, error = functions.safe_terms
    lower, upper = np.append(box.lower, 1.0), np.append(box.upper, 1.0)
    least, most = lower[right], upper[right]
    if len(products := np.flatnonzero(left != ONE)):
        first, second = left[products], right[products]
        ends = interval_product(Box(lower[first], upper[first]), Box(lower[second], upper[second]))
        least[products], most[products] = np.where(first == second, np.maximum(ends.lower, 0.0), ends.lower), ends.upper
    coefficients = Box(value, value).widened(error) if np.any(error) else Box(value, value)
    terms = interval_product(coefficients, Box(least, most))
    return Box(*(_outer_sums(row, ends, functions.count, side, in_worst_order) for side, ends in zip((-1, 1), terms)))


def _outer_sums(row: Indices, terms: Vector, count: int, direction: int, in_worst_order: bool) -> Vector:
    is_finite = np.abs(terms) < 1e300
    terms = np.where(is_finite, terms, 0.0)
    total, size = accurate_sums(row, terms, count)[0], sum_by(row, np.abs(terms), count)
    length, digit = sum_by(row, terms != 0, count), np.full(count, np.inf)
    np.minimum.at(digit, row, last_digit(terms))
    # Two terms are added in one way only, and multiples of one digit add up exactly while they fit.
    spread = np.where(length <= 2, np.abs(total), size * (length / 2 if in_worst_order else _USUAL_SUMMING_ERROR))
    margin = np.where(size < 2.0**53 * digit, 0.0, EPSILON * spread)
    return np.where(sum_by(row, ~is_finite, count) > 0, direction * np.inf, total + direction * margin)

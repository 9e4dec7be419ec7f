"""The rounding errors of sums and products, computed exactly, so that exact data are known to be exact.

Each function takes floats or arrays. The identities are Knuth's and Dekker's, and the long sum is the
extraction of Rump, Ogita and Oishi (2008).
"""

from __future__ import annotations

import math
from fractions import Fraction
from typing import Any

import numpy as np

from ..linalg.sparse import sum_by
from ..runtime import Indices, Mask, Matrix, Vector, kernel_helper
from .margins import EPSILON

_SPLITTER = 2.0**27 + 1
_SHORT_MANTISSA = 2.0**45


@kernel_helper
def sum_error(a: Any, b: Any) -> Any:
    """The exact a + b, less the rounded one. NaN if either is infinite."""
    total = a + b
    from_b = total - a
    return (a - (total - from_b)) + (b - from_b)


@kernel_helper
def product_error(a: Any, b: Any) -> Any:
    """The exact a·b, less the rounded one. NaN if either is above 1e300."""
    a_high, b_high = _high_half(a), _high_half(b)
    a_low, b_low = a - a_high, b - b_high
    return a_low * b_low - (((a * b - a_high * b_high) - a_low * b_high) - a_high * b_low)


@kernel_helper
def _high_half(a: Any) -> Any:
    stretched = _SPLITTER * a
    return stretched - (stretched - a)


def triple_product(a: Vector, b: Vector, c: Vector) -> tuple[Vector, Vector]:
    """a·b·c rounded, and its rounding error to 16 digits."""
    rest = product_error(a * b, c) + product_error(a, b) * c
    return a * b * c, np.where(np.isfinite(rest), rest, 0.0)


def directed_sum(a: Vector, b: Vector, direction: float) -> Vector:
    """a + b, rounded down for the direction -1 and up for 1."""
    return np.where(direction * sum_error(a, b) > 0, np.nextafter(a + b, direction * np.inf), a + b)


def directed_quotient(a: Vector, b: Vector, direction: float) -> Vector:
    """a / b, rounded down for the direction -1 and up for 1."""
    quotient = a / b
    remainder = (a - quotient * b) - product_error(quotient, b)
    return np.where(direction * np.sign(b) * remainder > 0, np.nextafter(quotient, direction * np.inf), quotient)


def outward_roots(squares: Matrix) -> Matrix:
    """The square roots of two rows: the first rounded down and the second up."""
    roots = np.sqrt(squares)
    is_exact = (roots * roots == squares) & (product_error(roots, roots) == 0)
    return np.where(is_exact, roots, np.nextafter(roots, [[0.0], [np.inf]]))


def float_above(number: Fraction | float) -> float:
    """The least float that is not below the number."""
    return float(number) if float(number) >= number else math.nextafter(float(number), math.inf)


def accurate_sums(group: Indices, values: Vector, count: int) -> tuple[Vector, Vector]:
    """The sum of each group, right to its last digit whatever cancels, and a bound on its error."""
    high, low = _leading_parts(group, values, count)
    if not low.any():
        return high, np.zeros(count)
    middle, rest = _leading_parts(group, low, count)
    left_out = sum_error(high, middle) + sum_by(group, rest, count)
    total = high + middle + left_out
    error = np.abs(sum_error(high + middle, left_out)) + len(values) * EPSILON * sum_by(group, np.abs(rest), count)
    return total, error


def _leading_parts(group: Indices, values: Vector, count: int) -> tuple[Vector, Vector]:
    """The sums of the values rounded to one coarse grid, on which they add up exactly; and the remainders."""
    grid = np.ldexp(2.0, np.frexp(sum_by(group, np.abs(values), count))[1])[group]
    leading = (grid + values) - grid
    return sum_by(group, leading, count), values - leading


def accurate_product(left: Matrix, right: Matrix) -> Matrix:
    """left @ right with about six more digits, for an inner dimension of up to 8,000 (Ozaki et al. 2012)."""

    def leading(matrix: Matrix, axis: int) -> Matrix:  # 19 binary digits, whose products add up exactly
        grid = np.ldexp(2.0**34, np.frexp(np.abs(matrix).max(axis=axis, keepdims=True))[1])
        return (grid + matrix) - grid

    first, second = leading(left, 1), leading(right, 0)
    return first @ second + (first @ (right - second) + (left - first) @ right)


def last_digit(values: Vector) -> Vector:
    """The largest power of two of which each finite value is a multiple; inf for 0."""
    mantissa, exponent = np.frexp(values)
    whole = np.ldexp(mantissa, 53).astype(np.int64)
    return np.where(values == 0, np.inf, np.ldexp((whole & -whole).astype(float), exponent - 53))


def looks_rounded(values: Vector) -> Mask:
    """Which values, like 0.1, use all their binary digits and so most likely stand for a number nearby."""
    return np.abs(values) > _SHORT_MANTISSA * last_digit(values)


def is_exactly_semidefinite(symmetric: Matrix) -> bool:
    """Whether a matrix of floats or fractions is positive semidefinite, by elimination in rational arithmetic."""
    matrix = np.vectorize(Fraction, otypes=[object])(symmetric)
    while len(matrix):
        pivot, column = matrix[0, 0], matrix[1:, 0]
        if pivot < 0 or (pivot == 0 and column.any()):
            return False
        matrix = matrix[1:, 1:] - np.outer(column, column / (pivot or 1))
    return True

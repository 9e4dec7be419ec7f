"""Every safety margin. Other packages say what they computed, and get a bound on its rounding error from here."""

from typing import Any

import numpy as np

EPSILON = float(np.finfo(float).eps)  # twice the relative error of one operation
_LONG_SUM = 256 * EPSILON
_DERIVATION = 1e-12
_INFLATION, _INFLATION_AFTER_INVERSE = 1e-6, 1e-3

# Data such as 0.1 are not known any better than this share of their size. Along an open range a slope below it, beside
# the terms that it is summed from, counts as 0. The bound then holds for data that differ in their last binary digit.
LAST_DIGIT = EPSILON
# A stated bound of an integer, such as 0.3 / 0.1, counts as the whole number that is this near.
NEARLY_WHOLE = 1e-9
# The integrality tolerance for a bound that tightening has derived.
DERIVED_NEARLY_WHOLE = 1e-6
# A derived bound beyond this is too inaccurate, and is not used.
LARGEST_DERIVED_BOUND = 1e13
# A range that reaches beyond this counts as unbounded, for the errors of its coefficients. See `OpenError`.
FARTHEST_ERROR = 1e10


def rounding_error(size: Any, operations: Any = 1) -> Any:
    """A bound on the error of so many operations on numbers of this size, with a safety factor of 2."""
    return operations * EPSILON * abs(size)


def sum_margin(size: Any) -> Any:
    """The allowance for one sum of any length, whose terms' magnitudes add up to `size`.

    It covers 512 terms in the worst case, and far more when their errors do not all have one sign.
    """
    return _LONG_SUM * abs(size)


def derivation_margin(size: Any) -> Any:
    """The allowance for a chain of sums of this size, as when a cut is derived from rows."""
    return _DERIVATION * abs(size)


def eigenvalue_error(norm: Any, order: Any) -> Any:
    """How far the eigenvalues that LAPACK computes for a symmetric matrix may be from the exact ones."""
    return rounding_error(norm, 4 * order)


def inflated(allowance: Any) -> Any:
    """A radius or an allowance that was computed without cancellation, rounded up generously."""
    return allowance * (1 + _INFLATION)


def inflated_after_inverse(allowance: Any) -> Any:
    """A radius or an allowance that was computed from the inverse of a matrix, rounded up more generously."""
    return allowance * (1 + _INFLATION_AFTER_INVERSE)

"""The functions that the reformulation states by quadratic rows. Their ranges are exact where no rounding occurs."""

from fractions import Fraction
from typing import Any, ClassVar

import numpy as np

from ...base.runtime import Mask, Vector
from ...base.safe import Box, directed_quotient, outward_roots
from .function import Function


class Algebraic(Function):
    """A function that equals ±u^exponent."""

    exponent: ClassVar[Fraction] = Fraction(1)

    def second_derivative(self, u: Vector) -> Vector:
        power = float(self.exponent)
        return np.zeros(u.shape) if power == 1 else power * (power - 1) * u ** (power - 2)

    def one_sided_derivative(self, u: Vector) -> Vector:
        return self.derivative(u)

    @property
    def is_steep(self) -> bool:
        return self.has_pole


class Identity(Algebraic):
    """f(u) = u. It gives a sum or a product an auxiliary variable, so that it can be a factor."""

    is_singular = False

    def value(self, u: Vector) -> Vector:
        return u

    def derivative(self, u: Vector) -> Vector:
        return np.ones(u.shape)

    def range(self, u: Box) -> Box:
        return u

    def written(self, u: Any, library: Any) -> Any:
        return u


class Kink(Algebraic):
    """max(u, left_slope·u)."""

    left_slope: ClassVar[float]
    is_singular = False

    def value(self, u: Vector) -> Vector:
        return np.maximum(u, self.left_slope * u if self.left_slope else 0.0) + 0.0

    def derivative(self, u: Vector) -> Vector:
        return np.where(u > 0, 1.0, np.where(u < 0, self.left_slope, 0.0))

    def range(self, u: Box) -> Box:
        return Box(self.value(u.nearest_to_origin), np.maximum(self.value(u.lower), self.value(u.upper)))


class Absolute(Kink):
    left_slope = -1.0

    def written(self, u: Any, library: Any) -> Any:
        return getattr(library, "fabs", abs)(u)


class PositivePart(Kink):
    """max(u, 0), of which every minimum and maximum is made."""

    left_slope = 0.0

    def written(self, u: Any, library: Any) -> Any:
        return (u + Absolute().written(u, library)) / 2


class Root(Algebraic):
    name = "sqrt"
    exponent = Fraction(1, 2)
    domain_start = 0.0

    def value(self, u: Vector) -> Vector:
        return np.sqrt(u)

    def derivative(self, u: Vector) -> Vector:
        return 0.5 / np.sqrt(u)

    def range(self, u: Box) -> Box:
        return Box(*outward_roots(np.maximum(u, 0.0)))


class Reciprocal(Algebraic):
    exponent = Fraction(-1)
    inflection_points = (0.0,)

    def value(self, u: Vector) -> Vector:
        return 1 / u

    def derivative(self, u: Vector) -> Vector:
        return -1 / u**2

    def range(self, u: Box) -> Box:
        one, has_both_signs = np.ones(len(u.lower)), (u.lower < 0) & (u.upper > 0)
        return Box(
            np.where(has_both_signs | (u.upper == 0), -np.inf, directed_quotient(one, u.upper, -1)),
            np.where(has_both_signs | (u.lower == 0), np.inf, directed_quotient(one, u.lower, 1)),
        )

    def written(self, u: Any, library: Any) -> Any:
        return 1 / u

    def is_defined_on(self, u: Box) -> Mask:
        return (u.lower > 0) | (u.upper < 0)

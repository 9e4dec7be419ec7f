"""The trigonometric functions and their inverses. The tangent is read as sin/cos, which is right across its poles."""

import math

import numpy as np

from ...base.runtime import Vector
from ...base.safe import Box, hull_of_values
from .function import Function

_SHORT = 3.0  # below π, so an interval of this width holds at most one turning point


class Sinusoid(Function):
    """A solution of f'' = -f with amplitude 1."""

    period = 2 * math.pi
    is_singular = False

    def second_derivative(self, u: Vector) -> Vector:
        return -self.value(u)

    def range(self, u: Box) -> Box:
        # The slopes at the ends show a turning point, even where multiples of the period have too few digits.
        ends = np.array(u)
        values, (first, last) = hull_of_values(self.value(ends), u.upper != 0), self.derivative(ends)
        is_short = u.width < _SHORT
        lower = np.where((first < 0) & (last > 0), -1.0, values.lower)
        upper = np.where((first > 0) & (last < 0), 1.0, values.upper)
        if not is_short.all():
            lower, upper = np.where(is_short, (lower, upper), super().range(u))
        return Box(np.maximum(lower, -1.0), np.minimum(upper, 1.0))


class Sine(Sinusoid):
    name = "sin"
    turning_points = (math.pi / 2, 3 * math.pi / 2)
    inflection_points = (0.0, math.pi)

    def value(self, u: Vector) -> Vector:
        return np.sin(u)

    def derivative(self, u: Vector) -> Vector:
        return np.cos(u)


class Cosine(Sinusoid):
    name = "cos"
    turning_points = (0.0, math.pi)
    inflection_points = (math.pi / 2, 3 * math.pi / 2)

    def value(self, u: Vector) -> Vector:
        return np.cos(u)

    def derivative(self, u: Vector) -> Vector:
        return -np.sin(u)


class Arctangent(Function):
    name = "atan"
    inflection_points = (0.0,)
    is_singular = False

    def value(self, u: Vector) -> Vector:
        return np.arctan(u)

    def derivative(self, u: Vector) -> Vector:
        return 1 / (1 + u * u)

    def second_derivative(self, u: Vector) -> Vector:
        return -2 * u * self.derivative(u) ** 2

    def inverse(self, t: Vector) -> Vector:
        return np.tan(np.clip(t, -math.pi / 2, math.pi / 2))


class Arcsine(Function):
    name = "asin"
    domain_start, domain_end = -1.0, 1.0
    inflection_points = (0.0,)
    inverse_of = Sine()

    def value(self, u: Vector) -> Vector:
        return np.arcsin(u)

    def derivative(self, u: Vector) -> Vector:
        return 1 / np.sqrt((1 - u) * (1 + u))

    def second_derivative(self, u: Vector) -> Vector:
        return u * self.derivative(u) ** 3


class Arccosine(Arcsine):
    name = "acos"
    inverse_of = Cosine()  # type: ignore[assignment]

    def value(self, u: Vector) -> Vector:
        return np.arccos(u)

    def derivative(self, u: Vector) -> Vector:
        return -super().derivative(u)

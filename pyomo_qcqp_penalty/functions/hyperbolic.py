"""The hyperbolic functions and their inverses."""

import numpy as np

from ..runtime import Vector
from .function import Function


class HyperbolicSine(Function):
    name = "sinh"
    inflection_points = (0.0,)

    def value(self, u: Vector) -> Vector:
        return np.sinh(u)

    def derivative(self, u: Vector) -> Vector:
        return np.cosh(u)

    second_derivative = value

    def inverse(self, t: Vector) -> Vector:
        return np.arcsinh(t)


class HyperbolicCosine(Function):
    name = "cosh"
    turning_points = (0.0,)

    def value(self, u: Vector) -> Vector:
        return np.cosh(u)

    def derivative(self, u: Vector) -> Vector:
        return np.sinh(u)

    second_derivative = value


class HyperbolicTangent(Function):
    name = "tanh"
    inflection_points = (0.0,)
    is_singular = False

    def value(self, u: Vector) -> Vector:
        return np.tanh(u)

    def derivative(self, u: Vector) -> Vector:
        return np.cosh(u) ** -2.0

    def second_derivative(self, u: Vector) -> Vector:
        return -2 * np.tanh(u) * self.derivative(u)

    def inverse(self, t: Vector) -> Vector:
        return np.arctanh(np.clip(t, -1.0, 1.0))


class InverseHyperbolicSine(Function):
    name = "asinh"
    inflection_points = (0.0,)
    is_singular = False

    def value(self, u: Vector) -> Vector:
        return np.arcsinh(u)

    def derivative(self, u: Vector) -> Vector:
        return 1 / np.hypot(1.0, u)

    def second_derivative(self, u: Vector) -> Vector:
        return -u * self.derivative(u) ** 3

    def inverse(self, t: Vector) -> Vector:
        return np.sinh(t)

"""The hyperbolic functions, their inverses and the sigmoid. atanh is read as a difference of logarithms."""

from typing import Any

import numpy as np

from ...base.runtime import Vector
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


class InverseHyperbolicCosine(Function):
    name = "acosh"
    domain_start = 1.0
    inverse_of = HyperbolicCosine()

    def value(self, u: Vector) -> Vector:
        return np.arccosh(u)

    def derivative(self, u: Vector) -> Vector:
        return 1 / (np.sqrt(u - 1) * np.sqrt(u + 1))

    def second_derivative(self, u: Vector) -> Vector:
        return -u * self.derivative(u) ** 3


class Sigmoid(Function):
    """1 / (1 + exp(-u))."""

    name = "sigmoid"
    inflection_points = (0.0,)
    is_singular = False

    def value(self, u: Vector) -> Vector:
        return 1 / (1 + np.exp(-u))

    def derivative(self, u: Vector) -> Vector:
        return self.value(u) * self.value(-u)

    def second_derivative(self, u: Vector) -> Vector:
        return -np.tanh(u / 2) * self.derivative(u)

    def inverse(self, t: Vector) -> Vector:
        return np.log(np.clip(t, 0.0, 1.0) / np.clip(1 - t, 0.0, 1.0))

    def written(self, u: Any, library: Any) -> Any:
        return 1 / (1 + library.exp(-u))

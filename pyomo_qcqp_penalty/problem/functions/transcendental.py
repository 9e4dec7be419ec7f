"""The functions that no quadratic rows can state. Each becomes a curve t = f(u) of the problem."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...base.runtime import Vector
from .algebraic import Absolute
from .function import Function


class Exponential(Function):
    name = "exp"

    def value(self, u: Vector) -> Vector:
        return np.exp(u)

    derivative = second_derivative = value

    def inverse(self, t: Vector) -> Vector:
        return np.log(t)


class Logarithm(Function):
    name = "log"
    domain_start = 0.0

    def value(self, u: Vector) -> Vector:
        return np.log(u)

    def derivative(self, u: Vector) -> Vector:
        return 1 / u

    def second_derivative(self, u: Vector) -> Vector:
        return -1 / u**2

    def inverse(self, t: Vector) -> Vector:
        return np.exp(t)


@dataclass(frozen=True)
class Power(Function):
    """u^exponent, for an exponent that is not an integer."""

    exponent: float
    name = "pow"
    domain_start = 0.0

    def value(self, u: Vector) -> Vector:
        return u**self.exponent

    def derivative(self, u: Vector) -> Vector:
        # Away from 0 this form avoids the rounding of exponent - 1.
        return self.exponent * np.where(u > 0, u**self.exponent / u, u ** (self.exponent - 1))

    def second_derivative(self, u: Vector) -> Vector:
        return self.exponent * (self.exponent - 1) * u ** (self.exponent - 2)

    def inverse(self, t: Vector) -> Vector:
        return t ** (1 / self.exponent)

    def written(self, u: Any, library: Any) -> Any:
        return u**self.exponent


@dataclass(frozen=True)
class SignedPower(Function):
    """u·|u|^exponent, for a positive exponent. It gives the loss of pressure in a pipe, whichever way the flow goes."""

    exponent: float
    name = "signpower"
    inflection_points = (0.0,)

    def value(self, u: Vector) -> Vector:
        return u * np.abs(u) ** self.exponent

    def derivative(self, u: Vector) -> Vector:
        return (1 + self.exponent) * np.abs(u) ** self.exponent

    def second_derivative(self, u: Vector) -> Vector:
        return np.where(u == 0, 0.0, self.exponent * self.derivative(u) / u)

    def inverse(self, t: Vector) -> Vector:
        return np.sign(t) * np.abs(t) ** (1 / (1 + self.exponent))

    def written(self, u: Any, library: Any) -> Any:
        return u * Absolute().written(u, library) ** self.exponent


class Nonnegative(Function):
    """u itself, where it is not negative. It is there for its domain."""

    name = "nonnegative"
    domain_start = 0.0

    def value(self, u: Vector) -> Vector:
        return u

    def derivative(self, u: Vector) -> Vector:
        return np.ones(u.shape)

    def second_derivative(self, u: Vector) -> Vector:
        return np.zeros(u.shape)

    def written(self, u: Any, library: Any) -> Any:
        return u


class NegativeEntropy(Function):
    """u·log(u)."""

    name = "xlogx"
    domain_start = 0.0
    turning_points = (1 / math.e,)

    def value(self, u: Vector) -> Vector:
        return u * np.log(np.where(u > 0, u, 1.0))

    def derivative(self, u: Vector) -> Vector:
        return np.log(u) + 1

    def second_derivative(self, u: Vector) -> Vector:
        return 1 / u

    def written(self, u: Any, library: Any) -> Any:
        return u * library.log(u)

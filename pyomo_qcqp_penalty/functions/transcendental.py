"""The functions of one argument that a problem may hold beside its quadratic rows.

Each is convex or concave on its whole domain. Ranges, tangents, secants and descent all follow from its definition.
Its methods take arrays, and so may its parameters.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ..runtime.types import EPSILON, Vector
from ..safe.box import Box

_LIBRARY_ERROR = 3 * EPSILON
_LARGEST = 1e300


@dataclass(frozen=True)
class Function(ABC):
    """One definition.

    Attributes:
        name: As Pyomo, NL files and `math` know it.
        least_argument: Where its domain begins. `value` gives its limit there.
        turn: The argument at which it stops falling or rising, if there is one.
    """

    name: ClassVar[str]
    domain_start: ClassVar[float] = -math.inf
    turn: ClassVar[float] = math.nan

    @abstractmethod
    def value(self, u: Vector) -> Vector: ...

    @abstractmethod
    def derivative(self, u: Vector) -> Vector: ...

    @abstractmethod
    def second_derivative(self, u: Vector) -> Vector:
        """The second derivative."""

    def inverse(self, t: Vector) -> Vector:
        """A monotone function may give it, for the sake of propagation. It need not be exact."""
        return np.full(t.shape, np.nan)

    def written(self, u: Any, library: Any) -> Any:
        """In the expressions of a modelling library, such as Pyomo or CasADi."""
        return getattr(library, self.name)(u)

    def enclosure(self, u: Box) -> Box:
        """Its values on the part of each interval that is in the domain, rounded outwards."""
        lower, upper = np.maximum(u, self.domain_start)
        values = self.value(np.array([lower, upper, np.fmin(np.fmax(self.turn, lower), upper)]))
        least, most = np.minimum(values.min(axis=0), _LARGEST), np.maximum(values.max(axis=0), -_LARGEST)
        is_underflow = (most == 0) & (upper != 0)
        return Box(
            least - _LIBRARY_ERROR * np.abs(least), most + _LIBRARY_ERROR * np.abs(most) + is_underflow / _LARGEST
        )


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
    """For an exponent that is not whole."""

    exponent: float
    name = "pow"
    domain_start = 0.0

    def value(self, u: Vector) -> Vector:
        return u**self.exponent

    def derivative(self, u: Vector) -> Vector:
        # Away from 0 this form spares the rounding of exponent - 1.
        return self.exponent * np.where(u > 0, u**self.exponent / u, u ** (self.exponent - 1))

    def second_derivative(self, u: Vector) -> Vector:
        return self.exponent * (self.exponent - 1) * u ** (self.exponent - 2)

    def inverse(self, t: Vector) -> Vector:
        return t ** (1 / self.exponent)

    def written(self, u: Any, library: Any) -> Any:
        return u**self.exponent


class NegativeEntropy(Function):
    """u·log(u)."""

    name = "xlogx"
    domain_start = 0.0
    turn = 1 / math.e

    def value(self, u: Vector) -> Vector:
        return u * np.log(np.where(u > 0, u, 1.0))

    def derivative(self, u: Vector) -> Vector:
        return np.log(u) + 1

    def second_derivative(self, u: Vector) -> Vector:
        return 1 / u

    def written(self, u: Any, library: Any) -> Any:
        return u * library.log(u)


BY_NAME: dict[str, Function] = {function.name: function for function in (Exponential(), Logarithm())}

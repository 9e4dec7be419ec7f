"""The functions of one argument that the nodes of a graph apply."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, ClassVar

import numpy as np

from ..runtime.types import Mask, Vector
from ..safe.box import Box
from ..safe.rounding import directed_quotient, product_error
from .transcendental import Function

_AT_THE_EDGE = 1e-199
# An infinite slope stands as 1e60·|slope at 1e-200|^0.4. It is huge, and keeps the order of powers and roots.
_NEXT_TO_THE_EDGE, _LEAST_INFINITE, _COMPRESSION = 1e-200, 1e60, 0.4


@dataclass(frozen=True)
class Atom(ABC):
    """An atom is finite within its domain.

    Attributes:
        exponent: The power of its argument that it is, but for its sign.
        least_argument: Where its domain begins.
        is_singular: Whether its slope has no bound, so that it can magnify rounding errors at will.
    """

    exponent: ClassVar[Fraction] = Fraction(1)
    domain_start: ClassVar[float] = -math.inf
    is_singular: ClassVar[bool] = False

    @abstractmethod
    def value(self, u: Vector) -> Vector: ...

    @abstractmethod
    def derivative(self, u: Vector) -> Vector: ...

    @abstractmethod
    def enclosure(self, u: Box) -> Box:
        """Its values on the part of each interval that is in the domain, rounded outwards."""

    @abstractmethod
    def written(self, u: Any, library: Any) -> Any:
        """The atom in the expressions of a modelling library, such as Pyomo or CasADi."""

    def is_defined_on(self, u: Box) -> Mask:
        return u.lower >= self.domain_start

    @property
    def has_pole(self) -> bool:
        return bool(np.isinf(self.value(np.zeros(1)))[0])

    @property
    def is_steep(self) -> bool:
        """Whether an argument far below any tolerance still decides its value."""
        return self.has_pole


class Identity(Atom):
    """Names a sum, or a product, so that it can be a factor."""

    def value(self, u: Vector) -> Vector:
        return u

    def derivative(self, u: Vector) -> Vector:
        return np.ones(len(u))

    def enclosure(self, u: Box) -> Box:
        return u

    def written(self, u: Any, library: Any) -> Any:
        return u


class Absolute(Atom):
    def value(self, u: Vector) -> Vector:
        return np.abs(u)

    def derivative(self, u: Vector) -> Vector:
        return np.sign(u)

    def enclosure(self, u: Box) -> Box:
        return Box(np.abs(u.nearest_to_origin), u.reach)

    def written(self, u: Any, library: Any) -> Any:
        return getattr(library, "fabs", abs)(u)


class Root(Atom):
    exponent = Fraction(1, 2)
    domain_start = 0.0
    is_singular = True

    def value(self, u: Vector) -> Vector:
        return np.sqrt(u)

    def derivative(self, u: Vector) -> Vector:
        return 0.5 / np.sqrt(u)

    def enclosure(self, u: Box) -> Box:
        squares = np.maximum(u, 0.0)
        roots = np.sqrt(squares)
        is_exact = (roots * roots == squares) & (product_error(roots, roots) == 0)
        return Box(*np.where(is_exact, roots, np.nextafter(roots, [[0.0], [np.inf]])))

    def written(self, u: Any, library: Any) -> Any:
        return library.sqrt(u)


class Reciprocal(Atom):
    exponent = Fraction(-1)
    is_singular = True

    def value(self, u: Vector) -> Vector:
        return 1 / u

    def derivative(self, u: Vector) -> Vector:
        return -1 / u**2

    def enclosure(self, u: Box) -> Box:
        one, has_both_signs = np.ones(len(u.lower)), (u.lower < 0) & (u.upper > 0)
        return Box(
            np.where(has_both_signs | (u.upper == 0), -np.inf, directed_quotient(one, u.upper, -1)),
            np.where(has_both_signs | (u.lower == 0), np.inf, directed_quotient(one, u.lower, 1)),
        )

    def written(self, u: Any, library: Any) -> Any:
        return 1 / u

    def is_defined_on(self, u: Box) -> Mask:
        return (u.lower > 0) | (u.upper < 0)


@dataclass(frozen=True)
class Curved(Atom):
    """A function that no quadratic rows can state. Its argument is a single symbol."""

    function: Function
    is_singular = True

    @property
    def domain_start(self) -> float:  # type: ignore[override]
        return self.function.domain_start

    def value(self, u: Vector) -> Vector:
        return self.function.value(u)

    def derivative(self, u: Vector) -> Vector:
        """At the edge of the domain it is the limit, with a huge number for an infinite one."""
        is_at_the_edge = u <= self.domain_start + _AT_THE_EDGE
        slopes = self.function.derivative(np.where(is_at_the_edge, self.domain_start, u))
        nearby = np.minimum(np.abs(self.function.derivative(np.full(1, self.domain_start + _NEXT_TO_THE_EDGE))), 1e300)
        huge = np.copysign(_LEAST_INFINITE * nearby**_COMPRESSION, slopes)
        return np.where(is_at_the_edge & np.isinf(slopes), huge, slopes)

    @property
    def is_steep(self) -> bool:
        return bool(np.isinf(self.function.derivative(np.zeros(1)))[0])

    def enclosure(self, u: Box) -> Box:
        return self.function.enclosure(u)

    def written(self, u: Any, library: Any) -> Any:
        return self.function.written(u, library)

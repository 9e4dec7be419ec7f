"""The functions that jump. The reformulation gives each an integer variable."""

from abc import abstractmethod
from typing import Any

import numpy as np

from ...base.runtime import Vector
from ...base.safe import Box
from .function import Function


class Stepwise(Function):
    """A function with whole values that rises by 1 at each jump, and has the higher value there."""

    is_singular = False

    @abstractmethod
    def piece(self, t: Vector) -> Box:
        """The arguments at which it has the value t. The upper end is not among them."""

    def derivative(self, u: Vector) -> Vector:
        return np.zeros(u.shape)

    second_derivative = one_sided_derivative = derivative

    def range(self, u: Box) -> Box:
        return Box(self.value(u.lower), self.value(u.upper))


class Floor(Stepwise):
    name = "floor"

    def value(self, u: Vector) -> Vector:
        return np.floor(u)

    def piece(self, t: Vector) -> Box:
        return Box(t, t + 1)


class Step(Stepwise):
    """1 where u >= 0, and else 0. Every comparison is made of it."""

    def value(self, u: Vector) -> Vector:
        return np.heaviside(u, 1.0)

    def piece(self, t: Vector) -> Box:
        return Box(np.where(t > 0, 0.0, -np.inf), np.where(t > 0, np.inf, 0.0))

    def written(self, u: Any, library: Any) -> Any:
        return library.Expr_if(u >= 0, 1, 0) if hasattr(library, "Expr_if") else u >= 0

"""Constraints t = f(u) between two variables of a problem, for the functions that are not quadratic."""

from __future__ import annotations

from dataclasses import astuple, dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..base.linalg.sparse import from_entries
from ..base.runtime import Indices, Mask, Matrix, Sparse, Vector
from ..base.safe import Box, Rows, derivation_margin
from .functions.function import Function

_INSIDE = 1e-14  # derivatives are taken this far from the edge of a domain
_STEEPEST, _FARTHEST = 1e9, 1e12  # the slope and the intercept of an estimator
_OPEN_WIDTH = 10.0  # an open range counts as this many times 1 + its end
OFF_THE_EDGE = 1e-4  # of the range, for a tangent where the derivative has no bound


class ConcaveProduct(NamedTuple):
    """x[value] = Π x[factors]^exponents, with positive exponents that sum to at most 1, as in Cobb and Douglas's."""

    value: int
    factors: Indices
    exponents: Vector


@dataclass(frozen=True, eq=False)
class Curves:
    """With w = units·x, curve k is w[values[k]] = functions[k](w[arguments[k]]).

    Presolve may scale these variables by powers of two, which is exact. It neither shifts nor removes them.

    Attributes:
        concave_products: In terms of w. They follow from the rest of the problem, and only give cuts.
    """

    functions: tuple[Function, ...]
    arguments: Indices
    values: Indices
    units: Vector
    concave_products: tuple[ConcaveProduct, ...] = ()

    @property
    def count(self) -> int:
        return len(self.functions)

    def held(self, n: int) -> Mask:
        """Which of n variables occur in a curve or a concave product."""
        products = [np.append(each.value, each.factors) for each in self.concave_products]
        return np.bincount(np.concatenate([self.arguments, self.values, *products]), minlength=n) > 0

    def among(self, variables: Mask) -> Curves | None:
        """Those whose values are among these variables."""
        kept = np.flatnonzero(variables[self.values])
        products = tuple(each for each in self.concave_products if variables[each.value])
        functions = tuple(self.functions[k] for k in kept)
        return Curves(functions, self.arguments[kept], self.values[kept], self.units, products) if functions else None

    def renumbered(self, keep: Mask, scale: Vector | float = 1.0) -> Curves:
        """The curves in the kept variables y, where x = scale·y."""
        place, units = np.cumsum(keep) - 1, np.pad(self.units, (0, len(keep) - len(self.units)), constant_values=1.0)
        products = tuple(
            each._replace(value=place[each.value], factors=place[each.factors]) for each in self.concave_products
        )
        arguments, values = place[self.arguments], place[self.values]
        return replace(self, arguments=arguments, values=values, units=(units * scale)[keep], concave_products=products)

    @cached_property
    def _kinds(self) -> list[tuple[Indices, Function]]:
        """The curves of each kind, with one function whose parameters are arrays."""
        kinds = []
        for kind in dict.fromkeys(map(type, self.functions)):
            places = [k for k, function in enumerate(self.functions) if type(function) is kind]
            parameters = zip(*(astuple(self.functions[k]) for k in places))
            kinds.append((np.array(places), kind(*map(np.array, parameters))))
        return kinds

    @cached_property
    def _scales(self) -> tuple[Vector, Vector]:
        return self.units[self.arguments], self.units[self.values]

    @cached_property
    def edges(self) -> Vector:
        """Where each domain begins."""
        return np.array([function.domain_start for function in self.functions]) / self._scales[0]

    @cached_property
    def has_inflections(self) -> Mask:
        return np.array([bool(function.inflection_points) for function in self.functions])

    @cached_property
    def curvature(self) -> Vector:
        """1 for a convex function, and -1 for a concave one. It is either for one that has inflections."""
        return np.concatenate([function.curvature for function in self.functions])

    def _each(self, method: str, w: Vector) -> Vector:
        """The named method of each curve's function at w, whose last axis runs over the curves."""
        result = np.empty(w.shape)
        for places, function in self._kinds:
            result[..., places] = getattr(function, method)(w[..., places])
        return result

    def value(self, u: Vector) -> Vector:
        """f(u) for each curve. Like the derivatives and the inverse, it is in the problem's units."""
        return self._each("value", np.maximum(u, self.edges) * self._scales[0]) / self._scales[1]

    def derivative(self, u: Vector) -> Vector:
        return self._each("derivative", self.inside(u) * self._scales[0]) * self._scales[0] / self._scales[1]

    def second_derivative(self, u: Vector) -> Vector:
        u_unit, t_unit = self._scales
        return self._each("second_derivative", self.inside(u) * u_unit) * u_unit**2 / t_unit

    def inverse(self, t: Vector) -> Vector:
        return self._each("inverse", t * self._scales[1]) / self._scales[0]

    def inside(self, u: Vector) -> Vector:
        return np.maximum(u, self.edges + _INSIDE)

    def residuals(self, x: Vector) -> Vector:
        """The residuals t - f(u). Where f has a pole at the edge of its domain, it is evaluated just inside."""
        u = x[self.arguments]
        values = self.value(u)
        if not np.isfinite(values).all():
            values = np.where(np.isfinite(values), values, self.value(self.inside(u)))
        return x[self.values] - values

    def jacobian(self, x: Vector) -> Sparse:
        slopes = np.append(np.ones(self.count), -self.derivative(x[self.arguments]))
        rows, columns = np.tile(np.arange(self.count), 2), np.append(self.values, self.arguments)
        return from_entries(rows, columns, slopes, (self.count, len(x)))

    def nonconvex_residuals(self, x: Vector) -> Vector:
        """How far x is off each curve, on a side from which only spatial branching can cut it off."""
        return np.where(self.has_inflections, np.abs(self.residuals(x)), self.curvature * self.residuals(x))

    def ranges(self, u: Box) -> Box:
        """The range of each value over the arguments' box. The margin also covers a rounded exponent, such as 1/3."""
        ends = np.empty((2, self.count))
        for places, function in self._kinds:
            ends[:, places] = function.range(Box(*(np.array(u) * self._scales[0])[:, places]))
        return Box(*(ends + derivation_margin(ends) * [[-1], [1]]) / self._scales[1])

    def estimators(self, box: Box, points: Matrix, sides: Matrix) -> Rows:
        """Rows side·(t - slope·u) >= intercept that hold on the box. Row k·count + i is that of points[k, i].

        A row for which no line is known has no sides.
        """
        (u_unit, t_unit), sides = self._scales, np.broadcast_to(sides, points.shape)
        u, points = Box(*np.array(box.take(self.arguments)) * u_unit), self.inside(points) * u_unit
        slope, intercept = np.empty((2, *points.shape))
        for own, function in self._kinds:
            slope[:, own], intercept[:, own] = function.estimators(u.take(own), points[:, own], sides[:, own])
        slope, intercept = slope * u_unit / t_unit, intercept / t_unit
        holds = (np.abs(slope) <= _STEEPEST) & (np.abs(intercept) <= _FARTHEST)
        slope = np.where(holds, slope, 0.0)
        factor = np.ldexp(1.0, -np.maximum(np.frexp(slope)[1] // 2, 0))
        columns = np.tile(np.column_stack([self.arguments, self.values]), (len(points), 1))
        values = np.column_stack([(-sides * slope * factor).ravel(), (sides * factor).ravel()])
        return Rows.uniform(columns, values, np.where(holds, intercept * factor, -np.inf).ravel())

    def envelopes(self, box: Box, shares: tuple[float, ...]) -> Rows:
        """The secants, and then the tangents at these shares of each range.

        If curvature changes, estimators take the place of both, and those on the secant's side come at each share too.
        """
        u = box.take(self.arguments)
        reach = _OPEN_WIDTH * (1 + np.abs(u.nearest_to_origin))
        lower, upper = np.where(u.is_finite, u, [u.clip(u.nearest_to_origin + step * reach) for step in (-1, 1)])
        others = tuple(share for share in shares if share != 0.5 and self.has_inflections.any())
        points = lower + np.array((0.5, *shares, *others))[:, None] * (upper - lower)
        points = np.where(points > self.edges, points, self.edges + OFF_THE_EDGE * (upper - lower))
        sides = np.repeat([-1.0, 1.0, -1.0], [1, len(shares), len(others)])[:, None] * self.curvature
        return self.estimators(box, points, sides)

"""Constraints t = f(u) between two variables of a problem, for the functions that are not quadratic."""

from __future__ import annotations

from dataclasses import astuple, dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..functions.transcendental import Function
from ..linalg.sparse import from_entries
from ..runtime.types import Indices, Mask, Sparse, Vector
from ..safe.box import Box

_INSIDE = 1e-14  # derivatives are taken this far from the edge of a domain
_SLACK, _INVERSE_SLACK = 1e-13, 1e-9
_LEAST_GAIN, _LARGEST_BOUND, _WHOLE = 1e-3, 1e13, 1e-6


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
        products = [np.append(each.value, each.factors) for each in self.concave_products]
        return np.bincount(np.concatenate([self.arguments, self.values, *products]), minlength=n) > 0

    def renumbered(self, keep: Mask, scale: Vector | float = 1.0) -> Curves:
        """For the variables y on which x = scale·y."""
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
    def curvature(self) -> Vector:
        """1 for a convex function, and -1 for a concave one."""
        return np.sign(self.second_derivative(np.maximum(self.edges, 0.0) + 1 / self._scales[0]))

    def _each(self, method: str, w: Vector) -> Vector:
        """The last axis runs over the curves."""
        result = np.empty(w.shape)
        for places, function in self._kinds:
            result[..., places] = getattr(function, method)(w[..., places])
        return result

    def value(self, u: Vector) -> Vector:
        """This and the next three are in the problem's units."""
        return self._each("value", np.maximum(u, self.edges) * self._scales[0]) / self._scales[1]

    def derivative(self, u: Vector) -> Vector:
        return self._each("derivative", self.inside(u) * self._scales[0]) * self._scales[0] / self._scales[1]

    def second_derivative(self, u: Vector) -> Vector:
        return (
            self._each("second_derivative", self.inside(u) * self._scales[0]) * self._scales[0] ** 2 / self._scales[1]
        )

    def inverse(self, t: Vector) -> Vector:
        return self._each("inverse", t * self._scales[1]) / self._scales[0]

    def inside(self, u: Vector) -> Vector:
        return np.maximum(u, self.edges + _INSIDE)

    def misses(self, x: Vector) -> Vector:
        """Where a function has a pole at the edge of its domain, the edge counts as a point just inside."""
        u = x[self.arguments]
        values = self.value(u)
        return x[self.values] - (
            values if np.isfinite(values).all() else np.where(np.isfinite(values), values, self.value(self.inside(u)))
        )

    def jacobian(self, x: Vector) -> Sparse:
        slopes = np.append(np.ones(self.count), -self.derivative(x[self.arguments]))
        return from_entries(
            np.tile(np.arange(self.count), 2), np.append(self.values, self.arguments), slopes, (self.count, len(x))
        )

    def enclosure(self, u: Box) -> Box:
        ends = np.empty((2, self.count))
        for places, function in self._kinds:
            ends[:, places] = function.enclosure(Box(*(np.array(u) * self._scales[0])[:, places]))
        return Box(*(ends + _SLACK * np.abs(ends) * [[-1], [1]]) / self._scales[1])

    def narrow(self, box: Box, integer: Mask) -> bool | None:
        """Propagate through each curve, in place. Returns whether a range has gained much, or None if one is empty."""
        u, t = (Box(box.lower[each], box.upper[each]) for each in (self.arguments, self.values))
        image = self.enclosure(u)
        is_at_a_pole = (u.upper <= self.edges) & np.isinf(self.value(u.upper))
        if (is_at_a_pole | (u.upper < self.edges) | (image.lower > t.upper) | (image.upper < t.lower)).any():
            return None
        # A guess from the inverse counts only if the function then misses the range of t on all that is cut off.
        guesses = self.inverse(np.array([np.maximum(t.lower, image.lower), np.minimum(t.upper, image.upper)]))
        lower, upper = np.sort(guesses, axis=0) + _INVERSE_SLACK * (np.abs(np.sort(guesses, axis=0)) + _INSIDE) * [
            [-1],
            [1],
        ]
        below, above = self.enclosure(Box(u.lower, lower)), self.enclosure(Box(upper, u.upper))
        lower = np.where((below.upper < t.lower) | (below.lower > t.upper), lower, -np.inf)
        upper = np.where((above.upper < t.lower) | (above.lower > t.upper), upper, np.inf)
        variables = np.append(self.arguments, self.values)
        found = Box(np.append(lower, image.lower), np.append(upper, image.upper)).on_integers(
            integer[variables], _WHOLE
        )
        least_gain = _LEAST_GAIN * np.minimum(box.width[variables], 1 + np.abs(found))
        rises = (found.lower > box.lower[variables] + least_gain[0]) & (np.abs(found.lower) < _LARGEST_BOUND)
        falls = (found.upper < box.upper[variables] - least_gain[1]) & (np.abs(found.upper) < _LARGEST_BOUND)
        np.maximum.at(box.lower, variables[rises], found.lower[rises])
        np.minimum.at(box.upper, variables[falls], found.upper[falls])
        return None if (box.lower > box.upper).any() else bool(rises.any() or falls.any())

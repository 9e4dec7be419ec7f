"""Polynomials with an enclosure of their values, as expressions are expanded into them."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

from ..problem.types import Vector

Monomial = tuple[int, ...]  # variables in ascending order, each as often as its power


@dataclass(frozen=True)
class Polynomial:
    """The enclosure follows the expression as written, so it knows that (x - y)² + 1 is positive."""

    terms: dict[Monomial, float]
    least: float = -math.inf
    most: float = math.inf

    @staticmethod
    def number(value: float) -> Polynomial:
        return Polynomial({(): value}, value, value)

    @staticmethod
    def total(parts: Iterable[Polynomial]) -> Polynomial:
        terms: dict[Monomial, float] = {}
        least = most = 0.0
        for part in parts:
            least, most = least + part.least, most + part.most
            for monomial, value in part.terms.items():
                terms[monomial] = terms.get(monomial, 0.0) + value
        return Polynomial({monomial: value for monomial, value in terms.items() if value != 0}, least, most)

    @property
    def degree(self) -> int:
        return max(map(len, self.terms), default=0)

    @property
    def constant(self) -> float:
        return self.terms.get((), 0.0)

    def times(self, other: Polynomial) -> Polynomial:
        terms: dict[Monomial, float] = {}
        for first, a in self.terms.items():
            for second, b in other.terms.items():
                monomial = tuple(sorted(first + second))
                terms[monomial] = terms.get(monomial, 0.0) + a * b
        corners = [a * b if a and b else 0.0 for a in (self.least, self.most) for b in (other.least, other.most)]
        least = max(min(corners), 0.0) if other is self else min(corners)
        return Polynomial({monomial: value for monomial, value in terms.items() if value != 0}, least, max(corners))

    def scaled(self, factor: float) -> Polynomial:
        return self.times(Polynomial.number(factor))

    def at(self, x: Vector) -> float:
        return sum(value * math.prod(x[index] for index in monomial) for monomial, value in self.terms.items())

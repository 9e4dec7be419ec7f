"""Sums of monomials in a model's symbols, as a front end combines them on its way up an expression."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field

from ..safe import product_error, sum_error

Monomial = tuple[int, ...]  # symbols in ascending order, each as often as its power


@dataclass(slots=True)
class Expression:
    """`doubts` has the amounts by which rounding may have moved the coefficients. Neither dict is ever changed."""

    terms: dict[Monomial, float]
    doubts: dict[Monomial, float] = field(default_factory=dict)

    @staticmethod
    def number(value: float) -> Expression:
        return Expression({(): value} if value else {})

    @staticmethod
    def symbol(index: int) -> Expression:
        return Expression({(index,): 1.0})

    @staticmethod
    def total(parts: Iterable[Expression]) -> Expression:
        terms: dict[Monomial, float] = {}
        doubts: dict[Monomial, float] = {}
        for part in parts:
            for monomial, value in part.terms.items():
                if monomial in terms and (error := sum_error(terms[monomial], value)):
                    doubts[monomial] = doubts.get(monomial, 0.0) + abs(error)
                terms[monomial] = terms.get(monomial, 0.0) + value
            for monomial, doubt in part.doubts.items():
                doubts[monomial] = doubts.get(monomial, 0.0) + doubt
        return Expression({m: value for m, value in terms.items() if value or m in doubts}, doubts)

    @property
    def degree(self) -> int:
        return max(map(len, self.terms), default=0)

    @property
    def constant(self) -> float:
        return self.terms.get((), 0.0)

    def coefficient(self, monomial: Monomial) -> Expression:
        doubt = self.doubts.get(monomial, 0.0)
        return Expression({(): self.terms.get(monomial, 0.0)}, {(): doubt} if doubt else {})

    def without(self, monomial: Monomial) -> Expression:
        return Expression(*({m: v for m, v in part.items() if m != monomial} for part in (self.terms, self.doubts)))

    def negated(self) -> Expression:
        return Expression({monomial: -value for monomial, value in self.terms.items()}, self.doubts)

    def times(self, single: Expression) -> Expression:
        """The product with an expression of at most one term."""
        terms: dict[Monomial, float] = {}
        doubts: dict[Monomial, float] = {}
        for other, factor in single.terms.items():
            factor_doubt = single.doubts.get(other, 0.0)
            for own, value in self.terms.items():
                monomial = tuple(sorted(own + other))
                terms[monomial] = value * factor
                doubt = self.doubts.get(own, 0.0) * (abs(factor) + factor_doubt) + abs(value) * factor_doubt
                if value != 1 != factor:
                    doubt += abs(product_error(value, factor))
                if doubt > 0:
                    doubts[monomial] = doubt
        return Expression(terms, doubts)

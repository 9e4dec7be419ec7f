"""Sums of monomials in a model's symbols, as a front end combines them on its way up an expression."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, field

from ...base.safe import product_error, rounding_error, sum_error

Monomial = tuple[int, ...]  # symbols in ascending order, each as often as its power


@dataclass(slots=True)
class Expression:
    """A sum of monomials. `errors` bounds the rounding error of each coefficient. Neither dict is ever changed."""

    terms: dict[Monomial, float]
    errors: dict[Monomial, float] = field(default_factory=dict)

    @staticmethod
    def number(value: float) -> Expression:
        return Expression({(): value} if value else {})

    @staticmethod
    def rounded(value: float, error: float = 0.0) -> Expression:
        """A number that a library function has computed, from one that was off by so much as to give this error."""
        error += rounding_error(value, 2)
        return Expression({(): value}, {(): error}) if error else Expression.number(value)

    @staticmethod
    def symbol(index: int) -> Expression:
        return Expression({(index,): 1.0})

    @staticmethod
    def total(parts: Iterable[Expression]) -> Expression:
        terms: dict[Monomial, float] = {}
        errors: dict[Monomial, float] = {}
        for part in parts:
            for monomial, value in part.terms.items():
                if monomial in terms and (error := sum_error(terms[monomial], value)):
                    errors[monomial] = errors.get(monomial, 0.0) + abs(error)
                terms[monomial] = terms.get(monomial, 0.0) + value
            for monomial, error in part.errors.items():
                errors[monomial] = errors.get(monomial, 0.0) + error
        return Expression({m: value for m, value in terms.items() if value or m in errors}, errors)

    @property
    def degree(self) -> int:
        return max(map(len, self.terms), default=0)

    @property
    def constant(self) -> float:
        return self.terms.get((), 0.0)

    def coefficient(self, monomial: Monomial) -> Expression:
        error = self.errors.get(monomial, 0.0)
        return Expression({(): self.terms.get(monomial, 0.0)}, {(): error} if error else {})

    def without(self, monomial: Monomial) -> Expression:
        return Expression(*({m: v for m, v in part.items() if m != monomial} for part in (self.terms, self.errors)))

    def minus(self, other: Expression) -> Expression:
        return Expression.total([self, other.negated()])

    def negated(self) -> Expression:
        return Expression({monomial: -value for monomial, value in self.terms.items()}, self.errors)

    def reciprocal(self) -> Expression:
        """That of a number which is not 0."""
        inverse = 1 / self.constant
        is_exact = inverse * self.constant == 1 and not product_error(inverse, self.constant)
        error = abs(inverse) * (rounding_error(1.0) * (not is_exact) + abs(inverse) * self.errors.get((), 0.0))
        return Expression({(): inverse}, {(): error} if error else {})

    def logarithm(self) -> Expression:
        """That of a positive number."""
        return Expression.rounded(math.log(self.constant), self.errors.get((), 0.0) / self.constant)

    def times(self, single: Expression) -> Expression:
        """The product with an expression of at most one term."""
        terms: dict[Monomial, float] = {}
        errors: dict[Monomial, float] = {}
        for other, factor in single.terms.items():
            factor_error = single.errors.get(other, 0.0)
            for own, value in self.terms.items():
                monomial = tuple(sorted(own + other)) if own and other else own or other
                terms[monomial] = value * factor
                error = self.errors.get(own, 0.0) * (abs(factor) + factor_error) + abs(value) * factor_error
                if value != 1 != factor:
                    error += abs(product_error(value, factor))
                if error > 0:
                    errors[monomial] = error
        return Expression(terms, errors)

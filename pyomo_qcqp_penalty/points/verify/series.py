"""How a model's functions behave for large t along a path x + t·d + t²·e: sums of powers of t, in exact fractions."""

from __future__ import annotations

import math
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...base.runtime import Deadline, Matrix
from ...base.safe import Box, Quadratics, rounding_error
from ...problem.functions.algebraic import Algebraic, Identity, Kink
from ...problem.functions.function import Function
from ...problem.functions.transcendental import Power, SignedPower
from ...problem.model.stated import Model

_LARGEST = Fraction(10**300)
_LARGEST_LOGARITHM = 600.0  # of a coefficient's real power, which then neither overflows nor underflows
_DISTINCT_POWERS = 1e-9  # closer ones may differ only by the rounding of an exponent, as in (x^(1/3))³ - x


class Coefficient(NamedTuple):
    """A number within `error` of `value`. An infinite error stands for unknown terms of this order and below."""

    value: Fraction = Fraction(0)
    error: float = 0.0

    @property
    def size(self) -> float:
        """|value| as a float, clamped so that it neither overflows nor underflows to 0."""
        return float(min(max(abs(self.value), 1 / _LARGEST), _LARGEST)) if self.value else 0.0

    @property
    def rounded(self) -> float:
        return self.size if self.value > 0 else -self.size

    def plus(self, other: Coefficient) -> Coefficient:
        return Coefficient(self.value + other.value, self.error + other.error)

    def times(self, other: Coefficient) -> Coefficient:
        parts = ((self.error, other.size), (self.size, other.error), (self.error, other.error))
        return Coefficient(self.value * other.value, sum(a * b for a, b in parts if a and b))


Series = dict[Fraction | int, Coefficient]  # by the power of t
ZERO = Coefficient()


class Undefined(Exception):
    """The argument of an atom leaves its domain, or its sign or order is uncertain."""


def along(model: Model, path: Matrix, deadline: Deadline) -> list[Series]:
    """The series of the objective, the rows and the cones' entries. The rows of `path` are x, d and e, in fractions."""
    symbols: list[Series] = [{k: Coefficient(a) for k, a in enumerate(column) if a} for column in path.T.tolist()]
    symbols += [{}] * model.graph.count + [{0: Coefficient(Fraction(1))}]
    for layer in model.graph.layers:
        values = [_applied(layer.atom, argument) for argument in _values(layer.arguments, symbols, deadline)]
        symbols[layer.symbols] = [_product(symbols[factor], value) for factor, value in zip(layer.factors, values)]
    return _values(model.outer.functions, symbols, deadline)


def _values(functions: Quadratics, symbols: list[Series], deadline: Deadline) -> list[Series]:
    sums: list[Series] = [{} for _ in range(functions.count)]
    for row, left, right, value, error in zip(*(np.asarray(column).tolist() for column in functions.safe_terms)):
        deadline.check()
        for power, each in _product(symbols[left], symbols[right]).items():
            sums[row][power] = sums[row].get(power, ZERO).plus(each.times(Coefficient(Fraction(value), error)))
    if any(high - low < _DISTINCT_POWERS for each in sums for low, high in pairwise(sorted({0, *each}))):
        raise Undefined
    return [_without_zeros(each) for each in sums]


def _product(first: Series, second: Series) -> Series:
    product: Series = {}
    for i, a in first.items():
        for j, b in second.items():
            product[i + j] = product.get(i + j, ZERO).plus(a.times(b))
    return _without_zeros(product)


def _without_zeros(series: Series) -> Series:
    return {power: each for power, each in series.items() if each != ZERO}


def _applied(atom: Function, argument: Series) -> Series:
    if isinstance(atom, Power | SignedPower) and set(argument) - {0}:
        return _real_power(atom, argument)
    if not isinstance(atom, Algebraic):
        return _constant_value(atom, argument)
    if isinstance(atom, Identity) or (not argument and atom.exponent > 0):
        return argument
    leading = argument.get(max(argument, default=0), ZERO)
    if not leading.size > 2 * leading.error or leading.value < atom.domain_start:
        raise Undefined
    if isinstance(atom, Kink):
        return _product(argument, {0: Coefficient(Fraction(1 if leading.value > 0 else atom.left_slope))})
    exponent = atom.exponent
    value = leading.value ** int(exponent) if exponent.denominator == 1 else Fraction(leading.size ** float(exponent))
    is_exact = value**exponent.denominator == leading.value**exponent.numerator
    share = 4 * leading.error / leading.size + rounding_error(1.0, 2) * (not is_exact)
    return _leading_term(argument, exponent, Coefficient(value, Coefficient(value).size * share))


def _real_power(atom: Power | SignedPower, argument: Series) -> Series:
    """The series of u^a or u·|u|^a, for a u that changes along the path."""
    leading, is_signed = argument[max(argument)], isinstance(atom, SignedPower)
    exponent = Fraction(atom.exponent) + is_signed
    stretch = 1 + abs(float(exponent))  # |(1 + d)^a - 1| <= 4·stretch·|d|, if that is below 1
    if not leading.size > 4 * stretch * leading.error or (leading.value < 0 and not is_signed):
        raise Undefined
    if stretch * abs(math.log(leading.size)) > _LARGEST_LOGARITHM:
        raise Undefined
    value = float(atom.value(np.array(leading.rounded)))
    share = 4 * stretch * (leading.error / leading.size + rounding_error(1.0, 4))
    return _leading_term(argument, exponent, Coefficient(Fraction(value), abs(value) * share))


def _leading_term(argument: Series, exponent: Fraction, coefficient: Coefficient) -> Series:
    """The series of a power of the argument, by (c·t^k + O(t^j))^a = c^a·t^(ka) + O(t^(ka + j - k)), given c^a."""
    degree, *lower = sorted(argument, reverse=True)
    series: Series = {degree * exponent: coefficient}
    return series | {degree * exponent + power - degree: Coefficient(error=math.inf) for power in lower[:1]}


def _constant_value(atom: Function, argument: Series) -> Series:
    """The series of an atom such as exp or log. Its growth is no power of t, so the argument must be constant."""
    at = argument.get(0, ZERO)
    u = Box(np.array([at.rounded]), np.array([at.rounded])).widened(np.array([at.error + rounding_error(at.size)]))
    values = atom.range(u)
    if set(argument) - {0} or not (atom.is_defined_on(u) & values.is_finite).all():
        raise Undefined
    return {0: Coefficient(Fraction(values.lower[0]), float(values.width[0]))}

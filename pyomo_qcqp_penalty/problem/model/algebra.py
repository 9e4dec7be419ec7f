"""The operations by which a front end combines expressions."""

from __future__ import annotations

import math
from collections.abc import Callable

from ...base.safe import ONE
from ..functions.algebraic import Absolute, Reciprocal, Root
from ..functions.by_name import BY_NAME
from ..functions.function import Function
from ..functions.transcendental import Logarithm, Power
from .compound_functions import CompoundFunctions
from .expression import Expression
from .node_table import IDENTITY, only_symbol

MAX_DEGREE = 100
UNIT, _HALF = Expression.number(1.0), Expression.number(0.5)
_ABSOLUTE, _RECIPROCAL, _ROOT = Absolute(), Reciprocal(), Root()


def is_known_function(name: str) -> bool:
    return name in ("sqrt", "log10", "tan", "atanh") or name in BY_NAME


class Unsupported(Exception):
    """Part of an expression has no reformulation. The caller knows the component, and names it."""

    def __init__(self, what: str, advice: str = "") -> None:
        super().__init__(what)
        self._advice = advice

    def message(self, owner: str) -> str:
        return f"{owner} holds {self}, which psdp cannot read. {self._advice}".strip()


class Algebra(CompoundFunctions):
    """Products, powers, quotients and functions of expressions. Each adds the nodes that it needs.

    Attributes:
        guard: While a branch of a conditional is read, a symbol that is 1 where the branch is taken, and else 0.
    """

    guard: Expression | None = None

    @property
    def guard_symbol(self) -> int:
        return ONE if self.guard is None else only_symbol(self.guard)

    def product(self, first: Expression, second: Expression) -> Expression:
        if not first.degree:
            return self._scaled(second, first)
        if not second.degree:
            return self._scaled(first, second)
        for factor, other in ((first, second), (second, first)):
            if parts := self._entropy_part(other, factor):
                return Expression.total([parts[0], self.product(parts[1], factor)])
        product = self._with_compounds(self._multilinear(self._as_one_term(first).times(self._as_one_term(second))))
        for monomial in product.terms:
            self._require_moderate_degree(sum([1 if each >= 0 else self._node(each).degree for each in monomial]))
        return product

    def times_variable(self, expression: Expression, variable: int) -> Expression:
        """The product with a variable, term by term, where `product` would keep a sum whole."""
        entropy, rest = self._entropy_part(expression, Expression.symbol(variable)) or (None, expression)
        rest = self._with_compounds(rest.times(Expression.symbol(variable)))
        return rest if entropy is None else Expression.total([entropy, rest])

    def squared_symbol(self, affine: Expression) -> int:
        """A symbol that has the same square as this sum of several terms."""
        return self._symbol_of(IDENTITY, affine.negated() if _leads_with_minus(affine) else affine)

    def constant_power(self, base: Expression, value: float) -> Expression:
        if not base.degree:
            return evaluated(math.pow, base.constant, value)
        if not (2 * value).is_integer():
            self._has_parts = self._has_real_powers = True
            return self._curved(function := Power(value), self._guarded(base, function))
        if abs(value) > MAX_DEGREE:
            raise Unsupported(f"the power {value:g}, above the limit of {MAX_DEGREE} on the degree")
        if not value.is_integer():
            base, value = self.square_root(base), 2 * value
        if value < 0:
            return self.quotient(UNIT, self.constant_power(base, -value))
        if value < 2:
            return base if value else UNIT
        base = self._as_one_term(base)
        half = self.constant_power(base, value // 2)
        square = self.product(half, half)
        return self.product(square, base) if value % 2 else square

    def quotient(self, numerator: Expression, denominator: Expression) -> Expression:
        if not denominator.degree:
            evaluated(math.pow, denominator.constant, -1.0)
            return self._scaled(numerator, denominator.reciprocal())
        if factors := self._sigmoid(numerator, denominator):
            return self.product(*factors)
        numerator = self._as_one_term(numerator)
        monomial = next(iter(numerator.terms), ())
        divisor = self._as_symbol(self._guarded(denominator, _RECIPROCAL))
        factor = self._monomial_symbol(monomial) if monomial else ONE
        return self._applied(_RECIPROCAL, divisor, factor).times(numerator.coefficient(monomial))

    def absolute(self, inner: Expression) -> Expression:
        if not inner.degree:
            return Expression({(): abs(inner.constant)}, inner.errors)
        return self._applied(_ABSOLUTE, inner.negated() if _leads_with_minus(inner) else inner)

    def square_root(self, inner: Expression) -> Expression:
        if not inner.degree:
            return evaluated(math.pow, inner.constant, 0.5)
        return self._applied(_ROOT, self._guarded(inner, _ROOT))

    def function(self, name: str, inner: Expression) -> Expression:
        """The named function of `inner`, for a name that `is_known_function`."""
        if not inner.degree:
            return evaluated(getattr(math, name), inner.constant)
        if name == "sqrt":
            return self.square_root(inner)
        if name == "log10":
            return self.function("log", inner).times(Expression.rounded(1 / math.log(10)))
        if name == "tan":
            return self.quotient(self.function("sin", inner), self.function("cos", inner))
        if name == "atanh":
            rising, falling = (self.function("log", UNIT.minus(each)) for each in (inner.negated(), inner))
            return rising.minus(falling).times(_HALF)
        function = BY_NAME[name]
        self._has_parts |= isinstance(function, Logarithm)
        return self._curved(function, self._guarded(inner, function) if function.domain_start > -math.inf else inner)

    def _guarded(self, argument: Expression, function: Function) -> Expression:
        """The argument where the current branch is taken. Elsewhere the domain must not confine the model."""
        if self.guard is None:
            return argument
        elsewhere = self._as_symbol(UNIT.minus(self.guard)).times(Expression.number(function.interior_point))
        guarded = self._as_symbol(Expression.total([self.product(self.guard, argument), elsewhere]))
        if function.interior_point == 1:
            self._unguarded[only_symbol(guarded)] = argument
        return guarded

    @staticmethod
    def _require_moderate_degree(degree: int) -> None:
        if degree > MAX_DEGREE:
            raise Unsupported(f"a polynomial of degree {degree}, above the limit of {MAX_DEGREE}")

    def _multilinear(self, term: Expression) -> Expression:
        """The term with x² = x applied to its binaries if its degree is above 2, which saves nodes."""
        monomial = next(iter(term.terms), ())
        if len(monomial) <= 2 or len(set(monomial)) == len(monomial):
            return term
        is_binary = [symbol >= 0 and self._integer[symbol] and self._bounds[symbol] == (0, 1) for symbol in monomial]
        kept = tuple(s for k, s in enumerate(monomial) if not (k and is_binary[k] and monomial[k - 1] == s))
        self._read_as_binary.update(s for s in kept if kept.count(s) < monomial.count(s))
        return Expression({kept: term.terms[monomial]}, {kept: term.errors[monomial]} if term.errors else {})

    def _scaled(self, expression: Expression, number: Expression) -> Expression:
        """number·expression. An affine sum stays whole where it would be rounded: 0.1·(x - 3) is exactly 0 at 3."""
        scaled = expression.times(number)
        is_rounded_sum = scaled.errors and len(expression.terms) > 1
        if is_rounded_sum and all(len(m) <= 1 and min(m, default=0) >= 0 for m in scaled.terms):
            return self._as_one_term(expression).times(number)
        return scaled

    def _as_one_term(self, expression: Expression) -> Expression:
        if len(expression.terms) <= 1:
            return expression
        if _leads_with_minus(expression):
            return Expression({(self._symbol_of(IDENTITY, expression.negated()),): -1.0})
        return self._applied(IDENTITY, expression)


def _leads_with_minus(expression: Expression) -> bool:
    """Whether the leading coefficient is negative. Sums are normalised by it, so that x - y and y - x share a node."""
    return expression.terms[max(expression.terms)] < 0


def evaluated(function: Callable[..., float], *numbers: float) -> Expression:
    """The function's value at the numbers, as a constant. Raises `Unsupported` if it has no real value."""
    try:
        return Expression.number(float(function(*numbers)))
    except (ValueError, ArithmeticError):
        raise Unsupported("a division by zero, or a function of constants that has no real value") from None

"""The operations by which a front end combines expressions."""

from __future__ import annotations

import math
from collections.abc import Callable
from fractions import Fraction
from itertools import permutations

from ..functions.algebraic import Absolute, Identity, Reciprocal, Root
from ..functions.by_name import BY_NAME
from ..functions.transcendental import Logarithm, NegativeEntropy, Power
from ..safe import ONE, product_error, rounding_error
from .expression import Expression
from .node_table import NodeTable

MAX_DEGREE = 100


def is_known_function(name: str) -> bool:
    return name in ("sqrt", "log10", "tan") or name in BY_NAME


class Unsupported(Exception):
    """Part of an expression has no reformulation. The caller knows the component, and names it."""

    def message(self, owner: str) -> str:
        return f"{owner} holds {self}. psdp takes polynomials, quotients, powers, abs and the elementary functions."


class Algebra(NodeTable):
    """Products, powers, quotients and functions of expressions. Each adds the nodes that it needs."""

    def product(self, first: Expression, second: Expression) -> Expression:
        if not first.degree or not second.degree:
            return self._scaled(first, second) if first.degree else self._scaled(second, first)
        for factor, other in ((first, second), (second, first)):
            if parts := self._entropy_part(other, factor):
                return Expression.total([parts[0], self.product(parts[1], factor)])
        product = self._with_entropies(self._multilinear(self._as_one_term(first).times(self._as_one_term(second))))
        for monomial in product.terms:
            degree = sum(1 if symbol >= 0 else self._node(symbol).degree for symbol in monomial)
            if degree > MAX_DEGREE:
                raise Unsupported(f"a polynomial of degree {degree}, above the limit of {MAX_DEGREE}")
        return product

    def times_variable(self, expression: Expression, variable: int) -> Expression:
        """The product with a variable, term by term, where `product` would keep a sum whole."""
        entropy, rest = self._entropy_part(expression, Expression.symbol(variable)) or (None, expression)
        rest = self._with_entropies(rest.times(Expression.symbol(variable)))
        return rest if entropy is None else Expression.total([entropy, rest])

    def power(self, base: Expression, exponent: Expression) -> Expression:
        if exponent.degree:
            return self._exponential(base, exponent)
        value = exponent.constant
        if not base.degree:
            return evaluated(math.pow, base.constant, value)
        if not (2 * value).is_integer():
            return self._curved(Power(value), base)
        if abs(value) > MAX_DEGREE:
            raise Unsupported(f"the power {value:g}, above the limit of {MAX_DEGREE} on the degree")
        if not value.is_integer():
            base, value = self.square_root(base), 2 * value
        if value < 0:
            return self.quotient(Expression.number(1.0), self.power(base, Expression.number(-value)))
        if value < 2:
            return base if value else Expression.number(1.0)
        base = self._as_one_term(base)
        half = self.power(base, Expression.number(value // 2))
        square = self.product(half, half)
        return self.product(square, base) if value % 2 else square

    def quotient(self, numerator: Expression, denominator: Expression) -> Expression:
        if not denominator.degree:
            inverse = evaluated(math.pow, denominator.constant, -1.0).constant
            is_exact = inverse * denominator.constant == 1 and not product_error(inverse, denominator.constant)
            share = rounding_error(1.0) * (not is_exact) + abs(inverse) * denominator.errors.get((), 0.0)
            error = abs(inverse) * share
            return self._scaled(numerator, Expression({(): inverse}, {(): error} if error else {}))
        numerator = self._as_one_term(numerator)
        monomial = next(iter(numerator.terms), ())
        factor = self._monomial_symbol(monomial) if monomial else ONE
        return self._applied(Reciprocal(), self._as_symbol(denominator), factor).times(numerator.coefficient(monomial))

    def absolute(self, inner: Expression) -> Expression:
        if not inner.degree:
            return Expression({(): abs(inner.constant)}, inner.errors)
        return self._applied(Absolute(), inner.negated() if _leads_with_minus(inner) else inner)

    def square_root(self, inner: Expression) -> Expression:
        return self._applied(Root(), inner) if inner.degree else evaluated(math.pow, inner.constant, 0.5)

    def function(self, name: str, inner: Expression) -> Expression:
        """The named function of `inner`, for a name that `is_known_function`."""
        if not inner.degree:
            return evaluated(getattr(math, name), inner.constant)
        if name == "log10":
            return self.function("log", inner).times(_rounded(1 / math.log(10)))
        if name == "tan":
            return self.quotient(self.function("sin", inner), self.function("cos", inner))
        return self.square_root(inner) if name == "sqrt" else self._curved(BY_NAME[name], inner)

    def _exponential(self, base: Expression, exponent: Expression) -> Expression:
        """exp(exponent·log(base))."""
        if base.degree:
            logarithm = self._logarithm_of_a_base(base)
        elif base.constant > 0:
            logarithm = _logarithm_of_a_number(base)
        else:
            raise Unsupported(f"a variable power of {base.constant:g}, which is not positive")
        return self.function("exp", self.product(logarithm, exponent))

    def _entropy_part(self, expression: Expression, factor: Expression) -> tuple[Expression, Expression] | None:
        """(e, r) with factor·expression = e + factor·r, for a multiple e of u·log(u), which is convex as a whole.

        None unless the factor is a multiple of some u, and the expression has a term in log(u), log(u/v) or log(v/u).
        """
        for monomial in expression.terms if self.singular_uses else ():
            if len(monomial) == 1 and (argument := self._argument_of_logarithm(monomial[0])):
                weight, rest = expression.coefficient(monomial), expression.without(monomial)
                if ratio := self._ratio(factor, argument):
                    return self._curved(NegativeEntropy(), argument).times(weight).times(ratio), rest
                if parts := self._relative_entropy(factor, monomial[0]):
                    return parts[0].times(weight), Expression.total([rest, parts[1].times(weight)])
        return None

    def _relative_entropy(self, factor: Expression, logarithm: int) -> tuple[Expression, Expression] | None:
        """(e, r) as in `_entropy_part`, for factor·log(p/q) = factor·(log(p) - log(q)). The bounds must give q >= 0.

        Where both may reach 0, only this form has a bound on the side that binds in a convex model.
        """
        weight, inner = self._opened(Expression.symbol(self._node(logarithm).base))
        monomial = max(inner.terms, default=())
        if len(inner.terms) != 1 or len(monomial) != 1 or monomial[0] >= 0:
            return None
        node, weight = self._node(monomial[0]), weight.times(inner.coefficient(monomial))
        if not isinstance(node.atom, Reciprocal) or self._least_value(q := Expression.symbol(node.base)) < 0:
            return None
        p = weight if node.factor == ONE else Expression.symbol(node.factor).times(weight)
        for u, v, sign in ((p, q, 1.0), (q, p, -1.0)):
            if u.degree and (v.degree or v.constant > 0) and (ratio := self._ratio(factor, u)):
                self._replaced += [logarithm, monomial[0]]
                self._read_within_bounds.update(s for each in self._opened(q)[1].terms for s in each)
                entropy = self._curved(NegativeEntropy(), u).times(ratio).times(Expression.number(sign))
                other = self._curved(Logarithm(), v) if v.degree else _logarithm_of_a_number(v)
                return entropy, other.times(Expression.number(-sign))
        return None

    def _with_entropies(self, expression: Expression) -> Expression:
        """The expression with u·log(u) as one node, bounded at u = 0, within longer products such as T·u·log(u)."""
        for monomial in [each for each in expression.terms if len(each) > 2] if self.singular_uses else ():
            for first, second in permutations(range(len(monomial)), 2):
                argument = self._argument_of_logarithm(monomial[first])
                if argument and (ratio := self._ratio(Expression.symbol(monomial[second]), argument)):
                    others = Expression({tuple(s for k, s in enumerate(monomial) if k not in (first, second)): 1.0})
                    term = self._curved(NegativeEntropy(), argument).times(others).times(ratio)
                    term = term.times(expression.coefficient(monomial))
                    expression = Expression.total([expression.without(monomial), term])
                    break
        return expression

    def _argument_of_logarithm(self, symbol: int) -> Expression | None:
        is_logarithm = symbol < 0 and self._node(symbol).atom == Logarithm()
        return Expression.symbol(self._node(symbol).base) if is_logarithm else None

    def _ratio(self, first: Expression, second: Expression) -> Expression | None:
        """The number first/second, if it is one. Sums must be exactly proportional, or they would vanish apart."""
        (a, first), (b, second) = self._opened(first), self._opened(second)
        if first.terms.keys() != second.terms.keys() or not all([b.constant, *second.terms.values()]):
            return None
        if first == second:
            return self.quotient(a, b)
        lead = max(first.terms)
        if len(first.terms) > 1:
            if first.errors or second.errors or not math.isfinite(sum([*first.terms.values(), *second.terms.values()])):
                return None
            if len({Fraction(value) / Fraction(second.terms[m]) for m, value in first.terms.items()}) > 1:
                return None
        return self.quotient(a.times(first.coefficient(lead)), b.times(second.coefficient(lead)))

    def _least_value(self, expression: Expression) -> Fraction | float:
        """A lower bound over the box and the coefficients' errors. -inf unless the expression is affine."""
        weight, inner = self._opened(expression)
        if not abs(weight.constant) > weight.errors.get((), 0.0):
            return -math.inf
        least = Fraction(0)
        for monomial, value in (inner if weight.constant > 0 else inner.negated()).terms.items():
            error = inner.errors.get(monomial, 0.0)
            if len(monomial) > 1 or min(monomial, default=0) < 0 or not error < abs(value) < math.inf:
                return -math.inf
            if not math.isfinite(end := self._bounds[monomial[0]][value < 0] if monomial else 1.0):
                return -math.inf
            least += Fraction(value) * Fraction(end) - Fraction(error) * abs(Fraction(end))
        return least * abs(Fraction(weight.constant))

    def _multilinear(self, term: Expression) -> Expression:
        """The term with x² = x applied to its binaries if its degree is above 2, which saves nodes."""
        if term.degree <= 2:
            return term
        (monomial,) = term.terms
        is_binary = [symbol >= 0 and self._integer[symbol] and self._bounds[symbol] == (0, 1) for symbol in monomial]
        kept = tuple(s for k, s in enumerate(monomial) if not (k and is_binary[k] and monomial[k - 1] == s))
        self._read_as_binary.update(s for s in kept if kept.count(s) < monomial.count(s))
        return Expression({kept: term.terms[monomial]}, {kept: term.errors[monomial]} if term.errors else {})

    def _scaled(self, expression: Expression, number: Expression) -> Expression:
        """number·expression. An affine sum stays whole where it would be rounded: 0.1·(x - 3) is exactly 0 at 3."""
        scaled = expression.times(number)
        is_plain_sum = len(expression.terms) > 1 and all(len(m) <= 1 and min(m, default=0) >= 0 for m in scaled.terms)
        return self._as_one_term(expression).times(number) if scaled.errors and is_plain_sum else scaled

    def _as_one_term(self, expression: Expression) -> Expression:
        if len(expression.terms) <= 1:
            return expression
        if _leads_with_minus(expression):
            return self._applied(Identity(), expression.negated()).negated()
        return self._applied(Identity(), expression)


def _rounded(number: float, error: float = 0.0) -> Expression:
    error += rounding_error(number, 2)
    return Expression({(): number}, {(): error}) if error else Expression.number(number)


def _logarithm_of_a_number(number: Expression) -> Expression:
    return _rounded(math.log(number.constant), number.errors.get((), 0.0) / number.constant)


def _leads_with_minus(expression: Expression) -> bool:
    """Whether the leading coefficient is negative. Sums are normalised by it, so that x - y and y - x share a node."""
    return expression.terms[max(expression.terms)] < 0


def evaluated(function: Callable[..., float], *numbers: float) -> Expression:
    """The function's value at the numbers, as a constant. Raises `Unsupported` if it has no real value."""
    try:
        return Expression.number(float(function(*numbers)))
    except (ValueError, ArithmeticError):
        raise Unsupported("a division by zero, or a function of constants that has no real value") from None

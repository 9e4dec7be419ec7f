"""Products and quotients that are one function of one argument, whose envelopes are tighter than those of its parts.

These are the entropy u·log(u), the signed power u·|u|^a and the sigmoid 1/(1 + exp(-u)).
"""

from __future__ import annotations

import math
from fractions import Fraction
from itertools import permutations

from ...base.safe import ONE
from ..functions.algebraic import Absolute, Reciprocal
from ..functions.hyperbolic import Sigmoid
from ..functions.transcendental import Exponential, Logarithm, NegativeEntropy, Power, SignedPower
from .expression import Expression
from .node_table import NodeTable, only_symbol


class CompoundFunctions(NodeTable):
    def __init__(self) -> None:
        super().__init__()
        self._has_parts = False  # whether there is a logarithm or a real power, without which no product is compound
        self._unguarded: dict[int, Expression] = {}  # the u of each symbol that is either u or 1

    def _entropy_part(self, expression: Expression, factor: Expression) -> tuple[Expression, Expression] | None:
        """(e, r) with factor·expression = e + factor·r, for a multiple e of u·log(u), which is convex as a whole.

        None unless the factor is a multiple of some u, and the expression has a term in log(u), log(u/v) or log(v/u).
        """
        for monomial in expression.terms if self._has_parts else ():
            if len(monomial) == 1 and self._applies(monomial[0], Logarithm):
                weight = expression.coefficient(monomial)
                if entropy := self._entropy(factor, monomial[0]):
                    return entropy.times(weight), expression.without(monomial)
                if parts := self._relative_entropy(factor, monomial[0]):
                    rest = Expression.total([expression.without(monomial), parts[1].times(weight)])
                    return parts[0].times(weight), rest
        return None

    def _entropy(self, factor: Expression, symbol: int) -> Expression | None:
        """factor·symbol as a multiple of u·log(u), if it is one."""
        if not self._applies(symbol, Logarithm):
            return None
        argument = self._node(symbol).argument
        ratio = self._ratio(factor, self._unguarded.get(only_symbol(argument), argument))
        return None if ratio is None else self._curved(NegativeEntropy(), argument).times(ratio)

    def _relative_entropy(self, factor: Expression, logarithm: int) -> tuple[Expression, Expression] | None:
        """(e, r) as in `_entropy_part`, for factor·log(p/q) = factor·(log(p) - log(q)). The bounds must give q >= 0.

        Where both may reach 0, only this form has a bound on the side that binds in a convex model.
        """
        weight, inner = self._opened(self._node(logarithm).argument)
        monomial = max(inner.terms, default=())
        if len(inner.terms) != 1 or len(monomial) != 1 or monomial[0] >= 0:
            return None
        node, weight = self._node(monomial[0]), weight.times(inner.coefficient(monomial))
        if not isinstance(node.atom, Reciprocal) or self._least_value(q := node.argument) < 0:
            return None
        p = weight if node.factor == ONE else Expression.symbol(node.factor).times(weight)
        for u, v, sign in ((p, q, 1.0), (q, p, -1.0)):
            if u.degree and (v.degree or v.constant > 0) and (ratio := self._ratio(factor, u)):
                self._replaced += [logarithm, monomial[0]]
                self._rely_on_bounds(q)
                entropy = self._curved(NegativeEntropy(), u).times(ratio).times(Expression.number(sign))
                other = self._curved(Logarithm(), v) if v.degree else v.logarithm()
                return entropy, other.times(Expression.number(-sign))
        return None

    def _signed_power(self, factor: Expression, symbol: int) -> Expression | None:
        """factor·symbol as a multiple of u·|u|^a, if it is one."""
        if symbol >= ONE or not isinstance(power := self._node(symbol).atom, Power) or power.exponent < 0:
            return None
        if not self._applies(absolute := only_symbol(self._opened(self._node(symbol).argument)[1]), Absolute):
            return None
        argument = self._node(absolute).argument
        if self._opened(self._node(symbol).argument)[0] != Expression.number(1.0):
            return None
        if (ratio := self._ratio(factor, argument)) is None:
            return None
        self._replaced.append(symbol)
        return self._curved(SignedPower(power.exponent), argument).times(ratio)

    def _with_compounds(self, expression: Expression) -> Expression:
        """The expression with each entropy and signed power in its products as one node, as in T·u·log(u)."""
        for monomial in [each for each in expression.terms if len(each) > 1] if self._has_parts else ():
            for first, second in permutations(range(len(monomial)), 2):
                if not self._applies(monomial[first], Logarithm | Power):
                    continue
                parts = Expression.symbol(monomial[second]), monomial[first]
                if compound := self._entropy(*parts) or self._signed_power(*parts):
                    others = Expression({tuple(s for k, s in enumerate(monomial) if k not in (first, second)): 1.0})
                    term = compound.times(others).times(expression.coefficient(monomial))
                    expression = Expression.total([expression.without(monomial), term])
                    break
        return expression

    def _sigmoid(self, numerator: Expression, denominator: Expression) -> tuple[Expression, Expression] | None:
        """Two factors of numerator / (a + b·exp(w)), of which the second is a sigmoid, if a and b have one sign.

        1/(a + b·exp(w)) is σ(-v)/a with v = w + log(b/a), and exp(w) times that is σ(v)/b.
        """
        monomial = max(denominator.terms)
        if len(denominator.terms) != 2 or len(monomial) != 1 or not self._applies(monomial[0], Exponential):
            return None
        a, b = denominator.coefficient(()), denominator.coefficient(monomial)
        if denominator.errors or not a.constant or not 0 < b.constant / a.constant < math.inf:
            return None
        weight, w = self._opened(self._node(monomial[0]).argument)
        shift = Expression.number(0.0) if a == b else b.times(a.reciprocal()).logarithm()
        v = Expression.total([w.times(weight), shift])
        if numerator.terms.keys() == {monomial}:
            return numerator.coefficient(monomial).times(b.reciprocal()), self._curved(Sigmoid(), v)
        return numerator, self._curved(Sigmoid(), v.negated()).times(a.reciprocal())

    def _ratio(self, first: Expression, second: Expression) -> Expression | None:
        """The number first/second, if it is one. Sums must be exactly proportional, or they would vanish apart."""
        (a, first), (b, second) = self._opened(first), self._opened(second)
        if first.terms.keys() != second.terms.keys() or not all([b.constant, *second.terms.values()]):
            return None
        if first == second:
            return a.times(b.reciprocal())
        lead = max(first.terms)
        if len(first.terms) > 1:
            if first.errors or second.errors or not math.isfinite(sum([*first.terms.values(), *second.terms.values()])):
                return None
            if len({Fraction(value) / Fraction(second.terms[m]) for m, value in first.terms.items()}) > 1:
                return None
        divisor = b.times(second.coefficient(lead))
        return a.times(first.coefficient(lead)).times(divisor.reciprocal()) if divisor.constant else None

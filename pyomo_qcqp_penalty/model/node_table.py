"""The nodes of a graph while it is built, each made once, and the monomials that they stand for.

High monomials are products of lower ones (Madani et al. 2020, Appendix A).
"""

from __future__ import annotations

import math
from collections.abc import Hashable
from itertools import combinations
from typing import Any, NamedTuple

from ..functions.algebraic import Absolute, Identity, Reciprocal, Root
from ..functions.function import Function
from ..functions.transcendental import Exponential, Logarithm, Power
from ..safe import ONE, rounding_error
from .expression import Expression, Monomial
from .term_list import TermList

_LONGEST_SEARCHED_MONOMIAL = 8
FIRST_NODE = ONE - 1  # until the variables are counted, the nodes' symbols run down from here


class _Node(NamedTuple):
    """A node of the graph. `degree` is that of a sum in its own symbols, and 1 for any other atom."""

    atom: Function
    factor: int
    depth: int
    degree: int
    owner: Any
    base: int  # the argument, if that is a single symbol; else ONE


class NodeTable:
    """The nodes made so far. `owner` is the component being read, which names the rows and nodes made for it."""

    def __init__(self) -> None:
        self.owner: Any = "the model"
        self.singular_uses = 0  # a front end puts on the tape whatever raises this
        self._bounds: list[tuple[float, float]] = []
        self._integer: list[bool] = []
        self._nodes: list[_Node] = []
        self._arguments = TermList()
        self._symbols: dict[Hashable, int] = {}
        self._concave_products: list[tuple[int, dict[int, float]]] = []
        self._logarithms_of_bases: list[int] = []
        self._replaced: list[int] = []
        self._sum_keys: dict[int, Any] = {}
        self._read_as_binary: set[int] = set()
        self._read_within_bounds: set[int] = set()

    def _node(self, symbol: int) -> _Node:
        return self._nodes[FIRST_NODE - symbol]

    def _opened(self, expression: Expression) -> tuple[Expression, Expression]:
        """(number, sum) whose product is the expression. A multiple of a node that only names a sum is expanded."""
        weight = Expression.number(1.0)
        while len(expression.terms) == 1 == expression.degree and min(expression.terms)[0] in self._sum_keys:
            (monomial,) = expression.terms
            *_, terms, errors = self._sum_keys[monomial[0]]
            weight, expression = weight.times(expression.coefficient(monomial)), Expression(dict(terms), dict(errors))
        return weight, expression

    def _as_symbol(self, expression: Expression) -> Expression:
        return self._applied(Identity(), expression) if only_symbol(expression) == ONE else expression

    def _curved(self, function: Function, argument: Expression) -> Expression:
        symbol = only_symbol(argument)
        # The reformulation splits |p| into two variables, so it needs a name of its own.
        is_named = symbol > ONE or (symbol < ONE and not isinstance(self._node(symbol).atom, Absolute))
        return self._applied(function, argument if is_named else self._applied(Identity(), argument))

    def _logarithm_of_a_base(self, base: Expression) -> Expression:
        logarithm = self._curved(Logarithm(), base)
        self._logarithms_of_bases.append(only_symbol(logarithm))
        return logarithm

    def _applied(self, atom: Function, argument: Expression, factor: int = ONE) -> Expression:
        self.singular_uses += atom.is_singular
        key = node_key(atom, argument, factor)
        if key not in self._symbols:
            pairs = [self._as_pair(each) for each in argument.terms]
            self._symbols[key] = self._add_node(atom, argument, factor, pairs)
            if isinstance(atom, Identity):
                self._sum_keys[self._symbols[key]] = key
        return Expression.symbol(self._symbols[key])

    def _add_node(self, atom: Function, argument: Expression, factor: int, pairs: list[tuple[int, int]]) -> int:
        self._append(argument, pairs, self._arguments)
        self._arguments.end_function()
        depths = (self._node(symbol).depth for pair in [*pairs, [factor]] for symbol in pair if symbol < ONE)
        degree = argument.degree if isinstance(atom, Identity) else 1
        self._nodes.append(_Node(atom, factor, 1 + max(depths, default=0), degree, self.owner, only_symbol(argument)))
        return FIRST_NODE - len(self._nodes) + 1

    @staticmethod
    def _append(expression: Expression, pairs: list[tuple[int, int]], target: TermList) -> None:
        if expression.errors:
            places = enumerate(expression.terms, len(target.value))
            target.errors.update((place, expression.errors.get(monomial, 0.0)) for place, monomial in places)
        target.left.extend(pair[0] for pair in pairs)
        target.right.extend(pair[1] for pair in pairs)
        target.value.extend(expression.terms.values())

    def _as_pair(self, monomial: Monomial) -> tuple[int, int]:
        if self.singular_uses and len(monomial) > 1 and (symbol := self._power_product(monomial)) is not None:
            return ONE, symbol
        if len(monomial) <= 2:
            return (ONE, ONE, *monomial)[-2:]  # type: ignore[return-value]
        first, second = self._halves(monomial)
        return self._monomial_symbol(first), self._monomial_symbol(second)

    def _halves(self, monomial: Monomial) -> tuple[Monomial, Monomial]:
        """Two factors of a monomial: equal ones if it is a square, for its sign; else those that add fewest nodes."""
        if monomial[::2] == monomial[1::2]:
            return monomial[::2], monomial[::2]
        size = len(monomial)
        choices = [tuple(range(size // 2))]
        if size <= _LONGEST_SEARCHED_MONOMIAL:
            choices += [places for count in range(size // 2, 0, -1) for places in combinations(range(size), count)]
        splits = [
            (tuple(monomial[k] for k in places), tuple(v for k, v in enumerate(monomial) if k not in places))
            for places in choices
        ]
        return min(splits, key=lambda split: sum(len(part) - 1 for part in split if part not in self._symbols))

    def _monomial_symbol(self, monomial: Monomial) -> int:
        if len(monomial) == 1:
            return monomial[0]
        if self.singular_uses and (symbol := self._power_product(monomial)) is not None:
            return symbol
        if monomial not in self._symbols:
            self._symbols[monomial] = next(iter(self._applied(Identity(), Expression({monomial: 1.0})).terms))[0]
        return self._symbols[monomial]

    def _powers(self, monomial: Monomial) -> list[tuple[int, float]]:
        """Each factor's variable and exponent, if all are powers of variables and some are not whole. Else nothing."""
        powers = []
        for symbol in monomial:
            node = self._node(symbol) if symbol < ONE else None
            base, exponent = (symbol, 1.0) if node is None else (node.base, _exponent(node))
            if base < 0 or exponent is None:
                return []
            powers.append((base, exponent))
        return powers if len(dict(powers)) > 1 and not all((2 * a).is_integer() for _, a in powers) else []

    def _power_product(self, monomial: Monomial) -> int | None:
        """A node for a product of powers, in a form that shows its curvature. None for any other monomial.

        On positive variables it is exp(Σ a·log x), which is convex if all a < 0, and is so in log x in any case.
        """
        powers = self._powers(monomial)
        if powers and monomial not in self._symbols:
            exponents = {x: math.fsum(a for base, a in powers if base == x) for x, _ in powers}
            # A sum such as 0.3 + 0.7 may pass 1 in its last digit, which the margin of the cuts covers.
            is_concave = min(a for _, a in powers) > 0 and math.fsum(exponents.values()) <= 1 + rounding_error(1.0, 2)
            if min(self._bounds[x][0] for x in exponents) > 0:
                terms = [self._logarithm_of_a_base(Expression.symbol(x)).times(Expression.number(a)) for x, a in powers]
                self._symbols[monomial] = only_symbol(self._curved(Exponential(), Expression.total(terms)))
            elif is_concave:
                pair = self._monomial_symbol(monomial[:1]), self._monomial_symbol(monomial[1:])
                self._symbols[monomial] = self._add_node(Identity(), Expression({pair: 1.0}), ONE, [pair])
            else:
                return None
            self._concave_products += [(self._symbols[monomial], exponents)] * is_concave
        return self._symbols[monomial] if powers else None


def node_key(atom: Function, argument: Expression, factor: int) -> Hashable:
    return atom, factor, frozenset(argument.terms.items()), frozenset(argument.errors.items())


def only_symbol(expression: Expression) -> int:
    """The symbol that the expression is exactly, or else ONE."""
    is_symbol = list(expression.terms.values()) == [1.0] and expression.degree == 1 and not expression.errors
    return next(iter(expression.terms))[0] if is_symbol else ONE


def _exponent(node: _Node) -> float | None:
    atom = node.atom
    return float(atom.exponent) if isinstance(atom, Power | Root | Reciprocal) and node.factor == ONE else None

"""The nodes of a graph while it is built, each made once, and the monomials that they stand for.

High monomials are products of lower ones (Madani et al. 2020, Appendix A).
"""

from __future__ import annotations

import math
from collections.abc import Hashable
from fractions import Fraction
from itertools import chain, combinations
from types import UnionType
from typing import Any, NamedTuple

from ...base.safe import ONE, rounding_error
from ..functions.algebraic import Identity, Kink, Reciprocal, Root
from ..functions.function import Function
from ..functions.transcendental import Exponential, Logarithm, Power
from .expression import Expression, Monomial
from .names import LazyNames
from .term_list import TermList

_LONGEST_SEARCHED_MONOMIAL = 8
IDENTITY = Identity()
FIRST_NODE = ONE - 1  # until the variables are counted, the nodes' symbols run down from here


class _Node(NamedTuple):
    """A node of the graph. `degree` is that of a sum in its own symbols, and 1 for any other atom."""

    atom: Function
    factor: int
    depth: int
    degree: int
    owner: Any
    argument: Expression

    @property
    def base(self) -> int:
        """The argument, if that is a single symbol; else ONE."""
        return only_symbol(self.argument)


class NodeTable:
    """The nodes made so far. `owner` is the component being read, which names the rows and nodes made for it."""

    def __init__(self) -> None:
        self.owner: Any = "the model"
        self.singular_uses = 0  # a front end puts on the tape whatever raises this
        self._has_real_powers = False
        self._bounds: list[tuple[float, float]] = []
        self._integer: list[bool] = []
        self._nodes: list[_Node] = []
        self._arguments = TermList()
        self._symbols: dict[Hashable, int] = {}
        self._concave_products: list[tuple[int, dict[int, float]]] = []
        self._logarithms_of_bases: list[int] = []
        self._replaced: list[int] = []
        self._product_nodes: set[int] = set()  # those that stand for a concave product, and are not opened
        self._read_as_binary: set[int] = set()
        self._read_within_bounds: set[int] = set()

    @property
    def owner_name(self) -> str:
        return LazyNames([self.owner])[0]

    def _node(self, symbol: int) -> _Node:
        return self._nodes[FIRST_NODE - symbol]

    def _opened(self, expression: Expression) -> tuple[Expression, Expression]:
        """(number, sum) whose product is the expression. A multiple of a node that only names a sum is expanded."""
        weight = Expression.number(1.0)
        while len(expression.terms) == 1 == expression.degree:
            (monomial,) = expression.terms
            if monomial[0] >= 0 or self._node(monomial[0]).atom is not IDENTITY or monomial[0] in self._product_nodes:
                break
            weight, expression = weight.times(expression.coefficient(monomial)), self._node(monomial[0]).argument
        return weight, expression

    def _applies(self, symbol: int, kind: type | UnionType) -> bool:
        return symbol < ONE and isinstance(self._node(symbol).atom, kind)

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

    def _rely_on_bounds(self, expression: Expression) -> None:
        """Notes that the reading rests on the `_least_value` of this expression."""
        self._read_within_bounds.update(symbol for each in self._opened(expression)[1].terms for symbol in each)

    def _as_symbol(self, expression: Expression) -> Expression:
        return self._applied(IDENTITY, expression) if only_symbol(expression) == ONE else expression

    def _curved(self, function: Function, argument: Expression) -> Expression:
        symbol = only_symbol(argument)
        # The reformulation splits |p| into two variables, so it needs a name of its own.
        is_named = symbol != ONE and not self._applies(symbol, Kink)
        return self._applied(function, argument if is_named else self._applied(IDENTITY, argument))

    def _logarithm_of_a_base(self, base: Expression) -> Expression:
        logarithm = self._curved(Logarithm(), base)
        self._logarithms_of_bases.append(only_symbol(logarithm))
        return logarithm

    def _applied(self, atom: Function, argument: Expression, factor: int = ONE) -> Expression:
        return Expression({(self._symbol_of(atom, argument, factor),): 1.0})

    def _symbol_of(self, atom: Function, argument: Expression, factor: int = ONE) -> int:
        """That of the node factor·atom(argument), which is added unless it is there."""
        self.singular_uses += atom.is_singular
        key: Hashable = frozenset(argument.terms.items())
        if atom is not IDENTITY or argument.errors:
            key = atom, factor, key, frozenset(argument.errors.items())
        if (symbol := self._symbols.get(key)) is None:
            symbol = self._symbols[key] = self._add_node(atom, argument, factor, self._as_pairs(argument))
        return symbol

    def _add_node(self, atom: Function, argument: Expression, factor: int, pairs: list[tuple[int, int]]) -> int:
        self._append(argument, pairs, self._arguments)
        self._arguments.end_function()
        nodes, depth = self._nodes, 0
        for symbol in chain((factor,), *pairs):
            if symbol < ONE:
                depth = max(depth, nodes[FIRST_NODE - symbol].depth)
        nodes.append(_Node(atom, factor, 1 + depth, argument.degree if atom is IDENTITY else 1, self.owner, argument))
        return FIRST_NODE - len(nodes) + 1

    @staticmethod
    def _append(expression: Expression, pairs: list[tuple[int, int]], target: TermList) -> None:
        if expression.errors:
            places = enumerate(expression.terms, len(target.value))
            target.errors.update((place, expression.errors.get(monomial, 0.0)) for place, monomial in places)
        for left, right in pairs:
            target.left.append(left)
            target.right.append(right)
        target.value.extend(expression.terms.values())

    def _as_pairs(self, expression: Expression) -> list[tuple[int, int]]:
        """The two symbols whose product is each monomial."""
        return [self._as_pair(m) if len(m) > 1 else (ONE, m[0] if m else ONE) for m in expression.terms]

    def _as_pair(self, monomial: Monomial) -> tuple[int, int]:
        if (symbol := self._power_product(monomial)) is not None:
            return ONE, symbol
        if len(monomial) == 2:
            return monomial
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
        if (symbol := self._power_product(monomial)) is not None:
            return symbol
        if monomial not in self._symbols:
            self._symbols[monomial] = self._symbol_of(IDENTITY, Expression({monomial: 1.0}))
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
        powers = self._powers(monomial) if self._has_real_powers else []
        if powers and monomial not in self._symbols:
            exponents = {x: math.fsum(a for base, a in powers if base == x) for x, _ in powers}
            # A sum such as 0.3 + 0.7 may pass 1 in its last digit, which the margin of the cuts covers.
            is_concave = min(a for _, a in powers) > 0 and math.fsum(exponents.values()) <= 1 + rounding_error(1.0, 2)
            if min(self._bounds[x][0] for x in exponents) > 0:
                terms = [self._logarithm_of_a_base(Expression.symbol(x)).times(Expression.number(a)) for x, a in powers]
                self._symbols[monomial] = only_symbol(self._curved(Exponential(), Expression.total(terms)))
            elif is_concave:
                pair = self._monomial_symbol(monomial[:1]), self._monomial_symbol(monomial[1:])
                self._symbols[monomial] = self._add_node(IDENTITY, Expression({pair: 1.0}), ONE, [pair])
                self._product_nodes.add(self._symbols[monomial])
            else:
                return None
            self._concave_products += [(self._symbols[monomial], exponents)] * is_concave
        return self._symbols[monomial] if powers else None


def only_symbol(expression: Expression) -> int:
    """The symbol that the expression is exactly, or else ONE."""
    if len(expression.terms) != 1 or expression.errors:
        return ONE
    ((monomial, value),) = expression.terms.items()
    return monomial[0] if len(monomial) == 1 and value == 1 else ONE


def _exponent(node: _Node) -> float | None:
    atom = node.atom
    return float(atom.exponent) if isinstance(atom, Power | Root | Reciprocal) and node.factor == ONE else None

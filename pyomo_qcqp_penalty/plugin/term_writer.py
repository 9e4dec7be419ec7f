"""From Pyomo expressions to a model's terms.

Sums of plain products are copied straight into arrays. Pyomo's own quadratic visitor is not used: it is
slower, it cannot be interrupted, and it multiplies out (x - 1e8)², which loses every digit.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from typing import Any, NamedTuple

from pyomo.core import expr as nodes
from pyomo.core.expr import LinearExpression, MonomialTermExpression, PowExpression, ProductExpression

from ..base.runtime import Deadline
from ..base.safe import ONE, product_error, rounding_error
from ..problem.model.builder import ModelBuilder
from ..problem.model.expression import Expression
from ..problem.model.term_list import TermList
from .expressions import ExpressionReader
from .leaves import NUMBERS, Leaves, is_number

_TERMS_BETWEEN_CHECKS = 2000
_MOST_OPENINGS = 3  # of a named expression, which cost about what it does to collect it for all later uses
_ALL_COPIED = object()


class _Sum(NamedTuple):
    """Terms that are still to be written, each times scale·partner. `roundoff` bounds the scale's relative error."""

    terms: Iterator[Any]
    scale: float = 1.0
    roundoff: float = 0.0
    partner: int = ONE

    def of(self, *terms: Any) -> _Sum:
        return _Sum(iter(terms), *self[1:])

    def times(self, factor: float, is_rounded: bool = False) -> _Sum:
        roundings = is_rounded + (self.scale != 1 and product_error(self.scale, factor) != 0)
        return _Sum(self.terms, self.scale * factor, self.roundoff + rounding_error(1.0, roundings), self.partner)


def _is_sole_number(factor: Any, coefficient: Any) -> bool:
    """Whether a factor, such as a fixed variable, can replace the coefficient. Their product would be rounded."""
    return coefficient.__class__ in NUMBERS and coefficient == 1 and is_number(factor)


class TermWriter:
    """Writes Pyomo expressions into a `ModelBuilder`. `irregular_terms` counts named ones and those for the graph."""

    def __init__(self, builder: ModelBuilder, deadline: Deadline) -> None:
        self._builder, self._deadline, self.leaves = builder, deadline, Leaves(builder)
        self._reader = ExpressionReader(builder, self.leaves, deadline)
        self._column, self._number = self.leaves.column, self.leaves.number
        self._openings: Counter[int] = Counter()
        self.irregular_terms = 0
        self.opened_sums: list[tuple[Any, tuple[Any, ...]]] | None = None  # while it is a list, each with its terms

    def write(self, expression: Any, target: TermList) -> None:
        """Add the expression to the function that `target` is collecting."""
        pending = [_Sum(iter((expression,)))]
        while pending:
            self._deadline.check()
            current = pending[-1]
            target.begin_run(current.scale, current.roundoff)
            before = len(target.value)
            term = self._copy_plain_terms(current, target)
            if term is not _ALL_COPIED:
                inner = self._opened(term, current)
                if inner is None:
                    self._write_through_graph(term, current.partner, target)
                else:
                    pending.append(inner)
            elif len(target.value) - before < _TERMS_BETWEEN_CHECKS:
                pending.pop()

    def _copy_plain_terms(self, current: _Sum, target: TermList) -> Any:
        """Copies a batch of c, x, c·x, x·y, c·x·y, x² and squared sums. Returns the first other term, if any."""
        partner, known, column = current.partner, self.leaves.columns.get, self._column
        add_left, add_right, add_value = target.left.append, target.right.append, target.value.append
        left: int | None
        for term in islice(current.terms, _TERMS_BETWEEN_CHECKS):
            kind, left, coefficient, last = term.__class__, partner, 1.0, term
            if kind is MonomialTermExpression:
                coefficient, last = term.args
            elif kind in NUMBERS:
                add_left(ONE)
                add_right(partner)
                add_value(term)
                continue
            elif kind is ProductExpression and partner == ONE:
                first, last = term.args
                if first.__class__ is MonomialTermExpression:
                    coefficient, first = first.args
                if (left := known(id(first))) is None and (left := column(first)) is None:
                    if not _is_sole_number(first, coefficient):
                        return term
                    coefficient, left = first, ONE
            elif kind is PowExpression and partner == ONE:
                last, exponent = term.args
                if exponent.__class__ not in NUMBERS or exponent != 2:
                    return term
                if last.__class__ is LinearExpression and (symbol := self._reader.squared_symbol(last)) is not None:
                    self.irregular_terms += 1
                    add_left(symbol)
                    add_right(symbol)
                    add_value(1.0)
                    continue
                if (left := column(last)) is None:
                    return term
            if (right := known(id(last))) is None and (right := column(last)) is None:
                if not _is_sole_number(last, coefficient):
                    return term
                coefficient, right = last, ONE
            if coefficient.__class__ not in NUMBERS:
                coefficient = self._number(coefficient)
            add_left(left)
            add_right(right)
            add_value(coefficient)
        return _ALL_COPIED

    def _opened(self, term: Any, outer: _Sum) -> _Sum | None:
        """The term as a sum of simpler ones, if it is a sum, or something times a number or a single variable."""
        if is_number(term):
            return outer.of(self._number(term))
        if isinstance(term, nodes.SumExpression):
            if self.opened_sums is not None:
                self.opened_sums.append((term, tuple(term.args)))
            return _Sum(iter(term.args), *outer[1:])
        if term.is_named_expression_type():
            self._openings[id(term)] += 1
            self.irregular_terms += 1
            return outer.of(term.arg(0)) if self._openings[id(term)] <= _MOST_OPENINGS else None
        if isinstance(term, nodes.NegationExpression):
            return outer.of(*term.args).times(-1.0)
        if isinstance(term, nodes.DivisionExpression) and is_number(term.arg(1)):
            divisor = self._number(term.arg(1))
            return outer.of(term.arg(0)).times(1 / divisor, abs(math.frexp(divisor)[0]) != 0.5) if divisor else None
        if not isinstance(term, ProductExpression):
            return None
        for factor, rest in (term.args, term.args[::-1]):
            if is_number(factor):
                number = self._number(factor)
                return outer.of(rest).times(number) if number else None
        factor, rest = term.args
        coefficient, variable = factor.args if factor.__class__ is MonomialTermExpression else (1.0, factor)
        if is_number(variable):
            return outer.of(ProductExpression((variable, rest))).times(self._number(coefficient))
        partner = self._column(variable) if outer.partner == ONE else None
        return None if partner is None else outer.of(rest).times(self._number(coefficient))._replace(partner=partner)

    def _write_through_graph(self, term: Any, partner: int, target: TermList) -> None:
        builder, self.irregular_terms = self._builder, self.irregular_terms + 1
        expression = self.expression(term)
        if partner != ONE:
            expression = builder.times_variable(expression, partner)
        builder.write(expression, target)

    def expression(self, expression: Any) -> Expression:
        return self._reader.read(expression)

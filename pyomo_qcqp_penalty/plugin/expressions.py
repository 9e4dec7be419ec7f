"""From Pyomo expressions to a model's terms.

Sums of plain products are copied straight into arrays. Pyomo's own quadratic visitor is not used: it is
slower, it cannot be interrupted, and it multiplies out (x - 1e8)², which loses every digit.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from typing import Any, NamedTuple

from pyomo.core import expr as nodes
from pyomo.core import value
from pyomo.core.expr import LinearExpression, MonomialTermExpression, PowExpression, ProductExpression
from pyomo.core.expr.numvalue import is_fixed, native_types
from pyomo.core.expr.visitor import StreamBasedExpressionVisitor

from ..model.algebra import Unsupported, evaluated, is_known_function
from ..model.builder import ModelBuilder
from ..model.expression import Expression
from ..model.term_list import TermList
from ..runtime import Deadline, ModelError
from ..safe import ONE, product_error, rounding_error
from .recording import Recorder, is_number

_PIECEWISE = "It can be approximated by the transformation 'contrib.piecewise.nonlinear_to_pwl'."
_ADVICE = {
    "Expr_if": "Write its branches as a Disjunction, and apply the transformation 'gdp.bigm'.",
    "ceil": "Use an integer variable with two linear constraints.",
    "floor": "Use an integer variable with two linear constraints.",
}
_NUMBERS = (float, int)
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
    return coefficient.__class__ in _NUMBERS and coefficient == 1 and is_number(factor)


class ExpressionWriter:
    """Writes Pyomo expressions into a `ModelBuilder`.

    `variables` lists those that occur and are not fixed, in the order in which they first do.
    """

    def __init__(self, builder: ModelBuilder, deadline: Deadline) -> None:
        self._builder, self._deadline = builder, deadline
        self.variables: list[Any] = []
        self._columns: dict[int, int] = {}  # by a variable's id
        self._named: dict[int, Expression] = {}
        self._openings: Counter[int] = Counter()
        self._recorder = Recorder(builder.tape, self._column, self._number)
        self._steps = 0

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
        """Copies a batch of c, x, c·x, x·y, c·x·y and x². Returns the first other term, if there is one."""
        partner, known, column = current.partner, self._columns.get, self._column
        add_left, add_right, add_value = target.left.append, target.right.append, target.value.append
        left: int | None
        for term in islice(current.terms, _TERMS_BETWEEN_CHECKS):
            kind, left, coefficient, last = term.__class__, partner, 1.0, term
            if kind is MonomialTermExpression:
                coefficient, last = term.args
            elif kind in _NUMBERS:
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
                if exponent.__class__ not in _NUMBERS or exponent != 2 or (left := column(last)) is None:
                    return term
            if (right := known(id(last))) is None and (right := column(last)) is None:
                if not _is_sole_number(last, coefficient):
                    return term
                coefficient, right = last, ONE
            if coefficient.__class__ not in _NUMBERS:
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
            return _Sum(iter(term.args), *outer[1:])
        if term.is_named_expression_type():
            self._openings[id(term)] += 1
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
        builder = self._builder
        expression = self.expression(term)
        if partner != ONE:
            expression = builder.times_variable(expression, partner)
        builder.write(expression, target)

    def _column(self, node: Any) -> int | None:
        """The column of a variable, which is added at its first use. None for a fixed one, and for any other node."""
        if id(node) in self._columns:
            return self._columns[id(node)]
        if node.__class__ in native_types or not getattr(node, "is_variable_type", bool)() or node.fixed:
            return None
        if not (node.is_continuous() or node.is_integer()):
            raise ModelError(
                f"The domain of {node.name} is neither an interval nor a range of integers. "
                "Write it as a multiple of an integer variable, or choose among its values with binaries."
            )
        try:
            lower, upper = node.bounds
        except (ValueError, TypeError) as error:
            raise ModelError(f"A bound of {node.name} has no usable value: {error}") from None
        bounds = (-math.inf if lower is None else float(lower), math.inf if upper is None else float(upper))
        self._columns[id(node)] = self._builder.add_variable(*bounds, node.is_integer(), node)
        self.variables.append(node)
        return self._columns[id(node)]

    def expression(self, expression: Any) -> Expression:
        singular_uses = self._builder.singular_uses
        try:
            result = self._walk(expression)
        except Unsupported as error:
            advice = _ADVICE.get(str(error), _PIECEWISE if error.args[0].isidentifier() else "")
            raise ModelError(f"{error.message(self._builder.owner_name)} {advice}".strip()) from None
        if self._builder.singular_uses > singular_uses:
            self._recorder.record(expression)
        return result

    def _walk(self, expression: Any) -> Expression:
        descend, result = self._before(None, expression, 0)
        if not descend:
            return result
        return StreamBasedExpressionVisitor(beforeChild=self._before, exitNode=self._exit).walk_expression(expression)

    def _before(self, parent: Any, node: Any, place: int) -> tuple[bool, Any]:
        self._steps += 1
        if self._steps % _TERMS_BETWEEN_CHECKS == 0:
            self._deadline.check()
        if is_number(node):
            return False, Expression.number(self._number(node))
        if (column := self._column(node)) is not None:
            return False, Expression.symbol(column)
        if id(node) in self._named:
            return False, self._named[id(node)]
        if node.__class__ is LinearExpression and (linear := self._linear(node)) is not None:
            return False, linear
        if isinstance(node, nodes.Expr_ifExpression):
            if not is_fixed(node.arg(0)):
                raise Unsupported("Expr_if")
            return False, self._walk(node.arg(1 if self._number(node.arg(0)) else 2))
        if isinstance(node, ProductExpression) and any(is_number(a) and not self._number(a) for a in node.args):
            return False, self._zero_product(node)
        if isinstance(node, nodes.ExternalFunctionExpression) or not node.is_numeric_type():
            if is_fixed(node):
                return False, Expression.number(self._number(node))
            raise Unsupported(node.getname())
        return True, None

    def _linear(self, node: Any) -> Expression | None:
        """A linear sum in one loop, unless a variable is fixed or comes twice."""
        terms: dict[tuple[int, ...], float] = {}
        for term in node.args:
            coefficient, variable = term.args if term.__class__ is MonomialTermExpression else (1.0, term)
            column = self._column(variable)
            monomial = () if column is None else (column,)
            if monomial in terms or (column is None and variable is not term):
                return None
            terms[monomial] = self._number(term if column is None else coefficient)
        self._deadline.check()
        return Expression({monomial: number for monomial, number in terms.items() if number})

    def _zero_product(self, product: Any) -> Expression:
        """The value 0 of a product with a zero factor, after its variables and its domains have been registered.

        A root must still be defined, since Pyomo evaluates it.
        """
        for factor in product.args:
            with suppress(Unsupported):
                self._walk(factor)
        # Not by identify_variables, whose one visitor is shared among threads.
        pending, seen = [product], set()
        while pending:
            node = pending.pop()
            if not is_number(node) and self._column(node) is None and id(node) not in seen:
                seen.add(id(node))
                pending += reversed(node.args)
        return Expression.number(0.0)

    def _exit(self, node: Any, operands: list[Expression]) -> Expression:
        builder = self._builder
        if node.is_named_expression_type():
            self._named[id(node)] = operands[0]
            return operands[0]
        if isinstance(node, nodes.SumExpression):
            return Expression.total(operands)
        if isinstance(node, nodes.NegationExpression):
            return operands[0].negated()
        if isinstance(node, ProductExpression):
            return builder.product(*operands)
        if isinstance(node, nodes.DivisionExpression):
            return builder.quotient(*operands)
        if isinstance(node, PowExpression):
            return builder.power(*operands)
        if isinstance(node, nodes.AbsExpression):
            return builder.absolute(*operands)
        if isinstance(node, nodes.UnaryFunctionExpression) and is_known_function(node.getname()):
            return builder.function(node.getname(), *operands)
        if not any(operand.degree for operand in operands):
            return evaluated(lambda *numbers: node._apply_operation(numbers), *(each.constant for each in operands))
        raise Unsupported(node.getname())

    def _number(self, node: Any) -> float:
        try:
            number = float(node if node.__class__ in _NUMBERS else value(node, exception=False))
        except (TypeError, ValueError, ArithmeticError):
            number = math.nan
        if not math.isfinite(number):
            raise ModelError(
                f"{self._builder.owner_name} holds {node}, which has no value or is NaN or infinite. "
                "Give it a finite value."
            )
        return number

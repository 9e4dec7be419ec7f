"""From a Pyomo expression to an `Expression` in the symbols of a model's graph."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from itertools import pairwise
from typing import Any

from pyomo.core.expr import logical_expr as logical
from pyomo.core.expr import numeric_expr as numeric
from pyomo.core.expr import relational_expr as relational
from pyomo.core.expr.numvalue import is_fixed
from pyomo.core.expr.template_expr import GetItemExpression

from ..base.runtime import Deadline
from ..problem.model.algebra import Unsupported, evaluated, is_known_function
from ..problem.model.builder import ModelBuilder
from ..problem.model.expression import Expression, Monomial
from ..problem.model.walk import Visit, results_of, walk
from .leaves import Leaves, is_number, variables_in
from .piecewise_components import breakpoints, is_piecewise_linear
from .recording import Recorder, recorded_difference, strictness

_NODES_BETWEEN_CHECKS = 100
_ON_A_FUNCTION = (
    "Write it with Pyomo's own functions, or approximate it by the transformations "
    "'contrib.piecewise.nonlinear_to_pwl' and then 'contrib.piecewise.convex_combination'."
)
_ON_A_CONDITION = "Write the condition with comparisons, land, lor and lnot."

Handler = Callable[[Any], Expression | Visit[Expression]]


class ExpressionReader:
    def __init__(self, builder: ModelBuilder, leaves: Leaves, deadline: Deadline) -> None:
        self._builder, self._leaves, self._deadline = builder, leaves, deadline
        self._recorder = Recorder(builder.tape, leaves)
        self._named: dict[tuple[int, int], Expression] = {}  # by its id and the guard under which it was read
        self._handlers: dict[type, Handler] = {}
        self._unchecked = 0  # nodes read since the deadline was checked

    def read(self, expression: Any) -> Expression:
        return walk(expression, self._visit)

    def squared_symbol(self, linear: Any) -> int | None:
        """A symbol that has the same square as a `LinearExpression`, if that is a plain sum of several terms."""
        terms = self._linear_terms(linear)
        return None if terms is None or len(terms) < 2 else self._builder.squared_symbol(Expression(terms))

    def _visit(self, node: Any) -> Expression | Visit[Expression]:
        if (column := self._leaves.column(node)) is not None:
            return Expression({(column,): 1.0})
        if is_number(node):
            return Expression.number(self._leaves.number(node))
        self._unchecked += 1
        if self._unchecked > _NODES_BETWEEN_CHECKS:
            self._unchecked = 0
            self._deadline.check()
        if (handler := self._handlers.get(node.__class__)) is None:
            handler = self._handlers[node.__class__] = self._handler_of(node)
        return handler(node)

    def _handler_of(self, node: Any) -> Handler:
        if node.is_named_expression_type():
            return self._named_expression
        if is_piecewise_linear(node.__class__):
            return self._piecewise_linear
        handlers: list[tuple[Any, Handler]] = [
            (GetItemExpression, self._look_up),
            (numeric.LinearExpression, self._linear),
            (numeric.SumExpression, self._sum),
            (numeric.NegationExpression, self._negation),
            (numeric.ProductExpression, self._product),
            (numeric.DivisionExpression | numeric.PowExpression, self._quotient_or_power),
            (numeric.UnaryFunctionExpression, self._function),
            (numeric.MaxExpression | numeric.MinExpression, self._extremum),
            (numeric.Expr_ifExpression, self._conditional),
            (relational.InequalityExpression | relational.RangedExpression, self._inequality),
            (relational.EqualityExpression | relational.NotEqualExpression, self._equality),
            (logical.NotExpression | logical.AndExpression | logical.OrExpression, self._connective),
        ]
        return next((handler for kind, handler in handlers if isinstance(node, kind)), self._other)

    def _named_expression(self, node: Any) -> Visit[Expression]:
        if (key := (id(node), self._builder.guard_symbol)) not in self._named:
            self._named[key] = yield node.arg(0)
        return self._named[key]

    def _look_up(self, node: Any) -> Visit[Expression]:
        return (yield self._leaves.looked_up(node))

    def _linear(self, node: Any) -> Expression | Visit[Expression]:
        terms = self._linear_terms(node)
        return self._sum(node) if terms is None else Expression(terms)

    def _linear_terms(self, node: Any) -> dict[Monomial, float] | None:
        """Those of a linear sum in one loop, unless a variable is fixed or comes twice."""
        terms: dict[Monomial, float] = {}
        known, column_of, number_of = self._leaves.columns.get, self._leaves.column, self._leaves.number
        for term in node.args:
            coefficient, variable = term.args if term.__class__ is numeric.MonomialTermExpression else (1.0, term)
            if (column := known(id(variable))) is None and (column := column_of(variable)) is None:
                if variable is not term or () in terms:
                    return None
                terms[()] = number_of(term)
            elif (column,) in terms:
                return None
            else:
                terms[column,] = number_of(coefficient)
        self._unchecked += len(terms)
        return terms if all(terms.values()) else {monomial: number for monomial, number in terms.items() if number}

    def _sum(self, node: Any) -> Visit[Expression]:
        return Expression.total((yield from results_of(node.args)))

    def _negation(self, node: Any) -> Visit[Expression]:
        return (yield node.arg(0)).negated()

    def _product(self, node: Any) -> Expression | Visit[Expression]:
        first, second = node.args
        if (is_number(first) and not self._leaves.number(first)) or (
            is_number(second) and not self._leaves.number(second)
        ):
            return self._zero_product(node)
        return self._nonzero_product(first, second)

    def _nonzero_product(self, first: Any, second: Any) -> Visit[Expression]:
        return self._builder.product((yield first), (yield second))

    def _zero_product(self, product: Any) -> Expression:
        """The value 0 of a product with a zero factor, after its variables and its domains have been registered.

        A root must still be defined, since Pyomo evaluates it.
        """
        guard = self._builder.guard
        with suppress(Unsupported):
            for factor in product.args:
                self.read(factor)
            return Expression.number(0.0)
        self._builder.guard = guard
        for variable in variables_in(product):
            self._leaves.column(variable)
        return Expression.number(0.0)

    def _quotient_or_power(self, node: Any) -> Visit[Expression]:
        builder, (first, second) = self._builder, node.args
        operands = (yield first), (yield second)
        uses = builder.singular_uses
        result = builder.power(*operands) if isinstance(node, numeric.PowExpression) else builder.quotient(*operands)
        return self._defined(node, result) if builder.singular_uses > uses else result

    def _function(self, node: Any) -> Visit[Expression]:
        builder, name, inner = self._builder, node.getname(), (yield node.arg(0))
        if isinstance(node, numeric.AbsExpression):
            return builder.absolute(inner)
        if name in ("floor", "ceil"):
            rounding = builder.floor if name == "floor" else builder.ceiling
            return rounding(inner, recorded_difference(self._leaves, node.arg(0)))
        if not is_known_function(name):
            return self._of_constants(node, [inner])
        uses, result = builder.singular_uses, builder.function(name, inner)
        return self._defined(node, result) if builder.singular_uses > uses else result

    def _defined(self, node: Any, result: Expression) -> Expression:
        """Requires of every point that the node has a value there. In a branch, the conditional as a whole does."""
        if self._builder.guard is None:
            self._builder.tape.require(self._recorder.record(node))
        return result

    def _extremum(self, node: Any) -> Visit[Expression]:
        operands = yield from results_of(node.args)
        return (self._builder.maximum if isinstance(node, numeric.MaxExpression) else self._builder.minimum)(*operands)

    def _piecewise_linear(self, node: Any) -> Visit[Expression]:
        if is_fixed(node):
            return Expression.number(self._leaves.number(node))
        points, values = breakpoints(node)
        return self._defined(node, self._builder.interpolation((yield node.arg(0)), points, values))

    def _conditional(self, node: Any) -> Visit[Expression]:
        builder, (condition, then, otherwise) = self._builder, node.args
        if is_fixed(condition):
            return (yield then if self._leaves.number(condition) else otherwise)
        uses = builder.singular_uses
        result = yield from builder.conditional((yield from self._truth(condition)), then, otherwise)
        return self._defined(node, result) if builder.singular_uses > uses else result

    def _truth(self, condition: Any) -> Visit[Expression]:
        value = yield condition
        if isinstance(condition, relational.RelationalExpression | logical.BooleanExpression):
            return value
        return self._builder.is_nonzero(value, recorded_difference(self._leaves, condition))

    def _inequality(self, node: Any) -> Visit[Expression]:
        builder, sides, truths = self._builder, zip(node.args, (yield from results_of(node.args))), []
        for ((left, a), (right, b)), is_strict in zip(pairwise(sides), strictness(node)):
            difference = b.minus(a), recorded_difference(self._leaves, right, left)
            truths.append(builder.is_positive(*difference) if is_strict else builder.is_nonnegative(*difference))
        return builder.conjunction(*truths)

    def _equality(self, node: Any) -> Visit[Expression]:
        builder, (a, b) = self._builder, (yield from results_of(node.args))
        test = builder.is_zero if isinstance(node, relational.EqualityExpression) else builder.is_nonzero
        return test(a.minus(b), recorded_difference(self._leaves, *node.args))

    def _connective(self, node: Any) -> Visit[Expression]:
        builder, uses = self._builder, self._builder.singular_uses
        result = yield from builder.are_all(map(self._truth, node.args), isinstance(node, logical.AndExpression))
        result = builder.negation(result) if isinstance(node, logical.OrExpression) else result
        return self._defined(node, result) if builder.singular_uses > uses else result

    def _other(self, node: Any) -> Visit[Expression]:
        if is_fixed(node):
            return Expression.number(self._leaves.number(node))
        if not node.is_numeric_type():
            raise Unsupported(f"the operator {node.getname()}", _ON_A_CONDITION)
        if isinstance(node, numeric.ExternalFunctionExpression):
            raise Unsupported(f"the external function {node.getname()}", _ON_A_FUNCTION)
        return self._of_constants(node, (yield from results_of(node.args)))

    @staticmethod
    def _of_constants(node: Any, operands: list[Expression]) -> Expression:
        if any(operand.degree for operand in operands):
            raise Unsupported(f"the function {node.getname()}", _ON_A_FUNCTION)
        return evaluated(lambda *numbers: node._apply_operation(numbers), *(each.constant for each in operands))

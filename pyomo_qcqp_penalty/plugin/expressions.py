"""From Pyomo expressions to terms. Pyomo's own visitor reads the quadratic ones, and the builder lifts the rest."""

from __future__ import annotations

import math
from itertools import repeat
from typing import Any

from pyomo.core import expr as nodes
from pyomo.core import value
from pyomo.core.expr.numvalue import is_fixed, native_types
from pyomo.core.expr.visitor import StreamBasedExpressionVisitor
from pyomo.repn.quadratic import QuadraticRepnVisitor

from ..presolve.builder import ModelBuilder, TermList, Unsupported
from ..presolve.polynomial import Polynomial
from ..problem.errors import ModelError
from ..problem.quadratics import ONE

_PIECEWISE = "It can be approximated by the transformation 'contrib.piecewise.nonlinear_to_pwl'."
_ADVICE = {
    "Expr_if": "Write its branches as a Disjunction, and apply the transformation 'gdp.bigm'.",
    "ceil": "Use an integer variable with two linear constraints.",
    "floor": "Use an integer variable with two linear constraints.",
}


class _Columns(dict[int, int]):
    """The column of each variable, by its id. A variable gets one when a term first holds it."""

    def __init__(self, builder: ModelBuilder) -> None:
        super().__init__()
        self._builder = builder
        self.var_map: dict[int, Any] = {}
        self.variables: list[tuple[int, Any]] = []

    def add(self, variable: Any) -> None:
        """The visitor's hook. Pyomo's own recorder would add every variable of the same indexed Var."""
        self.var_map[id(variable)] = variable

    def __missing__(self, key: int) -> int:
        variable = self.var_map[key]
        if not (variable.is_continuous() or variable.is_integer()):
            raise ModelError(
                f"The domain of {variable.name} is neither an interval nor a range of integers. "
                "Write it as a multiple of an integer variable, or choose among its values with binaries."
            )
        try:
            lower, upper = variable.bounds
        except (ValueError, TypeError) as error:
            raise ModelError(f"A bound of {variable.name} has no usable value: {error}") from None
        lower, upper = (
            -math.inf if lower is None else float(lower),
            math.inf if upper is None else float(upper),
        )
        self[key] = self._builder.add_variable(lower, upper, variable.is_integer(), variable)
        self.variables.append((self[key], variable))
        return self[key]


class ExpressionWriter:
    def __init__(self, builder: ModelBuilder) -> None:
        self._builder = builder
        self._columns = _Columns(builder)
        self._quadratic = QuadraticRepnVisitor({}, var_recorder=self._columns)
        self._general = StreamBasedExpressionVisitor(
            initializeWalker=self._enter, beforeChild=self._before, exitNode=self._exit
        )

    @property
    def variables(self) -> list[tuple[int, Any]]:
        """Each of the model's variables that occurs, with its column."""
        return self._columns.variables

    def write(self, expression: Any, target: TermList) -> None:
        """Add the expression to the function that `target` is collecting."""
        try:
            form = self._quadratic.walk_expression(expression)
        except Exception:  # The general walk below gives the reason in the user's terms.
            form = None
        if form is None or form.nonlinear is not None:
            self._builder.write(self.polynomial(expression), target)
            return
        column, products = self._columns.__getitem__, form.quadratic or {}
        values = [form.constant, *form.linear.values(), *products.values()]
        if not all(value.__class__ in (float, int) for value in values):
            self._builder.write(self.polynomial(expression), target)
            return
        left = [*repeat(ONE, 1 + len(form.linear)), *(column(pair[0]) for pair in products)]
        target.add(left, [ONE, *map(column, form.linear), *(column(pair[1]) for pair in products)], values)

    def polynomial(self, expression: Any) -> Polynomial:
        try:
            return self._general.walk_expression(expression)
        except Unsupported as error:
            advice = _ADVICE.get(str(error), _PIECEWISE if error.args[0].isidentifier() else "")
            raise ModelError(f"{error.message(self._builder.owner.name)} {advice}".strip()) from None

    def _enter(self, expression: Any) -> tuple[bool, Any]:
        descend, result = self._before(None, expression, 0)
        return descend, expression if descend else result

    def _before(self, parent: Any, node: Any, place: int) -> tuple[bool, Polynomial | None]:
        if (
            node.__class__ in native_types
            or not node.is_potentially_variable()
            or (node.is_variable_type() and node.fixed)
        ):
            return False, self._number(node)
        if node.is_variable_type():
            self._columns.add(node)
            return False, self._builder.variable(self._columns[id(node)])
        if isinstance(node, nodes.ExternalFunctionExpression) or not node.is_numeric_type():
            if is_fixed(node):
                return False, self._number(node)
            raise Unsupported("Expr_if" if isinstance(parent, nodes.Expr_ifExpression) else node.getname())
        return True, None

    def _exit(self, node: Any, operands: list[Polynomial]) -> Polynomial:
        builder = self._builder
        if node.is_named_expression_type():
            return operands[0]
        if isinstance(node, nodes.SumExpression):
            return Polynomial.total(operands)
        if isinstance(node, nodes.NegationExpression):
            return operands[0].scaled(-1.0)
        if isinstance(node, nodes.ProductExpression):
            return builder.product(*operands)
        if isinstance(node, nodes.DivisionExpression):
            return builder.quotient(*operands)
        if isinstance(node, nodes.PowExpression):
            return builder.power(*operands)
        if isinstance(node, nodes.AbsExpression):
            return builder.absolute(*operands)
        if isinstance(node, nodes.UnaryFunctionExpression) and node.getname() == "sqrt":
            return builder.square_root(*operands)
        if isinstance(node, nodes.Expr_ifExpression) and not operands[0].degree:
            return operands[1] if operands[0].constant else operands[2]
        if is_fixed(node):
            return self._number(node)
        raise Unsupported(node.getname())

    def _number(self, node: Any) -> Polynomial:
        try:
            number = float(value(node, exception=False))
        except (TypeError, ValueError, ArithmeticError):
            number = math.nan
        if not math.isfinite(number):
            raise ModelError(
                f"{self._builder.owner.name} holds {node}, which has no value or is NaN or infinite. "
                "Give it a finite value."
            )
        return Polynomial.number(number)

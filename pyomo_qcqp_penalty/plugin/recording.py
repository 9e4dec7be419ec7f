"""From Pyomo expressions to a model's tape, with the operations by which Pyomo evaluates them."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from typing import Any

from pyomo.core import expr as nodes
from pyomo.core.expr.numvalue import is_fixed, native_types
from pyomo.core.expr.visitor import StreamBasedExpressionVisitor

from ..model.algebra import is_known_function
from ..model.tape import Tape, total

_OPERATIONS: list[tuple[type, Callable[..., float]]] = [
    (nodes.SumExpression, total),
    (nodes.ProductExpression, operator.mul),
    (nodes.NegationExpression, operator.neg),
    (nodes.DivisionExpression, operator.truediv),
    (nodes.PowExpression, math.pow),
    (nodes.AbsExpression, abs),
]


def is_number(node: Any) -> bool:
    """Whether a node is a constant, an expression of parameters, or a fixed variable."""
    if node.__class__ in native_types or not hasattr(node, "is_potentially_variable"):
        return True
    return not node.is_potentially_variable() or (node.is_variable_type() and node.fixed)


class Recorder:
    """Records expressions on a tape. `column` gives a variable's index, and `number` the value of a constant node."""

    def __init__(self, tape: Tape, column: Callable[[Any], int | None], number: Callable[[Any], float]) -> None:
        self._tape, self._column, self._number = tape, column, number
        self._named: dict[int, int] = {}

    def record(self, expression: Any) -> int:
        descend, slot = self._before(None, expression, 0)
        if not descend:
            return slot
        return StreamBasedExpressionVisitor(beforeChild=self._before, exitNode=self._exit).walk_expression(expression)

    def _before(self, parent: Any, node: Any, place: int) -> tuple[bool, Any]:
        if is_number(node):
            return False, self._tape.number(self._number(node))
        if (column := self._column(node)) is not None:
            return False, self._tape.variable(column)
        if id(node) in self._named:
            return False, self._named[id(node)]
        if node.is_named_expression_type() or _operation(node) is not None:
            return True, None
        if isinstance(node, nodes.Expr_ifExpression) and is_fixed(node.arg(0)):
            return False, self.record(node.arg(1 if self._number(node.arg(0)) else 2))
        # Any other function that was accepted is fixed, or else multiplied by 0.
        return False, self._tape.number(self._number(node) if is_fixed(node) else 1.0)

    def _exit(self, node: Any, operands: list[int]) -> int:
        operation = _operation(node)
        if operation is None:
            self._named[id(node)] = operands[0]
            return operands[0]
        return self._tape.operation(operation, operands)


def _operation(node: Any) -> Callable[..., float] | None:
    if isinstance(node, nodes.UnaryFunctionExpression) and is_known_function(node.getname()):
        return getattr(math, node.getname())
    return next((function for kind, function in _OPERATIONS if isinstance(node, kind)), None)

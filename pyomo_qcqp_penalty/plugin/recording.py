"""From Pyomo expressions to a tape, with the operations by which Pyomo evaluates them."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from functools import cache, partial
from typing import Any

from pyomo.core.expr import logical_expr as logical
from pyomo.core.expr import numeric_expr as numeric
from pyomo.core.expr import relational_expr as relational
from pyomo.core.expr.numvalue import is_fixed
from pyomo.core.expr.template_expr import GetItemExpression

from ..problem.model import tape
from ..problem.model.tape import Recorded, Tape
from ..problem.model.walk import Visit, results_of, walk
from .leaves import Leaves, is_number
from .piecewise_components import breakpoints, is_piecewise_linear

_OPERATIONS: list[tuple[type, Callable[..., float]]] = [
    (numeric.SumExpression, tape.total),
    (numeric.ProductExpression, operator.mul),
    (numeric.NegationExpression, operator.neg),
    (numeric.DivisionExpression, operator.truediv),
    (numeric.PowExpression, math.pow),
    (numeric.AbsExpression, abs),
    (numeric.MaxExpression, tape.largest),
    (numeric.MinExpression, tape.least),
    (relational.EqualityExpression, tape.is_equal),
    (relational.NotEqualExpression, tape.is_unequal),
    (logical.NotExpression, tape.is_false),
    (logical.AndExpression, tape.are_all_true),
    (logical.OrExpression, tape.is_any_true),
]


@cache
def _operation_of(kind: type) -> Callable[..., float] | None:
    return next((function for base, function in _OPERATIONS if issubclass(kind, base)), None)


def strictness(inequality: Any) -> tuple[bool, ...]:
    """For each of its one or two comparisons, whether it is strict."""
    return inequality.strict if isinstance(inequality, relational.RangedExpression) else (inequality.strict,)


def recorded_difference(leaves: Leaves, first: Any, second: Any = 0.0) -> Recorded:
    """first - second, which has the sign that comparing them gives."""
    recorder = Recorder(own := Tape(), leaves)
    return Recorded(own, own.operation(operator.sub, (recorder.record(first), recorder.record(second))))


class Recorder:
    """Records expressions that have been read, so that all their nodes are of known kinds."""

    def __init__(self, target: Tape, leaves: Leaves) -> None:
        self._tape, self._leaves = target, leaves
        self._known: dict[int, tuple[int, Any]] = {}  # by its id, the slot of a node, and the node to keep it alive

    def record(self, expression: Any) -> int:
        slot = walk(expression, self._visit)
        self._known[id(expression)] = slot, expression
        return slot

    def _visit(self, node: Any) -> int | Visit[int]:
        if (column := self._leaves.columns.get(id(node))) is not None:
            return self._tape.variable(column)
        if is_number(node):
            return self._tape.number(self._leaves.number(node))
        if id(node) in self._known:
            return self._known[id(node)][0]
        if (operation := _operation_of(node.__class__)) is not None:
            return self._applying(operation, node.args)
        if node.is_named_expression_type():
            return self._named(node)
        return self._other(node)

    def _applying(self, operation: Callable[..., float], children: Any) -> Visit[int]:
        return self._tape.operation(operation, (yield from results_of(children)))

    def _named(self, node: Any) -> Visit[int]:
        slot = yield node.arg(0)
        self._known[id(node)] = slot, node
        return slot

    def _other(self, node: Any) -> int | Visit[int]:
        if isinstance(node, GetItemExpression):
            return self._applying(operator.pos, [self._leaves.looked_up(node)])
        if isinstance(node, numeric.UnaryFunctionExpression) and hasattr(math, node.getname()):
            return self._applying(getattr(math, node.getname()), node.args)
        if isinstance(node, numeric.Expr_ifExpression):
            if is_fixed(node.arg(0)):
                return self._applying(operator.pos, [node.arg(1 if self._leaves.number(node.arg(0)) else 2)])
            return self._applying(tape.chosen, node.args)
        if isinstance(node, relational.InequalityExpression | relational.RangedExpression):
            return self._applying(partial(tape.is_ascending, strictness(node)), node.args)
        if is_piecewise_linear(node.__class__) and not is_fixed(node):
            return self._applying(partial(tape.interpolated, *breakpoints(node)), node.args)
        # Any other function that was accepted is fixed, or else multiplied by 0.
        return self._tape.number(self._leaves.number(node) if is_fixed(node) else 1.0)

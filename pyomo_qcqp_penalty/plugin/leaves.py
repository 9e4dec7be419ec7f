"""The leaves of Pyomo expressions: variables, which become columns, and whatever has a fixed value."""

from __future__ import annotations

import math
from typing import Any

from pyomo.core import value
from pyomo.core.expr.numvalue import native_types

from ..model.algebra import Unsupported
from ..model.builder import ModelBuilder
from ..runtime import ModelError

NUMBERS = (float, int)
_NUMBER, _VARIABLE, _OPERATION, _NAMED = range(4)
_kinds: dict[type, int] = {}


def _kind(node: Any) -> int:
    """Asks a node what its class is, which is too slow to do for each."""
    if node.__class__ in native_types or not hasattr(node, "is_potentially_variable"):
        kind = _NUMBER
    elif node.is_named_expression_type():
        kind = _NAMED
    else:
        kind = _VARIABLE if node.is_variable_type() else _OPERATION if node.is_potentially_variable() else _NUMBER
    _kinds[node.__class__] = kind
    return kind


def is_number(node: Any) -> bool:
    """Whether a node is a constant, an expression of parameters, or a fixed variable."""
    if (kind := _kinds.get(node.__class__)) is None:
        kind = _kind(node)
    if kind == _VARIABLE:
        return node.fixed
    return not node.is_potentially_variable() if kind == _NAMED else kind == _NUMBER


class Leaves:
    """Adds the variables to a builder as they are met.

    Attributes:
        variables: Those that occur and are not fixed, in the order in which they first do.
        columns: Their places, by their ids.
        evaluated: While it is a list, it gets each node that `number` evaluates, with its value.
    """

    def __init__(self, builder: ModelBuilder) -> None:
        self._builder = builder
        self.variables: list[Any] = []
        self.columns: dict[int, int] = {}
        self.evaluated: list[tuple[Any, float]] | None = None

    def column(self, node: Any) -> int | None:
        """The column of a variable, which is added at its first use. None for a fixed one, and for any other node."""
        if (kind := _kinds.get(node.__class__)) is None:
            kind = _kind(node)
        if kind != _VARIABLE:
            return None
        if (column := self.columns.get(id(node))) is not None or node.fixed:
            return column
        is_integer = self._has_integer_domain(node)
        try:
            lower, upper = node.bounds
        except (ValueError, TypeError) as error:
            raise ModelError(f"A bound of {node.name} has no usable value: {error}") from None
        lower, upper = -math.inf if lower is None else float(lower), math.inf if upper is None else float(upper)
        column = self.columns[id(node)] = self._builder.add_variable(lower, upper, is_integer, node)
        self.variables.append(node)
        return column

    def _has_integer_domain(self, variable: Any) -> bool:
        if not variable.is_numeric_type():
            raise Unsupported(f"the Boolean variable {variable.name}", "Use a binary variable in its place.")
        if variable.is_continuous():
            return False
        if not variable.is_integer():
            raise ModelError(
                f"The domain of {variable.name} is neither an interval nor a range of integers. "
                "Write it as a multiple of an integer variable, or choose among its values with binaries."
            )
        return True

    def number(self, node: Any) -> float:
        try:
            number = float(node if node.__class__ in NUMBERS else value(node, exception=False))
        except (TypeError, ValueError, ArithmeticError):
            number = math.nan
        if not math.isfinite(number):
            raise ModelError(
                f"{self._builder.owner_name} holds {node}, which has no value or is NaN or infinite. "
                "Give it a finite value."
            )
        if self.evaluated is not None and node.__class__ not in NUMBERS:
            self.evaluated.append((node, number))
        return number

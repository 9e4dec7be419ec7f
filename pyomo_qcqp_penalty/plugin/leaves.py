"""The leaves of Pyomo expressions: variables, which become columns, and whatever has a fixed value."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from pyomo.core import value
from pyomo.core.expr.base import NPV_Mixin
from pyomo.core.expr.numvalue import native_types

from ..base.runtime import ModelError
from ..problem.model.algebra import Unsupported
from ..problem.model.builder import ModelBuilder
from .domains import MOST_VALUES, Domain

NUMBERS = (float, int)
_NUMBER, _VARIABLE, _OPERATION, _NAMED = range(4)
_kinds: dict[type, int] = {}


def _kind(node: Any) -> int:
    """Asks a node what its class is, which is too slow to do for each."""
    if node.__class__ in native_types or not hasattr(node, "is_potentially_variable"):
        kind = _NUMBER
    elif node.is_named_expression_type():
        kind = _NAMED
    elif node.is_expression_type() and not isinstance(node, NPV_Mixin):
        kind = _OPERATION  # a comparison or a look-up would answer for its own operands, and not for its class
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


def variables_in(expression: Any) -> Iterator[Any]:
    """The fixed and the free ones. Pyomo's identify_variables shares its one visitor among threads."""
    pending, seen = [expression], set()
    while pending:
        node = pending.pop()
        if (kind := _kinds.get(node.__class__)) is None:
            kind = _kind(node)
        if kind == _VARIABLE:
            yield node
        elif kind != _NUMBER and id(node) not in seen and node.is_expression_type():
            seen.add(id(node))
            pending += reversed(node.args)


class Leaves:
    """Adds the variables to a builder as they are met.

    Attributes:
        variables: Those that occur and are not fixed, in the order in which they first do.
        columns: Their places, by their ids.
        evaluated: While it is a list, it gets each node that `number` evaluates, with its value.
        misfixed: Each variable that occurs and is fixed outside its bounds or its domain, with its value.
        fixed_uses: A count that grows whenever the value of a fixed variable is read.
    """

    def __init__(self, builder: ModelBuilder) -> None:
        self._builder = builder
        self.variables: list[Any] = []
        self.columns: dict[int, int] = {}
        self.evaluated: list[tuple[Any, float]] | None = None
        self.misfixed: list[tuple[Any, float]] = []
        self.fixed_uses = 0
        self._checked: set[int] = set()  # the ids of the fixed variables
        self._domains: dict[int, tuple[Any, Domain]] = {}  # by the id of Pyomo's set, which is kept alive

    def column(self, node: Any) -> int | None:
        """The column of a variable, which is added at its first use. None for a fixed one, and for any other node."""
        if (kind := _kinds.get(node.__class__)) is None:
            kind = _kind(node)
        if kind != _VARIABLE:
            return None
        if (column := self.columns.get(id(node))) is not None or node.fixed:
            return column
        if not node.is_numeric_type():
            raise Unsupported(f"the Boolean variable {node.name}", "Use a binary variable in its place.")
        if not (domain := self._domain(node)).is_readable:
            raise ModelError(
                f"The domain of {node.name} is no interval, no range of integers, and no set of up to {MOST_VALUES:,} "
                "numbers. Write it as a multiple of an integer variable, or choose among its parts with binaries."
            )
        lower, upper = domain.bounds(node)
        if domain.values is None:
            column = self._builder.add_variable(lower, upper, domain.is_integer, node)
        else:
            column = self._builder.add_choice(domain.values_within(lower, upper), node)
        self.columns[id(node)] = column
        self.variables.append(node)
        return column

    def _domain(self, variable: Any) -> Domain:
        stated = variable.domain if hasattr(variable, "domain") else variable.domain_type
        if id(stated) not in self._domains:
            self._domains[id(stated)] = stated, Domain(variable)
        return self._domains[id(stated)][1]

    def number(self, node: Any) -> float:
        number = self._value(node)
        if node.__class__ not in NUMBERS:
            if id(node) in self._checked:
                self.fixed_uses += 1
            elif _kinds.get(node.__class__) != _NUMBER:
                self.check_fixed_variables(node)
            if self.evaluated is not None:
                self.evaluated.append((node, number))
        return number

    def looked_up(self, node: Any) -> Any:
        """The component that an expression such as price[k] stands for, if the variables in its index are fixed."""
        for variable in (each for each in variables_in(node) if not each.fixed):
            raise Unsupported(
                f"{node}, with the variable {variable.name} as an index", "Choose among the entries with binaries."
            )
        base, *index = node.args
        try:
            return base[tuple(each if each.__class__ in native_types else self.number(each) for each in index)]
        except (KeyError, ValueError) as error:
            raise ModelError(f"{self._builder.owner_name} holds {node}, which does not exist: {error}") from None

    def check_fixed_variables(self, expression: Any) -> None:
        """Adds those of an expression to `misfixed`, if they belong there."""
        for variable in variables_in(expression):
            self.fixed_uses += variable.fixed
            if variable.fixed and id(variable) not in self._checked and variable.is_numeric_type():
                self._checked.add(id(variable))
                if not self._domain(variable).holds(variable, number := self._value(variable)):
                    self.misfixed.append((variable, number))

    def _value(self, node: Any) -> float:
        try:
            given = node if node.__class__ in NUMBERS else value(node, exception=False)
            if isinstance(given, np.ndarray) and given.size != 1:
                raise Unsupported(f"{node} with {given.size} values", "Give each an index of its own.")
            number = float(given.item() if isinstance(given, np.ndarray) else given)
        except (TypeError, ValueError, ArithmeticError):
            number = math.nan
        if not math.isfinite(number):
            raise ModelError(
                f"{self._builder.owner_name} holds {node}, which has no value or is NaN or infinite. "
                "Give it a finite value."
            )
        return number

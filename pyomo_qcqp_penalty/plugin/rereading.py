"""Reading a model again: a function whose expression and numbers are as they were has its terms copied.

Pyomo's expressions do not change once they are built, except through their named parts and the lists behind their
sums. Those lists are compared. Only functions are kept that have no named part,
and that need no node of the graph, whose reading may rest on the bounds.
"""

from __future__ import annotations

import weakref
from operator import is_
from typing import Any, NamedTuple

from ..problem.model.term_list import Place, TermList
from .leaves import is_number
from .term_writer import TermWriter


class _Function(NamedTuple):
    """`numbers` has its parameters and fixed variables with their values. `columns` are those that it met first."""

    expression: Any
    numbers: list[tuple[Any, float]]
    sums: list[tuple[Any, tuple[Any, ...]]]
    columns: range
    terms: TermList
    begin: Place
    end: Place


class ReadingMemory:
    """What a solver keeps of its last reading. It keeps nothing until it meets one model twice in a row."""

    def __init__(self) -> None:
        self._model: weakref.ref[Any] | None = None
        self.functions: dict[int, _Function] = {}  # by the id of the expression
        self.variables: list[Any] = []

    def __reduce__(self) -> tuple[Any, ...]:
        return ReadingMemory, ()

    def has_met(self, model: Any) -> bool:
        """Whether this was the last model too. It is the last one from now on."""
        if self._model is not None and self._model() is model:
            return True
        self._model, self.functions, self.variables = weakref.ref(model), {}, []
        return False


class Rereader:
    """Writes each function as the `TermWriter` does, or copies it."""

    def __init__(self, memory: ReadingMemory, writer: TermWriter) -> None:
        self._memory, self._writer, self._leaves = memory, writer, writer.leaves
        self._old_functions, self._old_variables = memory.functions, memory.variables
        self._functions: dict[int, _Function] = {}
        self._same_columns = 0  # how many have the same variables as before

    def write(self, expression: Any, body: Any, target: TermList) -> None:
        """`expression` is that of the component, from which `body` follows."""
        leaves, old = self._leaves, self._old_functions.get(id(expression))
        begin, first, irregular = target.place, len(leaves.variables), self._writer.irregular_terms
        if old is not None and self._is_unchanged(old):
            for column in old.columns:
                leaves.column(self._old_variables[column])
            target.copy_from(old.terms, old.begin, old.end)
            numbers, sums = old.numbers, old.sums
        else:
            numbers, sums = leaves.evaluated, self._writer.opened_sums = [], []
            self._writer.write(body, target)
            leaves.evaluated = self._writer.opened_sums = None
        if self._writer.irregular_terms == irregular:
            columns = range(first, len(leaves.variables))
            self._functions[id(expression)] = _Function(expression, numbers, sums, columns, target, begin, target.place)

    def finish(self) -> None:
        self._memory.functions, self._memory.variables = self._functions, self._leaves.variables

    def _is_unchanged(self, old: _Function) -> bool:
        """Whether a new reading would give the same terms, in the same columns."""
        variables, before, number = self._leaves.variables, self._old_variables, self._leaves.number
        if len(variables) != old.columns.start:
            return False
        while self._same_columns < len(variables) and variables[self._same_columns] is before[self._same_columns]:
            self._same_columns += 1
        if self._same_columns < len(variables) or any(before[column].fixed for column in old.columns):
            return False
        if not all(len(now := each.args) == len(terms) and all(map(is_, now, terms)) for each, terms in old.sums):
            return False
        return all(is_number(node) and number(node) == value for node, value in old.numbers)

"""A model's functions and recorded expressions as polynomials in its symbols, with exact coefficients."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Hashable
from enum import IntEnum
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ...base.runtime import Indices
from ...base.safe import ONE, Quadratics
from ..functions.algebraic import Identity, Kink
from ..functions.piecewise_linear import BrokenLine
from ..functions.stepwise import Stepwise
from . import tape
from .expression import Monomial
from .stated import Model
from .tape import Recorded
from .tape_rounding import is_on_grid, is_power_of_two

Form = dict[Monomial, Fraction]  # no coefficient is 0

_MOST_TERMS, _HIGHEST_DEGREE = 12, 4


def number(value: float) -> Form:
    return {(): Fraction(value)} if value else {}


def symbol(index: int) -> Form:
    return {(index,): Fraction(1)}


def plus(first: Form, second: Form, weight: Fraction | int = 1) -> Form:
    """first + weight·second."""
    total = first | {monomial: first.get(monomial, 0) + weight * a for monomial, a in second.items()}
    return {monomial: a for monomial, a in total.items() if a}


def times(first: Form, second: Form) -> Form:
    total: Form = {}
    for own, a in first.items():
        total = plus(total, {tuple(sorted(own + other)): b for other, b in second.items()}, a)
    return total


class _Rounding(IntEnum):
    """How a value that was computed in floats relates to its exact form. Rounding never changes an order."""

    NONE = 0
    ONCE = 1  # it is below a float only if the form is
    ON_GRID = 2  # the same, for a float of few digits


class _Slot(NamedTuple):
    """`name` is the computed value itself, under a symbol of its own unless that is a variable or a number."""

    name: Form
    form: Form | None
    rounding: _Rounding = _Rounding.NONE

    @property
    def constant(self) -> float:
        return float(self.name.get((), 0)) if self.name.keys() <= {()} else math.nan


class ExactForms:
    """The forms of one model. A function has none if it is long, or if its coefficients were rounded."""

    def __init__(self, model: Model) -> None:
        graph = model.graph
        self._model, self._names = model, dict[Hashable, int]()
        self._symbols: list[Form | None] = [symbol(index) for index in range(model.outer.n)]
        for layer in graph.layers:
            if isinstance(layer.atom, Identity):
                self._symbols[layer.symbols] = self.of_functions(layer.arguments, np.arange(layer.arguments.count))
        is_curved = ~graph.applying(Identity | Kink | Stepwise) | graph.applying(BrokenLine)
        self._is_rounded = graph.outputs_of(np.pad(is_curved, (model.n, 0)))

    def of_functions(self, functions: Quadratics, which: Indices) -> list[Form | None]:
        """Their forms, with the sums among their symbols multiplied out."""
        forms: list[Form | None] = [{} for _ in which]
        for row, *pair, value, error in zip(*(np.asarray(each).tolist() for each in functions.take(which).safe_terms)):
            left, right = (number(1.0) if each == ONE else self._symbols[each] for each in pair)
            if (form := forms[row]) is not None:
                is_known = left is not None and right is not None and not error
                forms[row] = (
                    _if_short(plus(form, times(left or {}, right or {}), Fraction(value))) if is_known else None
                )
        return forms

    def of_argument(self, index: int) -> Form | None:
        """That of a jump's argument, given as a symbol, if no rounding can change the side of the jump."""
        form = None if self._is_rounded[index] else self._symbols[index]
        may_underflow = any(len(monomial) > 1 or (monomial and abs(a) < 1) for monomial, a in (form or {}).items())
        return None if may_underflow else form

    def of_record(self, recorded: Recorded, is_comparison: bool) -> tuple[Form, Form | None]:
        """The computed argument of a jump, and an exact form that is below the jump wherever that is."""
        record, sign = recorded.tape, int(recorded.sign)
        slots = {slot: _Slot(number(value), number(value)) for slot, value in record.numbers.items()}
        slots |= {record.variable(index): _Slot(symbol(index), symbol(index)) for index in record.variables}
        for slot, function, operands in record.operations:
            own = [slots[each] for each in operands]
            slots[slot] = _Slot(self._name(function, own), *self._result(function, own))
        name, form, _ = slots[recorded.slot]
        if record.operations and function is operator.sub and (is_comparison or own[1].constant == 0):
            name = plus(own[0].name, own[1].name, -1)
            if all(each.form is not None and each.rounding <= _Rounding.ONCE for each in own):
                form = plus(own[0].form or {}, own[1].form or {}, -1)
        return plus({}, name, sign), None if form is None else plus({}, form, sign)

    def _name(self, function: Callable[..., float], operands: list[_Slot]) -> Form:
        key = function, *(frozenset(each.name.items()) for each in operands)
        return symbol(self._names.setdefault(key, self._model.outer.n + len(self._names)))

    def _result(self, function: Callable[..., float], operands: list[_Slot]) -> tuple[Form | None, _Rounding]:
        first, last = operands[0], operands[-1]
        if function is operator.neg:
            return self._result(operator.mul, [first, _Slot(number(-1.0), number(-1.0))])
        if function is tape.total and len(operands) != 2:
            start = _Slot(symbol(ONE), *self._result(function, operands[:-1])) if len(operands) > 2 else _Slot({}, {})
            return self._result(function, [start, last])
        if first.form is None or last.form is None:
            return None, _Rounding.NONE
        if function in (tape.total, operator.add, operator.sub):
            form = plus(first.form, last.form, -1 if function is operator.sub else 1)
            is_exact, keeps_grid = 0 in (first.constant, last.constant), any(is_on_grid(e.constant) for e in operands)
        elif function is operator.mul:
            form, keeps_grid = times(first.form, last.form), False
            is_exact = any(is_power_of_two(each.constant) for each in operands)
        elif function is operator.truediv and abs(last.constant) > 0:
            form = plus({}, first.form, 1 / last.form[()])
            is_exact, keeps_grid = is_power_of_two(last.constant), is_on_grid(last.constant)
        else:
            return None, _Rounding.NONE
        before = max(first.rounding, last.rounding)
        if is_exact or (not before and self._is_on_grid(form)):
            return _if_short(form), before
        return _if_short(form) if keeps_grid or not before else None, _Rounding.ON_GRID if before else _Rounding.ONCE

    def _is_on_grid(self, form: Form) -> bool:
        return all(self._model.integer[list(m)].all() and is_on_grid(a) for m, a in form.items())


def _if_short(form: Form) -> Form | None:
    return form if len(form) <= _MOST_TERMS and max(map(len, form), default=0) <= _HIGHEST_DEGREE else None

"""From the parsed expressions of an NL file to a model's. Only those that the solved model uses are built."""

from __future__ import annotations

import operator
from collections.abc import Callable, Generator
from dataclasses import dataclass
from functools import partial
from typing import Any

from ...problem.model.algebra import Unsupported, evaluated
from ...problem.model.builder import ModelBuilder
from ...problem.model.expression import Expression
from ...problem.model.tape import Recorded, Tape, total
from ...problem.model.walk import Visit, results_of, walk
from . import nl_operators as nl
from .nl_operators import Operator, Parsed

_CONNECTIVES = (nl.AND, nl.ALL, nl.OR, nl.ANY, nl.NOT)
_COMPARISONS = (nl.BELOW, nl.AT_MOST, nl.EQUAL, nl.AT_LEAST, nl.ABOVE, nl.UNEQUAL)


@dataclass
class _Cursor:
    """A place in a parsed expression. To visit it is to read the operand that begins there."""

    parsed: Parsed
    place: int = 0

    @property
    def code(self) -> int | None:
        """That of the next item, if it is an operator."""
        item = self.parsed[self.place]
        return item.code if isinstance(item, Operator) else None

    def take(self) -> Any:
        self.place += 1
        return self.parsed[self.place - 1]

    def copy(self) -> _Cursor:
        return _Cursor(self.parsed, self.place)


def _terms(cursor: _Cursor, count: int) -> Generator[_Cursor, Any, list[Any]]:
    """The operands of a sum. A sum within it joins it, which keeps a long chain linear in time."""
    terms = []
    while count:
        count -= 1
        if cursor.code in (nl.SUM, nl.SUM_LIST):
            count += cursor.take().operands
        else:
            terms.append((yield cursor))
    return terms


class _Recorder:
    """Records expressions that have been built."""

    def __init__(self, tape: Tape, defined: dict[int, Parsed]) -> None:
        self._tape, self._defined = tape, defined
        self._slots: dict[int, int] = {}

    def record(self, cursor: _Cursor) -> int:
        return walk(cursor, self._visit)

    def _visit(self, cursor: _Cursor) -> int | Visit[int]:
        item = cursor.take()
        if isinstance(item, Operator):
            return self._operation(item, cursor)
        if isinstance(item, float):
            return self._tape.number(item)
        return self._defined_variable(item) if item in self._defined else self._tape.variable(item)

    def _operation(self, item: Operator, cursor: _Cursor) -> Visit[int]:
        return self._tape.operation(nl.ON_NUMBERS[item.code], (yield from results_of([cursor] * item.operands)))

    def _defined_variable(self, index: int) -> Visit[int]:
        if index not in self._slots:
            self._slots[index] = yield _Cursor(self._defined[index])
        return self._slots[index]


class ExpressionBuilder:
    """Turns parsed expressions into the model's `Expression`s. `defined` has those of the defined variables."""

    def __init__(self, builder: ModelBuilder, defined: dict[int, Parsed]) -> None:
        self._builder, self._defined, self._recorder = builder, defined, _Recorder(builder.tape, defined)
        self._values: dict[tuple[int, int], Expression] = {}  # of a defined variable, under a guard
        self._operations: dict[int, Callable[..., Expression]] = {
            nl.DIFFERENCE: Expression.minus,
            nl.PRODUCT: builder.product,
            nl.QUOTIENT: builder.quotient,
            nl.LESS: lambda first, second: builder.positive_part(first.minus(second)),
            nl.MINIMUM: builder.minimum,
            nl.MAXIMUM: builder.maximum,
            nl.ABSOLUTE: builder.absolute,
            nl.NEGATION: Expression.negated,
            nl.BROKEN_LINE: self._broken_line,
            nl.SQUARE: partial(builder.constant_power, value=2.0),
            nl.LOGISTIC: self._logistic,
            nl.SIGNED_POWER: self._signed_power,
            **dict.fromkeys(nl.POWERS, builder.power),
            **{code: partial(builder.function, name) for code, name in nl.FUNCTIONS.items()},
        }
        # Each takes its operand, or the difference of its two, and the record of that.
        self._jumping: dict[int, Callable[[Expression, Recorded], Expression]] = {
            nl.FLOOR: builder.floor,
            nl.CEILING: builder.ceiling,
            nl.BELOW: lambda *difference: builder.negation(builder.is_nonnegative(*difference)),
            nl.AT_MOST: builder.is_nonpositive,
            nl.EQUAL: builder.is_zero,
            nl.AT_LEAST: builder.is_nonnegative,
            nl.ABOVE: builder.is_positive,
            nl.UNEQUAL: builder.is_nonzero,
        }

    def build(self, parsed: Parsed) -> Expression:
        singular_uses = self._builder.singular_uses
        expression = walk(_Cursor(parsed), self._visit)
        if self._builder.singular_uses > singular_uses:
            self._builder.tape.require(self._recorder.record(_Cursor(parsed)))
        return expression

    def _visit(self, cursor: _Cursor) -> Expression | Visit[Expression]:
        item = cursor.take()
        if isinstance(item, Operator):
            if item.code == nl.IF:
                return self._conditional(cursor)
            return self._connective(item, cursor) if item.code in _CONNECTIVES else self._operation(item, cursor)
        if isinstance(item, float):
            return Expression.number(item)
        return self._defined_variable(item) if item in self._defined else Expression.symbol(item)

    def _defined_variable(self, index: int) -> Visit[Expression]:
        if (key := (index, self._builder.guard_symbol)) not in self._values:
            self._values[key] = yield _Cursor(self._defined[index])
        return self._values[key]

    def _operation(self, item: Operator, cursor: _Cursor) -> Visit[Expression]:
        code, count = item
        if code in (nl.SUM, nl.SUM_LIST):
            return Expression.total((yield from _terms(cursor, count)))
        start = cursor.copy() if code in self._jumping or code == nl.ROUND else cursor
        operands = yield from results_of([cursor] * count)
        if code in self._jumping:
            inner = operands[0] if count == 1 else operands[0].minus(operands[1])
            return self._jumping[code](inner, self._recorded(start, count))
        if code == nl.ROUND and not any(operands[1].terms.values()):
            return self._nearest_integer(operands[0], start)
        if code in self._operations and operands:
            return self._operations[code](*operands)
        if code not in nl.ON_CONSTANTS_ONLY or any(operand.degree for operand in operands):
            raise Unsupported(nl.REFUSED[code])
        return evaluated(nl.ON_NUMBERS[code], *(operand.constant for operand in operands))

    def _recorded(self, cursor: _Cursor, count: int) -> Recorded:
        """The one operand at the cursor, or the difference of the two."""
        recorder = _Recorder(tape := Tape(), self._defined)
        slots = [recorder.record(cursor) for _ in range(count)]
        return Recorded(tape, slots[0] if count == 1 else tape.operation(operator.sub, slots))

    def _nearest_integer(self, u: Expression, start: _Cursor) -> Expression:
        """floor((u + ½)/2) + ceil((u - ½)/2), which takes a tie to the even number, as AMPL's solver library does."""
        parts = []
        for jump, shift in ((self._builder.floor, 0.5), (self._builder.ceiling, -0.5)):
            tape, slot, _ = self._recorded(start.copy(), 1)
            slot = tape.operation(operator.mul, [tape.operation(total, [slot, tape.number(shift)]), tape.number(0.5)])
            halved = Expression.total([u, Expression.number(shift)]).times(Expression.number(0.5))
            parts.append(jump(halved, Recorded(tape, slot)))
        return Expression.total(parts)

    def _logistic(self, u: Expression) -> Expression:
        return self._builder.function("sigmoid", u) if u.degree else evaluated(nl.ON_NUMBERS[nl.LOGISTIC], u.constant)

    def _signed_power(self, u: Expression, exponent: Expression) -> Expression:
        """sign(u)·|u|^exponent."""
        builder, power = self._builder, exponent.constant
        if exponent.degree or power <= 0:
            raise Unsupported(nl.REFUSED[nl.SIGNED_POWER])
        if power >= 1:
            return builder.product(u, builder.constant_power(builder.absolute(u), power - 1))
        above, below = (builder.constant_power(builder.positive_part(each), power) for each in (u, u.negated()))
        return above.minus(below)

    def _broken_line(self, *operands: Expression) -> Expression:
        if any(each.degree for each in operands[:-1]):
            raise Unsupported("a piecewise linear term whose slopes or breakpoints are no numbers")
        slopes, points = ([each.constant for each in operands[first:-1:2]] for first in (0, 1))
        return self._builder.broken_line(operands[-1], points, slopes)

    def _truth(self, cursor: _Cursor) -> Visit[Expression]:
        start = cursor.copy()
        value = yield cursor
        if start.code in (*_COMPARISONS, *_CONNECTIVES):
            return value
        return self._builder.is_nonzero(value, self._recorded(start, 1))

    def _conditional(self, cursor: _Cursor) -> Visit[Expression]:
        return (yield from self._builder.conditional((yield from self._truth(cursor)), cursor, cursor))

    def _connective(self, item: Operator, cursor: _Cursor) -> Visit[Expression]:
        truths = (self._truth(cursor) for _ in range(item.operands))
        if item.code in (nl.AND, nl.ALL):
            return (yield from self._builder.are_all(truths, True))
        is_none = yield from self._builder.are_all(truths, False)
        return is_none if item.code == nl.NOT else self._builder.negation(is_none)

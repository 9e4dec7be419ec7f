"""How far the user's own evaluation of a jump's argument may lie from its exact value.

In floating point 1 + 0.9 <= 1.9 holds, and in exact arithmetic on the same numbers it does not. A relaxation has to
allow what the user's evaluation gives.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import NamedTuple

from ...base.safe import rounding_error
from . import tape
from .expression import Expression
from .tape import Recorded

_GRID = 2.0**-8  # sums and products of a few of its multiples are exact
_SUMS = tape.total, operator.sub
_SELECTIONS = operator.neg, operator.pos, abs, tape.largest, tape.least


class _Value(NamedTuple):
    """What is known of a slot.

    Attributes:
        offset: The magnitude of the constants that were added into it, before any cancelled.
        roundings: The number of operations that may have rounded it.
        number: Its value if it is a constant, and else NaN.
    """

    is_on_grid: bool
    offset: float = 0.0
    roundings: int = 0
    has_exact_sign: bool = True
    number: float = math.nan


def with_rounding(argument: Expression, recorded: Recorded, integer: Sequence[bool], only_sign: bool) -> Expression:
    """The argument, with errors in its coefficients that cover the rounding of the recorded operations."""
    record = recorded.tape
    values = {slot: _number(value) for slot, value in record.numbers.items()}
    values |= {record.variable(index): _Value(integer[index]) for index in record.variables}
    for slot, function, operands in record.operations:
        values[slot] = _result(function, [values[each] for each in operands])
    last = values[recorded.slot]
    if not last.roundings or (only_sign and last.has_exact_sign):
        return argument
    sizes = {monomial: abs(value) for monomial, value in argument.terms.items()} | {(): last.offset}
    if not argument.degree:
        sizes |= {(index,): 1.0 for index in record.variables}
    errors = {monomial: rounding_error(size, last.roundings) for monomial, size in sizes.items() if size}
    return Expression.total([argument, Expression(dict.fromkeys(errors, 0.0), errors)])


def _number(value: float) -> _Value:
    return _Value(is_on_grid(value), abs(value), number=value)


def is_on_grid(number: float | Fraction) -> bool:
    return number % Fraction(_GRID) == 0


def is_power_of_two(number: float) -> bool:
    return abs(math.frexp(number)[0]) == 0.5


def _result(function: Callable[..., float], operands: list[_Value]) -> _Value:
    if function in (math.floor, math.ceil):
        return _Value(True)
    if function is tape.chosen:
        function, operands = tape.largest, operands[1:]
    if function in _SUMS:
        operands = [each for each in operands if each.number != 0] or operands[:1]
        function = function if len(operands) > 1 else operator.pos
    elif function is operator.truediv and abs(operands[1].number) > 0:
        inverse = 1 / operands[1].number
        factor = _number(inverse) if is_power_of_two(operands[1].number) else _Value(False, abs(inverse))
        function, operands = operator.mul, [operands[0], factor]
    are_on_grid, roundings = all(each.is_on_grid for each in operands), sum(each.roundings for each in operands)
    offsets = [each.offset for each in operands]
    if function in _SELECTIONS:
        return _Value(are_on_grid, max(offsets), roundings, all(each.has_exact_sign for each in operands))
    if function in _SUMS:
        own = 0 if are_on_grid else len(operands) - 1
        return _Value(are_on_grid, sum(offsets), roundings + own, not roundings and own <= 1)
    if function is operator.mul:
        is_exact = are_on_grid or any(is_power_of_two(each.number) for each in operands)
        has_exact_sign = all(each.has_exact_sign for each in operands)
        return _Value(are_on_grid, math.prod(offsets), roundings + (not is_exact), has_exact_sign)
    if function is math.pow and operands[1].number >= 1 and operands[1].number.is_integer():
        power = int(operands[1].number)
        offset = math.prod([offsets[0]] * power)
        return _Value(are_on_grid, offset, power * (roundings + (not are_on_grid)), operands[0].has_exact_sign)
    # Any other function is a node of the graph, with a margin of its own. Only the rounding of its operands is new.
    return _Value(False, max(offsets) if roundings else 0.0, roundings, not roundings)

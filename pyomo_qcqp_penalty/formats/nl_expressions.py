"""The prefix expressions of an NL file. All are parsed, but only those that the solved model uses are built."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from functools import partial
from typing import Generic, NamedTuple, TypeVar

from ..model import tape
from ..model.algebra import Unsupported, evaluated, is_known_function
from ..model.builder import ModelBuilder
from ..model.expression import Expression
from ..model.tape import Tape
from .nl_tokens import Tokens

T = TypeVar("T")

_SUM, _SUM_LIST, _PIECEWISE, _SQUARE = 0, 54, 64, 77
_POWERS = (5, 76, 78)
_NUMBERS = {"n": "d", "l": "i", "s": "h"}  # letter, and its struct code
_LISTS = (11, 12, 54, 59, 60, 61, 70, 71, 74)  # the number of operands follows
_OPERANDS = {
    **dict.fromkeys((13, 14, 15, 16, 34, *range(37, 48), *range(49, 54), 77), 1),
    **dict.fromkeys((*range(7), *range(20, 25), 28, 29, 30, 48, *range(55, 59), 62, 63, *range(66, 70), 73, 76, 78), 2),
    **dict.fromkeys((35, 65, 72), 3),
}
_ON_NUMBERS: dict[int, Callable[..., float]] = {
    _SUM: tape.total, 1: operator.sub, 2: operator.mul, 3: operator.truediv, 15: abs, 16: operator.neg,
    **dict.fromkeys(_POWERS, math.pow),
}  # fmt: skip
_ON_CONSTANTS_ONLY: dict[int, tuple[str, Callable[..., float]]] = {
    4: ("mod", math.fmod),
    11: ("min", min),
    12: ("max", max),
    **{
        code: (name, getattr(math, name))
        for code, name in {
            13: "floor", 14: "ceil", 37: "tanh", 38: "tan", 39: "sqrt", 40: "sinh", 41: "sin", 42: "log10", 43: "log",
            44: "exp", 45: "cosh", 46: "cos", 47: "atanh", 48: "atan2", 49: "atan", 50: "asinh", 51: "asin",
            52: "acosh", 53: "acos",
        }.items()
    },
}  # fmt: skip
_FUNCTIONS = {code: name for code, (name, _) in _ON_CONSTANTS_ONLY.items() if is_known_function(name)}
_ON_NUMBERS |= {code: getattr(math, name) for code, name in _FUNCTIONS.items()}
_NAMES = {6: "less", 35: "if"}


class Operator(NamedTuple):
    code: int
    operands: int


# In prefix order: operators, numbers as floats, and the indices of variables as ints.
Parsed = list[Operator | float | int]


def parse(tokens: Tokens, variable: Callable[[], int]) -> Parsed:
    """Read one expression in prefix order. `variable` reads and checks the index of a variable."""
    parsed: Parsed = []
    missing = 1
    while missing:
        letter, missing = tokens.letter(), missing - 1
        if letter == "o":
            parsed.append(item := _operator(tokens))
            missing += item.operands
        elif letter == "v":
            parsed.append(variable())
        elif letter in _NUMBERS:
            parsed.append(tokens.real(_NUMBERS[letter]))
        elif letter in ("f", "h"):
            raise Unsupported("an imported function")
        else:
            problem = f"expected a node of an expression, not {letter!r}" if letter else "the file is cut short"
            raise tokens.error(problem)
    return parsed


def _operator(tokens: Tokens) -> Operator:
    code = tokens.integer(100, "an operator")
    if code in _LISTS:
        tokens.new_line()
        return Operator(code, tokens.integer(math.inf, "the length of a list"))
    if code not in _OPERANDS:
        raise Unsupported("a piecewise-linear term" if code == _PIECEWISE else f"the operator o{code}")
    return Operator(code, _OPERANDS[code])


def linear_sum(pairs: list[tuple[int, float]]) -> Parsed:
    """Σ coefficient·variable, as if it had been parsed."""
    return [Operator(_SUM_LIST, len(pairs)), *(item for pair in pairs for item in (Operator(2, 2), *pair))]


def total(*parts: Parsed) -> Parsed:
    return [Operator(_SUM_LIST, len(parts)), *(item for part in parts for item in part)]


class _Reading(Generic[T]):
    """One way to turn parsed expressions into values. `defined` has each defined variable after those that it uses."""

    def __init__(self, defined: dict[int, Parsed]) -> None:
        self._defined = defined
        self._order = {index: place for place, index in enumerate(defined)}
        self._values: dict[int, T] = {}

    def _leaf(self, item: int | float) -> T:
        raise NotImplementedError

    def _applied(self, code: int, operands: list[T]) -> T:
        raise NotImplementedError

    def read(self, parsed: Parsed) -> T:
        needed: set[int] = set()
        unread = [parsed]
        while unread:
            fresh = {item for item in unread.pop() if isinstance(item, int) and item in self._defined}
            fresh = {index for index in fresh - needed if index not in self._values}
            needed |= fresh
            unread += [self._defined[index] for index in fresh]
        for index in sorted(needed, key=self._order.__getitem__):
            self._values[index] = self._combined(self._defined[index])
        return self._combined(parsed)

    def _combined(self, parsed: Parsed) -> T:
        """Evaluate an expression, by a stack and not by recursion, since sums may nest as deep as they are long."""
        pending: list[tuple[int, int, list[T]]] = [(_SUM, 1, [])]
        for item in parsed:
            if not isinstance(item, Operator):
                is_defined = isinstance(item, int) and item in self._values
                pending[-1][2].append(self._values[int(item)] if is_defined else self._leaf(item))
            elif item.code not in (_SUM, _SUM_LIST):
                pending.append((*item, []))
            elif pending[-1][0] == _SUM:  # A sum within a sum joins it, which keeps a long chain linear in time.
                _, count, operands = pending.pop()
                pending.append((_SUM, count + item.operands - 1, operands))
            else:
                pending.append((_SUM, item.operands, []))
            while len(pending) > 1 and len(pending[-1][2]) == pending[-1][1]:
                code, _, operands = pending.pop()
                pending[-1][2].append(self._applied(code, operands))
        return self._applied(_SUM, pending[0][2])


class _Recording(_Reading[int]):
    def __init__(self, tape: Tape, defined: dict[int, Parsed]) -> None:
        super().__init__(defined)
        self._tape = tape

    def _leaf(self, item: int | float) -> int:
        return self._tape.variable(item) if isinstance(item, int) else self._tape.number(item)

    def _applied(self, code: int, operands: list[int]) -> int:
        if code == _SQUARE:
            return self._tape.operation(operator.mul, operands * 2)
        return self._tape.operation(_ON_NUMBERS[code] if code in _ON_NUMBERS else _ON_CONSTANTS_ONLY[code][1], operands)


class ExpressionBuilder(_Reading[Expression]):
    """Turns parsed expressions into the model's `Expression`s."""

    def __init__(self, builder: ModelBuilder, defined: dict[int, Parsed]) -> None:
        super().__init__(defined)
        self._builder, self._recording = builder, _Recording(builder.tape, defined)
        self._operations: dict[int, Callable[..., Expression]] = {
            _SUM: _sum,
            1: _difference,
            2: builder.product,
            3: builder.quotient,
            15: builder.absolute,
            16: Expression.negated,
            **{code: partial(builder.function, name) for code, name in _FUNCTIONS.items()},
            _SQUARE: partial(builder.power, exponent=Expression.number(2.0)),
            **dict.fromkeys(_POWERS, builder.power),
        }

    def build(self, parsed: Parsed) -> Expression:
        singular_uses = self._builder.singular_uses
        expression = self.read(parsed)
        if self._builder.singular_uses > singular_uses:
            self._recording.read(parsed)
        return expression

    def _leaf(self, item: int | float) -> Expression:
        return Expression.symbol(item) if isinstance(item, int) else Expression.number(item)

    def _applied(self, code: int, operands: list[Expression]) -> Expression:
        if code in self._operations:
            return self._operations[code](*operands)
        name, function = _ON_CONSTANTS_ONLY.get(code, (_NAMES.get(code, f"the operator o{code}"), None))
        if function is None or len(operands) < 1 + (code in _LISTS) or any(operand.degree for operand in operands):
            raise Unsupported(name)
        return evaluated(function, *(operand.constant for operand in operands))


def _sum(*parts: Expression) -> Expression:
    return Expression.total(parts)


def _difference(first: Expression, second: Expression) -> Expression:
    return Expression.total([first, second.negated()])

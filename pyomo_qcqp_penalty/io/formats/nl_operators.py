"""The operators of the NL format, and its prefix expressions as flat lists."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from typing import NamedTuple

from ...problem.model import tape
from ...problem.model.algebra import Unsupported
from .nl_tokens import Tokens

SUM, DIFFERENCE, PRODUCT, QUOTIENT, LESS, MINIMUM, MAXIMUM, FLOOR, CEILING, ABSOLUTE = 0, 1, 2, 3, 6, 11, 12, 13, 14, 15
NEGATION, OR, AND, BELOW, AT_MOST, EQUAL, AT_LEAST, ABOVE, UNEQUAL, NOT, IF = 16, 20, 21, 22, 23, 24, 28, 29, 30, 34, 35
SUM_LIST, ROUND, BROKEN_LINE, ALL, ANY, SQUARE, LOGISTIC, SIGNED_POWER = 54, 57, 64, 70, 71, 77, 79, 80
POWERS = (5, 76, 78)
FUNCTIONS = {
    37: "tanh", 38: "tan", 39: "sqrt", 40: "sinh", 41: "sin", 42: "log10", 43: "log", 44: "exp", 45: "cosh", 46: "cos",
    47: "atanh", 49: "atan", 50: "asinh", 51: "asin", 52: "acosh", 53: "acos",
}  # fmt: skip
IMPORTED = "an imported function", "Write it with the built-in functions, or approximate it by a piecewise linear one."
ON_CONSTANTS_ONLY = (4, 48)
REFUSED = {
    4: "mod", MINIMUM: "min of nothing", MAXIMUM: "max of nothing", 48: "atan2", 55: "div", 56: "precision",
    ROUND: "round to other than whole numbers", 58: "trunc", 59: "count", 60: "numberof", 61: "numberof on strings",
    62: "atleast", 63: "atmost", 65: "if-then-else on strings", 66: "exactly", 67: "not atleast", 68: "not atmost",
    69: "not exactly", 72: "an implication (==>)", 73: "an equivalence (<==>)", 74: "alldiff", 75: "not alldiff",
    SIGNED_POWER: "signpow with an exponent that is no positive number",
}  # fmt: skip

_NUMBERS = {"n": "d", "l": "i", "s": "h"}  # letter, and its struct code
_LISTS = (11, 12, 54, 59, 60, 70, 71, 74, 75)  # the number of operands follows
_ON_STRINGS = (61, 65)
_OPERANDS = {
    **dict.fromkeys((13, 14, 15, 16, 34, *range(37, 48), *range(49, 54), 77, 79), 1),
    **dict.fromkeys((*range(7), *range(20, 25), 28, 29, 30, 48, *range(55, 59), 62, 63, *range(66, 70), 73, 76, 78), 2),
    **dict.fromkeys((35, 72), 3),
    SIGNED_POWER: 2,
}


def _less(first: float, second: float) -> float:
    return max(first - second, 0.0)


def _square(number: float) -> float:
    return number * number


def _rounded(number: float, places: float) -> float:
    return round(number, int(places))


def _logistic(number: float) -> float:
    return math.exp(min(number, 0.0)) / (1 + math.exp(-abs(number)))


def _signed_power(base: float, exponent: float) -> float:
    return math.copysign(math.pow(abs(base), exponent), base)


def _broken_line(*numbers: float) -> float:
    """AMPL's piecewise linear term, from slopes and breakpoints in turn and then the argument. It is 0 at 0."""
    slopes, points, u = numbers[:-1:2], numbers[1:-1:2], numbers[-1]
    bends = zip(points, slopes, slopes[1:])
    return slopes[0] * u + sum((after - before) * (_less(u, at) - _less(0.0, at)) for at, before, after in bends)


ON_NUMBERS: dict[int, Callable[..., float]] = {
    SUM: tape.total, SUM_LIST: tape.total, DIFFERENCE: operator.sub, PRODUCT: operator.mul, QUOTIENT: operator.truediv,
    LESS: _less, MINIMUM: tape.least, MAXIMUM: tape.largest, FLOOR: math.floor, CEILING: math.ceil, ABSOLUTE: abs,
    NEGATION: operator.neg, OR: tape.is_any_true, ANY: tape.is_any_true, AND: tape.are_all_true, ALL: tape.are_all_true,
    BELOW: operator.lt, AT_MOST: operator.le, EQUAL: tape.is_equal, AT_LEAST: operator.ge, ABOVE: operator.gt,
    UNEQUAL: tape.is_unequal, NOT: tape.is_false, IF: tape.chosen, BROKEN_LINE: _broken_line, SQUARE: _square,
    4: math.fmod, 48: math.atan2, ROUND: _rounded, LOGISTIC: _logistic, SIGNED_POWER: _signed_power,
    **dict.fromkeys(POWERS, math.pow),
    **{code: getattr(math, name) for code, name in FUNCTIONS.items()},
}  # fmt: skip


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
            raise Unsupported(*IMPORTED)
        else:
            problem = f"expected a node of an expression, not {letter!r}" if letter else "the file is cut short"
            raise tokens.error(problem)
    return parsed


def _operator(tokens: Tokens) -> Operator:
    code = tokens.integer(100, "an operator")
    if code in _LISTS:
        tokens.new_line()
        return Operator(code, tokens.integer(math.inf, "the length of a list"))
    if code == BROKEN_LINE:
        tokens.new_line()
        if not (slopes := tokens.integer(math.inf, "the number of slopes")):
            raise tokens.error("a piecewise linear term needs a slope")
        return Operator(code, 2 * slopes)
    if code in _ON_STRINGS:
        raise Unsupported(REFUSED[code])
    if code not in _OPERANDS:
        raise tokens.error(f"o{code} is no operator of the NL format")
    return Operator(code, _OPERANDS[code])


def linear_sum(pairs: list[tuple[int, float]]) -> Parsed:
    """Σ coefficient·variable, as if it had been parsed."""
    return [Operator(SUM_LIST, len(pairs)), *(item for pair in pairs for item in (Operator(PRODUCT, 2), *pair))]


def total(*parts: Parsed) -> Parsed:
    return [Operator(SUM_LIST, len(parts)), *(item for part in parts for item in part)]

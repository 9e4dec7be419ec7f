"""The prefix expressions of an NL file, read into polynomials."""

from __future__ import annotations

import math
from collections.abc import Callable

from ..presolve.builder import ModelBuilder, Unsupported
from ..presolve.polynomial import Polynomial
from .nl_tokens import Tokens

_SUM_LIST = 54
_NUMBERS = {"n": "d", "l": "i", "s": "h"}  # letter, and its struct code
_UNSUPPORTED = {
    4: "mod", 6: "less", 11: "min", 12: "max", 13: "floor", 14: "ceil", 35: "if", 37: "tanh", 38: "tan",
    40: "sinh", 41: "sin", 42: "log10", 43: "log", 44: "exp", 45: "cosh", 46: "cos", 47: "atanh",
    48: "atan2", 49: "atan", 50: "asinh", 51: "asin", 52: "acosh", 53: "acos", 64: "a piecewise-linear term",
}  # fmt: skip


class ExpressionReader:
    """`symbols` holds the variables, and the defined variables as they are read."""

    def __init__(self, tokens: Tokens, builder: ModelBuilder, symbols: Callable[[int], Polynomial]) -> None:
        self._tokens, self._symbols = tokens, symbols
        self._operators: dict[int, tuple[int, Callable[..., Polynomial]]] = {
            0: (2, _sum),
            1: (2, lambda a, b: _sum(a, b.scaled(-1.0))),
            2: (2, builder.product),
            3: (2, builder.quotient),
            5: (2, builder.power),
            15: (1, builder.absolute),
            16: (1, lambda a: a.scaled(-1.0)),
            39: (1, builder.square_root),
            _SUM_LIST: (0, _sum),
            76: (2, builder.power),
            77: (1, lambda a: builder.product(a, a)),
            78: (2, builder.power),
        }

    def read(self) -> Polynomial:
        """A stack takes the place of recursion, since sums may nest as deep as they are long."""
        pending: list[tuple[Callable[..., Polynomial], int, list[Polynomial]]] = []
        while True:
            letter = self._tokens.letter()
            if letter == "o":
                operation, count = self._operator()
                # A sum within a sum joins it, which keeps a long chain linear in time.
                if operation is _sum and pending and pending[-1][0] is _sum:
                    _, outer, operands = pending.pop()
                    pending.append((_sum, outer + count - 1, operands))
                else:
                    pending.append((operation, count, []))
            else:
                value = self._leaf(letter)
                if not pending:
                    return value
                pending[-1][2].append(value)
            while len(pending[-1][2]) == pending[-1][1]:
                operation, _, operands = pending.pop()
                value = operation(*operands)
                if not pending:
                    return value
                pending[-1][2].append(value)

    def _operator(self) -> tuple[Callable[..., Polynomial], int]:
        code = self._tokens.integer(100, "an operator")
        if code not in self._operators:
            raise Unsupported(_UNSUPPORTED.get(code, f"the operator o{code}"))
        count, operation = self._operators[code]
        if code == _SUM_LIST:
            self._tokens.new_line()
            count = self._tokens.integer(math.inf, "the length of a sum")
        return operation, count

    def _leaf(self, letter: str) -> Polynomial:
        if letter == "v":
            return self._symbols(self._tokens.integer(math.inf, "a variable"))
        if letter in _NUMBERS:
            return Polynomial.number(self._tokens.real(_NUMBERS[letter]))
        if letter in ("f", "h"):
            raise Unsupported("an imported function")
        raise self._tokens.error(
            f"expected a node of an expression, not {letter!r}" if letter else "the file is cut short"
        )


def _sum(*parts: Polynomial) -> Polynomial:
    return Polynomial.total(parts)

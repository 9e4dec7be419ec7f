"""Expressions operation by operation, as the user wrote them.

The graph collects and reorders terms. At the edge of a domain that can decide between sqrt(0) and an error, and at a
jump between two values. So there only the user's own order of operations counts.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...base.runtime import Vector


def total(*numbers: float) -> float:
    return sum(numbers)


def chosen(condition: float, then: Any, otherwise: Any) -> float:
    """The branch that is not chosen need not be defined."""
    return +(then if +condition else otherwise)


def is_equal(first: float, second: float) -> bool:
    return first <= second <= first


def is_unequal(first: float, second: float) -> bool:
    return not is_equal(first, second)


def is_ascending(strictness: Sequence[bool], *numbers: float) -> bool:
    return all(a < b if is_strict else a <= b for is_strict, a, b in zip(strictness, numbers, numbers[1:]))


def is_false(number: float) -> bool:
    return not +number


def are_all_true(*numbers: float) -> bool:
    return all(+number for number in numbers)


def is_any_true(*numbers: float) -> bool:
    return any(+number for number in numbers)


def largest(*numbers: float) -> float:
    return max(-math.inf, *numbers)


def least(*numbers: float) -> float:
    return min(math.inf, *numbers)


def interpolated(points: Sequence[float], values: Sequence[float], u: float) -> float:
    if not points[0] <= u <= points[-1]:
        raise ValueError(u)
    return float(np.interp(u, points, values))


class Tape:
    """A record of operations, to replay at a point. Each method that records returns the slot of its value.

    An undefined value is None in the replay, and every operation must raise a `TypeError` if it uses one.
    """

    def __init__(self) -> None:
        self._values: list[float | None] = []
        self._variables: dict[int, int] = {}  # the slot of each
        self._operations: list[tuple[int, Callable[..., float], Sequence[int]]] = []
        self._required: list[int] = []

    def __len__(self) -> int:
        return len(self._values)

    @property
    def variables(self) -> list[int]:
        return list(self._variables)

    @property
    def numbers(self) -> dict[int, float]:
        """By their slots."""
        variables = set(self._variables.values())
        return {slot: value for slot, value in enumerate(self._values) if value is not None and slot not in variables}

    @property
    def operations(self) -> Sequence[tuple[int, Callable[..., float], Sequence[int]]]:
        """The slot, the function and the operands of each."""
        return self._operations

    def content(self) -> tuple[Any, ...]:
        """Equal for two tapes that record the same."""
        operations = [(getattr(f, "func", f), getattr(f, "args", ()), tuple(slots)) for _, f, slots in self._operations]
        return self.numbers, self._variables, operations, self._required

    def number(self, value: float) -> int:
        self._values.append(value)
        return len(self._values) - 1

    def variable(self, index: int) -> int:
        if index not in self._variables:
            self._variables[index] = self.number(0.0)
        return self._variables[index]

    def operation(self, function: Callable[..., float], operands: Sequence[int]) -> int:
        """Record a function of these slots. It must be one that can be pickled."""
        slot = len(self._values)
        self._values.append(None)
        self._operations.append((slot, function, operands))
        return slot

    def require(self, slot: int) -> None:
        """A point counts only if this value is defined there."""
        self._required.append(slot)

    def replay(self, x: Any) -> list[float | None]:
        """The value of every slot. x is indexed by the variables."""
        values = self._values.copy()
        for index, slot in self._variables.items():
            values[slot] = float(x[index])
        value_of = values.__getitem__
        for slot, function, operands in self._operations:
            try:  # noqa: SIM105 (suppress would double the time)
                values[slot] = function(*map(value_of, operands))
            except (ValueError, ArithmeticError, TypeError):
                pass
        return values

    def is_defined_at(self, x: Vector) -> bool:
        return None not in map(self.replay(x).__getitem__, self._required)


class Recorded(NamedTuple):
    """sign·(the value of one slot), on a tape that holds nothing else."""

    tape: Tape
    slot: int
    sign: float = 1.0

    def negated(self) -> Recorded:
        return self._replace(sign=-self.sign)

    def at(self, x: Any) -> float:
        """NaN where it is not defined."""
        value = self.tape.replay(x)[self.slot]
        return math.nan if value is None else self.sign * value


class RecordedJump(NamedTuple):
    """The argument of a stepwise function's symbol. It is in a branch that is taken where the symbol `guard` is 1."""

    symbol: int
    argument: Recorded
    guard: int

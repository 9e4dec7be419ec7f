"""The expressions that hold a function with a domain, operation by operation as the user wrote them.

The graph collects and reorders terms. At the edge of a domain that can decide between sqrt(0) and an error, so
only the user's own order of operations can say whether a point there is usable.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

from ..runtime import Vector


def total(*numbers: float) -> float:
    return sum(numbers)


class Tape:
    """A record of operations, to replay at a point. Each method that records returns the slot of its value."""

    def __init__(self) -> None:
        self._values: list[float] = []
        self._variables: dict[int, int] = {}  # the slot of each
        self._operations: list[tuple[int, Callable[..., float], Sequence[int]]] = []

    def number(self, value: float) -> int:
        self._values.append(value)
        return len(self._values) - 1

    def variable(self, index: int) -> int:
        if index not in self._variables:
            self._variables[index] = self.number(0.0)
        return self._variables[index]

    def operation(self, function: Callable[..., float], operands: Sequence[int]) -> int:
        """Record a function of these slots. It must be one that can be pickled."""
        self._operations.append((self.number(0.0), function, operands))
        return len(self._values) - 1

    def is_defined_at(self, x: Vector) -> bool:
        values = self._values.copy()
        for index, slot in self._variables.items():
            values[slot] = float(x[index])
        try:
            for slot, function, operands in self._operations:
                values[slot] = function(*(values[operand] for operand in operands))
        except (ValueError, ArithmeticError):
            return False
        return True

"""The domains of Pyomo's variables: the members of a finite one, and whether a fixed value lies in its own."""

from __future__ import annotations

import math
from contextlib import suppress
from typing import Any

import numpy as np

from ..base.runtime import ModelError, Vector
from ..base.safe import rounding_error

MOST_VALUES = 100_000
# A value that is fixed at another solver's result is off by that solver's tolerances. These cover the usual ones.
_OFF_A_BOUND = 1e-6  # or that share of a range narrower than 1
_OFF_A_DISCRETE_VALUE = 1e-5  # or that share of a smaller gap between values
_OFF_BY_SIZE = 2e-8  # of the value, or of 1: Ipopt relaxes each bound by half of this
_TINY_BOUND = 1e-4  # where both bounds are smaller, that 1 shrinks with them, or it would exceed the whole range


class Domain:
    """What a variable may be, besides its bounds.

    Attributes:
        values: Those of a finite set that is no range of integers, in ascending order.
        is_readable: Whether it is such a set, a range of integers or an interval.
    """

    def __init__(self, variable: Any) -> None:
        stated: Any = getattr(variable, "domain", None)  # the kernel's variables have none
        is_finite = stated is not None and stated.isfinite()
        is_empty = is_finite and not any(True for _ in stated)
        self.is_integer = not is_empty and variable.is_integer()
        is_range = not is_empty and (self.is_integer or variable.is_continuous())
        self.values = _numbers(stated) if is_finite and not is_range else None
        self.is_readable = is_range or self.values is not None

    def bounds(self, variable: Any) -> tuple[float, float]:
        """Those of a variable with this domain. They cross if it is empty."""
        if self.values is not None and not len(self.values):
            return 1.0, 0.0
        try:
            lower, upper = variable.bounds
        except (ValueError, TypeError) as error:
            raise ModelError(f"A bound of {variable.name} has no usable value: {error}") from None
        return -math.inf if lower is None else float(lower), math.inf if upper is None else float(upper)

    def values_within(self, lower: float, upper: float) -> Vector:
        """The `values` between two bounds, which may be off in their last digits, as 0.1 + 0.2 is."""
        assert self.values is not None
        slack = rounding_error(self.values, 4)
        return self.values[(lower <= self.values + slack) & (self.values - slack <= upper)]

    def holds(self, variable: Any, value: float) -> bool:
        """Whether a fixed value is within the variable's bounds and this domain, as nearly as a solver's would be."""
        if not self.is_readable and value not in variable.domain:
            return False
        lower, upper = self.bounds(variable)
        nearest, room = value, _OFF_A_BOUND * min(upper - lower, 1.0)
        if self.is_integer:
            nearest, room = round(value), _OFF_A_DISCRETE_VALUE
        elif self.values is not None and len(self.values):
            nearest = self.values[np.abs(self.values - value).argmin()]
            room = _OFF_A_DISCRETE_VALUE * np.diff(self.values).min(initial=1.0)
        miss = max(abs(value - nearest), lower - nearest, nearest - upper)
        unit = min(max(abs(lower), abs(upper)) / _TINY_BOUND, 1.0) or 1.0
        return miss <= max(room, 0.0) + _OFF_BY_SIZE * max(abs(value), unit)


def _numbers(members: Any) -> Vector | None:
    """None if they are too many, or one is no finite number."""
    with suppress(TypeError):
        if len(members) <= MOST_VALUES and all(map(math.isfinite, members)):
            return np.unique(np.array(list(members), dtype=float))
    return None

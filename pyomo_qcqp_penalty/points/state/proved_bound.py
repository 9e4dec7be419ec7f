"""The best bound of a solve."""

import math

from ...base.runtime import tell_witness


class ProvedBound:
    """No point of the problem to minimise is below both `value` and the incumbent's value."""

    def __init__(self) -> None:
        self._value = -math.inf

    @property
    def value(self) -> float:
        return self._value

    def raise_to(self, bound: float) -> None:
        """The one way in."""
        tell_witness("bounded", self, bound)
        self._value = max(self._value, bound)

    def retract_to(self, bound: float) -> None:
        """Gives up what was proved beyond this."""
        self._value = min(self._value, bound)

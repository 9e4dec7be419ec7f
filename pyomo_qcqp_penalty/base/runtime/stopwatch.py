"""Where the time of a solve goes."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager

from .deadline import Deadline


class Stopwatch:
    """Sums the seconds of each phase, one phase at a time. The time before it was made counts as "reading"."""

    def __init__(self, deadline: Deadline, phase: str) -> None:
        self._deadline, self._phase, self._since = deadline, "reading", 0.0
        self._seconds: dict[str, float] = defaultdict(float)
        self.switch(phase)

    def switch(self, phase: str) -> None:
        now = self._deadline.elapsed
        self._seconds[self._phase] += now - self._since
        self._phase, self._since = phase, now

    @contextmanager
    def timing(self, phase: str) -> Iterator[None]:
        outer = self._phase
        self.switch(phase)
        try:
            yield
        finally:
            self.switch(outer)

    def totals(self) -> tuple[tuple[str, float], ...]:
        self.switch(self._phase)
        return tuple(self._seconds.items())

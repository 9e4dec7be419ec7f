"""When a solve must stop, and how much work it has done."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

T = TypeVar("T")

_GRACE_SECONDS = 0.15
_SHORT_CALL = 0.05  # the work of a call that is waited for, even past the deadline
_MOST_OVERDUE = 0.3  # seconds past the deadline, after which such a call has proved longer than its estimate
_POLL_SECONDS = 0.02


class Stopped(Exception):
    """Unwinds a solve whose deadline has passed. The best point and bound so far are kept elsewhere."""


class Deadline:
    """A wall-clock limit that can be cut short, and a counter of work.

    Work is an estimate of seconds that comes from sizes and iteration counts alone. Strategies budget
    in work and not in time, so that a run repeats exactly on a faster or a busier machine.
    """

    def __init__(self, seconds: float | None = None) -> None:
        self._start = time.perf_counter()
        self._end = math.inf if seconds is None else self._start + seconds
        self.interrupted = False
        self.work, self.last_work = 0.0, math.inf  # the second is where a `part` ends
        self.interpreting = 0.0  # seconds spent in kernels that were not yet compiled

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self._start

    @property
    def remaining(self) -> float:
        return 0.0 if self.interrupted else max(0.0, self._end - time.perf_counter())

    @property
    def expired(self) -> bool:
        return self.remaining == 0.0

    def with_grace(self) -> Deadline:
        """This deadline, or a fresh short one if it is nearly over: for the steps that turn a search into an answer."""
        return Deadline(_GRACE_SECONDS) if self.remaining < _GRACE_SECONDS else self

    def restart(self, seconds: float) -> None:
        self._end = time.perf_counter() + seconds

    @contextmanager
    def part(self, share: float, work: float = math.inf) -> Iterator[Deadline]:
        """A deadline after this share of the remaining time, or this much work. Only the step that it stops is lost."""
        part = _Part(self, share * self.remaining, work)
        try:
            yield part
        except Stopped:
            self.check()
        finally:
            self.interpreting = part.interpreting

    def interrupt(self) -> None:
        self.interrupted = True

    def expire(self) -> None:
        self._end = -math.inf

    def spend(self, work: float) -> None:
        """Add to the counter of work."""
        self.work += work

    def spend_interpreting(self, seconds: float) -> None:
        self.interpreting += seconds

    def allow_until(self, last_work: float) -> None:
        """Moves the end of a `part`."""
        self.last_work = last_work

    def check(self) -> None:
        """Raise `Stopped` if the deadline has passed."""
        if self.expired:
            raise Stopped

    def wait_for(self, task: Callable[[], T], work: float = math.inf, calls_back: bool = False) -> T:
        """Run a library call that cannot be stopped; if time runs out, leave a long one to end on its own.

        A call that `calls_back` into Python always gets a thread. On the main one, signal handlers would run inside its
        callbacks, and the library would drop what they raise.
        """
        if work < _SHORT_CALL and not calls_back:
            return task()
        if work >= _SHORT_CALL:
            self.check()
        overdue = 0.0
        outcome: dict[str, Any] = {}
        # An interrupted `join` takes the thread for ended, and Python would then exit under the library's feet.
        has_ended = threading.Event()

        def run() -> None:
            try:
                outcome["value"] = task()
            except BaseException as error:
                outcome["error"] = error
            has_ended.set()

        thread = threading.Thread(target=run, name="psdp-call")
        try:
            thread.start()
        except RuntimeError:  # a limit on memory or on processes leaves no room for a thread
            return task()
        while not has_ended.wait(_POLL_SECONDS):
            overdue += _POLL_SECONDS * self.expired
            if work >= _SHORT_CALL or overdue > _MOST_OVERDUE:
                self.check()
        if "error" in outcome:
            raise outcome["error"]
        return outcome["value"]


class _Part(Deadline):
    def __init__(self, whole: Deadline, seconds: float, work: float) -> None:
        super().__init__(seconds)
        self.last_work = min(whole.last_work, whole.work + work)
        self._whole, self.work, self.interpreting = whole, whole.work, whole.interpreting

    def spend(self, work: float) -> None:
        self._whole.spend(work)
        self.work = self._whole.work

    @property
    def remaining(self) -> float:
        return 0.0 if self.work > self.last_work else min(super().remaining, self._whole.remaining)

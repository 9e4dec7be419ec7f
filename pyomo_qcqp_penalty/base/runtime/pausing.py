"""Pausing a long call, such as an engine's or a library's, between the steps of a task.

The call runs on a thread of its own, and waits in `Deadline.spend` once its slice of work is used up. Only one of the
two threads runs at a time, and the work decides when they switch, so a solve still repeats exactly.
"""

from __future__ import annotations

import contextvars
import threading
from collections.abc import Callable, Generator
from typing import Any, TypeVar

from .deadline import Deadline, Stopped

T = TypeVar("T")

_POLL_SECONDS = 0.02
_LAST_SECONDS = 0.2  # for a call that has seen the deadline pass, to prove its bound or to unwind


def in_slices(call: Callable[[Deadline], T], whole: Deadline, work: Callable[[], float]) -> Generator[None, None, T]:
    """Runs the call, and yields whenever it has spent `work()`. It may change nothing that others use."""
    deadline = _PausingDeadline(whole, work())
    outcome: dict[str, Any] = {}

    def run() -> None:
        try:
            outcome["value"] = call(deadline)
        except BaseException as error:  # it is raised again on the caller's thread
            outcome["error"] = error
        deadline.has_halted.set()

    try:
        threading.Thread(target=contextvars.copy_context().run, args=(run,), name="psdp-task").start()
    except RuntimeError:  # a limit on memory or on processes leaves no room for a thread
        return call(whole)
    try:
        while deadline.wait_for_halt() and not outcome:
            next_slice = work()
            yield
            deadline.resume(next_slice)
    finally:  # a call that has ended may have left a library's thread behind
        deadline.abandon(waits=not outcome)
    if "error" in outcome:
        raise outcome["error"]
    return outcome["value"]


class _PausingDeadline(Deadline):
    """The deadline of a call on its own thread. Its work counts only what the call spends."""

    def __init__(self, whole: Deadline, work: float) -> None:
        super().__init__()
        self._whole, self.work, self.interpreting = whole, whole.work, whole.interpreting
        self._end_of_slice, self._is_abandoned = whole.work + work, False
        self.has_halted, self._may_go_on = threading.Event(), threading.Semaphore(0)

    @property
    def remaining(self) -> float:
        return 0.0 if self._is_abandoned else self._whole.remaining

    def spend(self, work: float) -> None:
        if not self._is_abandoned:
            self.work += work
            self._whole.spend(work)
            if self.work > self._end_of_slice and not self.expired:
                self.has_halted.set()
                self._may_go_on.acquire()
        if self._is_abandoned:
            raise Stopped

    def wait_for_halt(self) -> bool:
        """Waits until the call pauses or ends, and returns True. Raises `Stopped` soon after the deadline."""
        while not self.has_halted.wait(_POLL_SECONDS):
            if self._whole.expired and not self.has_halted.wait(_LAST_SECONDS):
                raise Stopped
        return True

    def resume(self, work: float) -> None:
        self._end_of_slice = self.work + work
        self.has_halted.clear()
        self._may_go_on.release()

    def abandon(self, waits: bool) -> None:
        """Makes the call unwind, and waits briefly for that if it had paused."""
        self._is_abandoned, was_paused = True, self.has_halted.is_set()
        self.resume(0.0)
        self.has_halted.wait(_LAST_SECONDS * (was_paused and waits))

"""Loops that Numba compiles, but only once a solve is large or long enough to repay the wait.

A kernel made of scalar arithmetic gives the same bits interpreted and compiled, so the moment of the
switch never changes an answer.
"""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from . import compiler
from .compiler_process import CompilerProcess
from .deadline import Deadline

_PATIENCE_IN_A_SOLVE = 0.25  # seconds of interpreting, by all kernels
_PATIENCE_IN_A_PROCESS = 2.0  # and by one kernel
_PATIENCE_BEFORE_ASKING = 0.5  # after which the other process is asked to take a kernel next
_SECONDS_BETWEEN_LOOKS = 0.05  # of interpreting, between two looks into the cache
_INTERPRETED_STEPS = 40_000  # the longest call that is interpreted
_STEPS_BESIDE_THE_COMPILER = 400_000  # and the longest while the other process compiles
_LINES_BETWEEN_CHECKS = 10_000
_COMPILING = "Compiling loops for later solves, so this one is slower. The command `psdp compile` does that ahead."
_beside = CompilerProcess()
_note: ContextVar[Callable[[str], None] | None] = ContextVar("note", default=None)


@contextmanager
def compiling_told_to(note: Callable[[str], None]) -> Iterator[None]:
    """Within this context, `note` gets a sentence for the log when a kernel is first missing from the cache."""
    token = _note.set(_note.get() or note)
    try:
        yield
    finally:
        _note.reset(token)


class Kernel:
    """Decorates a loop, whose annotations name its exact types. Call it as `loop.run(deadline, steps, *arguments)`."""

    def __init__(self, function: Callable[..., Any], fastmath: bool = False) -> None:
        self.name = f"{function.__module__}:{function.__name__}"
        self._interpreted = function
        self._fastmath = fastmath
        self._seconds = self._next_look = 0.0
        self._compiled: Callable[..., Any] | None = None

    def run(self, deadline: Deadline, steps: float, *arguments: Any) -> Any:
        """Call the loop, and compile it first if that pays. `steps` is about the passes through its innermost loop."""
        if self._compiled is None:
            self._compiled = self._code_if_due(deadline, steps)
        if self._compiled is None:
            began = deadline.elapsed
            result = self._interpreted(*arguments)
            deadline.spend_interpreting(deadline.elapsed - began)
            self._seconds += deadline.elapsed - began
            return result
        if self._compiled is self._interpreted:
            return _interpret_until(deadline, self._interpreted, arguments)
        try:
            return self._compiled(*arguments)
        except compiler.CACHE_ERRORS:  # arguments of new types have a cache file of their own
            self._compiled = deadline.wait_for(lambda: compiler.compiled(self._interpreted, self._fastmath, arguments))
            return self._compiled(*arguments)

    def fill_cache(self) -> bool:
        """Compile the loop unless the cache has it, and say whether the cache has it now."""
        if self._load() is None:
            self._compile()
        return self._load() not in (None, self._interpreted)

    def _code_if_due(self, deadline: Deadline, steps: float) -> Callable[..., Any] | None:
        """The compiled loop, or None if this call is better interpreted."""
        can_wait = not self._fastmath and self._seconds < _PATIENCE_IN_A_PROCESS
        if can_wait and steps < _INTERPRETED_STEPS and deadline.interpreting < _PATIENCE_IN_A_SOLVE:
            return None
        # The first missing kernel is compiled here, so that even a series of short processes fills the cache.
        can_wait = can_wait and steps < _STEPS_BESIDE_THE_COMPILER and _beside.is_running
        if can_wait and self._seconds < self._next_look:
            return None
        if (code := deadline.wait_for(self._load)) is not None:
            return code
        if can_wait:
            self._next_look = self._seconds + _SECONDS_BETWEEN_LOOKS
            if self._seconds > _PATIENCE_BEFORE_ASKING:
                _beside.ask_for(self.name)
            return None
        if _beside.start_once(self._interpreted) and (note := _note.get()) is not None:
            note(_COMPILING)
        _beside.leave_out(self.name)
        return deadline.wait_for(self._compile)

    def _load(self) -> Callable[..., Any] | None:
        return compiler.loaded(self._interpreted, self._fastmath)

    def _compile(self) -> Callable[..., Any]:
        return compiler.compiled(self._interpreted, self._fastmath)


def _interpret_until(deadline: Deadline, function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    """Run a kernel uncompiled, which can take minutes, and check the deadline between its lines."""
    if sys.gettrace() is not None:  # a debugger or a coverage tool
        return function(*arguments)
    lines = 0

    def trace(frame: Any, event: str, argument: Any) -> Any:
        nonlocal lines
        lines += 1
        if lines % _LINES_BETWEEN_CHECKS == 0:
            deadline.check()
        return trace

    sys.settrace(trace)
    try:
        return function(*arguments)
    finally:
        sys.settrace(None)


def vector_kernel(function: Callable[..., Any]) -> Kernel:
    """A kernel whose sums may be reordered for SIMD. That changes bits, so it is always compiled."""
    return Kernel(function, fastmath=True)

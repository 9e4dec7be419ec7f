"""Loops that Numba compiles, but only once a solve is large or long enough to repay the wait.

A kernel made of scalar arithmetic gives the same bits interpreted and compiled, so the moment of the
switch never changes an answer.
"""

from __future__ import annotations

import threading
from collections.abc import Callable
from typing import Any, TypeVar

from .deadline import Deadline

F = TypeVar("F", bound=Callable[..., Any])

_PATIENCE_IN_A_SOLVE = 0.25  # seconds of interpreting
_PATIENCE_IN_A_PROCESS = 2.0
_INTERPRETED_STEPS = 40_000
_pending_helpers: list[Callable[..., Any]] = []
_compiling = threading.Lock()


def kernel_helper(function: F) -> F:
    """Mark a function that kernels in the same file call."""
    _pending_helpers.append(function)
    return function


class Kernel:
    """Decorates a loop. Call it as `loop.run(deadline, steps, *arguments)`."""

    def __init__(self, function: Callable[..., Any], fastmath: bool = False) -> None:
        self._interpreted = function
        self._fastmath = fastmath
        self._seconds = 0.0
        self._compiled: Callable[..., Any] | None = None

    def run(self, deadline: Deadline, steps: float, *arguments: Any) -> Any:
        """`steps` is about the number of passes through the innermost loop."""
        if self._compiled is None:
            is_patient = deadline.interpreting < _PATIENCE_IN_A_SOLVE and self._seconds < _PATIENCE_IN_A_PROCESS
            if steps < _INTERPRETED_STEPS and is_patient and not self._fastmath:
                began = deadline.elapsed
                result = self._interpreted(*arguments)
                deadline.interpreting += deadline.elapsed - began
                self._seconds += deadline.elapsed - began
                return result
            self._compiled = deadline.wait_for(lambda: self._compile(arguments))
        return self._compiled(*arguments)

    def _compile(self, arguments: tuple[Any, ...]) -> Callable[..., Any]:
        import numba
        import numba.extending

        settings: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
        if self._fastmath:
            settings["fastmath"] = {"reassoc", "contract"}
        with _compiling:
            while _pending_helpers:
                numba.extending.register_jitable(error_model="numpy")(_pending_helpers.pop())
            try:
                dispatcher = numba.njit(cache=True, **settings)(self._interpreted)
            except RuntimeError:  # no folder for the cache can be written
                dispatcher = numba.njit(**settings)(self._interpreted)
            dispatcher.compile(tuple(numba.typeof(argument) for argument in arguments))
        return dispatcher


def vector_kernel(function: Callable[..., Any]) -> Kernel:
    """A kernel whose sums may be reordered for SIMD. That changes bits, so it is always compiled."""
    return Kernel(function, fastmath=True)

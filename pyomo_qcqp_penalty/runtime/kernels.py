"""Loops that Numba compiles, but only once a solve is large or long enough to repay the wait.

A kernel made of scalar arithmetic gives the same bits interpreted and compiled, so the moment of the
switch never changes an answer.
"""

from __future__ import annotations

import pickle
import sys
import threading
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any, TypeVar

from .deadline import Deadline
from .memory import address_space_left

F = TypeVar("F", bound=Callable[..., Any])

_PATIENCE_IN_A_SOLVE = 0.25  # seconds of interpreting
_PATIENCE_IN_A_PROCESS = 2.0
_INTERPRETED_STEPS = 40_000
_LINES_BETWEEN_CHECKS = 10_000
_SPACE_TO_IMPORT, _SPACE_TO_COMPILE = 320e6, 100e6  # bytes; LLVM aborts the process when it finds none
# What Numba raises on a cache file that it cannot open, unpickle or parse.
_CACHE_ERRORS = (
    OSError, EOFError, pickle.UnpicklingError, AttributeError, ImportError, LookupError, OverflowError, RuntimeError,
    TypeError, ValueError,
)  # fmt: skip
_pending_helpers: list[Callable[..., Any]] = []
_compiling = threading.Lock()


def kernel_helper(function: F) -> F:
    """Mark a function that kernels call. Numba notices a change of it only in the kernel's own file."""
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
        """Call the loop, and compile it first if that pays. `steps` is about the passes through its innermost loop."""
        if self._compiled is None:
            is_patient = deadline.interpreting < _PATIENCE_IN_A_SOLVE and self._seconds < _PATIENCE_IN_A_PROCESS
            if steps < _INTERPRETED_STEPS and is_patient and not self._fastmath:
                began = deadline.elapsed
                result = self._interpreted(*arguments)
                deadline.interpreting += deadline.elapsed - began
                self._seconds += deadline.elapsed - began
                return result
            self._compiled = deadline.wait_for(lambda: self._compile(arguments))
        if self._compiled is self._interpreted:
            return _interpret_until(deadline, self._interpreted, arguments)
        try:
            return self._compiled(*arguments)
        except _CACHE_ERRORS:  # arguments of new types have a cache file of their own
            self._compiled = deadline.wait_for(lambda: self._compile(arguments))
            return self._compiled(*arguments)

    def _compile(self, arguments: tuple[Any, ...]) -> Callable[..., Any]:
        """The function compiled for the types of these arguments, or itself if the user has turned Numba off."""
        if address_space_left() < (_SPACE_TO_COMPILE if "numba" in sys.modules else _SPACE_TO_IMPORT):
            raise MemoryError("Too little address space is left for the compiler.")
        import numba
        import numba.core.errors
        import numba.extending

        # To colour each of its inner errors, Numba has colorama set sys.stdout and sys.stderr and put them back. This
        # thread may outlive the solve, and would then undo the user's own redirection, such as Pyomo's around HiGHS.
        numba.core.errors.ColorShell = nullcontext
        if numba.config.DISABLE_JIT:
            return self._interpreted
        settings: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
        if self._fastmath:
            settings["fastmath"] = {"reassoc", "contract"}
        signature = tuple(numba.typeof(argument) for argument in arguments)
        with _compiling:
            while _pending_helpers:
                numba.extending.register_jitable(error_model="numpy")(_pending_helpers.pop())
            try:
                dispatcher = numba.njit(cache=True, **settings)(self._interpreted)
                _compile_repairing_cache(dispatcher, signature)
            except _CACHE_ERRORS:  # the cache cannot be written; any other fault recurs below
                dispatcher = numba.njit(**settings)(self._interpreted)
                dispatcher.compile(signature)
        return dispatcher


def _compile_repairing_cache(dispatcher: Any, signature: tuple[Any, ...]) -> None:
    try:
        dispatcher.compile(signature)
    except _CACHE_ERRORS:
        dispatcher.recompile()  # empties the cache's index, so that the files are written anew
        dispatcher.compile(signature)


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

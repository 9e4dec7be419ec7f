"""Process-wide settings that hold during a solve and are put back after it."""

from __future__ import annotations

import os
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from .deadline import Deadline
from .memory import available_memory

_STOPPING_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_WATCH_SECONDS = 0.2


class _OneBlasThread:
    """Limits BLAS to one thread until the last concurrent solve ends. More slow down the small matrices here."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._controller: Any = None
        self._limit: Any = None

    def __enter__(self) -> None:
        with self._lock:
            if self._users == 0:
                self._controller = self._controller or ThreadpoolController()
                self._limit = self._controller.limit(limits=1, user_api="blas")
            self._users += 1

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._users -= 1
            if self._users == 0:
                self._limit.restore_original_limits()


_one_blas_thread = _OneBlasThread()


@contextmanager
def numerical_environment() -> Iterator[None]:
    """Run with one BLAS thread, no floating-point warnings, and a fresh reading of the available memory.

    Infinite bounds make inf - inf and x / 0 routine; the results are masked or checked where they arise.
    """
    available_memory.cache_clear()
    with _one_blas_thread, np.errstate(all="ignore"):
        yield


@contextmanager
def interrupt_ends(deadline: Deadline) -> Iterator[None]:
    """The first Ctrl-C ends the deadline, and a second raises as usual. A user's own handler is left alone.

    SIGTERM ends it too, where it has been given the handler of Ctrl-C.
    """
    is_main = threading.current_thread() is threading.main_thread()
    ours = [each for each in _STOPPING_SIGNALS if is_main and signal.getsignal(each) is signal.default_int_handler]

    def handle(number: int, frame: Any) -> None:
        deadline.interrupt()
        if number == signal.SIGINT:  # SIGTERM often comes twice, to the process and to its group
            signal.signal(number, signal.default_int_handler)

    for number in ours:
        signal.signal(number, handle)
    try:
        yield
    finally:
        for number in ours:
            signal.signal(number, signal.default_int_handler)


@contextmanager
def termination_as_interrupt() -> Iterator[None]:
    """Treat SIGTERM as Ctrl-C. Only for a program that ends after its solve: a library must leave SIGTERM alone."""
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGTERM) is not signal.SIG_DFL:
        yield
        return
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)


def worker_start() -> dict[str, Any]:
    """The keywords by which a pool of loky's calls `start_worker`.

    The call goes as text. A function would import Pyomo while the process is being unpickled, and the lock that Pyomo
    then makes is never released, of which Python 3.14 warns.
    """
    # Loky takes a worker that has grown by 300 MB for leaking, and drops it with a warning, kernels and all.
    # The limit has no public setting in loky 3.5.
    call = "import loky.process_executor; loky.process_executor._MAX_MEMORY_LEAK_SIZE = float('inf'); "
    call += f"from {__name__} import start_worker; start_worker({os.getpid()})"
    return {"initializer": exec, "initargs": (call,)}


def start_worker(parent: int) -> None:
    """Make a worker process ignore Ctrl-C, which its parent handles, and end when the parent ends or is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(_WATCH_SECONDS)
        os._exit(1)

    if os.name == "posix":  # only there does an orphan get a new parent
        threading.Thread(target=watch, name="psdp-parent", daemon=True).start()

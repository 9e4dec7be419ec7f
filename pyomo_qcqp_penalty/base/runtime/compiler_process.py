"""A child process that fills the cache of kernels beside the search. A thread could not, as Numba holds the GIL."""

from __future__ import annotations

import atexit
import gc
import multiprocessing
import os
import queue
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from .child_python import NoProcess, start_python
from .compiler import can_cache
from .kernel_list import FOLDER, PACKAGE, kernel_named, kernel_names
from .memory import available_memory

_LEAST_MEMORY = 1e9  # bytes that must be free for a second compiler
_OBJECTS_BETWEEN_COLLECTIONS = 200_000  # Numba makes so many that the usual 700 slow it down
_WANTED, _TAKEN = "wanted", "taken"
# An empty module stands in for the package, whose own imports would double the time to start.
_PROGRAM = (
    f"import sys, types; package = sys.modules[{PACKAGE!r}] = types.ModuleType({PACKAGE!r}); "
    f"package.__path__ = [sys.argv[1]]; from {__name__} import serve; serve()"
)


class CompilerProcess:
    """The parent's side. The child ends when it has compiled every kernel, or with the parent."""

    def __init__(self) -> None:
        self._process: Any = None
        self._has_tried, self._owner = False, os.getpid()

    @property
    def is_running(self) -> bool:
        return self._process is not None and self._owner == os.getpid() and self._process.poll() is None

    def start_once(self, missing: Callable[..., Any]) -> bool:
        """Start the child if it can help with a function that the cache lacks. True on the first call only."""
        from loky import cpu_count  # unlike Python's own, it knows the quota of a container

        if self._has_tried:
            return False
        self._has_tried, self._owner = True, os.getpid()
        is_worker = multiprocessing.current_process().name != "MainProcess"  # its siblings use the other cores
        if not is_worker and cpu_count() > 1 and available_memory() > _LEAST_MEMORY and can_cache(missing):
            with suppress(NoProcess, RuntimeError):  # the second, if no thread can start
                self._process = start_python("-c", _PROGRAM, str(FOLDER), stdout=subprocess.DEVNULL)
                atexit.register(self.end)
                threading.Thread(target=self._process.wait, name="psdp-compiler", daemon=True).start()  # reaps it
        return True

    def ask_for(self, name: str) -> None:
        """Have the child compile this kernel next."""
        self._send(f"{_WANTED} {name}\n")

    def leave_out(self, name: str) -> None:
        """Tell the child that the parent compiles this kernel, so that it goes on with those that follow it."""
        self._send(f"{_TAKEN} {name}\n")

    def end(self) -> None:
        if self._process is not None and self._owner == os.getpid():
            self._process.kill()
            self._process.wait()
            self._process.stdin.close()

    def _send(self, line: str) -> None:
        if self.is_running:
            with suppress(OSError):  # it has just ended
                os.write(self._process.stdin.fileno(), line.encode())


def serve() -> None:
    """The child's side: compile each kernel, going on from the one that the parent has named last."""
    messages: queue.SimpleQueue[str] = queue.SimpleQueue()

    def listen() -> None:
        for line in sys.stdin:
            messages.put(line)
        os._exit(0)  # the parent is gone

    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    threading.Thread(target=listen, daemon=True).start()
    waiting = kernel_names()
    while waiting:
        if messages.empty():
            kernel_named(waiting.pop(0)).fill_cache()
            continue
        kind, name = messages.get().split()
        if name in waiting:
            place = waiting.index(name)
            waiting = waiting[place + (kind == _TAKEN) :] + waiting[:place]
    os._exit(0)  # an ordinary exit would abort on the lock of the input, which `listen` holds

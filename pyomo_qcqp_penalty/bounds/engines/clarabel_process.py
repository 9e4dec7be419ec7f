"""Clarabel in a process of its own.

Its set-up holds the GIL, so no thread can keep a deadline beside it, and it aborts when an allocation fails.
"""

from __future__ import annotations

import pickle
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from ...base.runtime import Deadline, NoProcess, start_python
from . import clarabel_call


def call_in_process(
    request: dict[str, Any], goes_on: Callable[[int], bool], deadline: Deadline
) -> dict[str, Any] | None:
    """Run `clarabel_call.call` in a child process, which is killed at the deadline."""
    deadline.check()
    process = start_python(clarabel_call.__file__)
    try:
        return deadline.wait_for(lambda: _exchange(process, request, goes_on))
    finally:
        process.kill()
        process.wait()


def _exchange(process: Any, request: dict[str, Any], goes_on: Callable[[int], bool]) -> dict[str, Any] | None:
    try:
        if process.stdout.read(len(clarabel_call.GREETING)) != clarabel_call.GREETING:
            raise NoProcess
        pickle.dump(request, process.stdin)
        process.stdin.flush()
        while isinstance(answer := pickle.load(process.stdout), int):
            process.stdin.write(clarabel_call.GO_ON if goes_on(answer) else clarabel_call.STOP)
            process.stdin.flush()
        return answer
    except (EOFError, OSError, pickle.UnpicklingError) as error:
        raise MemoryError("Clarabel's process ended without an answer.") from error
    finally:
        process.stdout.close()
        with suppress(OSError):  # a dead process takes no last bytes
            process.stdin.close()

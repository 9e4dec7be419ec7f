"""How much memory a solve may plan to use, and what is said when it runs out."""

import contextlib
import ctypes
import math
import os
import struct
import sys
import traceback
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

from .errors import ModelError

_ASSUMED = 8e9  # where the system does not say
_PLANNED_SHARE = 0.8
_BYTES_PER_PAIR_OF_ENTRIES = 54.0
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_PROCESS_LIMITS = {"RLIMIT_AS": 0, "RLIMIT_DATA": 5}  # each with the field of /proc/self/statm that counts against it


@cache
def available_memory() -> float:
    """Four fifths of the least of the physical memory, the container's limit and the address space that is left.

    It is read once for each solve, so that a plan that fits at the start is not refused later.
    """
    return _PLANNED_SHARE * min(_machine_memory(), address_space_left())


@cache
def _machine_memory() -> float:
    limits = []
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")))
    if sys.platform == "win32":
        limits.append(_windows_memory(ctypes.windll.kernel32))
    for path in _CONTAINER_LIMITS:
        with contextlib.suppress(ValueError, OSError):
            limits.append(float(Path(path).read_text()))
    return min((limit for limit in limits if limit > 0), default=_ASSUMED)


def _windows_memory(kernel32: Any) -> float:
    """The physical memory, from MEMORYSTATUSEX: its 64 bytes begin with their own count, the load, and then that."""
    status = ctypes.create_string_buffer(struct.pack("<I60x", 64), 64)
    return float(struct.unpack_from("<Q", status, 8)[0]) if kernel32.GlobalMemoryStatusEx(status) else 0.0


def address_space_left() -> float:
    """The bytes that `ulimit -v` and `ulimit -d` still allow. The libraries alone map hundreds of megabytes."""
    try:
        import resource
    except ImportError:
        return math.inf
    left = math.inf
    for name, field in _PROCESS_LIMITS.items():
        limit = resource.getrlimit(getattr(resource, name))[0]
        if limit != resource.RLIM_INFINITY:
            with contextlib.suppress(OSError):
                limit -= int(Path("/proc/self/statm").read_text().split()[field]) * resource.getpagesize()
            left = min(left, max(limit, 0))
    return left


def semidefinite_cone_memory(order: int) -> float:
    """The bytes that Clarabel needs for a semidefinite cone: several dense matrices over the cone's entries."""
    return _BYTES_PER_PAIR_OF_ENTRIES * (order * (order + 1) / 2) ** 2


def release_frames(error: MemoryError) -> None:
    """Clear the traceback's frames, which keep alive the arrays that filled the memory. Even a message needs some."""
    traceback.clear_frames(error.__traceback__)


@contextlib.contextmanager
def refusing_without_memory(activity: str) -> Iterator[None]:
    """Turn a `MemoryError` into a `ModelError`. `activity` is a phrase such as "reading the model"."""
    try:
        yield
    except MemoryError as error:
        release_frames(error)
        raise ModelError(f"The memory ran out while {activity}. Allow the process more, or shrink the model.") from None

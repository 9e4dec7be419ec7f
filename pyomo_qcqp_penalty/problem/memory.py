"""How much memory a solve may plan to use."""

import contextlib
import os
from functools import cache
from pathlib import Path

_ASSUMED = 8e9  # where the system does not say
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


@cache
def available_memory() -> float:
    """Four fifths of the least of the physical memory, the container's limit and the address-space limit."""
    limits = []
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")))
    for path in _CONTAINER_LIMITS:
        with contextlib.suppress(ValueError, OSError):
            limits.append(float(Path(path).read_text()))
    with contextlib.suppress(ImportError):
        import resource

        limits.append(float(resource.getrlimit(resource.RLIMIT_AS)[0]))
    return 0.8 * min((limit for limit in limits if limit > 0), default=_ASSUMED)

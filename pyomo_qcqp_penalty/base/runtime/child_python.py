"""Starts another Python that finds the same libraries as this one."""

from __future__ import annotations

import os
import subprocess
import sys

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class NoProcess(Exception):
    """This system cannot start another Python."""


def start_python(*arguments: str, stdout: int = subprocess.PIPE) -> subprocess.Popen[bytes]:
    """A silent child process with one thread for its linear algebra, and a pipe to its input."""
    if not sys.executable or getattr(sys, "frozen", False):  # a frozen program would start itself
        raise NoProcess
    try:
        return subprocess.Popen(
            [sys.executable, "-P", *arguments],
            stdin=subprocess.PIPE,
            stdout=stdout,
            stderr=subprocess.DEVNULL,
            env={**os.environ, **_ONE_THREAD, "PYTHONPATH": os.pathsep.join(map(str, sys.path))},
            start_new_session=True,  # Ctrl-C is this process's to handle
        )
    except OSError as error:
        raise NoProcess from error

"""One call of Clarabel on plain data.

Run as a script, it answers one request from standard input. It imports nothing of the package, to start sooner.
"""

from __future__ import annotations

import importlib
import os
import pickle
import sys
import threading
import time
from collections.abc import Callable
from typing import Any

import clarabel
import numpy as np
import scipy.sparse as sp

GREETING = b"ready\n"


def call(request: dict[str, Any], remaining: Callable[[], float]) -> dict[str, Any] | None:
    """Solve a request, and return the status, the iterations, x and z. None if Clarabel panics."""
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_threads = 1
    settings.chordal_decomposition_enable = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = request["tolerance"]
    if request["max_iterations"] is not None:
        settings.max_iter = request["max_iterations"]
    cones = []
    for kind, dimension, count in request["cones"]:
        cones += [getattr(clarabel, kind)(dimension)] * count
    cost = request["cost"]
    quadratic = sp.csc_array((len(cost), len(cost)))
    try:
        solver = clarabel.DefaultSolver(quadratic, cost, request["A"], request["b"], cones, settings)
        # Stopping two iterations short of the deadline leaves time to use the multipliers so far.
        solver.set_termination_callback(lambda info: remaining() <= 2 * info.solve_time / (info.iterations + 1))
        answer = solver.solve()
    except BaseException as error:
        # A Rust panic derives from BaseException, and its class cannot be imported.
        if type(error).__name__ != "PanicException":
            raise
        return None
    x, z = np.array(answer.x), np.array(answer.z)
    return {"status": str(answer.status), "iterations": answer.iterations, "x": x, "z": z}


def _serve() -> None:
    answers = sys.stdout.buffer
    answers.write(GREETING)
    answers.flush()
    request, seconds = pickle.load(sys.stdin.buffer)
    end = time.perf_counter() + seconds
    # On Windows a library cannot be loaded while a thread waits on standard input. So Clarabel's are loaded first, and
    # the thread waits on a copy, with the null device in its place.
    for name in ("scipy.linalg.cython_blas", "scipy.linalg.cython_lapack"):
        importlib.import_module(name)
    pipe = os.dup(sys.stdin.fileno())
    os.dup2(os.open(os.devnull, os.O_RDONLY), sys.stdin.fileno())
    threading.Thread(target=_end_with_parent, args=(pipe,), daemon=True).start()
    pickle.dump(call(request, lambda: end - time.perf_counter()), answers)
    answers.flush()


def _end_with_parent(pipe: int) -> None:
    """Exit when the parent's pipe closes, which it does also when the parent is killed."""
    os.read(pipe, 1)
    os._exit(0)


if __name__ == "__main__":
    _serve()

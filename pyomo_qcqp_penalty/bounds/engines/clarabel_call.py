"""One call of Clarabel on plain data.

Run as a script, it answers one request from standard input. It imports nothing of the package, to start sooner.
"""

from __future__ import annotations

import importlib
import os
import pickle
import queue
import sys
import threading
from collections.abc import Callable
from typing import Any

import clarabel
import numpy as np
import scipy.sparse as sp

GREETING, GO_ON, STOP = b"ready\n", b"1", b"0"


def call(request: dict[str, Any], goes_on: Callable[[int], bool]) -> dict[str, Any] | None:
    """Solve a request, and return the status, x and z. None if Clarabel panics.

    Before each iteration it asks `goes_on`, with the number of entries of its factor.
    """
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
        solver.set_termination_callback(lambda info: not goes_on(info.linsolver.nnzL))
        answer = solver.solve()
    except BaseException as error:
        # A Rust panic derives from BaseException, and its class cannot be imported.
        if type(error).__name__ != "PanicException":
            raise
        return None
    x, z = np.array(answer.x), np.array(answer.z)
    return {"status": str(answer.status), "x": x, "z": z}


def _serve() -> None:
    answers = sys.stdout.buffer
    answers.write(GREETING)
    answers.flush()
    request, replies = pickle.load(sys.stdin.buffer), queue.SimpleQueue[bytes]()

    def goes_on(entries: int) -> bool:
        pickle.dump(entries, answers)
        answers.flush()
        return replies.get() == GO_ON

    # On Windows a library cannot be loaded while a thread waits on standard input. So Clarabel's are loaded first, and
    # the thread waits on a copy, with the null device in its place.
    for name in ("scipy.linalg.cython_blas", "scipy.linalg.cython_lapack"):
        importlib.import_module(name)
    pipe = os.dup(sys.stdin.fileno())
    os.dup2(os.open(os.devnull, os.O_RDONLY), sys.stdin.fileno())
    threading.Thread(target=_listen, args=(pipe, replies), daemon=True).start()
    pickle.dump(call(request, goes_on), answers)
    answers.flush()


def _listen(pipe: int, replies: queue.SimpleQueue[bytes]) -> None:
    """Pass on the parent's replies. Exit when its pipe closes, which it does also when the parent is killed."""
    while reply := os.read(pipe, 1):
        replies.put(reply)
    os._exit(0)


if __name__ == "__main__":
    _serve()

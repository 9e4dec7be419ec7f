"""`compare`: several solvers on one model, run outside the caller's process."""

from __future__ import annotations

import atexit
import math
import os
import threading
from collections.abc import Mapping, Sequence
from concurrent.futures import BrokenExecutor
from dataclasses import replace
from typing import Any

from pyomo.opt import SolverFactory

from ...base.options.options import Options
from ...base.runtime import Deadline, OptionError, worker_start
from ...io.report.comparison import Comparison, Run
from ...problem.qcqp import QCQP
from ..extraction import extract
from .peers import Job, run_job

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_GRACE_SECONDS = 10.0
_SECONDS_PER_TERM = 1e-4  # for building and writing the model
_idle = threading.local()
# An executor that outlives loky's own modules prints an error when it is collected.
atexit.register(lambda: vars(_idle).clear())


def compare(
    model: Any, solvers: Sequence[Any] = ("psdp", "ipopt", "scip_direct"), timelimit: float = 60.0
) -> Comparison:
    """Run Pyomo solvers on copies of a model, one after the other, and check each point that comes back.

    Each runs in a separate process with one BLAS thread, so one that hangs or crashes costs only its own
    row. Where no `ipopt` executable is on the PATH, the Ipopt inside CasADi runs (extra `ipopt`).

    Args:
        model: A Pyomo model that psdp can read, or a `QCQP`. It is not changed.
        solvers: Each is a name for `SolverFactory`, or a pair of a name and a dict of its options.
        timelimit: Seconds for each solver.
    """
    if not (isinstance(timelimit, int | float) and 0 < timelimit < math.inf):
        raise OptionError(f"timelimit must be a positive number of seconds, not {timelimit!r}.")
    entries = [_entry(solver) for solver in ([solvers] if isinstance(solvers, str) else solvers)]
    problem = model if isinstance(model, QCQP) else extract(model, Deadline()).model
    outer = problem if isinstance(problem, QCQP) else problem.outer
    kill_after = 1.2 * timelimit + _GRACE_SECONDS + _SECONDS_PER_TERM * problem.size
    runs = []
    for name, options in entries:
        label = name + (f"({', '.join(f'{key}={value}' for key, value in options.items())})" if options else "")
        blank = Run(outer.name, label, "", maximize=outer.maximize)
        environment = {**os.environ, **_ONE_THREAD}
        job = Job(model, blank, name, _foreign_class(name), options, timelimit, environment, os.getcwd())
        runs.append(_run_in_worker(job, kill_after))
    return Comparison(tuple(runs))


def _entry(solver: Any) -> tuple[str, dict[str, Any]]:
    name, options = solver if isinstance(solver, tuple | list) and len(solver) == 2 else (solver, {})
    if not isinstance(name, str) or not isinstance(options, Mapping):
        raise OptionError(f"A solver is a name, or a pair of a name and a dict of options, not {solver!r}.")
    if name == "psdp":
        Options.parse(options)
    return name, dict(options)


def _foreign_class(name: str) -> type | None:
    registered = SolverFactory.get_class(name) if name in SolverFactory else None
    is_known = registered is None or registered.__module__.split(".")[0] in ("pyomo", __name__.split(".")[0])
    return None if is_known else registered


def _run_in_worker(job: Job, kill_after: float) -> Run:
    """Run a job in a worker process, which is killed after `kill_after` seconds and otherwise kept for the next job."""
    from loky import ProcessPoolExecutor

    process = getattr(_idle, "process", None) or ProcessPoolExecutor(1, timeout=60, env=_ONE_THREAD, **worker_start())
    _idle.process = None
    try:
        run = process.submit(run_job, job).result(kill_after)
        _idle.process = process
    except TimeoutError:
        run = replace(job.blank, status="hung", note=f"stopped after {kill_after:.0f} s")
    except BrokenExecutor:
        run = replace(job.blank, status="crashed", note="its process died")
    finally:
        if _idle.process is None:
            process.shutdown(wait=False, kill_workers=True)
    return run

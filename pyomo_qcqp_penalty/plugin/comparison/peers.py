"""Running one solver on one model, and checking what it returns. `compare` does this in another process."""

from __future__ import annotations

import importlib.util
import logging
import os
import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pyomo.common.log import LoggingIntercept
from pyomo.opt import SolverFactory

from ...base.runtime import Deadline, Vector
from ...io.report.comparison import Run
from ...points.verify.feasibility import judge
from ...problem.model.public_problem import as_model
from ...problem.model.stated import Model
from ...problem.qcqp import QCQP
from ..export import stated_in_pyomo
from ..extraction import Extraction, extract
from .casadi_ipopt import solve_with_ipopt

_NO_BOUND = 1e19
_TOLERANCE = 1e-5  # relative to the size of a row's terms, since each solver scales in its own way
# Pyomo's own limit kills an executable, and its point with it, so those that have a limit are told of it.
_TIME_OPTIONS = {
    "ipopt": "max_cpu_time",
    "couenne": "bonmin.time_limit",
    "bonmin": "bonmin.time_limit",
    "scip": "limits/time",
    "gurobi_direct": "TimeLimit",  # it ignores the keyword
}


@dataclass(frozen=True)
class Job:
    """One solver's run, as it is sent to the worker process.

    `blank` is its row of the table before the run. `solver_class` is set for a solver that the worker would not know by
    its name.
    """

    model: Any
    blank: Run
    solver: str
    solver_class: type | None
    options: dict[str, Any]
    timelimit: float
    environment: dict[str, str]
    directory: str


def run_job(job: Job) -> Run:
    import pyomo.environ  # noqa: F401 (registers Pyomo's solvers)

    os.environ.update(job.environment)
    os.chdir(job.directory)
    model = stated_in_pyomo(as_model(job.model)) if isinstance(job.model, QCQP) else job.model
    extraction = extract(model, Deadline())
    with LoggingIntercept(module="pyomo", level=logging.CRITICAL):
        try:
            solver = SolverFactory(job.solver) if job.solver_class is None else job.solver_class()
            if solver.available(exception_flag=False):
                return _run_pyomo_solver(job, solver, model, extraction)
            if job.solver == "ipopt" and importlib.util.find_spec("casadi"):
                return _run_casadi(job, extraction)
        except Exception as error:
            return replace(job.blank, status="error", note=" ".join(f"{type(error).__name__}: {error}".split())[:200])
    return replace(job.blank, status="absent")


def _run_casadi(job: Job, extraction: Extraction) -> Run:
    importlib.import_module("casadi")
    began = time.perf_counter()
    status, x = solve_with_ipopt(extraction.model, extraction.current_point(), job.timelimit, job.options)
    run = replace(job.blank, status=status, seconds=time.perf_counter() - began, note="Ipopt in CasADi")
    return _checked(run, extraction.model, x)


def _run_pyomo_solver(job: Job, solver: Any, model: Any, extraction: Extraction) -> Run:
    solver.options.update(job.options)
    limit = {"timelimit": job.timelimit}
    if job.solver in _TIME_OPTIONS:
        solver.options[_TIME_OPTIONS[job.solver]], limit = job.timelimit, {}
    began = time.perf_counter()
    results = solver.solve(model, load_solutions=False, **limit)
    seconds = time.perf_counter() - began
    bound = _reported_bound(results, extraction.model.outer.maximize)
    run = replace(job.blank, status=str(results.solver.termination_condition), seconds=seconds, bound=bound)
    if not len(results.solution) or (extraction.variables and not len(results.solution(0).variable)):
        return replace(run, note="no point")
    if hasattr(model, "load_solution"):
        model.load_solution(results.solution(0))
    else:
        results.solver.status = "ok"  # whatever the solver thinks of its point, the check below decides
        default = solver.default_variable_value() if hasattr(solver, "default_variable_value") else None
        model.solutions.load_from(results, default_variable_value=default)
    return _checked(run, extraction.model, extraction.current_point())


def _reported_bound(results: Any, maximize: bool) -> float | None:
    """The finite dual bound that a solver reports.

    SCIP's executable has its own field, and at a limit fills no other.
    """
    usual = results.problem.upper_bound if maximize else results.problem.lower_bound
    bounds = (getattr(results.solver, "dual_bound", None), usual)
    return next((float(each) for each in bounds if isinstance(each, int | float) and abs(each) < _NO_BOUND), None)


@np.errstate(all="ignore")
def _checked(run: Run, model: Model, x: Vector) -> Run:
    verdict = judge(model, x, _TOLERANCE, relative=_TOLERANCE)
    run = replace(run, violation=verdict.violation)
    if not verdict.is_feasible:
        return replace(run, note="its point is infeasible")
    return replace(run, objective=verdict.value)

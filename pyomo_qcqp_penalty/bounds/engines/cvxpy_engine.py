"""Any conic solver that CVXPY can call."""

from __future__ import annotations

import warnings
from typing import Any

import cvxpy as cp
import numpy as np

from ...base.linalg.cone_algebra import ConeKind, symmetric, triangle, triangle_order, triangle_weights
from ...base.runtime import Deadline, OptionError, Vector, costs
from ...base.safe import ConicProgram
from . import clarabel_engine
from .certificate import certified
from .cone_form import ConeForm
from .interface import Goal, Solution, Stop, WarmStart

_STOPS = {
    cp.OPTIMAL: Stop.SOLVED,
    cp.OPTIMAL_INACCURATE: Stop.SOLVED,
    cp.INFEASIBLE: Stop.INFEASIBLE,
    cp.INFEASIBLE_INACCURATE: Stop.INFEASIBLE,
    cp.UNBOUNDED: Stop.UNBOUNDED,
    cp.UNBOUNDED_INACCURATE: Stop.UNBOUNDED,
    cp.USER_LIMIT: Stop.LIMIT,
}


def require(solver: str) -> None:
    """Raise an `OptionError` unless CVXPY has this solver."""
    if solver not in cp.installed_solvers():
        raise OptionError(f"CVXPY has no solver {solver!r} here. Installed: {', '.join(cp.installed_solvers())}.")


def solve(solver: str, program: ConicProgram, goal: Goal, deadline: Deadline, warm: WarmStart | None) -> Solution:
    form = ConeForm(program)
    if solver == "CLARABEL" and clarabel_engine.needs_own_process(form):  # CVXPY would call it in this one
        return clarabel_engine.solve(program, goal, deadline, warm)
    v = cp.Variable(len(form.cost))
    constraints = _constraints(form, v)
    idle = [] if constraints else [cp.Variable() >= 0]  # some solvers need a constraint
    problem = cp.Problem(cp.Minimize(form.cost @ v), constraints + idle)
    settings = {"eps": max(goal.tolerance, 1e-7)} if solver == "SCS" else {}
    if settings and 0 < deadline.remaining < np.inf:  # or it would go on in the background
        settings["time_limit_secs"] = deadline.remaining
    try:
        data, chain, inverse = deadline.wait_for(lambda: problem.get_problem_data(solver, solver_opts=settings))
        answer = deadline.wait_for(lambda: chain.solve_via_data(problem, data, solver_opts=settings))
        with warnings.catch_warnings():  # in this thread, since a call that is left behind would outlive the filter
            warnings.filterwarnings("ignore", "Solution may be inaccurate")
            problem.unpack_results(answer, chain, inverse)
    except cp.SolverError as error:
        if "cannot solve" in str(error):
            raise OptionError(f"The engine cvxpy:{solver} does not take this relaxation's cones.") from error
        return Solution(Stop.FAILED)
    deadline.spend(costs.cvxpy_solve(form.A.nnz, sum(group.count * group.size**3 for group in form.groups)))
    multipliers = [_multipliers(constraint) for constraint in constraints]
    solution = Solution(
        _STOPS.get(problem.status, Stop.FAILED),
        z=None if v.value is None else form.columns(v.value),
        duals=form.duals(np.concatenate([np.zeros(0), *multipliers])),
    )
    return certified(program, solution, deadline) if goal.bound else solution


def _constraints(form: ConeForm, v: Any) -> list[Any]:
    rows = form.A.tocsr()

    def slack(start: int, length: int) -> Any:
        return form.b[start : start + length] - rows[start : start + length] @ v

    constraints = [-slack(0, form.zeros) == 0] if form.zeros else []
    constraints += [slack(form.zeros, form.inequalities) >= 0] if form.inequalities else []
    start = form.zeros + form.inequalities
    for group in form.groups:
        if group.kind is ConeKind.SOC:
            entries = cp.reshape(slack(start, group.count * group.size), (group.count, group.size), order="C")
            constraints.append(cp.SOC(entries[:, 0], entries[:, 1:], axis=1))
        else:
            order = triangle_order(group.size)
            place = symmetric(np.arange(group.size, dtype=float)).astype(int).ravel()
            for cone in range(group.count):
                plain = slack(start + cone * group.size, group.size) / np.sqrt(triangle_weights(order))
                constraints.append(cp.reshape(plain[place], (order, order), order="C") >> 0)
        start += group.count * group.size
    return constraints


def _multipliers(constraint: Any) -> Vector:
    """A constraint's multipliers in the layout of `ConeForm`; NaN where the solver gave none."""
    parts = [np.full(d.shape, np.nan) if d.value is None else d.value for d in constraint.dual_variables]
    if isinstance(constraint, cp.SOC):
        heads = np.reshape(parts[0], (-1, 1))
        return np.hstack([heads, np.reshape(parts[1], (len(heads), -1))]).ravel()
    if isinstance(constraint, cp.constraints.PSD):
        order = len(parts[0])
        return parts[0][triangle(order)] * np.sqrt(triangle_weights(order))
    return np.ravel(parts[0])

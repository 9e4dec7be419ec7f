"""Clarabel, called directly. It suits many small cones; one large cone costs it the cube of its entries."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..linalg.cone_algebra import ConeKind, triangle_order
from ..runtime import Deadline, NoProcess, address_space_left, costs
from ..safe import ConicProgram
from .certificate import certified
from .clarabel_call import call
from .clarabel_process import call_in_process
from .cone_form import ConeForm
from .interface import Goal, Solution, Stop, WarmStart

_STOPS = {
    "Solved": Stop.SOLVED,
    "AlmostSolved": Stop.SOLVED,
    "PrimalInfeasible": Stop.INFEASIBLE,
    "AlmostPrimalInfeasible": Stop.INFEASIBLE,
    "DualInfeasible": Stop.UNBOUNDED,
    "AlmostDualInfeasible": Stop.UNBOUNDED,
    "MaxIterations": Stop.LIMIT,
    "MaxTime": Stop.LIMIT,
    "CallbackTerminated": Stop.LIMIT,
}
_LONG_ITERATION = 0.25  # work; the set-up takes about one iteration, and a new process about two of these
_USUAL_LIMIT = 200  # Clarabel's, on the iterations
_BYTES_PER_KKT_ENTRY = 16.0  # of the whole square, should its factor fill in


def solve(program: ConicProgram, goal: Goal, deadline: Deadline, warm: WarmStart | None) -> Solution:
    form = ConeForm(program)
    if not len(form.cost):  # Clarabel needs a variable, and an idle one changes nothing
        form.A, form.cost = sp.csc_array((len(form.b), 1)), np.zeros(1)
    answer = _answer(form, goal, deadline)
    if answer is None:
        return Solution(Stop.FAILED)
    deadline.spend(costs.clarabel_solve(_iteration_work(form), answer["iterations"]))
    stop = _STOPS.get(answer["status"], Stop.FAILED)
    z = form.columns(answer["x"][: form.expand.shape[1]])
    has_point = stop not in (Stop.INFEASIBLE, Stop.UNBOUNDED) and np.isfinite(z).all()
    solution = Solution(stop, z=z if has_point else None, duals=form.duals(answer["z"]))
    return certified(program, solution, deadline) if goal.bound and stop is not Stop.UNBOUNDED else solution


def needs_own_process(form: ConeForm) -> bool:
    """Whether Clarabel needs a child process: it may abort for lack of memory, or overrun a deadline in set-up."""
    may_abort = _BYTES_PER_KKT_ENTRY * sum(form.A.shape) ** 2 > address_space_left()
    return may_abort or _iteration_work(form) > _LONG_ITERATION


def _iteration_work(form: ConeForm) -> float:
    cones = sum(group.count * costs.clarabel_cone(group.size) for group in form.groups if group.kind is ConeKind.PSD)
    return costs.clarabel_iteration(form.A.nnz + len(form.b)) + cones


def _answer(form: ConeForm, goal: Goal, deadline: Deadline) -> dict[str, Any] | None:
    request = _request(form, goal)
    if (affordable := (deadline.last_work - deadline.work) / _iteration_work(form)) < (
        goal.max_iterations or _USUAL_LIMIT
    ):
        request["max_iterations"] = max(int(affordable), 1)
    if needs_own_process(form):
        with suppress(NoProcess):
            return call_in_process(request, deadline)
    work = 10 * _iteration_work(form)
    return deadline.wait_for(lambda: call(request, lambda: deadline.remaining), work, calls_back=True)


def _request(form: ConeForm, goal: Goal) -> dict[str, Any]:
    cones = [("ZeroConeT", form.zeros, 1), ("NonnegativeConeT", form.inequalities, 1)]
    for group in form.groups:
        if group.kind is ConeKind.SOC:
            cones.append(("SecondOrderConeT", group.size, group.count))
        else:
            cones.append(("PSDTriangleConeT", triangle_order(group.size), group.count))
    limits = {"tolerance": goal.tolerance, "max_iterations": goal.max_iterations}
    return {"cost": form.cost, "A": form.A, "b": form.b, "cones": cones, **limits}

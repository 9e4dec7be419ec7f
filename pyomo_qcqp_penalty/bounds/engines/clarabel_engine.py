"""Clarabel, called directly. It suits many small cones; one large cone costs it the cube of its entries."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...base.linalg.cone_algebra import ConeKind, triangle_order
from ...base.runtime import Deadline, NoProcess, Stopped, address_space_left, costs
from ...base.safe import ConicProgram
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
_BYTES_PER_KKT_ENTRY = 16.0  # of the whole square, should its factor fill in


def solve(program: ConicProgram, goal: Goal, deadline: Deadline, warm: WarmStart | None) -> Solution:
    form = ConeForm(program)
    if not len(form.cost):  # Clarabel needs a variable, and an idle one changes nothing
        form.A, form.cost = sp.csc_array((len(form.b), 1)), np.zeros(1)
    answer = _answer(form, goal, deadline)
    if answer is None:
        return Solution(Stop.FAILED)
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
    request, work, last = _request(form, goal), _iteration_work(form), deadline.elapsed

    def goes_on(entries: int) -> bool:
        nonlocal last
        seconds, iteration = deadline.elapsed - last, max(work, costs.clarabel_factor(entries, sum(form.A.shape)))
        try:
            deadline.spend(iteration)
        except Stopped:  # Clarabel would print it
            return False
        last = deadline.elapsed
        # Stopping two iterations short of the deadline leaves time to use the multipliers so far.
        return deadline.remaining > 2 * seconds

    deadline.spend(costs.clarabel_setup(work))
    if needs_own_process(form):
        with suppress(NoProcess):
            return call_in_process(request, goes_on, deadline)
    return deadline.wait_for(lambda: call(request, goes_on), 10 * work, calls_back=True)


def _request(form: ConeForm, goal: Goal) -> dict[str, Any]:
    cones = [("ZeroConeT", form.zeros, 1), ("NonnegativeConeT", form.inequalities, 1)]
    for group in form.groups:
        if group.kind is ConeKind.SOC:
            cones.append(("SecondOrderConeT", group.size, group.count))
        else:
            cones.append(("PSDTriangleConeT", triangle_order(group.size), group.count))
    limits = {"tolerance": goal.tolerance, "max_iterations": goal.max_iterations}
    return {"cost": form.cost, "A": form.A, "b": form.b, "cones": cones, **limits}

"""From the state of a finished solve to its result: what is known, and one sentence that says it."""

from __future__ import annotations

import math

import numpy as np

from ..local.optimality import kkt_multipliers
from ..problem.deadline import Deadline, Stopped
from ..problem.results import Multipliers, Result, Status, relative_gap
from ..problem.types import Vector
from .session import Session

_GRACE_SECONDS = 0.15
_LARGEST_UNASKED_TEST = 300_000  # terms
_REASONS = {
    Status.LOCALLY_OPTIMAL: "Locally optimal",
    Status.FEASIBLE: "Feasible",
    Status.TIME_LIMIT: "Time limit reached",
    Status.ITERATION_LIMIT: "Node or round limit reached",
    Status.INTERRUPTED: "Interrupted",
    Status.NO_SOLUTION: "No solution",
}


def conclude(session: Session, was_stopped: bool, wants_multipliers: bool) -> Result:
    original, x = session.original, session.incumbent
    status = _status_without_local_test(session, was_stopped)
    multipliers = None
    tests_locally = status is Status.FEASIBLE and original.size < _LARGEST_UNASKED_TEST
    if x is not None and status is not Status.UNBOUNDED and (wants_multipliers or tests_locally):
        multipliers = _multipliers(session, x)
    if x is not None and multipliers is not None and status is Status.FEASIBLE and _no_integer_move_improves(session):
        status = Status.LOCALLY_OPTIMAL
    if status is Status.UNBOUNDED:
        x = None
    objective = None if x is None else original.value(x) + 0.0
    bound = float(original.sign * min(session.bound, session.best_value)) + 0.0
    if x is not None and original.is_complex:
        x = x[: original.n // 2] + 1j * x[original.n // 2 :]
    message = _sentence(session, status, objective, bound)
    records = (tuple(session.history), tuple(session.events))
    return Result(
        status,
        x,
        objective,
        bound,
        message,
        session.deadline.elapsed,
        session.nodes,
        multipliers,
        session.certificate,
        *records,
    )


def _status_without_local_test(session: Session, was_stopped: bool) -> Status:
    if session.is_unbounded:
        return Status.UNBOUNDED
    if session.is_closed:
        return Status.INFEASIBLE if session.incumbent is None else Status.OPTIMAL
    if was_stopped:
        return Status.INTERRUPTED if session.deadline.interrupted else Status.TIME_LIMIT
    if session.hit_iteration_limit:
        return Status.ITERATION_LIMIT
    return Status.NO_SOLUTION if session.incumbent is None else Status.FEASIBLE


def _multipliers(session: Session, x: Vector) -> Multipliers | None:
    """They are computed on the original problem, so no presolve step has duals to carry back."""
    units = np.ones(len(x))
    units[session.origins] = session.units
    deadline = Deadline(_GRACE_SECONDS) if session.deadline.remaining < _GRACE_SECONDS else session.deadline
    try:
        return kkt_multipliers(session.original, x, units, deadline)
    except Stopped:
        return None


def _no_integer_move_improves(session: Session) -> bool:
    best = session.best
    if best is None or not session.problem.integer.any():
        return True
    return session.polisher.walk.improving_move(best, session.options.feas_tol) is None


def _sentence(session: Session, status: Status, objective: float | None, bound: float) -> str:
    if status is Status.INFEASIBLE:
        return "Proved infeasible: no point meets all the constraints."
    if status is Status.UNBOUNDED:
        return "Proved unbounded: the objective improves without end along a feasible ray."
    proved = f"no point is better than {bound:.10g}" if math.isfinite(bound) else "no finite bound was proved"
    if objective is None:
        sought = "was sought" if session.options.method == "relax" else "was found"
        return f"{_REASONS[status]}: no feasible point {sought}, and {proved}."
    gap = f" (gap {100 * relative_gap(objective, bound):.3g}%)" if math.isfinite(bound) else ""
    if status is Status.OPTIMAL:
        return f"Proved globally optimal: the objective is {objective:.10g}, and {proved}{gap}."
    return f"{_REASONS[status]}, not proved globally optimal: the objective is {objective:.10g}, and {proved}{gap}."

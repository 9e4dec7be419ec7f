"""From the state of a finished solve to its result: what is known, and one sentence that says it."""

from __future__ import annotations

import math
from contextlib import suppress

import numpy as np

from ..nlp.descent import FOR_THE_LAST_DIGITS, descend
from ..nlp.exact_points import violation_beyond_rounding
from ..nlp.projection import mend
from ..problem.results import Multipliers, Result, Status, relative_gap
from ..runtime.deadline import Deadline, Stopped
from ..runtime.types import Vector
from ..verify.integer_moves import improving_move
from ..verify.kkt import kkt_multipliers
from .session import Session

_LARGEST_STEPPED = 1e9
_LARGEST_UNASKED_TEST = 300_000  # terms
_SHARPENING_LOSS = 0.1  # of the gap's tolerance
_REASONS = {
    Status.LOCALLY_OPTIMAL: "Locally optimal",
    Status.FEASIBLE: "Feasible",
    Status.TIME_LIMIT: "Time limit reached",
    Status.ITERATION_LIMIT: "Node or round limit reached",
    Status.INTERRUPTED: "Interrupted",
    Status.NO_SOLUTION: "No solution",
}


def conclude(session: Session, was_stopped: bool, wants_multipliers: bool) -> Result:
    original, status = session.original, _status_without_local_test(session, was_stopped)
    x = None if status is Status.UNBOUNDED else session.incumbent
    multipliers = None
    session.stopwatch.switch("final checks")
    if x is not None and (wants_multipliers or (status is Status.FEASIBLE and original.size < _LARGEST_UNASKED_TEST)):
        deadline = session.deadline.with_grace()
        with suppress(Stopped, MemoryError):
            multipliers = kkt_multipliers(session.model, x, session.options.feas_tol, deadline)
            if multipliers is None and session.options.polish and (sharper := _sharpened(session, deadline)):
                x, multipliers = sharper
            if multipliers is not None and status is Status.FEASIBLE and not _has_improving_move(session, x, deadline):
                status = Status.LOCALLY_OPTIMAL
    objective = None if x is None else original.sign * session.best_value + 0.0
    bound = -math.inf if status is Status.UNBOUNDED else min(session.bound, session.best_value)
    # What was proved before the rows were widened still holds, but may not pass for a proof about this point.
    if status is Status.OPTIMAL or (status is not Status.UNBOUNDED and not session.closes_at(session.logged_bound)):
        bound = min(max(bound, session.logged_bound), session.best_value)
    bound = float(original.sign * bound) + 0.0
    message = _sentence(session, status, objective, bound) + ("" if x is None else _remark_on_rounding(session, x))
    message += "" if x is None else _remark_on_tolerance(session, x)
    message += _how_to_go_on(session, status)
    if x is not None and original.is_complex:
        x = x[: original.n // 2] + 1j * x[original.n // 2 :]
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
        phases=session.stopwatch.totals(),
        ray_origin=session.ray_origin if session.is_unbounded else None,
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


def _sharpened(session: Session, deadline: Deadline) -> tuple[Vector, Multipliers] | None:
    """A point that closes the gap may yet be short of stationary. If its last digits mend that, it takes over."""
    problem, y, model, was_closed = session.problem, session.best, session.model, session.is_closed
    if y is None or session.is_presolved_away:
        return None
    y = descend(problem, y, problem.box.fixing(problem.integer, y), deadline, FOR_THE_LAST_DIGITS)
    x = mend(model, model.rounded(session.postsolve(y)), deadline)
    verdict = session.verdict(x)
    value, tolerance = session.original.sign * verdict.value, session.options.tolerance
    limit = session.best_value + _SHARPENING_LOSS * tolerance(session.best_value)
    bound = min(session.bound, session.best_value)
    if not verdict.is_feasible or not bound - tolerance(value) <= value <= limit:
        return None
    if was_closed and value - bound > tolerance(value):
        return None
    multipliers = kkt_multipliers(model, x, session.options.feas_tol, deadline)
    if multipliers is None:
        return None
    session.incumbent, session.best_value, session.bound = x + 0.0, value, bound
    return session.incumbent, multipliers


def _has_improving_move(session: Session, x: Vector, deadline: Deadline) -> bool:
    """Or may have one: a unit step from a huge integer is lost in the rounding."""
    if np.abs(x[session.model.integer]).max(initial=0.0) > _LARGEST_STEPPED:
        return True
    return improving_move(session.model, x, session.options.feas_tol, session.verdict, deadline) is not None


def _remark_on_rounding(session: Session, x: Vector) -> str:
    verdict, tolerance = session.verdict(x), session.options.feas_tol
    if verdict.violation > tolerance:
        return (
            f" The largest violation is {verdict.violation:.3g}: above feas_tol, but within the rounding of its terms."
        )
    if verdict.worst_violation > tolerance:
        return f" Summed in floating point, the largest violation may show as up to {verdict.worst_violation:.3g}."
    return ""


def _remark_on_tolerance(session: Session, x: Vector) -> str:
    if not (session.has_widened_rows and session.model.outer.objective.size) or session.wants_tight_points:
        return ""
    if not (violation := violation_beyond_rounding(session.model, x)):
        return ""
    return (
        f" No point was found that meets the rows exactly. This one misses by {violation:.2g}, within feas_tol, "
        "and its objective may owe more than the gap to that tolerance."
    )


def _how_to_go_on(session: Session, status: Status) -> str:
    if session.options.method != "auto" or session.options.relaxation == "spectral":
        return ""
    if status is Status.TIME_LIMIT:
        return " To go on, raise timelimit and set method=global."
    if status in (Status.LOCALLY_OPTIMAL, Status.FEASIBLE, Status.NO_SOLUTION):
        return " To go on, set method=global with a timelimit."
    return ""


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

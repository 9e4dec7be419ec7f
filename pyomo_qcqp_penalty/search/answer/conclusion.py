"""From the state of a finished solve to its result: what is known, and one sentence that says it."""

from __future__ import annotations

import math
from dataclasses import replace

from ...base.runtime import Vector
from ...points.nlp.exact_points import violation_beyond_rounding
from ...points.state.stated_state import StatedState
from ...problem.results import Result, Status, gap_text
from .local_optimality import tested_locally

_LARGEST_UNASKED_TEST = 300_000  # terms
_REASONS = {
    Status.LOCALLY_OPTIMAL: "Locally optimal",
    Status.FEASIBLE: "Feasible",
    Status.TIME_LIMIT: "Time limit reached",
    Status.ITERATION_LIMIT: "Node or round limit reached",
    Status.INTERRUPTED: "Interrupted",
    Status.NO_SOLUTION: "No solution",
}


def conclude(state: StatedState, was_stopped: bool, wants_multipliers: bool) -> Result:
    original, status = state.model.outer, _status_without_local_test(state, was_stopped)
    multipliers, is_test_cheap = None, original.size < _LARGEST_UNASKED_TEST or state.descents.leading is not None
    state.progress.stopwatch.switch("final checks")
    has_point = state.incumbent.exists and status is not Status.UNBOUNDED
    if has_point and (wants_multipliers or (status is Status.FEASIBLE and is_test_cheap)):
        multipliers, status = tested_locally(state, status)
    x = None if status is Status.UNBOUNDED else state.incumbent.x
    objective = None if x is None else original.sign * state.incumbent.value + 0.0
    bound = -math.inf if status is Status.UNBOUNDED else min(state.bound.value, state.incumbent.value)
    # What was proved before the rows were widened still holds, but may not pass for a proof about this point.
    if status is Status.OPTIMAL or (
        status is not Status.UNBOUNDED and not state.closes_at(state.progress.logged_bound)
    ):
        bound = min(max(bound, state.progress.logged_bound), state.incumbent.value)
    bound = float(original.sign * bound) + 0.0
    message = _sentence(state, status, objective, bound) + ("" if x is None else _remark_on_rounding(state, x))
    message += "" if x is None else _remark_on_tolerance(state, x)
    message += _how_to_go_on(state, status)
    x = None if x is None else original.as_given(x)
    records = (tuple(state.progress.history), tuple(state.progress.events))
    return Result(
        status,
        x,
        objective,
        bound,
        message,
        state.deadline.elapsed,
        state.progress.nodes,
        multipliers,
        state.progress.certificate,
        *records,
        phases=state.progress.stopwatch.totals(),
        ray_origin=state.incumbent.ray_origin,
    )


def with_sentence(result: Result, sentence: str) -> Result:
    """The result with one more sentence in its message, before the advice on how to go on."""
    before, mark, advice = result.message.partition(" To go on,")
    return replace(result, message=f"{before} {sentence}{mark}{advice}")


def _status_without_local_test(state: StatedState, was_stopped: bool) -> Status:
    if state.is_unbounded:
        return Status.UNBOUNDED
    if state.is_closed:
        return Status.INFEASIBLE if not state.incumbent.exists else Status.OPTIMAL
    if was_stopped:
        return Status.INTERRUPTED if state.deadline.interrupted else Status.TIME_LIMIT
    if state.progress.hit_iteration_limit:
        return Status.ITERATION_LIMIT
    return Status.NO_SOLUTION if not state.incumbent.exists else Status.FEASIBLE


def _remark_on_rounding(state: StatedState, x: Vector) -> str:
    verdict, tolerance = state.incumbent.judge(x), state.options.feas_tol
    if verdict.violation > tolerance:
        return (
            f" The largest violation is {verdict.violation:.3g}: above feas_tol, but within the rounding of its terms."
        )
    if verdict.worst_violation > tolerance:
        return f" Summed in floating point, the largest violation may show as up to {verdict.worst_violation:.3g}."
    return ""


def _remark_on_tolerance(state: StatedState, x: Vector) -> str:
    if (
        not (state.progress.has_widened_rows and state.model.outer.objective.size)
        or state.incumbent.requires_exact_points
    ):
        return ""
    if not violation_beyond_rounding(state.model, x):
        return ""
    violation = state.incumbent.judge(x).violation
    return (
        f" No point was found that meets the rows exactly. This one misses by {violation:.2g}, within feas_tol, "
        "and its objective may owe more than the gap to that tolerance."
    )


def _how_to_go_on(state: StatedState, status: Status) -> str:
    if state.options.method == "local" and status is Status.NO_SOLUTION:
        return " To go on, give other initial values, or set method=auto."
    if not state.options.searches or state.options.relaxation == "spectral":
        return ""
    can_resume = not state.options.is_last_in_process
    if state.options.method == "global":
        return " To go on, solve again with resume=True." if status is Status.TIME_LIMIT and can_resume else ""
    if status in (Status.TIME_LIMIT, Status.LOCALLY_OPTIMAL, Status.FEASIBLE, Status.NO_SOLUTION):
        limit = "a longer timelimit" if status is Status.TIME_LIMIT else "a timelimit"
        return f" To go on, set method=global with {limit}{', and resume=True' * can_resume}."
    return ""


def _remark_on_gap(objective: float, bound: float) -> str:
    if not math.isfinite(bound):
        return ""
    text = gap_text(objective, bound, ".3g")
    return f" (gap {text})" if text.endswith("%") else f" (absolute gap {text})"


def _sentence(state: StatedState, status: Status, objective: float | None, bound: float) -> str:
    if status is Status.INFEASIBLE:
        return "Proved infeasible: no point meets all the constraints."
    if status is Status.UNBOUNDED:
        return "Proved unbounded: the objective improves without end along a feasible ray."
    if state.options.method == "local" and not math.isfinite(bound):
        reason = "Iteration limit reached" if status is Status.ITERATION_LIMIT else _REASONS[status]
        found = "no feasible point was found" if objective is None else f"the objective is {objective:.10g}"
        return f"{reason}: {found}. Method local seeks no bound."
    proved = f"no point is better than {bound:.10g}" if math.isfinite(bound) else "no finite bound was proved"
    if objective is None:
        sought = "was sought" if state.options.method == "relax" else "was found"
        return f"{_REASONS[status]}: no feasible point {sought}, and {proved}."
    gap = _remark_on_gap(objective, bound)
    if status is Status.OPTIMAL:
        return f"Proved globally optimal: the objective is {objective:.10g}, and {proved}{gap}."
    return f"{_REASONS[status]}, not proved globally optimal: the objective is {objective:.10g}, and {proved}{gap}."

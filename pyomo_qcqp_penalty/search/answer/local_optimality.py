"""The multipliers of the last incumbent, and whether it may be called a local optimum."""

from __future__ import annotations

import math
from contextlib import suppress
from functools import partial

import numpy as np

from ...base.runtime import Deadline, Stopped, Vector
from ...points.heuristics.rays import look_for_ray
from ...points.nlp.better_neighbour import better_neighbour
from ...points.nlp.descent import FOR_THE_LAST_DIGITS, descend
from ...points.nlp.exact_points import violation_beyond_rounding
from ...points.nlp.projection import repair
from ...points.nlp.stated_program import is_smooth_program
from ...points.nlp.stopping import DEFAULT_TOLERANCE
from ...points.state.solve_state import SolveState
from ...points.state.stated_state import StatedState
from ...points.verify.integer_moves import improving_move
from ...points.verify.kkt import kkt_multipliers, objective_unit
from ...points.verify.own_sizes import ALLOWANCE
from ...problem.results import Multipliers, Status

_LARGEST_STEPPED = 1e9
_SHARPENING_LOSS = 0.1  # of the gap's tolerance
_LEAST_GAIN = 1e-6  # of the objective's size: a neighbour that gains less refutes nothing
_SHARE_OF_FALL = 1e-2  # of what the objective has fallen by, which gives a size to one that ends near 0
_MOST_DESCENTS = 8  # from better neighbours
_LEAST_WORK, _WORK_SHARE = 0.5, 0.5  # of one such descent, and its share of all the work so far


def tested_locally(state: StatedState, status: Status) -> tuple[Multipliers | None, Status]:
    """The incumbent's multipliers, and the status, which changes only from `feasible`. The incumbent may improve."""
    deadline, incumbent, multipliers, fall = state.deadline.with_grace(), state.incumbent, None, _fall_so_far(state)
    with suppress(Stopped, MemoryError):
        for _ in range(_MOST_DESCENTS):
            multipliers, x = _multipliers(state, fall, deadline), incumbent.x
            assert x is not None
            if multipliers is None or status is not Status.FEASIBLE or _has_improving_move(state, x, deadline):
                break
            least_gain, value = _looseness(state) * _LEAST_GAIN * _objective_size(state, fall), incumbent.value
            better = better_neighbour(
                state.descents.program, x, multipliers, least_gain, partial(_refutes, state), deadline
            )
            if better is None:
                return multipliers, Status.LOCALLY_OPTIMAL
            if not _may_move(state):
                break
            multipliers = None
            if not incumbent.offer(better, "descent", even_if_worse=True):
                break
            fall += value - incumbent.value
            _descend_from_incumbent(state, fall)
        if multipliers is None and status is Status.FEASIBLE and _may_move(state):
            look_for_ray(_reformulated(state))
    if status is Status.FEASIBLE and state.is_unbounded:
        return None, Status.UNBOUNDED
    is_exact = incumbent.x is not None and not violation_beyond_rounding(state.model, incumbent.x)
    if status is Status.FEASIBLE and state.is_closed and is_exact:
        return multipliers, Status.OPTIMAL
    return multipliers, status


def _refutes(state: StatedState, x: Vector) -> bool:
    """Whether a better point counts against the claim. One far out does so even if it is too noisy to be returned."""
    verdict = state.incumbent.judge(x)
    return verdict.is_feasible or (verdict.violation <= ALLOWANCE * np.abs(x).max() and not verdict.misses_small_row)


def _fall_so_far(state: StatedState) -> float:
    model = state.model
    assert state.incumbent.x is not None
    start = model.box.nearest_to_origin if model.initial is None else model.box.clip(model.initial)
    fall = abs(model.outer.sign * model.value(start) - state.incumbent.value)
    return min(fall, 1.0) if math.isfinite(fall) else objective_unit(model, state.incumbent.x)


def _objective_size(state: StatedState, fall: float) -> float:
    """The magnitude of the objective, without its constant if that is less."""
    outer, value = state.model.outer, state.incumbent.value
    return max(min(abs(value), abs(value - outer.sign * outer.objective.constant[0])), _SHARE_OF_FALL * min(fall, 1.0))


def _looseness(state: StatedState) -> float:
    return max(1.0, (state.options.tol or 0.0) / DEFAULT_TOLERANCE)


def _may_move(state: StatedState) -> bool:
    return state.options.polish and not (state.progress.hit_iteration_limit and state.options.method == "local")


def _reformulated(state: StatedState) -> SolveState:
    if isinstance(state, SolveState):
        return state
    return SolveState(state.reformulate(), state.options, state.deadline, begun=state)


def _descend_from_incumbent(state: StatedState, fall: float) -> None:
    if (x := state.incumbent.x) is not None and is_smooth_program(state.model):
        work = _LEAST_WORK + _WORK_SHARE * state.deadline.work
        state.descents.run_in_own_units(x, _objective_size(state, fall), work)


def _multipliers(state: StatedState, fall: float, deadline: Deadline) -> Multipliers | None:
    """Those of the incumbent, if it has any. A sharper point may take its place."""

    def at_incumbent() -> Multipliers | None:
        x, descent = state.incumbent.x, state.descents.leading
        assert x is not None
        guess = None if descent is None else descent.multipliers
        return kkt_multipliers(state.model, x, state.options.feas_tol, deadline, guess, _looseness(state))

    multipliers = at_incumbent()
    if multipliers is None and _may_move(state):
        multipliers = _sharpened(_reformulated(state), deadline)
    if multipliers is None and _may_move(state) and not state.deadline.expired:
        before = state.descents.leading, state.incumbent.x
        _descend_from_incumbent(state, fall)
        if state.descents.leading is not before[0] or state.incumbent.x is not before[1]:
            multipliers = at_incumbent()
    return multipliers


def _sharpened(state: SolveState, deadline: Deadline) -> Multipliers | None:
    """The multipliers of a KKT point near the incumbent, which replaces the incumbent if it is about as good."""
    problem, y, model, was_closed = state.problem, state.best, state.model, state.is_closed
    if y is None or state.progress.is_presolved_away:
        return None
    y = descend(problem, y, problem.box.fixing(problem.integer, y), deadline, FOR_THE_LAST_DIGITS)
    x = repair(model, model.rounded(state.postsolve(y)), deadline)
    verdict = state.incumbent.judge(x)
    value, tolerance = state.original.sign * verdict.value, state.options.tolerance
    limit = state.incumbent.value + _SHARPENING_LOSS * tolerance(state.incumbent.value)
    bound = min(state.bound.value, state.incumbent.value)
    if not verdict.is_feasible or not bound - tolerance(value) <= value <= limit:
        return None
    if was_closed and value - bound > tolerance(value):
        return None
    multipliers = kkt_multipliers(model, x, state.options.feas_tol, deadline)
    if multipliers is None:
        return None
    return multipliers if state.incumbent.offer(x, "descent", even_if_worse=True) else None


def _has_improving_move(state: StatedState, x: Vector, deadline: Deadline) -> bool:
    """Whether a change of one integer by 1 may improve x. At a huge integer such a step is lost in the rounding."""
    if np.abs(x[state.model.integer]).max(initial=0.0) > _LARGEST_STEPPED:
        return True
    return improving_move(state.model, x, state.options.feas_tol, state.incumbent.judge, deadline) is not None

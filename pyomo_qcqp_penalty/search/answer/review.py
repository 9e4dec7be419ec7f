"""After a search: does its result rest on the feasibility tolerance? If so, the search is repeated.

A point within `feas_tol` of the rows may be far better than any that meets them, as at a cusp. It then gives way to a
nearly exact one. And rounded data may leave no exact point at all. A proof about the exact points then holds for any
bound, and would certify whichever point came first, so it is repeated on rows that are widened a little.
"""

import math
from dataclasses import replace

from ...base.runtime import Vector, watched_by
from ...points.local_search.random_points import random_point
from ...points.nlp.exact_points import violation_beyond_rounding
from ...points.nlp.restoration import exact_enough
from ...points.state.solve_state import SolveState
from ...problem.results import Event
from .exact_feasibility import has_exact_point
from .moderate import Search, restore_as_stated
from .widening import widened

# The search for an exact point elsewhere.
_LEAST_WORK = 0.3  # beside as much as the first search had
_PROVING_WORK = 1.5  # more, once it has a point; a single step of a heuristic may take all of the above
_TIME_SHARE = 0.5  # of what is left
_RESTORATIONS = 8  # from random points


def review(state: SolveState, search: Search) -> None:
    _require_exact_points(state, search, exact_enough(state.original))
    incumbent, progress, proved = state.incumbent, state.progress, state.bound.value
    if not state.is_closed or state.is_unbounded or incumbent.requires_exact_points:
        return
    is_at_floor = state.closes_at(state.reformulation.floor)  # which bounds the points within the tolerance too
    if is_at_floor and not _may_beat_exact_points(state):
        return
    state.bound.retract_to(-math.inf)  # first, in case the test is cut short
    if is_at_floor:
        return None if _has_exact_points_elsewhere(state, search, proved) else state.bound.raise_to(proved)
    # Before a model is called infeasible, a point is sought on it as stated.
    nearest, is_refuted = incumbent.x, progress.is_presolved_away
    if nearest is None:
        incumbent.excuse_noise_in_data()
        nearest, is_refuted = restore_as_stated(state, state.model.box.middle)
    if not is_refuted:
        if has_exact_point(state, state.deadline.with_grace()):
            return state.bound.raise_to(proved)
        # The exact points may only be worse than the incumbent. Then the proof stands, and the incumbent gives way.
        if _require_exact_points(state, search, proved=proved):
            return
        if not _has_its_like_among_exact_points(state) and _has_exact_points_elsewhere(state, search, proved):
            return
    if (problem := widened(state, nearest)) is None:
        return state.bound.raise_to(-math.inf if is_refuted else proved)
    progress.note("No point is known to meet the rows exactly. Solving again with them widened within feas_tol.")
    progress.note_widened_rows()
    search(state, problem)
    if progress.is_presolved_away and incumbent.exists:
        state.bound.retract_to(-math.inf)
    _require_exact_points(state, search)


def _may_beat_exact_points(state: SolveState) -> bool:
    """Whether the incumbent misses a row, and no exact point next to it is about as good."""
    if (x := state.incumbent.x) is None or not state.model.outer.objective.size:
        return False
    if violation_beyond_rounding(state.model, x) <= exact_enough(state.original):
        return False
    return not _has_its_like_among_exact_points(state)


def _has_its_like_among_exact_points(state: SolveState) -> bool:
    x = state.incumbent.x
    exact = None if x is None else state.incumbent.exact_point_near(x, state.deadline.with_grace())
    return exact is not None and not _is_clearly_worse(state, exact)


def _require_exact_points(state: SolveState, search: Search, harmless: float = 0.0, proved: float = -math.inf) -> bool:
    """Replaces an incumbent that owes more than the gap to `feas_tol`, and says whether it did.

    Args:
        state: That of a finished search.
        search: Runs again if the gap was closed at the old value.
        harmless: A violation that is not looked into.
        proved: A retracted bound, which holds again once there is an exact point.
    """
    incumbent = state.incumbent
    if incumbent.x is None or not state.options.polish or state.is_unbounded or state.progress.is_presolved_away:
        return False
    if incumbent.requires_exact_points or violation_beyond_rounding(state.model, incumbent.x) <= harmless:
        return False
    if (exact := incumbent.exact_point_near(incumbent.x, state.deadline.with_grace())) is None:
        return False
    if not _is_clearly_worse(state, exact):
        return False
    state.bound.raise_to(proved)
    _give_way(state, search, exact)
    return True


def _has_exact_points_elsewhere(state: SolveState, search: Search, proved: float) -> bool:
    """Whether a search without the incumbent finds an exact point. The retracted bound then returns as far as it may.

    The incumbent may lie where the rows nearly meet and do not, while they do meet elsewhere.
    """
    incumbent = state.incumbent
    if not (incumbent.exists and state.model.outer.objective.size):
        return False
    with watched_by(None), state.deadline.part(_TIME_SHARE, _LEAST_WORK + state.deadline.work) as deadline:
        end_of_the_proof = deadline.last_work + _PROVING_WORK

        def follow(event: Event) -> None:
            if event.kind == "incumbent":
                deadline.allow_until(end_of_the_proof)

        options = replace(state.options, method="auto", polish=True, callback=follow, threads=1, executor=None)
        other = SolveState(state.reformulation, options, deadline)
        other.incumbent.require_exact_points()
        for _ in range(_RESTORATIONS):  # a search is drawn to the same place by the objective
            if not other.incumbent.exists:
                restore_as_stated(other, other.postsolve(random_point(other.problem, other.rng)))
        search(other, other.original)
    if (exact := other.incumbent.x) is None:
        return False
    if not _is_clearly_worse(state, exact):
        state.bound.raise_to(proved)
    elif state.options.polish and other.bound.value > incumbent.value + incumbent.tolerance:
        state.bound.raise_to(proved)
        _give_way(state, search, exact)
    else:
        state.progress.note("Exact points exist, but none is known that is as good as this one. The gap stays open.")
        state.bound.raise_to(min(proved, incumbent.value - 2 * incumbent.tolerance))
    return True


def _is_clearly_worse(state: SolveState, x: Vector) -> bool:
    value = state.original.sign * state.incumbent.judge(x).value
    return value - state.incumbent.value > state.options.tolerance(value)


def _give_way(state: SolveState, search: Search, exact: Vector) -> None:
    """Makes a worse, exact point the incumbent. A search that had closed is repeated with only such points."""
    was_closed = state.is_closed
    state.incumbent.require_exact_points()
    state.progress.note("The point owes more than the gap to feas_tol. From here on, only tighter points count.")
    state.incumbent.offer(exact, "restoration", even_if_worse=True)
    if was_closed and state.options.searches:
        search(state, state.original)

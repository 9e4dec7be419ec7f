"""After a search: does its result rest on the feasibility tolerance? If so, the search is repeated.

A point within `feas_tol` of the rows may be far better than any that meets them, as at a cusp. It then gives way to a
nearly exact one. And rounded data may leave no exact point at all. A proof about the exact points then holds for any
bound, and would certify whichever point came first, so it is repeated on rows that are widened a little.
"""

import math

from ..nlp.exact_points import violation_beyond_rounding
from ..nlp.restoration import exact_enough
from ..state.solve_state import SolveState
from .exact_feasibility import has_exact_point
from .moderate import Search, restore_as_stated
from .widening import widened


def review(state: SolveState, search: Search) -> None:
    _require_exact_points(state, search, exact_enough(state.original))
    incumbent, progress, proved = state.incumbent, state.progress, state.bound.value
    if not state.is_closed or state.is_unbounded or incumbent.requires_exact_points:
        return
    if state.closes_at(state.reformulation.floor):
        return
    state.bound.retract_to(-math.inf)  # first, in case the test is cut short
    # Before a model is called infeasible, a point is sought on it as stated.
    is_refuted = progress.is_presolved_away if incumbent.exists else restore_as_stated(state, state.model.box.middle)
    if not is_refuted:
        if has_exact_point(state, state.deadline.with_grace()):
            return state.bound.raise_to(proved)
        # The exact points may only be worse than the incumbent. Then the proof stands, and the incumbent gives way.
        if _require_exact_points(state, search, proved=proved):
            return
    if (problem := widened(state)) is None:
        return state.bound.raise_to(-math.inf if is_refuted else proved)
    progress.note("No point is known to meet the rows exactly. Solving again with them widened within feas_tol.")
    progress.has_widened_rows = True
    search(state, problem)
    if progress.is_presolved_away and incumbent.exists:
        state.bound.retract_to(-math.inf)
    _require_exact_points(state, search)


def _require_exact_points(state: SolveState, search: Search, harmless: float = 0.0, proved: float = -math.inf) -> bool:
    """Replaces an incumbent that owes more than the gap to `feas_tol`, and says whether it did.

    Args:
        state: That of a finished search.
        search: Runs again if the gap was closed at the old value.
        harmless: A violation that is not looked into.
        proved: A retracted bound, which holds again once there is an exact point.
    """
    incumbent, options = state.incumbent, state.options
    if incumbent.x is None or not options.polish or state.is_unbounded or state.progress.is_presolved_away:
        return False
    if incumbent.requires_exact_points or violation_beyond_rounding(state.model, incumbent.x) <= harmless:
        return False
    if (exact := incumbent.exact_point_near(incumbent.x, state.deadline.with_grace())) is None:
        return False
    value = state.original.sign * incumbent.judge(exact).value
    if value - incumbent.value <= options.tolerance(value):
        return False
    state.bound.raise_to(proved)
    was_closed, incumbent.requires_exact_points = state.is_closed, True
    state.progress.note("The point owes more than the gap to feas_tol. From here on, only tighter points count.")
    incumbent.offer(exact, "restoration", even_if_worse=True)
    if was_closed and options.searches:
        search(state, state.original)
    return True

"""The descent on the model as stated that comes before any reformulation, and the proof from its multipliers."""

import math

from ..nlp.exact_points import violation_beyond_rounding
from ..nlp.stated_program import is_smooth_program
from ..nlp.stopping import Ending
from ..runtime import Vector
from ..state.stated_state import StatedState
from ..structure.convexity import analyse_convexity
from ..verify.multiplier_bound import multiplier_bound

_OWN_WORK, _LIBRARY_WORK = 2.0, 4.0
_WORK_PER_ENTRY = 1e-5  # so that a large model gets its twenty steps or so
_TIME_SHARE = 0.6
_SHARE_OF_GAP = 0.9


def starting_point(state: StatedState, start: Vector | None) -> Vector:
    model = state.model
    return next(x for x in (start, model.initial, model.box.nearest_to_origin) if x is not None)


def descend_first(state: StatedState, start: Vector | None) -> None:
    """Descends from the user's values: by our barrier method, which is the quicker, or else by the library's."""
    if not _deserves_a_first_descent(state, start):
        return
    descents, x = state.descents, starting_point(state, start)
    source = "warm start" if start is not None else "descent" if state.model.initial is None else "initial values"
    with state.progress.stopwatch.timing("heuristics"):
        time_left = _TIME_SHARE * state.deadline.remaining
        for by_library, work in ((False, _OWN_WORK), (True, _LIBRARY_WORK)):
            began, work = state.deadline.work, work + _WORK_PER_ENTRY * descents.program.entries
            ending = descents.run(x, source, by_library, min(work, time_left)).ending
            time_left -= state.deadline.work - began
            if ending is not Ending.FAILED or time_left <= 0:
                break
    if descents.leading is not None and not state.is_closed:
        with state.progress.stopwatch.timing("relaxations"):
            _prove_by_multipliers(state)


def _deserves_a_first_descent(state: StatedState, start: Vector | None) -> bool:
    """Not if the model is linear or has integers, nor if it is quadratic and not convex, and comes with no values."""
    model, outer = state.model, state.model.outer
    if model.integer.any() or not is_smooth_program(model) or not state.settings.allows("first descent"):
        return False
    if not (model.graph.count or len(outer.functions.left)):
        return False
    if start is not None or model.initial is not None:
        return True
    return outer.objective.size > 0 and bool(model.graph.count or analyse_convexity(outer.minimizing()).is_convex)


def _prove_by_multipliers(state: StatedState) -> None:
    """Closes the gap, if the multipliers can and the incumbent owes nothing to `feas_tol`. See `review`."""
    model, incumbent, descent = state.model, state.incumbent, state.descents.leading
    assert descent is not None
    assert incumbent.x is not None
    if not state.options.is_automatic or not state.settings.allows("multiplier bound"):
        return
    target = incumbent.value - _SHARE_OF_GAP * incumbent.tolerance
    bound = multiplier_bound(model, descent.x, descent.multipliers, target, state.deadline)
    if bound == -math.inf:
        return
    if violation_beyond_rounding(model, incumbent.x):
        exact = incumbent.exact_point_near(incumbent.x, state.deadline)
        if exact is None or model.outer.sign * model.value(exact) - bound > incumbent.tolerance:
            return
    state.bound.raise_to(bound)
    state.progress.report("multipliers")

"""The descent on the model as stated that comes before any reformulation, and the proof from its multipliers."""

import math

from ...base.runtime import Steps, Task, Vector, costs
from ...reductions.structure.convexity import analyse_convexity
from ..nlp import pounce_barrier
from ..nlp.exact_points import violation_beyond_rounding
from ..nlp.stated_program import is_smooth_program
from ..state.stated_state import StatedState
from ..verify.multiplier_bound import multiplier_bound

# A user's start is a far better bet than any other, and it is tried only once. The other heuristics weigh 1 to 4.
_OWN_WEIGHT, _LIBRARY_WEIGHT = 20.0, 5.0
_WITHOUT_A_POINT = 3.0  # a factor on the library's weight
_TYPICAL_STEPS = 40
_HEAD_START, _HEAD_START_PER_ENTRY = 0.5, 2e-5  # work before presolve, which a convex model does not need
_SHARE_OF_GAP = 0.9


def starting_point(state: StatedState, start: Vector | None) -> Vector:
    model = state.model
    return next(x for x in (start, model.initial, model.box.nearest_to_origin) if x is not None)


class FirstDescent(Task):
    """A descent from the user's values, by our barrier method, which starts sooner, or by the library's.

    The library takes Ipopt's path, so that Ipopt's point is never the better one.
    """

    def __init__(self, state: StatedState, start: Vector | None, by_library: bool) -> None:
        first_work = costs.POUNCE_IMPORT + _TYPICAL_STEPS * costs.pounce_iteration(state.model.size)
        super().__init__("library descent" if by_library else "first descent", state.deadline, by_library * first_work)
        self._state, self._start, self._by_library = state, start, by_library

    @property
    def weight(self) -> float:
        if not self._by_library:
            return _OWN_WEIGHT
        return _LIBRARY_WEIGHT * (1.0 if self._state.incumbent.exists else _WITHOUT_A_POINT)

    def steps(self) -> Steps:
        state, start = self._state, self._start
        source = "warm start" if start is not None else "descent" if state.model.initial is None else "initial values"
        x = starting_point(state, start)
        descent = yield from state.descents.running(x, source, self._by_library, lambda: self.allowance)
        if descent is state.descents.leading and not state.is_closed:
            with state.progress.stopwatch.timing("relaxations"):
                _prove_by_multipliers(state)


def descend_first(state: StatedState, start: Vector | None) -> None:
    """Gives the state its first descents. Where one may settle the solve, they begin before any reformulation."""
    model, allows = state.model, state.settings.allows
    if (
        model.integer.any()
        or not is_smooth_program(model)
        or not (model.graph.count or len(model.outer.functions.left))
    ):
        return
    if is_promising := _deserves_a_first_descent(state, start) and allows("first descent"):
        state.first_descents.append(FirstDescent(state, start, by_library=False))
    if pounce_barrier.is_installed() and (model.graph.count or model.outer.rows.count) and allows("library descent"):
        state.first_descents.append(FirstDescent(state, start, by_library=True))
    limit = (
        state.deadline.work + _HEAD_START + _HEAD_START_PER_ENTRY * state.descents.program.entries
        if is_promising
        else 0
    )
    for task in state.first_descents:
        while state.deadline.work < limit and not (task.has_ended or state.descents.leading or state.deadline.expired):
            with state.progress.stopwatch.timing("heuristics"):
                task.step()


def _deserves_a_first_descent(state: StatedState, start: Vector | None) -> bool:
    """Not if the model is quadratic and not convex, and comes with no values."""
    model, outer = state.model, state.model.outer
    if start is not None or model.initial is not None:
        return True
    return outer.objective.size > 0 and bool(model.graph.count or analyse_convexity(outer.minimizing()).is_convex)


def _prove_by_multipliers(state: StatedState) -> None:
    """Closes the gap, if the multipliers can and the incumbent owes nothing to `feas_tol`. See `review`."""
    model, incumbent, descent = state.model, state.incumbent, state.descents.leading
    assert descent is not None
    assert incumbent.x is not None
    if not state.options.is_automatic:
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

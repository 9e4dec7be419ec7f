"""The method `local`: one descent, and with integers one good feasible point. It proves no bound."""

import math

from ...base.runtime import Vector
from ...bounds.relaxation.planner import Planner
from ...points.heuristics.findings import Findings
from ...points.heuristics.first_descent import starting_point
from ...points.heuristics.point_search import PointSearch
from ...points.heuristics.rays import look_for_ray
from ...points.nlp import pounce_barrier
from ...points.nlp.descent import FROM_AFAR
from ...points.nlp.stated_program import is_smooth_program
from ...points.nlp.stopping import Ending
from ...points.state.solve_state import SolveState
from ...points.state.stated_state import StatedState

_RELAXED_WORK = 2.0  # for the descent that ignores integrality
_IMPROVING_WORK = 0.3  # after the first point of a model with discrete choices, and as much again as that took


def descend_locally(state: StatedState, start: Vector | None) -> bool:
    """Descends on the model as stated, and says whether that ends the method.

    The library goes first, since it takes Ipopt's path, and so finds the point that a user of Ipopt knows.
    """
    model, x = state.model, starting_point(state, start)
    if not is_smooth_program(model):
        return False
    state.progress.stopwatch.switch("heuristics")
    if model.integer.any():
        state.descents.run(x, "descent", False, _RELAXED_WORK)
        return False
    has_library = pounce_barrier.is_installed() and state.settings.allows("library descent")
    for by_library in (True, False) if has_library else (False,):
        ending = state.descents.run(x, "descent", by_library, math.inf).ending
        state.progress.note_iteration_limit(ending is Ending.ITERATION_LIMIT)
        if ending is not Ending.FAILED:
            return not (model.choices and ending is Ending.CONVERGED)
    return False


def run_local(state: SolveState) -> None:
    """Goes on in the reformulation, which has cones, discrete choices, and smooth rows in place of kinks."""
    model, problem, relaxed = state.model, state.problem, state.descents.last
    state.progress.stopwatch.switch("heuristics")
    starts = [state.start, state.initial, problem.box.nearest_to_origin]
    if model.integer.any() and relaxed is not None and relaxed.ending is Ending.CONVERGED:
        starts.insert(0, state.reduce(relaxed.x))
    state.polish(next(x for x in starts if x is not None), "descent", FROM_AFAR)
    if problem.integer.any():
        _search_for_a_good_point(state)
    look_for_ray(state)
    state.refine()


def _search_for_a_good_point(state: SolveState) -> None:
    search = PointSearch(Findings(state, Planner(state.problem, state.options)), lambda: 1.0)
    limit, has_point = state.settings.auto_most if state.options.timelimit is None else math.inf, False
    while state.work < limit and search.weight and not state.is_closed:
        if state.incumbent.exists and not has_point:
            limit, has_point = (_IMPROVING_WORK + 2 * state.work) * bool(state.model.outer.objective.size), True
            continue
        search.step()
        state.deadline.check()

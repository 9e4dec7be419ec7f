"""The search for a ray along which the objective falls without end."""

from __future__ import annotations

import math
from dataclasses import replace
from itertools import islice

import numpy as np

from ...base.runtime import Steps, Task, Vector, costs
from ..local_search.polish import rounded
from ..local_search.ray_search import find_rays
from ..local_search.stated_rays import find_stated_rays
from ..nlp.restoration import restore_feasibility
from ..state.solve_state import SolveState

_WEIGHT = 0.1  # beside that of the leading tree
_MOST_RAYS = 12  # from one point
_ON_THE_ROWS = 1e-9


class RaySearch(Task):
    """Looks for a ray from each new incumbent, while there is no finite bound."""

    def __init__(self, state: SolveState) -> None:
        super().__init__("rays", state.deadline, costs.RAY_SEARCH)
        self._state, self._tried = state, math.inf

    @property
    def weight(self) -> float:
        return _WEIGHT * (self._state.incumbent.value < self._tried and _may_be_unbounded(self._state))

    def steps(self) -> Steps:
        while True:
            value = self._state.incumbent.value
            yield from _looking_for_a_ray(self._state)
            self._tried = value
            yield None


def _may_be_unbounded(state: SolveState) -> bool:
    return not state.is_closed and state.bound.value == -math.inf and not state.problem.box.is_finite.all()


def look_for_ray(state: SolveState) -> None:
    for _ in _looking_for_a_ray(state):
        pass


def _looking_for_a_ray(state: SolveState) -> Steps:
    problem, best = state.problem, state.best
    if best is None or not _may_be_unbounded(state):
        return
    state.deadline.spend(costs.RAY_SEARCH)
    # Rounding is kinder to points near the origin than to one that has run far along the ray.
    drawn_in = rounded(problem, np.clip(best, -1.0, 1.0))
    drawn_in = restore_feasibility(problem, drawn_in, problem.box.fixing(problem.integer, drawn_in), state.deadline)
    # A ray along the very side of a row is the hardest to prove, and presolve may have made a binary of its slope.
    halfway = restore_feasibility(
        problem, drawn_in / 2, problem.box.fixing(problem.integer, drawn_in / 2), state.deadline
    )
    continuous = replace(problem, integer=np.zeros(problem.n, dtype=bool))
    origins = best, rounded(problem, np.zeros(problem.n)), drawn_in, halfway
    if _finds_ray_as_stated(state, origins):
        return
    for x in origins:
        yield None
        rays = find_rays(problem, x, state.rng, state.deadline) if continuous.violation(x) <= _ON_THE_ROWS else ()
        if any(state.prove_unbounded(x, ray) for ray in islice(rays, _MOST_RAYS)):
            return


def _finds_ray_as_stated(state: SolveState, origins: tuple[Vector, ...]) -> bool:
    """Seeks a straight ray of the model from the incumbent, and from the smallest feasible one of these points."""
    model, incumbent, best = state.model, state.incumbent, state.incumbent.x
    if best is None or not model.graph.count or model.box.is_finite.all():
        return False
    points = [best, *(model.rounded(state.postsolve(y)) for y in origins)]
    nearest = min((x for x in points if incumbent.judge(x).is_feasible), key=np.linalg.norm, default=best)
    for x in (best,) if np.array_equal(nearest, best) else (nearest, best):
        rays = islice(find_stated_rays(model, x, best, state.deadline), _MOST_RAYS)
        if any(incumbent.offer_ray(np.array([x, ray, np.zeros(model.n)])) for ray in rays):
            return True
    return False

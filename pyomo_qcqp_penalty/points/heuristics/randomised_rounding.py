"""Points from a solved relaxation: its own point, and the most promising of its Gaussian samples."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from ...base.runtime import Matrix, Vector
from ..local_search.polish import rank_key, rounded
from ..nlp.descent import FROM_AFAR, FROM_NEARBY
from ..state.solve_state import SolveState

_SAMPLE_ENTRIES = 1_000_000
_DRAWN_PER_SAMPLE = 8
_VARIABLES_PER_SAMPLE = 6  # a small model has few local optima
_LEAST_DESCENT = 0.3  # work


class Guide(Protocol):
    """The point of a solved relaxation, and the spread about it."""

    @property
    def x(self) -> Vector: ...

    def samples(self, count: int, rng: np.random.Generator) -> Matrix: ...


def round_and_sample(state: SolveState, relaxed: Guide, samples: int, work: float) -> None:
    """Rounds the point and descends from it, and then from up to so many samples within this much work."""
    problem, deadline = state.problem, state.deadline
    samples = min(samples, problem.n // _VARIABLES_PER_SAMPLE)
    limit, descent_work = deadline.work + work, max(2 * work, _LEAST_DESCENT)
    state.offer(relaxed.x, "rounding")
    if state.options.polish and not state.is_closed:
        state.polish(relaxed.x, "rounding", FROM_NEARBY, descent_work)
    if not state.incumbent.exists:  # the point may be the centre of a symmetry, which no descent leaves
        limit = deadline.work + work
    if not state.options.polish or state.is_closed or not samples or deadline.work > limit:
        return
    count = max(samples, min(_DRAWN_PER_SAMPLE * samples, _SAMPLE_ENTRIES // (problem.size + 50 * problem.n)))
    drawn = [rounded(problem, x) for x in relaxed.samples(count, state.rng)]
    if problem.is_unconstrained:
        drawn.sort(key=lambda x: rank_key(problem, x))
    for x in drawn[:samples]:
        if not state.is_closed and deadline.work <= limit:
            state.polish(x, "sampling", FROM_AFAR, descent_work)

"""Penalty rounds with most integers fixed at the incumbent or, until there is one, at the nearest point."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import cycle

import numpy as np

from ..linalg.sparse import from_entries
from ..local_search.linear_models import FIRST_WEIGHT
from ..runtime import Sparse, Vector
from .context import Context, Heuristic, has_incumbent, is_mixed_integer
from .milp_rounds import penalty_rounds

_FIRST_SHARE, _SHARES = 0.3, (0.03, 0.9)  # of the integers that are set free
_SHARE_STEP = 1.25
_ROUNDS = 2
_WEIGHT_OF_A_REPAIR = 1e4  # the objective must not compete with the first point
_REPAIRABLE = 2.0  # a violation of the scaled rows
_BONUS_OF_A_NONZERO, _NOISE_ON_A_DISTANCE = 0.3, 0.1
_MOST_SOURCES, _SPREADING_STEPS, _DIFFUSION, _NOISE_ON_CLOSENESS = 4, 6, 0.3, (0.7, 1.0)


def _steps(context: Context) -> Iterator[None]:
    problem, deadline, share = context.problem, context.deadline, _FIRST_SHARE
    row, left, right, _ = problem.rows.terms
    factors, rows = np.append(left, right), np.tile(row, 2)
    shape = (problem.rows.count, problem.n)
    incidence = from_entries(rows[factors >= 0], factors[factors >= 0], np.ones((factors >= 0).sum()), shape).sign()
    integers = np.flatnonzero(problem.integer)
    for way in cycle((_nearness, _disagreement, _nearness, _chance)):
        best, before = context.state.nearest, _progress(context)
        assert best is not None
        held = problem.integer.copy()
        held[integers[np.argsort(-way(context, incidence, best)[integers])[: 2 + int(share * len(integers))]]] = False
        box, work = problem.box.fixing(held, best), 0.0
        if context.promising_box(box) is not None:
            began, weight = deadline.work, FIRST_WEIGHT if has_incumbent(context) else _WEIGHT_OF_A_REPAIR
            for _ in penalty_rounds(context, box, best, "neighbourhood", _ROUNDS, weight):
                work = max(work, deadline.work - began)
                yield
                began = deadline.work
        if _progress(context) >= before:
            share = float(np.clip(share * _SHARE_STEP ** (1 if work < context.allowance else -1), *_SHARES))
        yield


def _progress(context: Context) -> tuple[float, float]:
    state = context.state
    return state.incumbent.value, state.least_violation if not state.incumbent.exists else 0.0


def _is_ready(context: Context) -> bool:
    return has_incumbent(context) or (context.state.least_violation < _REPAIRABLE and context.state.nearest is not None)


def _chance(context: Context, incidence: Sparse, best: Vector) -> Vector:
    """Random scores, higher for those that are not zero: a zero can seldom rise unless another falls."""
    return context.rng.random(len(best)) + _BONUS_OF_A_NONZERO * (best != 0)


def _disagreement(context: Context, incidence: Sparse, best: Vector) -> Vector:
    """How far a relaxation's point is from the incumbent (Danna, Rothberg and Le Pape's RINS)."""
    other = context.continuous_optimum(context.fresh_point(), context.problem.box)
    return np.minimum(np.abs(other - best), 1.0) + _NOISE_ON_A_DISTANCE * context.rng.random(len(best))


def _nearness(context: Context, incidence: Sparse, best: Vector) -> Vector:
    """Scores by diffusion through the rows from a few integers. A long row passes on little to each."""
    problem, rng = context.problem, context.rng
    candidates = (
        np.flatnonzero(problem.integer & (best != 0))
        if best[problem.integer].any()
        else np.flatnonzero(problem.integer)
    )
    closeness = np.bincount(rng.choice(candidates, rng.integers(1, _MOST_SOURCES + 1)), minlength=problem.n).astype(
        float
    )
    lengths, degrees = np.maximum(incidence.sum(axis=1), 1), np.maximum(incidence.sum(axis=0), 1)
    for _ in range(_SPREADING_STEPS):
        closeness += _DIFFUSION * ((incidence @ closeness / lengths) @ incidence) / degrees
    return closeness * rng.uniform(*_NOISE_ON_CLOSENESS, problem.n) + 1e-30 * rng.random(problem.n)


NEIGHBOURHOOD = Heuristic("neighbourhood", _steps, is_mixed_integer, _is_ready, weight=2.0)

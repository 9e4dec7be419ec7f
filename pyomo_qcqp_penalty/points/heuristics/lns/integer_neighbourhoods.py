"""Boxes in which most integers are fixed at the incumbent or, until there is one, at the nearest point."""

from __future__ import annotations

from collections.abc import Callable
from itertools import cycle

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import dijkstra

from ....base.linalg.sparse import from_entries
from ....base.runtime import Sparse, Vector, costs
from ....problem.qcqp import QCQP
from ..context import Context
from .neighbourhood_search import Neighbourhood, Neighbourhoods, next_size

_FIRST_SHARE, _LARGEST_SHARE, _MOST_AT_FIRST = 0.3, 0.9, 150  # of the integers that are set free, and their number
_REPAIRABLE = 2.0  # a violation of the scaled rows
_LARGEST_WHOLE = 2000  # variables; beyond this, the continuous ones outside a window are fixed too
_MARGIN = 3.0  # the distance around a window in which they are not
_FROM_THE_ROOT = 0.7
_LEAST_ODDS, _UNREACHED = 0.01, 1e9
_BONUS_OF_A_NONZERO, _NOISE_ON_A_DISTANCE = 0.3, 0.1
_MOST_SOURCES, _SPREADING_STEPS, _DIFFUSION, _NOISE_ON_CLOSENESS = 4, 6, 0.3, (0.7, 1.0)

# A score for each variable, from the rows' pattern and the best point. The integers with the highest are set free.
Way = Callable[[Context, Sparse, Vector], Vector]


def integer_neighbourhoods(context: Context) -> Neighbourhoods:
    """Each way of choosing the free integers goes on for as long as it gains, and has a size of its own."""
    state, count, ways = context.state, int(context.problem.integer.sum()), (_nearness, _disagreement, _window, _chance)
    sizes, incidence = dict.fromkeys(ways, min(_FIRST_SHARE * count, _MOST_AT_FIRST)), _incidence(context.problem)
    for way in cycle(ways):
        before = None
        while before != (before := state.incumbent.value if state.incumbent.exists else state.least_violation):
            work = yield _neighbourhood(context, incidence, way, 2 + int(sizes[way]))
        sizes[way] = next_size(sizes[way], _LARGEST_SHARE * count, work, context.allowance)


def has_a_centre(context: Context) -> bool:
    state = context.state
    return state.incumbent.exists or (state.least_violation < _REPAIRABLE and state.nearest is not None)


def _incidence(problem: QCQP) -> Sparse:
    """A 1 for each variable in each row."""
    row, left, right, _ = problem.rows.terms
    factors, rows = np.append(left, right), np.tile(row, 2)
    entries = rows[factors >= 0], factors[factors >= 0], np.ones((factors >= 0).sum())
    return from_entries(*entries, (problem.rows.count, problem.n)).sign()


def _neighbourhood(context: Context, incidence: Sparse, way: Way, size: int) -> Neighbourhood:
    problem, best = context.problem, context.state.nearest
    assert best is not None
    scores, held, integers = way(context, incidence, best), problem.integer.copy(), np.flatnonzero(problem.integer)
    free = integers[np.argsort(-scores[integers])[:size]]
    if way is _window and context.state.incumbent.exists and problem.n > _LARGEST_WHOLE:
        held |= scores < scores[free].min() - _MARGIN
    held[free] = False
    return Neighbourhood(problem.box.fixing(held, best), best)


def _chance(context: Context, incidence: Sparse, best: Vector) -> Vector:
    """Random scores, higher for those that are not zero: a zero can seldom rise unless another falls."""
    return context.rng.random(len(best)) + _BONUS_OF_A_NONZERO * (best != 0)


def _disagreement(context: Context, incidence: Sparse, best: Vector) -> Vector:
    """How far a relaxation's point is from the incumbent (Danna, Rothberg and Le Pape's RINS)."""
    if context.found.linear is not None and context.found.guide is not None and context.rng.random() < _FROM_THE_ROOT:
        other = context.found.guide.x
    else:
        other = context.continuous_optimum(context.fresh_point(), context.problem.box)
    return np.minimum(np.abs(other - best), 1.0) + _NOISE_ON_A_DISTANCE * context.rng.random(len(best))


def _window(context: Context, incidence: Sparse, best: Vector) -> Vector:
    """Minus the distance through the rows from one integer. In a model over time, the nearest fill a few periods.

    That integer is likelier where the root's point differs, or before there is a point, in a broken row.
    """
    problem, rng = context.problem, context.rng
    if not context.state.incumbent.exists:
        odds = np.abs(problem.row_excess(best)) @ incidence
    else:
        odds = np.zeros(problem.n) if context.found.guide is None else np.abs(context.found.guide.x - best)
    source = int(np.argmax((np.minimum(odds, 1.0) + _LEAST_ODDS) * problem.integer / rng.exponential(size=problem.n)))
    lengths = sp.diags_array(np.sqrt(incidence.sum(axis=1)) / 2) @ incidence
    graph = sp.block_array([[None, lengths.T], [lengths, None]], format="csr")
    distances = np.minimum(dijkstra(graph, indices=source)[: problem.n], _UNREACHED)
    context.deadline.spend(costs.linear_model(incidence.nnz))
    return -distances - rng.random(problem.n)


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

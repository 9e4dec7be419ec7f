"""Boxes in which most integers are fixed at the incumbent or, until there is one, at the nearest point."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from itertools import cycle

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import dijkstra

from ...base.linalg.sparse import from_entries
from ...base.runtime import Sparse, Vector, costs
from ...base.safe import Box
from .context import Context, has_incumbent

_FIRST_SHARE, _LARGEST_SHARE, _MOST_AT_FIRST = 0.3, 0.9, 150  # of the integers that are set free, and their number
_SHARE_OF_THE_ALLOWANCE, _STEPS = 0.6, (0.6, 1.5)  # that a neighbourhood should take; the factors on its size
_LARGEST_WHOLE = 2000  # variables; beyond this, the continuous ones outside a window are fixed too
_MARGIN = 3.0  # the distance around a window in which they are not
_FROM_THE_ROOT = 0.7
_LEAST_ODDS, _UNREACHED = 0.01, 1e9
_BONUS_OF_A_NONZERO, _NOISE_ON_A_DISTANCE = 0.3, 0.1
_MOST_SOURCES, _SPREADING_STEPS, _DIFFUSION, _NOISE_ON_CLOSENESS = 4, 6, 0.3, (0.7, 1.0)

# A score for each variable, from the rows' pattern and the best point. The integers with the highest are set free.
Way = Callable[[Context, Sparse, Vector], Vector]


class Neighbourhoods:
    """Yields boxes, each kind for as long as it gains. Their sizes follow the `work` that the user notes for each."""

    def __init__(self, context: Context) -> None:
        self._context, self.work, problem = context, 0.0, context.problem
        row, left, right, _ = problem.rows.terms
        factors, rows = np.append(left, right), np.tile(row, 2)
        entries = rows[factors >= 0], factors[factors >= 0], np.ones((factors >= 0).sum())
        self._incidence = from_entries(*entries, (problem.rows.count, problem.n)).sign()
        self._integers = np.flatnonzero(problem.integer)

    def __iter__(self) -> Iterator[Box]:
        context, count, ways = self._context, len(self._integers), (_nearness, _disagreement, _window, _chance)
        sizes = dict.fromkeys(ways, min(_FIRST_SHARE * count, _MOST_AT_FIRST))
        for way in cycle(ways):
            before = None
            while before != (before := self._progress()):
                self.work = 0.0
                yield self._box(way, 2 + int(sizes[way]))
            step = np.clip(math.sqrt(_SHARE_OF_THE_ALLOWANCE * context.allowance / max(self.work, 1e-9)), *_STEPS)
            sizes[way] = float(np.clip(sizes[way] * step, 1, _LARGEST_SHARE * count))

    def _box(self, way: Way, size: int) -> Box:
        context, problem, best = self._context, self._context.problem, self._context.state.nearest
        assert best is not None
        scores, held = way(context, self._incidence, best), problem.integer.copy()
        free = self._integers[np.argsort(-scores[self._integers])[:size]]
        if way is _window and has_incumbent(context) and problem.n > _LARGEST_WHOLE:
            held |= scores < scores[free].min() - _MARGIN
        held[free] = False
        return problem.box.fixing(held, best)

    def _progress(self) -> tuple[float, float]:
        state = self._context.state
        return state.incumbent.value, state.least_violation if not state.incumbent.exists else 0.0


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
    if not has_incumbent(context):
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

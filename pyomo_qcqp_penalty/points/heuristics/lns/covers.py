"""Fixes a factor of each nonconvex product, which leaves a linear problem (Berthold and Gleixner's Undercover).

The values are those of a relaxation or of the incumbent. After a gain the other factors are fixed in their turn.
"""

from __future__ import annotations

from itertools import cycle

import numpy as np

from ....base.linalg.sparse import from_entries
from ....base.runtime import Mask, Sparse, Steps, Vector
from ....base.safe import Box
from ...local_search.polish import FEASIBLE, rounded
from ..context import Context
from .neighbourhood_search import Neighbourhood, Neighbourhoods

# The chance of each kind of start, given that the ones before it were passed over.
_FROM_THE_INCUMBENT, _FROM_A_DESCENT, _FROM_THE_RELAXATION = 0.5, 0.5, 0.3
_LEAST_GAIN = 2e-3  # of the value, for another round
_MOST_PROPAGATIONS = 40
_PREFERENCES = (1.0, 1.0, -1.0)  # mostly the variables in few products stay free, which keeps the cover small
_NOISE = 0.7  # on the logarithm of a variable's degree


def covers(context: Context) -> Neighbourhoods:
    state, problem, rng, guide = context.state, context.problem, context.rng, None
    graphs = [product_graph(context, with_binaries) for with_binaries in (True, False)]
    for graph in cycle([graph for graph in graphs if graph.nnz]):
        is_new, guide = context.found.guide is not guide, context.found.guide
        if is_new and guide is not None:
            x = guide.x
        elif state.best is not None and rng.random() < _FROM_THE_INCUMBENT:
            x = state.best
        elif problem.integer.any() and rng.random() < _FROM_A_DESCENT:
            x = context.continuous_optimum(context.fresh_point(), problem.box)
        else:
            x = guide.x if guide is not None and rng.random() < _FROM_THE_RELAXATION else context.fresh_point()
        yield near_a_cover(context, cover_of(graph, problem.binary, rng), x)


def near_a_cover(context: Context, cover: Mask, x: Vector) -> Neighbourhood | None:
    """The box with the cover fixed near x. None if FBBT finds no such values."""
    box = _fixed(context, cover, rounded(context.problem, x))
    return None if box is None else Neighbourhood(box, x)


def by_alternation(context: Context, neighbourhood: Neighbourhood | None) -> Steps:
    """Solves the linear rest of a cover, and then fixes the other factors in their turn, while that gains."""
    problem, models, graph, value = context.problem, context.found.models, None, np.inf
    while neighbourhood is not None and (box := context.with_forced_values(neighbourhood.box)) is not None:
        x, is_fixed = neighbourhood.centre, neighbourhood.box.width == 0
        yield from context.waiting_for(models.expected_work(box))
        is_start = problem.violation(x) <= FEASIBLE
        if (point := models.tangent_point(box, x, context.allowance, is_start=is_start)) is None:
            return
        x = context.improve(point)
        if not problem.value(x) < value - _LEAST_GAIN * abs(problem.value(x)):
            return
        yield None
        graph = product_graph(context, (problem.binary & is_fixed).any()) if graph is None else graph
        value, neighbourhood = problem.value(x), near_a_cover(context, cover_of(graph, is_fixed, context.rng), x)


def product_graph(context: Context, with_binaries: bool) -> Sparse:
    """An edge for each product that is not convex. One with a binary factor need not be covered, at a cost in time."""
    problem, nonconvex = context.problem, context.planner.convexity.nonconvex
    left, right = problem.functions.left, problem.functions.right
    binary, finite = problem.binary, problem.box.is_finite
    is_exact = (binary[left] & finite[right]) | (binary[right] & finite[left])
    hard = nonconvex[left] & nonconvex[right] & (with_binaries | ~is_exact)
    ends = np.append(left[hard], right[hard])
    return from_entries(ends, np.roll(ends, hard.sum()), np.ones(len(ends)), (problem.n, problem.n))


def cover_of(graph: Sparse, last: Mask, rng: np.random.Generator) -> Mask:
    """The complement of a greedy independent set, which takes the last cover's variables first."""
    degrees = np.diff(graph.indptr)
    cover = graph.diagonal() > 0
    keys = np.log(np.maximum(degrees, 1)) * rng.choice(_PREFERENCES) + _NOISE * rng.standard_normal(len(degrees))
    for variable in np.lexsort((keys, ~last)):
        if not cover[variable]:
            cover[graph.indices[graph.indptr[variable] : graph.indptr[variable + 1]]] = True
    return cover


def _fixed(context: Context, cover: Mask, x: Vector) -> Box | None:
    """The box with the cover fixed near x. It is fixed in batches, and each narrows the values of the next."""
    problem, fbbt = context.problem, context.state.fbbt
    box: Box | None = problem.box
    if fbbt.tighten(problem.box.fixing(cover, x), context.deadline) is not None:
        return problem.box.fixing(cover, x)
    order = context.rng.permutation(np.flatnonzero(cover))
    for batch in np.array_split(order, min(len(order), _MOST_PROPAGATIONS)):
        if box is None:
            return None
        chosen = np.bincount(batch, minlength=problem.n) > 0
        trials = (box.fixing(chosen, box.clip(values)) for values in (x, box.nearest_to_origin))
        box = next(filter(None, (fbbt.tighten(trial, context.deadline, passes=3) for trial in trials)), None)
    return None if box is None else problem.box.fixing(cover, box.lower)

"""Fixes a factor of each nonconvex product, which leaves a linear problem (Berthold and Gleixner's Undercover).

The values are those of a relaxation or of the incumbent. After a gain the other factors are fixed in their turn.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import cycle

import numpy as np

from ...base.linalg.sparse import from_entries
from ...base.runtime import Mask, Sparse, Vector
from ...base.safe import Box
from ..local_search.polish import FEASIBLE, rounded
from .context import Context, Heuristic, suits_highs

# The chance of each kind of start, given that the ones before it were passed over.
_FROM_THE_INCUMBENT, _FROM_A_DESCENT, _FROM_THE_RELAXATION = 0.5, 0.5, 0.3
_LEAST_GAIN = 1e-4
_MOST_PROPAGATIONS = 40
_PREFERENCES = (1.0, 1.0, -1.0)  # mostly the variables in few products stay free, which keeps the cover small
_NOISE = 0.7  # on the logarithm of a variable's degree


def _steps(context: Context) -> Iterator[None]:
    state, problem, rng = context.state, context.problem, context.rng
    graphs = [_product_graph(context, with_binaries) for with_binaries in (True, False)]
    for graph in cycle([graph for graph in graphs if graph.nnz]):
        if state.best is not None and rng.random() < _FROM_THE_INCUMBENT:
            x = state.best
        elif problem.integer.any() and rng.random() < _FROM_A_DESCENT:
            x = context.continuous_optimum(context.fresh_point(), problem.box)
        else:
            x = (
                context.found.guide.x
                if context.found.guide is not None and rng.random() < _FROM_THE_RELAXATION
                else context.fresh_point()
            )
        yield from alternating(context, graph, _cover(graph, problem.binary, rng), x, "cover")


def alternating(context: Context, graph: Sparse, cover: Mask, x: Vector, source: str) -> Iterator[None]:
    """Solves the linear rest with the cover fixed near x, and then with the other factors fixed, while that gains."""
    problem, value = context.problem, np.inf
    while (box := _fixed(context, cover, rounded(problem, x))) is not None:
        is_start = problem.violation(x) <= FEASIBLE
        if (point := context.found.models.tangent_point(box, x, context.allowance, is_start=is_start)) is None:
            break
        x = context.improve(point, source)
        yield
        if not problem.value(x) < value - _LEAST_GAIN * abs(problem.value(x)):
            break
        cover, value = _cover(graph, cover, context.rng), problem.value(x)
    yield


def _product_graph(context: Context, with_binaries: bool) -> Sparse:
    """An edge for each product that is not convex. One with a binary factor need not be covered, at a cost in time."""
    problem, nonconvex = context.problem, context.planner.convexity.nonconvex
    left, right = problem.functions.left, problem.functions.right
    binary, finite = problem.binary, problem.box.is_finite
    is_exact = (binary[left] & finite[right]) | (binary[right] & finite[left])
    hard = nonconvex[left] & nonconvex[right] & (with_binaries | ~is_exact)
    ends = np.append(left[hard], right[hard])
    return from_entries(ends, np.roll(ends, hard.sum()), np.ones(len(ends)), (problem.n, problem.n))


def _cover(graph: Sparse, last: Mask, rng: np.random.Generator) -> Mask:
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


COVER = Heuristic("cover", _steps, suits_highs)

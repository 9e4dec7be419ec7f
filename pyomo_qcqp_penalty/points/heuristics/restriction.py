"""Restricts one factor of each product, so that a mixed-integer linear program gives a feasible point.

The factor either takes a few values across its range, or is 0 in all but one product of each group, as when a pool
feeds one product (Dey and Gupte 2015). The other factors then get their turn.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import cycle

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ...base.linalg.sparse import from_entries
from ...base.runtime import Mask, Sparse, Vector
from ...base.safe import Box, Quadratics
from ...reductions.structure.convexity import analyse_convexity
from ..local_search.linear_models import LinearModels
from .context import Context, Heuristic, suits_highs
from .undercover import _cover, _product_graph, alternating

_ALLOWANCES = 3.0  # for one program


def _steps(context: Context) -> Iterator[None]:
    graph, cover = _product_graph(context, with_binaries=False), context.problem.binary
    for intervals in cycle((0, 0, 1, 1, 2, 2, 4, 4)) if graph.nnz else ():
        cover = _cover(graph, cover, context.rng)
        x = _on_a_grid(context, cover, intervals) if intervals else _one_of_each_group(context, graph, cover)
        if x is not None:
            yield
            yield from alternating(context, graph, cover, x, "restriction")
        yield


def _on_a_grid(context: Context, cover: Mask, intervals: int) -> Vector | None:
    """A point with the cover at the ends of this many equal parts of its ranges."""
    problem, box = context.problem, context.found.root_box()
    cover = cover & ~problem.integer & (box.width > 0)
    if not cover.any() or (cover & (~box.is_finite | problem.in_curves)).any():
        return None
    shift, scale = np.where(cover, box.lower, 0.0), np.where(cover, box.width / intervals, 1.0)
    grid = problem.substituted(np.ones(problem.n, dtype=bool), shift, scale)
    grid = replace(grid.within(Box(*np.where(cover, [[0.0], [intervals]], box))), integer=problem.integer | cover)
    models = LinearModels(grid, analyse_convexity(grid), context.deadline, context.rng)
    point = models.tangent_point(grid.box, (context.fresh_point() - shift) / scale, _ALLOWANCES * context.allowance)
    return None if point is None else shift + scale * point


def _one_of_each_group(context: Context, graph: Sparse, cover: Mask) -> Vector | None:
    """A point of the linear rows at which one factor of the cover is not 0, in each connected group of products."""
    problem, n, chosen = context.problem, context.problem.n, np.flatnonzero(cover)
    groups = np.unique(connected_components(graph, directed=False)[1][chosen], return_inverse=True)[1]
    is_switchable = (problem.lower[chosen] == 0).all() and np.isfinite(problem.upper[chosen]).all()
    if not is_switchable or not problem.objective.is_linear[0] or groups.max() + 1 == len(chosen):
        return None
    count, linear = len(chosen), replace(problem.with_rows(problem.rows.is_linear), cones=(), curves=None)
    box = Box(np.pad(problem.lower, (0, count)), np.pad(problem.upper, (0, count), constant_values=1.0))
    linear = linear.with_variables(box, np.pad(problem.integer, (0, count), constant_values=True))
    switches, shape = n + np.arange(count), (count, n + count)
    switched = from_entries(
        np.tile(np.arange(count), 2),
        np.append(chosen, switches),
        np.append(np.ones(count), -problem.upper[chosen]),
        shape,
    )
    rows = sp.vstack([switched, from_entries(groups, switches, np.ones(count), (groups.max() + 1, n + count))])
    upper = np.pad(np.zeros(count), (0, groups.max() + 1), constant_values=1.0)
    linear = linear.with_more_rows(Quadratics.affine(rows), upper - np.inf, upper)
    models = LinearModels(linear, analyse_convexity(linear), context.deadline, context.rng)
    point = models.tangent_point(box, box.nearest_to_origin, _ALLOWANCES * context.allowance)
    return None if point is None else point[:n]


RESTRICTION = Heuristic("restriction", _steps, suits_highs)

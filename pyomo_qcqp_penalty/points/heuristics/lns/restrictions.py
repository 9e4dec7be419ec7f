"""Restricts one factor of each product, so that a mixed-integer linear program gives a feasible point.

The factor either takes a few values across its range, or is 0 in all but one product of each group, as when a pool
feeds one product (Dey and Gupte 2015). The other factors then get their turn.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ....base.linalg.sparse import from_entries
from ....base.runtime import Indices, Mask, Vector
from ....base.safe import Box, Quadratics
from ....problem.qcqp import QCQP
from ...local_search.linear_models import LinearModels
from ..context import Context
from .covers import cover_of, product_graph
from .neighbourhood_search import Neighbourhood, Neighbourhoods, next_size

_MOST_FAILURES = 4
_FIRST_SIZE = 30  # variables of the cover that are restricted together
_INTERVALS = (1, 2, 4)  # of the grids


class _Restricted(NamedTuple):
    """A problem whose products are linear in a MILP. Its first variables y stand for shift + scale·y."""

    problem: QCQP
    shift: Vector | float = 0.0
    scale: Vector | float = 1.0


# From the box, the cover that is to be restricted, and the label of each variable's group of products.
Restriction = Callable[[Context, Box, Mask, Indices], _Restricted | None]


def one_factor_of_each_group(context: Context) -> Neighbourhoods:
    return _restrictions(context, _one_of_each)


def factors_on_a_grid(context: Context) -> Neighbourhoods:
    return _restrictions(context, _on_a_grid)


def _restrictions(context: Context, restrict: Restriction) -> Neighbourhoods:
    """Restricts the cover of some connected groups of products, and holds that of the others at the incumbent.

    It ends once the restriction has given no point several times in a row.
    """
    problem, state, rng, size, failures = context.problem, context.state, context.rng, float(_FIRST_SIZE), 0
    graph = product_graph(context, with_binaries=False)
    groups, shares = connected_components(graph, directed=False)[1], _shares(problem)
    while graph.nnz and not graph.diagonal().any() and failures < _MOST_FAILURES:
        x = problem.box.nearest_to_origin if state.best is None else state.best
        cover, ranks = cover_of(graph, shares, rng), rng.permutation(len(groups))[groups]
        held = cover if state.best is None else cover_of(graph, cover, rng)
        is_chosen = ranks <= np.sort(ranks[cover])[: int(size)][-1]
        smaller, point = context.with_forced_values(box := problem.box.fixing(held & ~is_chosen, x)), None
        if smaller is not None and (restricted := restrict(context, smaller, cover & is_chosen, groups)) is not None:
            models, within = LinearModels(restricted.problem, None, context.deadline, rng), restricted.problem.box
            yield from context.waiting_for(models.expected_work(within))
            began, y = context.deadline.work, models.tangent_point(within, within.nearest_to_origin, context.allowance)
            point = None if y is None else restricted.shift + restricted.scale * y[: problem.n]
            size = next_size(size, problem.n, context.deadline.work - began, context.allowance)
        failures = failures + 1 if point is None else 0
        yield None if point is None else Neighbourhood(box.fixing(cover & is_chosen, point), point)


def _shares(problem: QCQP) -> Mask:
    """The variables of the linear equalities that 0 does not satisfy. They cannot all be shut off."""
    is_sum = problem.rows.is_linear & (problem.row_lower == problem.row_upper)
    is_sum &= problem.row_excess(np.zeros(problem.n)) != 0
    return problem.rows.take(is_sum).occurs


def _on_a_grid(context: Context, box: Box, cover: Mask, groups: Indices) -> _Restricted | None:
    """The cover lies at the ends of a few equal parts of its ranges."""
    problem, ranges = context.problem.within(box), context.found.root_box()
    cover, intervals = cover & ~problem.integer & (box.width > 0) & (ranges.width > 0), context.rng.choice(_INTERVALS)
    if not cover.any() or (cover & (~ranges.is_finite | problem.in_curves)).any():
        return None
    shift, scale = np.where(cover, ranges.lower, 0.0), np.where(cover, ranges.width / intervals, 1.0)
    grid = problem.substituted(np.ones(problem.n, dtype=bool), shift, scale)
    steps = Box(np.where(cover, 0.0, box.lower), np.where(cover, intervals, box.upper))
    return _Restricted(replace(grid.within(steps), integer=problem.integer | cover), shift, scale)


def _one_of_each(context: Context, box: Box, cover: Mask, groups: Indices) -> _Restricted | None:
    """In each group only one factor of the cover is not 0. The rows of the free products are left out."""
    problem, n, chosen = context.problem.within(box), context.problem.n, np.flatnonzero(cover)
    groups = np.unique(groups[chosen], return_inverse=True)[1]
    row, left, right, _ = problem.functions.products
    is_open = np.bincount(row[cover[left] | cover[right]], minlength=problem.functions.count) > 0
    is_switchable = (box.lower[chosen] == 0).all() and np.isfinite(box.upper[chosen]).all()
    if not is_switchable or is_open[0] or groups.max() + 1 == len(chosen):
        return None
    count, rest = len(chosen), problem.with_rows(~is_open[1:])
    wider = Box(np.pad(box.lower, (0, count)), np.pad(box.upper, (0, count), constant_values=1.0))
    rest = rest.with_variables(wider, np.pad(problem.integer, (0, count), constant_values=True))
    switches, each, width = n + np.arange(count), np.arange(count), n + count
    switched = from_entries(each, chosen, np.ones(count), (count, width))
    switched -= from_entries(each, switches, box.upper[chosen], (count, width))
    rows = sp.vstack([switched, from_entries(groups, switches, np.ones(count), (groups.max() + 1, width))])
    upper = np.pad(np.zeros(count), (0, groups.max() + 1), constant_values=1.0)
    return _Restricted(rest.with_more_rows(Quadratics.affine(rows), upper - np.inf, upper))

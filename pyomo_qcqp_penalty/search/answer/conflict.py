"""A small set of the user's constraints that is proved to have no point."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ...base.runtime import Mask, Vector
from ...base.safe import Quadratics
from ...problem.model.graph import Graph
from ...problem.model.stated import Model
from ...problem.model.tape import Tape


class _DomainsOf(Tape):
    """Tests the domains of a part of a model by its graph, since the model's own tape holds all the constraints."""

    def __init__(self, graph: Graph) -> None:
        super().__init__()
        self._graph = graph

    def is_defined_at(self, x: Vector) -> bool:
        arguments = self._graph.evaluate(x).arguments
        return bool(((arguments >= self._graph.domain_starts) & (arguments <= self._graph.domain_ends)).all())


def constraint_names(model: Model) -> list[str]:
    """The rows, the cones and the ordered sets."""
    rows = [model.outer.row_name(row) for row in range(model.outer.rows.count)]
    return rows + [cone.name for cone in model.outer.cones] + [each.name for each in model.sets]


def other_domains(model: Model) -> Mask:
    """The nodes that confine their arguments and that no constraint holds: the objective's, and cancelled terms."""
    graph, outer = model.graph, model.outer
    is_held = np.logical_or.reduce([part.is_held for part in outer.parts[1:]])
    confines = graph.has_pole | np.isfinite(graph.domain_starts)
    return confines & ~graph.inputs_of(is_held)[model.n :]


def shrink_conflict(model: Model, is_infeasible: Callable[[Model], bool], may_go_on: Callable[[], bool]) -> Mask:
    """The constraints that a deletion filter keeps. Ever shorter runs go, while the rest is still proved infeasible.

    The last entry stands for the `other_domains`, so that the first set is the whole model, which is proved so.
    """
    kept = np.ones(model.outer.rows.count + len(model.outer.cones) + len(model.sets) + 1, dtype=bool)
    kept[-1] = other_domains(model).any()
    length = count = int(kept.sum())
    while length > 0:
        candidates, length = np.flatnonzero(kept), length // 2 + (length > 2 and length % 2)
        for start in range(0, len(candidates), max(length, 1)) if length or count == 1 else ():
            if not may_go_on():
                return kept
            trial = kept.copy()
            trial[candidates[start : start + max(length, 1)]] = False
            kept = trial if is_infeasible(_with_only(model, trial)) else kept
    return kept


def _with_only(model: Model, kept: Mask) -> Model:
    """The kept constraints, with no objective, and without the domains that only the other constraints hold."""
    outer, graph = model.outer, model.graph
    rows, cones, sets = np.split(kept[:-1], np.cumsum([outer.rows.count, len(outer.cones)]))
    outer = replace(
        outer.with_rows(rows),
        objective=Quadratics.affine(sp.csr_array((1, outer.n))),
        cones=tuple(cone for cone, stays in zip(outer.cones, cones) if stays),
    )
    is_held = outer.functions.is_held | np.pad(other_domains(model) & kept[-1], (model.n, 0))
    graph = graph.with_only(graph.inputs_of(is_held))
    sets_kept = tuple(each for each, stays in zip(model.sets, sets) if stays)
    with_fixed = tuple(np.flatnonzero(np.isin(np.flatnonzero(rows), model.rows_with_fixed)).tolist())
    return Model(outer, graph, sets_kept, _DomainsOf(graph), domains=model.domains, rows_with_fixed=with_fixed)

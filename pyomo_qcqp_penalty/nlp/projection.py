"""Projection onto the rows of the stated model, for a point that reformulation or presolve has left just off them."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from ..linalg.sparse import row_maxima
from ..model.stated import Model
from ..runtime import Deadline, Sparse, Vector, costs
from ..safe import Box, rounding_error
from .kkt_systems import is_small
from .restoration import least_norm

# Relative to the terms of a root's argument. The larger ones are for terms of the user's that cancelled.
DOMAIN_MARGINS = (1e-14, 1e-12, 1e-10)
_INWARD = 1e-10


def repair(model: Model, x: Vector, deadline: Deadline, steps: int = 8, margin: float = DOMAIN_MARGINS[0]) -> Vector:
    """A point near x, with the same discrete choices, whose violations are smaller."""
    # A domain is violated by amounts that would not matter in a row.
    enough = 0.0 if np.isfinite(model.graph.domain_starts).any() else rounding_error(1.0)
    return least_norm(_StatedResiduals(model, x, margin), x, model.box_near(x), deadline, enough, steps)


def off_the_bounds(model: Model, x: Vector) -> Vector:
    """x moved slightly into the box, in the variables of each term that is at a pole or outside its domain.

    A best value may only be approached, as that of x·log(x) or x²/y is at 0.
    """
    graph, box = model.graph, model.box_near(x)
    arguments = graph.evaluate(x).arguments
    under = graph.arguments.take(graph.has_pole & ((arguments == 0) | (arguments < graph.domain_starts))).occurs
    step = _INWARD * np.maximum(np.abs(x), np.minimum(box.width, 1.0)) * graph.inputs_of(under)[: model.n]
    return box.clip(x + np.where(box.upper - x < x - box.lower, -step, step))


class _StatedResiduals:
    """The violations of the rows, the cones and the domains. Each is scaled by its gradient at the start."""

    def __init__(self, model: Model, x: Vector, margin: float) -> None:
        self._model, outer, graph = model, model.outer, model.graph
        self.is_equality = outer.row_lower == outer.row_upper
        self.work = costs.repair_step(outer.size + graph.arguments.size)
        self._bounded = np.flatnonzero(np.isfinite(graph.domain_starts))
        # The margin must be above what any order of evaluation can take away.
        sizes = graph.arguments.absolute.values(np.abs(graph.evaluate(x).symbols))
        margins = margin * sizes + 4 * graph.enclose(Box(x, x)).arguments.width
        self._floors = (graph.domain_starts + np.nan_to_num(margins, posinf=0.0))[self._bounded]
        sizes = row_maxima(self._unscaled_jacobian(x))
        self._weights = 1 / np.where(sizes > 0, sizes, 1.0)

    def at(self, x: Vector) -> Vector:
        outer, (symbols, arguments) = self._model.outer, self._model.graph.evaluate(x, accurately=True)
        margins = [*(cone.margins(symbols) for cone in outer.cones), arguments[self._bounded] - self._floors]
        shortfalls = (np.minimum(each, 0.0) for each in margins)
        return self._weights * np.concatenate([outer.accurate_excess(symbols), *shortfalls])

    def jacobian(self, x: Vector) -> Sparse:
        jacobian = sp.csr_array(sp.diags_array(self._weights) @ self._unscaled_jacobian(x))
        return jacobian.toarray() if is_small(self._model.outer) else jacobian

    def _unscaled_jacobian(self, x: Vector) -> Sparse:
        outer, graph = self._model.outer, self._model.graph
        at = graph.evaluate(x)
        symbols = at.symbols
        cones = [sp.csr_array(cone.margin_weights(symbols)) @ cone.entries.jacobian(symbols) for cone in outer.cones]
        parts = [outer.rows.jacobian(symbols), *cones, graph.arguments.jacobian(symbols)[self._bounded]]
        slopes = np.nan_to_num(graph.slopes(at), posinf=0.0, neginf=0.0)
        return graph.by_inputs(sp.vstack(parts, format="csr"), at, slopes, np.arange(graph.n))

"""Projection onto the rows of the stated model, for a point that reformulation or presolve has left just off them."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from ...base.linalg.sparse import row_maxima, with_data
from ...base.runtime import Deadline, Indices, Mask, Sparse, Vector, costs
from ...base.safe import Box, Quadratics, rounding_error
from ...problem.functions.algebraic import Identity, PositivePart
from ...problem.model.stated import Model
from .kkt_systems import is_small
from .restoration import least_norm

# Relative to the terms of a root's argument. The larger ones are for terms of the user's that cancelled.
DOMAIN_MARGINS = (1e-14, 1e-12, 1e-10)
_INWARD = 1e-10
_NOISE_LEVELS = (1e-12, 1e-9, 1e-7, 1e-5)  # the values below each are set to 0 in turn
_RELATIVE_STEPS = (3, 30)  # a few are usually enough, but a step towards a double root only halves the distance
_BELOW_A_JUMP = 1e-8  # relative to the terms of its argument
_AT_A_JUMP = 1e-6  # relative to its argument: how near to it a relaxation's point comes


def repair(
    model: Model,
    x: Vector,
    deadline: Deadline,
    steps: int = 8,
    margin: float = DOMAIN_MARGINS[0],
    jumps: Vector | None = None,
    units: Vector | float = 1.0,
) -> Vector:
    """A point near x, with the same discrete choices, whose violations are smaller.

    The graph's `jumps` get these values, or else keep those that they have at x. Distances are in these `units`.
    """
    graph, box = model.graph, model.box_near(x)
    deadline.spend(costs.repair_setup(graph.steps))
    if len(graph.jumps):
        jumps = graph.evaluate(x).symbols[model.n + graph.jumps] if jumps is None else jumps
        box = _within_pieces(model, box, jumps)
    # A domain is violated by amounts that would not matter in a row.
    enough = 0.0 if np.isfinite(graph.domain_starts).any() or len(graph.jumps) else rounding_error(1.0)
    residuals, box = _StatedResiduals(model, x, margin, jumps, units), Box(box.lower / units, box.upper / units)
    return units * least_norm(residuals, x / units, box, deadline, enough, steps)


def onto_small_rows(model: Model, x: Vector, deadline: Deadline) -> Iterator[Vector]:
    """Yields points near x that may meet each small row within its own size.

    A tiny value in such a row is either a solver's noise, and stands for 0, or needs more digits than it has.
    """
    yield from _without_noise(model, x)
    # At 0 a product has no slope, so the second start is just off it.
    for start in (x, model.box_near(x).clip(np.where(x == 0, _NOISE_LEVELS[0], x))):
        magnitudes = np.ldexp(1.0, np.frexp(np.where(start == 0, _NOISE_LEVELS[0] ** 2, start))[1])
        for steps in _RELATIVE_STEPS:
            yield (repaired := repair(model, start, deadline, steps, units=magnitudes))
            yield from _without_noise(model, repaired)


def _without_noise(model: Model, x: Vector) -> Iterator[Vector]:
    for level in _NOISE_LEVELS:
        if not np.array_equal(cleaned := model.box.clip(np.where(np.abs(x) < level, 0.0, x)), x):
            yield (x := cleaned)


def pieces_to_try(model: Model, x: Vector, jumps: Vector) -> list[Vector]:
    """These values of the jumps, and then the next ones where x is at an open end, in case the rows hold it there."""
    graph = model.graph
    arguments = graph.evaluate(x, jumps=jumps).arguments[graph.jumps]
    is_at_end = graph.pieces(jumps).upper - arguments < _AT_A_JUMP * np.maximum(np.abs(arguments), 1.0)
    return [jumps, jumps + is_at_end] if is_at_end.any() else [jumps]


def _shifted_variables(model: Model) -> tuple[Mask, Indices, Vector, Vector]:
    """The jumps whose argument is sign·x + constant, and for those the variable, the sign and the constant."""
    graph, n = model.graph, model.n
    variables = Quadratics.affine(sp.eye_array(n, model.outer.n))
    symbols = graph.argument_symbols(graph.jumps)
    forms = Quadratics.stack([variables, graph.arguments]).take(symbols)
    is_shifted = np.append(np.ones(n, dtype=bool), graph.applying(Identity))[symbols] & forms.is_linear
    is_shifted &= (np.diff(forms.linear.indptr) == 1) & (row_maxima(forms.linear[:, :n]) == 1)
    entries = forms.linear.indptr[:-1][is_shifted]
    return is_shifted, forms.linear.indices[entries], forms.linear.data[entries], forms.constant[is_shifted]


def _within_pieces(model: Model, box: Box, jumps: Vector) -> Box:
    """The box with the pieces of such arguments as bounds, which unlike rows are met to the last digit."""
    is_shifted, variables, signs, constants = _shifted_variables(model)
    lower, upper = model.graph.pieces(jumps).take(is_shifted)
    upper = upper - _BELOW_A_JUMP * np.maximum(1.0, np.abs(np.nan_to_num(upper, posinf=0.0)) + np.abs(constants))
    least, most = np.sort(signs * (np.array([lower, upper]) - constants), axis=0)
    inner = box.copy()
    np.maximum.at(inner.lower, variables, least)
    np.minimum.at(inner.upper, variables, most)
    return Box(*np.where(inner.lower <= inner.upper, inner, box))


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
    """The violations of the rows, the cones, the domains and the pieces. Each is scaled by its first gradient.

    They are functions of the variables over their `units`.
    """

    def __init__(self, model: Model, x: Vector, margin: float, jumps: Vector | None, units: Vector | float) -> None:
        self._units = np.broadcast_to(units, model.n)
        self._model, self._jumps, outer, graph = model, jumps, model.outer, model.graph
        self.is_equality = outer.row_lower == outer.row_upper
        self.work = costs.repair_step(outer.size + graph.arguments.size)
        # The margin must be above what any order of evaluation can take away.
        sizes = graph.arguments.absolute.values(np.abs((at := graph.evaluate(x, jumps=jumps)).symbols))
        margins = np.nan_to_num(margin * sizes + 4 * graph.enclose(Box(x, x), at).arguments.width, posinf=0.0)
        ranges = Box(graph.domain_starts + margins, graph.domain_ends - margins)
        if jumps is not None:
            pieces, in_rows = graph.pieces(jumps), ~_shifted_variables(model)[0]
            nodes = graph.jumps[in_rows]
            ranges.lower[nodes] = pieces.lower[in_rows] + margins[nodes] * (margin > 0)
            ranges.upper[nodes] = pieces.upper[in_rows] - margins[nodes] - _BELOW_A_JUMP * np.maximum(sizes[nodes], 1.0)
        self._bounded = np.flatnonzero(np.isfinite(ranges).any(axis=0))
        self._ranges = ranges.take(self._bounded)
        sizes = row_maxima(self._unweighted_jacobian(x))
        self._weights = 1 / np.where(sizes > 0, sizes, 1.0)

    def at(self, x: Vector) -> Vector:
        outer, at = self._model.outer, self._model.graph.evaluate(self._units * x, accurately=True, jumps=self._jumps)
        shortfalls = (np.minimum(cone.margins(at.symbols), 0.0) for cone in outer.cones)
        u = at.arguments[self._bounded]
        return self._weights * np.concatenate(
            [outer.accurate_excess(at.symbols), *shortfalls, u - self._ranges.clip(u)]
        )

    def jacobian(self, x: Vector) -> Sparse:
        jacobian = sp.csr_array(sp.diags_array(self._weights) @ self._unweighted_jacobian(self._units * x))
        return jacobian.toarray() if is_small(self._model.outer) else jacobian

    def _unweighted_jacobian(self, x: Vector) -> Sparse:
        outer, graph = self._model.outer, self._model.graph
        at = graph.evaluate(x, jumps=self._jumps)
        symbols = at.symbols
        cones = [sp.csr_array(cone.margin_weights(symbols)) @ cone.entries.jacobian(symbols) for cone in outer.cones]
        domains = graph.arguments.jacobian(symbols)[self._bounded]
        if graph.is_deep:  # these rows would fill a triangle, and a step needs only the violated ones
            u = graph.evaluate(x, accurately=True, jumps=self._jumps).arguments[self._bounded]
            domains = sp.diags_array(1.0 * (u != self._ranges.clip(u))) @ domains
        parts = [outer.rows.jacobian(symbols), *cones, domains]
        slopes = np.nan_to_num(graph.slopes(at), posinf=0.0, neginf=0.0)
        if self._jumps is not None:  # to get below a jump, all the operands that tie for a maximum must move
            is_tied = np.abs(at.arguments) <= _BELOW_A_JUMP * graph.arguments.absolute.values(np.abs(symbols))
            slopes[is_tied & graph.applying(PositivePart)] = 0.5
        jacobian = graph.by_inputs(sp.vstack(parts, format="csr"), at, slopes, np.arange(graph.n))
        return with_data(jacobian, jacobian.data * self._units[jacobian.indices])

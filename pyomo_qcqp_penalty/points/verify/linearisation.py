"""The linearisation of a model at a point."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ...base.linalg.sparse import row_maxima, transposed_product, with_data
from ...base.runtime import Indices, Mask, Sparse, Vector
from ...base.safe import Box
from ...problem.cones import Cone
from ...problem.functions.algebraic import Absolute, Kink, Root
from ...problem.model.graph import Enclosure
from ...problem.model.stated import Model

_PROBES = 3
_ONLY_ROUNDING = 1e-4  # relative to an argument's range nearby
# A root at 0 is taken this far inside its domain. Then y^1.5 has the slope 0, and sqrt(y) one that is `STEEP`.
_INSIDE, STEEP = 1e-200, 1e50
_SAME_SLOPE = 1e-9


@dataclass(frozen=True, eq=False)
class Linearisation:
    """A model to first order. The columns are the variables, and then the nodes at a kink, which have no derivative.

    Such a node t = |p| is relaxed to the rows t >= p and t >= -p, and max(p, 0) likewise. That only adds directions, so
    a point that is stationary here is so in the model.

    Attributes:
        is_negative: The nodes whose argument is mostly negative nearby. That gives |p| its slope where p is 0.
        values: The objective, the model's rows, those of the kinks, and the entries of the cones.
        room: By how much each of those rows may fall and rise.
        steps: By how much each column may fall and rise. Discrete choices are fixed.
        near: For each column, a distance that counts as none.
    """

    model: Model
    kinks: Indices
    is_negative: Mask
    point: Vector
    near: Vector
    steps: Box
    values: Vector
    room: Box
    jacobian: Sparse

    @property
    def sign(self) -> float:
        return self.model.outer.sign

    @property
    def cones(self) -> tuple[Cone, ...]:
        return self.model.outer.cones

    def jacobian_after(self, step: Vector) -> Sparse:
        """The Jacobian after a step of the variables, clipped to their bounds."""
        n = self.model.n
        x = self.point[:n] + np.clip(step, self.steps.lower[:n], self.steps.upper[:n])
        return _jacobian(self.model, x, self.kinks, self.is_negative)

    def gradient_change(self, weights: Vector) -> Vector:
        """By how much the gradient of this sum of the functions varies within the distance `near`.

        Of two opposite steps the lesser change counts, so that a pole on one side excuses nothing.
        """
        n, gradient = self.model.n, transposed_product(self.jacobian, weights)

        def change(step: Vector) -> Vector:
            return np.abs(transposed_product(self.jacobian_after(step), weights) - gradient)

        steps = np.random.default_rng(0).choice([-1.0, 1.0], (_PROBES, n)) * self.near[:n]
        return np.nan_to_num([np.fmin(change(step), change(-step)) for step in steps], posinf=0.0).max(axis=0)


def linearise(model: Model, x: Vector, near: Vector) -> Linearisation | None:
    """The linearisation at x. None if a derivative overflows, or depends on the direction of approach."""
    outer, graph = model.outer, model.graph
    at, box = graph.evaluate(x), model.box_near(x)
    ranges = graph.enclose(Box(box.clip(x - near), box.clip(x + near)))
    kinks, is_negative = _kinks(model, ranges), ranges.arguments.upper <= -ranges.arguments.lower
    jacobian = _jacobian(model, x, kinks, is_negative)
    if not np.isfinite(jacobian.data).all():
        return None
    if (ranges.arguments.lower <= graph.domain_starts + _INSIDE)[~graph.has_pole].any():
        on_bounds = np.where(x - box.lower <= near, box.lower, np.where(box.upper - x <= near, box.upper, x))
        limits = (_jacobian(model, on_bounds, kinks, is_negative, depth) for depth in (_INSIDE, _other_depths(model)))
        if _differ(*limits):
            return None
    values, m = outer.functions.values(at.symbols), outer.rows.count
    nodes, signed = at.symbols[model.n + kinks], (at.arguments * graph.applying(Kink))[kinks]
    margins = np.append(nodes - signed, nodes + signed * graph.applying(Absolute)[kinks])
    return Linearisation(
        model,
        kinks,
        is_negative,
        np.append(x, nodes),
        np.append(near, ranges.symbols.width[model.n + kinks]),
        Box(np.append(box.lower - x, -nodes - np.inf), np.append(box.upper - x, nodes + np.inf)),
        np.concatenate([values[: 1 + m], margins, values[1 + m :]]),
        Box(
            np.append(outer.row_lower - values[1 : 1 + m], -margins),
            np.append(outer.row_upper - values[1 : 1 + m], margins + np.inf),
        ),
        jacobian,
    )


def is_at_a_jump(model: Model, x: Vector, near: Vector) -> bool:
    """Whether a step of the continuous variables within `near` may change the value of a stepwise function."""
    graph, box = model.graph, model.box_near(x)
    if not len(graph.jumps):
        return False
    nearby, here = (graph.enclose(each) for each in (Box(box.clip(x - near), box.clip(x + near)), Box(x, x)))
    moves = nearby.arguments.width > here.arguments.width
    return bool((moves & (nearby.symbols.width[model.n :] > 0))[graph.jumps].any())


def _other_depths(model: Model) -> Vector:
    """Other distances from the edges of the domains. The derivatives of x^0.3·y^0.7 at 0 depend on the approach."""
    graph = model.graph
    depths = _INSIDE ** np.random.default_rng(0).uniform(1.0, 1.1, graph.count)
    return np.where(graph.has_pole, _INSIDE, ~graph.is_curve * depths)


def _differ(first: Sparse, second: Sparse) -> bool:
    first, second = (with_data(each, np.clip(each.data, -STEEP, STEEP)) for each in (first, second))
    return bool(((abs(first - second) - _SAME_SLOPE * abs(first)).data > _SAME_SLOPE).any())


def _kinks(model: Model, nearby: Enclosure) -> Indices:
    """The nodes |p| where p changes sign nearby, and the norms at their tip."""
    graph, (least, most) = model.graph, nearby.arguments
    crosses = np.minimum(-least, most) > _ONLY_ROUNDING * (most - least)
    is_norm = graph.applying(Root) & (row_maxima(graph.arguments.linear) == 0) & _has_only_squares(model)
    is_norm &= graph.arguments.constant >= 0
    return np.flatnonzero((graph.applying(Kink) & crosses) | (is_norm & (least == 0)))


def _has_only_squares(model: Model) -> Vector:
    arguments = model.graph.arguments
    row, left, right, value = arguments.products
    return np.bincount(row, (left != right) | (value < 0), arguments.count) == 0


def _jacobian(model: Model, x: Vector, kinks: Indices, is_negative: Mask, depth: Vector | float = _INSIDE) -> Sparse:
    outer, graph = model.outer, model.graph
    if not graph.count:
        return outer.functions.jacobian(x)
    at = graph.evaluate(x, depth=depth)
    left_slopes = -1.0 * graph.applying(Absolute)
    slopes = np.where(graph.applying(Kink), np.where(is_negative, left_slopes, 1.0), graph.slopes(at, depth))
    slopes[kinks] = 0.0
    functions, split = outer.functions.jacobian(at.symbols), 1 + outer.rows.count
    arguments = sp.diags_array(1.0 * graph.applying(Kink)[kinks]) @ graph.arguments.jacobian(at.symbols)[kinks]
    nodes = sp.eye_array(outer.n, format="csr")[model.n + kinks]
    on_the_left = sp.diags_array(left_slopes[kinks]) @ arguments
    partials = sp.vstack([functions[:split], nodes - arguments, nodes - on_the_left, functions[split:]], format="csr")
    return graph.by_inputs(partials, at, slopes, np.append(np.arange(model.n), model.n + kinks))

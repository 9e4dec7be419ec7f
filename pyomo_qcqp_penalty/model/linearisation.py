"""A model to first order about a point."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ..problem.box import Box
from ..problem.cones import Cone
from ..problem.sparse import row_maxima, transposed_product
from ..problem.types import Indices, Sparse, Vector
from .atoms import Absolute, Root
from .graph import Evaluation
from .stated import Model

_PROBES = 3


@dataclass(frozen=True, eq=False)
class Linearisation:
    """The columns are the variables, and then the nodes that are at a kink and so have no one slope.

    Such a node t = |p| gives way to the rows t >= p and t >= -p. That only adds directions, so a point that is
    stationary here is so in the model.

    Attributes:
        values: The objective, the model's rows, those of the kinks, and the entries of the cones.
        room: By how much each of those rows may fall and rise.
        steps: The same for each column. Discrete choices are held.
        near: For each column, a distance that counts as none.
    """

    model: Model
    kinks: Indices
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

    def gradient_change(self, weights: Vector) -> Vector:
        """By how much the gradient of this sum of the functions varies within the distance `near`.

        Of two opposite steps the lesser change counts, so that a pole on one side excuses nothing.
        """
        model, n = self.model, self.model.n
        gradient = transposed_product(self.jacobian, weights)

        def change(step: Vector) -> Vector:
            at = model.graph.evaluate(self.point[:n] + np.clip(step, self.steps.lower[:n], self.steps.upper[:n]))
            return np.abs(transposed_product(_jacobian(model, at, self.kinks), weights) - gradient)

        steps = np.random.default_rng(0).choice([-1.0, 1.0], (_PROBES, n)) * self.near[:n]
        return np.nan_to_num([np.fmin(change(step), change(-step)) for step in steps], posinf=0.0).max(axis=0)


def linearise(model: Model, x: Vector, near: Vector) -> Linearisation | None:
    """None if a slope is infinite."""
    outer, graph = model.outer, model.graph
    at, box = graph.evaluate(x), model.box_near(x)
    kinks, doubt = _kinks(model, at, Box(box.clip(x - near), box.clip(x + near)))
    jacobian = _jacobian(model, at, kinks)
    if not np.isfinite(jacobian.data).all():
        return None
    values, m = outer.functions.values(at.symbols), outer.rows.count
    nodes, signed = at.symbols[model.n + kinks], (at.arguments * graph.applying(Absolute))[kinks]
    margins = np.append(nodes - signed, nodes + signed)
    return Linearisation(
        model,
        kinks,
        np.append(x, nodes),
        np.append(near, doubt),
        Box(np.append(box.lower - x, -nodes - np.inf), np.append(box.upper - x, nodes + np.inf)),
        np.concatenate([values[: 1 + m], margins, values[1 + m :]]),
        Box(
            np.append(outer.row_lower - values[1 : 1 + m], -margins),
            np.append(outer.row_upper - values[1 : 1 + m], margins + np.inf),
        ),
        jacobian,
    )


def _kinks(model: Model, at: Evaluation, nearby: Box) -> tuple[Indices, Vector]:
    """The nodes |p| where p changes sign nearby, and the norms at their tip; and how far each varies nearby."""
    graph = model.graph
    if not graph.count:
        return np.zeros(0, dtype=int), np.zeros(0)
    ranges = graph.enclose(nearby)
    is_kink = graph.applying(Absolute) & (ranges.arguments.lower < 0) & (ranges.arguments.upper > 0)
    is_root = graph.applying(Root) & (ranges.arguments.lower == 0)
    is_kink |= is_root & (row_maxima(graph.arguments.linear) == 0) & _has_only_squares(model)
    return np.flatnonzero(is_kink), ranges.symbols.width[model.n :][is_kink]


def _has_only_squares(model: Model) -> Vector:
    arguments = model.graph.arguments
    row, left, right, value = arguments.products
    return np.bincount(row, (left != right) | (value < 0), arguments.count) == 0


def _jacobian(model: Model, at: Evaluation, kinks: Indices) -> Sparse:
    outer, graph = model.outer, model.graph
    if not graph.count:
        return outer.functions.jacobian(at.symbols)
    slopes = graph.slopes(at)
    # Where |p| starts from 0 at a bound, its slope is that of the only side there is.
    is_negative = graph.enclose(model.box).arguments.upper <= 0
    slopes = np.where(graph.applying(Absolute) & (slopes == 0), np.where(is_negative, -1.0, 1.0), slopes)
    slopes[kinks] = 0.0
    symbols = graph.jacobian(at, slopes, np.append(np.arange(model.n), model.n + kinks))
    functions, split = outer.functions.jacobian(at.symbols) @ symbols, 1 + outer.rows.count
    arguments = (
        sp.diags_array(1.0 * graph.applying(Absolute)[kinks]) @ graph.arguments.jacobian(at.symbols)[kinks] @ symbols
    )
    nodes = symbols[model.n + kinks]
    return sp.vstack([functions[:split], nodes - arguments, nodes + arguments, functions[split:]], format="csr")

"""Whether a step of one discrete variable to its next value improves a point of the stated model."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ...base.linalg.sparse import from_entries, row_of_entries, sum_by, with_data
from ...base.runtime import Deadline, Mask, Sparse, Vector
from ...base.safe import Quadratics, rounding_error
from ...problem.model.stated import Model
from .feasibility import Verdict

_LEAST_GAIN = 1e-9
_CLEAR_LOSS = 1e-6  # beyond the rounding of a quick evaluation


def improving_move(
    model: Model, x: Vector, tolerance: float, verdict: Callable[[Vector], Verdict], deadline: Deadline
) -> Vector | None:
    """A feasible and better point that differs from x by one step of one discrete variable."""
    sign, value = model.outer.sign, verdict(x).value
    least_gain = _LEAST_GAIN * (1 + abs(value))
    for targets in (model.neighbours(x, -1), model.neighbours(x, 1)):
        steps = np.pad(targets - x, (0, model.graph.count))
        for variable in np.flatnonzero((targets != x) & _may_improve(model, x, steps, tolerance, least_gain)):
            deadline.check()
            moved = x.copy()
            moved[variable] = targets[variable]
            if sign * (model.value(moved) - value) > _CLEAR_LOSS * (1 + abs(value)):
                continue
            after = verdict(moved)
            if after.is_feasible and sign * (value - after.value) > least_gain:
                return moved
    return None


def _may_improve(model: Model, x: Vector, steps: Vector, tolerance: float, least_gain: float) -> Mask:
    """The variables whose move by their step may be feasible and better. Of a node's inputs, few are excluded."""
    outer, graph = model.outer, model.graph
    symbols = graph.evaluate(x).symbols
    nodes = np.arange(outer.n) >= model.n
    changes = _changes(outer.rows, symbols, steps)
    row = row_of_entries(changes)
    after = outer.rows.values(symbols)[row] + changes.data
    room = (tolerance + rounding_error(outer.rows.absolute.values(np.abs(symbols) + np.abs(steps)), 32))[row]
    violates = (after < outer.row_lower[row] - room) | (after > outer.row_upper[row] + room)
    gains = -outer.sign * _changes(outer.objective, symbols, steps).toarray()[0]
    is_promising = (gains > least_gain / 2) & (sum_by(changes.indices, violates, outer.n) == 0)
    is_blocked = sum_by(changes.indices, violates & ~outer.rows.holding(nodes)[row], outer.n) > 0
    return (is_promising | (graph.inputs_of(nodes) & ~is_blocked))[: model.n]


def _changes(functions: Quadratics, symbols: Vector, steps: Vector) -> Sparse:
    """Entry (k, j) is what function k gains when symbol j alone moves by its step."""
    row, left, right, value = functions.products
    row, left, value = (each[left == right] for each in (row, left, value * steps[left] ** 2))
    squares = from_entries(row, left, value, functions.linear.shape)
    slopes = functions.jacobian(symbols)
    return with_data(slopes, steps[slopes.indices] * slopes.data) + squares

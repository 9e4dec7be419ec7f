"""Whether a change of one integer by 1 improves a point of the stated model."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..linalg.sparse import from_entries, row_of_entries, sum_by, with_data
from ..model.stated import Model
from ..runtime import Deadline, Mask, Sparse, Vector
from ..safe import Quadratics, rounding_error
from .feasibility import Verdict

_LEAST_GAIN = 1e-9
_CLEAR_LOSS = 1e-6  # beyond the rounding of a quick evaluation


def improving_move(
    model: Model, x: Vector, tolerance: float, verdict: Callable[[Vector], Verdict], deadline: Deadline
) -> Vector | None:
    """A feasible and better point that differs from x by 1 in one integer."""
    sign, value = model.outer.sign, verdict(x).value
    least_gain = _LEAST_GAIN * (1 + abs(value))
    for step in (-1.0, 1.0):
        allowed = model.integer & (model.box.clip(x + step) == x + step)
        for variable in np.flatnonzero(allowed & _may_improve(model, x, step, tolerance, least_gain)):
            deadline.check()
            moved = x.copy()
            moved[variable] += step
            if sign * (model.value(moved) - value) > _CLEAR_LOSS * (1 + abs(value)):
                continue
            after = verdict(moved)
            if after.is_feasible and sign * (value - after.value) > least_gain:
                return moved
    return None


def _may_improve(model: Model, x: Vector, step: float, tolerance: float, least_gain: float) -> Mask:
    """The variables whose move by the step may be feasible and better. Of a node's inputs, few are excluded."""
    outer, graph = model.outer, model.graph
    symbols = graph.evaluate(x).symbols
    nodes = np.arange(outer.n) >= model.n
    changes = _changes(outer.rows, symbols, step)
    row = row_of_entries(changes)
    after = outer.rows.values(symbols)[row] + changes.data
    room = (tolerance + rounding_error(outer.rows.absolute.values(np.abs(symbols) + 1), 32))[row]
    violates = (after < outer.row_lower[row] - room) | (after > outer.row_upper[row] + room)
    gains = -outer.sign * _changes(outer.objective, symbols, step).toarray()[0]
    is_promising = (gains > least_gain / 2) & (sum_by(changes.indices, violates, outer.n) == 0)
    is_blocked = sum_by(changes.indices, violates & ~outer.rows.holding(nodes)[row], outer.n) > 0
    return (is_promising | (graph.inputs_of(nodes) & ~is_blocked))[: model.n]


def _changes(functions: Quadratics, symbols: Vector, step: float) -> Sparse:
    """Entry (k, j) is what function k gains when symbol j alone moves by the step."""
    row, left, right, value = functions.products
    squares = from_entries(row[left == right], left[left == right], value[left == right], functions.linear.shape)
    slopes = functions.jacobian(symbols)
    return with_data(slopes, step * slopes.data) + squares

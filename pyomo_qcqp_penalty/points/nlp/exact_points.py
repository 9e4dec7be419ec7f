"""Newton's method on the rows of the stated model, until the objective no longer exploits their tolerance."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from ...base.linalg.sparse import row_maxima
from ...base.runtime import Deadline, Sparse, Vector, costs
from ...base.safe import Box
from ...problem.model.stated import Model
from ..verify.linearisation import Linearisation, linearise
from ..verify.own_sizes import ALLOWANCE, small_room
from .restoration import shortest_step

_MOST_STEPS = 100
_REPAIR_STEPS = 3  # the work of one of these, beside its linear program
_LEAST_PROGRESS = 0.7  # of the violation; at a zero of any order a step leaves at most 1/e of it
_LONGEST_STEP = 1e12  # times the violation
_TYPICAL_TOLERANCE = 1e-6
_EXACT_SHARE = 1e-11  # above it the steps may yet stall, at a local minimum of the violation
_SMALLEST_COLUMN, _LARGEST_UNIT = 1e-4, 1e60


def violation_beyond_rounding(model: Model, x: Vector) -> float:
    """The largest violation among the rows and the cones that are violated by more than their rounding error.

    That of a row whose own size is below 1 counts as a share of that size.
    """
    return float(np.prod(_violations_and_weights(model, x), axis=0).max(initial=0.0))


def _violations_and_weights(model: Model, x: Vector) -> tuple[Vector, Vector]:
    """For each row, and then for each margin of a cone."""
    outer, at = model.outer, model.graph.evaluate(x, accurately=True)
    margins = [cone.margins(at.symbols) for cone in outer.cones]
    counts = np.append(np.ones(outer.rows.count), [len(each) for each in margins]).astype(int)
    owners = np.repeat(np.arange(len(counts)), counts)
    excess = np.concatenate([np.abs(outer.accurate_excess(at.symbols)), *(-each for each in margins)])
    rows, *cones = (part.absolute.values(np.abs(at.symbols)) for part in outer.parts[1:])
    excess[excess <= ALLOWANCE * np.append(rows, [each.sum() for each in cones])[owners]] = 0.0
    if not excess.any():
        return excess, np.ones(len(excess))
    sizes = small_room(model, at, _TYPICAL_TOLERANCE)[owners] / _TYPICAL_TOLERANCE
    return excess, np.where(excess > _EXACT_SHARE * sizes, 1 / np.clip(sizes, 1 / _LARGEST_UNIT, 1.0), 1.0)


def _linear_rows(local: Linearisation, symbols: Vector) -> tuple[Sparse, Box]:
    """The slopes of the rows, of those of the kinks, and of the cones' margins, and by how much each may change."""
    sizes, first = local.model.outer.rows.absolute.values(np.abs(symbols)), 1 + len(local.room.lower)
    slopes, rooms = (
        [local.jacobian[1:first]],
        [local.room.widened(np.pad(ALLOWANCE / 2 * sizes, (0, 2 * len(local.kinks))))],
    )
    for cone in local.cones:
        entries, first = local.jacobian[first : first + cone.entries.count], first + cone.entries.count
        slopes.append(sp.csr_array(cone.margin_weights(symbols)) @ entries)
        rooms.append(Box(-(margins := cone.margins(symbols)), margins + np.inf))
    return sp.vstack(slopes, format="csr"), Box(*np.hstack(rooms))


def nearly_exact_point(model: Model, x: Vector, tolerance: float, deadline: Deadline) -> Vector | None:
    """The first Newton iterate that is feasible up to rounding, or nearly so and last moved the objective by
    no more than `tolerance`.

    None if the steps lead to no such point.
    """
    violation = violation_beyond_rounding(model, x)
    for _ in range(_MOST_STEPS):
        if not violation:
            return x
        deadline.spend(_REPAIR_STEPS * costs.repair_step(model.outer.size + model.graph.arguments.size))
        local = linearise(model, x, np.zeros(model.n))
        if local is None or deadline.expired:
            return None
        jacobian, room = _linear_rows(local, model.graph.evaluate(x).symbols)
        weights = np.insert(_violations_and_weights(model, x)[1], model.outer.rows.count, np.ones(2 * len(local.kinks)))
        unweighted, room = row_maxima(sp.csr_array(jacobian.T)), Box(*(weights * side for side in room))
        jacobian = sp.csr_array(sp.diags_array(weights) @ jacobian)
        # HiGHS drops tiny entries, and next to a cusp a column has only such.
        units = np.clip(_SMALLEST_COLUMN / unweighted, 1.0, _LARGEST_UNIT)
        units /= np.fmax(row_maxima(sp.csr_array(jacobian.T)) / unweighted, 1.0)
        scaled, steps = sp.csr_array(jacobian @ sp.diags_array(units)), Box(*(np.array(local.steps) / units))
        step = shortest_step(scaled, room, steps, violation, _LONGEST_STEP, deadline)
        if step is None:
            return None
        x, before = model.rounded(x + (units * step)[: model.n]), violation
        violation = violation_beyond_rounding(model, x)
        if not violation < _LEAST_PROGRESS * before:
            return None
        if violation <= _EXACT_SHARE and abs(model.value(x) - local.values[0]) <= tolerance:
            return x
    return None

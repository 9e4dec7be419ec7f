"""Newton's method on the rows of the stated model, until the objective no longer exploits their tolerance."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from ..linalg.sparse import row_maxima
from ..model.stated import Model
from ..runtime import Deadline, Vector, costs
from ..safe import Box
from ..verify.feasibility import ALLOWANCE
from ..verify.linearisation import linearise
from .restoration import shortest_step

_MOST_STEPS = 100
_REPAIR_STEPS = 3  # the work of one of these, beside its linear program
_LEAST_PROGRESS = 0.7  # of the violation; at a zero of any order a step leaves at most 1/e of it
_LONGEST_STEP = 1e12  # times the violation
_SMALLEST_COLUMN, _LARGEST_UNIT = 1e-4, 1e60


def violation_beyond_rounding(model: Model, x: Vector) -> float:
    """The largest violation among the rows that are violated by more than their rounding error."""
    symbols = model.graph.evaluate(x, accurately=True).symbols
    excess = np.abs(model.outer.accurate_excess(symbols))
    return float(excess[excess > ALLOWANCE * model.outer.rows.absolute.values(np.abs(symbols))].max(initial=0.0))


def nearly_exact_point(model: Model, x: Vector, tolerance: float, deadline: Deadline) -> Vector | None:
    """The first Newton iterate that is feasible up to rounding, or whose step moves the objective by <= `tolerance`.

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
        jacobian = local.jacobian[1 : 1 + len(local.room.lower)]
        sizes = model.outer.rows.absolute.values(np.abs(model.graph.evaluate(x).symbols))
        room = local.room.widened(np.pad(ALLOWANCE / 2 * sizes, (0, 2 * len(local.kinks))))
        # HiGHS drops tiny entries, and next to a cusp a column has only such.
        units = np.clip(_SMALLEST_COLUMN / row_maxima(sp.csr_array(jacobian.T)), 1.0, _LARGEST_UNIT)
        scaled, steps = sp.csr_array(jacobian @ sp.diags_array(units)), Box(*(np.array(local.steps) / units))
        step = shortest_step(scaled, room, steps, violation, _LONGEST_STEP, deadline)
        if step is None:
            return None
        x, before = model.rounded(x + (units * step)[: model.n]), violation
        violation = violation_beyond_rounding(model, x)
        if not violation < _LEAST_PROGRESS * before:
            return None
        if abs(model.outer.objective.values(model.graph.evaluate(x).symbols)[0] - local.values[0]) <= tolerance:
            return x
    return None

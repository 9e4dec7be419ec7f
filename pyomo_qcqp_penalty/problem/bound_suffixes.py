"""The multipliers of the variables' bounds, under the names by which Pyomo, AMPL and JuMP ask for them."""

from __future__ import annotations

import numpy as np

from ..base.runtime import Vector

BOUND_SUFFIXES = ("rc", "ipopt_zL_out", "ipopt_zU_out")


def bound_suffixes(reduced_costs: Vector, maximize: bool) -> dict[str, Vector]:
    """The values of each suffix. Ipopt's two are the objective's derivatives by each bound, and add up to `rc`."""
    positive, negative = np.maximum(reduced_costs, 0.0), np.minimum(reduced_costs, 0.0)
    by_lower, by_upper = (negative, positive) if maximize else (positive, negative)
    return dict(zip(BOUND_SUFFIXES, (reduced_costs, by_lower, by_upper)))

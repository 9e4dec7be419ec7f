"""Safe bounds and proofs of infeasibility from an engine's multipliers."""

import math
import sys
from dataclasses import replace

import numpy as np

from ...base.runtime import Deadline, costs
from ...base.safe import (
    FAR_SIDE,
    LAST_DIGIT,
    ConicProgram,
    Duals,
    exceeds_every_value,
    into_cones,
    points_beyond,
    reduced_costs,
    weak_duality_bound,
)
from .dual_repair import cancel_residual
from .interface import Solution, Stop

_REPAIRS = 5
_LARGEST_REPAIR = 200_000  # entries
_RESIDUAL_SHARE, _RESIDUAL = 1e-5, 1e-7  # a larger reduced cost on a finite side is that bound's multiplier


def certified(program: ConicProgram, solution: Solution, deadline: Deadline) -> Solution:
    """The solution with the safe bound that its multipliers prove by weak duality; +inf if they prove infeasibility."""
    duals = solution.duals
    if duals is None or not all(np.isfinite(part).all() for part in (duals.rows, *duals.cones)):
        return solution
    if solution.stop is Stop.INFEASIBLE:
        # Farkas: a positive bound on the zero function leaves no feasible point.
        nothing = replace(program, cost=np.zeros_like(program.cost), offset=0.0, offset_error=0.0)
        if weak_duality_bound(nothing, _repaired(nothing, duals, deadline), None, deadline)[0] > 0:
            return replace(solution, bound=math.inf)
    duals = _repaired(program, duals, deadline)
    bound, reduced = weak_duality_bound(program, duals, solution.z, deadline)
    if not math.isfinite(bound):
        return solution
    if exceeds_every_value(program, bound):
        return replace(solution, bound=math.inf)
    return replace(solution, bound=bound, duals=duals, reduced=reduced)


def _repaired(program: ConicProgram, duals: Duals, deadline: Deadline) -> Duals:
    """The multipliers projected into their cones, with the dual residual cancelled on scalars with far or no bounds.

    Such a residual would cost much or all of the bound.
    """
    duals, first = into_cones(program, duals), program.first_scalar
    scalars = program.box.take(slice(first, None))
    is_free, pinned = np.isinf(scalars.lower) & np.isinf(scalars.upper), np.zeros(len(scalars.lower), dtype=bool)
    for _ in range(_REPAIRS if program.rows.nnz < _LARGEST_REPAIR and (scalars.reach > FAR_SIDE).any() else 0):
        reduced, magnitude = (each[first:] for each in reduced_costs(program, duals))
        is_residual = np.abs(reduced) < _RESIDUAL_SHARE * magnitude + _RESIDUAL
        harms = points_beyond(scalars, reduced, FAR_SIDE) & is_residual
        harms |= points_beyond(scalars, reduced, sys.float_info.max)
        if not (harms & (np.abs(reduced) > LAST_DIGIT * magnitude)).any() or deadline.expired:
            break
        pinned |= harms | is_free
        duals = cancel_residual(program, duals, first + np.flatnonzero(pinned), reduced[pinned])
        deadline.spend(costs.dual_repair(program.rows.nnz))
    return duals

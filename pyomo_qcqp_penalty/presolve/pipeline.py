"""The order in which the reductions run."""

from __future__ import annotations

import numpy as np

from ..problem.box import Box
from ..problem.deadline import Deadline
from ..problem.qcqp import QCQP
from . import columns, rows, scaling
from .ellipsoids import ellipsoid_bounds
from .propagation import Propagator
from .rotation import rotate_to_eigenvectors
from .steps import Presolved

_PASSES = 4
_NARROWEST = 1e-3  # of a variable's size


def as_stated(original: QCQP) -> Presolved:
    """The problem to minimise, and no other change."""
    return Presolved(original.minimizing(), original)


def presolve_lightly(original: QCQP, tolerance: float) -> Presolved | None:
    """Only the rewrites that leave the semidefinite relaxation as it is. None means infeasible."""
    state = as_stated(original)
    problem = rows.bounds_from_short_rows(state.problem, tolerance)
    if problem is None:
        return None
    state = columns.binaries_from_equalities(columns.remove_fixed(state.then(problem)))
    return state.then(scaling.scale_rows(state.problem))


def presolve(original: QCQP, tolerance: float, deadline: Deadline) -> Presolved | None:
    """Every reduction. At least one optimal point survives. None means infeasible."""
    state = rotate_to_eigenvectors(as_stated(original))
    for _ in range(_PASSES):
        before = (state.problem.n, state.problem.rows.count)
        problem = rows.bounds_from_short_rows(state.problem, tolerance)
        if problem is None:
            return None
        state = columns.binaries_from_equalities(state.then(problem))
        state = state.then(rows.linearise_binary_squares(state.problem))
        state = columns.remove_fixed(columns.eliminate_epigraphs(state, deadline))
        deadline.check()
        problem = _with_implied_bounds(state.problem, deadline)
        if problem is None:
            return None
        state = columns.remove_fixed(state.then(problem))
        deadline.check()
        if before == (state.problem.n, state.problem.rows.count):
            break
    state = scaling.shift_to_origin(columns.binaries_from_concavity(state))
    deadline.check()
    state = scaling.scale_variables(state)
    deadline.spend(2e-3 + 1e-6 * original.size)
    return state.then(rows.drop_dependent_equalities(scaling.scale_rows(state.problem)))


def _with_implied_bounds(problem: QCQP, deadline: Deadline) -> QCQP | None:
    if problem.is_unconstrained:
        return problem
    propagator = Propagator(problem)
    box = propagator.tighten(ellipsoid_bounds(problem, problem.box), deadline, passes=20)
    if box is None:
        return None
    box = _without_slivers(box, problem)
    least, most = (ends[1 : 1 + problem.rows.count] for ends in propagator.ranges(box, deadline))
    return rows.drop_redundant_sides(problem.within(box), Box(least, most))


def _without_slivers(implied: Box, problem: QCQP) -> Box:
    """Rows that pin a variable do so only to within their rounding, which scaling a sliver would blow up.

    So a sliver at a stated bound is fixed there, and any other is widened again.
    """
    stated, middle = problem.box, implied.middle
    is_tiny = implied.width <= 1e-11 * np.abs(middle)
    at_lower, at_upper = is_tiny & (implied.lower == stated.lower), is_tiny & (implied.upper == stated.upper)
    reach = np.where(problem.integer, 0.0, _NARROWEST * np.abs(middle))
    wider = Box(
        stated.clip(np.minimum(implied.lower, middle - reach)),
        stated.clip(np.maximum(implied.upper, middle + reach)),
    )
    return wider.fixing(at_lower | at_upper, np.where(at_lower, stated.lower, stated.upper))

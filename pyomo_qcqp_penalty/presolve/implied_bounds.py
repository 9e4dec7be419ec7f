"""The bounds that the rows imply, and the sides of rows that those bounds imply in turn."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..problem.qcqp import QCQP
from ..runtime import Deadline
from ..safe import Box
from ..tightening.aggregation import with_contradictions, with_eliminations
from ..tightening.ellipsoids import ellipsoid_bounds
from ..tightening.fbbt import FBBT
from .column_reductions import slivers
from .postsolve import Presolved

_NARROWEST = 1e-3  # of a variable's size
_ABOUT_ZERO = 1e-9


def implied_bounds(state: Presolved, deadline: Deadline) -> Presolved | None:
    problem = state.problem
    if problem.is_unconstrained:
        return state
    fbbt = FBBT(with_contradictions(with_eliminations(problem)))
    box = fbbt.tighten(ellipsoid_bounds(problem, problem.box), deadline, passes=20)
    if box is None:
        return None
    box = _without_slivers(box, problem)
    least, most = (ends[1 : 1 + problem.rows.count] for ends in fbbt.ranges(box, deadline))
    return state.then(_without_redundant_sides(problem.within(box), Box(least, most)))


def _without_slivers(implied: Box, problem: QCQP) -> Box:
    """Rows that pin a variable do so only to within their rounding, which scaling a sliver would blow up.

    So a sliver at a stated bound is left for `remove_fixed`, and any other is widened again.
    """
    stated, middle = problem.box, implied.middle
    at_bound = (implied.lower == stated.lower) | (implied.upper == stated.upper)
    stays = problem.integer | (implied.width == 0) | (at_bound & slivers(problem.within(implied)))
    is_about_zero = implied.reach < _ABOUT_ZERO * np.minimum(1.0, stated.width)
    reach = np.where(stays, 0.0, _NARROWEST * np.where(is_about_zero, np.minimum(1.0, stated.width), np.abs(middle)))
    return Box(
        stated.clip(np.minimum(implied.lower, middle - reach)),
        stated.clip(np.maximum(implied.upper, middle + reach)),
    )


def _without_redundant_sides(problem: QCQP, ranges: Box) -> QCQP:
    """`ranges` encloses the rows over the problem's box."""
    is_equality = problem.row_lower == problem.row_upper
    lower = np.where((ranges.lower >= problem.row_lower) & ~is_equality, -np.inf, problem.row_lower)
    upper = np.where((ranges.upper <= problem.row_upper) & ~is_equality, np.inf, problem.row_upper)
    problem = replace(problem, row_lower=lower, row_upper=upper)
    needed = np.isfinite(lower) | np.isfinite(upper)
    return problem if needed.all() else problem.with_rows(needed)

"""The bounds that the rows imply, and the sides of rows that those bounds imply in turn."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...base.runtime import Deadline
from ...base.safe import Box
from ...problem.qcqp import QCQP
from ..tightening.aggregation import with_contradictions, with_eliminations
from ..tightening.ellipsoids import ellipsoid_bounds
from ..tightening.fbbt import FBBT
from ..tightening.split_variables import split_bounds
from .column_reductions import nearly_fixed
from .postsolve import Presolved

_NARROWEST = 1e-3  # of a variable's size
_NESTED_SPLITS = 4
_ABOUT_ZERO = 1e-9


def implied_bounds(state: Presolved, deadline: Deadline) -> Presolved | None:
    """Tighten the bounds by FBBT and ellipsoids, and drop the sides that become redundant. None means infeasible."""
    problem = state.problem
    if problem.is_unconstrained:
        return state
    fbbt = FBBT(with_contradictions(with_eliminations(problem)))
    box = fbbt.tighten(ellipsoid_bounds(problem, problem.box), deadline, passes=20)
    for _ in range(_NESTED_SPLITS):
        if box is None or np.array_equal(narrower := split_bounds(problem, box), box):
            break
        box = fbbt.tighten(narrower, deadline)
    if box is None:
        return None
    box = _widen_narrow_ranges(box, problem)
    least, most = (ends[1 : 1 + problem.rows.count] for ends in fbbt.ranges(box, deadline))
    return state.then(_without_redundant_sides(problem.within(box), Box(least, most)))


def _widen_narrow_ranges(implied: Box, problem: QCQP) -> Box:
    """The implied box with its very narrow ranges widened again, but for those that `remove_fixed` will fix.

    Those lie at a stated bound. Rows fix a variable only to within their rounding, which scaling would amplify.
    """
    stated, middle = problem.box, implied.middle
    at_bound = (implied.lower == stated.lower) | (implied.upper == stated.upper)
    stays = problem.integer | (implied.width == 0) | (at_bound & nearly_fixed(problem.within(implied)))
    is_about_zero = implied.reach < _ABOUT_ZERO * np.minimum(1.0, stated.width)
    reach = np.where(stays, 0.0, _NARROWEST * np.where(is_about_zero, np.minimum(1.0, stated.width), np.abs(middle)))
    lower, upper = np.minimum(implied.lower, middle - reach), np.maximum(implied.upper, middle + reach)
    return Box(stated.clip(lower), stated.clip(upper))


def _without_redundant_sides(problem: QCQP, ranges: Box) -> QCQP:
    """The problem without the sides that `ranges`, an enclosure of its rows over its box, shows to be redundant."""
    is_equality = problem.row_lower == problem.row_upper
    lower = np.where((ranges.lower >= problem.row_lower) & ~is_equality, -np.inf, problem.row_lower)
    upper = np.where((ranges.upper <= problem.row_upper) & ~is_equality, np.inf, problem.row_upper)
    problem = replace(problem, row_lower=lower, row_upper=upper)
    needed = np.isfinite(lower) | np.isfinite(upper)
    return problem if needed.all() else problem.with_rows(needed)

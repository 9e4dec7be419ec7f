"""A dual reduction: a row that is a variable's only lock in one direction holds as an equality at some optimum.

The objective counts as a lock too.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...base.runtime import Deadline, Indices, Mask
from ...base.safe import ONE
from ...problem.qcqp import QCQP
from ..tightening.fbbt import FBBT
from .column_reductions import solved_for
from .postsolve import Presolved

_LARGEST = 1e6  # a larger value stands for "no limit"


def equalities_from_single_locks(state: Presolved, deadline: Deadline) -> Presolved:
    """Turn such rows into equalities, where that tightens the bounds of a factor of a product.

    Any other such equality would only make the variable large.
    """
    problem = state.problem
    row, variable, falls = _single_locks(problem)
    if not len(row):
        return state
    a = problem.rows.linear[row, variable]
    side = np.where(np.isfinite(problem.row_upper[row]), problem.row_upper[row], problem.row_lower[row])
    lower, upper = problem.lower[variable], problem.upper[variable]
    formulas = solved_for(problem.rows.take(row), variable, a, side)
    defining = replace(problem, rows=formulas, row_lower=lower, row_upper=upper, cones=())
    least, most = (ends[1 : 1 + len(row)] for ends in FBBT(defining).ranges(problem.box, deadline))
    comes_first = np.where(falls, least >= lower, most <= upper)  # before the variable's own bound
    narrows = np.where(falls, most < upper, least > lower) & (np.maximum(-least, most) < _LARGEST)
    chosen = comes_first & narrows
    if not chosen.any():
        return state
    row_lower, row_upper, box = problem.row_lower.copy(), problem.row_upper.copy(), problem.box.copy()
    row_lower[row[chosen]] = row_upper[row[chosen]] = side[chosen]
    box.lower[variable[chosen & ~falls]] = least[chosen & ~falls]
    box.upper[variable[chosen & falls]] = most[chosen & falls]
    return state.then(replace(problem, row_lower=row_lower, row_upper=row_upper).within(box))


def _single_locks(problem: QCQP) -> tuple[Indices, Indices, Mask]:
    """The linear inequalities that are a variable's only lock, those variables, and whether each is a down-lock."""
    functions = problem.functions
    is_one_sided = np.isfinite(problem.row_lower) != np.isfinite(problem.row_upper)
    is_inequality = np.pad(problem.rows.is_linear & is_one_sided, (1, 0))
    is_free = functions.in_products & ~problem.integer & ~problem.in_curves
    is_free &= ~np.isin(np.arange(problem.n), functions.error[1:3])
    if problem.cones or not is_inequality.any() or not is_free.any():
        return np.zeros(0, dtype=np.int64), np.zeros(0, dtype=np.int64), np.zeros(0, dtype=bool)
    function, variable, sides = locks(problem)
    is_lone = [each & (np.bincount(variable[each], minlength=problem.n) == 1)[variable] for each in sides]
    chosen = np.flatnonzero((is_lone[0] | is_lone[1]) & is_inequality[function] & is_free[variable])
    chosen = chosen[np.unique(variable[chosen], return_index=True)[1]]
    row, variable, falls = function[chosen] - 1, variable[chosen], is_lone[0][chosen]
    # A move of one variable must leave the rows of the others as they are.
    is_apart = (abs(problem.rows.linear).sign() @ np.bincount(variable, minlength=problem.n))[row] == 1
    return row[is_apart], variable[is_apart], falls[is_apart]


def locks(problem: QCQP) -> tuple[Indices, Indices, tuple[Mask, Mask]]:
    """For each factor of each term: the function, the variable, and whether the term locks it down, and up."""
    row, left, right, value = problem.functions.terms
    function, value = np.tile(row, 2), np.tile(value, 2)
    variable, partner = np.append(left, right), np.append(right, left)
    function, variable, partner, value = (part[variable != ONE] for part in (function, variable, partner, value))
    may_be_negative, may_be_positive = np.append(problem.lower < 0, False), np.append(problem.upper > 0, True)
    grows = np.where(value > 0, may_be_positive[partner], may_be_negative[partner])
    shrinks = np.where(value > 0, may_be_negative[partner], may_be_positive[partner])
    above = np.append(True, np.isfinite(problem.row_upper))[function]
    below = np.append(False, np.isfinite(problem.row_lower))[function]
    return function, variable, ((above & shrinks) | (below & grows), (above & grows) | (below & shrinks))

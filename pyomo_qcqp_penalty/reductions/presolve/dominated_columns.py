"""Dual reductions: variables that some optimum has at a bound."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from ...base.linalg.sparse import equal_rows, row_of_entries, sum_by
from ...base.runtime import Mask
from ...problem.qcqp import QCQP
from .implied_equalities import locks
from .postsolve import Presolved, Substitution, Transfer

_LARGEST = 1e6  # a larger bound stands for "no limit"


def fix_unlocked(state: Presolved) -> Presolved:
    """Fix at its bound each variable that neither a row nor the objective keeps from going there."""
    problem = state.problem
    if problem.cones or problem.is_unconstrained:
        return state
    _, variable, sides = locks(problem)
    is_free = [np.bincount(variable[each], minlength=problem.n) == 0 for each in sides]
    # With a factor at its bound, a ray of the other would run along the side of a row, where it is hard to prove.
    is_open = ~problem.box.is_finite
    left, right = problem.functions.left, problem.functions.right
    may_be_fixed = _has_exact_terms(problem)
    may_be_fixed[left[is_open[right]]] = may_be_fixed[right[is_open[left]]] = False
    falls, rises = may_be_fixed & is_free & (np.abs(problem.box) <= _LARGEST) & (problem.box.width > 0)
    if not (falls | rises).any():
        return state
    values = np.where(falls, problem.lower, np.where(rises, problem.upper, 0.0))
    return state.substitute(Substitution(~(falls | rises), values, np.ones(problem.n)))


def fix_parallel_columns(state: Presolved) -> Presolved:
    """Of linear variables from 0 up that the rows cannot tell apart, keep the cheapest if it can take over the rest.

    It can if it has no upper bound, or if all are binaries of which a row allows only one.
    """
    problem, rows = state.problem, state.problem.rows
    is_plain = _has_exact_terms(problem) & ~problem.functions.in_products & (problem.lower == 0) & (problem.upper > 0)
    linear = problem.functions.linear
    is_plain &= sum_by(linear.indices, problem.functions.roundoff[row_of_entries(linear)], problem.n) == 0
    if problem.cones or len(candidates := np.flatnonzero(is_plain & rows.occurs)) < 2:
        return state
    candidates = candidates[np.argsort(problem.gradient(np.zeros(problem.n))[candidates], kind="stable")]
    cheapest = candidates[equal_rows(sp.csr_array(rows.linear.T)[candidates])]
    takes_any = np.isinf(problem.upper[cheapest]) & (problem.integer[candidates] | ~problem.integer[cheapest])
    takes_one = problem.binary[candidates] & problem.binary[cheapest] & _excludes_its_copy(problem)[cheapest]
    is_fixed = (candidates != cheapest) & (takes_any | takes_one)
    if not is_fixed.any():
        return state
    state = state.then(problem, Transfer(candidates[is_fixed], cheapest[is_fixed]))
    keep = ~np.isin(np.arange(problem.n), candidates[is_fixed])
    return state.substitute(Substitution(keep, np.zeros(problem.n), np.ones(problem.n)))


def _has_exact_terms(problem: QCQP) -> Mask:
    return ~problem.in_curves & ~np.isin(np.arange(problem.n), problem.functions.error[1:3])


def _excludes_its_copy(problem: QCQP) -> Mask:
    """The variables whose coefficient, taken twice, exceeds the side of a row that has no negative term."""
    rows, linear = problem.rows, problem.rows.linear
    row = row_of_entries(linear)
    is_packing = rows.is_linear & (
        sum_by(row, (linear.data < 0) | (problem.lower[linear.indices] < 0), rows.count) == 0
    )
    is_packing &= np.bincount(rows.error.row, minlength=rows.count) == 0
    is_excluded = is_packing[row] & (1.9 * linear.data > (problem.row_upper - rows.constant)[row])
    return sum_by(linear.indices, is_excluded, problem.n) > 0

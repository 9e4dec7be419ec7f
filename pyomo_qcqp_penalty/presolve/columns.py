"""Reductions of variables: fixed, unused, two-valued, and defined by a single row."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..problem.box import Box
from ..problem.deadline import Deadline
from ..problem.qcqp import QCQP
from ..problem.quadratics import Quadratics, Terms
from ..problem.sparse import row_of_entries, sum_by
from ..problem.types import Indices, Mask, Vector
from .propagation import Propagator
from .steps import Definition, Presolved, Substitution


def remove_fixed(state: Presolved) -> Presolved:
    """Drop variables that are fixed, unused, or only linear in the objective and bounded on its side."""
    problem = state.problem
    alone = ~_in_constraints(problem) & ~problem.objective.in_products
    slope = problem.gradient(np.zeros(problem.n))
    best = np.where(slope > 0, problem.lower, np.where(slope < 0, problem.upper, problem.box.nearest_to_origin))
    gone = (problem.lower == problem.upper) | (alone & np.isfinite(best))
    if not gone.any():
        return state
    return state.substitute(Substitution(~gone, np.where(gone, best, 0.0), np.ones(problem.n)))


def binaries_from_equalities(state: Presolved) -> Presolved:
    """A row a·x² + b·x + c = 0 with both roots allowed, such as x² = 1, makes x a binary in disguise."""
    problem, rows = state.problem, state.problem.rows
    short = (np.diff(rows.quadratic.indptr) == 1) & (np.diff(rows.linear.indptr) <= 1)
    row = np.flatnonzero(short & (problem.row_lower == problem.row_upper))
    if not len(row):
        return state
    _, variable, other, a = rows.products.take(rows.quadratic.indptr[row])
    has_linear, entry = np.diff(rows.linear.indptr)[row] == 1, rows.linear.indptr[row]
    b = np.where(has_linear, np.append(rows.linear.data, 0.0)[entry], 0.0)
    univariate = (variable == other) & (~has_linear | (np.append(rows.linear.indices, -1)[entry] == variable))
    c = rows.constant[row] - problem.row_lower[row]
    discriminant = b * b - 4 * a * c
    stable = -(b + np.copysign(np.sqrt(np.maximum(discriminant, 1e-300)), b)) / 2
    low, high = np.minimum(stable / a, c / stable), np.maximum(stable / a, c / stable)
    allowed = (low >= problem.lower[variable]) & (high <= problem.upper[variable])
    allowed &= ~problem.integer[variable] | ((low == np.rint(low)) & (high == np.rint(high)))
    chosen = np.flatnonzero(univariate & allowed & (discriminant > 1e-6 * b * b))
    chosen = chosen[np.unique(variable[chosen], return_index=True)[1]]
    if not len(chosen):
        return state
    without_rows = state.then(problem.with_rows(~np.isin(np.arange(rows.count), row[chosen])))
    return _as_binaries(without_rows, variable[chosen], low[chosen], high[chosen])


def binaries_from_concavity(state: Presolved) -> Presolved:
    """A variable in no constraint, along which the objective is concave, is optimal at one of its bounds."""
    problem = state.problem
    _, left, right, value = problem.objective.products
    curvature = sum_by(left[left == right], value[left == right], problem.n)
    two_valued = ~_in_constraints(problem) & (curvature <= 0) & problem.objective.in_products
    two_valued |= problem.integer & (problem.box.width == 1)
    chosen = np.flatnonzero(two_valued & problem.box.is_finite & ~problem.binary & (problem.box.width > 0))
    return _as_binaries(state, chosen, problem.lower[chosen], problem.upper[chosen]) if len(chosen) else state


def _as_binaries(state: Presolved, variables: Indices, low: Vector, high: Vector) -> Presolved:
    n = state.problem.n
    shift, scale = np.zeros(n), np.ones(n)
    shift[variables], scale[variables] = low, high - low
    step = Substitution(np.ones(n, dtype=bool), shift, scale)
    problem = step.apply(state.problem)
    lower, upper, integer = problem.lower.copy(), problem.upper.copy(), problem.integer.copy()
    lower[variables], upper[variables], integer[variables] = 0.0, 1.0, True
    return state.then(replace(problem, lower=lower, upper=upper, integer=integer), step)


def eliminate_epigraphs(state: Presolved, deadline: Deadline) -> Presolved:
    """Put g(x) in the objective for a variable t that only one row holds, as t = g(x) or t >= g(x)."""
    problem, rows = state.problem, state.problem.rows
    slope = problem.gradient(np.zeros(problem.n))
    lone = np.bincount(rows.linear.indices, minlength=problem.n) == 1
    lone &= ~problem.integer & ~problem.functions.in_products & (slope != 0)
    for cone in problem.cones:
        lone &= ~cone.entries.occurs
    entry = np.flatnonzero(lone[rows.linear.indices])
    row, variable, a = row_of_entries(rows.linear)[entry], rows.linear.indices[entry], rows.linear.data[entry]
    side = np.where(a * slope[variable] > 0, problem.row_lower[row], problem.row_upper[row])
    other_side = np.where(a * slope[variable] > 0, problem.row_upper[row], problem.row_lower[row])
    usable = np.isfinite(side) & ((side == other_side) | np.isinf(other_side))
    usable &= np.bincount(row, minlength=rows.count)[row] == 1
    if not usable.any():
        return state
    row, variable, a, side, is_equality = (part[usable] for part in (row, variable, a, side, side == other_side))

    # t = (side - rest of the row) / a
    terms = rows.take(row).terms
    rest = terms.take(terms.right != variable[terms.row])
    formulas = Quadratics.from_terms(rest, len(row), problem.n, rows.error[row]).scaled(-1 / a, side / a)
    limits = Box(problem.lower[variable], problem.upper[variable])
    defining = replace(problem, rows=formulas, row_lower=limits.lower, row_upper=limits.upper, cones=())
    least, most = (ends[1:] for ends in Propagator(defining).ranges(problem.box, deadline))
    # Under an inequality, t follows g only as long as its own bound does not stop it first.
    follows = is_equality | np.where(slope[variable] > 0, least >= limits.lower, most <= limits.upper)
    if not follows.any():
        return state
    step = Definition(variable[follows], formulas.take(follows), Box(limits.lower[follows], limits.upper[follows]))
    return state.then(_with_definitions(problem, step, row[follows], slope), step)


def _with_definitions(problem: QCQP, step: Definition, old_rows: Indices, slope: Vector) -> QCQP:
    """The defining rows give way to the bounds of the variables they defined."""
    own, added = problem.objective.terms, step.formulas.terms
    own = own.take(~np.isin(own.right, step.variables))
    added = added._replace(row=np.zeros_like(added.row), value=added.value * slope[step.variables][added.row])
    error = problem.objective.error + np.abs(slope[step.variables]) @ step.formulas.error
    kept = problem.with_rows(~np.isin(np.arange(problem.rows.count), old_rows))
    box = problem.box.fixing(np.isin(np.arange(problem.n), step.variables), np.zeros(problem.n))
    return replace(
        kept.within(box),
        objective=Quadratics.from_terms(Terms.join([own, added]), 1, problem.n, error),
        rows=Quadratics.stack([kept.rows, step.formulas]),
        row_lower=np.concatenate([kept.row_lower, step.box.lower]),
        row_upper=np.concatenate([kept.row_upper, step.box.upper]),
    )


def _in_constraints(problem: QCQP) -> Mask:
    return np.logical_or.reduce([part.occurs for part in problem.parts[1:]])

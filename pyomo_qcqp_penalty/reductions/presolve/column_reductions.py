"""Reductions of variables: fixed, unused, two-valued, and defined by a single row."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...base.linalg.sparse import row_of_entries, sum_by
from ...base.runtime import Deadline, Indices, Mask, Vector
from ...base.safe import Box, Quadratics, SafeTerms, collected, rounding_error, sum_error, triple_product
from ...problem.qcqp import QCQP
from ..tightening.fbbt import FBBT
from .postsolve import Definition, Presolved, Substitution

_NEARLY_FIXED = 1e-10  # of a variable's size
_HARMLESS_ERROR = 1e-9  # in a function, from fixing one variable or from rounding two roots
_WIDEST_TWO_VALUED = 1e9  # 1e20·b would dominate every other term


def remove_fixed(state: Presolved) -> Presolved:
    """Drop variables that are fixed, unused, or only linear in the objective and bounded on its side.

    A range of negligible width counts as fixed, and its width goes into the error of the functions.
    """
    problem, box = state.problem, state.problem.box
    alone = ~_in_constraints(problem) & ~problem.objective.in_products
    slope = problem.gradient(np.zeros(problem.n))
    best = np.where(slope > 0, problem.lower, np.where(slope < 0, problem.upper, box.nearest_to_origin))
    alone &= np.isfinite(best) & ~np.isin(np.arange(problem.n), problem.objective.error[1:3])
    fixed = ((box.width == 0) | nearly_fixed(problem)) & ~problem.in_curves
    if not (alone | fixed).any():
        return state
    value = np.where(fixed, _roundest(box), np.where(alone, best, 0.0))
    error = np.where(fixed, np.maximum(box.upper - value, value - box.lower), 0.0)
    return state.substitute(Substitution(~(alone | fixed), value, np.ones(problem.n), error))


def nearly_fixed(problem: QCQP) -> Mask:
    """The variables whose ranges are too narrow to matter to any function."""
    width, size = problem.box.width, np.abs(problem.box.middle)
    is_narrow = ~problem.integer & (width > 0) & (width <= _NEARLY_FIXED * np.maximum(size, _NEARLY_FIXED))
    if not is_narrow.any():
        return is_narrow
    slopes = problem.functions.absolute.jacobian(np.minimum(problem.box.reach, 1e100)).max(axis=0).toarray().ravel()
    return is_narrow & ((width <= rounding_error(size, 8)) | (width * slopes <= _HARMLESS_ERROR))


def _roundest(box: Box) -> Vector:
    """The number in each narrow range that has the fewest binary digits. Most likely it is the exact one."""
    grid = np.ldexp(1.0, np.frexp(box.width)[1])
    coarse = np.floor(box.upper / grid) * grid
    return np.where(box.width == 0, box.lower, np.where(coarse >= box.lower, coarse, box.middle))


def binaries_from_equalities(state: Presolved) -> Presolved:
    """Replace x by a binary where a row a·x² + b·x + c = 0, such as x² = 1, has both roots within its bounds."""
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
    # A true root is within twice Newton's step of the rounded one.
    reach = np.where(np.isin(np.arange(problem.n), variable), 0.0, problem.box.reach)
    np.maximum.at(reach, variable, 2 * np.maximum(-low, high))
    noise = rows.error_within(reach)[row] + np.abs(sum_error(rows.constant[row], -problem.row_lower[row]))
    error = 2 * (noise + np.maximum(*(_residual(a, b, c, root) for root in (low, high)))) / np.sqrt(discriminant)
    allowed = (low >= problem.lower[variable]) & (high <= problem.upper[variable])
    allowed &= ~problem.integer[variable] | ((low == np.rint(low)) & (high == np.rint(high)))
    is_sharp = (discriminant > 1e-6 * b * b) & (error <= _HARMLESS_ERROR * (high - low))
    chosen = np.flatnonzero(univariate & allowed & is_sharp & ~problem.in_curves[variable])
    chosen = chosen[np.unique(variable[chosen], return_index=True)[1]]
    if not len(chosen):
        return state
    without_rows = state.then(problem.with_rows(~np.isin(np.arange(rows.count), row[chosen])))
    return _as_binaries(without_rows, variable[chosen], Box(low[chosen], high[chosen]), error[chosen])


def _residual(a: Vector, b: Vector, c: Vector, x: Vector) -> Vector:
    """A bound on |a·x² + b·x + c| that is 0 at an exact root in round numbers."""
    (square, square_rest), (slope, slope_rest) = triple_product(a, x, x), triple_product(b, x, np.ones(len(x)))
    return np.abs(square + slope + c) + np.abs(sum_error(square, slope)) + np.abs(square_rest) + np.abs(slope_rest)


def binaries_from_concavity(state: Presolved) -> Presolved:
    """Replace by a binary each integer with two values, and each variable that is optimal at one of its bounds.

    Those are the variables in no constraint along which the objective is concave.
    """
    problem, width = state.problem, state.problem.box.width
    _, left, right, value = problem.objective.products
    curvature = sum_by(left[left == right], value[left == right], problem.n)
    two_valued = ~_in_constraints(problem) & (curvature <= 0) & problem.objective.in_products
    two_valued |= problem.integer & (width == 1) & ~problem.in_curves
    chosen = np.flatnonzero(two_valued & ~problem.binary & (width > 0) & (width <= _WIDEST_TWO_VALUED))
    return _as_binaries(state, chosen, Box(problem.lower[chosen], problem.upper[chosen])) if len(chosen) else state


def _as_binaries(state: Presolved, variables: Indices, values: Box, value_error: Vector | float = 0.0) -> Presolved:
    n = state.problem.n
    shift, scale, error = np.zeros(n), np.ones(n), np.zeros(n)
    shift[variables], scale[variables] = values.lower, values.width
    error[variables] = value_error + np.abs(sum_error(values.upper, -values.lower))
    step = Substitution(np.ones(n, dtype=bool), shift, scale, error)
    problem = step.apply(state.problem)
    lower, upper, integer = problem.lower.copy(), problem.upper.copy(), problem.integer.copy()
    lower[variables], upper[variables], integer[variables] = 0.0, 1.0, True
    return state.then(replace(problem, lower=lower, upper=upper, integer=integer), step)


def eliminate_epigraphs(state: Presolved, deadline: Deadline) -> Presolved:
    """Put g(x) in the objective for a variable t that only one row holds, as t = g(x) or t >= g(x)."""
    problem, rows = state.problem, state.problem.rows
    slope = problem.gradient(np.zeros(problem.n))
    lone = np.bincount(rows.linear.indices, minlength=problem.n) == 1
    lone &= ~problem.integer & ~problem.functions.in_products & ~problem.in_curves & (slope != 0)
    lone &= ~np.isin(np.arange(problem.n), problem.functions.error[1:3])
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

    formulas = solved_for(rows.take(row), variable, a, side)
    limits = Box(problem.lower[variable], problem.upper[variable])
    defining = replace(problem, rows=formulas, row_lower=limits.lower, row_upper=limits.upper, cones=())
    least, most = (ends[1:] for ends in FBBT(defining).ranges(problem.box, deadline))
    # Under an inequality, t follows g only as long as its own bound does not stop it first.
    follows = is_equality | np.where(slope[variable] > 0, least >= limits.lower, most <= limits.upper)
    if not follows.any():
        return state
    step = Definition(variable[follows], formulas.take(follows), Box(limits.lower[follows], limits.upper[follows]))
    return state.then(_with_definitions(problem, step, row[follows], slope), step)


def solved_for(rows: Quadratics, variable: Indices, a: Vector, side: Vector) -> Quadratics:
    """Each row solved for its variable t: (side - rest of the row) / a. The rows must have no `error` on t."""
    terms = SafeTerms.join([rows.safe_terms, SafeTerms.constants(-side)])
    rest = collected(terms.take(terms.right != variable[terms.row]), rows.count, rows.n)
    return rest.scaled(-1 / a).with_more_roundoff(rows.roundoff)  # for the error of a


def _with_definitions(problem: QCQP, step: Definition, old_rows: Indices, slope: Vector) -> QCQP:
    """The problem with the formulas in its objective, and their variables' bounds in place of the defining rows."""
    own = problem.objective.safe_terms
    added = step.formulas.scaled(slope[step.variables]).with_more_roundoff(problem.objective.roundoff).safe_terms
    terms = SafeTerms.join([own.take(~np.isin(own.right, step.variables)), added._replace(row=0 * added.row)])
    kept = problem.with_rows(~np.isin(np.arange(problem.rows.count), old_rows))
    box = problem.box.fixing(np.isin(np.arange(problem.n), step.variables), np.zeros(problem.n))
    defined = kept.within(box).with_more_rows(step.formulas, *step.box)
    return replace(defined, objective=collected(terms, 1, problem.n))


def _in_constraints(problem: QCQP) -> Mask:
    return np.logical_or.reduce([problem.in_curves, *(part.is_held for part in problem.parts[1:])])

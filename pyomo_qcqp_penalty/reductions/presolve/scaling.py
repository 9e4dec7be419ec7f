"""Shifting and scaling, by powers of two so that nothing is rounded."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ...base.linalg.sparse import from_entries, row_maxima, stack_rows
from ...base.runtime import Sparse, Vector
from ...base.safe import ONE, Box, Terms, collected, sum_error
from ...problem.qcqp import QCQP
from .postsolve import Presolved, Substitution

_INTEGER_WEIGHT, _WIDTH_WEIGHT, _LOOSE_WEIGHT = 30.0, 4.0, 0.5
_LOOSE = 5.0  # binary digits by which a width exceeds the unit that the coefficients suggest
_OPEN_WEIGHT = 0.2  # with less, the units of a discretised state drift exponentially along its grid
_LARGEST_DENSE_FIT = 3000  # entries
_VERY_FAR = 1e4
_VISIBLE_ERROR = 1e-8
_NARROWEST_ON_A_CURVE = 1e-3  # of the variable's size


def shift_to_origin(state: Presolved, least_distance: float = 0.0) -> Presolved:
    """Move a box that is far from 0 for its width, since its products would cancel in their leading digits."""
    problem = state.problem
    nearest = problem.box.nearest_to_origin
    far = problem.box.is_far & (np.abs(nearest) > least_distance) & ~problem.in_curves
    if not far.any():
        return state
    return state.substitute(Substitution(np.ones(problem.n, dtype=bool), nearest * far, np.ones(problem.n)))


def shift_very_far_boxes(state: Presolved) -> Presolved:
    """Shift only the boxes very far from 0. It runs before FBBT, whose margins are in proportion to the values."""
    return shift_to_origin(state, _VERY_FAR)


def scale_variables(state: Presolved) -> Presolved:
    """Scale the continuous variables by powers of two, unless all their ranges are about 1 wide."""
    problem = state.problem
    width = _widths(problem)
    if (((width >= 0.25) & (width <= 16)) | problem.integer).all():
        return state
    scale = np.where(problem.integer, 1.0, np.minimum(_natural_units(problem), _power_of_two(width)))
    if (scale == 1).all():
        return state
    return state.substitute(Substitution(np.ones(problem.n, dtype=bool), np.zeros(problem.n), scale))


def scale_rows(state: Presolved) -> Presolved:
    """Bring each row's, and each cone's, largest coefficient near 1, and move a row's constant to its sides."""
    problem = state.problem
    largest = [np.maximum(row_maxima(part.quadratic), row_maxima(part.linear)) for part in problem.parts[1:]]
    factors = 1 / _power_of_two(largest[0])
    cones = tuple(
        replace(cone, entries=cone.entries.scaled(1 / _power_of_two(sizes.max(keepdims=True))))
        for cone, sizes in zip(problem.cones, largest[1:])
    )
    rows = problem.rows.scaled(factors)
    sides = np.array([problem.row_lower, problem.row_upper]) * factors
    rounding = np.nan_to_num(np.abs(sum_error(sides, -rows.constant)))
    # The rounding of a range's far side must not add an error to its near one.
    is_range = sides[0] < sides[1]
    lower, upper = np.where(is_range, Box(*sides).shifted(-rows.constant), sides - rows.constant)
    rows = rows.scaled(1.0, -rows.constant).with_error(Terms.constants(np.where(is_range, 0.0, rounding[0])))
    # Where a row's constant has a visible error, its sides are widened by it, so that local solves may use it too.
    error = rows.error.sums(np.zeros(problem.n), rows.count)
    is_inexact = error > _VISIBLE_ERROR
    lower, upper = Box(lower, upper).widened(error * is_inexact)
    if is_inexact.any():  # the wider sides now stand for the errors of these constants, which are 0
        terms = rows.safe_terms
        rows = collected(terms.take(~is_inexact[terms.row] | (terms.right != ONE)), rows.count, rows.n)
    return state.then(replace(problem, rows=rows, row_lower=lower, row_upper=upper, cones=cones))


def _widths(problem: QCQP) -> Vector:
    """The widths of the ranges, with a lower limit for the variables of curves.

    Those are not shifted, so a narrow range as their unit would make their values huge.
    """
    width, curves = problem.box.width, problem.curves
    if curves is None:
        return width
    size = np.abs(problem.box.nearest_to_origin)
    # A value near 0, as that of log(u) near 1, has the size of its change when u doubles.
    u = problem.box.nearest_to_origin[curves.arguments]
    np.maximum.at(size, curves.values, np.minimum(np.nan_to_num(np.abs(u * curves.derivative(u))), 1.0))
    return np.where(problem.in_curves & (width > 0), np.maximum(width, _NARROWEST_ON_A_CURVE * size), width)


def _power_of_two(sizes: Vector) -> Vector:
    return np.where(sizes > 0, np.exp2(np.rint(np.log2(np.maximum(sizes, 1e-300)))), 1.0)


def _natural_units(problem: QCQP) -> Vector:
    """Units that make the terms of each function alike in size, and the boxes about 1 wide.

    This is least squares on logarithms (Curtis and Reid 1972), so rescaling a model rescales its units
    in step. A huge bound that only stands for "no limit" is outweighed by the coefficients.
    """
    width = np.where(problem.integer, 1.0, _widths(problem))
    known = np.isfinite(width) & (width > 0)
    priors = np.log2(np.where(known & (width < 1e8), np.minimum(width, 1e6), 1.0))
    equations, targets = _balance_of_terms(problem)
    variables, count = np.arange(problem.n), problem.functions.count

    def fitted(weight: Vector) -> Vector:
        weight = np.where(problem.integer, _INTEGER_WEIGHT, np.where(known & (width < 1e6), weight, _OPEN_WEIGHT))
        own = from_entries(variables, count + variables, weight, (problem.n, count + problem.n))
        return _least_squares(stack_rows([equations, own]), np.append(targets, weight * priors))[count:]

    weight = np.full(problem.n, _WIDTH_WEIGHT)
    if priors.max() > _LOOSE:
        # Bounds that are passed along a chain of rows grow at each link, and say nothing of the values.
        weight[priors > fitted(np.full(problem.n, _LOOSE_WEIGHT)) + _LOOSE] = _OPEN_WEIGHT
    return np.exp2(np.rint(np.clip(fitted(weight), -60, 60)))


def _balance_of_terms(problem: QCQP) -> tuple[Sparse, Vector]:
    """An equation for each term, in the logarithms of the functions' factors and of the variables' units."""
    functions, n = problem.functions, problem.n
    side = np.where(np.isfinite(problem.row_upper), problem.row_upper, problem.row_lower)
    constants = functions.constant.copy()
    constants[0] = 0.0
    constants[1 : 1 + len(side)] -= np.where(np.isfinite(side), side, 0.0)
    row, left, right, value = functions.scaled(1.0, constants - functions.constant).terms
    size = np.log2(np.abs(value))
    largest = np.full(functions.count, -np.inf)
    np.maximum.at(largest, row, size)
    # A coefficient at the rounding level of its row is noise; a long row must not outweigh the others.
    weight = (size > largest[row] - 45) / np.sqrt(np.maximum(np.bincount(row)[row] / 4, 1.0))
    term, count = np.arange(len(row)), functions.count
    has_left, has_right = left != ONE, right != ONE
    equations = from_entries(
        np.concatenate([term, term[has_left], term[has_right]]),
        np.concatenate([row, count + left[has_left], count + right[has_right]]),
        np.concatenate([weight, weight[has_left], weight[has_right]]),
        (len(row), count + n),
    )
    return equations, -weight * size


def _least_squares(system: Sparse, targets: Vector) -> Vector:
    if system.shape[0] * system.shape[1] < _LARGEST_DENSE_FIT:
        dense = system.toarray()
        norms = np.linalg.norm(dense, axis=0) + 1e-12
        return np.linalg.lstsq(dense / norms, targets)[0] / norms
    from scipy.sparse.linalg import lsqr

    norms = np.sqrt((system * system).sum(axis=0)) + 1e-12
    steps = 200 if system.nnz < 100_000 else 30
    return lsqr(system @ sp.diags_array(1 / norms), targets, atol=1e-6, btol=1e-6, iter_lim=steps)[0] / norms

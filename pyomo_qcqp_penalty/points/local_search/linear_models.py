"""Mixed-integer linear models of a problem, solved by HiGHS for their points alone.

They keep what a linear program can hold well: a product with a fixed or a binary factor is exact, and a convex
square lies above a fan of its tangents. The other products give way to their tangents.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from ...base.linalg.sparse import from_entries
from ...base.runtime import Deadline, Mask, Vector, costs
from ...base.safe import ONE, Box, ConicProgram, McCormick, Quadratics, Rows, SafeTerms, collected
from ...bounds.engines.simplex import integer_point
from ...bounds.relaxation.extension import with_convex_squares
from ...problem.qcqp import QCQP
from ...reductions.structure.convexity import Convexity, bounded_sides
from .binary_expansion import with_binary_digits

FIRST_WEIGHT = 100.0  # the penalty weight of a violated row, against an objective whose largest slope is 1
_MOST_EXACT_IN_THE_OBJECTIVE, _MOST_EXACT = 600, 1800  # products with a binary, beyond which HiGHS is too slow
_SLIGHT = 1e-4  # a square this small makes a row elastic
_REACH = 10.0  # how far a factor with an open range may go, in units of 1 + its value
_FAN = np.array([0.0, -1 / 64, 1 / 64, -1 / 16, 1 / 16, -1 / 4, 1 / 4, -1, 1])  # a square's tangents, about its value


class LinearModels:
    def __init__(
        self, problem: QCQP, convexity: Convexity | None, deadline: Deadline, rng: np.random.Generator
    ) -> None:
        """Without `convexity`, only the squares of single variables are seen to be convex."""
        self._deadline, self._rng = deadline, rng
        # A convex form in binaries is exact as it stands.
        parts = (
            [] if convexity is None else [part for part in convexity.parts if not problem.binary[part.variables].all()]
        )
        self._extension = with_convex_squares(problem, parts)

    def expected_work(self, box: Box) -> float:
        """The work expected of solving a model of the problem within the box."""
        functions, is_free = self._extension.problem.functions, self._extension.box(box).width > 0
        row, left, right, _ = functions.terms
        is_term = ((left != ONE) & is_free[left]) | ((right != ONE) & is_free[right])
        is_square = (functions.left == functions.right)[is_free[functions.left] & is_free[functions.right]]
        added = int(np.where(is_square, len(_FAN) / 2, 2).sum())
        rows = int(np.count_nonzero(np.bincount(row[is_term]) > 1)) + added
        has_integers = bool((self._extension.problem.integer & is_free).any())
        return costs.planned_milp(int(is_term.sum()) + rows + 3 * added, rows, has_integers)

    def tangent_point(
        self,
        box: Box,
        x: Vector,
        work: float,
        weights: Vector | None = None,
        is_start: bool = False,
        most_flips: float = math.inf,
    ) -> Vector | None:
        """A point of the MILP with the products linearised at x. The rows that hold one are elastic, at `weights`.

        With `is_start`, HiGHS begins with the integers of x. `most_flips` limits the binaries that differ from x.
        """
        model, seed = self._model(box, x, weights, most_flips), int(self._rng.integers(2**30))
        point = integer_point(
            model.program, model.integer, work, self._deadline, model.at_centre if is_start else None, seed
        )
        return None if point is None else point[: self._extension.base.n]

    def _model(self, box: Box, x: Vector, weights: Vector | None, most_flips: float) -> _Model:
        extension, x = self._extension, box.clip(x)
        problem, x = extension.problem.within(extension.box(box)), extension.point(x)
        if most_flips < math.inf:
            ones = problem.binary & (x > 0.5)
            distance = Quadratics.affine(sp.csr_array([problem.binary - 2.0 * ones]), np.array([float(ones.sum())]))
            problem = problem.with_more_rows(distance, np.array([-np.inf]), np.array([most_flips]))
        problem = _with_curves_as_rows(problem, x)
        problem, x = with_binary_digits(_with_cones_as_tangents(problem, x), x)
        self._deadline.spend(costs.linear_model(problem.size))
        weights = np.zeros(0) if weights is None else weights
        largest = weights.max(initial=FIRST_WEIGHT)
        weights = np.pad(weights, (0, problem.rows.count - len(weights)), constant_values=largest)
        return _linear_model(problem, x, weights)


@dataclass(frozen=True, eq=False)
class _Model:
    """The columns are the variables, the products that are kept, and the slacks of the elastic rows."""

    program: ConicProgram
    integer: Mask
    at_centre: Vector


def _with_cones_as_tangents(problem: QCQP, x: Vector) -> QCQP:
    """The problem with each cone replaced by the tangents at x of its eigenvalues, an outer approximation."""
    for cone in problem.cones:
        weights, terms = sp.csr_array(cone.margin_weights(x)), cone.entries.terms
        mixed = sp.coo_array(weights[:, terms.row])
        rows = SafeTerms(mixed.row, terms.left[mixed.col], terms.right[mixed.col], mixed.data * terms.value[mixed.col])
        count = weights.shape[0]
        problem = problem.with_more_rows(collected(rows, count, problem.n), np.zeros(count), np.full(count, np.inf))
    return replace(problem, cones=())


def _with_curves_as_rows(problem: QCQP, x: Vector) -> QCQP:
    """The problem with each curve replaced by its tangents and secants, and on its nonconvex side by an elastic row."""
    curves = problem.curves
    if curves is None:
        return problem
    u, span = x[curves.arguments], np.minimum(problem.box.width, _REACH * (1 + np.abs(x)))[curves.arguments]
    is_flipped = curves.has_inflections & (curves.second_derivative(u) * curves.curvature < 0)
    sign = np.where(is_flipped, -1, 1) * curves.curvature
    fan = curves.estimators(problem.box, u + _FAN[:5, None] * span, sign)
    rows = Rows.join([curves.envelopes(problem.box, (0.0, 0.5, 1.0)), fan])
    rows = rows.take(np.isfinite(rows.lower))
    problem = replace(problem, curves=None)
    problem = problem.with_more_rows(Quadratics.affine(rows.as_sparse(problem.n)), rows.lower, rows.upper)
    u = np.maximum(u, curves.edges + _FAN[2] * span)
    value, slope, half = curves.value(u), curves.derivative(u), sign * _SLIGHT
    row, ones = np.arange(curves.count), np.full(curves.count, ONE)
    terms = [
        SafeTerms(row, ones, curves.values, sign * (-1 + 0 * u)),
        SafeTerms(row, ones, curves.arguments, sign * (slope - 2 * half * u)),
        SafeTerms(row, curves.arguments, curves.arguments, sign * half),
    ]
    parabolas = collected(SafeTerms.join(terms), curves.count, problem.n)
    lower, is_sound = sign * (slope * u - value - half * u**2), np.abs(slope) + np.abs(value) < 1 / _SLIGHT**2
    return problem.with_more_rows(parabolas.take(is_sound), lower[is_sound], np.full(is_sound.sum(), np.inf))


def _linear_model(problem: QCQP, x: Vector, weights: Vector) -> _Model:
    functions, n, m = problem.functions, problem.n, problem.rows.count
    row, left, right, value = functions.products
    above, below = (held[row] for held in bounded_sides(problem))
    down, up = np.where(value > 0, above, below), np.where(value > 0, below, above)
    is_fixed = problem.lower == problem.upper
    is_linear = is_fixed[left] | is_fixed[right]
    is_exact = ~is_linear & _affordably_exact(problem, ~is_linear)
    is_convex = ~is_linear & (left == right) & ~up
    is_kept = ~is_linear & (is_exact | is_convex)
    is_tangent = ~is_linear & ~is_kept

    loose = np.bincount(np.append(left[~is_linear & ~is_exact], right[~is_linear & ~is_exact]), minlength=n) > 0
    reach = np.where(loose & ~problem.box.is_finite, _REACH * (1 + np.abs(x)), np.inf)
    box = Box(problem.box.clip(x - reach), problem.box.clip(x + reach))

    products, column = np.unique(functions.quadratic.indices[is_kept], return_inverse=True)
    first, second, first_slack = functions.left[products], functions.right[products], n + len(products)
    soft = np.unique(row[(is_tangent | (is_convex & ~is_exact)) & (row > 0)])
    width = first_slack + 2 * len(soft)
    replaced, linear = functions.products.take(~is_kept), functions.linear.tocoo()
    entries = [
        (linear.row, linear.col, linear.data),
        (replaced.row, replaced.left, replaced.value * x[replaced.right]),
        (replaced.row, replaced.right, replaced.value * x[replaced.left]),
        (row[is_kept], n + column, value[is_kept]),
        (np.tile(soft, 2), np.arange(first_slack, width), np.repeat([1.0, -1.0], len(soft))),
    ]
    rows, columns, values = (np.concatenate(each) for each in zip(*entries))
    matrix = from_entries(rows, columns, values, (m + 1, width))
    constant = functions.constant - replaced.sums(x, m + 1)

    cost = matrix[[0]].toarray()[0]
    cost /= np.abs(cost).max() or 1.0
    cost[first_slack:] = np.tile(weights[soft - 1], 2)
    down, up = (np.bincount(column, side[is_kept], len(products)) > 0 for side in (down, up))
    has_fan, span = down & (first == second) & ~problem.binary[first], np.minimum(box.width, _REACH * (1 + np.abs(x)))
    places = np.array([n + np.arange(len(first)), first, second])
    envelopes = McCormick(places[1:], places, down & ~has_fan, up, has_fan, len(_FAN))
    program = ConicProgram(
        cost,
        0.0,
        matrix[1:],
        problem.row_lower - constant[1:],
        problem.row_upper - constant[1:],
        Box(
            np.concatenate([box.lower, np.where(first == second, 0.0, -np.inf), np.zeros(2 * len(soft))]),
            np.append(box.upper, np.full(width - n, np.inf)),
        ),
        np.zeros(width, dtype=bool),
    ).with_rows(envelopes.rows(box, box.clip(x + _FAN[:, None] * span)))
    at_centre = np.concatenate([x, x[first] * x[second], np.zeros(2 * len(soft))])
    return _Model(program, np.pad(problem.integer, (0, width - n)), at_centre)


def _affordably_exact(problem: QCQP, among: Mask) -> Mask:
    """The products of a binary with a bounded factor. Of too many, those of the objective are the first to go."""
    functions, binary, finite = problem.functions, problem.binary, problem.box.is_finite
    row, left, right, _ = functions.products
    exact = among & ((binary[left] & finite[right]) | (binary[right] & finite[left]))
    if len(np.unique(functions.quadratic.indices[exact])) > _MOST_EXACT_IN_THE_OBJECTIVE:
        exact &= row > 0
        exact &= len(np.unique(functions.quadratic.indices[exact])) <= _MOST_EXACT
    return exact | (among & (left == right) & binary[left])

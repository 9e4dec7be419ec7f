"""A safe bound from the multipliers of a descent, on the model as stated. It is tight if the model is convex.

Each node t = f(u) gets the row of a line below or above f, on the side that the objective pushes it to. The Lagrangian
of all rows is then a quadratic function of the symbols, and its least value on their ranges is a bound. That holds for
any multipliers and any model, so nothing has to be known about convexity beforehand.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ...base.linalg.sparse import transposed_product
from ...base.runtime import Deadline, Matrix, Vector, costs
from ...base.safe import (
    LAST_DIGIT,
    ONE,
    Box,
    ConicProgram,
    Duals,
    Quadratics,
    SafeTerms,
    collected,
    into_cones,
    lagrangian_about,
    points_beyond,
    reduced_costs,
    separable_minimum,
    sum_margin,
)
from ...bounds.engines.dual_repair import cancel_residual
from ...problem.functions.algebraic import Identity, Kink, Reciprocal, Root
from ...problem.functions.function import Function
from ...problem.functions.stepwise import Stepwise
from ...problem.functions.transcendental import Power
from ...problem.model.graph import Enclosure, Evaluation
from ...problem.model.node_loops import pull_back
from ...problem.model.stated import Model
from ...problem.qcqp import QCQP
from ...reductions.structure.convexity import analyse_convexity
from ...reductions.tightening.symbol_ranges import symbol_ranges

_REPAIRS = 4
_HOPELESS = 10.0  # times the gap
_WIDE = 1e6  # a slope towards a side this far away is cancelled, not paid for
_KEPT_CURVATURE = 2.0**-20  # of each square of a convex form, to bound a slope along an open range


def multiplier_bound(model: Model, x: Vector, multipliers: Vector, target: float, deadline: Deadline) -> float:
    """A bound on the objective to minimise that is at least `target`, or else -inf.

    `multipliers` are the weights of the rows in the Lagrangian at x. The bound may pass over points above f(x).
    """
    graph, outer = model.graph, model.outer.minimizing()
    deadline.spend(costs.multiplier_bound(outer.size + graph.arguments.size, graph.steps))
    at, ranges = graph.evaluate(x), graph.enclose(model.box)
    multipliers = np.where(np.isfinite(np.where(multipliers > 0, outer.row_upper, outer.row_lower)), multipliers, 0.0)
    problem, weights = _with_lines(model, at, ranges, multipliers)
    value = float(outer.objective.values(at.symbols)[0])
    if not value + weights @ (problem.rows.values(at.symbols) - _pressed_sides(problem, weights)) >= target:
        return -math.inf
    if not graph.count and _is_saddle(problem, weights, x, value - target):
        return -math.inf
    bound = _least_lagrangian(problem, weights, at.symbols, ranges.symbols, target)
    if bound < target and (ranges.symbols.reach > _WIDE).any():
        cutoff = value + abs(value - target)
        if (box := symbol_ranges(model, deadline, cutoff)) is not None and not np.array_equal(box, ranges.symbols):
            bound = min(_least_lagrangian(problem, weights, at.symbols, box, target), cutoff)
    return bound if bound >= target else -math.inf


def _with_lines(model: Model, at: Evaluation, ranges: Enclosure, multipliers: Vector) -> tuple[QCQP, Vector]:
    """The problem with a row t - slope·u for each node, and the weights of its rows that leave no slope on any t."""
    graph, outer = model.graph, model.outer.minimizing()
    if not graph.count:
        return outer, multipliers
    gradient = outer.gradient(at.symbols) + transposed_product(outer.rows.jacobian(at.symbols), multipliers)
    lines = np.zeros((2, 2, graph.count))  # the slopes and the intercepts, below and above
    for group in graph.groups:
        lines[:, :, group.nodes] = _lines(group.atom, ranges.arguments.take(group.nodes), at.arguments[group.nodes])
    holds = np.isfinite(lines).all(axis=0) & (graph.factors == ONE)
    pull_back(graph.arguments.jacobian(at.symbols), np.where(holds, lines[0], 0.0), gradient)
    is_above, is_sum = gradient[model.n :] < 0, graph.applying(Identity)
    (slopes, intercepts), holds = np.where(is_above, lines[:, 1], lines[:, 0]), np.where(is_above, holds[1], holds[0])
    slopes, weights = np.where(holds, slopes, 0.0), np.where(holds, -gradient[model.n :], 0.0)
    lower = np.where(holds & (is_sum | ~is_above), intercepts, -np.inf)
    upper = np.where(holds & (is_sum | is_above), -intercepts, np.inf)
    nodes = np.arange(graph.count)
    values = SafeTerms(nodes, np.full(graph.count, ONE), model.n + nodes, np.ones(graph.count))
    rows = collected(SafeTerms.join([values, graph.arguments.scaled(-slopes).safe_terms]), graph.count, outer.n)
    return outer.with_more_rows(rows, lower, upper), np.append(multipliers, weights)


def _lines(atom: Function, u: Box, point: Vector) -> tuple[Matrix, Matrix]:
    """Slopes and intercepts as `Function.estimators` gives them, for any atom: a row below it, and a row above."""
    zeros = np.zeros((2, len(point)))
    side, point = zeros + np.array([[1.0], [-1.0]]), zeros + point
    if isinstance(atom, Identity):
        return zeros + 1, zeros
    if isinstance(atom, Kink):
        return atom.derivative(point), np.where((side > 0) | (u.lower * point > 0) & (u.upper * point > 0), 0.0, np.nan)
    if isinstance(atom, Stepwise):
        return zeros, zeros + np.nan
    function = Power(float(atom.exponent)) if isinstance(atom, Root | Reciprocal) else atom
    slope, intercept = function.estimators(u, u.clip(point), side)
    return slope, np.where(u.lower >= 0, intercept, np.nan) if isinstance(atom, Reciprocal) else intercept


def _is_saddle(problem: QCQP, weights: Vector, x: Vector, gap: float) -> bool:
    """Whether the Lagrangian has a product that loses more than the gap, in a factor with no square and no slope."""
    row, left, right, value = problem.functions.products
    weighted, room = np.abs(np.append(1.0, weights)[row] * value), np.minimum(x - problem.lower, problem.upper - x)
    room[left[left == right]] = 0.0
    losses = weighted * np.minimum(np.maximum(room[left], room[right]), _WIDE) ** 2 / 2
    return bool((losses > _HOPELESS * gap).any())


def _pressed_sides(problem: QCQP, weights: Vector) -> Vector:
    return np.where(weights > 0, problem.row_upper, np.where(weights < 0, problem.row_lower, 0.0))


def _least_lagrangian(problem: QCQP, weights: Vector, point: Vector, box: Box, target: float) -> float:
    """A lower bound on the Lagrangian over the box. NaN if it is plainly not convex, and falls short."""
    steps = Box(np.minimum(box.lower, point), np.maximum(box.upper, point)).shifted(-point)
    weights, noise = _without_open_slopes(problem, weights, point, steps)
    functions, sides = Quadratics.stack([problem.objective, problem.rows]), _pressed_sides(problem, weights)
    lagrangian = lagrangian_about(functions, np.append(1.0, weights), np.append(0.0, sides), point)
    terms = lagrangian.safe_terms
    bound = separable_minimum(terms, steps, noise)
    for share in (_KEPT_CURVATURE, 0.0) if (lagrangian.left != lagrangian.right).any() else ():
        if bound < target:
            bound = max(bound, separable_minimum(_without_convex_forms(problem, lagrangian, share), steps, noise))
    is_concave = (terms.value[(terms.left == terms.right) & (terms.left != ONE)] < 0).any()
    return math.nan if is_concave and bound < target else bound


def _without_open_slopes(problem: QCQP, weights: Vector, point: Vector, steps: Box) -> tuple[Vector, Vector]:
    """Nearby weights that leave no slope along an open range without curvature.

    Where a slope has cancelled to its last digit, as `weak_duality_bound` asks, the rounding of its sum comes second.
    """
    jacobian, continuous = sp.csr_array(problem.rows.jacobian(point)), np.zeros(problem.n, dtype=bool)
    program = ConicProgram(
        problem.gradient(point), 0.0, jacobian, problem.row_lower, problem.row_upper, steps, continuous
    )
    duals, is_repaired = into_cones(program, Duals(-weights, ())), continuous.copy()
    is_flat = ~problem.objective.is_squared & ~problem.rows.take(weights != 0).is_squared
    for _ in range(_REPAIRS):
        reduced, magnitudes = reduced_costs(program, duals)
        is_open = is_flat & points_beyond(steps, reduced, _WIDE)
        if not (np.abs(reduced) > LAST_DIGIT / 2 * magnitudes)[is_open].any():
            break
        is_repaired |= is_open | (is_flat & (steps.lower < -_WIDE) & (steps.upper > _WIDE))
        duals = cancel_residual(program, duals, np.flatnonzero(is_repaired), reduced[is_repaired])
    reduced, magnitudes = reduced_costs(program, duals)
    is_linear = ~problem.objective.in_products & ~problem.rows.take(duals.rows != 0).in_products
    return -duals.rows, sum_margin(magnitudes) * (is_linear & (np.abs(reduced) <= LAST_DIGIT * magnitudes))


def _without_convex_forms(problem: QCQP, function: Quadratics, share: float) -> SafeTerms:
    """Terms that are nowhere above the function. Of each convex form they keep only this share of its squares."""
    terms, products = function.safe_terms, function.products
    squares = SafeTerms(*products.take(products.left == products.right))
    kept = squares._replace(value=share * squares.value)
    rest = collected(SafeTerms.join([SafeTerms(*products), kept._replace(value=-kept.value)]), 1, function.n)
    no_rows = np.zeros(problem.rows.count, dtype=bool)
    # The error of a singular form is among the terms, so an open range need not rule that form out.
    closed = problem.within(Box(*np.clip(problem.box, -_WIDE, _WIDE)))
    convexity = analyse_convexity(replace(closed.with_rows(no_rows), objective=rest, cones=()))
    is_convex = np.zeros(function.n + 1, dtype=bool)
    parts = []
    for part in convexity.parts:
        is_convex[part.variables] = True
        parts.append(SafeTerms(0 * part.variables, part.variables, part.variables, -part.diagonal_error))
    rounding = rest.safe_terms.zeroed(np.ones(len(rest.safe_terms.row), dtype=bool))
    parts += [each.take(is_convex[each.left]) for each in (kept, rounding)]
    return SafeTerms.join([terms.zeroed(is_convex[terms.left]), *parts])

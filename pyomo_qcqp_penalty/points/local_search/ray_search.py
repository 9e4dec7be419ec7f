"""The search for a ray from a feasible point along which the objective falls without end."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from ...base.linalg.cone_algebra import cone_margins
from ...base.runtime import Deadline, Vector
from ...base.safe import ONE, Box, ConicProgram, Quadratics, collected, rounding_error
from ...bounds.engines.interface import Goal
from ...bounds.engines.registry import solve_program
from ...problem.qcqp import QCQP
from ..nlp.descent import descend

MOST_AXES = 100
_LARGEST_SEARCH = 300  # variables
_LARGEST_LINEAR_SEARCH = 200_000  # terms


def find_rays(problem: QCQP, x: Vector, rng: np.random.Generator, deadline: Deadline) -> Iterator[Vector]:
    """Directions that look like rays from the feasible point x. They are proved later, on the stated model."""
    for direction in _candidates(problem, x, rng, deadline):
        yield from (variant for variant in whole_variants(direction) if is_ray(problem, x, variant))
        deadline.check()


def whole_variants(direction: Vector) -> list[Vector]:
    """The direction, and some near it in whole numbers. Those suit integer variables, and cancel exactly in rows."""
    largest = np.abs(direction).max(initial=0.0)
    if not 0 < largest < np.inf:
        return []
    unit = direction / largest
    return [unit] if (unit == np.rint(unit)).all() else [unit, *(np.rint(unit * k) for k in (1, 2, 12, 60, 2520))]


def open_directions(box: Box) -> Box:
    """The directions, of at most 1 in each variable, that never leave the box."""
    return Box(np.where(np.isfinite(box.lower), 0.0, -1.0), np.where(np.isfinite(box.upper), 0.0, 1.0))


def is_ray(problem: QCQP, x: Vector, d: Vector) -> bool:
    """Whether x + t·d is feasible for all large whole t, with an objective that tends to -inf."""
    leaves_box = ((d < 0) & np.isfinite(problem.lower)) | ((d > 0) & np.isfinite(problem.upper))
    if leaves_box.any() or (d != np.rint(d))[problem.integer].any() or not _trend(problem.objective, x, d)[0] < 0:
        return False
    trend = _trend(problem.rows, x, d)
    if (~(trend <= 0) & np.isfinite(problem.row_upper)).any() or (~(trend >= 0) & np.isfinite(problem.row_lower)).any():
        return False
    # entries(x + t·d) = entries(x) + t·b + t²·a stays in a cone that holds a and b.
    margins = (cone_margins(cone.kind, part) for cone in problem.cones for part in _coefficients(cone.entries, x, d))
    return not any(each.min() < 0 for each in margins)


def _coefficients(functions: Quadratics, x: Vector, d: Vector) -> tuple[Vector, Vector]:
    """a and b of f(x + t·d) = f(x) + b·t + a·t², with what is only rounding set to zero."""
    products, sizes = d[functions.left] * d[functions.right], functions.absolute
    a, b = functions.quadratic @ products, functions.jacobian(x) @ d
    a[np.abs(a) <= rounding_error(sizes.quadratic @ np.abs(products), 4)] = 0.0
    b[np.abs(b) <= rounding_error(sizes.jacobian(np.abs(x)) @ np.abs(d), 4)] = 0.0
    return a, b


def _trend(functions: Quadratics, x: Vector, d: Vector) -> Vector:
    """The leading coefficient in t of each function at x + t·d; NaN where its sign is uncertain."""
    a, b = _coefficients(functions, x, d)
    # A slope that exists only because x is a little off some row's solution set must not count.
    noise = 1e-6 * (functions.absolute.jacobian(np.abs(x) + 1) - functions.absolute.linear) @ np.abs(d)
    uncertain = (a == 0) & (b != 0) & (np.abs(b) <= noise)
    return np.where(uncertain, np.nan, np.where(a != 0, a, b))


def _candidates(problem: QCQP, x: Vector, rng: np.random.Generator, deadline: Deadline) -> Iterator[Vector]:
    cone = open_directions(problem.box)
    yield cone.clip(x / (np.abs(x).max() or 1.0))
    for index in np.flatnonzero((cone.width > 0) & problem.objective.occurs)[:MOST_AXES]:
        yield from (side * (np.arange(problem.n) == index) for side in cone)
    if problem.size > _LARGEST_LINEAR_SEARCH:
        return
    sides = [np.where(np.isfinite(side), 0.0, side) for side in (problem.row_lower, problem.row_upper)]
    straight = cone.fixing(problem.rows.in_products, np.zeros(problem.n))
    # d'Qd = 0 if Qd vanishes wherever d may not.
    tangents, flat = problem.rows.jacobian(x), sp.csr_array(problem.objective.form(np.ones(1)))[straight.width > 0]
    rows = sp.vstack([tangents, flat], format="csr")
    lower, upper = (np.pad(side, (0, flat.shape[0])) for side in sides)
    program = ConicProgram(problem.gradient(x), 0.0, rows, lower, upper, straight, np.zeros(problem.n, dtype=bool))
    steepest = solve_program("simplex", program, Goal(bound=False), deadline).z
    if steepest is not None:
        yield steepest
    if problem.n <= _LARGEST_SEARCH and not problem.cones:
        # For large t each function is dominated by its terms of highest degree.
        leading = [_leading_terms(part) for part in (problem.objective, problem.rows)]
        asymptotic = QCQP(leading[0], leading[1], sides[0], sides[1], *cone, np.zeros(problem.n, dtype=bool))
        for _ in range(4):
            start = cone.clip(rng.uniform(-1, 1, problem.n))
            yield start
            yield descend(asymptotic, start, cone, deadline)


def _leading_terms(functions: Quadratics) -> Quadratics:
    terms = functions.safe_terms
    is_leading = (terms.left != ONE) | (functions.is_linear[terms.row] & (terms.right != ONE))
    return collected(terms.take(is_leading), functions.count, functions.n)

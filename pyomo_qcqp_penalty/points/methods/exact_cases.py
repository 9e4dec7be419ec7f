"""Classes of nonconvex problems that need no tree (section 3 of Motamed's survey, after Ye and Zhang 2003).

Recognising a class never proves anything by itself: each case returns a safe bound and points to check.
"""

from __future__ import annotations

import math
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...base.linalg.cone_algebra import ConeKind
from ...base.options.options import Options
from ...base.runtime import Deadline, Matrix, Vector
from ...base.safe import ONE, Box, Quadratics, SafeTerms, Terms, collected, eigenvalue_error, rounding_error
from ...bounds.relaxation.conic.assembly import Assembler
from ...bounds.relaxation.conic.conic_relaxation import ConicRelaxation
from ...bounds.relaxation.conic.conic_solution import ConicSolution
from ...bounds.relaxation.conic.lifting import Strength, dense_lifting
from ...bounds.relaxation.one_constraint import solve_one_constraint
from ...bounds.relaxation.planner import Planner
from ...problem.cones import Cone
from ...problem.qcqp import QCQP
from ...reductions.structure.convexity import analyse_convexity
from ...reductions.tightening.ellipsoids import ellipsoid_bounds
from .rank_one import reduce_rank, spectral_factor

_LARGEST_DENSE = 1000
_LARGEST_SDP = 300
_LARGEST_CONIC_SDP = 50
_MOST_CURVED_ROWS = 8
_FAR = 100.0
_WIDEST_RANGE = 1e7


class ExactCase(NamedTuple):
    name: str
    bound: float
    points: list[Vector]


def solve_exact_case(problem: QCQP, deadline: Deadline) -> ExactCase | None:
    """The bound and the points from the first class that holds the problem, which is one to minimise."""
    if problem.cones or problem.curves or problem.n == 0:
        return None
    if problem.n == 1:
        return _one_variable(problem)
    if problem.integer.any() or problem.rows.is_linear.all() or problem.n > _LARGEST_DENSE:
        return None
    cases = (_one_constraint, _two_homogeneous, _toeplitz, _ball_with_complementarity, _one_negative_eigenvalue)
    centre = _centre_of_rows(problem)
    if centre.any():
        problem = problem.substituted(np.ones(problem.n, dtype=bool), centre, np.ones(problem.n))
    answer = next((answer for case in cases if (answer := case(problem, deadline)) is not None), None)
    return None if answer is None else answer._replace(points=[centre + point for point in answer.points])


def _centre_of_rows(problem: QCQP) -> Vector:
    """The least-squares centre of the quadratic rows if it is far out, else 0. About 0 their terms would cancel."""
    curved = problem.rows.take(~problem.rows.is_linear)
    if curved.count > _MOST_CURVED_ROWS or problem.n > _LARGEST_SDP or not curved.linear.nnz or problem.is_complex:
        return np.zeros(problem.n)
    forms = [(2 * Q / np.abs(Q).max(), c / np.abs(Q).max()) for Q, c, _ in map(curved.dense, range(curved.count))]
    curvatures, slopes = (np.concatenate(parts) for parts in zip(*forms))
    centre = problem.box.clip(-np.linalg.lstsq(curvatures, slopes)[0])
    return np.rint(centre) * (np.abs(centre).max() > _FAR)


def _one_variable(problem: QCQP) -> ExactCase | None:
    """Solve by enumeration: the optimum is at a bound, at a root of a row, or at the objective's vertex."""
    functions = problem.functions
    a, b, d = functions.quadratic.sum(axis=1), functions.linear.sum(axis=1), functions.constant
    if (functions.error.right != ONE).any():  # an inexact coefficient could put a root anywhere
        return None
    share, offset = rounding_error(1.0, 8) + 2 * functions.roundoff, functions.error.sums(np.zeros(1), functions.count)
    candidates = [problem.lower, problem.upper, np.zeros(1), -b / (2 * a)]
    # Where two roots are close, rounding moves them far. So both ends of each root's error interval are candidates.
    for side, direction in product((problem.row_lower, problem.row_upper), (-1, 0, 1)):
        c = d[1:] - side + direction * offset[1:]
        uncertainty = direction * np.sign(a[1:]) * share[1:] * (b[1:] ** 2 + 4 * np.abs(a[1:] * c))
        stable = -(b[1:] + np.copysign(np.sqrt(b[1:] ** 2 - 4 * a[1:] * c - uncertainty), b[1:])) / 2
        candidates += [stable / a[1:], c / stable]
    points = np.concatenate(candidates)
    points = points[np.isfinite(points)]
    far = np.ceil(4 * np.abs(points).max()) + 4
    if problem.integer[0]:
        points = np.concatenate([np.rint(points) + step for step in (-1, 0, 1)])
    points = np.unique(np.append(points, [-far, far]))
    points = points[(problem.lower <= points) & (points <= problem.upper)]
    if len(points) * functions.count > 2e7:
        return None
    a, b, d, share, offset = (column[:, None] for column in (a, b, d, share, offset))
    values = (a * points + b) * points + d
    # The roots are rounded, so a point counts as feasible within the error of each row's sum.
    error = 16 * share * ((np.abs(a * points) + np.abs(b)) * np.abs(points) + np.abs(d)) + 2 * offset
    is_above = values[1:] + error[1:] >= problem.row_lower[:, None]
    is_below = values[1:] - error[1:] <= problem.row_upper[:, None]
    feasible = (is_above & is_below).all(axis=0)
    falls = (a[0] < 0) | ((a[0] == 0) & (b[0] * points < 0))
    if not feasible.any() or (feasible & falls & (np.abs(points) == far)).any():
        return None
    best = np.flatnonzero(feasible)[np.argsort(values[0, feasible], kind="stable")[:6]]
    return ExactCase("one variable", float((values - error)[0, feasible].min()), [points[[k]] for k in best])


def _is_free(problem: QCQP) -> bool:
    return bool(np.isinf(problem.lower).all() and np.isinf(problem.upper).all())


def _one_constraint(problem: QCQP, deadline: Deadline) -> ExactCase | None:
    if problem.rows.count != 1 or not _is_free(problem):
        return None
    lower, upper = float(problem.row_lower[0]), float(problem.row_upper[0])
    answer = solve_one_constraint(problem.functions, lower, upper, deadline)
    if answer is None:
        return None
    kind = "equality" if lower == upper else "interval" if math.isfinite(upper - lower) else "inequality"
    name = f"one quadratic constraint ({kind}{', hard case' if answer.is_hard_case else ''})"
    return ExactCase(name, answer.bound, [answer.x])


def _shor(problem: QCQP, deadline: Deadline) -> ConicSolution:
    assembler = Assembler(dense_lifting(problem, Strength.PLAIN, everything=True))
    engine = "clarabel" if problem.cones else "interior"
    return ConicRelaxation(assembler, engine, problem.box, deadline).solve_fully(tolerance=1e-10)[1]


def _second_moments(relaxed: ConicSolution) -> Matrix:
    spread = relaxed.assembled.frame.radius[:, None] * relaxed.spread
    return spread @ spread.T + np.outer(relaxed.x, relaxed.x)


def _is_homogeneous(problem: QCQP) -> bool:
    return _is_free(problem) and problem.functions.linear.nnz == 0 and problem.n <= _LARGEST_SDP


def _two_homogeneous(problem: QCQP, deadline: Deadline) -> ExactCase | None:
    if problem.rows.count > 2 or not _is_homogeneous(problem):
        return None
    relaxed = _shor(problem, deadline)
    if not relaxed.has_point or not math.isfinite(relaxed.bound):
        return None
    forms = [problem.functions.dense(k)[0] for k in range(problem.functions.count)]
    x = reduce_rank(_second_moments(relaxed), forms[0], forms[1:])
    return ExactCase("two homogeneous constraints, by rank reduction", relaxed.bound, [x])


def _toeplitz(problem: QCQP, deadline: Deadline) -> ExactCase | None:
    """Solve the case of Toeplitz forms, which see only x's autocorrelation. Every X >= 0 has that of some x."""
    if not _is_homogeneous(problem):
        return None
    n = problem.n // 2 if problem.is_complex else problem.n

    def hermitian(matrix: Matrix) -> Matrix:
        if not problem.is_complex:
            return matrix
        return matrix[:n, :n] + matrix[n:, n:] + 1j * (matrix[n:, :n] - matrix[:n, n:])

    for k in range(problem.functions.count):
        form = hermitian(problem.functions.dense(k)[0])
        if np.abs(form[1:, 1:] - form[:-1, :-1]).max(initial=0.0) > 1e-12 * np.abs(form).max():
            return None
    relaxed = _shor(problem, deadline)
    if not relaxed.has_point or not math.isfinite(relaxed.bound):
        return None
    z = spectral_factor(hermitian(_second_moments(relaxed)))
    x = problem.real(z) if problem.is_complex else z.real
    return ExactCase("Toeplitz forms, by spectral factorisation", relaxed.bound, [x])


def _homogenised(problem: QCQP, row: int) -> Matrix | None:
    """H with (1, x)'H(1, x) <= 0 for a row with one side; for an equality, its upper side."""
    lower, upper = problem.row_lower[row], problem.row_upper[row]
    if lower != upper and math.isfinite(lower) == math.isfinite(upper):
        return None
    Q, c, d = problem.rows.dense(row)
    sign, side = (1.0, upper) if math.isfinite(upper) else (-1.0, lower)
    corner = d - side - sign * problem.rows.error.sums(_reach(problem), problem.rows.count)[row]
    return sign * np.block([[np.array([[corner]]), c[None] / 2], [c[:, None] / 2, Q]])


def _reach(problem: QCQP) -> Vector:
    """The magnitude of each variable. As in a relaxation's frame, one without a range counts as near its bound."""
    box = problem.box
    return np.where(box.width <= _WIDEST_RANGE, box.reach, 1 + np.abs(box.nearest_to_origin))


def _as_cone(H: Matrix, problem: QCQP) -> tuple[Matrix, float] | None:
    """If H has exactly one negative eigenvalue: F and s such that w'Hw <= 0 implies ‖(Fw)[1:]‖ <= |(Fw)[0]| + s.

    H is balanced first, so that a large constant cannot make a true eigenvalue look like rounding.
    """
    present = H.any(axis=0)
    part, unit = H[np.ix_(present, present)], np.ones(present.sum())
    for _ in range(6):
        unit *= np.sqrt(np.abs(part / np.outer(unit, unit)).max(axis=0))
    values, vectors = np.linalg.eigh(part / np.outer(unit, unit))
    noise = (eigenvalue_error(1.0, len(part)) + len(part) * problem.rows.roundoff.max()) * np.abs(values).max()
    kept = np.abs(values) > noise
    if np.count_nonzero(values[kept] < 0) != 1:
        return None
    factor = np.zeros((kept.sum(), len(H)))
    factor[:, present] = (vectors[:, kept] * np.sqrt(np.abs(values[kept] - noise))).T * unit
    size = np.linalg.norm(unit * np.append(1.0, _reach(problem))[present])
    return factor, 0.0 if kept.all() else float(np.sqrt(2 * noise) * size)


def _one_negative_eigenvalue(problem: QCQP, deadline: Deadline) -> ExactCase | None:
    """Solve two cone programs, if one row is a second-order cone with its mirror image, and all else is convex."""
    if problem.n > _LARGEST_SDP:
        return None
    convexity = analyse_convexity(problem)
    row_of, left, right, _ = problem.rows.products
    suspects = np.unique(row_of[convexity.nonconvex[left] & convexity.nonconvex[right]])
    for row in suspects if len(suspects) <= _MOST_CURVED_ROWS else ():
        H = _homogenised(problem, row) if problem.row_lower[row] < problem.row_upper[row] else None
        cone = None if H is None else _as_cone(H, problem)
        if cone is None:
            continue
        factor, slack = cone
        rest = problem.with_rows(np.arange(problem.rows.count) != row)
        if not analyse_convexity(rest).is_convex:
            continue
        halves = []
        for sign in (1.0, -1.0):
            entries = Quadratics.affine(sp.csr_array(sign * factor[:, 1:]), sign * factor[:, 0])
            entries = entries.with_error(Terms.constants(np.array([slack])))
            planner = Planner(replace(rest, cones=(Cone(ConeKind.SOC, entries),)), Options())
            plan = planner.main_plan()
            relaxation = ConicRelaxation(Assembler(planner.lifting(plan)), plan.engine, rest.box, deadline)
            halves.append(relaxation.solve_fully(tolerance=1e-9)[1])
        name = "one constraint with a single negative eigenvalue, as two cone programs"
        return ExactCase(name, min(half.bound for half in halves), [half.x for half in halves if half.has_point])
    return None


def _ball_with_complementarity(problem: QCQP, deadline: Deadline) -> ExactCase | None:
    """Solve a problem on an ellipsoid with a'w >= 0, b'w >= 0 and (a'w)(b'w) = 0, for w = (1, x).

    The relaxation is exact once the ellipsoid's cone is multiplied by each of the two linear forms.
    """
    curved = np.flatnonzero(~problem.rows.is_linear).tolist()
    if len(curved) != 2 or problem.n > _LARGEST_CONIC_SDP or problem.rows.count > 4:
        return None
    curved.sort(key=lambda row: bool(np.linalg.eigvalsh(problem.rows.dense(row)[0])[[0, -1]].prod() <= 0))  # ball first
    ball, crossing = (_homogenised(problem, row) for row in curved)
    forms = _nonnegative_forms(problem)
    if ball is None or crossing is None or len(forms) != 2 or np.linalg.eigvalsh(ball[1:, 1:])[0] <= 0:
        return None
    both = np.outer(forms[0], forms[1]) + np.outer(forms[1], forms[0])
    cone, slack = _as_cone(ball, problem) or (None, 0.0)
    if cone is None or slack:
        return None
    if 1 - abs(np.vdot(both, crossing)) / (np.linalg.norm(both) * np.linalg.norm(crossing)) > 1e-10:
        return None
    centre = np.append(1.0, -np.linalg.lstsq(ball[1:, 1:], ball[0, 1:])[0])
    cone *= np.sign(cone[0] @ centre)
    entry, left, right = (grid.ravel() for grid in np.indices((len(cone), problem.n + 1, problem.n + 1)))
    products = (SafeTerms(entry, left + ONE, right + ONE, cone[entry, left] * form[right]) for form in forms)
    cones = tuple(Cone(ConeKind.SOC, collected(terms, len(cone), problem.n)) for terms in products)
    relaxed = _shor(replace(problem, cones=cones).within(ellipsoid_bounds(problem, problem.box)), deadline)
    if not relaxed.has_point:
        return None
    # The solution mixes optimal points, and weighting it by one form isolates those on the other's face.
    moments = np.block([[np.ones((1, 1)), relaxed.x[None]], [relaxed.x[:, None], _second_moments(relaxed)]])
    weighted = [moments @ form for form in forms]
    on_faces = [w[1:] / w[0] for w in weighted if w[0] > 1e-7]
    points = [relaxed.x, *on_faces, *relaxed.samples(4, np.random.default_rng(0))]
    return ExactCase("a ball with one linear complementarity", relaxed.bound, points)


def _nonnegative_forms(problem: QCQP) -> Matrix:
    """The linear rows and the bounds, each as a with a'(1, x) >= 0."""
    linear = problem.rows.is_linear
    matrix = np.vstack([problem.rows.linear[linear].toarray(), np.eye(problem.n)])
    error = problem.rows.error_within(_reach(problem))
    sides = Box(problem.row_lower, problem.row_upper).shifted(-problem.rows.constant).widened(error)
    lower, upper = np.append(sides.lower[linear], problem.lower), np.append(sides.upper[linear], problem.upper)
    forms = np.vstack([np.column_stack([-lower, matrix]), np.column_stack([upper, -matrix])])
    return forms[np.isfinite(forms[:, 0])]

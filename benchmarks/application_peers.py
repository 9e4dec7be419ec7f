"""What an engineer would otherwise write: Shor's relaxation in CVXPY with randomisation, and Ipopt from ten starts."""

import time
import warnings

import numpy as np
import scipy.sparse as sp

from pyomo_qcqp_penalty.base.linalg.cone_algebra import symmetric
from pyomo_qcqp_penalty.plugin.comparison.casadi_ipopt import ipopt_for
from pyomo_qcqp_penalty.points.local_search.random_points import random_point
from pyomo_qcqp_penalty.points.nlp.smooth_cones import without_cones
from pyomo_qcqp_penalty.problem.model.stated import Model

SAMPLES, STARTS = 1000, 10
LARGEST_FOR_CLARABEL, LARGEST_BLOCK = 40, 1300
FEASIBLE = 1e-6


def best_value(application, points, end):
    """To minimise, among the points and what is recovered from them. The first counts even if it is late."""
    problem, best = application.problem, np.inf
    for point in points:
        for x in (point, application.recover(point)) if np.isfinite(point).all() else ():
            if problem.violation(x) <= FEASIBLE:
                best = min(best, problem.sign * problem.value(x))
        if time.perf_counter() > end:
            break
    return best


def randomised_relaxation(application, timelimit):
    import cvxpy as cp

    problem, end, rng = application.problem, time.perf_counter() + timelimit, np.random.default_rng(0)
    members = np.flatnonzero(problem.functions.in_products)
    order, place = len(members) + 1, np.cumsum(problem.functions.in_products)
    if order > LARGEST_BLOCK:
        return np.inf
    M, x = cp.Variable((order, order), PSD=True), cp.Variable(problem.n, bounds=[problem.lower, problem.upper])

    def lifted(functions):
        entries = place[functions.left] * order + place[functions.right]
        choice = sp.eye_array(order**2, format="csr")[entries]
        return (functions.quadratic @ choice) @ cp.vec(M, order="C") + functions.linear @ x + functions.constant

    lower, upper = problem.lower[members], problem.upper[members]
    boxed = np.flatnonzero(np.isfinite(upper - lower))
    constraints = [M[0, 0] == 1, M[0, 1:] == x[members]]
    if len(boxed):
        secants = cp.multiply(lower[boxed] + upper[boxed], x[members[boxed]]) - lower[boxed] * upper[boxed]
        constraints.append(cp.diag(M)[1 + boxed] <= secants)
    is_equality = problem.row_lower == problem.row_upper
    for sign, side, kind in (
        (0, problem.row_lower, is_equality),
        (1, problem.row_lower, ~is_equality),
        (-1, problem.row_upper, ~is_equality),
    ):
        if (chosen := kind & np.isfinite(side)).any():
            excess = lifted(problem.rows.take(chosen)) - side[chosen]
            constraints.append(sign * excess >= 0 if sign else excess == 0)
    for cone in problem.cones:
        constraints.append(lifted(cone.entries)[symmetric(np.arange(cone.entries.count)).astype(int)] >> 0)
    relaxation = cp.Problem(cp.Minimize(problem.sign * lifted(problem.objective)[0]), constraints)
    seconds = 0.8 * timelimit
    with warnings.catch_warnings(action="ignore"):  # of an inaccurate solution, which is sampled like any other
        try:
            if order <= LARGEST_FOR_CLARABEL:
                relaxation.solve("CLARABEL", time_limit=seconds)
            else:
                relaxation.solve("SCS", time_limit_secs=seconds)
        except cp.SolverError:
            return np.inf
    if M.value is None:
        return np.inf
    values, vectors = np.linalg.eigh(M.value[1:, 1:] - np.outer(M.value[0, 1:], M.value[0, 1:]))
    spread = vectors * np.sqrt(np.maximum(values, 0))
    points = np.tile(x.value, (2 + SAMPLES, 1))
    points[1:, members] += np.vstack([spread[:, -1], rng.standard_normal((SAMPLES, order - 1)) @ spread.T])
    return best_value(application, points, end)


def ipopt_from_ten_starts(application, timelimit):
    """A matrix inequality is written as LL'. Integers are relaxed, and then recovered."""
    problem, rng = application.problem, np.random.default_rng(0)
    pairs = [without_cones(problem.minimizing(), random_point(problem, rng), problem.box, 0.1) for _ in range(STARTS)]
    # The time that CasADi takes to build the derivatives is not Ipopt's.
    descend = ipopt_for(Model.of(pairs[0][0]), timelimit, {"bound_relax_factor": 0.0})
    end = time.perf_counter() + timelimit
    return best_value(application, (descend(start)[1][: problem.n] for _, start in pairs), end)

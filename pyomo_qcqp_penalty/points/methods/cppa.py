"""The convex proximal point algorithm of Zhao and Xing, for a nonconvex objective on a convex set."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ...base.runtime import ModelError, Vector
from ...base.safe import Quadratics
from ...problem.qcqp import QCQP
from ...reductions.structure.convexity import analyse_convexity
from ..nlp.descent import descend
from ..state.solve_state import SolveState
from .lagrangian_dual import solve_lagrangian_dual

_TOLERANCE = 5e-4  # the paper's, on the step and on the objective
_PERTURBATION = 1e-3
_LARGEST = 2000


def cppa(state: SolveState, rounds: int) -> None:
    problem = state.problem
    _require_convex_set(problem)
    Q, c, _ = problem.objective.dense(0)
    # 1/(2c_k) at the largest c_k that (3) allows.
    weight = max(0.0, -float(np.linalg.eigvalsh(Q)[0]))
    convex = Q + weight * np.eye(problem.n)
    x = _initial_point(state)
    state.record("cppa", 0, x, weight)
    for number in range(1, rounds + 1):
        step = replace(problem, objective=Quadratics.from_dense(convex, c - 2 * weight * x))
        previous, x = x, descend(step, x, problem.box, state.deadline)
        state.offer(x, "cppa")
        state.record("cppa", number, x, weight)
        state.deadline.check()
        if np.linalg.norm(x - previous) <= _TOLERANCE or _has_stalled(problem, previous, x):
            break


def _has_stalled(problem: QCQP, previous: Vector, x: Vector) -> bool:
    """Whether the objective has stopped changing.

    The paper's test is absolute. Near the perturbed origin every value is tiny, so there it is relative.
    """
    value = problem.value(x)
    return abs(value - problem.value(previous)) <= _TOLERANCE * min(1.0, 0.1 * abs(value))


def _initial_point(state: SolveState) -> Vector:
    problem = state.problem
    if state.start is not None:
        x = state.start
    elif state.options.start == "random":
        x = state.rng.uniform(-1, 1, problem.n)
    else:
        x = _dual_initial_point(state)
    # A stationary start, such as the origin of a homogeneous model, would never move (section 4.3).
    scale = problem.objective.absolute.dense_jacobian(np.ones(problem.n)).max(initial=0.0)
    if np.abs(problem.gradient(x)).max(initial=0.0) <= 1e-6 * scale:
        x = x + state.rng.uniform(-_PERTURBATION, _PERTURBATION, problem.n)
    return x


def _dual_initial_point(state: SolveState) -> Vector:
    """DIPA: (28) and (29) give the multipliers, and (30) the Lagrangian's minimiser nearest to the set."""
    problem, n = state.problem, state.problem.n
    bound, dual = solve_lagrangian_dual(problem, np.zeros(n, dtype=bool), state.deadline)
    state.prove(bound, "dual")
    if dual is None:
        state.progress.note("The Lagrangian dual has no solution, so cppa starts from the middle of the box.")
        return problem.box.middle
    values, vectors = np.linalg.eigh(dual.A)
    flat = values < 1e-5 * max(values[-1], 1e-300)
    y = -vectors[:, ~flat] @ (dual.b @ vectors[:, ~flat] / values[~flat])
    if not flat.any() or problem.violation(y) == 0:
        return y
    # The minimisers are y + span(flat vectors); the distance to them is that in the other directions.
    across = vectors[:, ~flat] @ vectors[:, ~flat].T
    nearest = descend(replace(problem, objective=Quadratics.from_dense(across, -2 * y)), y, problem.box, state.deadline)
    return y + nearest - across @ nearest


def _require_convex_set(problem: QCQP) -> None:
    needs, advice = "Method cppa needs a convex feasible set", "Use method='auto'."
    if problem.n > _LARGEST:
        raise ModelError(f"Method cppa is dense and takes up to {_LARGEST} variables, not {problem.n}. {advice}")
    if problem.integer.any():
        name = problem.variable_name(int(np.argmax(problem.integer)))
        raise ModelError(f"{needs}, but {name} is an integer. {advice}")
    for cone in problem.cones:
        if not cone.entries.is_linear.all():
            raise ModelError(f"{needs}, but {cone.name} has quadratic entries. {advice}")
    constraints = replace(problem, objective=Quadratics.affine(sp.csr_array((1, problem.n))))
    if analyse_convexity(constraints).is_convex:
        return
    for row in np.flatnonzero(~problem.rows.is_linear):
        if not analyse_convexity(constraints.with_rows(np.arange(problem.rows.count) == row)).is_convex:
            raise ModelError(f"{needs}, but {problem.row_name(row)} is not convex. {advice}")

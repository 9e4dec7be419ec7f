"""Levenberg-Marquardt steps onto the feasible set. They need no independence among the rows."""

from __future__ import annotations

from typing import Protocol

import numpy as np
import scipy.sparse as sp

from ...base.runtime import Deadline, Mask, Sparse, Vector, costs
from ...base.safe import Box, ConicProgram, rounding_error
from ...bounds.engines.interface import Goal, Stop
from ...bounds.engines.registry import solve_program
from ...problem.qcqp import QCQP
from .kkt_systems import is_small, quasidefinite_solver

_LONGEST_STEP = 1e6  # times the violation
_LARGEST_SIMPLEX = 200_000  # terms


def exact_enough(problem: QCQP) -> float:
    """The violation that needs no repair. The last digits are not worth a large factorisation each."""
    return 1e-10 if is_small(problem) else 1e-7


class Residuals(Protocol):
    """The signed violations of some constraints. `is_equality` marks those that stay in a step while they are 0."""

    is_equality: Mask
    work: float

    def at(self, x: Vector) -> Vector: ...

    def jacobian(self, x: Vector) -> Sparse: ...


class _ProblemResiduals:
    """The violations of the rows, the curves and the cones."""

    def __init__(self, problem: QCQP) -> None:
        self._problem, self._curves = problem, [] if problem.curves is None else [problem.curves]
        equalities = (np.ones(curves.count, dtype=bool) for curves in self._curves)
        self.is_equality = np.concatenate([problem.row_lower == problem.row_upper, *equalities])
        self.work = costs.restoration_step(problem.size, is_small(problem))

    def at(self, x: Vector) -> Vector:
        problem, curves = self._problem, (curves.residuals(x) for curves in self._curves)
        cones = (np.minimum(cone.margins(x), 0.0) for cone in problem.cones)
        return np.concatenate([problem.row_excess(x), *curves, *cones])

    def jacobian(self, x: Vector) -> Sparse:
        problem, curves = self._problem, [curves.jacobian(x) for curves in self._curves]
        if is_small(problem):
            parts = [cone.margin_weights(x) @ cone.entries.dense_jacobian(x) for cone in problem.cones]
            return np.vstack([problem.rows.dense_jacobian(x), *(each.toarray() for each in curves), *parts])
        parts = [sp.csr_array(cone.margin_weights(x)) @ cone.entries.jacobian(x) for cone in problem.cones]
        return sp.vstack([problem.rows.jacobian(x), *curves, *parts], format="csr")


def restore_feasibility(
    problem: QCQP, x: Vector, box: Box, deadline: Deadline, tolerance: float | None = None, steps: int = 40
) -> Vector:
    """A point of the box near x whose violations are smaller, and at best below the tolerance."""
    tolerance = exact_enough(problem) / 10 if tolerance is None else tolerance
    return least_norm(_ProblemResiduals(problem), x, box, deadline, tolerance, steps)


def least_norm(system: Residuals, x: Vector, box: Box, deadline: Deadline, tolerance: float, steps: int) -> Vector:
    """Minimise the residuals' norm over the box by Levenberg-Marquardt steps, until each is within the tolerance."""
    x = box.clip(x)
    residuals = system.at(x)
    damping = 1e-3
    for _ in range(steps):
        if not np.abs(residuals).max(initial=0.0) > tolerance or deadline.expired:
            break
        wanted = residuals != 0
        wanted[: len(system.is_equality)] |= system.is_equality
        jacobian, size = system.jacobian(x)[wanted], np.linalg.norm(residuals)
        gradient = residuals[wanted] @ jacobian
        free = (box.lower < box.upper) & ~((x <= box.lower) & (gradient > 0)) & ~((x >= box.upper) & (gradient < 0))
        deadline.spend(system.work)
        for _ in range(8):
            trial = _damped_step(jacobian, residuals[wanted], x, box, free, damping * size + 1e-13, deadline)
            trial_residuals = system.at(trial)
            if np.linalg.norm(trial_residuals) < size:
                break
            damping *= 10
        else:
            break
        x, residuals, damping = trial, trial_residuals, max(damping / 10, 1e-8)
        if np.linalg.norm(residuals) > 0.999 * size:
            break
    return x


def step_onto_tangents(problem: QCQP, x: Vector, box: Box, deadline: Deadline) -> Vector | None:
    """A tiny step that meets the linearised rows and curves, by the simplex method, where damped steps stall."""
    values, off_curves = problem.rows.values(x), np.zeros(0) if problem.curves is None else problem.curves.residuals(x)
    size = float(np.abs(np.append(problem.row_excess(x), off_curves)).max(initial=0.0))
    if not 0 < size < np.inf or problem.rows.size > _LARGEST_SIMPLEX:
        return None
    # Each row may still be off in its last digit.
    noise = rounding_error(problem.rows.absolute.values(np.abs(x) + np.minimum(box.width, 1.0)), 8)
    room = Box(problem.row_lower - values - noise, problem.row_upper - values + noise)
    jacobian = problem.rows.jacobian(x)
    if (curves := problem.curves) is not None:
        slopes = curves.jacobian(x)
        noise = rounding_error(abs(slopes) @ np.abs(x), 8)
        jacobian = sp.vstack([jacobian, slopes], format="csr")
        room = Box(np.append(room.lower, -off_curves - noise), np.append(room.upper, -off_curves + noise))
    if not np.isfinite(jacobian.data).all():
        return None
    step = shortest_step(jacobian, room, Box(box.lower - x, box.upper - x), size, _LONGEST_STEP, deadline)
    return None if step is None else box.clip(x + step)


def shortest_step(
    jacobian: Sparse, room: Box, steps: Box, unit: float, longest: float, deadline: Deadline
) -> Vector | None:
    """The d of least 1-norm in `steps` that puts jacobian @ d in `room`. No entry is over `longest` times the unit."""
    n = jacobian.shape[1]
    # The step is its positive part less its negative part, and their sum is the cost.
    limits = Box(np.zeros(2 * n), np.minimum(np.append(steps.upper, -steps.lower) / unit, longest))
    rows, sides = sp.hstack([jacobian, -jacobian], format="csr"), (room.lower / unit, room.upper / unit)
    program = ConicProgram(np.ones(2 * n), 0.0, rows, *sides, limits, np.zeros(2 * n, dtype=bool))
    solution = solve_program("simplex", program, Goal(bound=False), deadline)
    if solution.stop is not Stop.SOLVED or solution.z is None:
        return None
    return unit * (solution.z[:n] - solution.z[n:])


def _damped_step(
    jacobian: Sparse, residuals: Vector, x: Vector, box: Box, free: Mask, damping: float, deadline: Deadline
) -> Vector:
    """The point after a damped step. A variable that would leave the box stops there, and the rest step again."""
    step = np.zeros(len(x))
    for _ in range(3):
        step[free] = 0.0
        step[free] = _least_squares(jacobian[:, free], -(residuals + jacobian @ step), damping, deadline)
        clipped = box.clip(x + step)
        leaving = clipped != x + step
        if not leaving.any():
            break
        step, free = clipped - x, free & ~leaving
    return clipped


def _least_squares(matrix: Sparse, target: Vector, damping: float, deadline: Deadline) -> Vector:
    """The minimiser of ‖matrix·d - target‖² + damping·‖d‖²."""
    rows, columns = matrix.shape
    try:
        if sp.issparse(matrix):
            root = np.sqrt(damping)
            system = sp.block_array([[root * sp.eye_array(columns), matrix.T], [None, -root * sp.eye_array(rows)]])
            solver = quasidefinite_solver(sp.csc_array(system), deadline)
            return solver.solve(np.concatenate([np.zeros(columns), target]))[:columns]
        deadline.spend(costs.dense_least_squares(rows, columns))
        if rows < columns:
            return matrix.T @ np.linalg.solve(matrix @ matrix.T + damping * np.eye(rows), target)
        return np.linalg.solve(matrix.T @ matrix + damping * np.eye(columns), matrix.T @ target)
    except np.linalg.LinAlgError:
        return np.zeros(columns)

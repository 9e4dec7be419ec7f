"""The first-order test of a point, and its multipliers."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from ..engines.program import ConeGroup, ConicProgram, Goal, Stop
from ..engines.registry import solve_program
from ..problem.box import Box
from ..problem.cones import cone_identity, cone_multiplier
from ..problem.deadline import Deadline
from ..problem.qcqp import QCQP
from ..problem.results import Multipliers
from ..problem.sparse import row_maxima, transposed_product
from ..problem.types import Vector

_STATIONARY = 1e-5
_LARGEST_SIMPLEX = 60_000


def kkt_multipliers(problem: QCQP, x: Vector, units: Vector, deadline: Deadline) -> Multipliers | None:
    """The multipliers of x with its integers held fixed, or None if x is not shown to be a KKT point.

    They are the duals of the steepest descent under the linearised constraints, within a step of the
    size of `units`. x is a KKT point if that descent is nil, so no threshold decides what is active.
    """
    radius = np.where(problem.integer, 0.0, np.maximum(units, np.abs(x)))
    gradient = problem.gradient(x)
    cost = problem.sign * gradient * radius
    size = float((problem.objective.absolute.dense_jacobian(np.abs(x) + radius)[0] * radius).max(initial=0.0)) or 1.0
    safe_radius = np.where(radius > 0, radius, np.inf)
    steps = Box(*(np.clip((np.clip(side, x - radius, x + radius) - x) / safe_radius, -1, 1) for side in problem.box))
    if problem.is_unconstrained or not radius.any():
        if steps.minimum(cost / size) < -_STATIONARY * np.sqrt(problem.n):
            return None
        cones = tuple(cone_multiplier(cone.kind, np.zeros(cone.entries.count)) for cone in problem.cones)
        return Multipliers(np.zeros(problem.rows.count), gradient, cones)

    program, row_scale = _linearised(problem, x, radius, steps, cost / size)
    engine = "clarabel" if problem.cones or program.rows.nnz > _LARGEST_SIMPLEX else "simplex"
    solution = solve_program(engine, program, Goal(tolerance=1e-9, bound=False), deadline)
    if solution.stop is not Stop.SOLVED or solution.duals is None or solution.z is None:
        return None
    if program.cost @ solution.z < -_STATIONARY * np.sqrt(problem.n):
        return None
    rows = problem.sign * size * solution.duals.rows / row_scale + 0.0
    duals = [problem.sign * size * dual[0] for dual in solution.duals.cones]
    reduced = gradient - transposed_product(problem.rows.jacobian(x), rows)
    for cone, dual in zip(problem.cones, duals):
        reduced -= transposed_product(cone.entries.jacobian(x), dual)
    return Multipliers(rows, reduced, tuple(cone_multiplier(c.kind, dual) for c, dual in zip(problem.cones, duals)))


def _linearised(problem: QCQP, x: Vector, radius: Vector, steps: Box, cost: Vector) -> tuple[ConicProgram, Vector]:
    """The last column is the constant 1. Sides give way to x where it is just outside them."""
    stretch = sp.diags_array(radius, shape=(problem.n, problem.n + 1), format="csr")
    jacobian, values = problem.rows.jacobian(x) @ stretch, problem.rows.values(x)
    scale = row_maxima(jacobian)
    scale[scale == 0] = 1.0
    cones = []
    for cone in problem.cones:
        count = cone.entries.count
        identity = cone_identity(cone.kind, count)
        entries = cone.entries.values(x) + identity * max(0.0, -float(cone.margins(x).min()))
        constants = sp.csr_array((entries, (np.arange(count), np.full(count, problem.n))), (count, problem.n + 1))
        cones.append(ConeGroup(cone.kind, count, sp.csr_array(cone.entries.jacobian(x) @ stretch + constants)))
    is_equality = problem.row_lower == problem.row_upper
    program = ConicProgram(
        np.append(cost, 0.0),
        0.0,
        sp.csr_array(sp.diags_array(1 / scale) @ jacobian),
        np.where(is_equality, 0.0, np.minimum(problem.row_lower - values, 0.0)) / scale,
        np.where(is_equality, 0.0, np.maximum(problem.row_upper - values, 0.0)) / scale,
        Box(np.append(steps.lower, 1.0), np.append(steps.upper, 1.0)),
        np.zeros(problem.n + 1, dtype=bool),
        cones=tuple(cones),
    )
    return program, scale

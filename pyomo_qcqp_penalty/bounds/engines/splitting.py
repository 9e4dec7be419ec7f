"""ADMM for one dense block: cheap steps that warm-start well, so thousands of cuts cost little.

Each step projects onto the rows and the entries' bounds, by one warm-started sweep of Hildreth's method, and then onto
the cone. Off-diagonal entries are scaled by √2, which makes the Euclidean norm of the columns the Frobenius norm of the
matrix.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...base.linalg.sparse import transposed_product, with_data
from ...base.runtime import (
    Deadline,
    Indices,
    Matrix,
    UnsignedIndices,
    UnsignedStarts,
    Vector,
    costs,
    kernel_helper,
    vector_kernel,
)
from ...base.safe import Box, ConicProgram, Duals
from .certificate import certified
from .interface import Goal, Solution, Stop, WarmStart
from .psd_projection import PsdProjection

_MAX_ITERATIONS = 20_000
_CHECK_EVERY = 25
_LONG_ROW = 0.2  # of the columns
_FINEST_IN_SINGLE = 1e-5  # the residual from which the projection needs double precision
_LARGEST_RHO_CHANGE = 2.0
_OVER_RELAXATION = 1.35  # more makes the steps cycle among thousands of cuts, since one sweep is no exact projection


class _Settings(NamedTuple):
    balance: float  # the dual residual over the primal; below 1 the bound converges before the point does
    exact_every: int  # the steps between two full decompositions


# Each full decomposition perturbs the iteration. Entry bounds move the eigenvectors faster, so they need more.
_WITHOUT_ENTRY_BOUNDS, _WITH_ENTRY_BOUNDS = _Settings(0.3, 25), _Settings(0.02, 8)


class _State(NamedTuple):
    """The point in the cone, its multiplier (minus the dual slack), those of the entries' bounds, and the step."""

    point: Vector
    normal: Vector
    entries: Vector
    rho: float
    residual: float = math.inf


class _Rows:
    """The rows in the scaled columns, each of unit length. Long ones are also stored densely."""

    def __init__(self, program: ConicProgram, svec_scale: Vector, deadline: Deadline) -> None:
        rows = program.rows
        lengths = np.diff(rows.indptr)
        is_long = lengths > _LONG_ROW * rows.shape[1]
        place, dense = np.where(is_long, np.cumsum(is_long) - 1, -1), np.zeros((is_long.sum(), rows.shape[1]))
        pattern = (place, dense, rows.indptr.astype(np.uint64), rows.indices.astype(np.uint32))
        values, self.norms = np.empty(rows.nnz), np.ones(len(lengths))
        _scale_rows.run(deadline, math.inf, *pattern, rows.data, 1 / svec_scale, values, self.norms)
        self.matrix = with_data(rows, values)
        self.arrays = (*pattern, values, program.row_lower / self.norms, program.row_upper / self.norms)
        self.work = costs.splitting_sweep(int(lengths[~is_long].sum()), dense.size)
        deadline.spend(costs.splitting_setup(rows.nnz))


def solve(program: ConicProgram, goal: Goal, deadline: Deadline, warm: WarmStart | None) -> Solution:
    block = program.block
    assert block is not None
    svec_scale = np.ones(len(program.cost))
    svec_scale[: block.size][block.left != block.right] = math.sqrt(2)
    rows, cost = _Rows(program, svec_scale, deadline), program.cost / svec_scale
    scalars = Box(program.box.lower[block.size :], program.box.upper[block.size :])
    entry_box = _entry_box(program, svec_scale)
    if warm is None:
        rho = max(float(np.linalg.norm(cost)), 1e-3) / min(block.order, block.trace)
        warm = WarmStart(np.zeros(len(rows.norms)), _State(0 * cost, 0 * cost, np.zeros(len(entry_box.lower)), rho))
    point, normal, entries, rho, residual = warm.state
    point, previous, feasible, y = point.copy(), point.copy(), point.copy(), warm.rows * rows.norms
    remaining = _MAX_ITERATIONS if goal.max_iterations is None else goal.max_iterations
    # shift = rows'y + entries - cost is kept up to date by the steps, in which all multipliers are over rho.
    shift = transposed_product(rows.matrix, y) - cost
    shift[: len(entries)] += entries
    settings = _WITH_ENTRY_BOUNDS if len(entries) else _WITHOUT_ENTRY_BOUNDS
    project = PsdProjection(block, _precision(residual), settings.exact_every)

    while True:
        steps = min(_CHECK_EVERY, remaining)
        if project.precision is not _precision(residual):
            project = PsdProjection(block, _precision(residual), settings.exact_every)
        y, entries, mixed = y / rho, entries / rho, point + normal / rho
        shift /= rho
        for _ in range(steps):
            _step.run(deadline, math.inf, point, mixed, feasible, shift, y, *rows.arrays, entries, *entry_box)
            previous, point = point, previous
            project(mixed, point, deadline)
            if len(scalars.lower):
                point[block.size :] = scalars.clip(mixed[block.size :])
            if deadline.expired:
                break
        deadline.spend(steps * (rows.work + costs.splitting_step(len(cost))))
        remaining -= steps
        y, entries, shift, normal = y * rho, entries * rho, shift * rho, (mixed - point) * rho

        primal_residual = float(np.linalg.norm(feasible - point) / (1 + np.linalg.norm(point)))
        dual_residual = float(rho * np.linalg.norm(point - previous) / (1e-3 + np.linalg.norm(cost)))
        rho = _balanced(rho, settings.balance * primal_residual, dual_residual)
        # One small residual may only show that the projection's linear model has been solved.
        earlier, residual = residual, max(primal_residual, dual_residual)
        solved = max(earlier, residual) < max(goal.tolerance, 1e-6) and steps > 0
        diverged = not np.linalg.norm(y) + np.linalg.norm(entries) < 1e6 * (1 + np.linalg.norm(cost))
        finished = solved or diverged or remaining <= 0 or deadline.expired
        duals = Duals(y / rows.norms, entries=entries * svec_scale[: len(entries)] if len(entries) else None)
        active_sides = np.where(y > 0, program.row_lower, np.where(y < 0, program.row_upper, 0.0))
        promising = program.offset + duals.rows @ active_sides >= goal.cutoff and not len(scalars.lower)
        if finished or promising:
            stop = Stop.SOLVED if solved else Stop.INFEASIBLE if diverged else Stop.LIMIT if finished else Stop.CUTOFF
            warm = WarmStart(duals.rows, _State(point, normal, entries, rho, residual))
            solution = Solution(stop, z=point / svec_scale, duals=duals, warm=warm)
            solution = certified(program, solution, deadline) if goal.bound else solution
            if finished or solution.bound >= goal.cutoff:
                return solution


def _precision(residual: float) -> type:
    return np.float32 if residual > _FINEST_IN_SINGLE else np.float64


def _entry_box(program: ConicProgram, svec_scale: Vector) -> Box:
    """The bounds on the block's scaled columns; no columns at all if they are all implied."""
    count = 0 if program.implied[: program.first_scalar].all() else program.first_scalar
    is_open, (lower, upper) = program.implied[:count], (side[:count] * svec_scale[:count] for side in program.box)
    return Box(np.where(is_open, -np.inf, lower), np.where(is_open, np.inf, upper))


def _balanced(rho: float, primal_residual: float, dual_residual: float) -> float:
    """Residual balancing: rho times (primal / dual)^¼, with that factor clipped."""
    ratio = (primal_residual + 1e-12) / (dual_residual + 1e-12)
    return rho * min(max(ratio**0.25, 1 / _LARGEST_RHO_CHANGE), _LARGEST_RHO_CHANGE)


@vector_kernel
def _scale_rows(
    dense_place: Indices,
    dense: Matrix,
    starts: UnsignedStarts,
    columns: UnsignedIndices,
    data: Vector,
    column_scale: Vector,
    values: Vector,
    norms: Vector,
) -> None:
    for row in range(len(norms)):
        square = 0.0
        for entry in range(starts[row], starts[row + 1]):
            values[entry] = data[entry] * column_scale[columns[entry]]
            square += values[entry] ** 2
        norms[row] = math.sqrt(square) if square > 0.0 else 1.0
        inverse = 1 / norms[row]
        for entry in range(starts[row], starts[row + 1]):
            values[entry] *= inverse
            if dense_place[row] >= 0:
                dense[dense_place[row], columns[entry]] += values[entry]


@vector_kernel
def _step(
    point: Vector,
    mixed: Vector,
    feasible: Vector,
    shift: Vector,
    multipliers: Vector,
    dense_place: Indices,
    dense: Matrix,
    starts: UnsignedStarts,
    columns: UnsignedIndices,
    values: Vector,
    lower: Vector,
    upper: Vector,
    entries: Vector,
    entry_lower: Vector,
    entry_upper: Vector,
) -> None:
    """One ADMM step without the projection onto the cone, in place.

    From `mixed` and its projection `point`, it computes the point `feasible` on the rows, and then the next `mixed`.
    """
    for column in range(len(point)):
        feasible[column] = 2 * point[column] - mixed[column] + shift[column]
    _sweep_rows(feasible, multipliers, dense_place, dense, starts, columns, values, lower, upper)
    for column in range(len(entries)):
        released = feasible[column] - entries[column]
        feasible[column] = min(max(released, entry_lower[column]), entry_upper[column])
        entries[column] = feasible[column] - released
    for column in range(len(point)):
        shift[column] = feasible[column] - (2 * point[column] - mixed[column])
        mixed[column] += _OVER_RELAXATION * (feasible[column] - point[column])


@kernel_helper
def _sweep_rows(
    point: Vector,
    multipliers: Vector,
    dense_place: Indices,
    dense: Matrix,
    starts: Indices,
    columns: Indices,
    values: Vector,
    lower: Vector,
    upper: Vector,
) -> None:
    """Coordinate ascent on the dual of the projection onto unit rows. `point` includes rows'multipliers."""
    for row in range(len(multipliers)):
        activity = 0.0
        if dense_place[row] >= 0:
            coefficients = dense[dense_place[row]]
            for column in range(len(point)):
                activity += coefficients[column] * point[column]
        else:
            for entry in range(starts[row], starts[row + 1]):
                activity += values[entry] * point[columns[entry]]
        released = activity - multipliers[row]
        change = min(max(released, lower[row]), upper[row]) - released - multipliers[row]
        if change == 0.0:
            continue
        multipliers[row] = min(max(released, lower[row]), upper[row]) - released
        if dense_place[row] >= 0:
            coefficients = dense[dense_place[row]]
            for column in range(len(point)):
                point[column] += change * coefficients[column]
        else:
            for entry in range(starts[row], starts[row + 1]):
                point[columns[entry]] += change * values[entry]

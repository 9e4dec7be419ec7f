"""Smaller boxes from a solved relaxation: by its multipliers, and by optimising each variable over it."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..engines.program import ConicProgram, Goal
from ..linalg.sparse import from_entries, stack_rows
from ..relaxation.conic.conic_relaxation import ConicRelaxation
from ..relaxation.conic.conic_solution import ConicSolution
from ..relaxation.conic.lifting import Shape
from ..runtime import costs
from ..runtime.deadline import Deadline
from ..runtime.types import Indices, Vector
from ..safe.box import Box

_MARGIN = 1e-9
_SHIFT_SHARE, _LEAST_SHIFT = 1.0, 1e-7  # of the room over the trace, and of the largest eigenvalue
_ROUNDING_MARGIN = 1.001


def by_multipliers(relaxed: ConicSolution, box: Box, ceiling: float) -> Box:
    """Keeps the points with objective <= ceiling. A column that leaves its bound costs its reduced cost."""
    reduced, lifting = relaxed.solution.reduced, relaxed.lifting
    room = (ceiling - relaxed.bound) / relaxed.assembled.cost_scale
    if reduced is None or not 0 <= room < math.inf:
        return box
    frame = relaxed.assembled.frame
    slope = np.where(lifting.variable_columns >= relaxed.program.first_scalar, reduced[lifting.variable_columns], 0.0)
    lower = np.where((slope < 0) & np.isfinite(frame.box.upper), frame.box.upper + room / slope, -np.inf)
    upper = np.where((slope > 0) & np.isfinite(frame.box.lower), frame.box.lower + room / slope, np.inf)
    return _narrowed(relaxed, box, Box(lower, upper))


def by_dual_slack(relaxed: ConicSolution, box: Box, ceiling: float, deadline: Deadline) -> Box:
    """Keeps the points with objective <= ceiling, for which v = (1, y) has v'Sv <= ceiling - bound.

    With S shifted to be definite that is an ellipsoid of some radius R, on which (a'v)² <= R·a'S⁻¹a. Here a'v is the
    distance of a variable from either of its bounds.
    """
    reduced, program, lifting = relaxed.solution.reduced, relaxed.program, relaxed.lifting
    room, block = (ceiling - relaxed.bound) / relaxed.assembled.cost_scale, program.block
    if reduced is None or block is None or lifting.shape is not Shape.DENSE or not 0 <= room < math.inf:
        return box
    frame, members = relaxed.assembled.frame, lifting.members
    if not (frame.floor & frame.ceiling)[members].all():
        return box
    deadline.spend(costs.dual_slack(block.order))
    values, vectors = np.linalg.eigh(block.reduce(block.coefficients(reduced)))
    vectors, trace = vectors if block.basis is None else block.basis @ vectors, min(block.order, block.trace)
    shift = max(_SHIFT_SHARE * room / trace, _LEAST_SHIFT * np.abs(values).max(), 1e-300)
    # The bound has already paid for the least eigenvalue, but perhaps not for the error of the basis.
    room += (1e-13 * trace + 2 * block.basis_error * trace**0.5) * float(np.linalg.norm(reduced[: block.size]))
    inverse = (room + shift * trace) / (values - min(values[0], 0.0) + shift)
    ranges, (lower, upper) = frame.box.copy(), (side[members] for side in frame.box)
    from_lower, from_upper = (
        _ROUNDING_MARGIN * np.sqrt((vectors[1:] - np.outer(side, vectors[0])) ** 2 @ inverse) + 2 * block.basis_error
        for side in (lower, upper)
    )
    ranges.lower[members], ranges.upper[members] = upper - from_upper, lower + from_lower
    return _narrowed(relaxed, box, ranges)


def by_optimisation(
    relaxation: ConicRelaxation,
    relaxed: ConicSolution,
    box: Box,
    variables: Indices,
    ceiling: float,
    deadline: Deadline,
    work: float,
) -> Box | None:
    """Minimise and maximise each variable over the relaxation, below the ceiling. None if nothing is there."""
    program = relaxation.program
    if ceiling < math.inf:
        program = _with_ceiling(program, ceiling / relaxed.assembled.cost_scale)
    solver = relaxation.for_extra_rows(len(program.row_lower) - len(relaxation.program.row_lower))
    columns, ranges = relaxed.lifting.variable_columns, relaxed.assembled.frame.box.copy()
    # A side that some solution already touches cannot move.
    open_sides = np.zeros((2, len(columns)), dtype=bool)
    open_sides[:, variables] = True
    limit, goal = deadline.work + work, Goal(max_iterations=costs.simplex_iterations(program.rows.nnz, work))
    z = relaxed.z if relaxed.has_point else None
    for variable, side in ((variable, side) for variable in variables for side in (0, 1)):
        if z is not None:
            open_sides &= [z[columns] > ranges.lower + 1e-3, z[columns] < ranges.upper - 1e-3]
        if not open_sides[side, variable]:
            continue
        if deadline.expired or deadline.work > limit:
            break
        sign = -1.0 if side else 1.0
        cost = np.zeros(len(program.cost))
        cost[columns[variable]] = sign
        solution = solver.solve(goal, replace(program, cost=cost, offset=0.0, offset_error=0.0)).solution
        if solution.bound == math.inf:
            return None
        z = solution.z
        if solution.bound > sign * ranges[side][variable]:
            ranges[side][variable] = sign * solution.bound
    return _narrowed(relaxed, box, ranges)


def _with_ceiling(program: ConicProgram, ceiling: float) -> ConicProgram:
    columns = np.flatnonzero(program.cost)
    row = from_entries(np.zeros(len(columns), dtype=int), columns, program.cost[columns], (1, len(program.cost)))
    return replace(
        program,
        rows=stack_rows([program.rows, row]),
        row_lower=np.append(program.row_lower, -np.inf),
        row_upper=np.append(program.row_upper, ceiling - program.offset),
        row_error=np.append(program.row_error, program.offset_error + 1e-15 * abs(ceiling)),
        open_error=program.open_error and program.open_error._replace(cutoff_row=len(program.row_lower)),
    )


def _narrowed(relaxed: ConicSolution, box: Box, ranges: Box) -> Box:
    """The box cut down to ranges of y. A sliver is not worth a new frame."""
    frame, n = relaxed.assembled.frame, len(box.lower)
    integer = relaxed.lifting.problem.integer[:n]

    def moved(y: Vector, old: Vector, inward: float) -> Vector:
        x = frame.to_x(y - inward * _MARGIN * (1 + np.abs(y)))[:n]
        x -= inward * 1e-14 * np.abs(x)
        x = np.where(integer, inward * np.ceil(inward * x - 1e-6), x)
        gain = inward * (x - old)
        return np.where((gain > 1e-3 * np.minimum(box.width, 1e9)) & (np.abs(x) < 1e13), x, old)

    lower = np.minimum(moved(ranges.lower, box.lower, 1.0), box.upper)
    return Box(lower, np.maximum(moved(ranges.upper, box.upper, -1.0), lower))

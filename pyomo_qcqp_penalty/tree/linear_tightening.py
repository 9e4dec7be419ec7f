"""Smaller boxes from the linear program of a tree: by its reduced costs, and by optimising each variable over it."""

from __future__ import annotations

import math

import numpy as np

from ..engines.persistent_lp import Vertex
from ..engines.program import Stop
from ..relaxation.linear.linear_relaxation import LinearRelaxation
from ..runtime import costs
from ..runtime.deadline import Deadline
from ..runtime.types import Indices, Mask
from ..safe.box import Box

_MARGIN = 1e-9  # of a step, and of a range
_LEAST_GAIN = 1e-3  # of a range
_WHOLE = 1e-6
_LARGEST_BOUND = 1e13


def by_reduced_costs(vertex: Vertex, box: Box, integer: Mask, ceiling: float) -> Box:
    """Keeps the points with objective <= ceiling. The vertex is that of this box."""
    room = (ceiling - vertex.bound) * (1 + _MARGIN)
    if vertex.reduced is None or not 0 <= room < math.inf:
        return box
    slope = vertex.reduced[: len(integer)] * (np.abs(box.nearest_to_origin) < _LARGEST_BOUND)
    lower = np.where(slope < 0, box.upper + room / slope, -np.inf)
    return _narrowed(box, Box(lower, np.where(slope > 0, box.lower + room / slope, np.inf)), integer)


def by_optimisation(
    relaxation: LinearRelaxation,
    vertex: Vertex,
    box: Box,
    variables: Indices,
    ceiling: float,
    deadline: Deadline,
    work: float,
) -> Box | None:
    """Minimise and maximise each variable over the relaxation, below the ceiling. None if nothing is there."""
    if not len(variables):
        return box
    program, n, ranges = relaxation.program, len(box.lower), box.copy()
    relaxation.load(box)
    limit, iterations = deadline.work + work, costs.simplex_iterations(program.size, work)
    is_open, near = np.ones((2, n), dtype=bool), _LEAST_GAIN * np.where(box.is_finite, box.width, 0.0)
    z = vertex.z
    program.set_cost_aside(ceiling / relaxation.cost_scale)
    try:
        for variable, side in ((variable, side) for variable in variables.tolist() for side in (0, 1)):
            # A side that some solution already touches cannot move.
            if len(z):
                is_open &= [z[:n] > box.lower + near, z[:n] < box.upper - near]
            if not is_open[side, variable]:
                z = z[:0]
                continue
            if deadline.expired or deadline.work > limit:
                break
            sign = -1.0 if side else 1.0
            extreme = program.minimise(variable, sign, iterations)
            if extreme.bound == math.inf:
                return None
            z = extreme.z if extreme.stop is Stop.SOLVED else z[:0]
            if extreme.bound > sign * ranges[side][variable]:
                ranges[side][variable] = sign * extreme.bound
    finally:
        program.set_cost_back()
    return _narrowed(box, ranges, relaxation.outer.problem.integer)


def _narrowed(box: Box, ranges: Box, integer: Mask) -> Box:
    """Less a margin. A sliver is not worth a change of the program."""
    lower, upper = ranges.lower - 1e-13 * np.abs(ranges.lower), ranges.upper + 1e-13 * np.abs(ranges.upper)
    lower, upper = np.where(integer, np.ceil(lower - _WHOLE), lower), np.where(integer, np.floor(upper + _WHOLE), upper)
    least = _LEAST_GAIN * np.minimum(box.width, 1e9)
    lower = np.minimum(
        np.where((lower > box.lower + least) & (np.abs(lower) < _LARGEST_BOUND), lower, box.lower), box.upper
    )
    upper = np.where((upper < box.upper - least) & (np.abs(upper) < _LARGEST_BOUND), upper, box.upper)
    return Box(lower, np.maximum(upper, lower))

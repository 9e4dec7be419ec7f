"""Weak duality, checked: a bound from any multipliers, however inexact the engine was.

For multipliers y of the right sign and d in the dual cones, every feasible z has

    cost'z >= y'(active sides) + r'z,    r = cost - rows'y - (cone matrices)'d,

and r'z is bounded over the box, and over the block by its trace T times the least eigenvalue
(Jansson, Chaykin and Keil 2007). Multipliers of bounds on the block's entries count like those of rows.
An engine's own objective value is never used.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..linalg.sparse import RowBlock, from_entries, transposed_product, with_data
from ..runtime import costs
from ..runtime.deadline import Deadline
from ..runtime.kernels import Kernel
from ..runtime.types import EPSILON, Indices, Mask, Matrix, Sparse, Vector
from ..safe.box import Box
from ..safe.eigenvalues import dense_eigenvalue_floor, sparse_eigenvalue_floor, sparse_shift_to_definite
from .dual_repair import cancel_residual, into_cones
from .program import Block, ConicProgram, Duals, Solution, Stop

# On a column with no near bound, a reduced cost this small beside the terms it was summed from counts as
# zero: the bound then holds for data that differ from the given in their last digits.
_ROUNDING, _ROUNDING_IN_CONES = 256 * EPSILON, 1e-9
_FAR = 1e3  # beyond this, a bound times an engine's residual is a loss worth a repair
OPEN_PRODUCT = 1e14  # `open_beyond` where a column may be the product of two variables, in their own units
_HARMLESS_LOSS = 1e-8  # beside a largest cost of 1
_REPAIRS = 5
_LARGEST_REPAIR = 200_000
_LARGEST_DENSE_ORDER, _LARGEST_OPEN_ORDER = 1000, 200  # the second is for a block with an unbounded diagonal entry


def certified(program: ConicProgram, solution: Solution, deadline: Deadline) -> Solution:
    """The solution with the bound that its multipliers prove."""
    duals = solution.duals
    if duals is None or not all(np.isfinite(part).all() for part in (duals.rows, *duals.cones)):
        return solution
    if solution.stop is Stop.INFEASIBLE:
        # Farkas: a positive bound on the zero function leaves no feasible point.
        nothing = replace(program, cost=np.zeros_like(program.cost), offset=0.0, offset_error=0.0)
        if _bound(nothing, duals, None, deadline)[0] > 0:
            return replace(solution, bound=math.inf)
    bound, duals, reduced = _bound(program, duals, solution.z, deadline)
    if not math.isfinite(bound):
        return solution
    # So does a bound that lies well above every value of the cost on the box.
    if bound - program.offset > 1.0 + 2 * abs(program.box.minimum(-program.cost)) + 1e-9 * abs(program.offset):
        return replace(solution, bound=math.inf)
    return replace(solution, bound=bound, duals=duals, reduced=reduced)


class LinearData(NamedTuple):
    """A linear program whose coefficients may each be off by the share `roundoff`. See `ConicProgram`."""

    cost: Vector
    offset: float
    rows: RowBlock
    row_upper: Vector
    box: Box
    row_error: Vector
    offset_error: float
    roundoff: float

    def reach(self, z: Vector | None) -> Vector:
        """An open side counts as far as the solution lies along it."""
        return np.minimum(self.box.reach, np.maximum(np.abs(self.box.nearest_to_origin if z is None else z), _FAR))


def linear_bound(data: LinearData, y: Vector, z: Vector | None, deadline: Deadline) -> tuple[float, Vector] | None:
    """The same bound and the reduced costs, in a tenth of the time. None if the multipliers need a repair."""
    rows, reduced = data.rows, data.cost.copy()
    arrays = (rows.starts, rows.columns, rows.values, rows.lower, data.row_upper, data.row_error, *data.box)
    least, summed, error, loss = _linear_sums.run(deadline, 3 * len(rows.values), *arrays, y, data.reach(z), reduced)
    bound = data.offset + least - (32 * EPSILON + data.roundoff) * (summed + abs(data.offset)) - error
    return (bound - data.offset_error, reduced) if loss < _HARMLESS_LOSS * (1 + abs(least)) else None


@Kernel
def _linear_sums(
    starts: Indices,
    columns: Indices,
    values: Vector,
    row_lower: Vector,
    row_upper: Vector,
    row_error: Vector,
    lower: Vector,
    upper: Vector,
    y: Vector,
    reach: Vector,
    reduced: Vector,
) -> tuple[float, float, float, float]:
    """The least value, the size of what was summed, the rows' errors, and what doubtful far sides have cost."""
    magnitude, least, summed, error, loss = np.abs(reduced), 0.0, 0.0, 0.0, 0.0
    for row in range(len(y)):
        side = row_lower[row] if y[row] > 0.0 else row_upper[row]
        if y[row] != 0.0 and abs(side) < math.inf:
            least, summed, error = (
                least + y[row] * side,
                summed + abs(y[row] * side),
                error + abs(y[row]) * row_error[row],
            )
            for entry in range(starts[row], starts[row + 1]):
                reduced[columns[entry]] -= y[row] * values[entry]
                magnitude[columns[entry]] += abs(y[row] * values[entry])
    for j in range(len(reduced)):
        corner = lower[j] if reduced[j] > 0.0 else upper[j]
        if reduced[j] == 0.0 or (abs(corner) > OPEN_PRODUCT and abs(reduced[j]) <= _ROUNDING * magnitude[j]):
            reduced[j] = corner = 0.0
        if abs(corner) == math.inf or (abs(corner) > _FAR and abs(reduced[j]) < 1e-5 * magnitude[j] + 1e-7):
            loss += abs(reduced[j] * corner)
        least, summed = least + reduced[j] * corner, summed + magnitude[j] * max(reach[j], abs(corner))
    return least, summed, error, loss if abs(least) < math.inf else math.inf


def _bound(program: ConicProgram, duals: Duals, z: Vector | None, deadline: Deadline) -> tuple[float, Duals, Vector]:
    duals = into_cones(program, duals)
    first = program.first_scalar
    scalars = Box(program.box.lower[first:], program.box.upper[first:])
    reduced, magnitude = _reduced_costs(program, duals)
    near = _without_sides_beyond(scalars, _FAR)
    if not near.is_finite.all():
        pinned = np.zeros(len(near.lower), dtype=bool)
        for _ in range(_REPAIRS if program.rows.nnz < _LARGEST_REPAIR else 0):
            significant = (np.abs(reduced) > _ROUNDING * magnitude)[first:]
            # A large reduced cost on a far but finite side is that bound's multiplier, not an error.
            doubtful = _runs_off(near, reduced[first:]) & (np.abs(reduced) < 1e-5 * magnitude + 1e-7)[first:]
            doubtful |= _runs_off(scalars, reduced[first:])
            if not (doubtful & significant).any() or deadline.expired:
                break
            pinned |= doubtful | (np.isinf(scalars.lower) & np.isinf(scalars.upper))
            columns = first + np.flatnonzero(pinned)
            duals = cancel_residual(program, duals, columns, reduced[columns])
            reduced, magnitude = _reduced_costs(program, duals)
            deadline.spend(costs.dual_repair(program.rows.nnz))
        is_open = _runs_off(_without_sides_beyond(scalars, program.open_beyond), reduced[first:])
        negligible = is_open & (np.abs(reduced) <= _ROUNDING * magnitude)[first:]
        if program.cones and negligible.any():
            negligible &= (np.abs(reduced) <= _ROUNDING_IN_CONES * _net_magnitude(program, duals))[first:]
        reduced[first:][negligible] = 0.0

    y = duals.rows
    sides = y * np.where(y > 0, program.row_lower, np.where(y < 0, program.row_upper, 0.0))
    bound = program.offset + sides.sum() + scalars.minimum(reduced[first:])
    if duals.entries is not None:
        bound += Box(program.box.lower[:first], program.box.upper[:first]).minimum(duals.entries)
    if program.block is not None:
        bound += _block_minimum(program.block, program.box, reduced, magnitude, deadline)
    reach = np.minimum(program.box.reach, _FAR)
    # A far side counts in full where a reduced cost presses against it.
    corner = np.where(reduced[first:] > 0, scalars.lower, np.where(reduced[first:] < 0, scalars.upper, 0.0))
    reach[first:] = np.maximum(reach[first:], np.abs(corner))
    if z is not None and np.isfinite(z).all():  # and an open one as far as the solution lies along it
        reach = np.maximum(reach, np.minimum(np.abs(z), program.box.reach))
        bound -= 0.0 if program.open_error is None else program.open_error.allowance(duals, z)
    summed = abs(program.offset) + np.abs(sides).sum() + magnitude @ reach
    error = 32 * EPSILON * summed + (np.abs(y) * program.row_error).sum() + program.offset_error
    return float(bound - error), duals, reduced


def _reduced_costs(program: ConicProgram, duals: Duals) -> tuple[Vector, Vector]:
    """The reduced costs, and the sum of the magnitudes that went into each."""
    reduced, magnitude = program.cost.copy(), np.abs(program.cost)
    matrices = [program.rows, *(group.matrix for group in program.cones)]
    for matrix, dual in zip(matrices, [duals.rows, *duals.cones]):
        reduced -= transposed_product(matrix, dual.ravel())
        magnitude += transposed_product(with_data(matrix, np.abs(matrix.data)), np.abs(dual.ravel()))
    if duals.entries is not None:
        reduced[: len(duals.entries)] -= duals.entries
        magnitude[: len(duals.entries)] += np.abs(duals.entries)
    return reduced, magnitude


def _net_magnitude(program: ConicProgram, duals: Duals) -> Vector:
    """The same sum with each cone as one term.

    In ‖(Y - 1, 2y)‖ <= Y + 1 the multipliers of two entries cancel on Y, and the more so the larger y is. Their
    rounding can hide a reduced cost that is larger than the cost itself.
    """
    rows = program.rows
    magnitude = np.abs(program.cost) + transposed_product(with_data(rows, np.abs(rows.data)), np.abs(duals.rows))
    for group, dual in zip(program.cones, duals.cones):
        entries = np.arange(dual.size)
        by_cone = from_entries(entries // group.size, entries, dual.ravel(), (group.count, dual.size))
        magnitude += abs(by_cone @ group.matrix).sum(axis=0)
    return magnitude


def _without_sides_beyond(box: Box, size: float) -> Box:
    return Box(np.where(box.lower >= -size, box.lower, -np.inf), np.where(box.upper <= size, box.upper, np.inf))


def _runs_off(box: Box, slope: Vector) -> Mask:
    return ((slope > 0) & np.isinf(box.lower)) | ((slope < 0) & np.isinf(box.upper))


def _block_minimum(block: Block, box: Box, reduced: Vector, magnitude: Vector, deadline: Deadline) -> float:
    """A lower bound on <S, M> for the dual slack S, over the matrices M >= 0 with a diagonal in the box."""
    on_diagonal = block.left == block.right
    ceiling = np.full(block.order, np.inf)
    ceiling[block.left[on_diagonal]] = box.upper[: block.size][on_diagonal]
    bounded = np.isfinite(ceiling)
    trace = min(float(ceiling[bounded].sum()), block.trace)
    if not block.is_full and block.order > (_LARGEST_DENSE_ORDER if bounded.all() else _LARGEST_OPEN_ORDER):
        slack, sizes = _sparse_coefficients(block, reduced), _sparse_coefficients(block, magnitude).sum(axis=1)
        if bounded.all() and ceiling.max() <= _FAR:  # the bound's own allowance covers the slack's rounding
            return trace * min(0.0, sparse_eigenvalue_floor(slack, deadline))
        present = bounded | (sizes > 0)
        slack, doubts = slack[present][:, present], 4 * EPSILON * sizes[present]
        return -trace * sparse_shift_to_definite(slack, bounded[present], doubts, deadline)
    slack = block.coefficients(reduced)
    # The basis spans the true null space only to within rounding, which the full slack amplifies.
    blur = 0.0 if block.basis is None else (1e-13 + 2 * block.basis_error / trace**0.5) * float(np.linalg.norm(slack))
    if ceiling[bounded].max(initial=0.0) > _FAR:  # beyond what the bound's own allowance covers
        blur += 4 * EPSILON * float(np.linalg.norm(magnitude[: block.size]))
    if bounded.all():
        return trace * min(0.0, dense_eigenvalue_floor(block.reduce(slack)) - blur)
    sizes = block.coefficients(magnitude)
    return -trace * (blur + _shift_to_definite(block, slack, sizes, bounded))


def _sparse_coefficients(block: Block, vector: Vector) -> Sparse:
    half = from_entries(block.left, block.right, vector[: block.size] / 2, (block.order, block.order))
    return half + half.T


def _shift_to_definite(block: Block, slack: Matrix, sizes: Matrix, bounded: Mask) -> float:
    """A small e for which S + e·diag(bounded) is checked to be positive semidefinite, or inf."""
    shift = np.diag(bounded.astype(float))
    if block.basis is None:
        present = bounded | sizes.any(axis=0)
        slack, shift, sizes = (matrix[np.ix_(present, present)] for matrix in (slack, shift, sizes))
    else:
        sizes = np.abs(block.basis.T) @ sizes @ np.abs(block.basis)
        slack, shift = block.reduce(slack), block.reduce(shift)
    amount = max(-dense_eigenvalue_floor(slack), 1e-14 * np.abs(slack).max(initial=0.0), 1e-300)
    for _ in range(24):
        shifted = slack + amount * shift
        diagonal = np.diag(shifted)
        if diagonal.min(initial=1.0) > 0:
            # A unit diagonal lets a direction of slight curvature be judged on its own scale.
            balance = np.outer(diagonal, diagonal) ** -0.5
            if dense_eigenvalue_floor(shifted * balance) > 4 * EPSILON * np.linalg.norm(sizes * balance):
                return float(amount)
        amount *= 4
    return math.inf

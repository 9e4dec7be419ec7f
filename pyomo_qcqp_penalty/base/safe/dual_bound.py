"""A safe lower bound by weak duality, from any multipliers, however inexact the engine was.

For multipliers y of the right sign and d in the dual cones, every feasible z has

    cost'z >= y'(active sides) + r'z,    r = cost - rows'y - (cone matrices)'d,

and r'z is bounded over the box, and over the block by its trace T times the least eigenvalue
(Jansson, Chaykin and Keil 2007). Multipliers of bounds on the block's entries count like those of rows.
An engine's own objective value is never used.
"""

from __future__ import annotations

import math

import numpy as np

from ..linalg.cone_algebra import ConeKind, symmetric, triangle_order, triangle_weights
from ..linalg.sparse import from_entries, row_of_entries, transposed_product, with_data
from ..runtime import Deadline, Mask, Matrix, Sparse, Vector
from .box import Box
from .conic_program import Block, ConeGroup, ConicProgram, Duals
from .eigenvalues import dense_eigenvalue_floor, sparse_eigenvalue_floor, sparse_shift_to_definite
from .margins import EPSILON, LAST_DIGIT, sum_margin
from .rounding import accurate_sums, product_error

_NEGLIGIBLE_IN_CONES = 1e-9  # of `_net_magnitude`
BOUND_ROUNDING = 32 * EPSILON  # of the magnitudes of all the terms of a bound
FAR_SIDE = 1e3  # a side beyond this counts for that rounding only as far as the solution or a reduced cost goes
OPEN_PRODUCT = 1e14  # `open_beyond` where a column may be the product of two variables, in their own units
LARGEST_DENSE_ORDER, LARGEST_OPEN_ORDER = 1000, 200  # the second is for a block with an unbounded diagonal entry
BASIS_ROUNDING = 1e-13  # how far a computed basis is from the null space that it stands for


def weak_duality_bound(
    program: ConicProgram, duals: Duals, z: Vector | None, deadline: Deadline
) -> tuple[float, Vector]:
    """The bound and the reduced costs, for multipliers that `into_cones` gave. z is the engine's point, if any."""
    first = program.first_scalar
    scalars = program.box.take(slice(first, None))
    reduced, magnitude = reduced_costs(program, duals)
    is_open = points_beyond(scalars, reduced[first:], program.open_beyond)
    negligible = is_open & (np.abs(reduced) <= LAST_DIGIT * magnitude)[first:]
    if program.cones and negligible.any():
        negligible &= (np.abs(reduced) <= _NEGLIGIBLE_IN_CONES * _net_magnitude(program, duals))[first:]
    reduced[first:][negligible] = 0.0
    y = duals.rows
    sides = y * np.where(y > 0, program.row_lower, np.where(y < 0, program.row_upper, 0.0))
    bound = program.offset + sides.sum() + scalars.minimum(reduced[first:])
    if duals.entries is not None:
        bound += program.box.take(slice(first)).minimum(duals.entries)
    if program.block is not None:
        bound += _block_minimum(program.block, program.box, reduced, magnitude, deadline)
    reach = np.minimum(program.box.reach, FAR_SIDE)
    # A far side counts in full where a reduced cost makes it the minimiser.
    corner = np.where(reduced[first:] > 0, scalars.lower, np.where(reduced[first:] < 0, scalars.upper, 0.0))
    reach[first:] = np.maximum(reach[first:], np.abs(corner))
    if z is not None and np.isfinite(z).all():  # and an open one as far as the solution lies along it
        reach = np.maximum(reach, np.minimum(np.abs(z), program.box.reach))
        bound -= 0.0 if program.open_error is None else program.open_error.allowance(duals, z)
    summed = abs(program.offset) + np.abs(sides).sum() + magnitude @ reach
    error = BOUND_ROUNDING * summed + (np.abs(y) * program.row_error).sum() + program.offset_error
    return float(bound - error), reduced


def exceeds_every_value(program: ConicProgram, bound: float) -> bool:
    """Whether a bound lies well above the cost on the whole box, which proves infeasibility."""
    return bound - program.offset > 1.0 + 2 * abs(program.box.minimum(-program.cost)) + 1e-9 * abs(program.offset)


def into_cones(program: ConicProgram, duals: Duals) -> Duals:
    """Nearby multipliers that are dual feasible: of the right sign on the rows, and in the dual cones."""
    side = np.where(duals.rows > 0, program.row_lower, program.row_upper)
    rows = np.where(np.isfinite(side), duals.rows, 0.0)
    cones = tuple(_into_cone(group, dual) for group, dual in zip(program.cones, duals.cones))
    return Duals(rows, cones, duals.entries)


def _into_cone(group: ConeGroup, dual: Matrix) -> Matrix:
    dual = dual.copy()
    if group.kind is ConeKind.SOC:
        dual[:, 0] = np.maximum(dual[:, 0], np.linalg.norm(dual[:, 1:], axis=1) * (1 + 2 * EPSILON))
        return dual
    weights = triangle_weights(triangle_order(group.size))
    values = np.linalg.eigvalsh(symmetric(dual / weights))
    lift = np.maximum(0.0, 4 * EPSILON * values[:, -1] - values[:, 0])
    dual[:, weights == 1] += lift[:, None]
    return dual


def reduced_costs(program: ConicProgram, duals: Duals) -> tuple[Vector, Vector]:
    """The reduced costs, and the sum of the magnitudes that went into each.

    On a far or open range, one that cancels to the level of rounding is right to its own last digit.
    """
    reduced, magnitude = program.cost.copy(), np.abs(program.cost)
    matrices = [program.rows, *(group.matrix for group in program.cones)]
    for matrix, dual in zip(matrices, [duals.rows, *duals.cones]):
        reduced -= transposed_product(matrix, dual.ravel())
        magnitude += transposed_product(with_data(matrix, np.abs(matrix.data)), np.abs(dual.ravel()))
    if duals.entries is not None:
        reduced[: len(duals.entries)] -= duals.entries
        magnitude[: len(duals.entries)] += np.abs(duals.entries)
    is_doubtful = (program.box.reach > FAR_SIDE) & (np.abs(reduced) < sum_margin(magnitude))
    is_doubtful[: program.first_scalar] = False
    if is_doubtful.any():
        columns, terms = [np.flatnonzero(is_doubtful)], [program.cost[is_doubtful]]
        for matrix, dual in zip(matrices, [duals.rows, *duals.cones]):
            chosen = is_doubtful[matrix.indices]
            values, weights = matrix.data[chosen], -dual.ravel()[row_of_entries(matrix)[chosen]]
            columns += [matrix.indices[chosen]] * 2
            terms += [values * weights, product_error(values, weights)]
        sums = accurate_sums(np.concatenate(columns), np.concatenate(terms), len(reduced))[0]
        reduced[is_doubtful] = sums[is_doubtful]
    return reduced, magnitude


def _net_magnitude(program: ConicProgram, duals: Duals) -> Vector:
    """The sum of the magnitudes that went into each reduced cost, with each cone as one term.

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


def points_beyond(box: Box, reduced: Vector, size: float) -> Mask:
    """Where reduced·z is least on a side of the box that lies farther out than `size`."""
    return ((reduced > 0) & (box.lower < -size)) | ((reduced < 0) & (box.upper > size))


def _block_minimum(block: Block, box: Box, reduced: Vector, magnitude: Vector, deadline: Deadline) -> float:
    """A lower bound on <S, M> for the dual slack S, over the matrices M >= 0 with a diagonal in the box."""
    on_diagonal = block.left == block.right
    diagonal_limit = np.full(block.order, np.inf)
    diagonal_limit[block.left[on_diagonal]] = box.upper[: block.size][on_diagonal]
    bounded = np.isfinite(diagonal_limit)
    trace = min(float(diagonal_limit[bounded].sum()), block.trace)
    if not block.is_full and block.order > (LARGEST_DENSE_ORDER if bounded.all() else LARGEST_OPEN_ORDER):
        slack, sizes = _sparse_coefficients(block, reduced), _sparse_coefficients(block, magnitude).sum(axis=1)
        if bounded.all() and diagonal_limit.max() <= FAR_SIDE:  # the bound's own allowance covers the slack's rounding
            return trace * min(0.0, sparse_eigenvalue_floor(slack, deadline))
        present = bounded | (sizes > 0)
        slack, errors = slack[present][:, present], 4 * EPSILON * sizes[present]
        return -trace * sparse_shift_to_definite(slack, bounded[present], errors, deadline)
    slack = block.coefficients(reduced)
    # The basis spans the true null space only to within rounding, which the full slack amplifies.
    error = 0.0
    if block.basis is not None:
        error = (BASIS_ROUNDING + 2 * block.basis_error / trace**0.5) * float(np.linalg.norm(slack))
    if diagonal_limit[bounded].max(initial=0.0) > FAR_SIDE:  # beyond what the bound's own allowance covers
        error += 4 * EPSILON * float(np.linalg.norm(magnitude[: block.size]))
    if bounded.all():
        return trace * min(0.0, dense_eigenvalue_floor(block.reduce(slack)) - error)
    sizes = block.coefficients(magnitude)
    return -trace * (error + _shift_to_definite(block, slack, sizes, bounded))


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

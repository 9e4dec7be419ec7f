"""Ranges of the variables on the level sets of a convex quadratic and of the Lagrangian."""

import math

import numpy as np

from ..linalg.sparse import transposed_product
from ..runtime import Vector
from .box import Box
from .conic_program import Block
from .dual_bound import BASIS_ROUNDING
from .margins import LARGEST_DERIVED_BOUND, inflated, inflated_after_inverse
from .quadratics import Quadratics
from .rounding import directed_sum

_LARGEST_SUPPORT = 400
_LEAST_SHIFT = 1e-7  # of the largest eigenvalue
_FLATTEST = 1e-7  # the least eigenvalue, of the largest
_MARGIN = 1e-7  # relative, and far above the rounding of the inverse


def enclose_level_set(functions: Quadratics, row: int, sign: float, side: float, box: Box) -> None:
    """Tightens the box, in place, to the level set sign·f <= sign·side of one function, if that is an ellipsoid.

    (x - c)'Q(x - c) <= r puts x_i within √(r · Q⁻¹_ii) of c_i.
    """
    if math.isinf(side) or functions.is_linear[row]:
        return
    support, form = functions.support_form(row)
    if len(support) > _LARGEST_SUPPORT or (sign * form.diagonal()).min() <= 0:
        return
    balance = (sign * form.diagonal()) ** -0.5
    values, vectors = np.linalg.eigh(sign * form.toarray() * np.outer(balance, balance))
    if values[0] < _FLATTEST * values[-1] or functions.roundoff[row] * len(support) > _MARGIN * values[0]:
        return
    vectors *= balance[:, None]
    linear = transposed_product(functions.linear, sign * (np.arange(functions.count) == row))
    slope, linear[support] = linear[support], 0.0
    inverse = (vectors / values) @ vectors.T
    centre = -inverse @ slope / 2
    others = np.flatnonzero(linear)
    least = linear[others] * np.where(linear[others] > 0, box.lower[others], box.upper[others])
    parts = np.array([sign * side, -sign * functions.constant[row], -centre @ slope / 2, *-least])
    room = parts.sum() + _MARGIN * np.abs(parts).sum()
    if not room < math.inf:  # a linear term with an open range
        return
    reach = np.sqrt(max(room, 0.0) * np.diag(inverse)) * (1 + _MARGIN) + _MARGIN * np.abs(centre)
    if len(functions.error.row):
        # If the error fits into a little more room on a box twice as large, no point is beyond that either.
        doubled = box.reach
        doubled[support] = np.abs(centre) + 2 * reach
        error = functions.error.sums(doubled, functions.count)[row]
        if not error <= max(room, 0.0):
            return
        reach *= np.sqrt(1 + error / room) if error else 1.0
    lower, upper = box.lower[support], box.upper[support]
    box.lower[support] = np.minimum(np.maximum(lower, centre - reach), upper)
    box.upper[support] = np.maximum(np.minimum(upper, centre + reach), lower)


def dual_slack_ranges(block: Block, reduced: Vector, room: float, box: Box) -> Box:
    """The ranges of the y in the box for which v = (1, y) has v'Sv <= room, where S is the block's dual slack.

    With S shifted to be definite that is an ellipsoid of some radius R, on which (a'v)² <= R·a'S⁻¹a. Here a'v is the
    distance of a variable from either of its bounds. The box must lie within [-1, 1].
    """
    values, vectors = np.linalg.eigh(block.reduce(block.coefficients(reduced)))
    vectors, trace = vectors if block.basis is None else block.basis @ vectors, min(block.order, block.trace)
    shift = max(room / trace, _LEAST_SHIFT * np.abs(values).max(), 1e-300)
    # The bound already allows for the least eigenvalue, but perhaps not for the error of the basis.
    room += (BASIS_ROUNDING * trace + 2 * block.basis_error * trace**0.5) * float(np.linalg.norm(reduced[: block.size]))
    inverse = (room + shift * trace) / (values - min(values[0], 0.0) + shift)
    from_lower, from_upper = (
        inflated_after_inverse(np.sqrt((vectors[1:] - np.outer(side, vectors[0])) ** 2 @ inverse)) for side in box
    )
    return Box(box.upper - from_upper, box.lower + from_lower).widened(2 * block.basis_error)


def reduced_cost_ranges(box: Box, reduced: Vector, room: float) -> Box:
    """Reduced-cost tightening: the ranges in which the objective can be at most `room` above its bound.

    A variable with the reduced cost r is within room / |r| of the bound at which r·x is least.
    """
    steps = inflated(room) / np.where(np.abs(box.nearest_to_origin) < LARGEST_DERIVED_BOUND, reduced, 0.0)
    lower, upper = directed_sum(box.upper, steps, -1), directed_sum(box.lower, steps, 1)
    is_lower, is_upper = (reduced < 0) & np.isfinite(lower), (reduced > 0) & np.isfinite(upper)
    return Box(np.where(is_lower, lower, -np.inf), np.where(is_upper, upper, np.inf))

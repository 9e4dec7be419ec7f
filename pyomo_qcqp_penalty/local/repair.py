"""Integer assignments from mixed-integer linear programs, where rounding is not enough."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..engines.program import ConicProgram
from ..engines.simplex import integer_point
from ..problem.box import Box
from ..problem.deadline import Deadline
from ..problem.qcqp import QCQP
from ..problem.quadratics import ONE, Quadratics, Terms
from ..problem.sparse import from_entries
from ..problem.types import Indices, Sparse, Vector

_MOST_BITS = 6
_MOST_PRODUCTS = 600


def solve_linearised(problem: QCQP, x: Vector, box: Box, work: float, deadline: Deadline) -> Vector | None:
    """A good point of the problem with its products made linear. Cones are left out.

    A product with a small integer factor is linearised exactly, through that factor's binary digits.
    Any other is replaced by its tangent at x, and rows that hold such a tangent may be broken at a price.
    """
    problem = _in_digits(problem.within(box))
    functions, n, m = Quadratics.stack([problem.objective, problem.rows]), problem.n, problem.rows.count
    x = np.pad(x, (0, n - len(x)))
    left, right, finite = functions.left, functions.right, problem.box.is_finite
    exact = (problem.binary[left] & finite[right]) | (problem.binary[right] & finite[left])
    if exact.sum() > _MOST_PRODUCTS:  # the objective's are the first to go
        exact &= np.bincount(functions.quadratic[1:].indices, minlength=len(left)) > 0
        exact &= exact.sum() <= 3 * _MOST_PRODUCTS
    curved = replace(functions, quadratic=functions.quadratic[:, ~exact], left=left[~exact], right=right[~exact])
    tangent = curved.jacobian(x)
    constant = curved.values(x) - tangent @ x
    soft = np.flatnonzero(~curved.is_linear[1:])
    breaks = from_entries(
        np.tile(soft + 1, 2),
        np.arange(2 * len(soft)),
        np.repeat([1.0, -1.0], len(soft)),
        (m + 1, 2 * len(soft)),
    )
    matrix = sp.hstack([tangent, functions.quadratic[:, exact], breaks], format="csr")
    cost = matrix[[0]].toarray()[0]
    cost /= np.abs(cost).max() or 1.0
    cost[len(cost) - 2 * len(soft) :] = 100.0
    envelope, envelope_lower = _mccormick(problem.box, left[exact], right[exact], len(cost))
    reach = np.where(curved.in_products & ~finite, 10 * (1 + np.abs(x)), np.inf)
    added = len(cost) - n
    program = ConicProgram(
        cost,
        0.0,
        sp.vstack([matrix[1:], envelope], format="csr"),
        np.concatenate([problem.row_lower - constant[1:], envelope_lower]),
        np.concatenate([problem.row_upper - constant[1:], np.full(len(envelope_lower), np.inf)]),
        Box(
            np.concatenate([problem.box.clip(x - reach), np.full(exact.sum(), -np.inf), np.zeros(2 * len(soft))]),
            np.concatenate([problem.box.clip(x + reach), np.full(added, np.inf)]),
        ),
        np.zeros(len(cost), dtype=bool),
    )
    point = integer_point(program, np.pad(problem.integer, (0, added)), work, deadline)
    return None if point is None else point[: len(box.lower)]


def _mccormick(box: Box, left: Indices, right: Indices, width: int) -> tuple[Sparse, Vector]:
    """s·(x_i - a)(x_j - b) >= 0 at each corner (a, b), with the product in the columns after the variables."""
    count = len(left)
    rows, columns = (
        np.tile(np.arange(count), 3),
        np.concatenate([len(box.lower) + np.arange(count), left, right]),
    )
    parts, sides = [], []
    for first, second in ((0, 0), (1, 1), (0, 1), (1, 0)):
        a, b, s = box[first][left], box[second][right], 1.0 if first == second else -1.0
        parts.append(from_entries(rows, columns, s * np.concatenate([np.ones(count), -b, -a]), (count, width)))
        sides.append(-s * a * b)
    return sp.vstack(parts), np.concatenate(sides)


def _in_digits(problem: QCQP) -> QCQP:
    """In each product without a binary, the narrower integer factor becomes lower + Σ 2^k·digit_k."""
    width, n = problem.box.width, problem.n
    span = np.where(problem.integer & ~problem.binary & (width < 2**_MOST_BITS), width, np.inf)
    functions = Quadratics.stack([problem.objective, problem.rows])
    row, left, right, value = functions.terms
    factor, other = np.where(span[left] <= span[right], (left, right), (right, left))
    expanded = (left != ONE) & np.isfinite(span[factor]) & ~problem.binary[other] & problem.box.is_finite[other]
    variables = np.unique(factor[expanded])
    if not len(variables):
        return problem
    bits = np.zeros(n, dtype=int)
    bits[variables] = np.ceil(np.log2(width[variables] + 1))
    first_digit, total = n + np.cumsum(bits) - bits, int(bits.sum())
    # The rows  x - lower - Σ 2^k·digit_k = 0  are the same expansion, applied to the terms -x·1.
    links, ones = functions.count + np.arange(len(variables)), np.full(len(variables), ONE)
    parts = [
        functions.terms.take(~expanded),
        Terms(links, ones, variables, np.ones(len(links))),
    ]
    row, factor = np.concatenate([row[expanded], links]), np.concatenate([factor[expanded], variables])
    other, value = (
        np.concatenate([other[expanded], ones]),
        np.concatenate([value[expanded], -np.ones(len(links))]),
    )
    parts.append(Terms(row, np.full(len(row), ONE), other, value * problem.lower[factor]))
    for k in range(_MOST_BITS):
        has = bits[factor] > k
        parts.append(Terms(row[has], first_digit[factor[has]] + k, other[has], value[has] * 2.0**k))
    functions = Quadratics.from_terms(Terms.join(parts), functions.count + len(links), n + total)
    return QCQP(
        functions.take(np.arange(1)),
        functions.take(np.arange(1, functions.count)),
        np.pad(problem.row_lower, (0, len(links))),
        np.pad(problem.row_upper, (0, len(links))),
        np.pad(problem.lower, (0, total)),
        np.pad(problem.upper, (0, total), constant_values=1.0),
        np.pad(problem.integer, (0, total), constant_values=True),
    )

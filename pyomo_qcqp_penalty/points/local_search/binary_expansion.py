"""Small integers in binary digits, whose products a mixed-integer linear program can hold exactly."""

from __future__ import annotations

import numpy as np

from ...base.runtime import Vector
from ...base.safe import ONE, SafeTerms, collected
from ...problem.qcqp import QCQP

_MOST_BITS = 6


def with_binary_digits(problem: QCQP, x: Vector) -> tuple[QCQP, Vector]:
    """The problem and x, with the narrower integer of each product without a binary as lower + Σ 2^k·digit_k."""
    width, n = problem.box.width, problem.n
    span = np.where(problem.integer & ~problem.binary & (width > 0) & (width < 2**_MOST_BITS), width, np.inf)
    functions = problem.functions
    terms = row, left, right, value, _ = functions.safe_terms
    factor, other = np.where(span[left] <= span[right], (left, right), (right, left))
    has_range = problem.box.is_finite & (width > 0)
    expanded = (left != ONE) & np.isfinite(span[factor]) & (has_range & ~problem.binary)[other] & (value != 0)
    variables = np.unique(factor[expanded])
    if not len(variables):
        return problem, x
    bits = np.zeros(n, dtype=int)
    bits[variables] = np.ceil(np.log2(width[variables] + 1))
    first_digit, total = n + np.cumsum(bits) - bits, int(bits.sum())
    # The rows  x - lower - Σ 2^k·digit_k = 0  are the same expansion, applied to the terms -x·1.
    links, ones = functions.count + np.arange(len(variables)), np.full(len(variables), ONE)
    parts = [terms.take(~expanded), SafeTerms(links, ones, variables, np.ones(len(links)))]
    row, factor = np.concatenate([row[expanded], links]), np.concatenate([factor[expanded], variables])
    other, value = np.concatenate([other[expanded], ones]), np.concatenate([value[expanded], -np.ones(len(links))])
    parts.append(SafeTerms(row, np.full(len(row), ONE), other, value * problem.lower[factor]))
    for k in range(_MOST_BITS):
        has = bits[factor] > k
        parts.append(SafeTerms(row[has], first_digit[factor[has]] + k, other[has], value[has] * 2.0**k))
    functions = collected(SafeTerms.join(parts), functions.count + len(links), n + total)
    owner = np.repeat(np.arange(n), bits)
    digits = np.rint(x[owner] - problem.lower[owner]).astype(int) >> (n + np.arange(total) - first_digit[owner]) & 1
    expansion = QCQP(
        functions.take(np.arange(1)),
        functions.take(np.arange(1, functions.count)),
        np.pad(problem.row_lower, (0, len(links))),
        np.pad(problem.row_upper, (0, len(links))),
        np.pad(problem.lower, (0, total)),
        np.pad(problem.upper, (0, total), constant_values=1.0),
        np.pad(problem.integer, (0, total), constant_values=True),
    )
    return expansion, np.append(x, digits)

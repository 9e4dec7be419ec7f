"""A problem whose rows only define its other variables, multiplied out as polynomials in its binaries."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...base.linalg.sparse import from_entries
from ...base.runtime import Indices, Mask, Sparse, Vector
from ...base.safe import ONE, Terms
from ...problem.qcqp import QCQP

_MOST_MONOMIALS = 1e6  # of one multiplication, before like ones are collected


class Polynomials(NamedTuple):
    """`members` has the binaries of each monomial, and `weights` the monomials of each polynomial."""

    members: Sparse
    weights: Sparse

    def at(self, x: Vector) -> Vector:
        return self.weights @ (self.members @ (1.0 - x) == 0)


def may_be_a_binary_polynomial(problem: QCQP) -> bool:
    """Whether there is one equality for each variable that is not a free binary, and no other constraint."""
    if problem.cones or problem.curves is not None or (problem.row_lower != problem.row_upper).any():
        return False
    return 0 < problem.rows.count == int(np.count_nonzero(~_free_binaries(problem))) < problem.n


def multiplied_out(problem: QCQP) -> tuple[Polynomials, Polynomials] | None:
    """The variables, and last the constant 1; and the objective. None if some row is no definition, or if too long."""
    n, is_known = problem.n, np.append(_free_binaries(problem), True)
    row, left, right, value = Terms.join([problem.rows.terms, Terms.constants(-problem.row_lower)])
    known = Polynomials(*(sp.diags_array(1.0 * each, format="csr") for each in (np.append(is_known[:n], 0), is_known)))
    while not is_known.all():
        is_open = ~is_known[left] | ~is_known[right]
        is_alone = np.flatnonzero(is_open & (left == ONE) & (np.bincount(row, is_open)[row] == 1))
        defined, first = np.unique(right[is_alone], return_index=True)
        target, ratio = np.zeros(problem.rows.count, dtype=int), np.zeros(problem.rows.count)
        target[row[is_alone[first]]], ratio[row[is_alone[first]]] = defined, -1 / value[is_alone[first]]
        used = ~is_open & (ratio[row] != 0)
        new = _sums(known, target[row[used]], left[used], right[used], (ratio[row] * value)[used], n + 1)
        if new is None:
            return None
        members, weights = sp.vstack([known.members, new.members]), sp.hstack([known.weights, new.weights])
        known, is_known[defined] = Polynomials(sp.csr_array(members), sp.csr_array(weights)), True
    objective = _sums(known, *problem.objective.terms, 1)
    return None if objective is None else (known, objective)


def _free_binaries(problem: QCQP) -> Mask:
    """Not those that are the only linear term of a row, as y in y = a·b."""
    linear = problem.rows.linear
    return problem.binary & ~np.isin(np.arange(problem.n), linear[np.diff(linear.indptr) == 1].indices)


def _sums(
    known: Polynomials, row: Indices, left: Indices, right: Indices, value: Vector, count: int
) -> Polynomials | None:
    """For each row, the sum of value·known[left]·known[right]. None if there are no terms, or too many."""
    weights, lengths = known.weights, np.diff(known.weights.indptr).astype(np.int64)
    sizes = lengths[left] * lengths[right]
    if not 0 < sizes.sum() <= _MOST_MONOMIALS:
        return None
    term = np.repeat(np.arange(len(row)), sizes)
    first, second = np.divmod(np.arange(len(term)) - (np.cumsum(sizes) - sizes)[term], lengths[right][term])
    first, second = first + weights.indptr[:-1][left][term], second + weights.indptr[:-1][right][term]
    members = (known.members[weights.indices[first]] + known.members[weights.indices[second]]).sign()
    # Like monomials have the same sum of random keys. A clash would only mislead a heuristic.
    keys = members @ np.random.default_rng(0).integers(2**45, size=members.shape[1]).astype(float)
    _, kept, place = np.unique(keys, return_index=True, return_inverse=True)
    values = value[term] * weights.data[first] * weights.data[second]
    return Polynomials(members[kept], from_entries(row[term], place, values, (count, len(kept))))

"""Reductions of rows: constant, singleton and dependent ones."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.linalg import qr

from ...base.runtime import Mask
from ...base.safe import NEARLY_WHOLE, ONE, Box, collected, directed_quotient
from .postsolve import Presolved

_LARGEST_QR = 2e8  # flops
_DEPENDENT = 1e-13
_HARMLESS_ERROR = 1e-9  # a row with a larger error gives its bound, and also stays as a row


def bounds_from_short_rows(state: Presolved, tolerance: float) -> Presolved | None:
    """Turn rows of one linear term into bounds and drop constant rows; None if one is false."""
    problem, rows = state.problem, state.problem.rows
    lengths = np.where(rows.is_linear, np.diff(rows.linear.indptr), 2)
    error = rows.error.sums(problem.box.reach, rows.count)
    below, above = Box(problem.row_lower, problem.row_upper).shifted(-rows.constant).widened(error)
    if (below > above).any() or (np.maximum(below, -above)[lengths == 0] > 0).any():
        return None
    single = np.flatnonzero(lengths == 1)
    variable, a = rows.linear.indices[rows.linear.indptr[single]], rows.linear.data[rows.linear.indptr[single]]
    ends = np.where(a > 0, (below[single], above[single]), (above[single], below[single]))
    least, most = (directed_quotient(end, a, direction) for end, direction in zip(ends, (-1, 1)))
    roundoff = 2 * rows.roundoff[single]
    implied = Box(least * (1 - np.sign(least) * roundoff), most * (1 + np.sign(most) * roundoff))
    # Under a big M, a tiny fraction of an integer is far more than the tolerance.
    excludes_zero = implied.nearest_to_origin != 0
    implied = implied.on_integers(problem.integer[variable], np.minimum(NEARLY_WHOLE, tolerance / np.abs(a)))
    lower, upper = problem.box.copy()
    np.maximum.at(lower, variable, implied.lower)
    np.minimum.at(upper, variable, implied.upper)
    box = Box(lower, upper).on_integers(problem.integer).uncrossed()
    if (box.lower > box.upper).any():
        return None
    problem = replace(problem, row_lower=np.minimum(problem.row_lower, problem.row_upper))
    needed = (lengths > 1) | ((lengths == 1) & (error > _HARMLESS_ERROR))
    # A row such as 1e-8 <= M·b stays too, since b = 0 may miss it by all of its size.
    needed[single] |= excludes_zero & (implied.nearest_to_origin == 0)
    needed &= np.isfinite(problem.row_lower) | np.isfinite(problem.row_upper)
    return state.then((problem if needed.all() else problem.with_rows(needed)).within(box))


def linearise_binary_squares(state: Presolved) -> Presolved:
    """Replace x² by x for binaries, in the rows that have no other products."""
    problem = state.problem
    row, left, right, _ = problem.rows.products
    is_plain = np.bincount(row, (left != right) | ~problem.binary[left], problem.rows.count) == 0
    if not is_plain[row].any():
        return state
    terms = problem.rows.safe_terms
    is_square = is_plain[terms.row] & (terms.left == terms.right) & problem.binary[terms.right]
    terms = terms._replace(left=np.where(is_square, ONE, terms.left))
    return state.then(replace(problem, rows=collected(terms, problem.rows.count, problem.n)))


def drop_dependent_equalities(state: Presolved) -> Presolved:
    """Drop the equalities that a pivoted QR factorisation finds linearly dependent, which can only relax.

    The sides take part in the test, so a contradiction stays for the relaxation to prove.
    """
    problem, rows = state.problem, state.problem.rows
    equal = np.flatnonzero(problem.row_lower == problem.row_upper)
    if len(equal) < 2 or len(equal) ** 2 * (rows.n + len(rows.left)) > _LARGEST_QR:
        return state
    sides = (rows.constant - problem.row_lower)[equal]
    matrix = np.column_stack([rows.quadratic[equal].toarray(), rows.linear[equal].toarray(), sides])
    matrix /= np.maximum(np.linalg.norm(matrix, axis=1, keepdims=True), 1e-300)
    triangular, order = qr(matrix.T, mode="r", pivoting=True)
    rank = int(np.count_nonzero(np.abs(np.diag(triangular)) > _DEPENDENT))
    keep: Mask = ~np.isin(np.arange(rows.count), equal[order[rank:]])
    return state if keep.all() else state.then(problem.with_rows(keep))

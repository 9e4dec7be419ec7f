"""Reductions of rows: constant, singleton, redundant and dependent ones."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.linalg import qr

from ..problem.box import Box
from ..problem.qcqp import QCQP
from ..problem.quadratics import ONE, Quadratics
from ..problem.sparse import row_maxima
from ..problem.types import Mask

_LARGEST_QR = 2e8  # flops


def bounds_from_short_rows(problem: QCQP, tolerance: float) -> QCQP | None:
    """Turn rows of one linear term into bounds and drop constant rows; None if one is false."""
    rows = problem.rows
    lengths = np.where(rows.is_linear, np.diff(rows.linear.indptr), 2)
    below, above = problem.row_lower - rows.constant, problem.row_upper - rows.constant
    if (below > above + tolerance).any() or (np.maximum(below, -above)[lengths == 0] > tolerance).any():
        return None
    lower, upper = problem.box.copy()
    single = np.flatnonzero(lengths == 1)
    variable, a = (
        rows.linear.indices[rows.linear.indptr[single]],
        rows.linear.data[rows.linear.indptr[single]],
    )
    np.maximum.at(lower, variable, np.where(a > 0, below[single], above[single]) / a)
    np.minimum.at(upper, variable, np.where(a > 0, above[single], below[single]) / a)
    lower = np.where(problem.integer, np.ceil(lower - 1e-9), lower)
    upper = np.where(problem.integer, np.floor(upper + 1e-9), upper)
    if (lower - upper > 1e-9 * np.maximum(1.0, np.abs(lower))).any():
        return None
    problem = replace(problem, row_lower=np.minimum(problem.row_lower, problem.row_upper))
    needed = (lengths > 1) & (np.isfinite(below) | np.isfinite(above))
    return (problem if needed.all() else problem.with_rows(needed)).within(Box(np.minimum(lower, upper), upper))


def linearise_binary_squares(problem: QCQP) -> QCQP:
    """x² = x for a binary, so a row with no other products is linear."""
    row, left, right, _ = problem.rows.products
    is_plain = np.bincount(row, (left != right) | ~problem.binary[left], problem.rows.count) == 0
    if not is_plain[row].any():
        return problem
    terms = problem.rows.terms
    terms = terms._replace(left=np.where(is_plain[terms.row], ONE, terms.left))
    return replace(problem, rows=Quadratics.from_terms(terms, problem.rows.count, problem.n, problem.rows.error))


def drop_redundant_sides(problem: QCQP, ranges: Box) -> QCQP:
    """`ranges` encloses the rows over the problem's box."""
    is_equality = problem.row_lower == problem.row_upper
    lower = np.where((ranges.lower >= problem.row_lower) & ~is_equality, -np.inf, problem.row_lower)
    upper = np.where((ranges.upper <= problem.row_upper) & ~is_equality, np.inf, problem.row_upper)
    problem = replace(problem, row_lower=lower, row_upper=upper)
    needed = np.isfinite(lower) | np.isfinite(upper)
    return problem if needed.all() else problem.with_rows(needed)


def drop_dependent_equalities(problem: QCQP) -> QCQP:
    """The right sides take part in the test, so a contradiction stays for the relaxation to prove."""
    equal = np.flatnonzero(problem.row_lower == problem.row_upper)
    rows = problem.rows
    if len(equal) < 2 or len(equal) ** 2 * (rows.n + len(rows.left)) > _LARGEST_QR:
        return problem
    sides = (rows.constant - problem.row_lower)[equal]
    matrix = np.column_stack([rows.quadratic[equal].toarray(), rows.linear[equal].toarray(), sides])
    matrix /= np.maximum(np.linalg.norm(matrix, axis=1, keepdims=True), 1e-300)
    triangular, order = qr(matrix.T, mode="r", pivoting=True)
    rank = int(np.count_nonzero(np.abs(np.diag(triangular)) > 1e-13))
    keep: Mask = ~np.isin(np.arange(rows.count), equal[order[rank:]])
    return problem if keep.all() else problem.with_rows(keep)


def widened_by_tolerance(problem: QCQP, tolerance: float) -> QCQP | None:
    """The problem with room for rounded data in its rows; None where that changes nothing that matters."""
    row, left, right, value = problem.rows.terms
    is_whole = np.append(problem.integer, True)
    inexact = np.bincount(row, ~(is_whole[left] & is_whole[right]) | (value != np.rint(value)), problem.rows.count) > 0
    for side in (problem.row_lower, problem.row_upper):
        inexact |= side != np.rint(side)
    if not inexact.any():
        return None
    size = np.maximum(row_maxima(problem.rows.quadratic), row_maxima(problem.rows.linear))
    room = inexact * tolerance / 2 * np.minimum(size, 1.0)
    return replace(problem, row_lower=problem.row_lower - room, row_upper=problem.row_upper + room)

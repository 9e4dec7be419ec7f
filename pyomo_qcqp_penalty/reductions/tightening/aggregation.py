"""Aggregations of rows in which terms cancel. FBBT gets bounds from them that no single row gives."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...base.linalg.sparse import row_of_entries, sum_by
from ...base.runtime import Indices, Matrix, Vector
from ...base.safe import ONE, collected, rounding_error
from ...problem.qcqp import QCQP

_PARALLEL = 1e-11  # the relative difference of two rows' hashes
_LONGEST_ROW = 50  # terms


class _Summands(NamedTuple):
    """Sum number total[k] holds weight[k] times the row row[k]."""

    total: Indices
    row: Indices
    weight: Vector

    @staticmethod
    def of_pairs(rows: Indices, weights: Matrix) -> _Summands:
        """Sums of two rows each, one for each column of the arrays."""
        return _Summands(np.tile(np.arange(rows.shape[1]), 2), rows.ravel(), weights.ravel())


def with_eliminations(problem: QCQP) -> QCQP:
    """The problem plus aggregations that cancel an unbounded variable which is linear and in just two quadratic rows.

    Through such a variable intervals can grow without end, as they do for a³ <= b <= a².
    """
    rows, is_open = problem.rows, ~problem.box.is_finite
    if not (is_open & rows.in_products).any():
        return problem
    entries = rows.linear.indices
    is_link = is_open & ~problem.functions.in_products & (np.bincount(entries, minlength=problem.n) == 2)
    linking = np.flatnonzero(is_link[entries])
    chosen = linking[np.argsort(entries[linking], kind="stable")].reshape(-1, 2).T
    pairs, (first, second) = row_of_entries(rows.linear)[chosen], rows.linear.data[chosen]
    is_short = np.diff(rows.linear.indptr) + np.diff(rows.quadratic.indptr) <= _LONGEST_ROW
    usable = (is_short & ~rows.is_linear)[pairs].all(axis=0)
    if not usable.any():
        return problem
    summands = _Summands.of_pairs(pairs[:, usable], np.array([second, -first])[:, usable])
    return _with_sums(problem, _with_named_products(problem, summands))


def _with_named_products(problem: QCQP, summands: _Summands) -> _Summands:
    """The sums plus multiples of rows w = x·y, which replace each such product by a w that other terms may share."""
    rows, quadratic = problem.rows, problem.rows.quadratic
    is_defining = (np.diff(quadratic.indptr) == 1) & (np.diff(rows.linear.indptr) == 1)
    defining = np.flatnonzero(is_defining & (problem.row_lower == problem.row_upper))
    defining = np.setdiff1d(defining, summands.row)
    definition = np.full(quadratic.shape[1], -1)
    definition[quadratic.indices[quadratic.indptr[defining]]] = defining
    terms = quadratic[summands.row].tocoo()
    is_named = definition[terms.col] >= 0
    source, row = terms.row[is_named], definition[terms.col[is_named]]
    weight = -summands.weight[source] * terms.data[is_named] / quadratic.data[quadratic.indptr[row]]
    return _Summands(*map(np.append, summands, (summands.total[source], row, weight)))


def with_contradictions(problem: QCQP) -> QCQP:
    """The problem plus the differences of parallel rows whose sides seem to exclude each other."""
    terms = problem.rows.terms
    row, left, right, value = terms.take(terms.right != ONE)
    rows, firsts = np.unique(row, return_index=True)
    if len(rows) < 2:
        return problem
    leads, codes = value[firsts], np.random.default_rng(0).uniform(1, 2, (2, problem.n + 1))
    hashes = sum_by(row, value * codes[0, left] * codes[1, right], problem.rows.count)[rows] / leads
    order = np.argsort(hashes)
    group = np.empty(len(rows), dtype=int)
    group[order] = np.cumsum(np.diff(hashes[order], prepend=-np.inf) > _PARALLEL * np.abs(hashes[order]))
    sides = (np.array([problem.row_lower, problem.row_upper]) - problem.rows.constant)[:, rows] / leads
    lower, upper = np.where(leads > 0, sides, sides[::-1])
    starts = np.flatnonzero(np.diff(group[order], prepend=-1))
    highest, lowest = (np.lexsort((key, group))[starts] for key in (-lower, upper))
    pairs = np.array([highest, lowest])[:, (lower[highest] > upper[lowest]) & (highest != lowest)]
    if not pairs.size:
        return problem
    return _with_sums(problem, _Summands.of_pairs(rows[pairs], leads[pairs[::-1]] * [[1.0], [-1.0]]))


def _with_sums(problem: QCQP, summands: _Summands) -> QCQP:
    (total, row, weight), count = summands, int(summands.total.max()) + 1
    terms = problem.rows.take(row).safe_terms
    sums = collected(terms._replace(row=total[terms.row]).times(weight[terms.row]), count, problem.n)
    ends = np.sort(weight * np.array([problem.row_lower[row], problem.row_upper[row]]), axis=0)
    rounding = rounding_error(ends, 2 * np.bincount(total)[total])
    lower, upper = sum_by(total, ends[0] - rounding[0], count), sum_by(total, ends[1] + rounding[1], count)
    if not np.isfinite(sums.terms.value).all() or np.isnan([lower, upper]).any():
        return problem
    return problem.with_more_rows(sums, lower, upper)

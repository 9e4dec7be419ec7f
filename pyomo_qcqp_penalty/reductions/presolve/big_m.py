"""Coefficient tightening: a big M need not exceed the largest violation of the row that its binary switches off."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...base.linalg.sparse import row_of_entries
from ...base.runtime import Deadline, Indices, Vector
from ...base.safe import ONE, Quadratics, SafeTerms, accurate_sums, collected, directed_sum
from ...problem.qcqp import QCQP
from ..tightening.fbbt import FBBT
from .postsolve import Presolved

_MOST_IN_A_ROW = 4
_OVERSIZED = 1.01  # the least factor by which a coefficient must shrink


def shrink_big_coefficients(state: Presolved, deadline: Deadline) -> Presolved:
    """g(x) <= t + M·off becomes g(x) <= t + (max g - t)·off, where `off` is a binary or its complement."""
    for _ in range(_MOST_IN_A_ROW):
        before, state = state, _shrink_the_largest(state, deadline)
        if state is before:
            break
    return state


def _shrink_the_largest(state: Presolved, deadline: Deadline) -> Presolved:
    problem = state.problem
    row, binary, a = _largest_on_a_binary(problem)
    if not len(row):
        return state
    sign = np.where(np.isfinite(problem.row_upper[row]), 1.0, -1.0)
    side, a = np.where(sign > 0, problem.row_upper[row], -problem.row_lower[row]), sign * a
    parts = np.concatenate([side, -sign * problem.rows.constant[row], -np.maximum(a, 0.0)])
    when_on = directed_sum(*accurate_sums(np.tile(np.arange(len(row)), 3), parts, len(row)), 1)
    rest, open_side = _without(problem.rows.take(row).scaled(sign), binary), np.full(len(row), np.inf)
    alone = replace(problem, rows=rest, row_lower=-open_side, row_upper=open_side, cones=())
    when_off = FBBT(alone).ranges(problem.box, deadline).upper[1 : 1 + len(row)]
    shrinks = (when_off > when_on) & (_OVERSIZED * (when_off - when_on) < np.abs(a))
    if not shrinks.any():
        return state
    smaller = np.where(a > 0, directed_sum(when_off, -when_on, -1), directed_sum(when_on, -when_off, -1))
    count = int(shrinks.sum())
    switches = SafeTerms(np.arange(count), np.full(count, ONE), binary[shrinks], smaller[shrinks])
    shrunk = collected(SafeTerms.join([rest.take(shrinks).safe_terms, switches]), count, problem.n)
    others = problem.with_rows(~np.isin(np.arange(problem.rows.count), row[shrinks]))
    return state.then(others.with_more_rows(shrunk, -open_side[shrinks], np.where(a > 0, when_off, when_on)[shrinks]))


def _largest_on_a_binary(problem: QCQP) -> tuple[Indices, Indices, Vector]:
    """Each one-sided row with an unfixed binary, its binary of largest coefficient, and that coefficient."""
    linear = problem.rows.linear
    row, is_one_sided = row_of_entries(linear), np.isfinite(problem.row_lower) != np.isfinite(problem.row_upper)
    entries = np.flatnonzero(is_one_sided[row] & (problem.binary & (problem.box.width > 0))[linear.indices])
    entries = entries[np.argsort(-np.abs(linear.data[entries]), kind="stable")]
    entries = entries[np.unique(row[entries], return_index=True)[1]]
    return row[entries], linear.indices[entries], linear.data[entries]


def _without(rows: Quadratics, variable: Indices) -> Quadratics:
    """Each row less its constant and its linear term in this variable. Their errors stay."""
    terms = rows.safe_terms
    goes = (terms.left == ONE) & ((terms.right == ONE) | (terms.right == variable[terms.row]))
    return collected(terms.zeroed(goes), rows.count, rows.n)

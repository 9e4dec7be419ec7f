"""Aggregation: a variable that an equality ties to one other is replaced by that other."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...base.runtime import Indices, Mask, Vector
from ...base.safe import Box, Quadratics, substitution_forms
from ...problem.qcqp import QCQP
from .column_reductions import solved_for
from .postsolve import Definition, Presolved

_LARGEST_RATIO, _LARGEST_OFFSET = 1e3, 1e4  # beyond these a substitution costs digits


def aggregate_doubletons(state: Presolved) -> Presolved:
    """Substitute x = (c - b·y)/a for the rows a·x + b·y = c, where no product holds x and the division is exact."""
    problem, n = state.problem, state.problem.n
    row, variable, a = _doubletons(problem)
    if not len(row):
        return state
    formulas = solved_for(problem.rows.take(row), variable, a, problem.row_lower[row])
    place = np.arange(n)
    place[variable] = n + np.arange(len(variable))
    forms = Quadratics.stack([substitution_forms(np.ones(n, dtype=bool), np.zeros(n), np.ones(n)), formulas])
    rest, limits = problem.with_rows(~_among(row, problem.rows.count)), problem.box.take(variable)
    composed = rest.of_forms(forms.take(place), problem.box.fixing(_among(variable, n), np.zeros(n)), problem.integer)
    bounded = replace(composed, source=None).with_more_rows(formulas, *limits)
    return state.then(bounded, Definition(variable, formulas, Box(*limits)))


def _doubletons(problem: QCQP) -> tuple[Indices, Indices, Vector]:
    """Rows, the variables that they define, and their coefficients. None of those variables is in another such row."""
    rows, functions = problem.rows, problem.functions
    is_short = rows.is_linear & (np.diff(rows.linear.indptr) == 2) & (problem.row_lower == problem.row_upper)
    row = np.flatnonzero(is_short & (rows.roundoff == 0) & (rows.constant == 0) & ~_among(rows.error.row, rows.count))
    if not len(row):
        return row, row, np.zeros(0)
    own, other = (np.append(rows.linear.indptr[row] + k, rows.linear.indptr[row] + 1 - k) for k in (0, 1))
    row, x, y = np.tile(row, 2), rows.linear.indices[own], rows.linear.indices[other]
    a = rows.linear.data[own]
    ratio, offset = rows.linear.data[other] / a, problem.row_lower[row] / a
    is_plain = ~functions.in_products & ~problem.in_curves & ~np.isin(np.arange(problem.n), functions.error[1:3])
    is_whole = problem.integer[y] & (ratio == np.rint(ratio)) & (offset == np.rint(offset))
    is_usable = is_plain[x] & (np.abs(np.frexp(a)[0]) == 0.5) & (~problem.integer[x] | is_whole)
    is_usable &= (np.abs(np.log(np.abs(ratio))) <= np.log(_LARGEST_RATIO)) & (np.abs(offset) <= _LARGEST_OFFSET)
    # With a ratio that rounds the other coefficients, an open range would make their errors infinite.
    is_usable &= (np.abs(np.frexp(ratio)[0]) == 0.5) | problem.box.is_finite[y]
    is_defined, is_kept, chosen = np.zeros(problem.n, dtype=bool), np.zeros(problem.n, dtype=bool), []
    for k in np.flatnonzero(is_usable).tolist():
        if not (is_defined[x[k]] or is_kept[x[k]] or is_defined[y[k]]):
            is_defined[x[k]] = is_kept[y[k]] = True
            chosen.append(k)
    return row[chosen], x[chosen], a[chosen]


def _among(indices: Indices, count: int) -> Mask:
    return np.bincount(indices, minlength=count) > 0

"""Continuous variables that equal linear forms of the integers, as in a compact quadratic assignment."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...base.linalg.sparse import row_of_entries, sum_by
from ...base.safe import ONE, Box, Quadratics, substitution_forms
from .column_reductions import solved_for
from .postsolve import Definition, Presolved

_MOST_TERMS = 500_000  # before equal ones are collected
_WIDEST_FACTOR = 1.0  # multiplying out forms of larger integers loses digits
_LARGEST_CANCELLING = 100.0  # the sum of the sizes of a form's terms


def substitute_integer_forms(state: Presolved) -> Presolved:
    """Substitute such variables out, if that leaves no continuous variable.

    It is only the local search and the bounds of pure integer models that gain.
    """
    problem, rows = state.problem, state.problem.rows
    is_open = ~problem.integer & (problem.box.width > 0)
    if problem.cones or problem.curves or not (is_open & problem.objective.in_products).any():
        return state
    entry = np.flatnonzero(is_open[rows.linear.indices])
    row, variable, a = row_of_entries(rows.linear)[entry], rows.linear.indices[entry], rows.linear.data[entry]
    defines = rows.is_linear[row] & (problem.row_lower == problem.row_upper)[row] & (np.bincount(row)[row] == 1)
    defines &= ~np.isin(variable, rows.error.right) & ~np.isin(row, rows.error.row[rows.error.left != ONE])
    chosen = np.flatnonzero(defines)[np.unique(variable[defines], return_index=True)[1]]
    if len(chosen) < is_open.sum() or problem.box.reach[problem.integer].max(initial=0.0) != _WIDEST_FACTOR:
        return state
    row, variable, a = row[chosen], variable[chosen], a[chosen]
    formulas = solved_for(rows.take(row), variable, a, problem.row_lower[row])
    lengths = np.append(1 + sum_by(variable, np.diff(formulas.linear.indptr), problem.n), 1)
    terms = problem.functions.terms
    if formulas.is_held[variable].any() or lengths[terms.left] @ lengths[terms.right] > _MOST_TERMS:
        return state
    if _may_lose_digits(formulas, problem.box):
        return state

    n, limits = problem.n, Box(problem.lower[variable], problem.upper[variable])
    place = np.arange(n)
    place[variable] = n + np.arange(len(variable))
    unchanged = substitution_forms(np.ones(n, dtype=bool), np.zeros(n), np.ones(n))
    forms = Quadratics.stack([unchanged, formulas]).take(place)
    rest = problem.with_rows(~np.isin(np.arange(rows.count), row))
    composed = rest.of_forms(forms, problem.box.fixing(is_open, np.zeros(n)), problem.integer)
    bounded = replace(composed, source=None).with_more_rows(formulas, *limits)
    return state.then(bounded, Definition(variable, formulas, limits))


def _may_lose_digits(formulas: Quadratics, box: Box) -> bool:
    """Whether a form has large terms that may cancel, so that its square is better not multiplied out."""
    row, _, variable, value = formulas.terms
    is_signed = np.append(box.lower >= 0, True)[variable]
    rises, falls = (sum_by(row, ~is_signed | side, formulas.count) > 0 for side in (value > 0, value < 0))
    return bool((rises & falls & (sum_by(row, np.abs(value), formulas.count) > _LARGEST_CANCELLING)).any())

"""Special ordered sets and finite domains as rows in further integers.

In a set, one binary for each window of adjacent members picks those that may be nonzero.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

import numpy as np

from ...base.runtime import Vector
from ...base.safe import ONE, Box, SafeTerms, collected, composed, product_error, substitution_forms, sum_error
from ..qcqp import QCQP
from .names import ExtendedNames
from .stated import Model, OrderedSet

_LARGEST_BIG_M = 1e12
_LARGEST_TRUSTED_BIG_M = 1e6  # a member with a wider range is switched off by a product too

Row = tuple[list[tuple[int, int, float]], float, float]  # terms, and the two sides


def with_choice_rows(problem: QCQP, model: Model, centre: Vector) -> QCQP:
    if not (model.sets or model.domains):
        return problem
    rows: list[Row] = []
    variable_owners: list[int] = []
    row_owners: list[int] = []
    largest: list[int] = []  # value of each new integer
    members = [(variable, each.values) for each in model.domains for variable in each.variables.tolist()]
    makers = [partial(_set_rows, each, model.box) for each in model.sets]
    for number, make in enumerate(makers + [partial(_domain_rows, *each) for each in members]):
        added, ends = make(problem.n + len(largest))
        rows += added
        largest += ends
        variable_owners += [number] * len(ends)
        row_owners += [number] * len(added)
    n, names = problem.n + len(largest), [each.name for each in model.sets]
    names += [f"the domain of {model.outer.variable_name(variable)}" for variable, _ in members]
    terms = SafeTerms(*map(np.array, zip(*((k, *term) for k, row in enumerate(rows) for term in row[0]))))
    lower, upper = np.array([row[1:] for row in rows]).T
    box = Box(np.pad(problem.lower, (0, n - problem.n)), np.append(problem.upper, largest))
    wider = problem.with_variables(box, np.pad(problem.integer, (0, n - problem.n), constant_values=True))
    functions = collected(terms, len(rows), n)
    if centre.any():
        shift = substitution_forms(np.ones(n, bool), np.pad(centre, (0, n - model.n)), np.ones(n))
        functions = composed(functions, shift)
    return replace(
        wider.with_more_rows(functions, lower, upper),
        variable_names=ExtendedNames(problem.variable_names or [], "a choice in ", names, np.array(variable_owners)),
        row_names=ExtendedNames(problem.row_names or [], "", names, np.array(row_owners)),
    )


def choices_at(model: Model, x: Vector) -> Vector:
    """The values at x of the integers that `with_choice_rows` adds."""
    choices: list[Vector] = [np.zeros(0)]
    for each in model.sets:
        first, places = each.window(x), np.arange(len(each.variables))
        is_wide = np.array([_is_wide(*_member_range(each, place, model.box)) for place in places.tolist()])
        is_open = (first <= places) & (places < first + each.level)
        choices += [places[: len(places) - each.level + 1] == first, is_open[is_wide]]
    for domain in (each for each in model.domains if not _are_signs(each.values)):
        places = domain.places(x)
        choices.append(
            places if _are_even(domain.values) else np.equal.outer(places, range(len(domain.values))).ravel()
        )
    return np.concatenate(choices)


def _domain_rows(x: int, values: Vector, first: int) -> tuple[list[Row], list[int]]:
    """The rows that keep x among the values, and the upper bounds of the integers that they take from `first` on."""
    if _are_signs(values):
        return [([(x, x, 1.0)], values[0] ** 2, values[0] ** 2)], []
    if _are_even(values):
        return [([(ONE, x, 1.0), (ONE, first, values[0] - values[1])], values[0], values[0])], [len(values) - 1]
    picks = range(first, first + len(values))
    picked = [(ONE, x, 1.0), *((ONE, pick, -value) for pick, value in zip(picks, values.tolist()))]
    return [(picked, 0.0, 0.0), ([(ONE, pick, 1.0) for pick in picks], 1.0, 1.0)], [1] * len(values)


def _are_signs(values: Vector) -> bool:
    """Whether x² = v² states them exactly, which is the tightest form for a semidefinite relaxation."""
    return len(values) == 2 and values[0] == -values[1] and not product_error(values[0], values[0])


def _are_even(values: Vector) -> bool:
    """Whether they are exactly one step apart, so that one integer can count the steps."""
    return not np.ptp(np.diff(values)) and not sum_error(values[1:], -values[:-1]).any()


def _set_rows(ordered: OrderedSet, box: Box, first: int) -> tuple[list[Row], list[int]]:
    """The rows, and a 1 for each binary that they take from `first` on: the windows, then each wide member's flag."""
    windows = range(first, first + len(ordered.variables) - ordered.level + 1)
    rows: list[Row] = [([(ONE, window, 1.0) for window in windows], 1.0, 1.0)]
    flag = windows.stop
    for place, (variable, weight) in enumerate(zip(ordered.variables.tolist(), ordered.weights.tolist())):
        holding = windows[max(0, place - ordered.level + 1) : place + 1]
        least, most = _member_range(ordered, place, box)
        for limit, sides in ((most, (-math.inf, 0.0)), (least, (0.0, math.inf))):
            if abs(limit) < _LARGEST_BIG_M:
                rows.append(([(ONE, variable, weight), *((ONE, window, -limit) for window in holding)], *sides))
        if _is_wide(least, most):
            rows.append(([(ONE, flag, -1.0), *((ONE, window, 1.0) for window in holding)], 0.0, 0.0))
            rows.append(([(variable, flag, weight), (ONE, variable, -weight)], 0.0, 0.0))
            flag += 1
    return rows, [1] * (flag - first)


def _member_range(ordered: OrderedSet, place: int, box: Box) -> tuple[float, float]:
    variable = ordered.variables[place]
    return (ordered.weights[place],) * 2 if variable == ONE else (box.lower[variable], box.upper[variable])


def _is_wide(least: float, most: float) -> bool:
    return max(abs(least), abs(most)) > _LARGEST_TRUSTED_BIG_M

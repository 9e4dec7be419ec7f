"""Special ordered sets as rows: one binary for each window of adjacent members picks those that may be nonzero."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..problem.qcqp import QCQP
from ..runtime import Vector
from ..safe import ONE, Box, SafeTerms, collected, composed, substitution_forms
from .names import ExtendedNames
from .stated import Model, OrderedSet

_LARGEST_BIG_M = 1e12
_LARGEST_TRUSTED_BIG_M = 1e6  # a member with a wider range is switched off by a product too

Row = tuple[list[tuple[int, int, float]], float, float]  # terms, and the two sides


def with_ordered_sets(problem: QCQP, model: Model, centre: Vector) -> QCQP:
    if not model.sets:
        return problem
    rows: list[Row] = []
    variable_owners: list[int] = []
    row_owners: list[int] = []
    for number, each in enumerate(model.sets):
        added, count = _rows(each, model.box, problem.n + len(variable_owners))
        rows += added
        variable_owners += [number] * count
        row_owners += [number] * len(added)
    n, names = problem.n + len(variable_owners), [each.name for each in model.sets]
    terms = SafeTerms(*map(np.array, zip(*((k, *term) for k, row in enumerate(rows) for term in row[0]))))
    lower, upper = np.array([row[1:] for row in rows]).T
    box = Box(np.pad(problem.lower, (0, n - problem.n)), np.pad(problem.upper, (0, n - problem.n), constant_values=1))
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
    """The values at x of the binaries that `with_ordered_sets` adds."""
    choices = [np.zeros(0)]
    for each in model.sets:
        first, places = each.window(x), np.arange(len(each.variables))
        is_wide = np.array([_is_wide(*_member_range(each, place, model.box)) for place in places.tolist()])
        is_open = (first <= places) & (places < first + each.level)
        choices += [places[: len(places) - each.level + 1] == first, is_open[is_wide]]
    return np.concatenate(choices)


def _rows(ordered: OrderedSet, box: Box, first: int) -> tuple[list[Row], int]:
    """The rows, and how many binaries they take from `first` on: the windows, then a flag for each wide member."""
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
    return rows, flag - first


def _member_range(ordered: OrderedSet, place: int, box: Box) -> tuple[float, float]:
    variable = ordered.variables[place]
    return (ordered.weights[place],) * 2 if variable == ONE else (box.lower[variable], box.upper[variable])


def _is_wide(least: float, most: float) -> bool:
    return max(abs(least), abs(most)) > _LARGEST_TRUSTED_BIG_M

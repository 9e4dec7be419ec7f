"""The rows (x - k)(x - k - 1) >= 0 of a general integer x, for whole k. With them X = x² only where x is whole."""

from __future__ import annotations

import numpy as np

from ....base.runtime import Indices, Mask, Vector
from ....base.safe import ONE, Rows, SafeTerms, collected, sum_margin
from ....problem.qcqp import QCQP
from .frame import Frame
from .lifting import Lifting

_FIRST_SECANTS = 4
_LARGEST = 1e6  # so that k(k + 1) is exact


def with_first_secants(problem: QCQP) -> QCQP:
    """The same problem with a few such rows for each general integer, so that every relaxation lifts its square."""
    variables = np.repeat(np.flatnonzero(_is_general(problem)), _FIRST_SECANTS)
    box = problem.box
    first = np.maximum(box.lower, np.minimum(box.nearest_to_origin - _FIRST_SECANTS // 2, box.upper - _FIRST_SECANTS))
    k = np.ceil(first[variables]) + np.arange(len(variables)) % _FIRST_SECANTS
    is_within = (k < box.upper[variables]) & (np.abs(k) < _LARGEST)
    variables, k = variables[is_within], k[is_within]
    if not len(k):
        return problem
    row = np.arange(len(k))
    terms = [
        SafeTerms(row, variables, variables, np.ones(len(k))),
        SafeTerms(row, np.full(len(k), ONE), variables, -2 * k - 1),
    ]
    rows = collected(SafeTerms.join(terms), len(k), problem.n)
    return problem.with_more_rows(rows, -k * (k + 1), np.full(len(k), np.inf))


def secants_near(lifting: Lifting, frame: Frame, x: Vector) -> Rows:
    """For each general integer with a square, the two secants that meet at the whole number nearest to x."""
    variables = lifting.left[lifting.squares]
    variables = variables[_is_general(lifting.problem)[variables] & lifting.nonconvex[variables]]
    nearest = np.rint(lifting.extension.base.box.clip(x)[variables])
    return secants(lifting, frame, np.tile(variables, 2), np.append(nearest - 1, nearest))


def secants(lifting: Lifting, frame: Frame, variables: Indices, k: Vector) -> Rows:
    """The rows (x - k)(x - k - 1) >= 0 for these variables, in the coordinates of a frame."""
    centre, radius = frame.centre[variables], np.maximum(frame.radius[variables], 0.5)
    first, second = (centre - k) / radius, (centre - (k + 1)) / radius
    columns = np.column_stack([lifting.column(variables, variables), lifting.variable_columns[variables]])
    lower = -first * second - sum_margin((1 + np.abs(first)) * (1 + np.abs(second)))
    return Rows.uniform(columns, np.column_stack([np.ones(len(k)), first + second]), lower)


def _is_general(problem: QCQP) -> Mask:
    return problem.integer & (problem.box.width > 1)

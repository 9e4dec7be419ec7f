"""Splits a convex form Q into a diagonal D and a convex rest (Frangioni and Gentile 2007).

The square of a switched variable has perspective cuts, and that of a binary is linear. So the more of a form lies on
its diagonal, the stronger the relaxation is.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve

from ...base.runtime import Indices, Mask, Matrix, Vector
from ...base.safe import rounding_error
from ...problem.qcqp import QCQP
from .convexity import ConvexPart, square_root

_LARGEST = 400  # variables of a form
_LEAST_EIGENVALUE, _NEGLIGIBLE_EIGENVALUE = 1e-6, 1e-7  # of a form with a diagonal of ones, and of its rest
_BARRIER_WEIGHTS, _NEWTON_STEPS = 0.1 ** np.arange(1, 10), 8


def with_diagonals(problem: QCQP, parts: list[ConvexPart], gains: Mask) -> list[ConvexPart]:
    """The parts, each with the largest diagonal on those of its variables whose squares gain."""
    return [_with_diagonal(problem, part, gains[part.variables]) if gains.any() else part for part in parts]


def _with_diagonal(problem: QCQP, part: ConvexPart, gains: Mask) -> ConvexPart:
    size = len(gains)
    if not gains.any() or size > _LARGEST or part.factor.shape[0] < size:
        return part
    _, left, right, values = problem.functions.products.take(part.terms)
    places, values = np.searchsorted(part.variables, np.append(left, right)), part.sign * values
    form = np.zeros((size, size))
    np.add.at(form, (places, np.roll(places, len(values))), np.tile(values / 2, 2))
    whole = form.diagonal()
    shares = _largest_diagonal(form / np.sqrt(np.outer(whole, whole)), np.flatnonzero(gains))
    if shares is None:
        return part
    rest, roundoff = whole * (1 - shares), float(problem.functions.roundoff[part.function])
    values = np.where(left == right, rest[places[: len(values)]], values)
    root = square_root(places, values, size, roundoff, is_open=False)
    if root is None or root[1].any():
        return part
    is_kept = (root[0] ** 2) @ (1 / whole) > _NEGLIGIBLE_EIGENVALUE  # dropping a square only relaxes
    diagonal = whole - rest - 2 * (roundoff + rounding_error(1.0)) * whole * (shares > 0)
    return replace(part, factor=root[0][is_kept], diagonal_error=root[1], diagonal=diagonal)


def _largest_diagonal(form: Matrix, among: Indices) -> Vector | None:
    """The d >= 0 with the largest sum that leaves form - diag(d) definite, by a barrier method."""
    least = np.linalg.eigvalsh(form)[0]
    if least < _LEAST_EIGENVALUE:
        return None
    d = np.zeros(len(form))
    d[among] = least / 2
    try:
        for weight in _BARRIER_WEIGHTS:
            for _ in range(_NEWTON_STEPS):
                inverse = cho_solve(cho_factor(form - np.diag(d)), np.eye(len(d)))[np.ix_(among, among)]
                gradient = 1 / weight - inverse.diagonal() + 1 / d[among]
                step = cho_solve(cho_factor(inverse**2 + np.diag(d[among] ** -2)), gradient)
                decrement = np.sqrt(max(gradient @ step, 0.0))
                d[among] += step * _step_length(form, d, among, step, decrement)
                if decrement < 0.5:
                    break
    except LinAlgError:  # the digits have run out; `square_root` checks the result in any case
        pass
    return d


def _step_length(form: Matrix, d: Vector, among: Indices, step: Vector, decrement: float) -> float:
    """The longest of 1, 1/2, 1/4, ... that stays well inside. Newton's damped step always does."""
    length, trial = 1.0, d.copy()
    while length > 1 / (1 + decrement):
        trial[among] = d[among] + 1.05 * length * step
        if trial[among].min() > 0 and np.linalg.eigvalsh(form - np.diag(trial))[0] > 0:
            return length
        length /= 2
    return 1 / (1 + decrement)

"""Cones as smooth quadratic rows in extra variables, so that the local solver needs no cones of its own.

A second-order cone becomes (t, v) = entries with ‖v‖² <= t² and t >= 0. A semidefinite one becomes
LL' = entries with a nonnegative diagonal of L, on which the barrier is the usual log-determinant.
"""

from __future__ import annotations

import numpy as np

from ...base.linalg.cone_algebra import ConeKind, cone_identity, cone_margins, symmetric, triangle, triangle_order
from ...base.runtime import Vector
from ...base.safe import ONE, Box, SafeTerms, collected
from ...problem.cones import Cone
from ...problem.qcqp import QCQP


def without_cones(problem: QCQP, x: Vector, box: Box, depth: float) -> tuple[QCQP, Vector]:
    """The smooth problem on the box, and x with extra variables that lie `depth` inside each cone."""
    terms, count, n = [problem.rows.safe_terms], problem.rows.count, problem.n
    row_lower, lower, start = [problem.row_lower], [box.lower], [x]
    for cone in problem.cones:
        size, is_soc = cone.entries.count, cone.kind is ConeKind.SOC
        entries = cone.entries.safe_terms
        own = _second_order_terms(size, n) if is_soc else _factor_terms(size, n)
        terms += [part._replace(row=part.row + count) for part in (entries, own)]
        row_lower.append(np.append(np.zeros(size), [-np.inf] * is_soc))
        lower.append(np.where(cone_identity(cone.kind, size), 0.0, -np.inf))
        start.append(_inner_point(cone, x, depth))
        count, n = count + size + is_soc, n + size
    added = n - problem.n
    smooth = QCQP(
        problem.objective.over(n),
        collected(SafeTerms.join(terms), count, n),
        np.concatenate(row_lower),
        np.pad(problem.row_upper, (0, count - problem.rows.count)),
        np.concatenate(lower),
        np.pad(box.upper, (0, added), constant_values=np.inf),
        np.pad(problem.integer, (0, added)),
        curves=problem.curves,
    )
    return smooth, np.concatenate(start)


def _second_order_terms(size: int, first: int) -> SafeTerms:
    entry = np.arange(size)
    copies = SafeTerms(entry, np.full(size, ONE), first + entry, -np.ones(size))
    squares = SafeTerms(np.full(size, size), first + entry, first + entry, np.where(entry, 1.0, -1.0))
    return SafeTerms.join([copies, squares])


def _factor_terms(size: int, first: int) -> SafeTerms:
    """The terms -Σ_{k <= i} U_ki·U_kj of each entry (i, j), for U = L' stored in the order of the triangle."""
    rows, columns = triangle(triangle_order(size))
    entry, k = np.nonzero(np.arange(triangle_order(size)) <= rows[:, None])
    left, right = (first + index[entry] * (index[entry] + 1) // 2 + k for index in (rows, columns))
    return SafeTerms(entry, left, right, -np.ones(len(entry)))


def _inner_point(cone: Cone, x: Vector, depth: float) -> Vector:
    values = cone.entries.values(x)
    shift = max(0.0, depth * (1e-2 + np.abs(values).max()) - float(cone_margins(cone.kind, values).min()))
    values = values + shift * cone_identity(cone.kind, len(values))
    if cone.kind is ConeKind.SOC:
        return values
    return np.linalg.cholesky(symmetric(values)).T[triangle(triangle_order(len(values)))]

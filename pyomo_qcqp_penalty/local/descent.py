"""Local descent on the continuous variables, from a start that need not be feasible."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from ..problem.box import Box
from ..problem.deadline import Deadline
from ..problem.qcqp import QCQP
from ..problem.quadratics import ONE, Quadratics, Terms
from ..problem.types import Vector
from .barrier import barrier_descent
from .kkt_systems import is_small
from .restoration import restore_feasibility
from .smooth_cones import without_cones

_STUCK = 1e-6


def descend(problem: QCQP, x: Vector, box: Box, deadline: Deadline, mu: float = 1e-3, insist: bool = False) -> Vector:
    """A local minimum over the box, with integrality ignored. It may fail to be feasible.

    With `insist`, a descent that gets stuck outside the feasible set is followed by one on the violation
    alone, and then by a second attempt.
    """
    x = box.clip(x)
    if (box.lower == box.upper).all():
        return x
    smooth, start = without_cones(problem, x, box, mu) if problem.cones else (problem, x)
    limits = smooth.box if problem.cones else box
    x = barrier_descent(smooth, start, limits, deadline, mu)
    if insist and np.abs(smooth.row_excess(x)).max(initial=0.0) > _STUCK:
        x = _least_violation(smooth, start, limits, deadline)
        if np.abs(smooth.row_excess(x)).max() <= _STUCK:
            descended = barrier_descent(smooth, x, limits, deadline, 1e-2, stray=1e-2)
            x = descended if np.abs(smooth.row_excess(descended)).max() <= _STUCK else x
    x, near = x[: problem.n], 1e-8 * np.minimum(1.0, box.width) * is_small(problem)
    x = np.where(x - box.lower < near, box.lower, np.where(box.upper - x < near, box.upper, x))
    return restore_feasibility(problem, x, box, deadline, steps=12)


def _least_violation(problem: QCQP, x: Vector, box: Box, deadline: Deadline) -> Vector:
    """Minimise Σ(p + q) under  rows(x) + p - q.  That problem is always feasible, so no bound can block it."""
    n, m = problem.n, problem.rows.count
    give = Terms(np.tile(np.arange(m), 2), np.full(2 * m, ONE), n + np.arange(2 * m), np.repeat([1.0, -1.0], m))
    elastic = QCQP(
        Quadratics.affine(sp.csr_array(np.arange(n + 2 * m)[None] >= n)),
        Quadratics.from_terms(Terms.join([problem.rows.terms, give]), m, n + 2 * m),
        problem.row_lower,
        problem.row_upper,
        np.pad(box.lower, (0, 2 * m)),
        np.pad(box.upper, (0, 2 * m), constant_values=np.inf),
        np.pad(problem.integer, (0, 2 * m)),
    )
    excess = problem.row_excess(x)
    start = np.concatenate([x, np.maximum(-excess, 0.0) + 0.01, np.maximum(excess, 0.0) + 0.01])
    return barrier_descent(elastic, start, elastic.box, deadline, 0.1)[:n]

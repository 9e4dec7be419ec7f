"""Rounded data can leave no exact point, and yet points within the tolerance.

A proof about the exact points then holds for any bound at all, and would certify whichever point came first.
So it counts only if an exact point is known. Otherwise it is repeated on rows that are widened a little.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..linalg.sparse import row_maxima
from ..local_search.polish import rounded
from ..nlp.descent import descend
from ..nlp.restoration import restore_feasibility, step_onto_tangents
from ..problem.cones import cone_identity
from ..problem.qcqp import QCQP
from ..runtime.deadline import Deadline
from ..runtime.types import EPSILON, Mask, Vector
from ..safe.box import Box
from ..verify.feasibility import ALLOWANCE
from .leaning_points import repeat_if_leaning
from .moderate import Search, restore_as_stated
from .session import Session

_EXACT = 256 * EPSILON  # of a row's terms: what every relaxation allows for
_RESTORATION_STEPS, _SIMPLEX_STEPS = 20, 4


def repeat_if_vacuous(session: Session, search: Search) -> None:
    if not session.is_closed or session.is_unbounded or session.wants_tight_points:
        return
    if session.closes_at(session.lifted.floor):
        return
    # The bound is withdrawn first, in case the test is cut short.
    proved, session.bound = session.bound, -math.inf
    # Before a model is called infeasible, it has its own say.
    is_refuted = session.incumbent is None and restore_as_stated(session, session.model.box.middle)
    is_refuted |= session.incumbent is not None and session.is_presolved_away
    if not is_refuted and _has_exact_twin(session, session.deadline.with_grace()):
        session.bound = proved
        return
    if not is_refuted and _has_tighter_point(session, search, proved):
        return
    if (problem := _widened(session)) is not None:
        session.note("No point is known to meet the rows exactly. Solving again with them widened within feas_tol.")
        session.has_widened_rows = True
        search(session, problem)
        if session.is_presolved_away and session.incumbent is not None:
            session.bound = -math.inf
        repeat_if_leaning(session, search)
    elif not is_refuted:
        session.bound = proved


def _has_tighter_point(session: Session, search: Search, proved: float) -> bool:
    """The exact points may only be worse than the incumbent. Then the proof stands, and the incumbent gives way."""
    session.bound = proved
    try:
        repeat_if_leaning(session, search)
    finally:
        if not session.wants_tight_points:
            session.bound = -math.inf
    return session.wants_tight_points


def _has_exact_twin(session: Session, deadline: Deadline) -> bool:
    """Whether there is a point that is exact, and about as good as the incumbent.

    It must be so in the presolved problem, which the proof is about. It must also be so in the rows that presolve
    dropped because they nearly held.
    """
    problem, original, best = session.problem, session.original, session.best
    y = None if best is None else _made_exact(problem, best, deadline)
    if y is None and best is not None:
        # A point that leans on the tolerance may be a local minimum of the violation. One from a descent is not.
        descended = descend(problem, best, problem.box.fixing(problem.integer, best), deadline)
        y = _made_exact(problem, descended, deadline)
    if y is None:
        return False
    limit = session.best_value + session.options.tolerance(session.best_value)
    if problem.value(y) - problem.objective.error_within(np.abs(y))[0] > limit:
        return False
    if problem.rows.count == original.rows.count:
        return True
    return _made_exact(original, rounded(original, session.presolved.postsolve(y)), deadline) is not None


def _made_exact(problem: QCQP, y: Vector, deadline: Deadline) -> Vector | None:
    box = problem.box.fixing(problem.integer, y)
    if not _is_exact(problem, y):
        y = restore_feasibility(problem, y, box, deadline, 1e-15, _RESTORATION_STEPS)
    for _ in range(_SIMPLEX_STEPS):
        if _is_exact(problem, y) or (stepped := step_onto_tangents(problem, y, box, deadline)) is None:
            break
        y = stepped
    return y if _is_exact(problem, y) else None


def _is_exact(problem: QCQP, y: Vector) -> bool:
    reach = np.abs(y) + np.minimum(problem.box.width, 1.0)
    rows, *cones = (_EXACT * part.absolute.values(reach) + part.error_within(np.abs(y)) for part in problem.parts[1:])
    if not (np.abs(problem.row_excess(y)) <= rows).all():
        return False
    if (curves := problem.curves) is not None:
        sizes = reach[curves.values] + np.abs(curves.derivative(y[curves.arguments]) * y[curves.arguments])
        if not (np.abs(curves.misses(y)) <= _EXACT * sizes).all():
            return False
    return all(-cone.margins(y).min() <= allowance.sum() for cone, allowance in zip(problem.cones, cones))


def _widened(session: Session) -> QCQP | None:
    """The lifted problem with room for half the tolerance, and for the incumbent. None if that changes nothing."""
    problem, outer, tolerance = session.original, session.model.outer, session.options.feas_tol
    has_incumbent = session.incumbent is not None
    x = session.model.box.nearest_to_origin if session.incumbent is None else session.incumbent
    symbols = np.nan_to_num(session.model.graph.evaluate(x).symbols, posinf=0.0, neginf=0.0)
    size = np.minimum(np.maximum(row_maxima(outer.rows.quadratic), row_maxima(outer.rows.linear)), 1.0)
    misses = np.abs(outer.row_excess(symbols)) * has_incumbent
    cone_misses = [-float(cone.margins(symbols).min()) * has_incumbent for cone in outer.cones]
    terms = (
        np.abs(outer.nearest_sides(outer.rows.constant)) + outer.rows.absolute.values(np.abs(symbols)) * has_incumbent
    )
    room = np.maximum((tolerance / 2 * size + ALLOWANCE / 4 * terms) * _may_be_rounded(outer), misses)
    if not room.any() and not outer.cones:
        return None
    sides = Box(problem.row_lower, problem.row_upper).widened(np.pad(room, (0, problem.rows.count - len(room))))
    cones = tuple(
        replace(
            cone,
            entries=cone.entries.scaled(1.0, max(tolerance / 2, miss) * cone_identity(cone.kind, cone.entries.count)),
        )
        for cone, miss in zip(problem.cones, cone_misses)
    )
    if session.lifted.box_without_rows is not None:
        problem = problem.within(session.lifted.box_without_rows)
    return replace(problem, row_lower=sides.lower, row_upper=sides.upper, cones=cones)


def _may_be_rounded(problem: QCQP) -> Mask:
    """All rows but those in whole numbers throughout."""
    row, left, right, value = problem.rows.terms
    is_whole = np.append(problem.integer, True)
    inexact = np.bincount(row, ~(is_whole[left] & is_whole[right]) | (value != np.rint(value)), problem.rows.count) > 0
    return (
        inexact | (problem.row_lower != np.rint(problem.row_lower)) | (problem.row_upper != np.rint(problem.row_upper))
    )

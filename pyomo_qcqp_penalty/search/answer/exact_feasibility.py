"""Whether the presolved problem has a point that meets its rows but for rounding."""

import numpy as np

from ...base.runtime import Deadline, Vector
from ...base.safe import sum_margin
from ...points.local_search.polish import rounded
from ...points.nlp.descent import descend
from ...points.nlp.restoration import restore_feasibility, step_onto_tangents
from ...points.state.solve_state import SolveState
from ...problem.qcqp import QCQP

_RESTORATION_STEPS, _SIMPLEX_STEPS = 20, 4


def has_exact_point(state: SolveState, deadline: Deadline) -> bool:
    """Whether there is a point that is exact, and about as good as the incumbent.

    It must be so in the presolved problem, which the proof is about. It must also be so in the rows that presolve
    dropped because they nearly held.
    """
    problem, original, best = state.problem, state.original, state.best
    y = None if best is None else _made_exact(problem, best, deadline)
    if y is None and best is not None:
        # A point that uses the tolerance may be a local minimum of the violation. One from a descent is not.
        descended = descend(problem, best, problem.box.fixing(problem.integer, best), deadline)
        y = _made_exact(problem, descended, deadline)
    if y is None:
        return False
    limit = state.incumbent.value + state.incumbent.tolerance
    if problem.value(y) - problem.objective.error_within(np.abs(y))[0] > limit:
        return False
    if problem.rows.count == original.rows.count:
        return True
    return _made_exact(original, rounded(original, state.presolved.postsolve(y)), deadline) is not None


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
    """To within what every relaxation allows for."""
    reach = np.abs(y) + np.minimum(problem.box.width, 1.0)
    rows, *cones = (
        sum_margin(part.absolute.values(reach)) + part.error_within(np.abs(y)) for part in problem.parts[1:]
    )
    if not (np.abs(problem.row_excess(y)) <= rows).all():
        return False
    if (curves := problem.curves) is not None:
        sizes = reach[curves.values] + np.abs(curves.derivative(y[curves.arguments]) * y[curves.arguments])
        if not (np.abs(curves.residuals(y)) <= sum_margin(sizes)).all():
            return False
    return all(-cone.margins(y).min() <= allowance.sum() for cone, allowance in zip(problem.cones, cones))

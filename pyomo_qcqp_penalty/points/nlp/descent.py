"""Local descent on the continuous variables, from a start that need not be feasible."""

from __future__ import annotations

import math
from collections.abc import Generator, Iterator

import numpy as np

from ...base.runtime import Deadline, Vector
from ...base.safe import Box
from ...problem.qcqp import QCQP
from .barrier import Barrier, BarrierSettings
from .kkt_systems import is_small
from .lifted_program import LiftedProgram
from .restoration import restore_feasibility
from .smooth_cones import without_cones

FROM_AFAR = BarrierSettings(mu=0.1)
FROM_NEARBY = BarrierSettings(mu=1e-3)
FROM_A_GOOD_POINT = BarrierSettings(mu=1e-5, penalty=1e4, max_penalty=1e8)
FOR_THE_LAST_DIGITS = BarrierSettings(mu=1e-8, penalty=1e4, max_penalty=1e8, least_mu=1e-16)
_ON_THE_VIOLATION = BarrierSettings(mu=0.1, penalty=1.0, max_penalty=1e3, starts_elastic=True, uses_objective=False)
_FROM_A_FEASIBLE_POINT = BarrierSettings(mu=1e-3, penalty=1e4, max_penalty=1e8, starts_elastic=True)
_FEASIBLE, _RESTORABLE = 1e-6, 1e-2  # violations at the end of the barrier method
_DIVERGED = 1e3
_AT_A_BOUND = 1e-8
_RESTORATION_STEPS, _STEPS_AT_THE_LIMIT = 12, 3


def descend(
    problem: QCQP,
    x: Vector,
    box: Box,
    deadline: Deadline,
    settings: BarrierSettings = FROM_NEARBY,
    insist: bool = False,
    work: float = math.inf,
) -> Vector:
    """A local minimum over the box, with integrality ignored. It may fail to be feasible, or run out of work."""
    limit = deadline.work + work
    for point in descent(problem, x, box, deadline, settings, insist):
        if deadline.work > limit:  # it may be all but feasible
            return restore_feasibility(problem, point, box, deadline, steps=_STEPS_AT_THE_LIMIT)
    return point


def descent(
    problem: QCQP, x: Vector, box: Box, deadline: Deadline, settings: BarrierSettings, insist: bool = False
) -> Iterator[Vector]:
    """Yields the iterates of `descend`, so that a long descent can be paused. The last point is the result.

    With `insist`, a descent that gets stuck outside the feasible set is followed by one on the violation
    alone, and then by a second attempt. Once there is a cutoff, another start is the better bet, unless this
    descent only diverged along a falling objective.
    """
    x = box.clip(x)
    if (box.lower == box.upper).all():
        yield x
        return
    smooth, start = without_cones(problem, x, box, settings.mu) if problem.cones else (problem, x)
    limits = smooth.box if problem.cones else box

    def follow(settings: BarrierSettings, x: Vector) -> Generator[Vector, None, tuple[Vector, bool]]:
        program = LiftedProgram(smooth, limits, deadline)
        for point in Barrier(program, x, limits, deadline, _suited_to(problem, settings)).iterates():
            yield point[: problem.n]
        if _violation(smooth, point) > _FEASIBLE and insist:
            point = restore_feasibility(smooth, point, limits, deadline, steps=_RESTORATION_STEPS)
        return point, _violation(smooth, point) <= _FEASIBLE

    x, is_feasible = yield from follow(settings, start)
    has_diverged = np.abs(x).max() > _DIVERGED * (1 + np.abs(start).max())
    if insist and not is_feasible and (settings.cutoff == math.inf or has_diverged):
        x, is_feasible = yield from follow(_ON_THE_VIOLATION, start)
        if is_feasible:
            yield x[: problem.n]
            descended, is_feasible = yield from follow(_FROM_A_FEASIBLE_POINT, x)
            x = descended if is_feasible else x
    x, near = x[: problem.n], _AT_A_BOUND * np.minimum(1.0, box.width) * is_small(problem)
    x = np.where(x - box.lower < near, box.lower, np.where(box.upper - x < near, box.upper, x))
    is_restorable = insist or _violation(problem, x) < _RESTORABLE
    yield restore_feasibility(problem, x, box, deadline, steps=_RESTORATION_STEPS) if is_restorable else x


def _suited_to(problem: QCQP, settings: BarrierSettings) -> BarrierSettings:
    """The settings, changed to stay near feasibility if the problem has a matrix inequality.

    One in K·P is all but met at P = 0, whatever K is. A descent that strays there never returns.
    """
    if settings.uses_objective and problem.has_semidefinite_cone:
        return settings._replace(penalty=1e4, max_penalty=1e8, theta_max=1e-2, theta_factor=2.0)
    return settings


def _violation(problem: QCQP, x: Vector) -> float:
    off_curves = np.zeros(0) if problem.curves is None else problem.curves.residuals(x)
    return float(np.abs(np.append(problem.row_excess(x), off_curves)).max(initial=0.0))

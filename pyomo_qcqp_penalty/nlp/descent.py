"""Local descent on the continuous variables, from a start that need not be feasible."""

from __future__ import annotations

import math
from collections.abc import Generator, Iterator

import numpy as np

from ..problem.qcqp import QCQP
from ..runtime import Deadline, Vector
from ..safe import Box
from .barrier import BarrierSettings, barrier_iterates
from .kkt_systems import is_small
from .restoration import restore_feasibility
from .smooth_cones import without_cones

FROM_AFAR = BarrierSettings(mu=0.1)
FROM_NEARBY = BarrierSettings(mu=1e-3)
FROM_A_GOOD_POINT = BarrierSettings(mu=1e-5, price=1e4, top_price=1e8)
FOR_THE_LAST_DIGITS = BarrierSettings(mu=1e-8, price=1e4, top_price=1e8, least_mu=1e-16)
_ON_THE_VIOLATION = BarrierSettings(mu=0.1, price=1.0, top_price=1e3, starts_broken=True, heeds_objective=False)
_FROM_A_FEASIBLE_POINT = BarrierSettings(mu=1e-3, price=1e4, top_price=1e8, starts_broken=True)
_STUCK, _HOPELESS = 1e-6, 1e-2  # violations at the end of the barrier method
_RUNAWAY = 1e3
_AT_A_BOUND = 1e-8
_RESTORATION_STEPS, _STEPS_AFTER_A_CUT = 12, 3


def descend(
    problem: QCQP,
    x: Vector,
    box: Box,
    deadline: Deadline,
    course: BarrierSettings = FROM_NEARBY,
    insist: bool = False,
    work: float = math.inf,
) -> Vector:
    """A local minimum over the box, with integrality ignored. It may fail to be feasible, or run out of work."""
    limit = deadline.work + work
    for point in descent(problem, x, box, deadline, course, insist):
        if deadline.work > limit:  # it may be all but feasible
            return restore_feasibility(problem, point, box, deadline, steps=_STEPS_AFTER_A_CUT)
    return point


def descent(
    problem: QCQP, x: Vector, box: Box, deadline: Deadline, course: BarrierSettings, insist: bool = False
) -> Iterator[Vector]:
    """The same step by step, so that a long one can be paused. The last point is the result.

    With `insist`, a descent that gets stuck outside the feasible set is followed by one on the violation
    alone, and then by a second attempt. Once there is a cutoff, another start is the better bet, unless this
    descent only ran away along a falling objective.
    """
    x = box.clip(x)
    if (box.lower == box.upper).all():
        yield x
        return
    smooth, start = without_cones(problem, x, box, course.mu) if problem.cones else (problem, x)
    limits = smooth.box if problem.cones else box

    def follow(course: BarrierSettings, x: Vector) -> Generator[Vector, None, tuple[Vector, bool]]:
        for point in barrier_iterates(smooth, x, limits, deadline, _suited_to(problem, course)):
            yield point[: problem.n]
        if _violation(smooth, point) > _STUCK and insist:
            point = restore_feasibility(smooth, point, limits, deadline, steps=_RESTORATION_STEPS)
        return point, _violation(smooth, point) <= _STUCK

    x, is_feasible = yield from follow(course, start)
    has_run_away = np.abs(x).max() > _RUNAWAY * (1 + np.abs(start).max())
    if insist and not is_feasible and (course.cutoff == math.inf or has_run_away):
        x, is_feasible = yield from follow(_ON_THE_VIOLATION, start)
        if is_feasible:
            yield x[: problem.n]
            descended, is_feasible = yield from follow(_FROM_A_FEASIBLE_POINT, x)
            x = descended if is_feasible else x
    x, near = x[: problem.n], _AT_A_BOUND * np.minimum(1.0, box.width) * is_small(problem)
    x = np.where(x - box.lower < near, box.lower, np.where(box.upper - x < near, box.upper, x))
    yield (
        restore_feasibility(problem, x, box, deadline, steps=_RESTORATION_STEPS)
        if insist or _violation(problem, x) < _HOPELESS
        else x
    )


def _suited_to(problem: QCQP, course: BarrierSettings) -> BarrierSettings:
    """A matrix inequality in K·P is all but met at P = 0, whatever K is. A descent that strays there never returns."""
    if course.heeds_objective and problem.has_semidefinite_cone:
        return course._replace(price=1e4, top_price=1e8, leeway=1e-2, relative_leeway=2.0)
    return course


def _violation(problem: QCQP, x: Vector) -> float:
    misses = (
        problem.row_excess(x) if problem.curves is None else np.append(problem.row_excess(x), problem.curves.misses(x))
    )
    return float(np.abs(misses).max(initial=0.0))

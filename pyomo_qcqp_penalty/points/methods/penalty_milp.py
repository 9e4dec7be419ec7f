"""A sequential penalty method that keeps integrality.

Each round solves a mixed-integer linear program: the products are linearised at the last point, and the violation of
each row that holds one is penalised. A descent with the integers fixed follows. The penalty weight of each row that is
still violated then rises.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from itertools import count

import numpy as np

from ...base.runtime import Vector
from ...base.safe import Box
from ...problem.qcqp import QCQP
from ..local_search.linear_models import FIRST_WEIGHT, LinearModels
from ..local_search.polish import FEASIBLE, rounded
from ..state.solve_state import SolveState

_WEIGHT_RISE = 3.0
_TOP_WEIGHT = 1e7  # beyond it the objective is lost in HiGHS's tolerances
_LEAST_FLIPS = 4  # an exchange in an assignment
_SHRINKING = 0.5  # of the trust region, after a round that gained nothing
_SMALLEST_RADIUS = 0.02
_LEAST_GAIN = 1e-5


def penalty_milp(
    state: SolveState,
    models: LinearModels,
    improve: Callable[[Vector], Vector],
    box: Box,
    x: Vector,
    work: Callable[[], float],
    first_weight: float = FIRST_WEIGHT,
) -> Iterator[Vector]:
    """Yields each round's point, until the rounds gain no more.

    Args:
        improve: Maps the program's point to the round's, by a descent with the integers fixed.
        work: The work that the next program may take.
        first_weight: The first penalty weight of each row, against an objective whose largest slope is 1.
    """
    problem = state.problem
    weights, radius, x = np.full(problem.rows.count, first_weight), 1.0, box.clip(x)
    most_flips = math.inf
    state.record("penalty_milp", 0, x, first_weight)
    for number in count(1):
        region, is_feasible = _trust_region(state, box, x, radius), problem.violation(x) <= FEASIBLE
        point = models.tangent_point(region, x, work(), weights, is_feasible or number > 1, most_flips)
        state.deadline.check()
        if point is None:
            return
        # A descent that fails may diverge along a falling objective.
        point = rounded(problem, point)
        point = min(improve(point), point, key=lambda each: max(problem.violation(each), FEASIBLE))
        state.record("penalty_milp", number, point, float(weights.max(initial=first_weight)))
        yield point
        flips = int(np.count_nonzero((point != x) & problem.binary))
        weights[np.abs(problem.row_excess(point)) > FEASIBLE] *= _WEIGHT_RISE if flips else _WEIGHT_RISE**2
        if (number == 1 and not is_feasible) or _is_better(problem, point, x, weights):
            x, most_flips = point, 2 * most_flips
        elif flips or problem.violation(x) > FEASIBLE or not problem.binary.any():
            radius, most_flips = radius * _SHRINKING, max(_LEAST_FLIPS, flips // 2) if flips else most_flips
        else:
            return
        if radius < _SMALLEST_RADIUS or weights.max(initial=0.0) > _TOP_WEIGHT:
            return


def _is_better(problem: QCQP, point: Vector, x: Vector, weights: Vector) -> bool:
    """Whether `point` beats x in the merit function: the objective plus the weighted violations of the rows."""
    unit = float(np.abs(problem.gradient(x)).max(initial=0.0)) or 1.0
    new, old = (problem.value(z) + unit * weights @ np.abs(problem.row_excess(z)) for z in (point, x))
    return bool(new < old - _LEAST_GAIN * abs(old))


def _trust_region(state: SolveState, box: Box, x: Vector, radius: float) -> Box:
    """The box with each non-binary factor held within `radius` times its range of x. Tangents hold only nearby."""
    problem = state.problem
    if radius == 1.0:
        return box
    span = np.where(box.is_finite, box.width, 1 + np.abs(x))
    reach = np.where(problem.functions.in_products & ~problem.binary, radius * span, np.inf)
    reach = np.where(problem.integer, np.ceil(reach), reach)
    return Box(box.clip(x - reach), box.clip(x + reach))

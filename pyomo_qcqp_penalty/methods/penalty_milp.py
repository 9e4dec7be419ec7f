"""A sequential penalty method that keeps integrality.

Each round solves a mixed-integer linear program: the products give way to their tangents at the last point, and a
row that holds a tangent may be broken at a price. A descent with the integers fixed follows. The price of each row
that is still broken then rises.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from itertools import count

import numpy as np

from ..local_search.linear_models import FIRST_PRICE, LinearModels
from ..local_search.polish import FEASIBLE, rounded
from ..problem.qcqp import QCQP
from ..runtime import Vector
from ..safe import Box
from ..state.solve_state import SolveState

_PRICE_RISE = 3.0
_TOP_PRICE = 1e7  # beyond it the objective drowns in HiGHS's tolerances
_LEAST_FLIPS = 4  # an exchange in an assignment
_SHRINKING = 0.5  # of the trust region, after a round that gained nothing
_SMALLEST_RADIUS = 0.02
_LEAST_GAIN = 1e-5


def penalty_milp(
    state: SolveState,
    models: LinearModels,
    settle: Callable[[Vector], Vector],
    box: Box,
    x: Vector,
    work: Callable[[], float],
    first_price: float = FIRST_PRICE,
) -> Iterator[Vector]:
    """Yields each round's point, until the rounds gain no more.

    Args:
        settle: From the program's point to the round's, by a descent with the integers fixed.
        work: The work that the next program may take.
        first_price: Of a broken row, against an objective whose largest slope is 1.
    """
    problem = state.problem
    prices, radius, x = np.full(problem.rows.count, first_price), 1.0, box.clip(x)
    most_flips = math.inf
    state.record("penalty_milp", 0, x, first_price)
    for number in count(1):
        region, is_feasible = _trust_region(state, box, x, radius), problem.violation(x) <= FEASIBLE
        point = models.tangent_point(region, x, work(), prices, is_feasible or number > 1, most_flips)
        state.deadline.check()
        if point is None:
            return
        # A descent that fails may run away along a falling objective.
        point = rounded(problem, point)
        point = min(settle(point), point, key=lambda each: max(problem.violation(each), FEASIBLE))
        state.record("penalty_milp", number, point, float(prices.max(initial=first_price)))
        yield point
        flips = int(np.count_nonzero((point != x) & problem.binary))
        prices[np.abs(problem.row_excess(point)) > FEASIBLE] *= _PRICE_RISE if flips else _PRICE_RISE**2
        if (number == 1 and not is_feasible) or _is_better(problem, point, x, prices):
            x, most_flips = point, 2 * most_flips
        elif flips or problem.violation(x) > FEASIBLE or not problem.binary.any():
            radius, most_flips = radius * _SHRINKING, max(_LEAST_FLIPS, flips // 2) if flips else most_flips
        else:
            return
        if radius < _SMALLEST_RADIUS or prices.max(initial=0.0) > _TOP_PRICE:
            return


def _is_better(problem: QCQP, point: Vector, x: Vector, prices: Vector) -> bool:
    """By the objective plus the price of what the rows miss."""
    unit = float(np.abs(problem.gradient(x)).max(initial=0.0)) or 1.0
    new, old = (problem.value(z) + unit * prices @ np.abs(problem.row_excess(z)) for z in (point, x))
    return bool(new < old - _LEAST_GAIN * abs(old))


def _trust_region(state: SolveState, box: Box, x: Vector, radius: float) -> Box:
    """Tangents hold only nearby, so the continuous factors stay within this share of their ranges."""
    problem = state.problem
    if radius == 1.0:
        return box
    span = np.where(box.is_finite, box.width, 1 + np.abs(x))
    reach = np.where(problem.functions.in_products & ~problem.binary, radius * span, np.inf)
    reach = np.where(problem.integer, np.ceil(reach), reach)
    return Box(box.clip(x - reach), box.clip(x + reach))

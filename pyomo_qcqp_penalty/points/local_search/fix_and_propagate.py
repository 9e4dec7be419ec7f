"""Fixes the integers one after another with FBBT between them, and backtracks from a dead end."""

from __future__ import annotations

import numpy as np

from ...base.runtime import Deadline, Indices, Vector
from ...base.safe import Box
from ...problem.qcqp import QCQP
from ...reductions.tightening.fbbt import FBBT

_BATCH = 64  # variables between two boxes that are kept to go back to
_FIRST_WORK, _WORK_PER_INTEGER = 3e-3, 5e-5


def fixing_work(problem: QCQP) -> float:
    """Enough for a run that often has to take the other value, and seldom has to go back."""
    return _FIRST_WORK + _WORK_PER_INTEGER * int(problem.integer.sum())


def fix_and_propagate(fbbt: FBBT, box: Box, order: Indices, x: Vector, deadline: Deadline, work: float) -> Box | None:
    """The box with these integers fixed, each as near to x as the earlier ones allow. None if the work runs out first.

    A variable that has no value left moves ahead of those before it, ever farther (conflict ordering, after
    Gay et al. 2015). So the variables that are hard to fix come to be fixed first.
    """
    order, values, limit = order.astype(np.int64), np.floor(x + 0.5), deadline.work + work
    dead_ends, kept = np.zeros(len(x), dtype=int), [(0, box)]
    while deadline.work < limit and not deadline.expired:
        position, box = kept[-1]
        if position == len(order):
            return fbbt.tighten(box, deadline)
        batch = order[position : position + _BATCH]
        fixed, count = fbbt.fix_in_turn(box, batch, values[batch], deadline)
        if count == len(batch):
            kept.append((position + count, fixed))
            continue
        if count < 0:
            return None
        variable, position = batch[count], position + count
        box, replayed = fbbt.fix_in_turn(box, batch[:count], values[batch[:count]], deadline)
        if replayed == count and (other := _with_another_value(fbbt, box, variable, values, x, deadline)) is not None:
            kept.append((position + 1, other))
            continue
        if position == 0:
            return None
        dead_ends[variable] += 1
        target = max(position - 4 ** int(dead_ends[variable]), 0)
        order[target : position + 1] = np.roll(order[target : position + 1], 1)
        while kept[-1][0] > target:
            kept.pop()
    return None


def _with_another_value(
    fbbt: FBBT, box: Box, variable: int, values: Vector, x: Vector, deadline: Deadline
) -> Box | None:
    """The box with the variable next to the value that has failed. The one that holds is noted in `values`."""
    failed = min(max(values[variable], box.lower[variable]), box.upper[variable])
    toward = 1.0 if x[variable] > failed else -1.0
    for value in (failed + toward, failed - toward):
        if box.lower[variable] <= value <= box.upper[variable]:
            fixed, count = fbbt.fix_in_turn(box, np.array([variable]), np.array([value]), deadline)
            if count == 1:
                values[variable] = value
                return fixed
    return None

"""Samples of a semidefinite root. Of several, each moved onto the rows, the best is taken."""

from __future__ import annotations

from itertools import cycle

from ....base.runtime import Vector
from ...nlp.barrier import BarrierSettings
from ...nlp.restoration import restore_feasibility
from ..context import Context
from .descending import Start, Starts

_CANDIDATES = (10, 1, 10)  # a single one keeps the optima in reach that lie below a poor sample
_RESTORATION_STEPS, _NEARLY_FEASIBLE = 4, 1e-3
_BARRIER = BarrierSettings(mu=1e-2)
_WORTH_SAMPLING = 0.01  # the gap


def best_samples(context: Context) -> Starts:
    for count in cycle(_CANDIDATES):
        yield Start(_best_sample(context, count), _BARRIER)


def _best_sample(context: Context, count: int) -> Vector:
    problem, root = context.problem, context.found.semidefinite_roots[-1]
    points = [
        restore_feasibility(problem, x, problem.box, context.deadline, _NEARLY_FEASIBLE, _RESTORATION_STEPS)
        for x in root.samples(count, context.rng)
    ]
    return min(points, key=lambda x: problem.value(x) + abs(root.value) * problem.violation(x))


def is_worth_sampling(context: Context) -> bool:
    state = context.state
    return bool(context.found.semidefinite_roots) and not state.gap <= _WORTH_SAMPLING

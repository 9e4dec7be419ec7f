"""Descents from samples of a semidefinite root. Of several samples, each moved onto the rows, the best is taken."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import cycle

from ...base.runtime import Vector
from ...problem.qcqp import QCQP
from ..nlp.barrier import BarrierSettings
from ..nlp.restoration import restore_feasibility
from .context import Context, Heuristic, has_rows

_CANDIDATES = (10, 1, 10)  # a single one keeps the optima in reach that lie below a poor sample
_RESTORATION_STEPS, _NEARLY_FEASIBLE = 4, 1e-3
_BARRIER = BarrierSettings(mu=1e-2)
_WORTH_SAMPLING = 0.01  # the gap
_WEIGHT = 8.0


def _steps(context: Context) -> Iterator[None]:
    for count in cycle(_CANDIDATES):
        yield from context.descending(_best_sample(context, count), "sampling", _BARRIER)


def _best_sample(context: Context, count: int) -> Vector:
    problem, root = context.problem, context.found.semidefinite_roots[-1]
    points = [
        restore_feasibility(problem, x, problem.box, context.deadline, _NEARLY_FEASIBLE, _RESTORATION_STEPS)
        for x in root.samples(count, context.rng)
    ]
    return min(points, key=lambda x: problem.value(x) + abs(root.value) * problem.violation(x))


def _applies(problem: QCQP) -> bool:
    return has_rows(problem) and not problem.integer.any()


def _is_ready(context: Context) -> bool:
    state = context.state
    return bool(context.found.semidefinite_roots) and not state.gap <= _WORTH_SAMPLING


SAMPLING = Heuristic("sampling", _steps, _applies, _is_ready, _WEIGHT)

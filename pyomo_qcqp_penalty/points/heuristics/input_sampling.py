"""Descents from the best of some samples of the few inputs that define the other variables."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...base.runtime import Vector, costs
from ..local_search.random_points import random_point
from ..nlp.stated_program import is_smooth_program
from .context import Context, Heuristic, has_rows

_SAMPLES = 12
_ALLOWANCES = 3.0


def _steps(context: Context) -> Iterator[None]:
    state, model, definitions = context.state, context.state.model, context.state.definitions
    if definitions is None or not is_smooth_program(model):
        return

    def violation_and_value(x: Vector) -> tuple[float, float]:
        symbols = model.graph.evaluate(x).symbols
        violation = np.abs(np.append(model.outer.row_excess(symbols), x - model.box.clip(x))).sum()
        key = max(violation, state.options.feas_tol), model.outer.sign * model.outer.value(symbols)
        return key if np.isfinite(key).all() else (np.inf, np.inf)

    while True:
        starts = (model.rounded(state.postsolve(random_point(context.problem, context.rng))) for _ in range(_SAMPLES))
        best = min(map(definitions.completed, starts), key=violation_and_value)
        context.deadline.spend(_SAMPLES * (1 + len(definitions.stages)) * costs.recomputation(model.graph.steps))
        state.descents.run_with_choices(best, "input sampling", _ALLOWANCES * context.allowance)
        yield


INPUT_SAMPLING = Heuristic("input sampling", _steps, has_rows, weight=2.0)

"""Starts on the model as stated, where the auxiliary variables of the reformulation cannot lead a descent astray."""

from __future__ import annotations

import numpy as np

from ....base.runtime import Vector, costs
from ...local_search.random_points import random_point
from ...nlp.stated_program import is_smooth_program
from ..context import Context
from .descending import Start, Starts

_FIRST_RESTART = 0.02  # work; a tiny model is closed sooner
_SAMPLES = 12  # of the inputs, for each start


def stated_starts(context: Context) -> Starts:
    """Random points. With integers, each new incumbent or nearest point, and then random points with its integers."""
    state, model, tried = context.state, context.state.model, None
    if state.original.n == model.n or not is_smooth_program(model) or model.integer.all():
        return
    yield _FIRST_RESTART
    while True:
        x = state.postsolve(context.fresh_point())
        if state.nearest is not None and model.integer.any():
            x = np.where(model.integer | (state.nearest is not tried), state.postsolve(state.nearest), x)
        yield Start(x)
        tried = state.nearest


def sampled_inputs(context: Context) -> Starts:
    """The best of some samples of the few inputs that define the other variables."""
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
        yield Start(best)

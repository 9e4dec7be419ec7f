"""Points of moderate size, which a model with no objective should get."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...base.runtime import Vector
from ...base.safe import Box
from ...points.nlp.projection import repair
from ...points.state.solve_state import SolveState
from ...points.verify.feasibility import largest_imposed
from ...problem.model.reformulation import reformulate
from ...problem.qcqp import QCQP

Search = Callable[[SolveState, QCQP], None]

_STEPS_FROM_AFAR = 30


def wants_any_point(state: SolveState) -> bool:
    options = state.options
    return not state.model.outer.objective.size and options.polish and options.searches


def restore_as_stated(state: SolveState, start: Vector) -> tuple[Vector, bool]:
    """Offers the point that the shortest steps onto the stated rows reach. Returns it, and whether it is feasible."""
    model = state.model
    if (model.box.lower > model.box.upper).any():
        return start, False
    x = repair(model, model.rounded(start), state.deadline, _STEPS_FROM_AFAR)
    return x, state.options.method != "relax" and state.incumbent.offer(x, "restoration")


def prefer_moderate_point(state: SolveState, search: Search) -> None:
    """Replaces an incumbent that has diverged by any point within the magnitudes that the data impose."""
    model, x = state.model, state.incumbent.x
    if x is None:
        return
    limit = largest_imposed(model, model.graph.evaluate(x))
    if np.abs(x).max(initial=0.0) <= limit:
        return
    reach = np.where(np.arange(model.outer.n) < model.n, limit, np.inf)
    confined = replace(model, outer=model.outer.within(Box(model.outer.box.clip(-reach), model.outer.box.clip(reach))))
    options = replace(state.options, method="auto", callback=None, threads=1, executor=None)
    nearer = SolveState(reformulate(confined), options, state.deadline)
    search(nearer, nearer.original)
    if nearer.incumbent.x is not None:
        state.incumbent.offer(nearer.incumbent.x, nearer.incumbent.source, even_if_worse=True)

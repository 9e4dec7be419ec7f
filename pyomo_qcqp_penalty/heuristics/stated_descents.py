"""Descents on the model as stated, where the auxiliary variables of the reformulation cannot lead them astray."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import count

import numpy as np

from ..nlp import pounce_barrier
from ..nlp.stated_program import is_smooth_program
from ..nlp.stopping import Ending
from ..runtime import costs
from .context import Context, Heuristic, has_rows

_ALLOWANCES = 6.0  # such a descent cannot pause
_TYPICAL_STEPS = 40
_LEAST_LIBRARY_WORK = 4.0
_FIRST_RESTART = 0.02  # work; a tiny model is closed sooner


def _library_steps(context: Context) -> Iterator[None]:
    """The descent that Ipopt would make, so that its point is never the better one."""
    state, model = context.state, context.state.model
    x = model.box.nearest_to_origin if model.initial is None else model.initial
    state.descents.run(x, "stated descent", True, max(_LEAST_LIBRARY_WORK, state.deadline.work))
    yield


def _lacks_library_descent(context: Context) -> bool:
    state, model = context.state, context.state.model
    is_suitable = is_smooth_program(model) and not model.integer.any()
    return is_suitable and not state.descents.by_library and pounce_barrier.is_installed()


def _library_work(context: Context) -> float:
    return costs.POUNCE_IMPORT + _TYPICAL_STEPS * costs.pounce_iteration(context.problem.size)


def _restarts(context: Context) -> Iterator[None]:
    """From random points. With integers, from each new incumbent or nearest point, with those fixed."""
    state, model = context.state, context.state.model
    tried = None
    for attempt in count():
        work = _ALLOWANCES * context.allowance
        if not model.integer.any():
            x = state.postsolve(context.fresh_point())
            descent = state.descents.run(x, "stated descent", False, work)
            if descent.ending is Ending.FAILED and not state.incumbent.exists and attempt % 2:
                state.descents.run(x, "stated descent", True, work)
        else:
            is_new = state.nearest is not None and state.nearest is not tried
            y = state.nearest if is_new and state.nearest is not None else context.fresh_point()
            x = model.rounded(state.postsolve(y))
            if not is_new and state.nearest is not None:
                x = np.where(model.integer, model.rounded(state.postsolve(state.nearest)), x)
            state.descents.run_with_choices(x, "stated descent", work)
            tried = state.nearest
        yield


def _has_a_graph(context: Context) -> bool:
    state, model = context.state, context.state.model
    is_lifted = state.original.n > model.n
    return is_lifted and is_smooth_program(model) and not model.integer.all()


LIBRARY_DESCENT = Heuristic(
    "library descent", _library_steps, has_rows, _lacks_library_descent, weight=2.0, first_work=_library_work
)
STATED_RESTARTS = Heuristic(
    "stated descent", _restarts, has_rows, _has_a_graph, first_work=lambda context: _FIRST_RESTART
)

"""Descents on the model as stated, where the auxiliary variables of the reformulation cannot lead them astray."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import count

import numpy as np

from ..nlp.stated_program import is_smooth_program
from ..nlp.stopping import Ending
from .context import Context, Heuristic, has_rows

_ALLOWANCES = 6.0  # such a descent cannot pause
_FIRST_RESTART = 0.02  # work; a tiny model is closed sooner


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


STATED_RESTARTS = Heuristic(
    "stated descent", _restarts, has_rows, _has_a_graph, first_work=lambda context: _FIRST_RESTART
)

"""Penalty rounds in a neighbourhood of the incumbent. Until there is one, they repair the nearest point."""

from __future__ import annotations

from collections.abc import Iterator

from ..local_search.linear_models import FIRST_WEIGHT
from .context import Context, Heuristic, has_incumbent, is_mixed_integer
from .milp_rounds import penalty_rounds
from .neighbourhoods import Neighbourhoods

_ROUNDS = 2
_WEIGHT_OF_A_REPAIR = 1e4  # the objective must not compete with the first point
_REPAIRABLE = 2.0  # a violation of the scaled rows


def _steps(context: Context) -> Iterator[None]:
    deadline, neighbourhoods = context.deadline, Neighbourhoods(context)
    for box in neighbourhoods:
        if context.promising_box(box) is not None and (best := context.state.nearest) is not None:
            began, weight = deadline.work, FIRST_WEIGHT if has_incumbent(context) else _WEIGHT_OF_A_REPAIR
            for _ in penalty_rounds(context, box, best, "neighbourhood", _ROUNDS, weight):
                neighbourhoods.work = max(neighbourhoods.work, deadline.work - began)
                yield
                began = deadline.work
        yield


def _is_ready(context: Context) -> bool:
    return has_incumbent(context) or (context.state.least_violation < _REPAIRABLE and context.state.nearest is not None)


NEIGHBOURHOOD = Heuristic("neighbourhood", _steps, is_mixed_integer, _is_ready, weight=4.0)

"""The integers of McCormick's relaxation with integrality kept, and penalty rounds from its point."""

from __future__ import annotations

from ...local_search.polish import rounded
from ..context import Context
from .neighbourhood_search import Neighbourhood, Neighbourhoods

_ROUNDS = 3


def envelopes(context: Context) -> Neighbourhoods:
    state, problem, seen = context.state, context.problem, set()
    while (box := context.promising_box()) is not None:
        centre = context.fresh_point() if state.best is None else state.best
        yield from context.waiting_for(context.found.models.expected_work(box))
        point = context.found.models.envelope_point(box, centre, context.allowance)
        if point is None:
            yield None
        else:
            integers = rounded(problem, point)[problem.integer].tobytes()
            if integers in seen:
                return
            seen.add(integers)
            yield Neighbourhood(problem.box, context.improve(point))

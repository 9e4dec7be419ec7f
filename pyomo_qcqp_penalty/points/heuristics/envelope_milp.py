"""The integers of McCormick's relaxation with integrality kept, and penalty rounds from its point."""

from __future__ import annotations

from collections.abc import Iterator

from ..local_search.polish import rounded
from .context import Context, Heuristic, milp_work, suits_highs
from .milp_rounds import penalty_rounds

_ROUNDS = 3


def _steps(context: Context) -> Iterator[None]:
    state, problem, seen = context.state, context.problem, set()
    while (box := context.promising_box()) is not None:
        centre = context.fresh_point() if state.best is None else state.best
        point = context.found.models.envelope_point(box, centre, context.allowance)
        if point is not None:
            integers = rounded(problem, point)[problem.integer].tobytes()
            if integers in seen:
                return
            seen.add(integers)
            point = context.improve(point, "envelope")
            yield
            yield from penalty_rounds(context, problem.box, point, "envelope", _ROUNDS)
        yield


ENVELOPE = Heuristic("envelope", _steps, suits_highs, first_work=milp_work)

"""Annealing by swaps within assignment and cardinality rows, on problems whose variables are all integer."""

from __future__ import annotations

from itertools import cycle

from ....base.runtime import Steps
from ...local_search.swaps import SwapSearch
from ..context import Context

_FIRST_MOVES, _GROWTH = 20.0, 1.5  # for each variable
_TEMPERATURES = (1.0, 0.3, 1.0, 0.1)  # 1 forgets the incumbent


def exchange(context: Context) -> Steps:
    state, problem, rng = context.state, context.problem, context.rng
    search, moves = SwapSearch(problem, state.polisher.walk), _FIRST_MOVES * problem.n
    for temperature in cycle(_TEMPERATURES):
        assert state.best is not None
        began = context.deadline.work
        state.offer(search.anneal(state.best, int(moves), temperature, rng, context.deadline), context.name)
        moves *= _GROWTH if context.deadline.work - began < context.allowance else 1.0
        yield None

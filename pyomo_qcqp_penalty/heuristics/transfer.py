"""Iterated descent by transfers within balance rows: a few random ones, then those that gain."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..local_search.transfers import TransferSearch, has_only_balances
from .context import Context, Heuristic, has_incumbent

_LONGEST_KICK = 30  # transfers
_WANDERING = 0.1  # the chance that the walk goes on from a worse optimum
_DESCENTS_IN_A_TURN = 20


def _steps(context: Context) -> Iterator[None]:
    state, problem, rng, deadline = context.state, context.problem, context.rng, context.deadline
    search = TransferSearch(problem)
    while (x := state.best) is not None:
        value = problem.value(x)
        for _ in range(_DESCENTS_IN_A_TURN):
            trial = search.descend(
                search.kicked(x, int(np.ceil(_LONGEST_KICK ** rng.random())), rng, deadline), deadline
            )
            if (new := problem.value(trial)) < value or rng.random() < _WANDERING:
                x, value = trial, new
            if new < state.incumbent.value:
                state.offer(trial, "transfer")
            deadline.check()
        state.refine()
        yield


TRANSFER = Heuristic(
    "transfer", _steps, lambda problem: has_only_balances(problem) and not problem.binary.all(), has_incumbent, 2.0
)

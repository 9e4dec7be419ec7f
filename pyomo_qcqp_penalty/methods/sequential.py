"""The sequential penalised relaxation of Madani, Kheirandishfard, Lavaei and Atamtürk (J. Glob. Optim. 2020).

Each round adds eta·(tr X - 2·x̂'x + x̂'x̂) to the relaxation's objective, and moves x̂ to the solution.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import islice

import numpy as np

from ..problem.types import Vector
from ..relaxation.lifting import Lifting
from ..relaxation.penalty import Penalty
from ..relaxation.relaxed import Relaxed
from .psdp import PenalisedSolve
from .workspace import Workspace

_TIGHT = 1e-7  # (42), here for each variable in frame coordinates
_STALLED = 5e-4  # (43)
_SEARCH_ROUNDS = 6
_LADDER = (1, 2, 5)


def sequential(
    workspace: Workspace,
    solve: PenalisedSolve,
    unit: Penalty,
    eta: float,
    start: Vector,
    rounds: int,
    stop_early: bool,
) -> Iterator[Relaxed]:
    """Algorithm 1, with the penalty eta·unit. Yields each round's solution."""
    workspace.record("sequential", 0, start, eta)
    previous = math.inf
    for number, relaxed in enumerate(islice(_rounds(workspace, solve, unit, eta, start), rounds), 1):
        feasible = workspace.offer(relaxed.x, "sequential")
        workspace.record("sequential", number, relaxed.x, eta, relaxed)
        yield relaxed
        value = workspace.problem.value(relaxed.x)
        settled = np.abs(relaxed.x - start).max(initial=0.0) <= 1e-7
        if stop_early and (settled or (feasible and previous - value <= _STALLED * abs(value))):
            return
        previous, start = value if feasible or is_tight(relaxed) else math.inf, relaxed.x


def identity_in_user_units(workspace: Workspace, lifting: Lifting, radius: Vector) -> Penalty:
    """The paper's penalty matrix I, for a frame of the given radii."""
    units = np.pad(workspace.units, (0, len(radius) - len(workspace.units)))
    return Penalty.diagonal(lifting, (units * radius) ** 2)


def is_tight(relaxed: Relaxed) -> bool:
    return bool(relaxed.variances.max(initial=0.0) < _TIGHT * max(1.0, float(np.abs(relaxed.y).max()) ** 2))


def search_eta(workspace: Workspace, solve: PenalisedSolve, unit: Penalty, start: Vector, guess: float) -> float:
    """The smallest 1, 2 or 5 × 10^k that is tight within six rounds, by bisection (section 4.1.1)."""

    def tight(rung: int) -> bool:
        for relaxed in islice(_rounds(workspace, solve, unit, _eta(rung), start), _SEARCH_ROUNDS):
            if is_tight(relaxed):
                workspace.offer(relaxed.x, "sequential")
                return True
        return False

    middle = round(3 * math.log10(guess))
    low, high = middle - 16, middle + 16
    while high - low > 1:
        rung = (low + high) // 2
        low, high = (low, rung) if tight(rung) else (rung, high)
    return _eta(high)


def _eta(rung: int) -> float:
    return float(f"{_LADDER[rung % 3]}e{rung // 3}")


def _rounds(
    workspace: Workspace, solve: PenalisedSolve, unit: Penalty, eta: float, centre: Vector
) -> Iterator[Relaxed]:
    penalty = Penalty(unit.lifting, eta * unit.weights)
    while True:
        relaxed = solve(penalty, centre)
        workspace.deadline.check()
        if not relaxed.has_point:
            return
        yield relaxed
        centre = relaxed.x

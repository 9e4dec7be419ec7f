"""The positive semidefinite penalty method of Gu, Du and Yuan (IMA J. Numer. Anal. 41, 2021).

With Z = X - xx', it minimises L(x, Z, P) = lifted objective + <P, Z> and raises the matrix P along Z
until Z vanishes.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np

from ..problem.types import Vector
from ..relaxation.lifting import Lifting
from ..relaxation.penalty import Penalty
from ..relaxation.relaxed import Relaxed
from .workspace import Workspace

PenalisedSolve = Callable[[Penalty, Vector], Relaxed]

_RANK_ONE = 1e-5
_SETTLED = 1e-2  # a proximal step this short, in frame coordinates, ends Algorithm 3.1


def psdp(
    workspace: Workspace, solve: PenalisedSolve, relaxed: Relaxed, rounds: int, proximal_steps: int
) -> Iterator[Relaxed]:
    """Algorithm 3.2, from the solved relaxation. Yields each round's solution."""
    penalty = Penalty.diagonal(relaxed.lifting, 0.0)
    unit = _penalty_unit(relaxed)
    for number in range(rounds + 1):
        is_feasible = workspace.offer(relaxed.x, "psdp" if number else "rounding")
        workspace.record("psdp", number, relaxed.x, penalty.norm, relaxed)
        yield relaxed
        # L above a feasible value shows that the penalty problem was not solved globally (Lemma 2.2).
        room = workspace.best_value - (relaxed.value + penalty.of(relaxed))
        if number == rounds or room <= 0 or relaxed.variances.max(initial=0.0) < (_RANK_ONE if is_feasible else 1e-11):
            return
        penalty = _raised(workspace, penalty, Penalty.residual(relaxed), room, unit)
        relaxed = _proximal_point(workspace, solve, penalty, relaxed, proximal_steps)


def _proximal_point(
    workspace: Workspace, solve: PenalisedSolve, penalty: Penalty, relaxed: Relaxed, steps: int
) -> Relaxed:
    """Algorithm 3.1. Adding the proximal term d'Pd to L makes each step one semidefinite program."""
    for _ in range(steps):
        following = solve(penalty, relaxed.x)
        workspace.deadline.check()
        if not following.has_point:
            break
        moved, relaxed = np.abs(following.y - relaxed.y).max(), following
        if moved < _SETTLED:
            break
    return relaxed


def _raised(workspace: Workspace, penalty: Penalty, residual: Penalty, room: float, unit: float) -> Penalty:
    """The update (3.10), by the rule that the options choose."""
    options, size = workspace.options, residual.norm
    if options.step_rule in ("auto", "polyak") and math.isfinite(room) and workspace.problem.objective.size:
        return penalty.plus(min(room / size**2, unit * _cap(penalty.lifting) / size), residual)
    # Z of a 0/1 variable is a quarter of Z in the frame, which is where the paper states mu and delta.
    penalty = penalty.plus(options.mu * unit / 4, residual)
    if options.step_rule == "shifted":
        penalty = penalty.plus(options.delta * unit, Penalty.diagonal(penalty.lifting, 1.0))
    return penalty


def _penalty_unit(relaxed: Relaxed) -> float:
    """The typical entry of the objective's matrix. The paper's rules assume that it is 1."""
    lifting, assembled = relaxed.lifting, relaxed.assembled
    entries = assembled.program.cost[lifting.products] / np.where(lifting.left == lifting.right, 1, 2)[lifting.products]
    if not entries.any():
        entries = assembled.program.cost
    return assembled.cost_scale * (float(np.sqrt(np.mean(entries[entries != 0] ** 2))) if entries.any() else 1.0)


def _cap(lifting: Lifting) -> float:
    """The paper caps ‖step·Z‖ at 1 for 10 to 20 variables. The norms grow with the size, so the cap does too."""
    return max(1.0, int(lifting.nonconvex.sum()) / 20)

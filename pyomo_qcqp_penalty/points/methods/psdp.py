"""The positive semidefinite penalty method of Gu, Du and Yuan (IMA J. Numer. Anal. 41, 2021).

With Z = X - xx', it minimises L(x, Z, P) = lifted objective + <P, Z> and raises the matrix P along Z
until Z vanishes.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np

from ...base.runtime import Vector
from ...bounds.relaxation.conic.assembly import Assembled
from ...bounds.relaxation.conic.conic_solution import ConicSolution
from ...bounds.relaxation.conic.lifting import Lifting
from ...bounds.relaxation.conic.penalty import Penalty
from ..state.solve_state import SolveState
from .centres import AT_REST, CRAWLING, Centres

PenalisedSolve = Callable[[Penalty, Vector], ConicSolution]

_PROXIMAL_STEPS = 5
_RANK_ONE, _NO_RESIDUAL = 1e-5, 1e-14
_CONVERGED = 1e-2  # a proximal step this short, in frame coordinates, ends Algorithm 3.1
# The step rule auto, while the rounds' points are infeasible.
_ENOUGH_FALL, _NO_FALL = 0.7, 0.97  # what a round leaves of the residual
_GROWTH, _GROWTH_WITHOUT_A_FALL, _TOP_GROWTH = 1.1, 1.5, 1e9  # of the step
_ACCELERATED_STEPS = 3


def psdp(state: SolveState, solve: PenalisedSolve, relaxed: ConicSolution, rounds: int) -> Iterator[ConicSolution]:
    """Algorithm 3.2, from the solved relaxation. Yields each round's solution."""
    penalty, unit = Penalty.diagonal(relaxed.lifting, 0.0), penalty_unit(relaxed.lifting, relaxed.assembled)
    centres, total, growth = Centres(relaxed.x, state.rng), math.inf, 1.0
    for number in range(rounds + 1):
        is_feasible = state.offer(relaxed.x, "psdp" if number else "rounding")
        state.record("psdp", number, relaxed.x, penalty.norm, relaxed)
        state.deadline.check()
        yield relaxed
        is_rank_one = relaxed.residuals.max(initial=0.0) < (_RANK_ONE if is_feasible else 1e-11)
        if number == rounds or is_rank_one or growth > _TOP_GROWTH:
            return
        residual, last_total, total = Penalty.residual(relaxed), total, float(relaxed.residuals.sum())
        if not residual.norm > _NO_RESIDUAL:  # what is left are fractions of integers that have no square
            return
        is_accelerated = state.options.step_rule == "auto" and not is_feasible
        if is_accelerated:
            if total > _ENOUGH_FALL * last_total:
                growth *= _GROWTH if total < _NO_FALL * last_total else _GROWTH_WITHOUT_A_FALL
            penalty = penalty.plus(growth * state.options.mu * unit / 4 / residual.norm, residual)
        else:
            # L above a feasible value shows that the penalty problem was not solved globally (Lemma 2.2).
            gap = state.incumbent.value - (relaxed.value + penalty.of(relaxed))
            if gap <= 0:
                return
            penalty = _raised(state, penalty, residual, gap, unit)
        # Algorithm 3.1. Adding the proximal term d'Pd to L makes each step one semidefinite program.
        for _ in range(_ACCELERATED_STEPS if is_accelerated else _PROXIMAL_STEPS):
            following = solve(penalty, centres.centre)
            if not following.has_point:
                break
            moved, relaxed = np.abs(following.y - relaxed.y).max(), following
            centres.follow(relaxed, AT_REST if is_feasible else CRAWLING, with_momentum=is_accelerated)
            if moved < _CONVERGED:
                break


def _raised(state: SolveState, penalty: Penalty, residual: Penalty, gap: float, unit: float) -> Penalty:
    """The update (3.10), by the rule that the options choose."""
    options, size = state.options, residual.norm
    if options.step_rule in ("auto", "polyak") and math.isfinite(gap) and state.problem.objective.size:
        return penalty.plus(min(gap / size**2, unit * _cap(penalty.lifting) / size), residual)
    # Z of a 0/1 variable is a quarter of Z in the frame, which is where the paper states mu and delta.
    penalty = penalty.plus(options.mu * unit / 4, residual)
    if options.step_rule == "shifted":
        penalty = penalty.plus(options.delta * unit, Penalty.diagonal(penalty.lifting, 1.0))
    return penalty


def penalty_unit(lifting: Lifting, assembled: Assembled) -> float:
    """The typical entry of the objective's matrix. The paper's rules assume that it is 1."""
    entries = assembled.program.cost[lifting.products] / np.where(lifting.left == lifting.right, 1, 2)[lifting.products]
    if not entries.any():
        entries = assembled.program.cost
    return assembled.cost_scale * (float(np.sqrt(np.mean(entries[entries != 0] ** 2))) if entries.any() else 1.0)


def _cap(lifting: Lifting) -> float:
    """The cap on ‖step·Z‖. The paper's is 1 for 10 to 20 variables; the norms grow with the size, so this does too."""
    return max(1.0, int(lifting.nonconvex.sum()) / 20)

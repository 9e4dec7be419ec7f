"""The sequential penalised relaxation of Madani, Kheirandishfard, Lavaei and Atamtürk (J. Glob. Optim. 2020).

Each round adds eta·(tr X - 2·x̂'x + x̂'x̂) to the relaxation's objective, and moves x̂ to the solution.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ...base.runtime import Vector
from ...bounds.engines.interface import Stop
from ...bounds.relaxation.conic.conic_solution import ConicSolution
from ...bounds.relaxation.conic.lifting import Lifting
from ...bounds.relaxation.conic.penalty import Penalty
from ..state.solve_state import SolveState
from .centres import AT_REST, Centres
from .psdp import PenalisedSolve

_TIGHT = 1e-7  # (42), here for each variable in frame coordinates
_STALLED = 5e-4  # (43)
_CONVERGED = 1e-7
# The continuation.
FIRST_ETA = 0.15  # relative to the objective's typical coefficient, for variables in [-1, 1]
_ENOUGH_FALL, _NO_FALL, _ANY_FALL = 0.7, 0.97, 0.999  # what a round leaves of the residual
_ETA_RISE, _FASTER_RISE, _FASTEST_RISE = 1.6, 1.3, 4.0  # the second multiplies the first while nothing falls
_ETA_FALL, _ETA_JUMP, _ETA_RANGE = 2.0, 8.0, 1e8
_STALLED_ROUNDS = 3


def sequential(
    state: SolveState,
    solve: PenalisedSolve,
    unit: Penalty,
    eta: float,
    start: Vector,
    rounds: int,
    stop_early: bool,
) -> Iterator[ConicSolution]:
    """Algorithm 1, with the penalty eta·unit. Yields each round's solution."""
    state.record("sequential", 0, start, eta)
    previous, centres = math.inf, Centres(start, state.rng)
    for number in range(1, rounds + 1):
        centre = centres.centre
        relaxed = solve(unit.times(eta), centre)
        if not relaxed.has_point:
            return
        is_feasible = _report(state, number, relaxed, eta)
        yield relaxed
        centres.follow(relaxed, AT_REST, with_momentum=False)
        value, converged = state.problem.value(relaxed.x), np.abs(centres.centre - centre).max() <= _CONVERGED
        if stop_early and (converged or (is_feasible and previous - value <= _STALLED * abs(value))):
            return
        previous = value if is_feasible or is_tight(relaxed) else math.inf


def continuation(
    state: SolveState,
    solve: PenalisedSolve,
    unit: Penalty,
    first_eta: float,
    start: Vector,
    rounds: int,
    stop_early: bool,
    source: str = "sequential",
) -> Iterator[ConicSolution]:
    """Algorithm 1 with momentum and an adaptive eta. Yields each round's solution."""
    state.record("sequential", 0, start, first_eta)
    centres, schedule = Centres(start, state.rng), _Schedule(first_eta)
    best, stalled = math.inf, 0
    for number in range(1, rounds + 1):
        relaxed = solve(unit.times(schedule.eta), centres.centre)
        if relaxed.solution.stop is Stop.UNBOUNDED and not schedule.is_at_the_top:
            schedule.after_unbounded_round()
            continue
        if not relaxed.has_point:
            return
        _report(state, number, relaxed, schedule.eta, source)
        yield relaxed
        centres.follow(relaxed, AT_REST, with_momentum=True)
        if is_tight(relaxed):
            value = state.problem.value(relaxed.x)
            has_gained, best = best - value > _STALLED * abs(value) + state.options.abs_gap, min(best, value)
            # Under a large eta the steps are short, wherever the point is.
            stalled = 0 if has_gained else stalled + schedule.is_low
            schedule.after_tight_round(has_gained)
        else:
            has_fallen = schedule.after_loose_round(float(relaxed.residuals.sum()))
            stalled = stalled + (not has_fallen) if schedule.is_at_the_top else stalled
        if stop_early and stalled >= _STALLED_ROUNDS:
            return


class _Schedule:
    """The adaptive eta. It rises while the residual falls slowly, and falls after a tight round, for longer steps."""

    def __init__(self, eta: float) -> None:
        self.eta, self._least, self._most = eta, eta / _ETA_RANGE, eta * _ETA_RANGE
        self._first, self._rise, self._residual, self._was_tight = eta, _ETA_RISE, math.inf, False

    @property
    def is_at_the_top(self) -> bool:
        return self.eta >= self._most

    @property
    def is_low(self) -> bool:
        return self.eta <= max(self._first, _ETA_JUMP * self._least)

    def after_unbounded_round(self) -> None:
        self.eta = self._least = _ETA_JUMP * self.eta

    def after_tight_round(self, has_gained: bool) -> None:
        self.eta = max(self.eta / (_ETA_FALL if has_gained else _ETA_JUMP), self._least)
        self._rise, self._residual, self._was_tight = _ETA_RISE, math.inf, True

    def after_loose_round(self, residual: float) -> bool:
        """Update eta after a round that is not tight. Returns whether the residual has fallen."""
        has_fallen = residual <= _NO_FALL * self._residual
        has_moved = residual <= _ANY_FALL * self._residual
        if self._was_tight:
            self.eta = self._least = _ETA_FALL * self.eta
        elif residual > _ENOUGH_FALL * self._residual:
            self._rise = _ETA_RISE if has_fallen else min(_FASTER_RISE * self._rise, _FASTEST_RISE)
            self.eta = min(self._rise * self.eta, self._most)
        self._residual, self._was_tight = residual, False
        return has_moved


def identity_in_user_units(state: SolveState, lifting: Lifting, radius: Vector) -> Penalty:
    """The paper's penalty matrix I, for a frame of the given radii."""
    units = np.pad(state.units, (0, len(radius) - len(state.units)))
    return Penalty.diagonal(lifting, (units * radius) ** 2)


def is_tight(relaxed: ConicSolution) -> bool:
    """Whether X = xx' within the tolerance of (42)."""
    return bool(relaxed.residuals.max(initial=0.0) < _TIGHT * max(1.0, float(np.abs(relaxed.y).max()) ** 2))


def _report(state: SolveState, number: int, relaxed: ConicSolution, eta: float, source: str = "sequential") -> bool:
    """Offer and record the round's point. Returns whether it is feasible."""
    is_feasible = state.offer(relaxed.x, source)
    state.record("sequential", number, relaxed.x, eta, relaxed)
    state.deadline.check()
    return is_feasible

"""Newton's equations of the augmented Lagrangian, by conjugate gradients with a Cholesky factor as preconditioner."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ....base.runtime import Deadline, Vector
from .augmented_lagrangian import Hessian
from .form import FactoredForm
from .preconditioner import BY_EXACTNESS, Preconditioner, Preconditioners

_CHEAP_FACTOR = 40  # in products with the Hessian
_WORTH_A_BETTER_FACTOR = 2.0  # the work of a solve, over that of the better factorisation
_MOST_STEPS = 250
_SHIFT_RISE, _LEAST_SHIFT, _LARGEST_SHIFT = 5.0, 1e-11, 1e20
_FLAT_DAMPING = 1e-5  # of the damping, on the unknowns that no row is curved in


class Direction(NamedTuple):
    """A search direction. `negative_curvature` is the size of any that stopped conjugate gradients, and else 0."""

    step: Vector
    negative_curvature: float


class NewtonSolver:
    """Solves Newton's equations by preconditioned conjugate gradients.

    It begins with the most exact preconditioner that is cheap, and takes a better one once that would save work.
    """

    def __init__(self, form: FactoredForm) -> None:
        self._form, self.preconditioners = form, Preconditioners(form)
        self._preconditioner: Preconditioner | None = None
        self._works: list[float] = []
        self._level, self._shift, self._metric = 0, 0.0, np.zeros(0)

    def solve(self, hessian: Hessian, side: Vector, damping: float, accuracy: float, deadline: Deadline) -> Direction:
        """Solve (H + damping·D)·step = side, for a fixed diagonal D, to a relative accuracy in that matrix's norm."""
        preconditioner = self._suited_to(hessian, deadline)
        self._shift = max(self._shift / _SHIFT_RISE if self._shift > _LEAST_SHIFT else 0.0, damping)
        while not preconditioner.factor(hessian, self._shift * self._metric, deadline):
            self._shift = _SHIFT_RISE * max(self._shift, _LEAST_SHIFT)
            if not self._shift < _LARGEST_SHIFT:
                raise np.linalg.LinAlgError
        began = deadline.work
        direction = self.solve_again(hessian, side, damping, accuracy, deadline)
        better = self._works[self._level + 1 :]
        if better and deadline.work - began + self._works[self._level] > _WORTH_A_BETTER_FACTOR * min(better):
            self._level += 1 + int(np.argmin(better))
        return direction

    def solve_again(
        self, hessian: Hessian, side: Vector, damping: float, accuracy: float, deadline: Deadline
    ) -> Direction:
        """Solve (H + damping·D)·step = side with the preconditioner that `solve` last factored."""
        assert self._preconditioner is not None
        step, search, residual = np.zeros(len(side)), np.zeros(len(side)), side
        gain, last_size = 0.0, math.inf
        for number in range(_MOST_STEPS):
            preconditioned = self._preconditioner.solve(residual, deadline)
            size = float(residual @ preconditioned)
            if not size > accuracy**2 * gain or deadline.expired:
                break
            search, last_size = preconditioned + size / last_size * search, size
            damped = self._metric * search
            image = hessian @ search + damping * damped
            deadline.spend(hessian.work)
            curvature = float(search @ image)
            if not curvature > 0:
                return Direction(step if number else search, max(-curvature / float(search @ damped), damping))
            length = size / curvature
            step, residual, gain = step + length * search, residual - length * image, gain + length * size
        return Direction(step, 0.0)

    def _suited_to(self, hessian: Hessian, deadline: Deadline) -> Preconditioner:
        form, rank = self._form, hessian.rank
        if self._preconditioner is None or self._preconditioner.rank != rank:
            self._works = [self.preconditioners.work(parts, rank, deadline) for parts in BY_EXACTNESS]
            cheap = [level for level, work in enumerate(self._works) if work < _CHEAP_FACTOR * hessian.work]
            self._level = max([self._level if self._works[self._level] < math.inf else 0, *cheap])
            self._metric = np.repeat(np.where(form.is_curved, 1.0, _FLAT_DAMPING), form.unknowns(rank))
        elif self._preconditioner.parts == BY_EXACTNESS[self._level]:
            return self._preconditioner
        self._preconditioner = None  # so that two factors are never in memory together
        self._preconditioner = self.preconditioners.make(BY_EXACTNESS[self._level], rank)
        return self._preconditioner

"""Where a penalty method centres its next proximal step: at the last point, ahead of it, or off a symmetry."""

from __future__ import annotations

import numpy as np

from ...base.runtime import Vector
from ...bounds.relaxation.conic.conic_solution import ConicSolution

# A variable counts as unmoved if its step is below this share of its deviation. The first only tells a symmetry.
AT_REST, CRAWLING = 1e-5, 0.03
_LEAST_RESIDUAL = 1e-6
_STUCK_SHARE = 0.3  # of the residual, on unmoved variables
_ALIGNED = 0.7  # the cosine between the last step and its part beyond the centre
_MOMENTUM_RISE, _TOP_MOMENTUM = 0.4, 1.3  # above 1, steps that keep their direction grow geometrically


class Centres:
    """The centres of successive steps.

    In a model that is even in x, or has a common phase, every penalty about 0 leaves the relaxation's x at 0. So where
    x has not moved though X - xx' is large, the centre moves along the leading direction of that matrix.
    """

    def __init__(self, start: Vector, rng: np.random.Generator) -> None:
        self.centre, self._last, self._rng = start, start, rng
        self._momentum = 0.0

    def follow(self, relaxed: ConicSolution, unmoved: float, with_momentum: bool) -> None:
        """Choose the next centre, from the solution `relaxed` about the present one."""
        x, beyond, step = relaxed.x, relaxed.step_from(self.centre), relaxed.step_from(self._last)
        is_steady = with_momentum and beyond @ step > _ALIGNED * np.linalg.norm(beyond) * np.linalg.norm(step)
        if _is_stuck(relaxed, beyond, AT_REST if is_steady else unmoved):
            self._momentum, self.centre = 0.0, x + relaxed.leading_direction(self._rng)
        elif is_steady:
            self._momentum = min(self._momentum + _MOMENTUM_RISE, _TOP_MOMENTUM)
            self.centre = relaxed.lifting.extension.base.box.clip(x + self._momentum * (x - self._last))
        else:
            self._momentum, self.centre = 0.0, x
        self._last = x


def _is_stuck(relaxed: ConicSolution, step: Vector, unmoved: float) -> bool:
    residuals = relaxed.residuals[: len(step)]
    is_unmoved = (np.abs(step) < unmoved * np.sqrt(residuals)) & (residuals > _LEAST_RESIDUAL)
    return bool(residuals[is_unmoved].sum() > _STUCK_SHARE * residuals.sum())

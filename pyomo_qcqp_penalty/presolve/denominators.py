"""A quotient is accepted only if its denominator has one sign."""

from __future__ import annotations

import numpy as np

from ..model.lifting import Lifted
from ..problem.box import Box
from ..problem.deadline import Deadline
from ..problem.errors import ModelError
from ..problem.types import Mask
from .propagation import Propagator

_ABOUT_ZERO = 1e-9


@np.errstate(all="ignore")
def require_signed_denominators(lifted: Lifted) -> None:
    """The constraints may imply a sign that the bounds alone do not."""
    problem, (nodes, divisors) = lifted.problem, lifted.denominators()
    centre = np.pad(lifted.centre, (0, problem.n - len(lifted.centre)))

    def has_both_signs(box: Box) -> Mask:
        return ((box.lower + centre < -_ABOUT_ZERO) & (box.upper + centre > _ABOUT_ZERO))[divisors]

    if not has_both_signs(problem.box).any():
        return
    box = Propagator(problem).tighten(problem.box, Deadline(), passes=20)
    for node in [] if box is None else nodes[has_both_signs(box)]:
        raise ModelError(
            f"{lifted.model.graph.owners[node]} divides by an expression whose sign is not known. Bound its "
            "variables so that it is always positive or always negative, or multiply the constraint through."
        )

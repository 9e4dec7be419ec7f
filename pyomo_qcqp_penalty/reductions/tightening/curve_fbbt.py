"""FBBT through the curves t = f(u)."""

import numpy as np

from ...base.runtime import Mask
from ...base.safe import Box
from ...problem.curves import Curves

_GUESS_WIDENING, _LEAST_SIZE = 1e-9, 1e-14


def propagate_curves(curves: Curves, box: Box, integer: Mask) -> bool | None:
    """Narrows the box in place. Returns whether a range has gained much, or None if one is empty."""
    u, t = box.take(curves.arguments), box.take(curves.values)

    def is_missed(image: Box) -> Mask:
        return (image.lower > t.upper) | (image.upper < t.lower)

    image = curves.ranges(u)
    is_at_a_pole = (u.upper <= curves.edges) & np.isinf(curves.value(u.upper))
    if (is_at_a_pole | (u.upper < curves.edges) | is_missed(image)).any():
        return None
    # A guess from the inverse counts only if the function then misses the range of t on all that is cut off.
    guesses = np.sort(curves.inverse(np.array([t.clip(image.lower), t.clip(image.upper)])), axis=0)
    lower, upper = guesses + _GUESS_WIDENING * (np.abs(guesses) + _LEAST_SIZE) * [[-1], [1]]
    lower = np.where(is_missed(curves.ranges(Box(u.lower, lower))), lower, -np.inf)
    upper = np.where(is_missed(curves.ranges(Box(upper, u.upper))), upper, np.inf)
    derived, variables = box.copy(), np.append(curves.arguments, curves.values)
    np.fmax.at(derived.lower, variables, np.append(lower, image.lower))
    np.fmin.at(derived.upper, variables, np.append(upper, image.upper))
    tightened = box.tightened(derived, integer)
    has_gained = not np.array_equal(tightened, box)
    box.lower[:], box.upper[:] = tightened
    return None if (box.lower > box.upper).any() else has_gained

"""The numbers of the linear tree that depend on the box: the ranges of the products, and their envelopes."""

from __future__ import annotations

import numpy as np

from ..runtime.kernels import Kernel, kernel_helper
from ..runtime.types import EPSILON, Indices, Mask, Vector

_FARTHEST = 1e9  # an envelope takes a bound beyond this for none


@kernel_helper
def _times(a: float, b: float) -> float:
    return 0.0 if a == 0.0 or b == 0.0 else a * b


@Kernel
def product_ranges(left: Indices, right: Indices, lower: Vector, upper: Vector, least: Vector, most: Vector) -> None:
    n = len(lower)
    for i in range(n):
        least[i], most[i] = lower[i], upper[i]
    for k in range(len(left)):
        a, b, c, d = lower[left[k]], upper[left[k]], lower[right[k]], upper[right[k]]
        ac, ad, bc, bd = _times(a, c), _times(a, d), _times(b, c), _times(b, d)
        low, high = min(min(ac, ad), min(bc, bd)), max(max(ac, ad), max(bc, bd))
        low = max(low, 0.0) if left[k] == right[k] else low
        least[n + k], most[n + k] = low - 2 * EPSILON * abs(low), high + 2 * EPSILON * abs(high)


@kernel_helper
def _at_share(variable: int, share: float, binary: Mask, lower: Vector, upper: Vector) -> float:
    """A binary keeps its whole range, on which its products are exact."""
    if binary[variable]:
        return share
    return (
        lower[variable]
        if share == 0.0
        else upper[variable]
        if share == 1.0
        else (lower[variable] + upper[variable]) / 2
    )


@Kernel
def product_envelopes(
    left: Indices,
    right: Indices,
    first: Vector,
    second: Vector,
    sign: Vector,
    binary: Mask,
    lower: Vector,
    upper: Vector,
    values: Vector,
    sides: Vector,
) -> None:
    entry = 0
    for row in range(len(sides)):
        a, b = (
            _at_share(left[row], first[row], binary, lower, upper),
            _at_share(right[row], second[row], binary, lower, upper),
        )
        holds = abs(a) <= _FARTHEST and abs(b) <= _FARTHEST
        a, b = (a, b) if holds else (0.0, 0.0)
        sides[row] = -sign[row] * a * b - 8 * EPSILON * abs(a * b) if holds else -np.inf
        values[entry] = sign[row]
        if left[row] == right[row]:
            values[entry + 1], entry = -sign[row] * (a + b), entry + 2
        else:
            values[entry + 1], values[entry + 2], entry = -sign[row] * b, -sign[row] * a, entry + 3

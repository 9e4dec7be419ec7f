"""The functions of `pyomo.contrib.piecewise`, as far as they are continuous and have one argument."""

from __future__ import annotations

import math
from itertools import pairwise
from typing import Any

from ..problem.model.algebra import Unsupported

_SAME_VALUE = 1e-12  # relative to the terms of the pieces that meet at a breakpoint


def is_piecewise_linear(kind: type) -> bool:
    """It goes by the name, so that the package need not be imported."""
    return kind.__name__ == "PiecewiseLinearExpression"


def breakpoints(node: Any) -> tuple[list[float], list[float]]:
    """The arguments at which the pieces begin and end, in order, and the values there."""
    function = node.pw_linear_function
    refusal = Unsupported(
        f"{function.name}, a piecewise linear function with a gap, a jump or several arguments",
        "Apply the transformation 'contrib.piecewise.convex_combination' first.",
    )
    if node.nargs() != 1 or not function._simplices:
        raise refusal
    ends = (sorted(float(function._points[point][0]) for point in simplex) for simplex in function._simplices)
    pieces = sorted(((a, b, line) for (a, b), line in zip(ends, function._linear_functions)), key=lambda each: each[:2])
    for (_, end, before), (start, _, after) in pairwise(pieces):
        size = sum(abs(line(u)) for line in (before, after) for u in (0.0, end))
        if end != start or not math.isclose(before(end), after(end), rel_tol=0.0, abs_tol=_SAME_VALUE * size):
            raise refusal
    pieces = [piece for piece in pieces if piece[0] < piece[1]] or pieces[:1]
    points = [(start, line) for start, _, line in pieces] + [pieces[-1][1:]]
    return [u for u, _ in points], [float(line(u)) for u, line in points]

"""A quadratic under one quadratic row, solved exactly through its dual (Moré 1993)."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh

from ...base.runtime import Deadline, Matrix, Vector
from ...base.safe import Quadratics, SafeTerms, collected, convex_minimum


class OneConstraint(NamedTuple):
    """A minimiser and a safe bound. `multiplier` is the t of the Lagrangian f + t·g: positive on the upper side."""

    x: Vector
    bound: float
    multiplier: float
    is_hard_case: bool


def solve_one_constraint(pair: Quadratics, lower: float, upper: float, deadline: Deadline) -> OneConstraint | None:
    """Minimise f over lower <= g <= upper, for the pair (f, g).

    None if no admissible t makes the Lagrangian strictly convex.
    """
    f, g = pair.dense(0), pair.dense(1)
    allowed = (-math.inf if math.isfinite(lower) else 0.0, math.inf if math.isfinite(upper) else 0.0)
    inside = _convexifying_multiplier(f[0], g[0], allowed, deadline)
    if inside is None:
        return None
    # In this basis Q_f + inside·Q_g is the identity and Q_g is diag(curvature).
    curvature, basis = eigh(g[0], f[0] + inside * g[0])
    curvature[np.abs(curvature) < 1e-14 * np.abs(curvature).max()] = 0.0
    f_slope, g_slope = f[1] @ basis, g[1] @ basis
    poles = (
        inside - 1 / curvature[-1] if curvature[-1] > 0 else -math.inf,
        inside - 1 / curvature[0] if curvature[0] < 0 else math.inf,
    )

    def minimiser(t: float) -> Vector:
        return -(f_slope + t * g_slope) / (2 * (1 + (t - inside) * curvature))

    def row_value(v: Vector) -> float:
        return float(v @ (curvature * v + g_slope) + g[2])

    # The dual function is concave, with slope g(x(t)) - side. Its ends stay just clear of the poles.
    reach = 1e12 * (abs(inside) + (np.abs(f[0]).max() + np.abs(f[1]).max()) / (np.abs(g[0]).max() + np.abs(g[1]).max()))
    low = max(inside + (poles[0] - inside) * (1 - 1e-9), allowed[0], -reach)
    high = min(inside + (poles[1] - inside) * (1 - 1e-9), allowed[1], reach)
    if low <= 0 <= high:
        value = row_value(minimiser(0.0))
        low, high = (0.0, high) if value > upper else (low, 0.0) if value < lower else (0.0, 0.0)
    side = upper if high > 0 else lower if low < 0 else row_value(minimiser(0.0))
    t = (low + high) / 2
    while low < t < high:
        low, high = (t, high) if row_value(minimiser(t)) > side else (low, t)
        t = (low + high) / 2

    # In the hard case the row is still not met at a pole, and a step in the null space of the Lagrangian meets it.
    v, flattest = minimiser(t), int(np.argmin(1 + (t - inside) * curvature))
    is_hard_case = 1 + (t - inside) * curvature[flattest] < 1e-6
    if is_hard_case:
        slope = 2 * curvature[flattest] * v[flattest] + g_slope[flattest]
        roots = np.roots([curvature[flattest], slope, row_value(v) - side])
        v[flattest] += roots[np.argmin(np.abs(roots))].real
    lagrangian = (f[0] + t * g[0], f[1] + t * g[1], f[2] + t * (g[2] - side))
    sizes = (abs(f[0]) + abs(t * g[0]), abs(f[1]) + abs(t * g[1]), abs(f[2]) + abs(t * g[2]) + abs(t * side))
    row, left, right, error = pair.all_errors
    errors = collected(SafeTerms(0 * row, left, right, error * np.where(row, abs(t), 1.0)), 1, pair.n).dense(0)
    bound = convex_minimum(lagrangian, sizes, errors, basis @ minimiser(t))
    return OneConstraint(basis @ v, bound, t, bool(is_hard_case))


def _convexifying_multiplier(A: Matrix, B: Matrix, allowed: tuple[float, float], deadline: Deadline) -> float | None:
    """An admissible t with A + tB well inside the cone, by bisection on the angle."""
    a, b = float(np.linalg.norm(A)) or 1.0, float(np.linalg.norm(B)) or 1.0
    low, high = math.atan(allowed[0]), math.atan(allowed[1])
    for _ in range(30):
        deadline.check()
        angle = (low + high) / 2
        values, vectors = eigh(math.cos(angle) * A / a + math.sin(angle) * B / b, subset_by_index=(0, 0))
        along_a, along_b = vectors[:, 0] @ A @ vectors[:, 0] / a, vectors[:, 0] @ B @ vectors[:, 0] / b
        if values[0] > 1e-9 and values[0] > 0.01 * math.hypot(along_a, along_b) * (high - low):
            return math.tan(angle) * a / b
        # The eigenvector's own curvature, a sinusoid in the angle, shows on which side to look.
        low, high = (angle, high) if math.cos(angle) * along_b > math.sin(angle) * along_a else (low, angle)
    return None

"""Tangents of the curves t = f(u) on their convex sides, and estimators where their curvature changes."""

import numpy as np

from ...base.runtime import costs
from ...base.safe import NO_ROWS, Rows
from ...problem.curves import OFF_THE_EDGE
from .separator import LinearPoint


def curve_estimators(point: LinearPoint) -> Rows:
    """For each curve the deepest of the lines at u, at f⁻¹(t), and between the two."""
    curves, z = point.curves, point.z
    if curves is None:
        return NO_ROWS
    point.deadline.spend(costs.curve_rows(curves.count))
    u, sides = z[curves.arguments], curves.curvature
    if curves.has_inflections.any():
        sides = np.where(curves.has_inflections, np.where(curves.residuals(z) < 0, 1.0, -1.0), sides)
    beside = np.nan_to_num(curves.inverse(z[curves.values]), nan=0.0, posinf=0.0, neginf=0.0)
    points = np.array([u, beside, (u + beside) / 2, np.maximum(u, curves.edges + OFF_THE_EDGE)])
    lines = curves.estimators(point.root, points, sides)
    violations = lines.violations(z)
    distances = (violations / np.hypot(lines.values[::2], lines.values[1::2])).reshape(points.shape)
    best = np.argmax(distances, axis=0) * curves.count + np.arange(curves.count)
    return lines.take(best[violations[best] > point.threshold])

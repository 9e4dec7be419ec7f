"""Tangents of the convex squares and of the second-order cones."""

from ...base.safe import NO_ROWS, Rows
from .separator import LinearPoint

_FEW = 50


def cone_tangents(point: LinearPoint) -> Rows:
    cones = point.rotated_cones
    return cones.violated(point.z, point.threshold, max(_FEW, cones.count // 2)) if cones.count else NO_ROWS

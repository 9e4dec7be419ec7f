"""Tangents of the concave products t = Π x^a."""

import numpy as np

from ...base.runtime import Vector
from ...base.safe import NO_ROWS, Rows, derivation_margin
from ...problem.curves import OFF_THE_EDGE, ConcaveProduct
from .separator import LinearPoint


def geometric_mean_cuts(point: LinearPoint) -> Rows:
    curves = point.curves
    if curves is None or not curves.concave_products:
        return NO_ROWS
    cuts = Rows.join([_tangent(product, curves.units, point.z) for product in curves.concave_products])
    return cuts.take(cuts.violations(point.z) > point.threshold)


def _tangent(product: ConcaveProduct, units: Vector, x: Vector) -> Rows:
    """t <= m(p)·(1 - Σa + Σ a·x/p) at a point p near x, by the inequality of the arithmetic and geometric means."""
    value, factors, exponents = product
    point = np.maximum(x[factors], OFF_THE_EDGE**2)
    height = np.prod((point * units[factors]) ** exponents) / units[value]
    height += derivation_margin(height)
    lower = np.array([-height * (1 - exponents.sum()) - derivation_margin(height)])
    values = np.append(-1.0, height * exponents / point)
    row = Rows.uniform(np.append(value, factors)[None], values, lower)
    return row.divided(np.ldexp([1.0], np.frexp(values.max())[1] // 2)) if np.isfinite(values).all() else NO_ROWS

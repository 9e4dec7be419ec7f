"""Tangents and secants of the curves t = f(u), rounded outwards. All are in the problem's own variables."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..linalg.sparse import RowBlock
from ..problem.curves import ConcaveProduct, Curves
from ..runtime.types import EPSILON, Matrix, Vector
from ..safe.box import Box

_MARGIN = 32 * EPSILON  # of the terms of a row at the points that it touches
_STEEPEST, _FARTHEST = 1e9, 1e12
_OPEN_WIDTH = 10.0  # an open range counts as this many times 1 + its end
_OFF_THE_EDGE = 1e-4  # of the range, for a tangent where the slope has no bound
_PRODUCT_MARGIN = 1e-12


class Lines(NamedTuple):
    """on_argument·u + on_value·t >= lower. The last axis runs over the curves; a row that says nothing has -inf."""

    on_argument: Matrix
    on_value: Matrix
    lower: Matrix

    def depths(self, curves: Curves, x: Vector) -> Matrix:
        return self.lower - self.on_argument * x[curves.arguments] - self.on_value * x[curves.values]

    def rows(self, curves: Curves) -> RowBlock:
        columns = np.tile(np.column_stack([curves.arguments, curves.values]).ravel(), self.lower.size // curves.count)
        values = np.column_stack([self.on_argument.ravel(), self.on_value.ravel()]).ravel()
        return RowBlock.of(np.arange(len(values)) // 2, columns, values, self.lower.ravel())


def _lines(slope: Matrix, sign: Vector, intercept: Matrix) -> Lines:
    """sign·(t - slope·u) >= intercept, over a power of two."""
    holds = (np.abs(slope) <= _STEEPEST) & (np.abs(intercept) <= _FARTHEST)
    slope = np.where(holds, slope, 0.0)
    factor = np.ldexp(1.0, -np.maximum(np.frexp(slope)[1] // 2, 0))
    return Lines(-sign * slope * factor, sign * factor, np.where(holds, intercept * factor, -np.inf))


def tangents(curves: Curves, points: Matrix) -> Lines:
    points, sign = curves.inside(points), curves.curvature
    value, slope = curves.value(points), curves.derivative(points)
    # An error in the slope tilts the line about its point, which the curvature outgrows within this margin.
    return _lines(slope, sign, sign * (value - slope * points) - _MARGIN * (np.abs(value) + np.abs(slope * points)))


def secants(curves: Curves, u: Box) -> Lines:
    """Whatever the slope comes out as, the line is moved to the far side of both ends."""
    ends, sign = np.maximum(u, curves.edges), -curves.curvature
    values = curves.value(ends)
    slope = np.where(ends[1] > ends[0], (values[1] - values[0]) / (ends[1] - ends[0]), 0.0)
    intercepts = sign * (values - slope * ends) - _MARGIN * (np.abs(values) + np.abs(slope * ends))
    return _lines(slope, sign, intercepts.min(axis=0))


def envelopes(curves: Curves, box: Box, shares: tuple[float, ...]) -> Lines:
    """The secants, and then the tangents at these shares of each range."""
    u = Box(box.lower[curves.arguments], box.upper[curves.arguments])
    reach = _OPEN_WIDTH * (1 + np.abs(u.nearest_to_origin))
    lower, upper = (u.clip(u.nearest_to_origin + step * reach) for step in (-1, 1))
    lower, upper = np.where(u.is_finite, u.lower, lower), np.where(u.is_finite, u.upper, upper)
    points = lower + np.array(shares)[:, None] * (upper - lower)
    points = np.where(points > curves.edges, points, curves.edges + _OFF_THE_EDGE * (upper - lower))
    return Lines(*(np.vstack(pair) for pair in zip(secants(curves, u), tangents(curves, points))))


def violated_tangents(curves: Curves, x: Vector, threshold: float) -> RowBlock:
    """For each curve the deepest of those above the point, beside it, and between the two."""
    u = x[curves.arguments]
    beside = np.nan_to_num(curves.inverse(x[curves.values]), nan=0.0, posinf=0.0, neginf=0.0)
    near_edge = np.maximum(u, curves.edges + _OFF_THE_EDGE)
    lines = tangents(curves, np.array([u, beside, (u + beside) / 2, near_edge]))
    depths = lines.depths(curves, x)
    best = np.argmax(depths / np.hypot(lines.on_argument, lines.on_value), axis=0) * curves.count + np.arange(
        curves.count
    )
    return lines.rows(curves).take(best[depths.ravel()[best] > threshold])


def product_tangents(curves: Curves, x: Vector, threshold: float) -> RowBlock:
    """Of the concave products, at or near x, where x is more than the threshold above them."""
    cuts = RowBlock.none()
    for product in curves.concave_products:
        cut = _product_tangent(product, curves.units, x)
        if np.isfinite(cut.values).all() and cut.lower[0] - cut.activities(x)[0] > threshold:
            cuts = cuts.joined(cut)
    return cuts


def _product_tangent(product: ConcaveProduct, units: Vector, x: Vector) -> RowBlock:
    """t <= m(p)·(1 - Σa + Σ a·x/p), which is the inequality of the arithmetic and geometric means."""
    value, factors, exponents = product
    point = np.maximum(x[factors], _OFF_THE_EDGE**2)
    height = np.prod((point * units[factors]) ** exponents) / units[value] * (1 + _PRODUCT_MARGIN)
    lower = -height * (1 - exponents.sum() + _PRODUCT_MARGIN)
    values = np.append(-1.0, height * exponents / point)
    factor = np.ldexp(1.0, -(np.frexp(values.max())[1] // 2))
    return RowBlock.of(
        np.zeros(len(values), dtype=int), np.append(value, factors), values * factor, np.array([lower * factor])
    )

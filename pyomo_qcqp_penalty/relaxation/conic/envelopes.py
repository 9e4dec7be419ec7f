"""Linear envelopes of the products of a sparse relaxation: McCormick's rows, and tangents of squares."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...runtime.types import Indices, Mask, Sparse, Vector
from ...structure.convexity import pressures
from .frame import Frame
from .lifting import Lifting, Shape, Strength

_TANGENT_POINTS = (-1.0, -0.5, 0.0, 0.5, 1.0)


class Rows(NamedTuple):
    matrix: Sparse
    lower: Vector
    upper: Vector


def uniform_rows(columns: Indices, values: Vector, width: int) -> Sparse:
    """Rows that all have the same number of entries, from two arrays of shape (rows, entries)."""
    count, length = columns.shape
    return sp.csr_array((values.ravel().astype(float), columns.ravel(), length * np.arange(count + 1)), (count, width))


def tangents(lifting: Lifting, squares: Indices, points: Vector) -> tuple[Sparse, Vector]:
    """Y - 2·p·y >= -p², which is (y - p)² >= 0."""
    columns = np.column_stack([squares, lifting.variable_columns[lifting.left[squares]]])
    size = np.maximum(1.0, np.abs(points))
    values = np.column_stack([np.ones(len(points)), -2 * points]) / size[:, None]
    return uniform_rows(columns, values, lifting.size), -(points**2) / size * (1 + 1e-15)


class Envelopes:
    """The rows are the same in every frame. One that needs a missing bound is left without sides."""

    def __init__(self, lifting: Lifting) -> None:
        self._n = lifting.problem.n
        pressed_down, pressed_up = _pressures_on_columns(lifting)
        crossed = (lifting.left != lifting.right) & (lifting.left >= 0) & (lifting.strength >= Strength.RLT)
        # (1 + s·y_i)(1 + t·y_j) >= 0 holds Y_ij from below if s = t, and from above otherwise.
        down, up = np.flatnonzero(crossed & pressed_down), np.flatnonzero(crossed & pressed_up)
        product = np.concatenate([down, down, up, up])
        lengths = [len(down), len(down), len(up), len(up)]
        s, t = np.repeat([1, -1, 1, -1], lengths), np.repeat([1, -1, -1, 1], lengths)
        i, j = lifting.left[product], lifting.right[product]
        self._needs = (i + self._n * (s < 0), j + self._n * (t < 0))
        columns = np.column_stack([lifting.variable_columns[i], lifting.variable_columns[j], product])
        self._matrix = uniform_rows(columns, np.column_stack([s, t, s * t]), lifting.size)
        self._tangent_sides = np.zeros(0)
        if lifting.shape is Shape.LINEAR:
            squares = lifting.squares
            squares = squares[pressed_down[squares] & ~lifting.problem.binary[lifting.left[squares]]]
            points = np.tile(_TANGENT_POINTS, len(squares))
            rows, self._tangent_sides = tangents(lifting, np.repeat(squares, len(_TANGENT_POINTS)), points)
            self._matrix = sp.vstack([self._matrix, rows], format="csr")

    def rows(self, frame: Frame) -> Rows:
        sides = frame.sides
        lower = np.concatenate(
            [np.where(sides[self._needs[0]] & sides[self._needs[1]], -1.0, -np.inf), self._tangent_sides]
        )
        return Rows(self._matrix, lower, np.full(len(lower), np.inf))


def _pressures_on_columns(lifting: Lifting) -> tuple[Mask, Mask]:
    """Whether the problem gains from each product being too small, and from its being too large."""
    if lifting.shape is not Shape.LINEAR:
        return (np.ones(lifting.size, dtype=bool),) * 2
    row, left, right, value = lifting.problem.functions.products
    above, below = (held[row] for held in pressures(lifting.problem))
    columns = lifting.column(left, right)
    down = np.bincount(columns, np.where(value > 0, above, below), lifting.size) > 0
    return down, np.bincount(columns, np.where(value > 0, below, above), lifting.size) > 0

"""The second-order and the semidefinite cone: their entries, eigenvalues and identities."""

from enum import Enum
from functools import cache
from math import isqrt

import numpy as np

from ..runtime import Indices, Mask, Matrix, Vector


class ConeKind(Enum):
    SOC = "second-order"  # entries (t, v) with ‖v‖ <= t
    PSD = "semidefinite"  # entries of a symmetric matrix, in the order of `triangle`


@cache
def triangle(order: int) -> tuple[Indices, Indices]:
    """Rows and columns of the upper triangle, column by column: (0,0), (0,1), (1,1), (0,2), ..."""
    columns, rows = np.tril_indices(order)
    return rows, columns


def triangle_order(entries: int) -> int:
    """The order of the matrix whose triangle has this many entries."""
    return (isqrt(8 * entries + 1) - 1) // 2


def triangle_weights(order: int) -> Vector:
    """How often each entry of the triangle occurs in the matrix: 1 on the diagonal, and 2 off it."""
    rows, columns = triangle(order)
    return np.where(rows == columns, 1.0, 2.0)


def symmetric(entries: Vector) -> Matrix:
    """The matrix, or the batch of matrices, whose triangles are the last axis."""
    order = triangle_order(entries.shape[-1])
    rows, columns = triangle(order)
    matrix = np.empty((*entries.shape[:-1], order, order))
    matrix[..., rows, columns] = matrix[..., columns, rows] = entries
    return matrix


def cone_margins(kind: ConeKind, entries: Vector) -> Vector:
    """The eigenvalues of the matrix, or t - ‖v‖ for a second-order cone. They are all >= 0 on the cone."""
    if kind is ConeKind.SOC or not np.isfinite(entries).all():
        return entries[:1] - np.linalg.norm(entries[1:])
    return np.linalg.eigvalsh(symmetric(entries))


def cone_identity(kind: ConeKind, size: int) -> Mask:
    """The entries that are 1 in the cone's identity. They are nonnegative throughout the cone."""
    return np.arange(size) == 0 if kind is ConeKind.SOC else triangle_weights(triangle_order(size)) == 1


def cone_multiplier(kind: ConeKind, dual: Vector) -> Vector | Matrix:
    """A cone's multiplier as users know it, from the coefficients of its entries."""
    return dual if kind is ConeKind.SOC else symmetric(dual / triangle_weights(triangle_order(len(dual))))


def cone_coefficients(kind: ConeKind, multiplier: Vector | Matrix) -> Vector:
    """The inverse of `cone_multiplier`."""
    order = len(multiplier)
    return multiplier if kind is ConeKind.SOC else multiplier[triangle(order)] * triangle_weights(order)

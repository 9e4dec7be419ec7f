"""Conic constraints whose entries are quadratic functions."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..base.linalg.cone_algebra import ConeKind, cone_margins, symmetric, triangle, triangle_weights
from ..base.runtime import Matrix, Vector
from ..base.safe import Quadratics


@dataclass(frozen=True, eq=False)
class Cone:
    """The constraint that entries(x) lies in a cone."""

    kind: ConeKind
    entries: Quadratics
    name: str = "cone"

    def margins(self, x: Vector) -> Vector:
        return cone_margins(self.kind, self.entries.values(x))

    def margin_weights(self, x: Vector) -> Matrix:
        """Row k is the derivative of margin k by the entries. Each row lies in the dual cone."""
        values = self.entries.values(x)
        if self.kind is ConeKind.SOC:
            return np.append(1.0, -values[1:] / (np.linalg.norm(values[1:]) or 1.0))[None]
        vectors = np.linalg.eigh(symmetric(values))[1]
        rows, columns = triangle(len(vectors))
        return (vectors[rows] * vectors[columns]).T * triangle_weights(len(vectors))

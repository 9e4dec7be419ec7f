"""A program as  b - Av in K, the form that Clarabel and CVXPY take, and their solutions in the program's terms."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from ...base.linalg.cone_algebra import ConeKind, triangle, triangle_order, triangle_weights
from ...base.runtime import Sparse, Vector
from ...base.safe import ConeGroup, ConicProgram, Duals

_FAR_SIDE = 1e11  # one beyond this is left out, which only relaxes: it would swamp an interior-point method


class ConeForm:
    """Minimise cost'v subject to b - Av in K.

    K is `zeros` equations, `inequalities` signs, then the `groups`, with off-diagonal entries scaled by √2.
    The program's columns are z = expand @ v + fixed.
    """

    def __init__(self, program: ConicProgram) -> None:
        self._program = program
        lower, upper = program.box
        self.expand, self.fixed = _substitution(program)
        identity = sp.eye_array(len(lower), format="csr")
        stated = ~program.implied & (lower < upper)
        equal = program.row_lower == program.row_upper
        self._equal = np.flatnonzero(equal)
        self._above = np.flatnonzero(~equal & (program.row_lower > -_FAR_SIDE))
        self._below = np.flatnonzero(~equal & (program.row_upper < _FAR_SIDE))
        has_lower, has_upper = stated & (lower > -_FAR_SIDE), stated & (upper < _FAR_SIDE)
        # Each piece (G, h) stands for Gz - h in its cone.
        pieces = [
            (program.rows[self._equal], program.row_lower[self._equal]),
            (program.rows[self._above], program.row_lower[self._above]),
            (-program.rows[self._below], -program.row_upper[self._below]),
            (identity[has_lower], lower[has_lower]),
            (-identity[has_upper], -upper[has_upper]),
        ]
        self.zeros = len(self._equal)
        self.inequalities = sum(len(sides) for _, sides in pieces[1:])
        pieces += [(sp.diags_array(_svec_scale(g)) @ g.matrix, np.zeros(g.matrix.shape[0])) for g in program.cones]
        stacked = sp.vstack([matrix for matrix, _ in pieces], format="csr")
        self.A = -stacked @ self.expand
        self.b = stacked @ self.fixed - np.concatenate([sides for _, sides in pieces])
        self.groups = list(program.cones)
        if program.block is not None:
            size = len(triangle(program.block.dimension)[0])
            whole = ConeGroup(ConeKind.PSD, size, sp.eye_array(size, self.expand.shape[1], format="csr"))
            self.groups.append(whole)
            self.A = sp.vstack([self.A, -sp.diags_array(_svec_scale(whole)) @ whole.matrix])
            self.b = np.concatenate([self.b, np.zeros(size)])
        self.A = sp.csc_array(self.A)
        self.cost = program.cost @ self.expand

    def columns(self, v: Vector) -> Vector:
        return self.expand @ v + self.fixed

    def duals(self, multipliers: Vector) -> Duals:
        """The multipliers of the program's rows and cones, from a vector in the dual of K."""
        program = self._program
        y = np.zeros(len(program.row_lower))
        start = 0
        for rows, sign in ((self._equal, 1), (self._above, 1), (self._below, -1)):
            y[rows] += sign * multipliers[start : start + len(rows)]
            start += len(rows)
        start, cones = self.zeros + self.inequalities, []
        for group in program.cones:
            length = group.matrix.shape[0]
            cones.append((multipliers[start : start + length] * _svec_scale(group)).reshape(-1, group.size))
            start += length
        return Duals(y, tuple(cones))


def _svec_scale(group: ConeGroup) -> Vector:
    if group.kind is ConeKind.SOC:
        return np.ones(group.matrix.shape[0])
    return np.tile(np.sqrt(triangle_weights(triangle_order(group.size))), group.count)


def _substitution(program: ConicProgram) -> tuple[Sparse, Vector]:
    """`expand` and `fixed` in z = expand @ v + fixed, where v is the triangle of X, then the scalars not fixed."""
    lower, upper = program.box
    is_scalar = np.arange(len(lower)) >= program.first_scalar
    is_fixed = is_scalar & (lower == upper)
    scalars = sp.eye_array(len(lower), format="csc")[:, is_scalar & ~is_fixed]
    fixed, block = np.where(is_fixed, lower, 0.0), program.block
    if block is None:
        return sp.csr_array(scalars), fixed
    rows, columns = triangle(block.dimension)
    if block.basis is None:
        places = (np.arange(block.size), block.right * (block.right + 1) // 2 + block.left)
        entries = sp.csr_array((np.ones(block.size), places), shape=(len(lower), len(rows)))
    else:
        left, right = block.basis[block.left], block.basis[block.right]
        dense = (left[:, rows] * right[:, columns] + left[:, columns] * right[:, rows]) / (1 + (rows == columns))
        entries = sp.csr_array(np.where(np.abs(dense) > 1e-15, dense, 0.0))
        entries.resize(len(lower), len(rows))
    return sp.hstack([entries, scalars], format="csr"), fixed

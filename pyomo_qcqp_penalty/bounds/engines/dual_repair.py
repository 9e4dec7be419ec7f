"""The least change of multipliers that makes them exact along columns that have no bound."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from ...base.linalg.cone_algebra import ConeKind, symmetric, triangle, triangle_order, triangle_weights
from ...base.runtime import Indices, Matrix, Sparse, Vector
from ...base.safe import ConeGroup, ConicProgram, Duals, into_cones, rounding_error

_CANCELLED = 1e-7  # of a multiplier


def corrected(multipliers: Vector, change: Vector) -> Vector:
    """The changed multipliers. One that all but cancels was noise, and becomes 0, since only that proves anything."""
    return np.where(np.abs(multipliers + change) < _CANCELLED * np.abs(multipliers), 0.0, multipliers + change)


def cancel_residual(program: ConicProgram, duals: Duals, columns: Indices, residual: Vector) -> Duals:
    """The least change that zeroes the reduced cost of some columns.

    Each multiplier moves in proportion to its size, and each cone's along that cone's boundary, so
    that a small change stays feasible.
    """
    from scipy.sparse.linalg import splu

    free = program.row_lower == program.row_upper
    reach = np.where(free, np.abs(duals.rows).max(initial=0.0) + rounding_error(1.0), np.abs(duals.rows))
    moves = [sp.diags_array(np.sqrt(reach), format="csr")]
    moves += [_tangent_moves(group, dual) for group, dual in zip(program.cones, duals.cones)]
    matrices = [program.rows, *(group.matrix for group in program.cones)]
    effect = sp.vstack([move @ matrix[:, columns] for move, matrix in zip(moves, matrices)], format="csc")
    norms = np.sqrt((effect * effect).sum(axis=0))
    norms[norms == 0] = 1.0
    effect = effect @ sp.diags_array(1 / norms)
    normal = sp.csc_array(effect.T @ effect + 1e-13 * sp.eye_array(len(columns)))
    # The matrix is definite. Pivoting would undo the ordering, and could fill the factor.
    factor = splu(normal, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    amounts = np.zeros(effect.shape[0])
    for _ in range(3):
        amounts += effect @ factor.solve(residual / norms - effect.T @ amounts)
    parts = np.split(amounts, np.cumsum([move.shape[0] for move in moves])[:-1])
    olds = [duals.rows, *duals.cones]
    news = [corrected(old, (move.T @ part).reshape(old.shape)) for old, move, part in zip(olds, moves, parts)]
    return into_cones(program, Duals(news[0], tuple(news[1:]), duals.entries))


def _tangent_moves(group: ConeGroup, dual: Matrix) -> Sparse:
    """Rows are directions in which the multipliers of a group stay in their cones to first order."""
    count, size = dual.shape
    scale = np.sqrt(np.abs(dual).max(axis=1)) + 1e-150
    if group.kind is ConeKind.SOC:
        # (t, w) moves by (w'dw / t, dw).
        slope = dual[:, 1:] / (dual[:, :1] + 1e-300)
        move = np.arange(count * (size - 1))
        head = move // max(size - 1, 1) * size
        data = np.concatenate([(slope * scale[:, None]).ravel(), np.repeat(scale, size - 1)])
        places = (np.tile(move, 2), np.concatenate([head, head + 1 + move % max(size - 1, 1)]))
        return sp.csr_array((data, places), shape=(len(move), count * size))
    # L moves by EL + LE', the first-order part of (I + E) L (I + E)'.
    order = triangle_order(size)
    rows, columns = triangle(order)
    weights = triangle_weights(order)
    matrices = symmetric(dual / weights) / scale[:, None, None]
    cone, entry, inner = (grid.ravel() for grid in np.indices((count, size, order)))
    moves = sp.csr_array((count * order * order, count * size))
    for first, second in ((rows[entry], columns[entry]), (columns[entry], rows[entry])):
        places = ((cone * order + first) * order + inner, cone * size + entry)
        moves += sp.csr_array((matrices[cone, inner, second] * weights[entry], places), shape=moves.shape)
    return moves

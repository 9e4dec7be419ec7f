"""Cones as equations on further rows and columns of the block, so that the factored form needs only one cone.

A semidefinite cone's entries equal a principal submatrix of M. For a second-order cone, ‖v‖ <= t holds exactly if some
M >= 0 has M_pp = t, Σ M_qq = t and M_pq = v_q. The multipliers of these equations give those of the cones.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ....base.linalg.cone_algebra import ConeKind, triangle, triangle_order
from ....base.runtime import Indices, Sparse, Vector
from ....base.safe import Box, ConicProgram, Duals


def with_cones_in_block(program: ConicProgram) -> ConicProgram:
    """The equivalent program whose only cone is the block. New entries and new rows follow the old ones."""
    block = program.block
    assert block is not None
    if not program.cones:
        return program
    order, lefts, rights, own, added = block.order, [block.left], [block.right], [], []
    for group in program.cones:
        left, right, on_old, on_new = (_second_order if group.kind is ConeKind.SOC else _semidefinite)(group.size)
        for _ in range(group.count):
            lefts.append(order + left)
            rights.append(order + right)
            order += int(right.max()) + 1
        own.append(sp.kron(sp.eye_array(group.count), on_old) @ group.matrix)
        added.append(sp.kron(sp.eye_array(group.count), -on_new))
    old, new = sp.vstack([program.rows, *own], format="csc"), sp.block_diag(added, format="csr")
    count, entries = new.shape
    new = sp.vstack([sp.csr_array((program.rows.shape[0], entries)), new])

    def widened(values: Vector, filler: float) -> Vector:
        return np.insert(values, block.size, np.full(entries, filler))

    return ConicProgram(
        widened(program.cost, 0.0),
        program.offset,
        sp.hstack([old[:, : block.size], new, old[:, block.size :]], format="csr"),
        np.pad(program.row_lower, (0, count)),
        np.pad(program.row_upper, (0, count)),
        Box(widened(program.box.lower, -np.inf), widened(program.box.upper, np.inf)),
        widened(program.implied, True),
        replace(block, order=order, left=np.concatenate(lefts), right=np.concatenate(rights)),
    )


def original_duals(program: ConicProgram, y: Vector) -> Duals:
    """The multipliers of the program's rows and cones, from those of the rows of `with_cones_in_block(program)`."""
    start, cones = program.rows.shape[0], []
    for group in program.cones:
        is_second_order = group.kind is ConeKind.SOC
        size = group.size + is_second_order
        duals, start = y[start : start + group.count * size].reshape(-1, size), start + group.count * size
        cones.append(np.column_stack([duals[:, 0] + duals[:, -1], duals[:, 1:-1]]) if is_second_order else duals)
    return Duals(y[: program.rows.shape[0]], tuple(cones))


def _semidefinite(size: int) -> tuple[Indices, Indices, Sparse, Sparse]:
    """The new entries, and the equations  on_old @ (the cone's entries) = on_new @ (the new entries)."""
    return *triangle(triangle_order(size)), sp.eye_array(size), sp.eye_array(size)


def _second_order(size: int) -> tuple[Indices, Indices, Sparse, Sparse]:
    """The new entries and the equations of a second-order cone, in the layout of `_semidefinite`.

    The entries are M_pp, each M_pq, then each M_qq. The last equation is that of the sum.
    """
    every, others = np.arange(size), np.arange(1, max(size, 2))
    on_old = sp.vstack([sp.eye_array(size), sp.eye_array(1, size)])
    on_new = sp.block_diag([sp.eye_array(size), sp.csr_array(np.ones((1, len(others))))])
    return np.append(0 * every, others), np.append(every, others), on_old, on_new

"""Row-wise descent on M = VV' with few columns, for programs whose rows only bound the diagonal.

This is the mixing method (Wang, Chang and Kolter 2017). Memory is linear in the order and in the
number of cost entries.
"""

from __future__ import annotations

import math

import numpy as np

from ...base.linalg.sparse import from_entries
from ...base.runtime import Deadline, Indices, Mask, Matrix, Sparse, Vector, costs, vector_kernel
from ...base.safe import Block, ConicProgram, Duals
from .certificate import certified
from .interface import Goal, Solution, Stop, WarmStart

_MAX_SWEEPS = 3000
_MOST_COLUMNS = 48  # optimal ranks lie far below √(2n) on large graphs, and the bound is checked anyway
_OVER_RELAXATION = 0.7


def solve(program: ConicProgram, goal: Goal, deadline: Deadline, warm: WarmStart | None) -> Solution:
    block = program.block
    assert block is not None
    coupling, diagonal = _split_cost(block, program.cost)
    extra = np.zeros((block.order, 0)) if block.cost_factor is None else np.ascontiguousarray(block.cost_factor)
    factor = _random_factor(block.order) if warm is None else warm.state.copy()
    on_sphere = program.row_lower == 1
    arrays = (coupling.indptr.astype(np.int64), coupling.indices.astype(np.int64), coupling.data, diagonal, extra)
    work = costs.lowrank_sweep(coupling.nnz, block.order, extra.shape[1], factor.shape[1])
    batch = max(1, min(10, int(0.05 / work)))
    threshold = max(goal.tolerance, 1e-9) * (np.abs(coupling.data).sum() + np.vdot(extra, extra)) * 0.03
    stop = Stop.LIMIT
    for _ in range(0, _MAX_SWEEPS if goal.max_iterations is None else goal.max_iterations, batch):
        gain = _sweeps.run(deadline, math.inf, factor, extra.T @ factor, *arrays, on_sphere, batch)
        deadline.spend(batch * work)
        if gain <= threshold:
            stop = Stop.SOLVED
        # What time is left goes to the proof of the bound, without which the sweeps are wasted.
        if stop is Stop.SOLVED or deadline.remaining < 0.5 * deadline.elapsed:
            break
    # Stationarity reads (C - diag(y)) V = 0.
    off_diagonal = np.einsum("ij,ij->i", coupling @ factor, factor)
    y = diagonal + off_diagonal / np.maximum(np.einsum("ij,ij->i", factor, factor), 1e-12)
    warm = WarmStart(np.zeros(block.order), factor)
    solution = Solution(stop, z=_entries(block, factor), duals=Duals(y), warm=warm, factor=factor)
    return certified(program, solution, deadline) if goal.bound else solution


def _split_cost(block: Block, cost: Vector) -> tuple[Sparse, Vector]:
    off = block.left != block.right
    half = from_entries(block.left[off], block.right[off], cost[off] / 2, (block.order, block.order))
    diagonal = np.zeros(block.order)
    diagonal[block.left[~off]] = cost[~off]
    return half + half.T, diagonal


def _random_factor(order: int) -> Matrix:
    columns = min(math.ceil(math.sqrt(2 * order)) + 1, _MOST_COLUMNS)
    factor = np.random.default_rng(0).standard_normal((order, columns))
    return factor / np.linalg.norm(factor, axis=1, keepdims=True)


def _entries(block: Block, factor: Matrix) -> Vector:
    spans = (slice(start, start + 50_000) for start in range(0, block.size, 50_000))
    return np.concatenate([np.einsum("ij,ij->i", factor[block.left[s]], factor[block.right[s]]) for s in spans])


@vector_kernel
def _sweeps(
    factor: Matrix,
    extra_image: Matrix,
    starts: Indices,
    neighbours: Indices,
    weights: Vector,
    diagonal: Vector,
    extra: Matrix,
    on_sphere: Mask,
    sweeps: int,
) -> float:
    """Minimise a‖v‖² + 2g'v over each row v in turn; return the gain of the last sweep.

    The cost is the sparse part plus FF' for F = `extra`, and `extra_image` is F'V.
    """
    order, width = factor.shape
    g, new = np.empty(width), np.empty(width)
    gain = 0.0
    for _ in range(sweeps):
        gain = 0.0
        for node in range(order):
            row = factor[node]
            g[:] = 0.0
            for entry in range(starts[node], starts[node + 1]):
                weight, other = weights[entry], factor[neighbours[entry]]
                for k in range(width):
                    g[k] += weight * other[k]
            curvature = diagonal[node]
            for term in range(extra.shape[1]):
                weight = extra[node, term]
                curvature += weight * weight
                for k in range(width):
                    g[k] += weight * (extra_image[term, k] - weight * row[k])
            g_norm = 0.0
            for k in range(width):
                g_norm += g[k] * g[k]
            g_norm = math.sqrt(g_norm)
            if not on_sphere[node] and curvature > g_norm:
                for k in range(width):
                    new[k] = -g[k] / curvature
            elif g_norm > 1e-150:
                length = 0.0
                for k in range(width):
                    new[k] = -(1 + _OVER_RELAXATION) * g[k] / g_norm - _OVER_RELAXATION * row[k]
                    length += new[k] * new[k]
                length = 1 / math.sqrt(length)
                for k in range(width):
                    new[k] *= length
            else:
                continue
            for k in range(width):
                gain += (row[k] - new[k]) * (2 * g[k] + curvature * (row[k] + new[k]))
            for term in range(extra.shape[1]):
                weight = extra[node, term]
                for k in range(width):
                    extra_image[term, k] += weight * (new[k] - row[k])
            for k in range(width):
                row[k] = new[k]
    return gain

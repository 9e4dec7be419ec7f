"""The Lagrangian dual in two stages, which cppa and conic_dual share (Lu, Fang, Jin, Wang and Xing 2011).

The first stage finds the dual's value σ*. The second maximises h'λ among the multipliers that attain it.
Both are solved through their conic duals, over the matrix Y that stands for (1, x)(1, x)'.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from ...base.linalg.cone_algebra import cone_identity, triangle
from ...base.linalg.sparse import from_entries, row_maxima
from ...base.runtime import (
    Deadline,
    Mask,
    Matrix,
    ModelError,
    Sparse,
    Vector,
    available_memory,
    semidefinite_cone_memory,
)
from ...base.safe import (
    ONE,
    Block,
    Box,
    ConeGroup,
    ConicProgram,
    Duals,
    Quadratics,
    SafeTerms,
    collected,
    product_error,
    rounding_error,
)
from ...bounds.engines.interface import Goal, Stop
from ...bounds.engines.registry import solve_program
from ...problem.qcqp import QCQP
from ...reductions.tightening.ellipsoids import ellipsoid_bounds
from ...reductions.tightening.fbbt import FBBT

_BACK_OFF = 1e-7  # at σ* itself the second stage has no interior


@dataclass(frozen=True, eq=False)
class LagrangianDual:
    """The Lagrangian is x'Ax + 2b'x + constant at these multipliers, which are signed as in `Multipliers`."""

    bound: float
    A: Matrix
    b: Vector
    rows: Vector
    bounds: Vector
    cones: tuple[Vector, ...]


def solve_lagrangian_dual(problem: QCQP, nonnegative: Mask, deadline: Deadline) -> tuple[float, LagrangianDual | None]:
    """The safe bound, and the multipliers if the dual has any.

    Products of the `nonnegative` variables are kept nonnegative: the cone is PSD + nonnegative.
    """
    n, m = problem.n, problem.rows.count
    constraints, is_equality, owner, sign = _constraints(problem, nonnegative)
    count = constraints.count + int(nonnegative.sum() + 1) ** 2 // 2
    memory = semidefinite_cone_memory(n + 1) if problem.cones else 32.0 * count**2 + 16.0 * constraints.count * n**2
    if memory > available_memory():
        raise ModelError(f"The Lagrangian dual of this model needs about {memory / 1e9:.3g} GB. Use method='auto'.")
    block = Block(n + 1, *triangle(n + 1))
    matrix = _lifted(constraints)
    scale = np.maximum(row_maxima(matrix), 1e-300)
    signed = np.append(True, nonnegative)
    kept_nonnegative = np.flatnonzero(signed[block.left] & signed[block.right] & (block.left != block.right))
    entries = sp.eye_array(block.size, format="csr")
    rows = sp.vstack([sp.diags_array(1 / scale) @ matrix, entries[kept_nonnegative], entries[[0]]], format="csr")
    lower = np.append(np.zeros(rows.shape[0] - 1), 1.0)
    upper = np.concatenate([np.where(is_equality, 0.0, np.inf), np.full(len(kept_nonnegative), np.inf), [1.0]])
    cost = _lifted(problem.objective).toarray()[0]
    size = float(np.abs(cost).max()) or 1.0
    cones = tuple(ConeGroup(cone.kind, cone.entries.count, _lifted(cone.entries)) for cone in problem.cones)
    box = _entry_box(problem, block, deadline)
    # As in a relaxation's frame, a variable without a range counts as being of unit size.
    reach = np.where(np.isfinite(box.upper), box.upper, 1.0)[(block.left == 0) & (block.right > 0)]
    row_error = rounding_error(1.0, 5) + np.pad(constraints.error_within(reach) / scale, (0, len(kept_nonnegative) + 1))
    cost_error = float(problem.objective.error_within(reach)[0]) / size
    implied = np.ones(block.size, dtype=bool)
    first = ConicProgram(cost / size, 0.0, rows, lower, upper, box, implied, block, cones, row_error, cost_error)
    engine = "clarabel" if cones else "interior"
    solution = solve_program(engine, first, Goal(tolerance=1e-10), deadline)
    if solution.stop is not Stop.SOLVED or solution.duals is None:
        return solution.bound * size, None

    sigma = float(solution.duals.rows[-1])
    weights = np.pad(np.where(is_equality, 0.0, 1 / scale), (0, len(kept_nonnegative)))
    duals = _second_stage(first, sigma - _BACK_OFF * abs(sigma), weights, engine, deadline) or solution.duals
    multipliers = size * duals.rows[: constraints.count] / scale
    cone_duals = tuple(size * dual[0] for dual in duals.cones)
    lagrangian = block.coefficients(cost - multipliers @ matrix - sum(d @ g.matrix for d, g in zip(cone_duals, cones)))
    by_owner = np.bincount(owner, sign * multipliers, m + n)
    bound = solution.bound * size
    return bound, LagrangianDual(bound, lagrangian[1:, 1:], lagrangian[0, 1:], by_owner[:m], by_owner[m:], cone_duals)


def _second_stage(first: ConicProgram, sigma: float, h: Vector, engine: str, deadline: Deadline) -> Duals | None:
    """The dual of  max h'λ  at the value sigma:  min <C - sigma·E00, Y>  with  G(Y) - h in the cone.

    Y00 is free here, so one more column holds the constant 1. h is the identity of each cone.
    """
    width = len(first.cost) + 1
    shrink = 1e-3 / max(float(h.max(initial=0.0)), 1.0 if first.cones else 1e-300)  # keeps Y near unit size
    cones = []
    for group in first.cones:
        constants = sp.csr_array(-shrink * cone_identity(group.kind, group.size)[:, None])
        cones.append(replace(group, matrix=sp.hstack([group.matrix, constants], format="csr")))
    cost = np.append(first.cost, 0.0)
    cost[0] -= sigma
    rows = first.rows[:-1]
    rows.resize(len(h), width)
    box = Box(np.append(first.box.lower, 1.0), np.append(first.box.upper, 1.0))
    implied = np.ones(width, dtype=bool)
    second = ConicProgram(cost, 0.0, rows, shrink * h, first.row_upper[:-1], box, implied, first.block, tuple(cones))
    solution = solve_program(engine, second, Goal(tolerance=1e-10, bound=False), deadline)
    return solution.duals if solution.stop is Stop.SOLVED else None


def _constraints(problem: QCQP, nonnegative: Mask) -> tuple[Quadratics, Mask, Vector, Vector]:
    """Rows and bounds as g(x) >= 0 or = 0, each with the row or variable that owns it and its sign there.

    A box is written (x - l)(u - x) >= 0: with linear bounds the dual of a nonconvex objective is empty.
    """
    n, m, rows = problem.n, problem.rows.count, problem.rows
    equal = problem.row_lower == problem.row_upper
    above = np.flatnonzero(np.isfinite(problem.row_lower))
    below = np.flatnonzero(np.isfinite(problem.row_upper) & ~equal)
    boxed = np.flatnonzero(problem.box.is_finite)
    is_implied = nonnegative & (problem.lower == 0)
    only_lower = np.flatnonzero(np.isfinite(problem.lower) & np.isinf(problem.upper) & ~is_implied)
    only_upper = np.flatnonzero(np.isinf(problem.lower) & np.isfinite(problem.upper))
    lower, upper = problem.lower[boxed], problem.upper[boxed]
    index, one = np.arange(len(boxed)), np.full(len(boxed), ONE)
    products = [
        SafeTerms(index, boxed, boxed, -np.ones(len(boxed))),
        SafeTerms(index, one, boxed, lower),
        SafeTerms(index, one, boxed, upper),
        SafeTerms(index, one, one, -lower * upper),
        SafeTerms(index, one, one, np.nan_to_num(product_error(-lower, upper))),
    ]
    variables = Quadratics.affine(sp.eye_array(n, format="csr"))
    constraints = Quadratics.stack([
        rows.take(above).scaled(1.0, -problem.row_lower[above]),
        rows.take(below).scaled(-1.0, problem.row_upper[below]),
        collected(SafeTerms.join(products), len(boxed), n),
        variables.take(only_lower).scaled(1.0, -problem.lower[only_lower]),
        variables.take(only_upper).scaled(-1.0, problem.upper[only_upper]),
    ])  # fmt: skip
    groups = [above, below, m + boxed, m + only_lower, m + only_upper]
    one_sided = np.zeros(len(only_lower) + len(only_upper), dtype=bool)
    is_equality = np.concatenate([equal[above], equal[below], problem.binary[boxed], one_sided])
    signs = np.repeat([1.0, -1.0, 1.0, 1.0, -1.0], [len(g) for g in groups])
    return constraints, is_equality, np.concatenate(groups), signs


def _lifted(functions: Quadratics) -> Sparse:
    """The functions as rows over the triangle of Y."""
    row, left, right, value = functions.terms
    width = (functions.n + 1) * (functions.n + 2) // 2
    return from_entries(row, (right + 1) * (right + 2) // 2 + left + 1, value, (functions.count, width))


def _entry_box(problem: QCQP, block: Block, deadline: Deadline) -> Box:
    """The bounds on Y that the constraints imply. They serve the safe bound alone and do not change the dual."""
    box = FBBT(problem).tighten(ellipsoid_bounds(problem, problem.box), deadline) or problem.box
    reach = np.append(1.0, box.reach + 1e-300)
    corner = reach[block.left] * reach[block.right]
    return Box(-corner, np.where(corner < 1e12, corner, math.inf))

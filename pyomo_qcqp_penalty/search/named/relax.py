"""`relax(problem, options)`: one relaxation of the problem as stated, with all that it knows."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ...base.linalg.cone_algebra import cone_multiplier, symmetric
from ...base.linalg.sparse import transposed_product
from ...base.options.options import Options
from ...base.runtime import Deadline, Matrix, Stopped, interrupt_ends, numerical_environment, refusing_without_memory
from ...bounds.engines.registry import require_engine
from ...bounds.engines.simplex import releasing_highs
from ...bounds.relaxation.conic.conic_solution import ConicSolution
from ...bounds.relaxation.conic.lifting import Shape
from ...bounds.relaxation.spectral import spectral_relaxation
from ...points.state.solve_state import SolveState
from ...problem.model.reformulation import reformulate
from ...problem.model.stated import Model
from ...problem.qcqp import QCQP
from ...problem.results import Multipliers, RelaxationResult
from ...reductions.presolve.row_reductions import bounds_from_short_rows
from .named_methods import solve_root
from .rank_check import with_rank_one_checked

_RANK_THRESHOLD = 1e-5
_LARGEST_DENSE_MATRIX = 2000


def relax(problem: QCQP, options: Options, hermitian: bool = False) -> RelaxationResult:
    require_engine(options.engine)
    deadline = Deadline(options.timelimit)
    with (
        refusing_without_memory("solving the relaxation"),
        numerical_environment(),
        releasing_highs(),
        interrupt_ends(deadline),
    ):
        state = SolveState(reformulate(Model.of(problem)), options, deadline)
        if bounds_from_short_rows(state.presolved, options.feas_tol) is None:
            return RelaxationResult(problem.sign * math.inf)
        if problem.n == 0:
            return RelaxationResult(problem.value(np.zeros(0)))
        try:
            result = _spectral(state) if options.relaxation == "spectral" else _lifted(state)
        except Stopped:
            return RelaxationResult(problem.sign * state.bound.value)
        result = _in_complex_variables(result, problem) if hermitian and problem.is_complex else result
        return with_rank_one_checked(result, problem, options, deadline.with_grace())


def _in_complex_variables(result: RelaxationResult, problem: QCQP) -> RelaxationResult:
    """With z = u + iv, zz* = uu' + vv' + i(vu' - uv').

    Without linear terms z is idle, and the rank is that of X. If that is 1, the point is the factor of X.
    """
    if result.x is None or result.X is None:
        return result
    n, X, z = problem.n // 2, result.X, problem.as_given(result.x)
    Z = X[:n, :n] + X[n:, n:] + 1j * (X[n:, :n] - X[:n, n:])
    multipliers = result.multipliers and replace(result.multipliers, bounds=problem.as_given(result.multipliers.bounds))
    if sp.issparse(Z):  # it has only some entries, so no rank
        return replace(result, x=z, X=Z, rank=None, multipliers=multipliers)
    is_lifted = problem.functions.in_products.reshape(2, n).any(axis=0)
    has_linear_terms = np.tile(is_lifted, 2)[problem.functions.linear.indices].any()
    is_counted = np.append(has_linear_terms or (problem.box.width[n:] == 0)[is_lifted].any(), is_lifted)
    values, vectors = np.linalg.eigh(
        np.block([[np.ones((1, 1)), z.conj()], [z[:, None], Z]])[np.ix_(is_counted, is_counted)]
    )
    rank = max(int((values > _RANK_THRESHOLD * values.max(initial=0.0)).sum()), 1)
    if rank == 1 and not is_counted[0] and len(values):
        z[is_lifted] = vectors[:, -1] * math.sqrt(max(values[-1], 0.0))
    return replace(result, x=z, X=Z, rank=rank, multipliers=multipliers)


def _spectral(state: SolveState) -> RelaxationResult:
    sign = state.original.sign
    bound, x, rows = spectral_relaxation(state.problem, state.deadline)
    if x is None:
        return RelaxationResult(sign * bound)
    reduced = state.original.gradient(x) - transposed_product(state.problem.rows.jacobian(x), sign * rows)
    return RelaxationResult(sign * bound, x, np.outer(x, x), 1, Multipliers(sign * rows, reduced))


def _lifted(state: SolveState) -> RelaxationResult:
    _, relaxed = solve_root(state, cuts=False)
    original = state.original
    bound = original.sign * max(
        relaxed.bound, min(state.bound.value, relaxed.value) if relaxed.has_point else state.bound.value
    )
    if not relaxed.has_point:
        return RelaxationResult(bound)
    ranks = [int((values > _RANK_THRESHOLD * values[:, :1]).sum(axis=1).max()) for values in relaxed.spectra()]
    return RelaxationResult(bound, relaxed.x, _moments(relaxed), max(ranks, default=1), _multipliers(original, relaxed))


def _moments(relaxed: ConicSolution) -> Matrix:
    """X = xx' + D(Y - yy')D for the radii D. A variable that is not lifted adds nothing to xx'."""
    lifting, x, radius = relaxed.lifting, relaxed.x, relaxed.assembled.frame.radius
    n = len(x)
    if lifting.has_block and n <= _LARGEST_DENSE_MATRIX:
        members = lifting.members[lifting.members < n]
        if lifting.shape is Shape.DENSE:
            order = len(lifting.members) + 1
            excess = symmetric(relaxed.excess[: order * (order + 1) // 2])[1 : 1 + len(members), 1 : 1 + len(members)]
        else:
            excess = relaxed.spread @ relaxed.spread.T
        moments = np.outer(x, x)
        moments[np.ix_(members, members)] += excess * np.outer(radius[members], radius[members])
        return moments
    columns = lifting.products[lifting.right[lifting.products] < n]
    left, right = lifting.left[columns], lifting.right[columns]
    values = x[left] * x[right] + radius[left] * radius[right] * relaxed.excess[columns]
    # A sum of two triangles would drop each product that is 0, which would then pass for a missing one.
    mirrored = left != right
    places = np.append(left, right[mirrored]), np.append(right, left[mirrored])
    return sp.csr_array((np.append(values, values[mirrored]), places), shape=(n, n))


def _multipliers(original: QCQP, relaxed: ConicSolution) -> Multipliers | None:
    """Whatever the bounds and the cuts contribute shows in the reduced costs."""
    duals, assembled, m = relaxed.solution.duals, relaxed.assembled, original.rows.count
    if duals is None:
        return None
    factor = original.sign * assembled.cost_scale
    rows = factor * duals.rows[:m] / assembled.row_scale[:m]
    cones = [factor * dual[0] for dual in duals.cones[: len(original.cones)]]
    reduced = original.gradient(relaxed.x) - transposed_product(original.rows.jacobian(relaxed.x), rows)
    for cone, dual in zip(original.cones, cones):
        reduced -= transposed_product(cone.entries.jacobian(relaxed.x), dual)
    return Multipliers(rows, reduced, tuple(cone_multiplier(c.kind, dual) for c, dual in zip(original.cones, cones)))

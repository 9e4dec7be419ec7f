"""Shor's relaxation as a CVXPY problem, for users to extend and to solve as they like."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...base.linalg.cone_algebra import ConeKind, triangle, triangle_order
from ...base.linalg.sparse import from_entries
from ...base.runtime import Mask, ModelError
from ...base.safe import Quadratics
from ...problem.qcqp import QCQP


@dataclass(frozen=True, eq=False)
class LiftedProblem:
    """The outcome of `lift`. Its value is as exact as the solver that it is given to, and is no safe bound.

    Attributes:
        problem: The relaxation, a `cvxpy.Problem`.
        matrix: The expression [[1, x*], [x, X]] in the model's own variables. The option `matrix` takes its value.
        variables: Those of a Pyomo model, in the order of x.
    """

    problem: Any
    matrix: Any
    variables: Sequence[Any] = ()

    @property
    def x(self) -> Any:
        """The expression that stands for the variables."""
        return self.matrix[1:, 0]

    @property
    def X(self) -> Any:
        """The expression that stands for xx*. It is Hermitian for complex data."""
        return self.matrix[1:, 1:]

    def index(self, variable: Any) -> int:
        """The place of a Pyomo variable in x."""
        for place, each in enumerate(self.variables):
            if each is variable:
                return place
        raise ModelError(f"{variable} is not one of the relaxation's variables. It may be fixed, or occur nowhere.")


def lifted_problem(problem: QCQP, own: int, has_bound_products: bool) -> LiftedProblem:
    """The first `own` real variables are the user's, and the others auxiliary."""
    import cvxpy as cp

    if problem.curves is not None:
        raise ModelError(f"{problem.name} holds a function such as exp or sin, which has no lifting. Use relax().")
    n = problem.n // 2 if problem.is_complex else problem.n
    # The products of a range far from 0 cancel in their leading digits, so the solver gets x - shift.
    shift = np.where(problem.box.is_far, np.trunc(problem.box.nearest_to_origin), 0.0)
    if shift.any():
        problem = problem.substituted(np.ones(problem.n, dtype=bool), shift, np.ones(problem.n))
    matrix = cp.Variable((n + 1, n + 1), name="matrix", **{"hermitian" if problem.is_complex else "symmetric": True})
    real, constraints = matrix, [matrix >> 0, matrix[0, 0] == 1]
    if problem.is_complex:
        real, is_real = _real_moments(matrix), np.append(True, _is_real(problem))
        constraints += [cp.imag(matrix)[is_real][:, is_real] == 0] if is_real[1:].any() else []
    moments = cp.vec(real, order="C")

    def values(functions: Quadratics) -> Any:
        row, left, right, value = functions.terms
        columns = (left + 1) * (problem.n + 1) + right + 1  # a missing factor has the index -1
        return from_entries(row, columns, value, (functions.count, (problem.n + 1) ** 2)) @ moments

    constraints += _within(values(problem.rows), problem.row_lower, problem.row_upper) if problem.rows.count else []
    constraints += [_cone(cone.kind, values(cone.entries)) for cone in problem.cones]
    constraints += _domains(cp.real(matrix) if problem.is_complex else matrix, problem, has_bound_products)
    objective = (cp.Maximize if problem.maximize else cp.Minimize)(values(problem.objective)[0])
    back = np.eye(n + 1)
    back[1:, 0] = shift[:n]
    stated = back @ matrix @ back.T if shift.any() else matrix
    return LiftedProblem(
        cp.Problem(objective, constraints), stated if own == problem.n else stated[: own + 1, : own + 1]
    )


def _is_real(problem: QCQP) -> Mask:
    return problem.box.reach[problem.n // 2 :] == 0 if problem.is_complex else np.ones(problem.n, dtype=bool)


def _real_moments(matrix: Any) -> Any:
    """Moments of (1, Re z, Im z) that give each Hermitian form its value at the complex ones."""
    import cvxpy as cp

    z, Z = matrix[1:, :1], matrix[1:, 1:] / 2
    u, v, same, mixed = cp.real(z), cp.imag(z), cp.real(Z), cp.imag(Z)
    return cp.bmat([[np.ones((1, 1)), u.T, v.T], [u, same, -mixed], [v, mixed, same]])


def _within(values: Any, lower: Any, upper: Any) -> list[Any]:
    is_equal: Mask = lower == upper
    above, below = np.isfinite(lower) & ~is_equal, np.isfinite(upper) & ~is_equal
    constraints = [values[is_equal] == lower[is_equal]] if is_equal.any() else []
    constraints += [values[above] >= lower[above]] if above.any() else []
    return constraints + ([values[below] <= upper[below]] if below.any() else [])


def _cone(kind: ConeKind, entries: Any) -> Any:
    import cvxpy as cp

    if kind is ConeKind.SOC:
        return cp.SOC(entries[0], entries[1:]) if entries.size > 1 else entries >= 0
    order = triangle_order(entries.size)
    places, (rows, columns) = np.zeros((order, order), dtype=int), triangle(order)
    places[rows, columns] = places[columns, rows] = np.arange(entries.size)
    return cp.reshape(entries[places.ravel()], (order, order), order="C") >> 0


def _domains(matrix: Any, problem: QCQP, has_bound_products: bool) -> list[Any]:
    """The bounds, and (x - l)(u - x) >= 0, which a variable with two values meets exactly."""
    import cvxpy as cp

    n = matrix.shape[0] - 1
    box = problem.box.on_integers(problem.integer).take(slice(n))
    constraints, unit = _within(matrix[1:, 0], *box), np.eye(n + 1)
    # Row k of each is a factor that is not negative, as a linear form in (1, x).
    above, below = (unit[1:] - np.nan_to_num(side)[:, None] * unit[0] for side in box)
    if (closed := box.is_finite & (is_real := _is_real(problem))).any():
        products = cp.sum(cp.multiply(above[closed] @ matrix, -below[closed]), axis=1)
        has_two_values = (problem.integer[:n] & (box.width <= 1))[closed]
        constraints += _within(products, np.zeros(closed.sum()), np.where(has_two_values, 0.0, np.inf))
    factors = np.vstack([above[np.isfinite(box.lower) & is_real], -below[np.isfinite(box.upper) & is_real]])
    if has_bound_products and len(factors) > 1:
        constraints.append(cp.upper_tri(factors @ matrix @ factors.T) >= 0)
    return constraints

"""Two-phase consensus ADMM (Huang and Sidiropoulos 2016; Algorithm 3 in Motamed's survey).

Each row keeps a copy z_i of x and projects it exactly onto that row alone. Bounds and integrality
share one more copy. The first phase seeks a feasible point, and the second adds the objective.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from ...base.runtime import Matrix, ModelError, Vector, available_memory
from ...problem.qcqp import QCQP
from ..local_search.polish import rounded
from ..local_search.random_points import random_point
from ..state.solve_state import SolveState

_CONVERGED = 1e-9
_RECORD_EVERY = 10


def admm(state: SolveState, rounds: int) -> None:
    problem = state.problem
    _require_dense_fit(problem)
    rows = RowProjections(problem)
    has_box = bool(np.isfinite(problem.lower).any() or np.isfinite(problem.upper).any() or problem.integer.any())
    copies = max(problem.rows.count + has_box, 1)
    Q, c, _ = problem.objective.dense(0)
    # The survey's rho = 1, for Q = I, can cycle. This one is larger, and keeps the x-step convex for any Q.
    values = np.linalg.eigvalsh(Q)
    rho = max(float(values[-1]), -4 * float(values[0]), float(np.linalg.norm(c))) or 1.0
    rho *= 2 * copies**0.5
    factor = cho_factor(Q + copies * rho * np.eye(problem.n))
    x = random_point(problem, state.rng) if state.start is None else state.start
    z, u = np.tile(x, (copies, 1)), np.zeros((copies, problem.n))
    seeking_feasibility = True
    for number in range(rounds + 1):
        previous, total = x, (z + u).sum(axis=0)
        x = total / copies if seeking_feasibility else cho_solve(factor, rho * total - c / 2)
        z = x - u
        z[: problem.rows.count] = rows.project(z[: problem.rows.count])
        z[problem.rows.count :] = rounded(problem, z[problem.rows.count :])
        u += z - x
        feasible = state.offer(x, "admm")
        converged = not seeking_feasibility and max(np.abs(x - previous).max(), np.abs(z - x).max()) < _CONVERGED
        if not np.abs(x).max() < 1e12:
            break
        if number % _RECORD_EVERY == 0 or converged or number == rounds:
            state.record("admm", number, x, 0.0 if seeking_feasibility else rho)
        state.deadline.check()
        if converged:
            break
        seeking_feasibility &= not feasible and number < rounds // 2


class RowProjections:
    """The nearest point of each row's feasible set, for all the rows at once.

    In a row's eigenbasis the projection of p is z = (p - t·b) / (1 + t·λ), where t is the root of a
    function that falls monotonically between its poles.
    """

    def __init__(self, problem: QCQP) -> None:
        rows = problem.rows
        self._curved = np.flatnonzero(~rows.is_linear)
        forms = np.array([rows.dense(row)[0] for row in self._curved.tolist()]).reshape(-1, problem.n, problem.n)
        self._values = np.zeros((rows.count, problem.n))
        self._values[self._curved], self._vectors = np.linalg.eigh(forms)
        self._values[np.abs(self._values) < 1e-13 * np.abs(self._values).max(axis=1, keepdims=True)] = 0.0
        self._slope = self._rotated(rows.linear.toarray() / 2, forward=True)
        self._lower, self._upper = problem.row_lower - rows.constant, problem.row_upper - rows.constant

    def _rotated(self, points: Matrix, forward: bool) -> Matrix:
        points = points.copy()
        vectors = self._vectors if forward else self._vectors.transpose(0, 2, 1)
        points[self._curved] = (points[self._curved, None, :] @ vectors)[:, 0]
        return points

    def project(self, points: Matrix) -> Matrix:
        rotated = self._rotated(points, forward=True)
        value = np.sum(rotated * (self._values * rotated + 2 * self._slope), axis=1)
        side = np.clip(value, self._lower, self._upper)
        outside = value != side
        # Turned so that every violated row reads  q(z) <= side  and its root is positive.
        sign = np.sign(value - side)[outside, None]
        values, slopes = sign * self._values[outside], sign * self._slope[outside]
        rotated[outside] = _project(rotated[outside], values, slopes, sign[:, 0] * side[outside])
        return self._rotated(rotated, forward=False)


def _project(points: Matrix, values: Matrix, slopes: Matrix, sides: Vector) -> Matrix:
    """The projections, by Newton's method on t, kept inside a bracket that starts as (0, the first pole)."""
    rows, steepest = np.arange(len(sides)), np.argmin(values, axis=1)
    least = values[rows, steepest]
    low, high = np.zeros(len(sides)), np.where(least < 0, (1e-12 - 1) / np.minimum(least, -1e-300), np.inf)
    t, z, excess = low, points, sides
    for _ in range(60):
        stretch = 1 + t[:, None] * values
        z = (points - t[:, None] * slopes) / stretch
        gradient = values * z + slopes
        excess = np.sum(z * (gradient + slopes), axis=1) - sides
        done = np.abs(excess) <= 1e-12 * (1 + np.abs(sides))
        if done.all():
            return z
        low, high = np.where(excess > 0, t, low), np.where(excess > 0, high, t)
        newton = t + excess / (2 * np.sum(gradient**2 / stretch, axis=1) + 1e-300)
        fallback = np.where(np.isfinite(high), (low + high) / 2, 2 * low + 1)
        t = np.where(done, t, np.where((low < newton) & (newton < np.minimum(high, 1e30)), newton, fallback))
    # The hard case: the root is the pole itself, and a step along its eigenvector reaches the row.
    hard = (least < 0) & (excess > 0)
    along = (values * z + slopes)[rows, steepest][hard]
    root = np.copysign(np.sqrt(along**2 - least[hard] * excess[hard]), along)
    z[rows[hard], steepest[hard]] -= (along - root) / least[hard]
    return z


def _require_dense_fit(problem: QCQP) -> None:
    if problem.cones:
        raise ModelError(
            f"Method admm projects onto single rows, not onto the cone {problem.cones[0].name}. Use method='auto'."
        )
    bases = 1 + np.count_nonzero(~problem.rows.is_linear)
    memory = 24.0 * problem.n**2 * bases + 80.0 * problem.n * problem.rows.count
    if memory > min(available_memory(), 2e9):
        raise ModelError(
            f"Method admm keeps a dense eigenbasis for each quadratic row, about {memory / 1e9:.3g} GB here. "
            "Use method='auto'."
        )

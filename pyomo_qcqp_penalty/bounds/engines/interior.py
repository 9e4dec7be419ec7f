"""A primal-dual interior-point method for one dense block and bounded scalars.

Mehrotra's predictor-corrector with the HKM direction, on

    minimise <C, X> + c'u  subject to  A(X) + Bu = b,  X >= 0,  lower <= u <= upper,

where u holds the program's scalar columns and one slack for each inequality row.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack

from ...base.linalg.sparse import sum_by
from ...base.runtime import Deadline, Matrix, Vector, costs
from ...base.safe import ConicProgram, Duals
from .certificate import certified
from .interface import Goal, Solution, Stop, WarmStart
from .schur import Schur

_MAX_ITERATIONS = 80
_STILL_CENTRAL, _WARM_WEIGHT, _FIRST_GAP, _IDLE_SLACK = 0.05, 0.9, 0.2, 1e-2  # of warm starts
_DIVERGED = 1e9
_STALLED_ITERATIONS = 7


class _Point(NamedTuple):
    """An iterate or a step. Each finite bound of u has its slack in `gap` and its multiplier in `bound_duals`."""

    X: Matrix
    u: Vector
    gap: Vector
    y: Vector
    S: Matrix
    bound_duals: Vector

    def moved(self, step: _Point, primal: float, dual: float) -> _Point:
        lengths = (primal, primal, primal, dual, dual, dual)
        return _Point(*(value + length * change for value, change, length in zip(self, step, lengths)))

    @property
    def complementarity(self) -> float:
        return float(np.vdot(self.X, self.S) + self.gap @ self.bound_duals)


class _Residuals(NamedTuple):
    rows: Vector
    block: Matrix
    scalars: Vector


class _StandardForm:
    def __init__(self, program: ConicProgram) -> None:
        assert program.block is not None
        self.block = block = program.block
        lower, upper = program.box.lower[block.size :], program.box.upper[block.size :]
        self.fixed = np.where(lower == upper, lower, 0.0)
        self.moving = np.flatnonzero(lower < upper)
        self.A = program.rows[:, : block.size] if len(lower) else program.rows
        self.slack_rows = np.flatnonzero(program.row_lower < program.row_upper)
        self.b = np.where(program.row_lower == program.row_upper, program.row_lower, 0.0)
        self.B = None
        if len(lower):
            scalars = program.rows[:, block.size :]
            self.b = self.b - scalars @ self.fixed
            self.B = scalars[:, self.moving]
        self.schur = Schur(block, self.A)
        if self.A.nnz > 0.2 * math.prod(self.A.shape) or math.prod(self.A.shape) < 20_000:
            self.A = self.A.toarray()
        self.At = self.A.T
        self.C = block.reduce(block.coefficients(program.cost))
        self.c = np.concatenate([program.cost[block.size :][self.moving], np.zeros(len(self.slack_rows))])
        self.offset = program.offset + float(program.cost[block.size :] @ self.fixed)
        self.lower = np.concatenate([lower[self.moving], program.row_lower[self.slack_rows]])
        self.upper = np.concatenate([upper[self.moving], program.row_upper[self.slack_rows]])
        below, above = np.flatnonzero(np.isfinite(self.lower)), np.flatnonzero(np.isfinite(self.upper))
        # Bound k reads  sign[k] · (u[owner[k]] - limit[k]) >= 0.
        self.owner = np.concatenate([below, above])
        self.sign = np.concatenate([np.ones(len(below)), -np.ones(len(above))])
        self.limit = np.concatenate([self.lower[below], self.upper[above]])
        self.is_free = np.isinf(self.lower) & np.isinf(self.upper)
        self.degree = block.dimension + len(self.owner)
        self.work = self.schur.work + costs.interior_iteration(len(self.b), block.order)

    def start(self) -> _Point:
        identity = np.eye(self.block.dimension)
        closed = np.isfinite(self.lower) & np.isfinite(self.upper)
        u = np.where(closed, (self.lower + self.upper) / 2, np.clip(0.0, self.lower + 1, self.upper - 1))
        gap = self.sign * (u[self.owner] - self.limit)
        size = max(float(np.linalg.norm(self.C)) / math.sqrt(len(identity)), np.abs(self.c).max(initial=0.0), 0.1)
        return _Point(identity, u, gap, np.zeros(len(self.b)), 2 * size * identity, size / np.maximum(gap, 1e-3))

    def restart(self, warm: WarmStart) -> _Point:
        """An early iterate of a similar program, moved a little towards the cold start."""
        (*matrices, z), cold, columns = warm.state, self.start(), len(self.moving)
        pairs = zip(matrices, (cold.X, cold.S))
        X, S = (_WARM_WEIGHT * self.block.reduce(old) + (1 - _WARM_WEIGHT) * new for old, new in pairs)
        u = np.concatenate([z[self.block.size :][self.moving], np.zeros(len(self.slack_rows))])
        u[columns:] = self.apply(X, u)[self.slack_rows]
        margin = np.minimum(_FIRST_GAP, (self.upper - self.lower) / 4)
        u = np.clip(u, self.lower + margin, self.upper - margin)
        gap, y = self.sign * (u[self.owner] - self.limit), np.append(np.zeros(columns), warm.rows[self.slack_rows])
        bound_duals = np.maximum(np.vdot(X, S) / len(X) / np.maximum(gap, 1e-3), self.sign * y[self.owner])
        return _Point(X, u, gap, _WARM_WEIGHT * warm.rows, S, bound_duals)

    def entries(self, X: Matrix) -> Vector:
        return self.block.expand(X)[self.block.left, self.block.right]

    def apply(self, X: Matrix, u: Vector) -> Vector:
        image = self.A @ self.entries(X)
        image[self.slack_rows] -= u[len(self.moving) :]
        return image if self.B is None else image + self.B @ u[: len(self.moving)]

    def adjoint(self, y: Vector) -> tuple[Matrix, Vector]:
        scalars = -y[self.slack_rows] if self.B is None else np.concatenate([y @ self.B, -y[self.slack_rows]])
        return self.block.reduce(self.block.coefficients(self.At @ y)), scalars

    def gather(self, per_bound: Vector) -> Vector:
        return sum_by(self.owner, per_bound, len(self.c))

    def residuals(self, point: _Point) -> _Residuals:
        block, scalars = self.adjoint(point.y)
        return _Residuals(
            self.b - self.apply(point.X, point.u),
            self.C - block - point.S,
            self.c - scalars - self.gather(self.sign * point.bound_duals),
        )

    def objectives(self, point: _Point) -> tuple[float, float]:
        primal = np.vdot(self.C, point.X) + self.c @ point.u
        dual = self.b @ point.y + (self.sign * point.bound_duals) @ self.limit
        return float(primal) + self.offset, float(dual) + self.offset

    def solution(self, point: _Point, stop: Stop) -> Solution:
        scalars = self.fixed.copy()
        scalars[self.moving] = point.u[: len(self.moving)]
        return Solution(stop, z=np.concatenate([self.entries(point.X), scalars]), duals=Duals(point.y))


class _Newton:
    """The factored Newton system at one iterate."""

    def __init__(self, form: _StandardForm, point: _Point, residuals: _Residuals, deadline: Deadline) -> None:
        self.form, self.point, self.residuals = form, point, residuals
        self.X_root, self.S_root = _inverse_root(point.X), _inverse_root(point.S)
        self.inverse = self.S_root.T @ self.S_root
        mu = point.complementarity / form.degree
        # A free scalar has no barrier, so a proximal term that fades with mu stands in for one.
        proximal = form.is_free * max(1e-2 * mu, 1e-10) / (1 + point.u**2)
        self.spread = 1 / (form.gather(point.bound_duals / point.gap) + proximal)
        schur = form.schur.assemble(form.block.expand(point.X), form.block.expand(self.inverse), deadline)
        columns = len(form.moving)
        schur[form.slack_rows, form.slack_rows] += self.spread[columns:]
        if form.B is not None:
            schur += (form.B @ sp.diags_array(self.spread[:columns]) @ form.B.T).toarray()
        self.factor = _regularised_cholesky(schur)

    def step(self, target: float, predictor: _Point | None = None) -> _Point:
        """The step towards X S = target·I, with the predictor's second-order term where there is one."""
        form, point, residuals = self.form, self.point, self.residuals
        known = point.X @ residuals.block
        products: Vector | float = target
        if predictor is not None:
            known += predictor.X @ predictor.S
            products = target - predictor.gap * predictor.bound_duals
        dX = target * self.inverse - point.X - _symmetric_part(known @ self.inverse)
        centring = products / point.gap - point.bound_duals
        du = self.spread * (form.gather(form.sign * centring) - residuals.scalars)
        dy, dS = np.zeros(len(form.b)), residuals.block
        # Near the solution the Schur complement is ill-conditioned; a second pass refines the step.
        for _ in range(2 if predictor is not None and target < 1e-6 else 1):
            missing = residuals.rows - form.apply(dX, du)
            change = lapack.dpotrs(self.factor, missing, lower=False)[0] if len(missing) else missing  # it needs a row
            block, scalars = form.adjoint(change)
            dy, dS = dy + change, dS - block
            dX = dX + _symmetric_part(point.X @ block @ self.inverse)
            du = du + self.spread * scalars
        dgap = form.sign * du[form.owner]
        return _Point(dX, du, dgap, dy, dS, centring - point.bound_duals / point.gap * dgap)

    def lengths(self, step: _Point, share: float) -> tuple[float, float]:
        """Primal and dual step lengths that go the given share of the way to the boundary."""
        point = self.point
        primal = _length(self.X_root, step.X, step.gap / point.gap, share)
        return primal, _length(self.S_root, step.S, step.bound_duals / point.bound_duals, share)


def solve(program: ConicProgram, goal: Goal, deadline: Deadline, warm: WarmStart | None) -> Solution:
    """Solve a program. Only the rough solves of a tree start warm, since the others need full accuracy."""
    form = _StandardForm(program)
    if warm is not None and goal.rough:
        solution = _solve_from(form.restart(warm), form, program, goal, deadline)
        if solution.stop in (Stop.SOLVED, Stop.CUTOFF) or solution.bound == math.inf or deadline.expired:
            return solution
    return _solve_from(form.start(), form, program, goal, deadline)


def _solve_from(point: _Point, form: _StandardForm, program: ConicProgram, goal: Goal, deadline: Deadline) -> Solution:
    best, central, least_error, stalled, stop = point, None, math.inf, 0, Stop.LIMIT
    for _ in range(_MAX_ITERATIONS if goal.max_iterations is None else goal.max_iterations):
        residuals = form.residuals(point)
        primal, dual = form.objectives(point)
        infeasibility = float(np.abs(residuals.rows).max(initial=0.0)) / (1 + np.abs(point.X).max())
        dual_infeasibility = max(np.abs(residuals.block).max(), np.abs(residuals.scalars).max(initial=0.0))
        gap = max(abs(primal - dual), point.complementarity)
        error = max(gap / (1 + abs(primal - form.offset)), infeasibility, dual_infeasibility)
        stalled += 1
        if central is None and error < _STILL_CENTRAL:
            central = point
        if error < least_error:
            best, least_error, stalled = point, error, 0
        if dual >= goal.cutoff:
            solution = certified(program, form.solution(point, Stop.CUTOFF), deadline)
            if solution.bound >= goal.cutoff:
                return solution
        out_of_reach = goal.rough and error < 2e-3 and gap < 0.05 * (goal.cutoff - primal)
        if error < goal.tolerance or out_of_reach:
            best, stop = point, Stop.SOLVED
            break
        if dual - form.offset > _DIVERGED or primal - form.offset < -_DIVERGED:
            best, stop = point, Stop.INFEASIBLE if dual - form.offset > _DIVERGED else Stop.UNBOUNDED
            break
        if deadline.expired or (stalled > _STALLED_ITERATIONS and least_error < 1e-4):
            break
        if goal.report is not None:
            goal.report(form.solution(point, Stop.LIMIT))
        try:
            point = deadline.wait_for(lambda: _iterate(form, point, residuals, deadline), form.work / 4)  # noqa: B023
        except np.linalg.LinAlgError:
            stop = Stop.FAILED
            break
        deadline.spend(form.work)
    if stop in (Stop.LIMIT, Stop.FAILED):
        if least_error < 1e-5:
            stop = Stop.SOLVED
        elif form.objectives(point)[1] - form.offset > 1e4:
            best, stop = point, Stop.INFEASIBLE
    solution = form.solution(best, stop)
    if central is not None and goal.rough and solution.z is not None:
        is_idle = (program.rows @ solution.z > program.row_lower + _IDLE_SLACK) & np.isinf(program.row_upper)
        state = (form.block.expand(central.X), form.block.expand(central.S), form.solution(central, stop).z)
        solution = replace(solution, warm=WarmStart(np.where(is_idle, 0.0, central.y), state))
    return certified(program, solution, deadline) if goal.bound else solution


def _iterate(form: _StandardForm, point: _Point, residuals: _Residuals, deadline: Deadline) -> _Point:
    newton = _Newton(form, point, residuals, deadline)
    predictor = newton.step(0.0)
    primal, dual = newton.lengths(predictor, 1.0)
    progress = point.moved(predictor, primal, dual).complementarity / point.complementarity
    centring = min(1.0, max(progress, 1e-4) ** max(1.0, 3 * min(primal, dual) ** 2))
    corrector = newton.step(centring * point.complementarity / form.degree, predictor)
    return point.moved(corrector, *newton.lengths(corrector, 0.9 + 0.09 * min(primal, dual)))


def _symmetric_part(matrix: Matrix) -> Matrix:
    return (matrix + matrix.T) / 2


def _inverse_root(matrix: Matrix) -> Matrix:
    """L⁻¹ for matrix = LL'."""
    factor, failed = lapack.dpotrf(matrix, lower=True)
    if failed or not np.isfinite(factor[-1, -1]):
        raise np.linalg.LinAlgError
    return lapack.dtrtri(factor, lower=True)[0]


def _regularised_cholesky(lower_triangle: Matrix) -> Matrix:
    """The Cholesky factor of the Schur complement, whose diagonal is raised until it factors.

    Dependent rows make it singular.
    """
    diagonal = lower_triangle.diagonal().copy()
    for growth in (1e-14, 1e-11, 1e-8, 1e-5):
        np.fill_diagonal(lower_triangle, diagonal * (1 + growth) + growth * 1e-3)
        factor, failed = lapack.dpotrf(lower_triangle.T, lower=False, clean=False)
        if not failed:
            return factor
    raise np.linalg.LinAlgError


def _length(inverse_root: Matrix, change: Matrix, relative_changes: Vector, share: float) -> float:
    values, *_, failed = lapack.dsyevr(inverse_root @ change @ inverse_root.T, compute_v=False, range="I", il=1, iu=1)
    if failed:
        raise np.linalg.LinAlgError
    steepest = -min(float(values[0]), float(relative_changes.min(initial=0.0)))
    return 1.0 if steepest <= share else share / steepest

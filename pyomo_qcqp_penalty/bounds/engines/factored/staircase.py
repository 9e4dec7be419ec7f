"""The method of multipliers on the factored program. The rank rises while the dual slack is not semidefinite.

Each subproblem is convex in M, so a stationary V whose dual slack is semidefinite solves it. Otherwise a new column
along a negative direction gives descent (the staircase of Journée, Bach, Absil and Sepulchre 2010).
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ....base.runtime import Deadline, Matrix, Vector
from ....base.safe import ConicProgram
from ..certificate import certified
from ..interface import Goal, Solution, Stop, WarmStart
from .augmented_lagrangian import AugmentedLagrangian, Trial
from .cone_equations import original_duals, with_cones_in_block
from .eigenvectors import NegativeDirections
from .form import FactoredForm, Point
from .line_search import Descent
from .newton import NewtonSolver

_MOST_STEPS, _STEPS_IN_A_SUBPROBLEM = 1000, 15
_STATIONARY, _FINALLY_STATIONARY = 0.05, 1e-3  # Newton's decrement, of the gap and of its tolerance
_SHARE_FOR_THE_BOUND = 0.2  # of the time taken so far
_FIRST_RANK, _LARGEST_ROUGH_RANK, _LARGEST_RANK, _FIRST_SPREAD = 3, 8, 48, 0.3
_FIRST_DAMPING, _WARM_DAMPING = 1e-2, 1e-4
# mu and rho. A subproblem near the end that took only a step or two is followed by larger changes.
_FIRST_MU, _WARM_MU, _MU_FALL, _FAST_MU_FALL = 1e-2, 1e-4, 0.15, 0.04
_FIRST_RHO, _WARM_RHO, _TOP_RHO, _RHO_RISE, _FAST_RHO_RISE = 3.0, 1e2, 1e8, 3.0, 8.0
_FAST_FALL, _ENOUGH_FALL, _SLOW_FALL, _NO_FALL = 0.1, 0.4, 0.7, 0.9  # ratios of successive largest residuals
_FEW_STEPS, _NEAR_THE_END = 2, 1e-4
_BARRIER_SHARE, _SHARE_OF_THE_TOLERANCE = 0.1, 0.3  # mu keeps its part of the gap in step with the residuals'
# A solution of rank one is a candidate point, so its rows must hold to many digits whatever the tolerance is.
_RANK_ONE, _EXACT_ROWS, _CLEARLY_INFEASIBLE = 1e-3, 1e-8, 1e-5
_VANISHED, _NEGLIGIBLE = 1e-2, 1e-4  # a column's squared length, of the relative gap and of the trace
_ROUGH_GAP = 1e-2  # at which a rough solve gives up, if it needs a higher rank
_MOST_ROUGH_STALLS = 4  # or after this many runs of steps that do not end a subproblem
_OBJECTIVE_RATIO = 1e3
_DIVERGED = 1e12
_STEPS_FOR_THE_BOUND, _CLOSE_BOUND = 4, 2e-5


@dataclass(frozen=True, eq=False)
class _State:
    """What one solve leaves to the next. `duals` are those of the scaled rows and of the scalars."""

    form: FactoredForm
    newton: NewtonSolver
    directions: NegativeDirections
    point: Point
    duals: Vector
    rho: float


def solve(program: ConicProgram, goal: Goal, deadline: Deadline, warm: WarmStart | None) -> Solution:
    """Solve a program in factored form, and certify its bound if one is wanted.

    Without a bound to prove, the rank stays where the preconditioner still has room for the rows.
    """
    block = program.block
    assert block is not None
    assert block.cost_factor is None
    staircase = _Staircase(with_cones_in_block(program), goal, deadline, None if warm is None else warm.state)
    stop = staircase.run(lambda: goal.report and goal.report(_solution(program, staircase, Stop.LIMIT)))
    if stop is Stop.UNBOUNDED:
        return Solution(stop)
    solution = _solution(program, staircase, stop)
    if not goal.bound:
        return solution
    # Under a large rho the cost converges before the multipliers do, and the bound loses their error times the trace.
    best = certified(program, solution, deadline)
    for _ in range(_STEPS_FOR_THE_BOUND if stop is Stop.SOLVED else 0):
        assert best.z is not None
        value = float(program.cost @ best.z) + program.offset
        if value - best.bound <= max(_CLOSE_BOUND, goal.tolerance) * abs(value) or not staircase.refine():
            break
        solution = certified(program, _solution(program, staircase, stop), deadline)
        has_gained = value - solution.bound < _ENOUGH_FALL * (value - best.bound)
        best = solution if solution.bound > best.bound else best
        if not has_gained:
            break
    return best


def _solution(program: ConicProgram, staircase: _Staircase, stop: Stop) -> Solution:
    assert program.block is not None
    state, duals = staircase.state, original_duals(program, staircase.row_duals)
    z = np.append(staircase.now.z[: program.block.size], state.point.scalars)
    factor = state.point.factor[: program.block.order]
    return Solution(stop, z=z, duals=duals, warm=WarmStart(duals.rows, state), factor=factor)


class _Staircase:
    def __init__(self, program: ConicProgram, goal: Goal, deadline: Deadline, warm: _State | None) -> None:
        self._program, self._goal, self._deadline, self._began = program, goal, deadline, deadline.elapsed
        if warm is not None and warm.form.has_rows_of(program):
            form, self._newton, self._directions = warm.form, warm.newton, warm.directions
        else:
            form = FactoredForm(program, deadline)
            self._newton, self._directions = NewtonSolver(form), NegativeDirections(form)
        self._lagrangian = lagrangian = AugmentedLagrangian(program, form, deadline)
        # Some solution has a rank r with r(r + 1)/2 <= the number of rows (Barvinok 1995, Pataki 1998).
        rank_limit = _LARGEST_ROUGH_RANK if goal.rough else _LARGEST_RANK
        rank = min(math.ceil(math.sqrt(2 * form.rows.shape[0])) + 1, form.block.order, rank_limit)
        self._largest_rank = rank if goal.bound else self._newton.preconditioners.largest_rank(rank, deadline)
        if warm is None:
            shape = (form.block.order, min(_FIRST_RANK, self._largest_rank))
            factor = _FIRST_SPREAD * np.random.default_rng(0).standard_normal(shape)
            factor[0] = np.arange(shape[1]) == 0
            point = Point(factor, program.box.nearest_to_origin[form.block.size :])
            lagrangian.mu, lagrangian.rho = _FIRST_MU, _FIRST_RHO
        else:
            point = warm.point
            lagrangian.mu, lagrangian.rho = _WARM_MU, float(np.clip(warm.rho / _WARM_RHO, _FIRST_RHO, _WARM_RHO))
        if warm is not None and len(warm.duals) == lagrangian.values:
            lagrangian.y = lagrangian.sign * warm.duals[lagrangian.owner] / lagrangian.cost_scale
            lagrangian.y[lagrangian.sides] = np.maximum(lagrangian.y[lagrangian.sides], 0.0)
        damping = _FIRST_DAMPING if warm is None else _WARM_DAMPING
        self._descent = Descent(lagrangian, self._newton, lagrangian.at(point), damping, deadline)
        self._last_residual, self._lacks_columns = math.inf, False

    @property
    def now(self) -> Trial:
        return self._descent.now

    @property
    def state(self) -> _State:
        lagrangian = self._lagrangian
        duals = lagrangian.cost_scale * lagrangian.by_value(self._descent.estimates)
        return _State(lagrangian.form, self._newton, self._directions, self.now.point, duals, lagrangian.rho)

    @property
    def row_duals(self) -> Vector:
        program, form = self._program, self._lagrangian.form
        y = self.state.duals[: len(form.row_norms)] / form.row_norms
        # M_00 = 1 is no constraint of the factored form. With its multiplier such that <S, M> = 0, what is left of the
        # gradient costs the bound only to second order.
        is_constant = (np.diff(form.row_nodes.indptr) == 0) & (np.diff(form.rows.indptr) > 0)
        row, size = np.flatnonzero(is_constant & (program.row_lower == program.row_upper))[0], form.block.size
        y[row] = (program.cost - program.rows.T @ y)[:size] @ self.now.z[:size] / program.rows[row, 0]
        return y

    def run(self, after_subproblem: Callable[[], object]) -> Stop:
        has_just_risen, stalls = False, 0
        while self._descent.steps < (self._goal.max_iterations or _MOST_STEPS) and not self._is_out_of_time:
            steps = self._solve_subproblem()
            if not (np.abs(self.now.z).max() < _DIVERGED**1.5 and self.now.cost > -_DIVERGED):
                return Stop.UNBOUNDED
            stalls = stalls + 1 if steps is None else 0
            if stalls >= _MOST_ROUGH_STALLS and self._goal.rough and self._goal.bound:
                return Stop.LIMIT
            if steps is None:
                continue
            after_subproblem()
            is_solved = self._is_feasible and self._gap <= self._allowed_gap
            has_risen = self._change_rank()
            if self._lacks_columns and self._goal.rough and self._gap < _ROUGH_GAP * (1 + abs(self.now.cost)):
                return Stop.LIMIT
            if is_solved and not has_risen:
                return Stop.SOLVED
            # Before the end, one rise is enough for a subproblem.
            has_just_risen = has_risen and (is_solved or not has_just_risen)
            if not has_just_risen and (stop := self._next_subproblem(steps)):
                return stop
        return Stop.LIMIT

    def refine(self) -> bool:
        """One more Newton step, if there is time for it."""
        if self._is_out_of_time:
            return False
        self._descent.step()
        return True

    @property
    def _is_out_of_time(self) -> bool:
        deadline = self._deadline
        return deadline.remaining <= _SHARE_FOR_THE_BOUND * self._goal.bound * (deadline.elapsed - self._began)

    @property
    def _allowed_gap(self) -> float:
        """The absolute gap tolerance: relative to the cost, and for a bound also to the objective with its offset.

        The latter may be far smaller.
        """
        size = 1 + abs(self.now.cost)
        objective = abs(self.now.cost + self._program.offset / self._lagrangian.cost_scale)
        if self._goal.bound:
            size = min(size, max(_OBJECTIVE_RATIO * objective, 1 / _OBJECTIVE_RATIO))
        return self._goal.tolerance * size

    @property
    def _gap(self) -> float:
        """An estimate of how far the subproblem's solution is from the program's, in the cost."""
        return self._lagrangian.mu * self._lagrangian.inequalities + self._residual_gap

    @property
    def _residual_gap(self) -> float:
        return self._lagrangian.rho * float(self.now.residuals @ self.now.residuals)

    @property
    def _allowed_violation(self) -> float:
        is_rank_one = np.abs(self.now.point.factor[:, 1:]).max(initial=0.0) < _RANK_ONE
        return min(self._goal.tolerance, _EXACT_ROWS) if is_rank_one else self._goal.tolerance

    @property
    def _is_feasible(self) -> bool:
        return self._lagrangian.violation(self.now) <= self._allowed_violation

    def _solve_subproblem(self) -> int | None:
        """Minimise the augmented Lagrangian. Return the number of Newton steps, or None if they did not converge."""
        for steps in range(1, 1 + _STEPS_IN_A_SUBPROBLEM):
            decrement = self._descent.step()
            if self._is_out_of_time:
                break
            if decrement <= _STATIONARY * self._gap + _FINALLY_STATIONARY * self._allowed_gap:
                return steps
        return None

    def _next_subproblem(self, steps: int) -> Stop | None:
        """Update the multipliers, rho and mu. A `Stop` if the rows can be met no better."""
        lagrangian, now, previous = self._lagrangian, self.now, self._last_residual
        self._last_residual = residual = float(np.abs(now.residuals).max(initial=0.0))
        is_easy = steps <= _FEW_STEPS and self._gap < _NEAR_THE_END * (1 + abs(now.cost))
        is_enough = self._is_feasible and self._residual_gap <= _SHARE_OF_THE_TOLERANCE * self._allowed_gap
        target = (_FAST_FALL if is_easy else _ENOUGH_FALL) * previous
        if not is_enough and residual > max(target, self._allowed_violation):
            if lagrangian.rho >= _TOP_RHO and residual > _NO_FALL * previous:
                return Stop.INFEASIBLE if residual > _CLEARLY_INFEASIBLE else Stop.SOLVED
            rise = _FAST_RHO_RISE if is_easy or residual > _SLOW_FALL * previous else _RHO_RISE
            lagrangian.rho = min(rise * lagrangian.rho, _TOP_RHO)
        least_gap = max(_SHARE_OF_THE_TOLERANCE * self._allowed_gap, _BARRIER_SHARE * self._residual_gap)
        fallen = (_FAST_MU_FALL if is_easy else _MU_FALL) * lagrangian.mu
        lagrangian.mu = float(np.clip(least_gap / max(lagrangian.inequalities, 1), fallen, lagrangian.mu))
        lagrangian.y = self._descent.estimates
        self._descent.now = lagrangian.at(now.point)
        return None

    def _change_rank(self) -> bool:
        """Drop the columns that have vanished, and add some that give descent. True if any were added."""
        lagrangian, (factor, scalars) = self._lagrangian, self.now.point
        squares, axes = np.linalg.eigh(factor[:, 1:].T @ factor[:, 1:])
        trace, relative_gap = float(np.sum(factor**2)), self._gap / (1 + abs(self.now.cost))
        is_kept = squares > _VANISHED * min(relative_gap, _VANISHED) + 1e-12
        # While a column is all but unused, the rank is not what is lacking, so a new direction takes its place.
        has_unused, rank = bool((squares < _NEGLIGIBLE * trace).any()), 1 + int(is_kept.sum())
        most = min(1 if has_unused else max(2, rank // 2), self._largest_rank - rank + has_unused)
        most = max(most, 0)
        coefficients = lagrangian.coefficients(self.now, self._descent.estimates)
        threshold = max(self._gap, self._allowed_gap) / trace
        values, vectors = self._directions.below(threshold, coefficients, max(most, self._goal.bound), self._deadline)
        self._lacks_columns = len(values) > most
        values, vectors = values[:most], vectors[:, :most]
        if has_unused and len(values):
            is_kept[0] = False
        if is_kept.all() and not len(values):
            return False
        kept = lagrangian.at(Point(np.column_stack([factor[:, 0], factor[:, 1:] @ axes[:, is_kept]]), scalars))
        self._descent.now = self._with_columns(kept, values, vectors) if len(values) else kept
        return self.now is not kept

    def _with_columns(self, trial: Trial, curvatures: Vector, directions: Matrix) -> Trial:
        """The trial with the directions as new columns of V, at the best of some lengths. Itself if none gains."""
        best, factor = trial, trial.point.factor
        columns = np.pad(directions * np.sqrt(curvatures / curvatures[0]), ((1, 0), (0, 0)))
        length = float(np.linalg.norm(factor))
        while -curvatures[0] * length**2 > 1e-14 * (1 + abs(trial.cost)):
            wider = self._lagrangian.at(trial.point._replace(factor=np.hstack([factor, length * columns])))
            if wider.merit < best.merit:
                best = wider
            elif best is not trial:
                break
            length /= 3
        return best

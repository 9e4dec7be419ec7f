"""The barrier method of `pounce-solver`, a port of Ipopt, on our derivatives."""

from __future__ import annotations

import importlib.util
import os
from collections.abc import Callable
from functools import cache, wraps
from typing import Any

import numpy as np

from ...base.linalg.sparse import sum_by
from ...base.runtime import Deadline, Indices, Stopped, Vector, costs
from ...base.safe import Box
from .barrier import BOUND_RELAXATION
from .stated_program import StatedProgram
from .stopping import Descent, Ending, Limits

_ACCEPTABLE, _ACCEPTABLE_SLOPE = "Solved_To_Acceptable_Level", 1e-4
_CONVERGED = ("Solve_Succeeded", _ACCEPTABLE, "Feasible_Point_Found")
_SHARE_OF_VIOLATION = 0.1
_SETTINGS = {
    "print_level": 0,
    "bound_relax_factor": 0.0,  # its relaxation is relative, and would leave the domains of functions
    "feral_ordering": "amd",
    "feral_refine": "no",  # the barrier method refines each step itself
    "feral_min_par_flops": 1e19,  # one thread
}


@cache
def is_installed() -> bool:
    return importlib.util.find_spec("pounce") is not None


@cache
def _library() -> Any:
    """The module. It logs to stderr unless RUST_LOG says otherwise while it is imported."""
    is_set = "RUST_LOG" in os.environ
    os.environ.setdefault("RUST_LOG", "off")
    try:
        return importlib.import_module("pounce")
    finally:
        if not is_set:
            os.environ.pop("RUST_LOG", None)


def descend_by_pounce(program: StatedProgram, z: Vector, box: Box, deadline: Deadline, limits: Limits) -> Descent:
    """A descent in the program's variables."""
    pounce, callbacks = _library(), _Callbacks(program, box, deadline, limits)
    bounds = box.widened(BOUND_RELAXATION * ((box.width > 0) & ~program.under_domains))
    sides = program.sides.widened(BOUND_RELAXATION * (program.sides.width > 0))
    settings = {
        **_SETTINGS,
        "tol": limits.tolerance,
        "constr_viol_tol": _SHARE_OF_VIOLATION * limits.violation,
        "acceptable_constr_viol_tol": limits.violation,
        "max_iter": min(limits.iterations + 1, 2**31 - 1),
    }

    @np.errstate(all="ignore")  # this is another thread
    def solve() -> tuple[Vector, dict[str, Any]]:
        problem = pounce.Problem(program.n, len(sides.lower), callbacks, *bounds, *sides)
        for name, value in settings.items():
            problem.add_option(name, value)
        point, report = problem.solve(z)
        # Multipliers that have diverged hide a slope in the scaled error. A second run begins with fresh ones.
        is_doubtful = report["status_msg"] == _ACCEPTABLE and report["final_dual_inf"] > _ACCEPTABLE_SLOPE
        return problem.solve(point) if is_doubtful else (point, report)

    try:
        z, report = deadline.wait_for(solve, callbacks.iteration_work, calls_back=True)
    finally:
        callbacks.is_abandoned = True
    if callbacks.error is not None:
        raise callbacks.error
    ending = Ending.CONVERGED if report["status_msg"] in _CONVERGED else callbacks.ending
    return Descent(box.clip(z), np.asarray(report["mult_g"]), ending, callbacks.iterations)


def _keeping_errors(callback: Callable[..., Any]) -> Callable[..., Any]:
    """The callback, made to keep what it raises and to fail at once from then on.

    The library drops an exception, and tries another step.
    """

    @wraps(callback)
    def guarded(self: _Callbacks, *arguments: Any, **keywords: Any) -> Any:
        if self.is_abandoned:
            raise Stopped
        try:
            return callback(self, *arguments, **keywords)
        except BaseException as error:
            self.error, self.is_abandoned = error, True
            raise

    return guarded


class _Callbacks:
    """The program under the names of cyipopt's interface."""

    def __init__(self, program: StatedProgram, box: Box, deadline: Deadline, limits: Limits) -> None:
        self._program, self._deadline, self._limits = program, deadline, limits
        # A derivative by a fixed variable may be infinite, as that of a root at 0 is.
        is_free, (rows, columns) = box.width > 0, program.hessian_places
        self._in_jacobian, self._in_hessian = is_free[program.jacobian_places[1]], is_free[rows] & is_free[columns]
        self._gradient_size = int(np.searchsorted(program.jacobian_places[0], 1))
        self._last_work = deadline.work + limits.work
        self.iteration_work = program.evaluation_work + costs.pounce_iteration(program.entries)
        self.iterations, self.ending = 0, Ending.FAILED
        self.error: BaseException | None = None
        self.is_abandoned = False

    @_keeping_errors
    def objective(self, z: Vector) -> float:
        return float(self._program.values(z)[0])

    @_keeping_errors
    def constraints(self, z: Vector) -> Vector:
        return self._program.values(z)[1:]

    @_keeping_errors
    def gradient(self, z: Vector) -> Vector:
        program, own = self._program, slice(self._gradient_size)
        return sum_by(program.jacobian_places[1][own], self._slopes(z)[own], program.n)

    def jacobianstructure(self) -> tuple[Indices, Indices]:
        rows, columns = self._program.jacobian_places
        return rows[self._gradient_size :] - 1, columns[self._gradient_size :]

    @_keeping_errors
    def jacobian(self, z: Vector) -> Vector:
        return self._slopes(z)[self._gradient_size :]

    def _slopes(self, z: Vector) -> Vector:
        return np.where(self._in_jacobian, self._program.jacobian(z), 0.0)

    def hessianstructure(self) -> tuple[Indices, Indices]:
        return self._program.hessian_places

    @_keeping_errors
    def hessian(self, z: Vector, multipliers: Vector, objective_weight: float) -> Vector:
        return np.where(self._in_hessian, self._program.hessian(z, np.append(objective_weight, multipliers)), 0.0)

    @_keeping_errors
    def intermediate(self, iter_count: int, ls_trials: int, **_: float) -> bool:
        """Whether to go on. The library may start again with other settings, so the steps are counted here."""
        self.iterations += iter_count > 0
        self._deadline.spend(self.iteration_work + costs.TRIAL_SHARE * ls_trials * self._program.evaluation_work)
        if self._deadline.expired or self._deadline.work > self._last_work:
            self.ending = Ending.OUT_OF_WORK
        elif self.iterations >= self._limits.iterations:
            self.ending = Ending.ITERATION_LIMIT
        return self.ending is Ending.FAILED

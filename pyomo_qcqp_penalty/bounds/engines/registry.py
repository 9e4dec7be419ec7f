"""Engines by name. Each is imported when it is first used."""

from __future__ import annotations

import math
from dataclasses import replace
from importlib import import_module

import numpy as np

from ...base.runtime import Deadline
from ...base.safe import ConicProgram
from .interface import Goal, Solution, Stop, WarmStart

_MODULES = {
    "interior": "interior",
    "splitting": "splitting",
    "lowrank": "lowrank",
    "simplex": "simplex",
    "clarabel": "clarabel_engine",
}
_CVXPY = "cvxpy:"
_WARM_REPAIR_STEPS = 40


def require_engine(name: str) -> None:
    """Raise an `OptionError` now for an engine that is not installed."""
    if name.startswith(_CVXPY):
        from . import cvxpy_engine

        cvxpy_engine.require(name.removeprefix(_CVXPY).upper())


def solve_program(
    engine: str, program: ConicProgram, goal: Goal, deadline: Deadline, warm: WarmStart | None = None
) -> Solution:
    """Solve a program. A numerical failure is an answer with no bound, never an exception."""
    solution = _call(engine, program, goal, deadline, warm)
    if goal.bound and solution.bound == -math.inf and solution.stop is Stop.SOLVED and not deadline.expired:
        return _with_repaired_bound(engine, program, goal, deadline, solution)
    return solution


def _call(engine: str, program: ConicProgram, goal: Goal, deadline: Deadline, warm: WarmStart | None) -> Solution:
    try:
        if engine.startswith(_CVXPY):
            from . import cvxpy_engine

            return cvxpy_engine.solve(engine.removeprefix(_CVXPY).upper(), program, goal, deadline, warm)
        return import_module(f".{_MODULES[engine]}", __package__).solve(program, goal, deadline, warm)
    except np.linalg.LinAlgError:
        return Solution(Stop.FAILED)


def _with_repaired_bound(
    engine: str, program: ConicProgram, goal: Goal, deadline: Deadline, solution: Solution
) -> Solution:
    """Try for a finite bound by solving again with the cost of the unbounded diagonal entries lowered a little.

    Multipliers that are nearly feasible for the perturbed cost leave a dual slack that is definite for the true one.
    """
    from .certificate import certified

    block = program.block
    if block is None:
        return solution
    tilt = np.zeros(len(program.cost))
    tilt[: block.size] = (block.left == block.right) & np.isinf(program.box.upper[: block.size])
    if not tilt.any():
        return solution
    tilted = replace(program, cost=program.cost - 1e-7 * np.abs(program.cost).max() * tilt)
    warm, steps = (solution.warm, _WARM_REPAIR_STEPS) if engine == "lowrank" else (None, goal.max_iterations)
    second = _call(engine, tilted, Goal(tolerance=1e-9, max_iterations=steps, bound=False), deadline, warm)
    if second.stop is not Stop.SOLVED:
        return solution
    return certified(program, replace(solution, duals=second.duals), deadline)

"""What a method may use of the solve that runs it."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from ..problem.options import Options
from ..problem.qcqp import QCQP
from ..relaxation.conic.conic_solution import ConicSolution
from ..runtime.deadline import Deadline
from ..runtime.types import Vector


class Workspace(Protocol):
    """A method reads the problem here and hands back what it finds.

    Attributes:
        problem: The problem, always to be minimised.
        start: The user's starting point, or None.
        units: The size of each variable's unit in the user's model.
        best_value: The best feasible value so far, or inf.
    """

    problem: QCQP
    options: Options
    deadline: Deadline
    rng: np.random.Generator
    start: Vector | None
    units: Vector
    best_value: float

    def offer(self, x: Vector, source: str) -> bool:
        """Round x and keep it if it is feasible and the best so far. Says whether it was feasible."""

    def prove(self, bound: float, phase: str) -> None:
        """Report a safe bound."""

    def record(self, method: str, number: int, x: Vector, penalty: float, relaxed: ConicSolution | None = None) -> None:
        """Add a round to the history."""

    def note(self, text: str) -> None:
        """Add a remark to the log."""


def random_point(problem: QCQP, rng: np.random.Generator) -> Vector:
    """Uniform on the box where that is of moderate size, and of unit size about the origin elsewhere."""
    closed = problem.box.width <= 1e3
    near = problem.box.nearest_to_origin
    lower = np.where(closed, problem.lower, np.maximum(problem.lower, near - 1))
    upper = np.where(closed, problem.upper, np.minimum(problem.upper, near + 1))
    return lower + (upper - lower) * rng.random(problem.n)

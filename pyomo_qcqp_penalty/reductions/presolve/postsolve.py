"""Changes of variables. `reduce` maps a point to the new variables, and `postsolve` maps it back."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...base.runtime import Indices, Mask, Matrix, Vector
from ...base.safe import Box, Quadratics
from ...problem.qcqp import QCQP


@dataclass(frozen=True, eq=False)
class Substitution:
    """x = shift + scale·y on the kept variables, and x = shift elsewhere, each to within `error`."""

    keep: Mask
    shift: Vector
    scale: Vector
    error: Vector | float = 0.0

    def apply(self, problem: QCQP) -> QCQP:
        return problem.substituted(self.keep, self.shift, self.scale, self.error)

    def reduce(self, x: Vector) -> Vector:
        return (x - self.shift)[self.keep] / self.scale[self.keep]

    def postsolve(self, y: Vector) -> Vector:
        x = self.shift.copy()
        x[self.keep] += self.scale[self.keep] * y
        return x

    def postsolve_direction(self, y: Vector, motion: Matrix) -> Matrix:
        moved = np.zeros((2, len(self.keep)))
        moved[:, self.keep] = self.scale[self.keep] * motion
        return moved


@dataclass(frozen=True, eq=False)
class Definition:
    """Variables that no function holds any more, and that take the values of `formulas`."""

    variables: Indices
    formulas: Quadratics
    box: Box

    def reduce(self, x: Vector) -> Vector:
        return x

    def postsolve(self, y: Vector) -> Vector:
        x = y.copy()
        x[self.variables] = self.box.clip(self.formulas.values(y))
        return x

    def postsolve_direction(self, y: Vector, motion: Matrix) -> Matrix:
        """Maps back the rows d and e of a path y + t·d + t²·e.

        No product holds a variable with a quadratic formula, so a path never gets beyond degree two.
        """
        formulas, moved = self.formulas, motion.copy()
        moved[:, self.variables] = (formulas.jacobian(y) @ motion.T).T
        moved[1, self.variables] += formulas.quadratic @ (motion[0, formulas.left] * motion[0, formulas.right])
        return moved


@dataclass(frozen=True, eq=False)
class Transfer:
    """The values of `sources` move to `targets`, which serve as well. A point needs no change on its way back."""

    sources: Indices
    targets: Indices

    def reduce(self, x: Vector) -> Vector:
        y = x + np.bincount(self.targets, x[self.sources], len(x))
        y[self.sources] = 0.0
        return y

    def postsolve(self, y: Vector) -> Vector:
        return y

    def postsolve_direction(self, y: Vector, motion: Matrix) -> Matrix:
        return motion


@dataclass(frozen=True, eq=False)
class Rotation:
    """x = axes @ y for orthonormal axes."""

    axes: Matrix

    def reduce(self, x: Vector) -> Vector:
        return x @ self.axes

    def postsolve(self, y: Vector) -> Vector:
        return self.axes @ y

    def postsolve_direction(self, y: Vector, motion: Matrix) -> Matrix:
        return motion @ self.axes.T


@dataclass(frozen=True, eq=False)
class Axes:
    """x = axes @ y on some variables that no product holds."""

    variables: Indices
    axes: Matrix

    def reduce(self, x: Vector) -> Vector:
        y = x.copy()
        y[self.variables] = np.linalg.solve(self.axes, x[self.variables])
        return y

    def postsolve(self, y: Vector) -> Vector:
        x = y.copy()
        x[self.variables] = self.axes @ y[self.variables]
        return x

    def postsolve_direction(self, y: Vector, motion: Matrix) -> Matrix:
        return np.array([self.postsolve(each) for each in motion])


Step = Substitution | Definition | Transfer | Rotation | Axes


@dataclass(frozen=True, eq=False)
class Presolved:
    """A problem to minimise whose objective is `sign` times the original's, and the steps that led to it."""

    problem: QCQP
    original: QCQP
    steps: tuple[Step, ...] = ()

    def then(self, problem: QCQP, step: Step | None = None) -> Presolved:
        """The state after a reduction that gave this problem, with its postsolve step if it has one."""
        return Presolved(problem, self.original, self.steps if step is None else (*self.steps, step))

    def substitute(self, step: Substitution) -> Presolved:
        return self.then(step.apply(self.problem), step)

    def reduce(self, x: Vector) -> Vector:
        for step in self.steps:
            x = step.reduce(x)
        return x

    def postsolve(self, y: Vector) -> Vector:
        for step in reversed(self.steps):
            y = step.postsolve(y)
        return y

    def postsolve_ray(self, y: Vector, direction: Vector) -> Matrix:
        """The rows x, d and e of the path x + t·d + t²·e that a ray stands for."""
        motion = np.array([direction, np.zeros(len(y))])
        for step in reversed(self.steps):
            y, motion = step.postsolve(y), step.postsolve_direction(y, motion)
        return np.vstack([y, motion])

    @property
    def has_new_axes(self) -> bool:
        return any(isinstance(step, Axes) for step in self.steps)

    @property
    def is_rotated(self) -> bool:
        return any(isinstance(step, Rotation) for step in self.steps)

    def origins(self) -> tuple[Indices, Vector]:
        """For each variable, the original one that it stands for, and the size of its unit there."""
        index, unit = np.arange(self.original.n), np.ones(self.original.n)
        for step in self.steps:
            if isinstance(step, Substitution):
                index, unit = index[step.keep], (unit * step.scale)[step.keep]
        return index, unit

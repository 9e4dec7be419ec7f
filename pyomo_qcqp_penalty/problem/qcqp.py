"""The problem that every layer works on."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, SupportsIndex

import numpy as np

from ..base.linalg.cone_algebra import ConeKind
from ..base.runtime import Mask, ModelError, Vector, refusing_without_memory
from ..base.safe import Box, Quadratics, Terms, composed, looks_rounded, rounding_error, substitution_forms
from .arrays import parts_from_arrays
from .cones import Cone
from .curves import Curves

MODERATE = 1e3  # a value up to this size never counts as diverged
HEADROOM = 16.0  # nor does one up to this many times the largest that the data impose
_TOUCHING = 1e-6
_STANDS_FOR_INFINITY = 1e15


@dataclass(frozen=True, eq=False, repr=False)
class QCQP:
    """A quadratically constrained quadratic program. It is immutable.

    Build one with `QCQP.from_arrays` or `read_problem`. Besides the methods listed here, `lower`, `upper`,
    `integer`, `maximize` and `name` are public; the other fields are the solver's own.
    """

    objective: Quadratics
    rows: Quadratics
    row_lower: Vector
    row_upper: Vector
    lower: Vector
    upper: Vector
    integer: Mask
    cones: tuple[Cone, ...] = ()
    maximize: bool = False
    name: str = "problem"
    variable_names: Sequence[str] | None = None
    row_names: Sequence[str] | None = None
    # The `Reformulation` that this problem comes from, if any. A solve goes back to its model.
    source: Any = None
    # The variables are (Re z, Im z) of the user's complex z.
    is_complex: bool = False
    # The values that the user gave the variables, if any. Only those of a `Model` are read.
    initial: Vector | None = None
    # Constraints t = f(u), in the reformulation of a model with exp, log or real powers.
    curves: Curves | None = None

    @staticmethod
    @refusing_without_memory("reading the arrays")
    def from_arrays(
        Q: Any = None,
        c: Any = None,
        constant: float = 0.0,
        *,
        constraints: Sequence[Any] = (),
        lower: Any = -np.inf,
        upper: Any = np.inf,
        integer: Any = False,
        maximize: bool = False,
        name: str = "problem",
        real: Any = False,
    ) -> QCQP:
        """The problem of minimising x'Qx + c'x + constant. There is no factor ½.

        With any complex data the variables are complex, and each function is `z*Qz + Re(c*z) + constant`
        for a Hermitian Q. Only those that `real` marks may then have bounds or be integer.

        Args:
            Q: A NumPy or SciPy matrix, which need not be symmetric. None means zero.
            c: A vector. None means zero.
            constant: The objective's constant.
            constraints: `QuadraticConstraint`, `ConicConstraint` and `scipy.optimize.LinearConstraint`
                objects, in any mix. Rows are numbered in the order given.
            lower: Lower bounds: one number, or one for each variable.
            upper: Upper bounds, likewise.
            integer: Which variables are integer. A binary is an integer between 0 and 1.
            maximize: Maximise instead.
            name: Shown in logs.
            real: With complex data, which variables are real: True or False for each.
        """
        parts = parts_from_arrays(Q, c, constant, constraints, lower, upper, integer, real)
        problem = QCQP(*parts[:-1], maximize=maximize, name=name, is_complex=parts.is_complex)
        problem.validate()
        return problem

    def __repr__(self) -> str:
        return f"QCQP({self.name!r}: {self.summary()})"

    @property
    def n(self) -> int:
        """The number of real variables."""
        return len(self.lower)

    @property
    def box(self) -> Box:
        return Box(self.lower, self.upper)

    @property
    def sign(self) -> float:
        """The factor that turns the objective into one to minimise."""
        return -1.0 if self.maximize else 1.0

    @property
    def binary(self) -> Mask:
        return self.integer & (self.lower == 0) & (self.upper == 1)

    @property
    def is_unconstrained(self) -> bool:
        """Whether bounds and integrality are the only constraints."""
        return self.rows.count == 0 and not self.cones and self.curves is None

    @property
    def is_box_problem(self) -> bool:
        """Whether it is unconstrained, and each variable has a finite range."""
        return self.is_unconstrained and bool((self.box.is_finite & (self.box.width > 0)).all())

    @property
    def has_semidefinite_cone(self) -> bool:
        return any(cone.kind is ConeKind.PSD for cone in self.cones)

    @cached_property
    def in_curves(self) -> Mask:
        return np.zeros(self.n, dtype=bool) if self.curves is None else self.curves.held(self.n)

    @property
    def parts(self) -> list[Quadratics]:
        return [self.objective, self.rows, *(cone.entries for cone in self.cones)]

    @cached_property
    def functions(self) -> Quadratics:
        """The objective, then the rows, then the entries of each cone."""
        return Quadratics.stack(self.parts)

    @property
    def size(self) -> int:
        return sum(part.size for part in self.parts)

    def variable_name(self, index: SupportsIndex) -> str:
        """The name of a variable in its file or model."""
        return f"x[{index}]" if self.variable_names is None else self.variable_names[int(index)]

    def row_name(self, index: SupportsIndex) -> str:
        """The name of a row in its file or model."""
        return f"row {index}" if self.row_names is None else self.row_names[int(index)]

    def value(self, x: Vector) -> float:
        """The objective at x."""
        return float(self.objective.values(self.real(x))[0])

    def gradient(self, x: Vector) -> Vector:
        return self.objective.dense_jacobian(x)[0]

    def real(self, x: Any) -> Vector:
        """A user's point in the problem's real variables."""
        if self.is_complex and 2 * len(x) == self.n:
            return np.concatenate([np.real(x), np.imag(x)])
        return np.asarray(x, dtype=float)

    def as_given(self, x: Vector) -> Vector:
        """The inverse of `real`."""
        return x[: self.n // 2] + 1j * x[self.n // 2 :] if self.is_complex else x

    def row_excess(self, x: Vector) -> Vector:
        """By how much each row passes its upper side (positive) or its lower side (negative)."""
        values = self.rows.values(x)
        return values - np.minimum(np.maximum(values, self.row_lower), self.row_upper)

    def accurate_excess(self, x: Vector) -> Vector:
        """`row_excess` to its last digit, even where that is beyond the last digit of the row's value."""
        sides = self.nearest_sides(self.rows.values(x))
        beyond = self.rows.accurate_values(x, -sides)
        return beyond - np.minimum(np.maximum(beyond, self.row_lower - sides), self.row_upper - sides)

    def violation(self, x: Vector) -> float:
        """The largest absolute violation of a row, a cone, a bound or integrality at x."""
        x = self.real(x)
        if not np.isfinite(x).all():
            return np.inf
        # A sum of large terms cannot be met more exactly than its rounding error, unless it need not be large.
        size = np.abs(x)
        if size.max(initial=0.0) > MODERATE:
            size[size > self.largest_imposed(x)] = 0.0
        rounding = rounding_error(self.rows.absolute.values(size), 4)
        whole = x[self.integer]
        excess = [np.abs(self.row_excess(x)) - rounding, self.lower - x, x - self.upper, np.abs(whole - np.rint(whole))]
        if self.curves is not None:
            excess.append(np.abs(self.curves.residuals(x)) - rounding_error(size[self.curves.values], 8))
        worst = np.concatenate(excess + [-cone.margins(x) for cone in self.cones]).max(initial=0.0)
        return float(worst) if np.isfinite(worst) else np.inf

    def largest_imposed(self, x: Vector) -> float:
        """The magnitude above which a value of x has diverged: no bound, and no row that x touches, calls for it."""
        rows, values = self.rows, self.rows.values(x)
        sides = self.nearest_sides(values)
        touched = np.abs(values - sides) <= _TOUCHING * np.abs(sides)
        sizes = [np.abs(self.box.nearest_to_origin), rows.balancing_size(sides)[touched]]
        if self.objective.size:  # without one, no far bound is binding
            for side in self.box:
                is_touched = (np.abs(x - side) <= _TOUCHING * np.abs(x)) & (np.abs(side) < _STANDS_FOR_INFINITY)
                sizes.append(np.abs(side[is_touched]))
        return max(MODERATE, HEADROOM * float(np.concatenate(sizes).max(initial=0.0)))

    def nearest_sides(self, values: Vector) -> Vector:
        """For each row, the finite side that is nearest to its value; 0 if it has none."""
        sides = np.where(values - self.row_lower < self.row_upper - values, self.row_lower, self.row_upper)
        return np.where(np.isfinite(sides), sides, 0.0)

    def within(self, box: Box) -> QCQP:
        return replace(self, lower=box.lower, upper=box.upper)

    def with_rows(self, keep: Mask) -> QCQP:
        lower, upper = self.row_lower[keep], self.row_upper[keep]
        return replace(self, rows=self.rows.take(keep), row_lower=lower, row_upper=upper, row_names=None)

    def with_more_rows(self, rows: Quadratics, lower: Vector, upper: Vector) -> QCQP:
        return replace(
            self,
            rows=Quadratics.stack([self.rows, rows]),
            row_lower=np.concatenate([self.row_lower, lower]),
            row_upper=np.concatenate([self.row_upper, upper]),
            row_names=None,
        )

    def with_variables(self, box: Box, integer: Mask) -> QCQP:
        """The same functions of more variables. The arguments are those of all, the old ones first."""
        n = len(integer)
        return replace(
            self.within(box),
            objective=self.objective.over(n),
            rows=self.rows.over(n),
            cones=tuple(replace(cone, entries=cone.entries.over(n)) for cone in self.cones),
            integer=integer,
            variable_names=None,
        )

    def minimizing(self) -> QCQP:
        return replace(self, objective=self.objective.scaled(-1.0), maximize=False) if self.maximize else self

    def of_forms(self, forms: Quadratics, box: Box, integer: Mask) -> QCQP:
        """The problem in y, where x = forms(y). The box and the integers are those of y."""
        return replace(
            self.within(box),
            objective=composed(self.objective, forms),
            rows=composed(self.rows, forms),
            cones=tuple(replace(cone, entries=composed(cone.entries, forms)) for cone in self.cones),
            integer=integer,
        )

    def substituted(self, keep: Mask, shift: Vector, scale: Vector, error: Vector | float = 0.0) -> QCQP:
        """The problem in y, where x = shift + scale·y on the kept variables and x = shift ± error elsewhere."""
        assert not (self.in_curves & (~keep | (shift != 0))).any()
        forms = substitution_forms(keep, shift, scale, error)
        # A row's side cancels against what the shift adds, before either is rounded.
        moved = self.rows.absolute.values(np.abs(shift)) - np.abs(self.rows.constant)
        anchor = np.where(moved > 0, self.nearest_sides(self.rows.values(shift)), 0.0)
        rows = composed(self.rows, forms, -anchor)
        if moved.any():
            # Data such as 0.1 are off in their last digit, which shows once the large terms are gone.
            row, left, right, value = self.rows.terms
            is_rounded = np.append(looks_rounded(shift), False)
            has_rounded = np.bincount(row, looks_rounded(value) | is_rounded[left] | is_rounded[right], rows.count) > 0
            sizes = (moved + np.abs(anchor)) * (has_rounded | looks_rounded(anchor))
            rows = rows.with_error(Terms.constants(rounding_error(sizes)))
        sides, box = Box(self.row_lower, self.row_upper).shifted(-anchor), self.box.shifted(-shift)
        return replace(
            self,
            objective=composed(self.objective, forms),
            rows=rows,
            row_lower=sides.lower,
            row_upper=sides.upper,
            cones=tuple(replace(cone, entries=composed(cone.entries, forms)) for cone in self.cones),
            lower=box.lower[keep] / scale[keep],
            upper=box.upper[keep] / scale[keep],
            integer=self.integer[keep],
            curves=None if self.curves is None else self.curves.renumbered(keep, scale),
            variable_names=None,
            source=None,
        )

    def summary(self) -> str:
        binary, linear = int(self.binary.sum()), int(self.rows.is_linear.sum())
        cones = f", {len(self.cones)} cones" if self.cones else ""
        cones += "" if self.curves is None else f", {self.curves.count} other functions"
        return (
            f"{self.n} variables ({binary} binary, {int(self.integer.sum()) - binary} integer), "
            f"{linear} linear and {self.rows.count - linear} quadratic rows{cones}"
        )

    def validate(self) -> None:
        """Raise a `ModelError` that names the first place with a NaN or an infinite coefficient."""
        owners: list[Callable[[int], str]] = [lambda _: "the objective", self.row_name]
        owners += [lambda _, name=cone.name: name for cone in self.cones]
        for functions, owner in zip(self.parts, owners):
            broken = functions.terms.row[~np.isfinite(functions.terms.value)]
            if len(broken):
                raise ModelError(f"A coefficient of {owner(broken.min())} is NaN or infinite. Check its data.")
        for sides, owner in ((self.box, self.variable_name), (Box(self.row_lower, self.row_upper), self.row_name)):
            broken = np.flatnonzero(~(sides.lower < np.inf) | ~(sides.upper > -np.inf))
            if len(broken):
                raise ModelError(
                    f"A bound of {owner(broken[0])} is NaN, or infinite on the wrong side. "
                    "Give it a number, or leave that bound out."
                )

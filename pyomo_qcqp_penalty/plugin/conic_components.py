"""Pyomo components for conic constraints with quadratic entries.

Each is an ordinary Constraint, margin(entries) >= 0, whose body is a node that no other solver knows.
So every other solver stops at it, where a new kind of component would be skipped silently by some.
"""

from __future__ import annotations

from collections.abc import Sequence
from math import isqrt
from typing import Any, ClassVar

import numpy as np
from pyomo.core.base.constraint import Constraint, IndexedConstraint, ScalarConstraint
from pyomo.core.base.initializer import Initializer, InitializerBase
from pyomo.core.expr.numeric_expr import NumericExpression
from pyomo.core.expr.numvalue import is_numeric_data

from ..base.linalg.cone_algebra import ConeKind, cone_margins, triangle
from ..base.runtime import ModelError


class ConeMargin(NumericExpression):
    """The least eigenvalue of its arguments in a cone. It is at least 0 exactly on the cone."""

    __slots__ = ("_args_",)
    PRECEDENCE = None
    kind: ClassVar[ConeKind]

    def __init__(self, args: Sequence[Any]) -> None:
        self._args_ = tuple(args)

    @property
    def args(self) -> tuple[Any, ...]:
        return self._args_

    def nargs(self) -> int:
        return len(self._args_)

    def getname(self, *args: Any, **kwds: Any) -> str:
        return type(self).__name__

    def _to_string(self, values: Sequence[str], *args: Any) -> str:
        return f"{self.getname()}({', '.join(values)})"

    def _compute_polynomial_degree(self, result: Any) -> None:
        return None

    def _apply_operation(self, result: Sequence[float]) -> float:
        return float(cone_margins(self.kind, np.array(result, dtype=float)).min())


class SecondOrderConeForPsdp(ConeMargin):
    __slots__ = ()
    kind = ConeKind.SOC


class SemidefiniteConeForPsdp(ConeMargin):
    """The least eigenvalue of a symmetric matrix. Its arguments are the whole matrix, row by row."""

    __slots__ = ()
    kind = ConeKind.PSD

    def _apply_operation(self, result: Sequence[float]) -> float:
        order = isqrt(len(result))
        return super()._apply_operation(np.reshape(result, (order, order))[triangle(order)].tolist())


class _ConeRule(InitializerBase):
    """Turns what the user's rule returns into the constraint margin >= 0."""

    def __init__(self, component: _ConeConstraint, rule: Any) -> None:
        self._component, self._rule = component, rule

    def constant(self) -> bool:
        return False

    def __call__(self, parent: Any, index: Any) -> Any:
        given = self._rule(parent, index)
        if given is Constraint.Skip:
            return given
        try:
            margin = self._component.margin(given)
        except (TypeError, ValueError, IndexError) as error:
            name = self._component.name + ("" if index is None else f"[{index}]")
            raise ModelError(f"{name} must be {self._component.expected}: {error}") from None
        return margin >= 0


class _Given:
    def __init__(self, value: Any) -> None:
        self._value = value

    def __call__(self, parent: Any, index: Any) -> Any:
        return self._value


class _ConeConstraint(Constraint):
    expected: ClassVar[str]
    variants: ClassVar[tuple[type, type]]

    def __new__(cls, *sets: Any, **kwds: Any) -> Any:
        return object.__new__(cls if cls in cls.variants else cls.variants[bool(sets)])

    def __init__(self, *sets: Any, expr: Any = None, rule: Any = None, **kwds: Any) -> None:
        if (expr is None) == (rule is None):
            raise ModelError(f"A cone needs either expr or rule, which gives {self.expected}.")
        source = _Given(expr) if rule is None else Initializer(rule, treat_sequences_as_mappings=False)
        super().__init__(*sets, rule=_ConeRule(self, source), **kwds)

    @staticmethod
    def margin(given: Any) -> ConeMargin:
        raise NotImplementedError


class SOCConstraint(_ConeConstraint):
    """The constraint ‖v‖ <= t, where t and the entries of v may be quadratic expressions.

    Give the pair `(t, v)` as `expr=`, or return it from `rule=` as for a Constraint:

        model.ball = SOCConstraint(expr=(2, [model.x**2, model.x * model.y]))
    """

    expected = "a pair (t, list of entries)"

    @staticmethod
    def margin(given: Any) -> ConeMargin:
        limit, entries = given
        return SecondOrderConeForPsdp(_checked([limit, *(entries.values() if hasattr(entries, "values") else entries)]))


class PSDConstraint(_ConeConstraint):
    """The constraint that a symmetric matrix of quadratic expressions is positive semidefinite.

    Give the matrix, as a list of rows or a NumPy array, as `expr=`, or return it from `rule=`:

        model.stable = PSDConstraint(expr=[[model.x, model.x * model.y], [model.x * model.y, 1]])

    A matrix that is not symmetric is refused when the model is solved.
    """

    expected = "a square matrix, as a list of rows"

    @staticmethod
    def margin(given: Any) -> ConeMargin:
        rows = [list(row) for row in given]
        if not rows or any(len(row) != len(rows) for row in rows):
            raise ValueError("its rows and columns differ in number")
        return SemidefiniteConeForPsdp(_checked([entry for row in rows for entry in row]))


def _checked(entries: list[Any]) -> tuple[Any, ...]:
    for entry in entries:
        if isinstance(entry, str) or not (is_numeric_data(entry) or getattr(entry, "is_numeric_type", bool)()):
            raise TypeError(f"{entry!r} is not a number or an expression")
    return tuple(entries)


class _ScalarSOC(SOCConstraint, ScalarConstraint): ...


class _IndexedSOC(SOCConstraint, IndexedConstraint): ...


class _ScalarPSD(PSDConstraint, ScalarConstraint): ...


class _IndexedPSD(PSDConstraint, IndexedConstraint): ...


SOCConstraint.variants = (_ScalarSOC, _IndexedSOC)
PSDConstraint.variants = (_ScalarPSD, _IndexedPSD)

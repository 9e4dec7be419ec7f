"""The operations that are defined piece by piece: maxima, rounding, conditions and variable powers.

A truth value is an expression that is 0 or 1. A `Recorded` argument is the same one in the user's order of operations.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from fractions import Fraction
from functools import reduce
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ...base.safe import ONE
from ..functions.algebraic import PositivePart
from ..functions.piecewise_linear import BrokenLine, Extremum, PiecewiseLinear
from ..functions.stepwise import Floor, Step, Stepwise
from ..functions.transcendental import Logarithm, Nonnegative
from .algebra import UNIT, Algebra, Unsupported, evaluated
from .expression import Expression
from .node_table import only_symbol
from .tape import Recorded, RecordedJump
from .tape_rounding import with_rounding
from .walk import Visit

_LARGEST_CANCELLING = 1e6  # a sum of kinks whose cancelling terms are below this needs no direct formula
_ZERO = Expression.number(0.0)


class _Condition(NamedTuple):
    """inner >= 0, or inner > 0."""

    inner: Expression
    is_strict: bool

    def sign_of(self, other: Expression) -> int:
        """1 if it shows that the other is positive, 0 if only that it is not negative, and else -1."""
        excess = other.minus(self.inner)
        if excess.degree or excess.errors or excess.constant < 0:
            return -1
        return int(self.is_strict or excess.constant > 0)


class Piecewise(Algebra):
    def __init__(self) -> None:
        super().__init__()
        self._conditions: dict[int, list[_Condition]] = {}  # by a guard's symbol, some that hold where it is 1
        self._compared: dict[int, Expression] = {}  # by its symbol, a step's argument without the user's rounding
        self._operands: dict[int, tuple[int, int]] = {}
        self._recorded_jumps: list[RecordedJump] = []
        self._signed_bases: list[tuple[int, str]] = []

    def positive_part(self, inner: Expression) -> Expression:
        return self._applied(PositivePart(), inner) if inner.degree else inner if inner.constant > 0 else _ZERO

    def maximum(self, *operands: Expression) -> Expression:
        return self._extremum(True, operands)

    def minimum(self, *operands: Expression) -> Expression:
        return self._extremum(False, operands)

    def _extremum(self, is_maximum: bool, operands: Sequence[Expression]) -> Expression:
        """max(p, q) = q + max(p - q, 0), and min(p, q) = q - max(q - p, 0)."""
        if len(operands) == 1:
            return operands[0]
        p, q = sorted((self._extremum(is_maximum, operands[k::2]) for k in (0, 1)), key=lambda each: not each.degree)
        if not p.degree:
            return (max if is_maximum else min)(p, q, key=lambda each: each.constant)
        is_harmless = not q.degree and abs(q.constant) <= _LARGEST_CANCELLING
        if not is_harmless:
            p, q = (self._as_symbol(each) for each in ((p, q) if q.degree else (q, p)))
        kinked = (
            Expression.total([q, self.positive_part(p.minus(q))])
            if is_maximum
            else q.minus(self.positive_part(q.minus(p)))
        )
        return kinked if is_harmless or p == q else self._with_direct_formula(Extremum(is_maximum), kinked, p, q)

    def broken_line(self, inner: Expression, points: Sequence[float], slopes: Sequence[float]) -> Expression:
        """The continuous function with these slopes before, between and after the points, which is 0 at 0."""
        exact = [Fraction(slope) for slope in slopes]
        bends = [(Fraction(p), after - before) for p, (before, after) in zip(points, pairwise(exact))]
        values = [
            float(exact[0] * u + sum(bend * ((u - p) * (u > p) + p * (p < 0)) for p, bend in bends)) for u, _ in bends
        ]
        inner, numbers = self._as_argument(inner), [Expression.number(slope) for slope in slopes]
        kinked = self._hinges(inner, points, numbers).minus(self._hinges(_ZERO, points, numbers))
        line = BrokenLine(tuple(points), tuple(values), tuple(slopes))
        return self._with_direct_formula(line, kinked, inner, inner) if points else kinked

    def interpolation(self, inner: Expression, points: Sequence[float], values: Sequence[float]) -> Expression:
        """The broken line through these points, which is defined only between the first and the last."""
        first, last = Expression.number(points[0]), Expression.number(points[-1])
        self._confine(inner.minus(first))
        self._confine(last.minus(inner))
        runs, rises = ([b.minus(a) for a, b in pairwise(map(Expression.number, each))] for each in (points, values))
        slopes = [rise.times(run.reciprocal()) if run.constant > 0 else _ZERO for run, rise in zip(runs, rises)]
        inner, start = self._as_argument(inner), Expression.number(values[0]).minus(first.times(slopes[0]))
        kinked = Expression.total([self._hinges(inner, points[1:-1], slopes), start])
        numbers = tuple(each.constant for each in (slopes[0], *slopes, slopes[-1]))
        if max(map(abs, numbers)) * max(map(abs, points)) <= _LARGEST_CANCELLING:
            return kinked
        return self._with_direct_formula(BrokenLine(tuple(points), tuple(values), numbers), kinked, inner, inner)

    def _hinges(self, inner: Expression, points: Sequence[float], slopes: Sequence[Expression]) -> Expression:
        """The continuous function with these slopes before, between and after the points. It begins as slope·u."""
        hinges = (
            self.positive_part(inner.minus(Expression.number(point))).times(after.minus(before))
            for point, (before, after) in zip(points, pairwise(slopes))
        )
        return Expression.total([inner.times(slopes[0]), *hinges])

    def _as_argument(self, inner: Expression) -> Expression:
        return self._as_symbol(inner) if inner.degree else inner

    def _with_direct_formula(
        self, atom: PiecewiseLinear, kinked: Expression, p: Expression, q: Expression
    ) -> Expression:
        if not kinked.degree:
            return kinked
        named = self._applied(atom, kinked)
        self._operands[only_symbol(named)] = only_symbol(p), only_symbol(q)
        return named

    def _confine(self, inner: Expression) -> None:
        """Adds the domain inner >= 0."""
        if not inner.degree:
            evaluated(math.sqrt, inner.constant)
        elif self._least_value(inner) >= 0:
            self._rely_on_bounds(inner)
        else:
            self._curved(Nonnegative(), self._guarded(inner, Nonnegative()))

    def floor(self, inner: Expression, recorded: Recorded) -> Expression:
        return self._jump(Floor(), inner, recorded)

    def ceiling(self, inner: Expression, recorded: Recorded) -> Expression:
        return self.floor(inner.negated(), recorded.negated()).negated()

    def is_nonnegative(self, inner: Expression, recorded: Recorded | None = None) -> Expression:
        return self._jump(Step(), inner, recorded)

    def is_nonpositive(self, inner: Expression, recorded: Recorded | None = None) -> Expression:
        return self.is_nonnegative(inner.negated(), None if recorded is None else recorded.negated())

    def is_zero(self, inner: Expression, recorded: Recorded | None = None) -> Expression:
        return self.conjunction(self.is_nonnegative(inner, recorded), self.is_nonpositive(inner, recorded))

    def is_positive(self, inner: Expression, recorded: Recorded | None = None) -> Expression:
        return self.negation(self.is_nonpositive(inner, recorded))

    def is_nonzero(self, inner: Expression, recorded: Recorded | None = None) -> Expression:
        return self.negation(self.is_zero(inner, recorded))

    def negation(self, truth: Expression) -> Expression:
        return UNIT.minus(truth)

    def conjunction(self, *truths: Expression) -> Expression:
        return reduce(lambda a, b: self._named(self.product(a, b)), truths, UNIT)

    def conditional(self, truth: Expression, then: Any, otherwise: Any) -> Visit[Expression]:
        """One of two branches, which are nodes of the front end's `walk`. Each confines only where it is taken."""
        outer, parts = self.guard, []
        for holds, branch in ((truth, then), (self.negation(truth), otherwise)):
            self.guard = self._guard_within(outer, holds)
            value = yield branch
            parts.append(self.product(self._as_one_term(holds), value))  # so that a huge constant is not multiplied out
        self.guard = outer
        return Expression.total(parts)

    def are_all(self, truths: Iterable[Visit[Expression]], wanted: bool) -> Visit[Expression]:
        """Whether all have the wanted value. Each counts only where those before it do, as in x > 0 and log(x) > 1."""
        outer, holds = self.guard, UNIT
        for visit in truths:
            self.guard = self._guard_within(outer, holds)
            truth = yield from visit
            holds = self.conjunction(holds, truth if wanted else self.negation(truth))
        self.guard = outer
        return holds

    def _guard_within(self, outer: Expression | None, truth: Expression) -> Expression | None:
        if truth == UNIT:
            return outer
        guard = self._as_symbol(truth if outer is None else self.product(outer, truth))
        known = list(self._conditions.get(ONE if outer is None else only_symbol(outer), ()))
        for symbol, is_strict in ((only_symbol(truth), False), (only_symbol(self.negation(truth)), True)):
            if self._applies(symbol, Step):
                weight, inner = self._opened(self._compared[symbol])
                known.append(_Condition(inner.times(weight.negated() if is_strict else weight), is_strict))
        self._conditions[only_symbol(guard)] = known
        return guard

    def power(self, base: Expression, exponent: Expression) -> Expression:
        if not exponent.degree:
            return self.constant_power(base, exponent.constant)
        if not base.degree and base.constant < 0:
            raise Unsupported(f"a variable power of the negative number {base.constant:g}")
        if not base.degree and base.constant > 0:
            return self.function("exp", self.product(base.logarithm(), exponent))
        if self._least_value(base) > 0:
            return self.function("exp", self.product(self._logarithm_of_a_base(base), exponent))
        signs = [each.sign_of(base) for each in self._conditions.get(self.guard_symbol, ())]
        if 1 in signs:
            return self.function("exp", self.product(self.function("log", base), exponent))
        if base.degree:
            base = self._as_symbol(self._guarded(base, Logarithm()))
            self._signed_bases += [] if 0 in signs else [(only_symbol(base), self.owner_name)]
        return self._power_with_zero_base(base, exponent)

    def _power_with_zero_base(self, base: Expression, exponent: Expression) -> Expression:
        """exp(y·log(x + z)) - z·[y > 0], where z is 1 at x = 0. There y must not be negative."""
        is_zero = self.is_zero(base)
        positive = Expression.total([base, is_zero])
        if base.degree:
            positive = self._as_symbol(positive)
            self._unguarded[only_symbol(positive)] = self._unguarded.get(only_symbol(base), base)
        outer, self.guard = self.guard, None
        value = self.function("exp", self.product(self.function("log", positive), exponent))
        self.guard = outer
        self.singular_uses += 1
        if self._least_value(exponent) > 0:
            self._rely_on_bounds(exponent)
            return value.minus(is_zero)
        self._confine(self.product(is_zero, exponent))
        return value.minus(self.product(is_zero, self.is_positive(exponent)))

    def _jump(self, atom: Stepwise, inner: Expression, recorded: Recorded | None) -> Expression:
        argument = inner if recorded is None else with_rounding(inner, recorded, self._integer, isinstance(atom, Step))
        if not argument.degree:  # any variables that the record holds have cancelled exactly
            u = inner.constant if recorded is None else recorded.at(defaultdict(float))
            return Expression.number(float(atom.value(np.array(inner.constant if math.isnan(u) else u))))
        jump = self._applied(atom, self._as_symbol(argument))
        self._compared[only_symbol(jump)] = inner
        if recorded is not None:
            self._recorded_jumps.append(RecordedJump(only_symbol(jump), recorded, self.guard_symbol))
        return jump

    def _named(self, expression: Expression) -> Expression:
        return self._as_symbol(expression) if expression.degree > 1 else expression

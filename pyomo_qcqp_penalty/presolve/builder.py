"""Building a `QCQP` from expressions, with auxiliary variables for whatever is not quadratic.

Higher powers follow Appendix A of Madani et al. (2020), with each monomial lifted once. The Pyomo
extraction and the NL reader both build through here.
"""

from __future__ import annotations

import math
from array import array
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np

from ..problem.cones import Cone, ConeKind
from ..problem.deadline import Deadline
from ..problem.errors import ModelError
from ..problem.qcqp import QCQP
from ..problem.quadratics import ONE, Quadratics, Terms
from ..problem.types import Vector
from .polynomial import Monomial, Polynomial
from .propagation import Propagator

MAX_DEGREE = 100
_LARGEST_EXPANSION = 400  # terms of a product of degree above 2; a longer one multiplies two new variables
_LARGEST_QUADRATIC_EXPANSION = 1_000_000

Formula = tuple[int | list[int], Callable[[Vector], Any]]  # variables, and how to compute them


class Unsupported(Exception):
    """Part of an expression cannot be lifted. The caller knows the component, and names it."""

    def message(self, owner: str) -> str:
        return f"{owner} holds {self}. psdp takes polynomials, quotients, abs and sqrt."


class LazyNames(Sequence[str]):
    """Names that are worked out only for a message, because Pyomo's cost more than its coefficients."""

    def __init__(self, owners: Sequence[Any]) -> None:
        self._owners = owners

    def __len__(self) -> int:
        return len(self._owners)

    def __getitem__(self, index: Any) -> Any:
        owner = self._owners[index]
        return owner if isinstance(owner, str) else owner.name

    def __reduce__(self) -> tuple[Any, ...]:
        return list, (list(self),)


@dataclass(frozen=True)
class Completion:
    """Recomputes each auxiliary variable, in the order of their definitions."""

    formulas: tuple[Formula, ...]

    def __call__(self, x: Vector) -> Vector:
        x = x.copy()
        with np.errstate(all="ignore"):
            for index, formula in self.formulas:
                x[index] = formula(x)
        return x


class TermList:
    """Terms that are collected one function at a time."""

    def __init__(self) -> None:
        self.left, self.right, self.value = array("q"), array("q"), array("d")
        self._ends = [0]

    def add(self, left: Iterable[int], right: Iterable[int], values: Iterable[float]) -> None:
        self.value.extend(values)
        self.left.extend(left)
        self.right.extend(right)

    def end_function(self) -> None:
        self._ends.append(len(self.value))

    def functions(self, n: int) -> Quadratics:
        count = len(self._ends) - 1
        rows = np.repeat(np.arange(count), np.diff(self._ends))
        return Quadratics.from_terms(
            Terms(rows, np.array(self.left), np.array(self.right), np.array(self.value)), count, n
        )


class ModelBuilder:
    """`owner` is the component being read. It names the auxiliary variables and rows made for it."""

    def __init__(self) -> None:
        self.owner: Any = "the model"
        self.objective, self.rows = TermList(), TermList()
        self._lower: list[float] = []
        self._upper: list[float] = []
        self._integer: list[bool] = []
        self._variable_owners: list[Any] = []
        self._sides: list[tuple[float, float]] = []
        self._row_owners: list[Any] = []
        self._cones: list[tuple[ConeKind, TermList, str]] = []
        self._own_rows: list[tuple[Polynomial, float, float, str]] = []
        self._formulas: list[Formula] = []
        self._lifted: dict[Hashable, int] = {}
        self._doubtful_denominators: list[tuple[int, str]] = []

    @property
    def _owner_name(self) -> str:
        return LazyNames([self.owner])[0]

    def add_variable(self, lower: float, upper: float, integer: bool, owner: Any) -> int:
        self._lower.append(lower)
        self._upper.append(upper)
        self._integer.append(integer)
        self._variable_owners.append(owner)
        return len(self._lower) - 1

    def variable(self, index: int) -> Polynomial:
        return Polynomial({(index,): 1.0}, self._lower[index], self._upper[index])

    def write(self, polynomial: Polynomial, target: TermList) -> None:
        """Add a polynomial to the function that `target` is collecting."""
        pairs = [self._as_pair(monomial) for monomial in polynomial.terms]
        target.add((pair[0] for pair in pairs), (pair[1] for pair in pairs), polynomial.terms.values())

    def end_row(self, lower: float, upper: float) -> None:
        self.rows.end_function()
        self._sides.append((lower, upper))
        self._row_owners.append(self.owner)

    def add_cone(self, kind: ConeKind, entries: TermList) -> None:
        self._cones.append((kind, entries, self._owner_name))

    def product(self, first: Polynomial, second: Polynomial) -> Polynomial:
        degrees = (first.degree, second.degree)
        if sum(degrees) > MAX_DEGREE:
            raise Unsupported(f"a polynomial of degree {sum(degrees)}, above the limit of {MAX_DEGREE}")
        limit = _LARGEST_EXPANSION if sum(degrees) > 2 else _LARGEST_QUADRATIC_EXPANSION
        if min(degrees) > 0 and len(first.terms) * len(second.terms) > limit:
            named = self._named(first)
            return named.times(named if second is first else self._named(second))
        return first.times(second)

    def power(self, base: Polynomial, exponent: Polynomial) -> Polynomial:
        if exponent.degree:
            raise Unsupported("a power with a variable in its exponent")
        value = exponent.constant
        if not base.degree:
            return _evaluated(math.pow, base.constant, value)
        if not (2 * value).is_integer():
            raise Unsupported(f"the power {value:g}, which is not a whole or a half number")
        if abs(value) > MAX_DEGREE:
            raise Unsupported(f"the power {value:g}, above the limit of {MAX_DEGREE} on the degree")
        if not value.is_integer():
            base, value = self.square_root(base), 2 * value
        if value < 0:
            return self.quotient(Polynomial.number(1.0), self.power(base, Polynomial.number(-value)))
        if value < 2:
            return base if value else Polynomial.number(1.0)
        half = self.power(base, Polynomial.number(value // 2))
        square = self.product(half, half)
        return self.product(square, base) if value % 2 else square

    def quotient(self, numerator: Polynomial, denominator: Polynomial) -> Polynomial:
        """t with t·denominator = numerator."""
        if not denominator.degree:
            return numerator.times(_evaluated(math.pow, denominator.constant, -1.0))
        key = ("quotient", _key(numerator), _key(denominator))
        if key not in self._lifted:
            divisor = self._named(denominator)
            if not (denominator.least >= 0 or denominator.most <= 0):
                self._doubtful_denominators.append((next(iter(divisor.terms))[0], self._owner_name))
            enclosure = Polynomial({}, numerator.least, numerator.most).times(_reciprocal_range(denominator))
            self._lifted[key] = self._auxiliary(enclosure, partial(_ratio, numerator, denominator))
            self._equate(self.variable(self._lifted[key]).times(divisor), numerator)
        return self.variable(self._lifted[key])

    def absolute(self, inner: Polynomial) -> Polynomial:
        """u + v, where inner = u - v and u·v = 0 for u, v >= 0."""
        if inner.least >= 0 or inner.most <= 0:
            return inner if inner.least >= 0 else inner.scaled(-1.0)
        keys = [("positive part", _key(signed)) for signed in (inner, inner.scaled(-1.0))]
        if keys[0] not in self._lifted:
            for key, signed in zip(keys, (inner, inner.scaled(-1.0))):
                self._lifted[key] = self._auxiliary(Polynomial({}, 0.0, signed.most), partial(_positive_part, signed))
            u, v = (self.variable(self._lifted[key]) for key in keys)
            self._equate(u, Polynomial.total([inner, v]))
            self._equate(u.times(v), Polynomial.number(0.0))
        return Polynomial({(self._lifted[key],): 1.0 for key in keys}, 0.0, max(inner.most, -inner.least))

    def square_root(self, inner: Polynomial) -> Polynomial:
        if not inner.degree:
            return _evaluated(math.pow, inner.constant, 0.5)
        key = ("root", _key(inner))
        if key not in self._lifted:
            enclosure = Polynomial({}, math.sqrt(max(inner.least, 0.0)), math.sqrt(max(inner.most, 0.0)))
            self._lifted[key] = self._auxiliary(enclosure, partial(_root, inner))
            root = self.variable(self._lifted[key])
            self._equate(root.times(root), inner)
        return self.variable(self._lifted[key])

    def add_sos(self, members: Sequence[Polynomial], level: int) -> None:
        """At most `level` adjacent members are nonzero: a binary picks the window that may be."""
        if len(members) <= level:
            return
        name, unit = f"a choice in {self._owner_name}", Polynomial({}, 0.0, 1.0)
        choices = [self.add_variable(0.0, 1.0, True, name) for _ in range(len(members) - level + 1)]
        self._formulas.append((choices, partial(_heaviest_window, members, level)))
        windows = [self.variable(index) for index in choices]
        self._equate(Polynomial.total(windows), Polynomial.number(1.0))
        for place, member in enumerate(members):
            is_open = Polynomial.total(windows[max(0, place - level + 1) : place + 1])
            for sign, limit in ((1.0, member.most), (-1.0, member.least)):
                if math.isfinite(limit):
                    excess = Polynomial.total([member, is_open.scaled(-limit)]).scaled(sign)
                    self._own_rows.append((excess, -math.inf, 0.0, self._owner_name))
            if not math.isfinite(member.most - member.least):
                flag = self.variable(self._auxiliary(unit, is_open.at, integer=True))
                self._equate(flag, is_open)
                self._equate(member.times(flag), member)

    def build(self, maximize: bool, name: str) -> QCQP:
        """The user's rows come first, in their order."""
        self.objective.end_function()
        for polynomial, lower, upper, self.owner in self._own_rows:  # noqa: B020 (writing may append more)
            self.write(polynomial, self.rows)
            self.end_row(lower, upper)
        n, sides = len(self._lower), np.array(self._sides, dtype=float).reshape(-1, 2)
        problem = QCQP(
            self.objective.functions(n),
            self.rows.functions(n),
            sides[:, 0].copy(),
            sides[:, 1].copy(),
            np.array(self._lower, dtype=float),
            np.array(self._upper, dtype=float),
            np.array(self._integer, dtype=bool),
            tuple(Cone(kind, entries.functions(n), owner) for kind, entries, owner in self._cones),
            maximize,
            name,
            LazyNames(self._variable_owners),
            LazyNames(self._row_owners),
            Completion(tuple(self._formulas)) if self._formulas else None,
        )
        problem.validate()
        self._check_denominators(problem)
        return problem

    def _check_denominators(self, problem: QCQP) -> None:
        """The constraints may imply a sign that the bounds alone do not."""
        if not self._doubtful_denominators:
            return
        with np.errstate(all="ignore"):
            box = Propagator(problem).tighten(problem.box, Deadline(), passes=20)
        for index, owner in self._doubtful_denominators:
            if box is not None and box.lower[index] < -1e-9 and box.upper[index] > 1e-9:
                raise ModelError(
                    f"{owner} divides by an expression whose sign is not known. Bound its variables so that "
                    "it is always positive or always negative, or multiply the constraint through."
                )

    def _auxiliary(self, enclosure: Polynomial, formula: Callable[[Vector], float], integer: bool = False) -> int:
        """The enclosure was rounded to nearest, so it is widened a little."""
        margin = 0.0 if integer else 1e-12
        lower = enclosure.least - margin * abs(enclosure.least) if abs(enclosure.least) < 1e15 else -math.inf
        upper = enclosure.most + margin * abs(enclosure.most) if abs(enclosure.most) < 1e15 else math.inf
        index = self.add_variable(lower, upper, integer, f"a term of {self._owner_name}")
        self._formulas.append((index, formula))
        return index

    def _equate(self, first: Polynomial, second: Polynomial) -> None:
        self._own_rows.append((Polynomial.total([first, second.scaled(-1.0)]), 0.0, 0.0, self._owner_name))

    def _named(self, polynomial: Polynomial) -> Polynomial:
        """A single variable that equals the polynomial."""
        if polynomial.degree == 1 and list(polynomial.terms.values()) == [1.0]:
            return polynomial
        key = _key(polynomial)
        if key not in self._lifted:
            self._lifted[key] = self._auxiliary(polynomial, polynomial.at)
            self._equate(self.variable(self._lifted[key]), polynomial)
        return self.variable(self._lifted[key])

    def _as_pair(self, monomial: Monomial) -> tuple[int, int]:
        if len(monomial) <= 2:
            return (ONE, ONE, *monomial)[-2:]  # type: ignore[return-value]
        first, second = self._halves(monomial)
        return self._monomial_variable(first), self._monomial_variable(second)

    def _halves(self, monomial: Monomial) -> tuple[Monomial, Monomial]:
        """A square where there is one, for its sign; else the split that needs the fewest new variables."""
        if monomial[::2] == monomial[1::2]:
            return monomial[::2], monomial[::2]
        size = len(monomial)
        choices = [tuple(range(size // 2))]
        if size <= 8:
            choices += [places for count in range(size // 2, 0, -1) for places in combinations(range(size), count)]
        splits = [
            (tuple(monomial[k] for k in places), tuple(v for k, v in enumerate(monomial) if k not in places))
            for places in choices
        ]
        return min(splits, key=lambda split: sum(len(part) - 1 for part in split if part not in self._lifted))

    def _monomial_variable(self, monomial: Monomial) -> int:
        if len(monomial) == 1:
            return monomial[0]
        if monomial not in self._lifted:
            left, right = self._as_pair(monomial)
            factor = self.variable(left)
            product = factor.times(factor if left == right else self.variable(right))
            self._lifted[monomial] = self._auxiliary(product, product.at)
            self._equate(self.variable(self._lifted[monomial]), product)
        return self._lifted[monomial]


def _key(polynomial: Polynomial) -> Hashable:
    return frozenset(polynomial.terms.items())


def _evaluated(function: Callable[..., float], *numbers: float) -> Polynomial:
    try:
        return Polynomial.number(function(*numbers))
    except (ValueError, OverflowError):
        raise Unsupported("a division by zero, or a constant power that has no real value") from None


def _reciprocal_range(denominator: Polynomial) -> Polynomial:
    least, most = denominator.least, denominator.most
    if least < 0 < most or least == most == 0:
        return Polynomial({})
    return Polynomial({}, 1 / most if most else -math.inf, 1 / least if least else math.inf)


def _ratio(numerator: Polynomial, denominator: Polynomial, x: Vector) -> float:
    return float(np.divide(numerator.at(x), denominator.at(x)))


def _positive_part(inner: Polynomial, x: Vector) -> float:
    return max(inner.at(x), 0.0)


def _root(inner: Polynomial, x: Vector) -> float:
    return math.sqrt(_positive_part(inner, x))


def _heaviest_window(members: Sequence[Polynomial], level: int, x: Vector) -> Vector:
    weights = np.convolve([abs(member.at(x)) for member in members], np.ones(level), "valid")
    return (np.arange(len(weights)) == np.argmax(weights)).astype(float)

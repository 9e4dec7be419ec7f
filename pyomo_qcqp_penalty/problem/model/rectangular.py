"""The rectangular form of a model in polar coordinates, such as AC power flow. It is a relaxation of that model.

With e + i·f = v·exp(i·a), the terms v·w·cos(a - b) and v·w·sin(a - b) are quadratic in the e and f. Every point of the
model gives one of this form with the same objective, since a row that cannot be written in them is left out.
"""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components

from ...base.linalg.sparse import from_entries
from ...base.runtime import Deadline, Indices, Vector
from ...base.safe import ONE, Box, derivation_margin, interval_product, rounding_error
from ..functions.trigonometric import Cosine, Sine
from .builder import ModelBuilder
from .expression import Expression, Monomial
from .polar_terms import Factors, Phasor, PolarTerm, PolarTerms
from .stated import Model


@dataclass(frozen=True, eq=False)
class Rectangular:
    """The form as a model, whose variables are the e, then the f, then the `kept` ones of the polar model.

    Attributes:
        references: For each phasor, the one whose angle is taken as 0; -1 where the model has an angle 0 of its own.
        is_complete: Whether no row was left out but those of one or two angles.
    """

    model: Model
    phasors: Indices
    references: Indices
    kept: Indices
    is_complete: bool

    def from_polar(self, x: Vector) -> Vector:
        magnitudes, angles = np.append(x, 1.0)[self.phasors[:, 0]], np.append(x, 0.0)[self.phasors[:, 1]]
        turns = np.append(angles + np.pi * (magnitudes < 0), 0.0)[self.references]
        z = magnitudes * np.exp(1j * (angles - turns))
        return np.concatenate([z.real, z.imag, x[self.kept]])

    def to_polar(self, y: Vector, near: Vector) -> Vector:
        """The polar point that has the references' angles, and any variable that the form lacks, from `near`."""
        count, x, (magnitudes, angles) = len(self.phasors), np.append(near, 0.0), self.phasors.T
        z = y[:count] + 1j * y[count : 2 * count]
        x[angles] = np.angle(z) + np.append(x[angles], 0.0)[self.references]
        x[magnitudes] = np.abs(z)
        x[self.kept] = y[2 * count :]
        return x[:ONE]


def has_waves(model: Model) -> bool:
    return bool(model.graph.applying(Sine | Cosine).any())


def rectangular_form(model: Model, box: Box, deadline: Deadline) -> Rectangular | None:
    """None unless the objective has this form, and some term has two magnitudes. The box holds all feasible points."""
    polar = PolarTerms(model, deadline)
    terms = [term for term in polar.terms.values() if term is not None]
    phasors = list(dict.fromkeys(each for term in terms for each in (term.first, term.second)))
    magnitudes, angles = {v for v, _ in phasors} - {ONE}, {a for _, a in phasors} - {ONE}
    if not any(ONE not in (term.first[0], term.second[0]) for term in terms):
        return None
    if magnitudes & (angles | polar.aliases.keys()) or model.integer[list(angles)].any():
        return None
    return _Translation(model, box, polar, phasors).result(deadline)


class _Translation:
    def __init__(self, model: Model, box: Box, polar: PolarTerms, phasors: list[Phasor]) -> None:
        self._model, self._polar, self._phasors, self._builder = model, polar, phasors, ModelBuilder()
        self._box = Box(np.append(box.lower, 1.0), np.append(box.upper, 1.0))
        self._place = {phasor: k for k, phasor in enumerate(phasors)}
        self._of_magnitude = {phasor[0]: phasor for phasor in reversed(phasors)}
        self._angles = ({a for _, a in phasors} | polar.aliases.keys()) - {ONE}
        self._edges = list(dict.fromkeys(tuple(sorted(term[:2])) for term in polar.terms.values() if term is not None))
        self._kept: dict[int, int] = {}
        self._references = self._choose_references()
        own_axes = [(v, a == ONE, k == self._references[k]) for k, (v, a) in enumerate(phasors)]
        reach = self._box.reach
        for v, is_real, is_reference in own_axes:
            ends = (self._box.lower[v], self._box.upper[v]) if is_real else (-reach[v], reach[v])
            self._builder.add_variable(0.0 if is_reference else ends[0], ends[1], False, "a real part")
        for v, is_real, is_reference in own_axes:
            end = 0.0 if is_real or is_reference else reach[v]
            self._builder.add_variable(-end, end, False, "an imaginary part")

    def _choose_references(self) -> Indices:
        """Turning all phasors of a connected part changes no term. So one of them is real, unless one is already."""
        count = len(self._phasors)
        ends = np.array([[self._place[each] for each in edge] for edge in self._edges]).T
        part = connected_components(from_entries(ends[0], ends[1], np.ones(ends.shape[1]), (count, count)), False)[1]
        angles = np.array(self._phasors)[:, 1]
        widths = np.where(angles == ONE, -1.0, self._box.width[angles])
        order = np.lexsort((widths, part))
        references = order[np.searchsorted(part[order], part)]
        return np.where(angles[references] == ONE, -1, references)

    def result(self, deadline: Deadline) -> Rectangular | None:
        builder, outer, is_complete = (
            self._builder,
            self._model.outer,
            not (self._model.sets or self._model.domains or self._model.outer.cones),
        )
        if (objective := self._function(self._polar.functions[0])) is None:
            return None
        builder.write(objective, builder.objective)
        limits: dict[tuple[int, int], list[Box]] = defaultdict(list)
        for products, lower, upper in zip(self._polar.functions[1:], outer.row_lower, outer.row_upper):
            deadline.check()
            form = _affine_form(products)
            variables = [] if form is None else [monomial[0] for monomial in form.terms if monomial]
            if len(variables) == 1 and (variables[0] in self._angles or variables[0] in self._of_magnitude):
                continue  # the box has it
            if form is not None and variables and self._angles.issuperset(variables):
                is_difference = len(variables) == 2 and _add_limit(limits, form, lower, upper)
                is_complete &= is_difference or not self._polar.aliases.keys().isdisjoint(variables)
            elif (body := self._function(products)) is None:
                is_complete = False
            else:
                builder.add_row(body, lower, upper)
        for alias, pair in self._polar.aliases.items():
            limits[pair].append(self._box.take(np.array([alias])))
        self._add_magnitude_rows()
        self._add_angle_rows(limits)
        model = builder.build(outer.maximize, "the rectangular form")
        return Rectangular(
            model, np.array(self._phasors), self._references, np.array(list(self._kept), int), is_complete
        )

    def _function(self, products: list[Factors] | None) -> Expression | None:
        monomials = (monomial for factors in products or () for factor in factors for monomial in factor.terms)
        if products is None or not all(map(self._can_write, monomials)):
            return None
        parts = ([self._polynomial(factor) for factor in factors] for factors in products)
        return Expression.total(each[0] if len(each) == 1 else self._builder.product(*each) for each in parts)

    def _can_write(self, monomial: Monomial) -> bool:
        if monomial in self._polar.terms:
            return (term := self._polar.terms[monomial]) is not None and self._angles.isdisjoint(term.integers)
        return self._angles.isdisjoint(monomial)

    def _polynomial(self, polynomial: Expression) -> Expression:
        return Expression.total(self._monomial(each).times(polynomial.coefficient(each)) for each in polynomial.terms)

    def _monomial(self, monomial: Monomial) -> Expression:
        term, squared = self._polar.terms.get(monomial), [v for v in monomial if monomial.count(v) == 2]
        if term is not None:
            result, rest = self._wave(term), term.integers
        elif squared and squared[0] in self._of_magnitude:
            phasor = self._of_magnitude[squared[0]]
            result, rest = self._product(phasor, phasor)[0], tuple(v for v in monomial if v != squared[0])
        else:
            result, rest = Expression.number(1.0), monomial
        for variable in rest:
            result = self._builder.product(result, self._variable(variable))
        return result

    def _variable(self, variable: int) -> Expression:
        if variable not in self._kept:
            bounds, is_integer = (float(side[variable]) for side in self._box), bool(self._model.integer[variable])
            self._kept[variable] = self._builder.add_variable(next(bounds), next(bounds), is_integer, "a variable")
        return Expression.symbol(self._kept[variable])

    def _product(self, first: Phasor, second: Phasor) -> tuple[Expression, Expression]:
        """The real and the imaginary part of first·conj(second)."""
        places = self._place[first], self._place[second]
        (e, g), (f, h) = ([Expression.symbol(offset + k) for k in places] for offset in (0, len(self._phasors)))
        return Expression.total([e.times(g), f.times(h)]), Expression.total([f.times(g), e.times(h).negated()])

    def _wave(self, term: PolarTerm) -> Expression:
        real, imaginary = self._product(term.first, term.second)
        cosine, sine = _cosine_and_sine(term.phase)
        if term.is_real_part:
            return Expression.total([real.times(cosine), imaginary.times(sine).negated()])
        return Expression.total([imaginary.times(cosine), real.times(sine)])

    def _add_magnitude_rows(self) -> None:
        sizes = Box(np.abs(self._box.nearest_to_origin), self._box.reach)
        squares = interval_product(sizes, sizes)
        for phasor in self._phasors:
            v, square = phasor[0], self._product(phasor, phasor)[0]
            self._builder.add_row(square, squares.lower[v], squares.upper[v])
            if v in self._kept:
                other = self._variable(v).times(self._variable(v))
            elif v != ONE and phasor != (first := self._of_magnitude[v]):
                other = self._product(first, first)[0]
            else:
                continue
            self._builder.add_row(Expression.total([square, other.negated()]), 0.0, 0.0)

    def _add_angle_rows(self, limits: dict[tuple[int, int], list[Box]]) -> None:
        """If an angle's range is at most π wide, v·w·sin(angle - end) has one sign for each of its ends."""
        angles = Box(*(np.append(side[:ONE], 0.0) for side in self._box))
        for first, second in self._edges:
            (v, a), (w, b) = first, second
            ranges = [(angles.lower[a] - angles.upper[b], angles.upper[a] - angles.lower[b])]
            ranges += [(each.lower[0], each.upper[0]) for each in limits[a, b]]
            ranges += [(-each.upper[0], -each.lower[0]) for each in limits[b, a]]
            least, most = max(each[0] for each in ranges), min(each[1] for each in ranges)
            least, most = least - derivation_margin(least), most + derivation_margin(most)
            if min(self._box.lower[v], self._box.lower[w]) >= 0 and 0 <= most - least < math.pi:
                for end, sides in ((least, (0.0, math.inf)), (most, (-math.inf, 0.0))):
                    self._builder.add_row(
                        self._wave(PolarTerm(first, second, Expression.number(-end), False, ())), *sides
                    )


def _affine_form(products: list[Factors] | None) -> Expression | None:
    if products is None or any(len(each) > 1 or each[0].degree > 1 for each in products):
        return None
    return Expression.total(each[0] for each in products)


def _add_limit(limits: dict[tuple[int, int], list[Box]], form: Expression, lower: float, upper: float) -> bool:
    """Records the range of a - b from a row lower <= c·a - c·b + d <= upper, and says whether the row is one."""
    ((b,), low), ((a,), high) = sorted(form.without(()).terms.items(), key=lambda item: item[1])
    if low != -high or not high > 0 or any(form.errors.values()):
        return False
    limits[a, b].append(Box(*(np.array([[lower], [upper]]) - form.constant) / high))
    return True


def _cosine_and_sine(phase: Expression) -> tuple[Expression, Expression]:
    if not phase.constant and not any(phase.errors.values()):
        return Expression.number(1.0), Expression.number(0.0)
    values = math.cos(phase.constant), math.sin(phase.constant)
    cosine, sine = (
        Expression({(): each}, {(): rounding_error(each, 4) + phase.errors.get((), 0.0)}) for each in values
    )
    return cosine, sine

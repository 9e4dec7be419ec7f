"""Variables with finitely many values, and how to recognise those that their own rows make so, as s² = 1 does."""

from __future__ import annotations

import math
from collections import defaultdict
from fractions import Fraction
from functools import lru_cache
from itertools import pairwise, takewhile
from typing import Any, NamedTuple

import numpy as np

from ...base.runtime import Indices, Mask, Vector
from ...base.safe import ONE, Box, Quadratics
from ..functions.algebraic import Absolute, Identity
from ..qcqp import QCQP
from . import polynomials
from .graph import Graph
from .polynomials import Polynomial

_DEEPEST, _MOST_TERMS = 6, 12  # of the nodes and of each sum in a row that is looked into
_MOST_FACTORS = 16  # how often the variable may occur there, which bounds the degree and the number of cases
_MOST_KINDS = 1000  # of variables whose rows or bounds differ. Each kind takes a fraction of a millisecond
_SAME = 1e-14  # the share of the largest root by which two values may differ and be one
_SEVERAL = -2  # in the place of the only variable of a function


class Choice(NamedTuple):
    """Variables that each take one of the same ascending values."""

    variables: Indices
    values: Vector

    def places(self, x: Vector) -> Indices:
        """For each variable, the place of the value that is nearest to it."""
        return np.searchsorted(self.values[:-1] / 2 + self.values[1:] / 2, x[self.variables])


class _Sum(NamedTuple):
    """A sum of coefficients times factors, or its absolute value. A factor is a `_Sum`, or None for the variable."""

    terms: tuple[tuple[float, tuple[Any, ...]], ...]
    is_absolute: bool
    occurrences: int

    def cases(self, x: Polynomial) -> set[Polynomial]:
        """Its value at x, with either sign for each absolute value that is not of a number."""
        totals: set[Polynomial] = {()}
        for coefficient, factors in self.terms:
            products: set[Polynomial] = {(Fraction(coefficient),)}
            for factor in factors:
                cases = {x} if factor is None else factor.cases(x)
                products = {polynomials.product(p, q) for p in products for q in cases}
            totals = {polynomials.total(p, q) for p in totals for q in products}
        if not self.is_absolute:
            return totals
        return {tuple(sign * a for a in p) for p in totals for sign in (1, -1) if len(p) != 1 or sign * p[0] > 0}

    def at(self, x: float) -> Fraction:
        (value,) = self.cases((Fraction(x),))
        return sum(value, Fraction(0))


_Row = tuple[_Sum, float, float]


@np.errstate(all="ignore")
def choices_of_rows(outer: QCQP, graph: Graph, box: Box, is_known: Mask) -> tuple[Choice, ...]:
    """The variables, besides the known ones, that their bounds and the rows in them alone leave a few values."""
    owners = np.append(np.where(is_known, _SEVERAL, np.arange(graph.n)), np.full(graph.count, _SEVERAL))
    for layer in takewhile(lambda layer: graph.depths[layer.nodes.start] <= _DEEPEST, graph.each_layer()):
        if isinstance(layer.atom, Identity | Absolute):
            owners[layer.symbols] = _only_variables(layer.arguments, owners)
    variables = _only_variables(outer.rows, owners)
    is_curved = ~outer.rows.is_linear | outer.rows.holding(np.arange(outer.n) >= graph.n)
    candidates = variables[is_curved & (variables >= 0)]
    if not len(candidates):
        return ()
    for x in (box.nearest_to_origin, box.middle):  # if its rows hold strictly there, a variable has an interval
        values = outer.rows.values(graph.evaluate(x).symbols)
        candidates = np.intersect1d(candidates, variables[~((outer.row_lower < values) & (values < outer.row_upper))])
    rows = np.flatnonzero(np.isin(variables, candidates))
    sums: dict[int, _Sum] = {}
    nodes = np.flatnonzero(np.isin(owners[graph.n :], variables[rows]))
    for node, terms in zip(nodes.tolist(), _terms_of(graph.arguments, nodes)):
        sums[graph.n + node] = _sum(terms, sums, isinstance(graph.atoms[node], Absolute))
    own_rows, kinds = defaultdict(list), defaultdict(list)
    for row, terms in zip(rows.tolist(), _terms_of(outer.rows, rows)):
        if (body := _sum(terms, sums)).occurrences <= _MOST_FACTORS:
            own_rows[variables[row]].append((body, outer.row_lower[row], outer.row_upper[row]))
    for variable, own in own_rows.items():
        kinds[tuple(own), box.lower[variable], box.upper[variable], outer.integer[variable]].append(variable)
    if len(kinds) > _MOST_KINDS:
        return ()
    found = (Choice(np.array(each), np.array(_values(*kind))) for kind, each in kinds.items())
    return tuple(choice for choice in found if len(choice.values) > 1)


def _only_variables(functions: Quadratics, owners: Indices) -> Indices:
    """For each short function, the variable from which all its symbols are computed. Else a negative number."""
    short = np.flatnonzero(np.diff(functions.linear.indptr) + np.diff(functions.quadratic.indptr) <= _MOST_TERMS)
    row, left, right, _ = functions.take(short).terms
    row, symbols = np.tile(short[row], 2), np.append(left, right)
    row, variables = row[symbols != ONE], owners[symbols[symbols != ONE]]
    only = np.full(functions.count, _SEVERAL)
    only[row] = variables
    only[row[only[row] != variables]] = _SEVERAL
    return only


def _terms_of(functions: Quadratics, which: Indices) -> list[list[tuple[int, int, float]]]:
    terms: list[list[tuple[int, int, float]]] = [[] for _ in which]
    for row, left, right, value in zip(*(each.tolist() for each in functions.take(which).terms)):
        terms[row].append((left, right, value))
    return terms


def _sum(terms: list[tuple[int, int, float]], sums: dict[int, _Sum], is_absolute: bool = False) -> _Sum:
    products = tuple((value, tuple(sums.get(each) for each in pair if each != ONE)) for *pair, value in terms)
    occurrences = sum(1 if factor is None else factor.occurrences for _, factors in products for factor in factors)
    return _Sum(products, is_absolute, occurrences)


@lru_cache(_MOST_KINDS)
def _values(rows: tuple[_Row, ...], lower: float, upper: float, is_integer: bool) -> tuple[float, ...]:
    """The values that meet the rows and the bounds. None at all if there may be infinitely many.

    A row can begin or cease to hold only where one of its cases equals a side. One point decides for each gap.
    """
    roots: list[float] = []
    for body, *sides in rows:
        for side in filter(math.isfinite, set(sides)):
            for case in body.cases(polynomials.X):
                if (own := polynomials.real_roots(polynomials.total(case, (-Fraction(side),)))) is None:
                    return ()
                roots += own
    blur = _SAME * max(map(abs, roots), default=0.0)
    ends = sorted({min(max(x, lower), upper) for x in (lower, *roots, upper)} - {-math.inf, math.inf})
    ends = ends[:1] + [b for a, b in pairwise(ends) if b - a > blur]
    beyond = 1 + 2 * max(map(abs, ends), default=0.0)
    gaps = [a / 2 + b / 2 for a, b in pairwise(ends)] + [x for x in (-beyond, beyond) if lower < x < upper]
    if any(all(least <= body.at(x) <= most for body, least, most in rows) for x in gaps):
        return ()
    ends = sorted({float(round(x)) for x in ends}) if is_integer else ends
    return tuple(x + 0.0 for x in ends if all(_holds_near(row, x, blur) for row in rows))


def _holds_near(row: _Row, x: float, blur: float) -> bool:
    """Whether a row may hold at the true root of which x is the rounded value."""
    body, lower, upper = row
    if lower <= (value := body.at(x)) <= upper:
        return True
    change = 2 * max(abs(body.at(x + step) - value) for step in (-blur, blur))
    return lower <= value + change and value - change <= upper

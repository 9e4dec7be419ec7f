"""The terms v·w·cos(a - b + φ) and v·w·sin(a - b + φ) of a model, however its sums and products were nested."""

from __future__ import annotations

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from ...base.runtime import Deadline
from ...base.safe import ONE, Quadratics
from ..functions.algebraic import Identity
from ..functions.trigonometric import Cosine, Sine
from .expression import Expression, Monomial
from .stated import Model

_MOST_TERMS = 2000  # of one product, multiplied out

Phasor = tuple[int, int]  # v·exp(i·a) as the variables (v, a). ONE stands for the magnitude 1, or the angle 0.
Factors = tuple[Expression, ...]  # polynomials in variables, sines and cosines, whose product is a term of a function


class Difference(NamedTuple):
    """The angle first - second + phase. Either variable may be ONE, for 0."""

    first: int
    second: int
    phase: Expression


class PolarTerm(NamedTuple):
    """The product of the `integers` and the real or the imaginary part of first·conj(second)·exp(i·phase)."""

    first: Phasor
    second: Phasor
    phase: Expression
    is_real_part: bool
    integers: Monomial


class PolarTerms:
    """A model's objective and rows with their sums multiplied out.

    Attributes:
        functions: For each the products that add up to it; None if it holds another function, or is too long.
        aliases: The variables d of rows d = a - b, with their a and b.
        terms: For each monomial with a sine or a cosine, what it is; None if it has no such form.
    """

    def __init__(self, model: Model, deadline: Deadline) -> None:
        self._model, graph = model, model.graph
        self._is_wave = np.pad(graph.applying(Sine) | graph.applying(Cosine), (model.n, 0)).tolist()
        self._polynomials: dict[int, Expression | None] = {k: Expression.symbol(k) for k in range(model.n)}
        self._polynomials[ONE], self.aliases = Expression.number(1.0), self._aliases()
        self._differences: dict[int, Difference | None] = {}
        for symbol, (atom, terms) in enumerate(zip(graph.atoms, _terms_by_function(graph.arguments)), model.n):
            deadline.check()
            products = self._products(terms) if isinstance(atom, Identity | Sine | Cosine) else None
            is_polynomial = products is not None and all(len(each) == 1 for each in products)
            inner = Expression.total(each[0] for each in products or ()) if is_polynomial else None
            self._polynomials[symbol] = Expression.symbol(symbol) if self._is_wave[symbol] else inner
            if self._is_wave[symbol]:
                self._differences[symbol] = None if inner is None else self._as_difference(inner)
        parts = (model.outer.objective, model.outer.rows)
        self.functions = []
        for terms in (terms for part in parts for terms in _terms_by_function(part)):
            deadline.check()
            self.functions.append(self._products(terms))
        monomials = (m for each in self.functions for factors in each or () for f in factors for m in f.terms)
        self.terms = self._paired([m for m in dict.fromkeys(monomials) if any(self._is_wave[s] for s in m)])

    def _products(self, terms: list[tuple[int, int, Expression]]) -> list[Factors] | None:
        """Two sums that both hold sines or cosines stay apart, as the flows in a thermal limit p² + q² do."""
        products: list[Factors] = []
        for left, right, coefficient in terms:
            first, second = self._polynomials[left], self._polynomials[right]
            if first is None or second is None or len(first.terms) * len(second.terms) > _MOST_TERMS:
                return None
            first = first.times(coefficient)
            if self._has_waves(first) and self._has_waves(second):
                products.append((first, second))
            else:
                singles = (Expression({m: v}, {m: second.errors.get(m, 0.0)}) for m, v in second.terms.items())
                products.append((Expression.total(first.times(each) for each in singles),))
        return products

    def _has_waves(self, polynomial: Expression) -> bool:
        return any(self._is_wave[symbol] for monomial in polynomial.terms for symbol in monomial)

    def _aliases(self) -> dict[int, tuple[int, int]]:
        model, rows = self._model, self._model.outer.rows
        is_argument = model.graph.arguments.take(np.array(self._is_wave[model.n :], dtype=bool)).occurs
        is_exact = (rows.roundoff == 0) & ~np.isin(np.arange(rows.count), rows.error.row)
        is_homogeneous = (model.outer.row_lower == rows.constant) & (model.outer.row_upper == rows.constant)
        aliases = {}
        for row in np.flatnonzero(is_exact & is_homogeneous & rows.is_linear & (np.diff(rows.linear.indptr) <= 3)):
            span = slice(*rows.linear.indptr[row : row + 2])
            form = dict(zip(rows.linear.indices[span].tolist(), rows.linear.data[span].tolist()))
            arguments = [variable for variable in form if is_argument[variable]]
            if len(arguments) == 1 and max(form) < model.n and len(form) > 1:
                weight = form.pop(arguments[0])
                by_sign = {-value / weight: variable for variable, value in form.items() if abs(value) == abs(weight)}
                if len(by_sign) == len(form):
                    aliases[arguments[0]] = by_sign.get(1.0, ONE), by_sign.get(-1.0, ONE)
        return aliases

    def _as_difference(self, angle: Expression) -> Difference | None:
        varying = angle.without(())
        by_sign = {value: monomial[0] for monomial, value in varying.terms.items()}
        is_plain = varying.degree == 1 and not any(varying.errors.values()) and len(by_sign) == len(varying.terms)
        if not is_plain or not by_sign.keys() <= {1.0, -1.0} or max(by_sign.values()) >= self._model.n:
            return None
        first, second = by_sign.get(1.0, ONE), by_sign.get(-1.0, ONE)
        if second == ONE and first in self.aliases:
            first, second = self.aliases[first]
        return Difference(first, second, angle.coefficient(()))

    def _paired(self, monomials: list[Monomial]) -> dict[Monomial, PolarTerm | None]:
        """Gives each magnitude the angle that it occurs with most widely. Any other pairing is true too, but weaker."""
        integer, n = self._model.integer, self._model.n
        terms: dict[Monomial, PolarTerm | None] = dict.fromkeys(monomials)
        partners: dict[Phasor, set[frozenset[int]]] = defaultdict(set)
        for monomial in monomials:
            *others, wave = monomial
            magnitudes = [symbol for symbol in others if symbol >= n or not integer[symbol]]
            difference = self._differences[wave]
            if difference is not None and len(magnitudes) <= 2 and max(magnitudes, default=0) < n:
                (v, w), (a, b, phase) = [*magnitudes, ONE, ONE][:2], difference
                is_cosine = isinstance(self._model.graph.atoms[wave - n], Cosine)
                terms[monomial] = PolarTerm((v, a), (w, b), phase, is_cosine, tuple(s for s in others if integer[s]))
                for phasor in ((v, a), (v, b), (w, a), (w, b)):
                    partners[phasor].add(frozenset((a, b)))
        for monomial, term in terms.items():
            if term is not None:
                (v, a), (w, b) = term.first, term.second
                straight, crossed = len(partners[v, a]) + len(partners[w, b]), len(partners[w, a]) + len(partners[v, b])
                if (crossed, b < a) > (straight, a < b):
                    terms[monomial] = term._replace(first=(w, a), second=(v, b))
        return terms


def _terms_by_function(functions: Quadratics) -> list[list[tuple[int, int, Expression]]]:
    """The two symbols and the coefficient of each term."""
    grouped: list[list[tuple[int, int, Expression]]] = [[] for _ in range(functions.count)]
    for row, left, right, value, error in zip(*(each.tolist() for each in map(np.asarray, functions.safe_terms))):
        grouped[row].append((left, right, Expression({(): value}, {(): error} if error else {})))
    return grouped

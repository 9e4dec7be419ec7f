"""Ranges of quotients whose denominators reach 0, where intervals give none.

A denominator on a grid, as an integer is, is at least one step in size.

Two affine forms may be 0/0 in a corner of the box. About that corner the denominator is Σ b·d with all b, d >= 0, and
Σ a·d / Σ b·d lies between the least and the largest a/b. Any rounding would count in full near the corner, so this
works in fractions.
"""

from __future__ import annotations

import math
from collections import defaultdict
from fractions import Fraction

import numpy as np

from ...base.runtime import Vector
from ...base.safe import ONE, Box, Quadratics, directed_quotient, float_above
from ..functions.algebraic import Identity, Kink, Reciprocal
from ..functions.stepwise import Stepwise
from .graph import Enclosure
from .stated import Model

Form = dict[int, Fraction]  # the coefficient of each variable, and of ONE

_LARGEST, _FINEST_GRID = 1e300, 1e-6
_MOST_TERMS, _MOST_ROWS = 50, 10


def least_denominators(model: Model, ranges: Enclosure) -> Vector:
    """For each quotient whose denominator takes only multiples of a step, in a range about 0, that step. Else 0."""
    graph, (least, most), steps = model.graph, ranges.arguments, np.zeros(model.graph.count)
    nodes = np.flatnonzero(graph.applying(Reciprocal) & (least <= 0) & (most >= 0))
    if len(nodes) and (model.integer.any() or len(graph.jumps)):
        grid = grid_steps(model)
        steps[nodes] = [-float_above(-grid[symbol]) for symbol in graph.argument_symbols(nodes)]
    return np.where(steps > _FINEST_GRID, steps, 0.0)


def grid_steps(model: Model) -> list[Fraction]:
    """For each symbol, and then for ONE, a number of which its values are multiples, or 0."""
    graph = model.graph
    is_whole = np.concatenate([model.integer, graph.applying(Stepwise), [True]])
    steps = list(map(Fraction, is_whole.astype(int).tolist()))
    for layer in (layer for layer in graph.layers if isinstance(layer.atom, Identity | Kink)):
        parts: dict[int, list[Fraction]] = defaultdict(list)
        for row, left, right, value, error in zip(*(np.asarray(each).tolist() for each in layer.arguments.safe_terms)):
            parts[row].append(Fraction(0) if error else Fraction(value) * steps[left] * steps[right])
        for row, own in parts.items():
            if all(own):
                numerator = math.gcd(*(each.numerator for each in own))
                steps[layer.symbols.start + row] = Fraction(numerator, math.lcm(*(each.denominator for each in own)))
    return steps


def with_least_denominators(model: Model, ranges: Enclosure, steps: Vector) -> Enclosure:
    """The ranges, narrowed by |p/q| <= |p|/step for each quotient that has a step."""
    nodes = np.flatnonzero(steps)
    (lower, upper), symbols = ranges.symbols.copy(), model.n + nodes
    reach = directed_quotient(np.append(ranges.symbols.reach, 1.0)[model.graph.factors[nodes]], steps[nodes], 1)
    lower[symbols], upper[symbols] = np.maximum(lower[symbols], -reach), np.minimum(upper[symbols], reach)
    return ranges._replace(symbols=Box(lower, upper))


def with_corner_ranges(model: Model, ranges: Enclosure, by_rows: bool) -> Enclosure:
    """The ranges, narrowed for unbounded quotients of affine forms. `by_rows` also uses the linear rows."""
    graph, (lower, upper) = model.graph, ranges.symbols.copy()
    is_open = graph.applying(Reciprocal) & (graph.factors != ONE) & ~ranges.symbols.is_finite[model.n :]
    for node in np.flatnonzero(is_open & ((ranges.arguments.lower > -np.inf) | (ranges.arguments.upper < np.inf))):
        divisor = int(graph.argument_symbols(np.array([node]))[0])
        numerator, denominator = (_form_of_symbol(model, int(symbol)) for symbol in (graph.factors[node], divisor))
        if numerator is not None and denominator is not None:
            sign = 1 if ranges.arguments.upper[node] > -ranges.arguments.lower[node] else -1
            most, least = (
                _largest(model, _times(numerator, side * sign), _times(denominator, sign), by_rows) for side in (1, -1)
            )
            symbol = model.n + node
            lower[symbol], upper[symbol] = max(lower[symbol], -least), min(upper[symbol], most)
    return ranges._replace(symbols=Box(lower, upper))


def _largest(model: Model, numerator: Form, denominator: Form, by_rows: bool) -> float:
    """An upper bound on the quotient where the denominator is positive.

    Adding a multiple of a row's slack to the numerator only raises it.
    """
    numerators = [numerator]
    for slack in _slacks_within(model, {*numerator, *denominator, ONE}) if by_rows else ():
        weights = (-numerator.get(variable, 0) / a for variable, a in slack.items() if variable != ONE)
        numerators += [_sum(numerator, _times(slack, weight)) for weight in weights if weight > 0]
    largest = min(_largest_on_the_box(model.box, each, denominator) for each in numerators)
    return math.inf if largest > _LARGEST else float_above(max(largest, -_LARGEST))


def _largest_on_the_box(box: Box, numerator: Form, denominator: Form) -> Fraction | float:
    pairs, at_corner = [], [numerator.get(ONE, Fraction(0)), denominator.get(ONE, Fraction(0))]
    for variable in {*numerator, *denominator} - {ONE}:
        a, b = numerator.get(variable, Fraction(0)), denominator.get(variable, Fraction(0))
        direction = 1 if (b or -a) > 0 else -1
        corner = box.lower[variable] if direction > 0 else box.upper[variable]
        if not math.isfinite(corner):
            return math.inf
        pairs.append((direction * a, direction * b))
        at_corner = [at_corner[0] + a * Fraction(corner), at_corner[1] + b * Fraction(corner)]
    if at_corner[1] < 0 or (at_corner[1] == 0 and at_corner[0] > 0):
        return math.inf
    return max((a / b for a, b in [*pairs, at_corner] if b), default=math.inf)


def _form_of_symbol(model: Model, symbol: int) -> Form | None:
    if symbol < model.n:
        return {symbol: Fraction(1)}
    is_sum = isinstance(model.graph.atoms[symbol - model.n], Identity)
    return _exact_form(model.graph.arguments, symbol - model.n, model.n) if is_sum else None


def _exact_form(functions: Quadratics, row: int, n: int) -> Form | None:
    span = slice(functions.linear.indptr[row], functions.linear.indptr[row + 1])
    variables, values = functions.linear.indices[span].tolist(), functions.linear.data[span].tolist()
    is_exact = not functions.roundoff[row] and row not in functions.error.row
    if not (functions.is_linear[row] and is_exact and max(variables, default=0) < n and len(variables) <= _MOST_TERMS):
        return None
    return {ONE: Fraction(functions.constant[row]), **{v: Fraction(a) for v, a in zip(variables, values)}}


def _slacks_within(model: Model, symbols: set[int]) -> list[Form]:
    outer, slacks = model.outer, []
    is_outside = ~np.isin(np.arange(outer.n), list(symbols))
    for row in np.flatnonzero(outer.rows.is_linear & (abs(outer.rows.linear) @ is_outside == 0))[:_MOST_ROWS]:
        form = _exact_form(outer.rows, row, model.n)
        for sign, side in ((1, outer.row_lower[row]), (-1, outer.row_upper[row])):
            if form is not None and math.isfinite(side):
                slacks.append(_times(_sum(form, {ONE: -Fraction(side)}), sign))
    return slacks


def _times(form: Form, factor: Fraction | int) -> Form:
    return {symbol: factor * a for symbol, a in form.items()}


def _sum(first: Form, second: Form) -> Form:
    total = {symbol: first.get(symbol, 0) + second.get(symbol, Fraction(0)) for symbol in {*first, *second}}
    return {symbol: a for symbol, a in total.items() if a}

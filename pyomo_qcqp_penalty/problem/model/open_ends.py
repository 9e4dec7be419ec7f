"""Rows in the integers that rule out a piece of a stepwise function where other rows leave only its open end.

The rows of a jump allow floor(x) = 1 at x = 2, since no margin would keep every point just below. But x < t + 1 and
x >= 2 give t > 1 exactly, and so t >= 2. Such rows hold for every point that meets the model exactly.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Iterator
from fractions import Fraction
from functools import reduce
from itertools import islice

import numpy as np

from ...base.runtime import Indices
from ...base.safe import ONE, SafeTerms, collected, float_above
from ..functions.algebraic import Absolute, Kink
from ..functions.stepwise import Step
from ..qcqp import QCQP
from . import tape
from .elimination import Eliminator, Inequality
from .exact_forms import ExactForms, Form, number, plus, symbol, times
from .stated import Model
from .tape import Recorded

_ALL_STEPS, _FEWEST_STEPS, _MOST_STEPS = 5000, 5, 100  # additions of two inequalities: in all, and from each end
_MOST_JUMPS, _MOST_ROWS_READ, _LONGEST_ROW, _MOST_ROWS_OF_AN_END = 1000, 10_000, 12, 10
_NEARLY_TIED = 1e-4  # a row that misses by more is refuted without the strictness
_LARGEST_COEFFICIENT, _LARGEST_SIDE = 10**6, 10**15
_BELOW_ANY_FLOAT = Fraction(1, 2**1100)
_MONOTONE = (
    *(tape.total, operator.add, operator.sub, operator.mul, operator.neg, operator.pos),
    *(math.sqrt, math.exp, math.log, math.log10),
)
_LIMIT, _STRICT = ONE - 1, ONE - 2  # symbols for any number above a variable, and for a tiny positive one


def with_open_end_rows(problem: QCQP, model: Model, nodes: Indices) -> tuple[QCQP, Indices]:
    """The problem in the model's symbols with the rows for these jumps, and the node that each row is for."""
    if not len(nodes):
        return problem, nodes
    forms, graph, nodes = ExactForms(model), model.graph, nodes[:_MOST_JUMPS]
    records = {each.symbol - model.n: each.argument for each in graph.recorded_jumps if each.guard == ONE}
    known, ends = [*_stated_inequalities(model, forms), *_kink_inequalities(model, forms)], []
    for node, argument in zip(nodes.tolist(), graph.argument_symbols(nodes).tolist()):
        t, is_step = model.n + node, isinstance(graph.atoms[node], Step)
        computed, exact = forms.of_argument(argument), None
        if computed is None and node in records:
            computed, exact = forms.of_record(records[node], is_step)
        if computed is not None:
            known.append(_closed_end(t, computed, is_step))
        ends += [(node, _open_end(t, u, is_step)) for u in (computed, exact) if u is not None]
    whole = {*np.flatnonzero(model.integer).tolist(), *(model.n + nodes).tolist()}
    eliminator = Eliminator(known + [end for _, end in ends], whole)
    steps = min(max(_ALL_STEPS // len(nodes), _FEWEST_STEPS), _MOST_STEPS)
    found: list[tuple[int, Iterator[Form]]]
    found = [(node, filter(None, map(_tied_row, eliminator.consequences(end, steps)))) for node, end in ends]
    marked = [end._replace(form=plus(end.form, symbol(_STRICT), -1)) for _, end in ends]
    limits = Eliminator(known + marked, {_LIMIT, _STRICT})
    found += [
        (node, _rows_by_evaluation(model, node, records[node], limits, steps)) for node in nodes if node in records
    ]
    owners = {frozenset(row.items()): node for node, rows in found for row in islice(rows, _MOST_ROWS_OF_AN_END)}
    terms = [(k, *(ONE, ONE, *monomial)[-2:], float(a)) for k, row in enumerate(owners) for monomial, a in sorted(row)]
    if terms:
        added = collected(SafeTerms(*map(np.array, zip(*terms))), len(owners), problem.n)
        problem = problem.with_more_rows(added, np.zeros(len(owners)), np.full(len(owners), np.inf))
    return problem, np.array(list(owners.values()), dtype=int)


def _stated_inequalities(model: Model, forms: ExactForms) -> Iterator[Inequality]:
    """The bounds and the sides of the shortest rows."""
    outer, lengths = model.outer, np.diff(model.outer.rows.linear.indptr) + np.diff(model.outer.rows.quadratic.indptr)
    rows = np.argsort(lengths, kind="stable")[: min(np.count_nonzero(lengths <= _LONGEST_ROW), _MOST_ROWS_READ)]
    variables = np.flatnonzero((outer.rows.take(rows).occurs | model.graph.arguments.occurs)[: model.n])
    bodies = [*map(symbol, variables.tolist()), *forms.of_functions(outer.rows, rows)]
    for sign, bounds, sides in zip((1, -1), model.box, (outer.row_lower, outer.row_upper)):
        for body, side in zip(bodies, np.append(bounds[variables], sides[rows]).tolist()):
            if body is not None and math.isfinite(side):
                yield Inequality(plus(number(-sign * side), body, sign))


def _kink_inequalities(model: Model, forms: ExactForms) -> Iterator[Inequality]:
    """max(p, 0) is at least p and 0, and |p| at least p and -p."""
    graph = model.graph
    kinks = np.flatnonzero(graph.applying(Kink))[:_MOST_ROWS_READ]
    for node, p in zip(kinks.tolist(), forms.of_functions(graph.arguments, kinks)):
        for slope in (1, -isinstance(graph.atoms[node], Absolute)) if p is not None else ():
            yield Inequality(plus(symbol(model.n + node), p or {}, -slope))


def _closed_end(t: int, u: Form, is_step: bool) -> Inequality:
    """u >= 0 where a step is 1, and u - t >= 0 for a floor."""
    return Inequality(u, frozenset([(t, 1)])) if is_step else Inequality(plus(u, symbol(t), -1))


def _open_end(t: int, u: Form, is_step: bool) -> Inequality:
    """-u > 0 where a step is 0, and t + 1 - u > 0 for a floor."""
    return (
        Inequality(plus({}, u, -1), frozenset([(t, 0)])) if is_step else Inequality(plus(symbol(t) | number(1), u, -1))
    )


def _tied_row(strict: Inequality) -> Form | None:
    """A form that is not negative, by rounding a strict inequality in whole symbols. None if that gains nothing."""
    slopes = {monomial: a for monomial, a in strict.form.items() if monomial}
    numerators, denominators = [a.numerator for a in slopes.values()], [a.denominator for a in slopes.values()]
    unit = Fraction(math.gcd(*numerators) or 1, math.lcm(*denominators))
    constant = strict.form.get((), 0) / unit
    side = math.ceil(constant)
    if side - constant > _NEARLY_TIED or abs(side) > _LARGEST_SIDE:
        return None
    literals = _literals(strict.conditions)
    if not slopes:  # 0 > 0, so not all the conditions hold
        row = number(len(literals) - 1)
        for literal in literals:
            row = plus(row, literal, -1)
        return None if side else row
    if len(literals) > 1 or max(map(abs, slopes.values())) > _LARGEST_COEFFICIENT * unit:
        return None
    return reduce(times, literals, plus(number(side - 1), slopes, 1 / unit))


def _literals(conditions: frozenset[tuple[int, int]]) -> list[Form]:
    """For each condition, a form that is 1 where it holds, and else 0."""
    return [symbol(t) if value else plus(number(1), symbol(t), -1) for t, value in sorted(conditions)]


def _rows_by_evaluation(model: Model, node: int, u: Recorded, eliminator: Eliminator, steps: int) -> Iterator[Form]:
    """Bounds on a jump from its values at the ends of the range of its only variable, if it is monotone in that.

    So floor(0.7·x) is at least 7 from x = 10 on, as it is in floats. The exact product is just below 7.
    """
    numbers, atom = u.tape.numbers, model.graph.atoms[node]
    if len(u.tape.variables) != 1 or not all(
        sum(slot not in numbers for slot in operands) == 1
        and (function in _MONOTONE or (function is operator.truediv and operands[1] in numbers))
        for _, function, operands in u.tape.operations
    ):
        return
    (x,) = u.tape.variables
    for sign in (1, -1):
        for form, conditions in eliminator.consequences(Inequality(plus(symbol(_LIMIT), symbol(x), -sign)), steps):
            if len(conditions) > 1 or (_LIMIT,) not in form or abs(least := -form.get((), Fraction(0))) > _LARGEST_SIDE:
                continue
            end = float(least)  # of sign·x
            end = float_above(least + _BELOW_ANY_FLOAT) if (_STRICT,) in form and end == least else end
            points = (end, end - _NEARLY_TIED * max(abs(end), 1.0))
            inside, outside = atom.value(np.array([u.at({x: sign * point}) for point in points])).tolist()
            if abs(outside - inside) > 0 and abs(inside) < _LARGEST_SIDE:
                row = times(plus(number(-inside), symbol(model.n + node)), number(math.copysign(1, inside - outside)))
                yield reduce(times, _literals(conditions), row)

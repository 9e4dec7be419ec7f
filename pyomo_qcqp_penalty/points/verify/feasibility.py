"""The feasibility check of a point, on the model as stated."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...base.linalg.sparse import sum_by
from ...base.runtime import Vector
from ...base.safe import ONE, Box, collected, enclosure, rounding_error
from ...problem.functions.algebraic import Identity, Kink, PositivePart
from ...problem.functions.function import Function
from ...problem.functions.piecewise_linear import PiecewiseLinear
from ...problem.model.graph import Evaluation
from ...problem.model.stated import Model
from ...problem.qcqp import HEADROOM, MODERATE, QCQP
from .own_sizes import ALLOWANCE, is_near_a_pole, size_of, small_room

_NEGLIGIBLE_SHARE = 0.01  # of the tolerance: rounding below it is not worth a closer look
# How far rounding may move the objective. The noise in evaluating an ill-conditioned fit has to be lived with. But a
# search is drawn to the noise next to a pole, and to that of rounded coefficients far out.
_OBJECTIVE_NOISE, _LARGEST_ERROR = 1e-2, 1e-6
_CLEAR_OF_A_JUMP = 1e3  # times the largest violation
_WORTH_ACCURATE_SUM = 1e-12


class Verdict(NamedTuple):
    """The result of the feasibility check.

    Attributes:
        violation: The largest, with no allowance for rounding. It is infinite outside the domain of a function.
        worst_violation: The largest that any order of evaluation in floating point can show.
        is_borderline: Whether only the user's own order of evaluation keeps the point in a domain.
        misses_small_row: Whether it is within the tolerance, but not within that share of a small row's own size.
    """

    is_feasible: bool
    violation: float
    value: float
    worst_violation: float = math.inf
    is_borderline: bool = False
    misses_small_row: bool = False


def judge(
    model: Model, x: Vector, tolerance: float, relative: float = 0.0, forced: float = 0.0, excused: Vector | float = 0.0
) -> Verdict:
    """Check x. A row must hold to the tolerance however it is evaluated, beyond the rounding that the data impose.

    Args:
        model: The model.
        x: The point.
        tolerance: For every row and cone. One whose own size is below 1 gets this share of that size.
        relative: A row may also be off by this share of its terms, where they have not diverged. It is also
            the tolerance of the bounds, the integers and the ordered sets, which are otherwise held exactly.
        forced: A magnitude that some variable is known to reach at every feasible point.
        excused: For each row and cone, a violation that does not count against a small size.
    """
    outer, graph = model.outer, model.graph
    at = graph.evaluate(x, accurately=True)
    if not np.isfinite(at.symbols).all() or not model.tape.is_defined_at(x):
        return Verdict(False, math.inf, math.nan)
    magnitudes = [part.absolute.values(np.abs(at.symbols)) for part in outer.parts]
    value = float(outer.objective.values(at.symbols)[0])
    if rounding_error(magnitudes[0][0]) > _WORTH_ACCURATE_SUM * abs(value):
        value = float(outer.objective.accurate_values(at.symbols)[0])
    discrete = _discrete_violation(model, x)
    keeps_choices = discrete <= relative
    violations = np.append(np.abs(outer.row_excess(at.symbols)), [-c.margins(at.symbols).min() for c in outer.cones])
    violation = max(discrete, float(violations.max(initial=0.0)))
    if outer.curves is not None and (off_curves := outer.violation(x)) > tolerance:  # a part of a reformulation
        return Verdict(False, off_curves, value)
    if not (math.isfinite(value) and np.isfinite(violations).all()):
        return Verdict(False, math.inf, value)
    # Other solvers are held to the rule for small rows only where breaking it decides the value.
    is_small = (violations > tolerance * np.pad(magnitudes[1], (0, len(outer.cones)))) & (violations <= tolerance)
    is_tested = is_small.any() and (not relative or is_near_a_pole(model, at))
    if is_tested and (violations > small_room(model, at, tolerance) + excused).any():
        return Verdict(False, violation, value, misses_small_row=violation <= tolerance)
    largest = max(float(part.max(initial=0.0)) for part in magnitudes[1:])
    error = float(outer.objective.error_within(np.abs(at.symbols))[0])
    is_plain = not graph.count and not relative and error <= _LARGEST_ERROR * max(1.0, abs(value))
    if is_plain and ALLOWANCE * largest < _NEGLIGIBLE_SHARE * tolerance:
        return Verdict(keeps_choices and violation <= tolerance, violation, value, violation)

    enclosed = graph.enclose(Box(x, x), at)
    is_borderline = not graph.is_defined_on(enclosed.arguments).all()
    values, sizes = imposed_sizes(model, at, forced)
    room = [
        tolerance + (ALLOWANCE + part.roundoff) * size_of(part, values, sizes) + relative * part.absolute.values(values)
        for part in outer.parts[1:]
    ]
    worst = _worst_violations(model, at, enclosed.symbols)
    is_feasible = keeps_choices and bool((worst <= np.append(room[0], [each.max() for each in room[1:]])).all())
    excess = np.abs(outer.accurate_excess(at.symbols))
    violation = max(violation, float(excess.max(initial=0.0)))
    if not relative:
        is_feasible = is_feasible and not _violates_big_m_row(outer, excess - tolerance, values, sizes)
    own_rounding = (ALLOWANCE + outer.objective.roundoff[0]) * size_of(outer.objective, values, sizes)[0]
    is_feasible = is_feasible and error <= _LARGEST_ERROR * max(1.0, abs(value)) + own_rounding
    if graph.count:
        if len(graph.jumps) and not relative:
            is_feasible = is_feasible and not _exploits_a_jump(model, at, violation, tolerance)
        share = _LARGEST_ERROR if any(_is_nonlinear(group.atom) for group in graph.groups) else _OBJECTIVE_NOISE
        noise = enclosure(outer.objective, enclosed.symbols).width[0]
        is_feasible = (
            is_feasible
            and noise <= share * max(1.0, outer.objective.absolute.values(values)[0], abs(value)) + own_rounding
        )
    return Verdict(bool(is_feasible), violation, value, float(worst.max(initial=violation)), is_borderline)


def is_nearly_feasible(model: Model, x: Vector, tolerance: float) -> bool:
    """A quick test of the rows and the cones, which spares `judge` a hopeless point."""
    return model.outer.violation(model.graph.evaluate(x).symbols) <= tolerance


def _is_nonlinear(atom: Function) -> bool:
    return not isinstance(atom, Identity | Kink)


def _violates_big_m_row(outer: QCQP, beyond_tolerance: Vector, values: Vector, sizes: Vector) -> bool:
    """Whether a big-M inequality is violated by more than the rounding of its other terms.

    In g(x) <= t + M·(1 - b) the terms in M cancel exactly, so their size earns no allowance.
    """
    terms = row, left, right, value, _ = outer.rows.safe_terms
    is_switch = (left == ONE) & np.append(outer.binary, False)[right] & (value == np.rint(value)) & (value != 0)
    is_switched = (sum_by(row, is_switch, outer.rows.count) > 0) & np.isinf(outer.row_upper - outer.row_lower)
    if not (beyond_tolerance[is_switched] > 0).any():
        return False
    rest = collected(terms.take(~is_switch & (right != ONE)), outer.rows.count, outer.n)
    allowance = (ALLOWANCE + outer.rows.roundoff) * size_of(rest, values, sizes)
    return bool((beyond_tolerance > allowance)[is_switched].any())


def _exploits_a_jump(model: Model, at: Evaluation, violation: float, tolerance: float) -> bool:
    """Whether x gains from an argument that is below a jump by hardly more than a row is violated.

    Under the row x >= 2, the point 2 - 1e-12 is within the tolerance, and has floor(x) = 1.
    """
    graph, outer = model.graph, model.outer
    values = at.symbols[model.n + graph.jumps]
    is_near = graph.pieces(values).upper - at.arguments[graph.jumps] < _CLEAR_OF_A_JUMP * violation
    if not violation or not is_near.any():
        return False
    beyond = graph.evaluate(at.symbols[: model.n], jumps=values + is_near).symbols
    here, there = (outer.sign * outer.value(each) for each in (at.symbols, beyond))
    misses = np.append(np.abs(outer.row_excess(beyond)), [-cone.margins(beyond).min() for cone in outer.cones])
    return there - here > _LARGEST_ERROR * max(1.0, abs(here)) or misses.max(initial=0.0) > violation + tolerance


def _discrete_violation(model: Model, x: Vector) -> float:
    whole = x[model.integer]
    outside_sets = [np.abs(each.values(x)[each.outside(x)]) for each in model.sets]
    off_domains = [np.abs(x[each.variables] - each.values[each.places(x)]) for each in model.domains]
    violations = [model.box.lower - x, x - model.box.upper, np.abs(whole - np.rint(whole)), *outside_sets]
    return float(np.concatenate(violations + off_domains).max(initial=0.0))


def _worst_violations(model: Model, at: Evaluation, symbols: Box) -> Vector:
    """The largest violation over the enclosure of the symbols, for each row and then for each cone."""
    outer = model.outer
    rows = enclosure(outer.rows, symbols)
    cones = [enclosure(cone.entries, symbols).width.max() - cone.margins(at.symbols).min() for cone in outer.cones]
    return np.append(np.fmax(np.fmax(outer.row_lower - rows.lower, rows.upper - outer.row_upper), 0.0), cones)


def imposed_sizes(model: Model, at: Evaluation, forced: float = 0.0) -> tuple[Vector, Vector]:
    """Each symbol's magnitude, and the size whose last digit moves it when the variables move by theirs.

    Both are 0 for a value that has diverged. A nonlinear atom passes on nothing of its argument's size.
    """
    graph, values = model.graph, np.abs(at.symbols)
    limit = max(largest_imposed(model, at), HEADROOM * forced) if values.max(initial=0.0) > MODERATE else math.inf
    sizes = np.where(values > limit, 0.0, values)
    values[: graph.n] = sizes[: graph.n]
    for layer in graph.sweeps:
        if isinstance(layer.atom, PiecewiseLinear):
            sizes[layer.symbols] = layer.atom.direct_size(at.symbols[layer.operands], sizes[layer.operands])
        elif not _is_nonlinear(layer.atom):
            is_flat = isinstance(layer.atom, PositivePart) & (at.arguments[layer.nodes] < 0)
            is_exactly_zero = is_flat | (model.whole_symbols[layer.symbols] & (values[layer.symbols] == 0))
            sizes[layer.symbols] = np.where(is_exactly_zero, 0.0, size_of(layer.arguments, values, sizes))
        values[layer.symbols] = np.minimum(values[layer.symbols], sizes[layer.symbols])
    return values, sizes


def largest_imposed(model: Model, at: Evaluation) -> float:
    """The magnitude above which a symbol counts as diverged.

    Besides the bounds and the rows, the centre of a sum such as x - 1e9 imposes its magnitude near it.
    """
    arguments = model.graph.arguments
    is_near = model.graph.applying(Identity) & (np.abs(at.arguments) < np.abs(arguments.constant) / 2)
    centres = arguments.balancing_size(np.zeros(arguments.count))[is_near]
    return max(model.outer.largest_imposed(at.symbols), HEADROOM * float(centres.max(initial=0.0)))

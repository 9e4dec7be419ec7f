"""The size of each function at a point, against which a small one is judged.

It is what the function would change by if each datum and each variable changed by its own magnitude, to first order.
So it follows the units of the model, and does not vanish where terms cancel, as in log(x) at 1.
"""

from __future__ import annotations

import math

import numpy as np

from ...base.linalg.sparse import row_maxima, sum_by
from ...base.runtime import Mask, Vector
from ...base.safe import ONE, Quadratics, rounding_error
from ...problem.model.graph import Evaluation
from ...problem.model.stated import Model
from .unboundedness import is_linear_row

ALLOWANCE = rounding_error(1.0, 8)  # of a row's size
_NEAR_A_POLE = 1e-3
_BLURRED = 1e-9  # the size of a row below which the noise of a solve takes more than the usual tolerance
_SMALL_VALUE = 1e-3  # a term in larger values alone that is so tiny has a tiny coefficient
_UNCANCELLED = 1e-3  # of its size: a term below that is tiny by cancellation, as (1 - x)**5 is next to 1
_LONGEST_LINK = 10  # the most rows through which a tiny datum is followed


def size_of(functions: Quadratics, values: Vector, sizes: Vector) -> Vector:
    """The sum of each function's terms, where a symbol has these magnitudes and one factor counts with its size."""
    row, left, right, coefficient = functions.terms
    values, sizes = np.append(values, 1.0), np.append(sizes, 1.0)
    spread = np.where(left == ONE, sizes[right], (sizes[left] * values[right] + values[left] * sizes[right]) / 2)
    return sum_by(row, np.abs(coefficient) * spread, functions.count)


def symbol_sizes(model: Model, at: Evaluation, of_variables: Vector | None = None) -> Vector:
    """The size of each symbol. That of a variable is its magnitude, unless another is given."""
    graph, values = model.graph, np.abs(at.symbols)
    sizes = np.concatenate([values[: model.n] if of_variables is None else of_variables, values[model.n :], [1.0]])
    slopes = np.abs(graph.slopes(at) * np.append(values, 1.0)[graph.factors])
    for layer in graph.sweeps:
        passed = slopes[layer.nodes] * size_of(layer.arguments, values, sizes[:ONE])
        by_factor = np.abs(layer.atom.value(at.arguments[layer.nodes])) * sizes[layer.factors]
        sizes[layer.symbols] = np.fmax(np.fmax(passed, by_factor), values[layer.symbols])
    return sizes[:ONE]


def constraint_sizes(model: Model, at: Evaluation, sizes: Vector) -> Vector:
    """The size of each row with its nearer side, and then of each cone, from the sizes of the symbols."""
    outer, values = model.outer, np.abs(at.symbols)
    rows = size_of(outer.rows, values, sizes) + np.abs(outer.nearest_sides(outer.rows.values(at.symbols)))
    return np.append(rows, [size_of(cone.entries, values, sizes).max() for cone in outer.cones])


def is_near_a_pole(model: Model, at: Evaluation) -> bool:
    """Whether a denominator, or a base such as that of x**0.1, is so small that a tiny change decides the value."""
    return bool((model.graph.is_steep & (np.abs(at.arguments) < _NEAR_A_POLE) & (at.arguments != 0)).any())


def noise_in_data(model: Model, tolerance: float) -> Vector:
    """How far each row, and then each cone, may be off if its tiny constant is noise and no quantity.

    A fixed variable may hold an earlier solver's result, and a side may be a 0 such as sin(pi).
    Only linear rows count. In another, as in h·oh = K, a tiny change can be worth a visible one of the variables.
    """
    outer, rows = model.outer, model.outer.rows
    sides = np.abs(outer.nearest_sides(rows.constant) - rows.constant)
    noise = np.where(sides <= ALLOWANCE * row_maxima(rows.linear), 2 * sides, 0.0)
    noise[list(model.rows_with_fixed)] = tolerance
    return np.pad(noise * is_linear_row(model), (0, len(outer.cones)))


def small_room(model: Model, at: Evaluation, tolerance: float) -> Vector:
    """The violation allowed on each row and cone whose size is below 1: this share of that size. For others it is inf.

    No symbol lends a size above 1 unless its value does, so a product that must vanish is judged by its smaller factor.
    """
    outer, values, x = model.outer, np.abs(at.symbols), at.symbols[: model.n]
    full = symbol_sizes(model, at)
    sizes = constraint_sizes(model, at, np.maximum(values, np.minimum(full, 1.0)))
    room = tolerance * sizes + ALLOWANCE * constraint_sizes(model, at, full)
    room[: outer.rows.count] += outer.rows.error_within(values)
    if not is_near_a_pole(model, at):
        # A row without a constant cannot tell a tiny value from the noise that solving for the large ones has left.
        is_solved_for = ~model.integer & (model.box.lower < x) & (x < model.box.upper)
        is_solved_for &= ~_are_tiny_by_the_data(model, x, (sizes > 0) & (sizes < _BLURRED))
        noise = ALLOWANCE * min(1.0, np.abs(x).max(initial=0.0)) * is_solved_for
        moved = constraint_sizes(model, at, symbol_sizes(model, at, np.abs(x) + noise / tolerance))
        has_constant = outer.nearest_sides(outer.rows.values(at.symbols)) != outer.rows.constant
        room += np.where(
            np.pad(has_constant, (0, len(outer.cones))), 0.0, tolerance * (moved - constraint_sizes(model, at, full))
        )
    return np.where(sizes < 1, room, math.inf)


def _are_tiny_by_the_data(model: Model, x: Vector, is_tiny: Mask) -> Mask:
    """The variables that these tiny rows link to a bound or a term that is tiny in itself, as in K == 1e-20·T.

    Such a term is left when the small variables are set to 0, which a decayed state or noise is not.
    """
    outer, graph = model.outer, model.graph
    is_tiny, is_small = is_tiny[: outer.rows.count], np.abs(x) < _SMALL_VALUE
    if not is_tiny.any():
        return np.zeros(model.n, dtype=bool)
    rows, cleaned = outer.rows.take(np.flatnonzero(is_tiny)), graph.evaluate(model.box.clip(x * ~is_small))
    sizes = constraint_sizes(model, cleaned, symbol_sizes(model, cleaned))[: len(is_tiny)]
    reached = (np.abs(outer.row_excess(cleaned.symbols)) > _UNCANCELLED * sizes)[is_tiny]
    held, count = np.zeros(model.n, dtype=bool), 0
    for _ in range(_LONGEST_LINK):
        if count == (count := int(reached.sum())):
            break
        held = graph.inputs_of(rows.take(np.flatnonzero(reached)).occurs)[: model.n] & is_small
        reached |= rows.holding(graph.outputs_of(np.pad(held, (0, graph.count))))
    return held

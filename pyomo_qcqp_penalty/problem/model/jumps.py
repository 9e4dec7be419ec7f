"""The rows that tie the integer t of each stepwise function to its argument u.

They allow the upper end of a piece too, as a relaxation must, unless u is known to stay clear of it.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction
from itertools import product

import numpy as np

from ...base.runtime import Indices, Vector
from ...base.safe import ONE, SafeTerms, collected, float_above
from ..functions.stepwise import Floor
from ..qcqp import QCQP
from .quotients import grid_steps
from .stated import Model
from .tape import RecordedJump

_LEAST_CLEARANCE = 1e-5
_MOST_REPLAYED = 300_000  # operations, for all jumps together


def with_jump_rows(problem: QCQP, model: Model, nodes: Indices) -> QCQP:
    """The problem in the model's symbols, with two rows for each of these nodes and with their symbols as integers.

    With c for the clearance, they are u - t >= 0 and u - t <= 1 - c for a floor, and t·u >= 0 and (1 - t)·(u + c) <= 0
    for a step.
    """
    count, graph = len(nodes), model.graph
    if not count:
        return problem
    t, u, c = model.n + nodes, graph.argument_symbols(nodes), _clearances(model, nodes)
    first, second, ones, units = np.arange(count), count + np.arange(count), np.full(count, ONE), np.ones(count)
    is_floor = graph.applying(Floor)[nodes]
    of_floors = [SafeTerms(row, ones, *term) for row in (first, second) for term in ((u, units), (t, -units))]
    of_steps = [
        SafeTerms(first, t, u, units),
        SafeTerms(second, ones, u, units),
        SafeTerms(second, t, u, -units),
        SafeTerms(second, ones, t, -c),
    ]
    terms = SafeTerms.join([each.take(is_floor) for each in of_floors] + [each.take(~is_floor) for each in of_steps])
    lower, upper = np.repeat([0.0, -np.inf], count), np.append(np.inf * units, is_floor - c)
    integer = problem.integer.copy()
    integer[t] = True
    rows = collected(terms, 2 * count, problem.n)
    return problem.with_variables(problem.box, integer).with_more_rows(rows, lower, upper)


def _clearances(model: Model, nodes: Indices) -> Vector:
    """How far each argument surely stays below the next jump. It does if it takes only separate values."""
    graph, clearances = model.graph, np.zeros(model.graph.count)
    if model.integer.any() or model.domains or graph.applying(Floor).any():
        grid = grid_steps(model)
        for node, symbol in zip(nodes.tolist(), graph.argument_symbols(nodes).tolist()):
            # Whole numbers and the multiples of a step p/q differ by multiples of 1/q.
            clearances[node] = -float_above(-Fraction(1, grid[symbol].denominator)) if grid[symbol] else 0.0
        budget = _MOST_REPLAYED / max(len(graph.recorded_jumps), 1)
        for record in graph.recorded_jumps:
            if clearances[node := record.symbol - model.n] < _LEAST_CLEARANCE and record.guard == ONE:
                clearances[node] = _enumerated_clearance(model, record, budget)
    # A power of two keeps the sides of the rows exact.
    return np.where(clearances < _LEAST_CLEARANCE, 0.0, np.ldexp(0.5, np.frexp(clearances)[1]))[nodes]


def _enumerated_clearance(model: Model, record: RecordedJump, budget: float) -> float:
    """Half the least clearance over all values of an argument's discrete variables, or 0 if they are too many.

    This covers x/3, which is on no exact grid. The other half covers the rounding of the user's evaluation.
    """
    tape, atom = record.argument.tape, model.graph.atoms[record.symbol - model.n]
    variables = tape.variables
    ranges = [_values(model, variable, budget) for variable in variables]
    if not 0 < len(tape) * math.prod(map(len, ranges)) <= budget:
        return 0.0
    u = np.array([record.argument.at(dict(zip(variables, point))) for point in product(*ranges)])
    return float(np.fmin.reduce(atom.piece(atom.value(u)).upper - u, initial=1.0)) / 2  # type: ignore[attr-defined]


def _values(model: Model, variable: int, most: float) -> Sequence[float]:
    """Those that a variable's domain allows. None at all if it is continuous, or an integer with more than `most`."""
    if model.integer[variable] and model.box.upper[variable] - model.box.lower[variable] < most:
        return range(int(model.box.lower[variable]), int(model.box.upper[variable]) + 1)
    return next((each.values.tolist() for each in model.domains if variable in each.variables), [])

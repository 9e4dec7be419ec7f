"""The proof that a model is unbounded: a path x + t·d + t²·e, followed in exact fractions through the stated model.

Along it every symbol is a polynomial in t, whose leading coefficient rules for large t.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterable
from contextlib import suppress
from fractions import Fraction

import numpy as np
import scipy.sparse as sp

from ..problem.cones import Cone, ConeKind, triangle, triangle_order
from ..problem.deadline import Deadline
from ..problem.quadratics import Quadratics
from ..problem.types import Mask, Matrix, Sparse, Vector
from .atoms import Absolute, Atom, Identity, Reciprocal, Root
from .stated import Model

Polynomial = dict[int, Fraction]  # the coefficients that are not zero, by the power of t

_DECISIVE = 1e-9  # of the terms that a correction may change
_LARGEST_CORRECTION = 1e-11  # of a variable's own coefficient
_LARGEST_SYSTEM = 2e9  # flops
_SIMPLE_DENOMINATORS = (10**6, 100)
_TINY = Fraction(1, 10**300)


class _NotPolynomial(Exception):
    """A root or a quotient varies along the path, or is not defined on it."""


def is_unbounded_along(model: Model, path: Matrix, is_feasible: Callable[[Vector], bool], deadline: Deadline) -> bool:
    """Whether the path, or one in simple fractions next to it, is feasible for all large whole t and improves without end.

    `is_feasible` is the verdict on a start.
    """
    if not np.isfinite(path).all():
        return False
    as_given = np.vectorize(Fraction, otypes=[object])(path)
    simplified = np.vectorize(Fraction.limit_denominator, otypes=[object])
    for exact in (as_given, *(simplified(as_given, denominator) for denominator in _SIMPLE_DENOMINATORS)):
        exact[0] = [
            Fraction(min(max(x, lower), upper)) for x, lower, upper in zip(exact[0], *np.array(model.box).tolist())
        ]
        with suppress(_NotPolynomial):
            if is_feasible(exact[0].astype(float)) and _proves(model, exact, deadline):
                return True
    return False


def _proves(model: Model, exact: Matrix, deadline: Deadline) -> bool:
    """If the start is feasible only within the tolerance, then no slope may depend on it.

    Under (y - z)² <= 0, a start with y - z = 1e-4 would give -x·(y - z) a slope that no exact point has.
    """
    path = exact.astype(float)
    if not _keeps_to_bounds_and_sets(model, path):
        return False
    functions = _along(model, exact, deadline)
    leading = _leading_powers(model, path, functions)
    if leading is None or not _keeps_to_cones(model, functions):
        return False
    if _starts_exactly(model, path, functions, leading):
        return True
    # A polynomial that takes the same value at a random point is constant.
    elsewhere = exact.copy()
    steps = np.random.default_rng(0).uniform(0.1, 1, model.n) * (1 + np.abs(path[0])) * (model.box.width > 0)
    elsewhere[0] += [Fraction(step) for step in steps.tolist()]
    others = _along(model, elsewhere, deadline)
    return all(_from(a, max(k, 1)) == _from(b, max(k, 1)) for a, b, k in zip(functions, others, leading))


def _from(polynomial: Polynomial, least_power: int) -> Polynomial:
    return {power: value for power, value in polynomial.items() if power >= least_power}


def _keeps_to_bounds_and_sets(model: Model, path: Matrix) -> bool:
    trend = np.where(path[2] != 0, path[2], path[1])
    if ((trend < 0) & np.isfinite(model.box.lower)).any() or ((trend > 0) & np.isfinite(model.box.upper)).any():
        return False
    is_nonzero = path.any(axis=0).astype(float)
    is_whole = (path == np.rint(path))[:, model.integer].all()
    return is_whole and not any(each.values(is_nonzero)[each.outside(is_nonzero)].any() for each in model.sets)


def _along(model: Model, path: Matrix, deadline: Deadline) -> list[Polynomial]:
    """The objective, the rows and the cones' entries."""
    symbols = [{power: Fraction(value) for power, value in enumerate(column) if value} for column in path.T.tolist()]
    symbols += [{}] * model.graph.count + [{0: Fraction(1)}]
    for layer in model.graph.layers:
        values = [_applied(layer.atom, argument) for argument in _values(layer.arguments, symbols, deadline)]
        symbols[layer.symbols] = [_product(symbols[factor], value) for factor, value in zip(layer.factors, values)]
    return _values(model.outer.functions, symbols, deadline)


def _values(functions: Quadratics, symbols: list[Polynomial], deadline: Deadline) -> list[Polynomial]:
    sums: list[Polynomial] = [defaultdict(Fraction) for _ in range(functions.count)]
    for row, left, right, value in zip(*(column.tolist() for column in functions.terms)):
        deadline.check()
        for power, coefficient in _product(symbols[left], symbols[right]).items():
            sums[row][power] += Fraction(value) * coefficient
    return [{power: value for power, value in each.items() if value} for each in sums]


def _product(first: Polynomial, second: Polynomial) -> Polynomial:
    product: Polynomial = defaultdict(Fraction)
    for i, a in first.items():
        for j, b in second.items():
            product[i + j] += a * b
    return {power: value for power, value in product.items() if value}


def _applied(atom: Atom, argument: Polynomial) -> Polynomial:
    degree = max(argument, default=0)
    leading = argument.get(degree, Fraction(0))
    if isinstance(atom, Identity) or (isinstance(atom, Absolute) and leading >= 0):
        return argument
    if isinstance(atom, Absolute):
        return {power: -value for power, value in argument.items()}
    if isinstance(atom, Reciprocal) and leading and not degree:
        return {0: 1 / leading}
    if isinstance(atom, Root) and leading >= 0 and not degree:
        return {0: Fraction(math.sqrt(leading))} if leading else {}
    raise _NotPolynomial


def _leading_powers(model: Model, path: Matrix, functions: list[Polynomial]) -> list[int] | None:
    """The power that rules each function, 0 for a constant one; None if any runs the wrong way.

    A direction in floating point rarely keeps a row such as 0.3·x = 0.7·y exactly level. Such a slope counts
    as 0 if a small correction is shown to exist that levels all of them at once.
    """
    outer, count = model.outer, 1 + model.outer.rows.count
    may_rise = np.append(outer.maximize, np.isinf(outer.row_upper))
    may_fall = np.append(not outer.maximize, np.isinf(outer.row_lower))
    leading, is_correctable = np.zeros(count, dtype=int), _correctable(model, path)
    for power in range(max(max(each, default=0) for each in functions), 0, -1):
        effects = _effects(model, path[power] * is_correctable if power < len(path) else np.zeros(model.n))
        coefficients = _floats(each.get(power, 0) for each in functions[:count])
        is_decided = (leading == 0) & (np.abs(coefficients) > _DECISIVE * abs(effects).sum(axis=1))
        if not np.where(coefficients > 0, may_rise, may_fall)[is_decided].all():
            return None
        leading[is_decided] = power
        is_level = (leading == 0) & ~(may_rise & may_fall)
        if not _can_be_levelled(effects[is_level], coefficients[is_level]):
            return None
    return [*leading.tolist(), *[0] * (len(functions) - count)] if leading[0] else None


def _floats(numbers: Iterable[Fraction | int]) -> Vector:
    """Neither overflow nor underflow may change a sign."""
    return np.array(
        [float(min(max(x if x > 0 else -x, _TINY), 1 / _TINY)) * (1 if x > 0 else -1) if x else 0.0 for x in numbers]
    )


def _correctable(model: Model, path: Matrix) -> Mask:
    """The variables that occur only linearly, or else in functions that plainly curve along the path."""
    outer, functions = model.outer, model.outer.functions
    is_node = np.arange(outer.n) >= model.n
    direction, bends = np.pad(path[1:], ((0, 0), (0, model.graph.count)))
    products = direction[functions.left] * direction[functions.right]
    curvature, size = functions.quadratic @ products, functions.absolute.quadratic @ np.abs(products)
    is_straight = functions.absolute.jacobian(np.ones(outer.n)) @ (is_node | (bends != 0)) == 0
    fragile = functions.take(~(is_straight & (np.abs(curvature) > _DECISIVE * size)))
    held = [fragile.in_products, model.graph.inputs_of(is_node), *(cone.entries.occurs for cone in outer.cones)]
    return ~np.logical_or.reduce(held)[: model.n]


def _effects(model: Model, sizes: Vector) -> Sparse:
    """What the linear terms of the objective and the rows gain from a change of each variable by its size."""
    linear = model.outer.functions.linear[: 1 + model.outer.rows.count]
    return sp.csr_array(linear @ sp.diags_array(np.pad(sizes, (0, model.graph.count))))


def _can_be_levelled(effects: Sparse, misses: Vector) -> bool:
    """Whether effects @ change = -misses has a small solution. It has if the rows are well independent."""
    if not misses.any():
        return True
    sizes = abs(effects).sum(axis=1)
    if misses[sizes == 0].any():
        return False
    effects = effects[sizes > 0]
    effects = effects[:, np.flatnonzero(abs(effects).sum(axis=0))]
    rows, columns = effects.shape
    if rows > columns or rows * rows * columns > _LARGEST_SYSTEM:
        return False
    least = np.linalg.svd(effects.toarray() / sizes[sizes > 0, None], compute_uv=False)[-1]
    return bool(
        least > _DECISIVE and np.linalg.norm(misses[sizes > 0] / sizes[sizes > 0]) < _LARGEST_CORRECTION * least
    )


def _starts_exactly(model: Model, path: Matrix, functions: list[Polynomial], leading: list[int]) -> bool:
    """Whether the rows that stay constant hold exactly, or would after a small correction."""
    outer, x = model.outer, path[0]
    if model.graph.applying(Root).any():  # its value was rounded
        return False
    values = [each.get(0, Fraction(0)) for each in functions]
    sides = zip(values[1:], outer.row_lower.tolist(), outer.row_upper.tolist())
    misses = _floats(value - Fraction(min(max(value, lower), upper)) for value, lower, upper in sides)
    is_inside = ~model.integer & (x - model.box.lower > _DECISIVE * abs(x)) & (model.box.upper - x > _DECISIVE * abs(x))
    effects = _effects(model, x * is_inside * _correctable(model, path))[1:]
    at_start = _floats(values[1 : 1 + outer.rows.count])
    is_tight = np.abs(at_start - outer.nearest_sides(at_start)) <= _DECISIVE * abs(effects).sum(axis=1)
    held = (np.array(leading[1 : 1 + outer.rows.count]) == 0) & (is_tight | (misses != 0))
    return _can_be_levelled(effects[held], misses[held]) and _keeps_to_cones(model, functions, least_power=0)


def _keeps_to_cones(model: Model, functions: list[Polynomial], least_power: int = 1) -> bool:
    """A cone that holds the coefficients of each power holds their sum."""
    first = 1 + model.outer.rows.count
    for cone in model.outer.cones:
        entries, first = functions[first : first + cone.entries.count], first + cone.entries.count
        powers = {power for entry in entries for power in entry if power >= least_power}
        if not all(_is_in_cone(cone, [entry.get(power, Fraction(0)) for entry in entries]) for power in powers):
            return False
    return True


def _is_in_cone(cone: Cone, entries: list[Fraction]) -> bool:
    if cone.kind is ConeKind.SOC:
        return entries[0] >= 0 and entries[0] ** 2 >= sum(entry**2 for entry in entries[1:])
    order = triangle_order(len(entries))
    matrix = np.empty((order, order), dtype=object)
    matrix[triangle(order)] = matrix[triangle(order)[::-1]] = entries
    while len(matrix):
        pivot, column = matrix[0, 0], matrix[1:, 0]
        if pivot < 0 or (pivot == 0 and column.any()):
            return False
        matrix = matrix[1:, 1:] - np.outer(column, column) / (pivot or 1)
    return True

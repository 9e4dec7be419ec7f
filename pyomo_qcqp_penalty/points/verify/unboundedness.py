"""The proof that a model is unbounded: a path x + t·d + t²·e, followed in exact fractions through the stated model."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from fractions import Fraction
from itertools import chain

import numpy as np
import scipy.sparse as sp

from ...base.linalg.cone_algebra import ConeKind, cone_identity, triangle, triangle_order
from ...base.runtime import Deadline, Mask, Matrix, Sparse, Vector
from ...base.safe import is_exactly_semidefinite
from ...problem.cones import Cone
from ...problem.model.stated import Model
from .series import ZERO, Coefficient, Series, Undefined, along

_DECISIVE = 1e-9  # relative to the terms that a correction may change
_LARGEST_CORRECTION = 1e-11  # relative to a variable's own coefficient
_LARGEST_SYSTEM = 2e9  # flops
_SIMPLE_DENOMINATORS = (10**6, 100)
_LARGEST_ELIMINATION = 20_000  # operations on fractions


def is_unbounded_along(model: Model, path: Matrix, is_feasible: Callable[[Vector], bool], deadline: Deadline) -> bool:
    """Whether the path is feasible for all large whole t, with an objective that improves without end.

    Paths in simple fractions next to it are tried too. `is_feasible` is the verdict on a start.
    """
    if not np.isfinite(path).all():
        return False
    as_given = np.vectorize(Fraction, otypes=[object])(path)
    simplified = np.vectorize(Fraction.limit_denominator, otypes=[object])
    paths = [as_given, *(simplified(as_given, denominator) for denominator in _SIMPLE_DENOMINATORS)]
    for exact in chain(paths, _on_linear_equations(model, as_given)):
        exact[0] = [Fraction(min(max(x, low), high)) for x, low, high in zip(exact[0], *np.array(model.box).tolist())]
        with suppress(Undefined):
            if is_feasible(exact[0].astype(float)) and _proves(model, exact, deadline):
                return True
    return False


def is_linear_row(model: Model) -> Mask:
    """The rows that hold neither a product nor a node."""
    rows = model.outer.rows
    return rows.is_linear & ~rows.holding(np.arange(rows.n) >= model.n)


def _on_linear_equations(model: Model, path: Matrix) -> Iterator[Matrix]:
    """The path moved exactly onto the linear equations, if they are few and the model has nodes.

    No small correction is granted to a variable under a node, so rounding in these rows would leave no proof.
    """
    outer, is_moving = model.outer, path[1] != 0
    which = np.flatnonzero(is_linear_row(model) & (outer.row_lower == outer.row_upper))
    if not (model.graph.count and 0 < len(which) ** 2 * model.n <= _LARGEST_ELIMINATION):
        return
    exactly, rows, path = np.vectorize(Fraction, otypes=[object]), outer.rows.take(which), path.copy()
    matrix = exactly(rows.linear[:, : model.n].toarray())
    excess = matrix @ path.T
    excess[:, 0] += exactly(rows.constant) - exactly(outer.row_lower[which])
    is_free = ~model.integer & (is_moving | ((model.box.lower < path[0]) & (path[0] < model.box.upper)))
    # Gauss-Jordan elimination on [matrix | excess], on the largest pivot, of a moving variable if it can be.
    system, pivots = np.hstack([matrix, excess]), {}
    for row, equation in enumerate(system):
        if len(columns := np.flatnonzero(is_free & (equation[: model.n] != 0))):
            pivots[row] = column = max(zip(is_moving[columns], np.abs(equation[columns]), columns))[-1]
            unit = equation / equation[column]
            system -= np.outer(system[:, column], unit)
            system[row] = unit
    for row, column in pivots.items():
        path[:, column] -= system[row, model.n :]
    yield path


def _proves(model: Model, exact: Matrix, deadline: Deadline) -> bool:
    """Whether this path proves unboundedness.

    If the start is feasible only within the tolerance, then no slope may depend on it. Under (y - z)² <= 0, a start
    with y - z = 1e-4 would give -x·(y - z) a slope that no exact point has.
    """
    path = exact.astype(float)
    if not _keeps_to_bounds_and_sets(model, path):
        return False
    functions = along(model, exact, deadline)
    leading = _leading_powers(model, path, functions)
    if leading is None or not _keeps_to_cones(model, functions, lambda power: power != 0):
        return False
    if _ends_exactly(model, path, functions, leading[1:] == 0):
        return True
    # What is left is a start within the tolerance, which proves a row only if no node changes on the way.
    if path[1:, model.graph.inputs_of(np.arange(model.outer.n) >= model.n)[: model.n]].any():
        return False
    # A polynomial that takes the same value at a random point is constant.
    elsewhere = exact.copy()
    steps = np.random.default_rng(0).uniform(0.1, 1, model.n) * (1 + np.abs(path[0])) * (model.box.width > 0)
    elsewhere[0] += [Fraction(step) for step in steps.tolist()]
    least_powers = np.maximum(np.pad(leading, (0, len(functions) - len(leading))), 1)
    pairs = zip(functions, along(model, elsewhere, deadline), least_powers)
    return all(_from(here, power) == _from(there, power) for here, there, power in pairs)


def _from(series: Series, least_power: float) -> dict[Fraction | int, Fraction]:
    return {power: each.value for power, each in series.items() if power >= least_power and each.value}


def _keeps_to_bounds_and_sets(model: Model, path: Matrix) -> bool:
    trend = np.where(path[2] != 0, path[2], path[1])
    if ((trend < 0) & np.isfinite(model.box.lower)).any() or ((trend > 0) & np.isfinite(model.box.upper)).any():
        return False
    is_nonzero = path.any(axis=0).astype(float)
    is_whole = (path == np.rint(path))[:, model.integer].all()
    return is_whole and not any(each.values(is_nonzero)[each.outside(is_nonzero)].any() for each in model.sets)


def _leading_powers(model: Model, path: Matrix, functions: list[Series]) -> Vector | None:
    """The leading power of the objective and each row, 0 for one that does not grow; None if any has the wrong sign.

    A direction in floating point rarely keeps a row such as 0.3·x = 0.7·y exactly constant. Such a slope counts
    as 0 if a small correction is shown to exist that cancels all of them at once.
    """
    outer, functions = model.outer, functions[: 1 + model.outer.rows.count]
    may_rise = np.append(outer.maximize, np.isinf(outer.row_upper))
    may_fall = np.append(not outer.maximize, np.isinf(outer.row_lower))
    leading, is_correctable = np.zeros(len(functions)), _correctable(model, path)
    for power in sorted({power for each in functions for power in each if power > 0}, reverse=True):
        effects = _effects(model, path[int(power)] * is_correctable if power in (1, 2) else np.zeros(model.n))
        values, errors = _coefficients(functions, power)
        is_decided = (leading == 0) & (np.abs(values) > 2 * errors + _DECISIVE * abs(effects).sum(axis=1))
        if not np.where(values > 0, may_rise, may_fall)[is_decided].all():
            return None
        leading[is_decided] = power
        is_constant = (leading == 0) & ~(may_rise & may_fall)
        if not _can_be_cancelled(effects[is_constant], (np.abs(values) + errors)[is_constant]):
            return None
    return leading if leading[0] else None


def _coefficients(functions: list[Series], power: Fraction | int) -> Matrix:
    """The coefficient of t^power in each function: a row of values, and a row of errors."""
    return np.array([(c.rounded, c.error) for c in (each.get(power, ZERO) for each in functions)]).reshape(-1, 2).T


def _correctable(model: Model, path: Matrix) -> Mask:
    """The variables that occur only linearly, or else in functions that plainly curve along the path."""
    outer, functions = model.outer, model.outer.functions
    is_node = np.arange(outer.n) >= model.n
    direction, second_order = np.pad(path[1:], ((0, 0), (0, model.graph.count)))
    products = direction[functions.left] * direction[functions.right]
    curvature, size = functions.quadratic @ products, functions.absolute.quadratic @ np.abs(products)
    is_straight = functions.absolute.jacobian(np.ones(outer.n)) @ (is_node | (second_order != 0)) == 0
    fragile = functions.take(~(is_straight & (np.abs(curvature) > _DECISIVE * size)))
    held = [fragile.in_products, model.graph.inputs_of(is_node), *(cone.entries.occurs for cone in outer.cones)]
    return ~np.logical_or.reduce(held)[: model.n]


def _effects(model: Model, sizes: Vector) -> Sparse:
    """What the linear terms of the objective and the rows gain from a change of each variable by its size."""
    linear = model.outer.functions.linear[: 1 + model.outer.rows.count]
    return sp.csr_array(linear @ sp.diags_array(np.pad(sizes, (0, model.graph.count))))


def _can_be_cancelled(effects: Sparse, residuals: Vector) -> bool:
    """Whether effects @ change = -residuals has a small solution. It has if the rows are well independent."""
    if not residuals.any():
        return True
    sizes = abs(effects).sum(axis=1)
    if residuals[sizes == 0].any():
        return False
    effects = effects[sizes > 0]
    effects = effects[:, np.flatnonzero(abs(effects).sum(axis=0))]
    rows, columns = effects.shape
    if rows > columns or rows * rows * columns > _LARGEST_SYSTEM:
        return False
    least = np.linalg.svd(effects.toarray() / sizes[sizes > 0, None], compute_uv=False)[-1]
    relative = residuals[sizes > 0] / sizes[sizes > 0]
    return bool(least > _DECISIVE and np.linalg.norm(relative) < _LARGEST_CORRECTION * least)


def _ends_exactly(model: Model, path: Matrix, functions: list[Series], has_limit: Mask) -> bool:
    """Whether the rows that tend to a limit hold exactly in the end, or would after a small correction."""
    outer, x, rows = model.outer, path[0], functions[1 : 1 + model.outer.rows.count]
    limits, errors = _coefficients(rows, 0)
    sides = outer.nearest_sides(limits)
    beyond = np.array([Coefficient(row.get(0, ZERO).value - Fraction(side)).rounded for row, side in zip(rows, sides)])
    lower, upper = outer.row_lower - sides, outer.row_upper - sides
    residuals = np.maximum(np.maximum(lower - (beyond - errors), beyond + errors - upper), 0.0)
    is_inside = np.abs(np.array(model.box_near(x)) - x).min(axis=0) > _DECISIVE * np.abs(x)
    effects = _effects(model, x * is_inside * _correctable(model, path))[1:]
    is_tight = np.minimum(beyond - lower, upper - beyond) <= errors + _DECISIVE * abs(effects).sum(axis=1)
    # A row that only tends to its side may do so from outside.
    is_decaying = np.array([min(row, default=0) < 0 for row in rows], dtype=bool)
    held = has_limit & is_tight
    if (held & is_decaying).any():
        return False
    is_correctable = _can_be_cancelled(effects[held], residuals[held])
    return is_correctable and _keeps_to_cones(model, functions, lambda power: power == 0)


def _keeps_to_cones(model: Model, functions: list[Series], counts: Callable[[Fraction | int], bool]) -> bool:
    """Whether each cone holds the coefficients of every power that `counts`. It then holds their sum too."""
    first = 1 + model.outer.rows.count
    for cone in model.outer.cones:
        entries, first = functions[first : first + cone.entries.count], first + cone.entries.count
        for power in filter(counts, {power for entry in entries for power in entry}):
            values, errors = zip(*(entry.get(power, ZERO) for entry in entries))
            if not np.isfinite(sum(errors)):
                return False
            margins = Fraction(sum(errors)) * cone_identity(cone.kind, len(values)).astype(object)
            if not _is_in_cone(cone, list(values - margins)):
                return False
    return True


def _is_in_cone(cone: Cone, entries: list[Fraction]) -> bool:
    if cone.kind is ConeKind.SOC:
        return entries[0] >= 0 and entries[0] ** 2 >= sum(entry**2 for entry in entries[1:])
    order = triangle_order(len(entries))
    matrix = np.empty((order, order), dtype=object)
    matrix[triangle(order)] = matrix[triangle(order)[::-1]] = entries
    return is_exactly_semidefinite(matrix)

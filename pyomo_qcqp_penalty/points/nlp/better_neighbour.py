"""A better point next to one that meets the KKT conditions within their tolerances.

Those conditions pass a saddle, and a slope that is small only in the user's units or only along a valley. So the
Lagrangian is followed along Newton's direction and along that of least curvature, both within the active constraints.
Only a feasible point that is better counts against the claim, so an inaccurate direction does no harm.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ...base.linalg.sparse import sum_by
from ...base.runtime import Deadline, Mask, Sparse, Vector
from ...base.safe import Box, rounding_error
from ...problem.functions.algebraic import Kink
from ...problem.model.stated import Model
from ...problem.results import Multipliers
from ..verify.own_sizes import size_of, symbol_sizes
from .kkt_systems import Solve, SparseFactor, Triplets
from .own_units import power_of_two
from .projection import repair
from .stated_program import StatedProgram

_SHIFTS = 10.0 ** np.arange(-8, 5)  # tried on the equilibrated Hessian, until it is definite on the active rows
_ROW_REGULARISATION = 1e-8
_LEAK = 1e-7  # the share of the growth of its terms by which the Lagrangian may rise, as that lets a step cross a kink
_EQUILIBRATIONS, _INVERSE_ITERATIONS = 8, 30
_FLAT_DIRECTIONS = 4
_ACTIVE_SETS = 3  # each holds the inequalities that blocked the last direction
_SHORTEST, _STRIDE, _STRIDES = 1e-6, 4.0, 40  # the first step relative to the point, its growth, and the most steps
_RETREATS = 4  # from a first step that is too long
_TOUCHING = 1e-6  # relative: an inequality with less slack may block a direction


def better_neighbour(
    program: StatedProgram,
    x: Vector,
    multipliers: Multipliers,
    least_gain: float,
    is_feasible: Callable[[Vector], bool],
    deadline: Deadline,
) -> Vector | None:
    """A feasible point that is better than x by `least_gain`, on a path from x that does not rise by as much."""
    if not (program.model.box_near(x).width > 0).any():
        return None
    kinks = _slopes_across_kinks(program.model, x)
    for held in (kinks, kinks[:0]) if kinks.nnz else (kinks[:0],):
        near = _Neighbourhood(program, x, multipliers, least_gain, deadline)
        for _ in range(_ACTIVE_SETS):
            directions, may_fall = near.directions(held)
            for direction in directions:
                if (better := near.walk(direction, is_feasible)) is not None:
                    return better
            if not (may_fall and near.hold_blocking(directions)):
                break
    return None


def _slopes_across_kinks(model: Model, x: Vector) -> Sparse:
    """The gradients of the arguments that are at a kink. Like an active row, a kink may leave a fall only along it."""
    graph, at = model.graph, model.graph.evaluate(x)
    if not (is_kink := graph.applying(Kink)).any():
        return sp.csr_array((0, model.n))
    slopes, partials = np.nan_to_num(graph.slopes(at), posinf=0.0, neginf=0.0), graph.arguments.jacobian(at.symbols)
    across = graph.by_inputs(partials[np.flatnonzero(is_kink)], at, slopes, np.arange(model.n))
    reach = abs(across) @ (_TOUCHING * np.minimum(model.box.width, 1 + np.abs(x)))
    return across[np.flatnonzero(np.abs(at.arguments[is_kink]) <= reach)]


class _Neighbourhood:
    """The Lagrangian of the objective to minimise near x, with the constraints that are held at their sides."""

    def __init__(
        self, program: StatedProgram, x: Vector, multipliers: Multipliers, least_gain: float, deadline: Deadline
    ) -> None:
        self._program, self._x, self._least_gain, self._deadline = program, x, least_gain, deadline
        self._model = model = program.model
        outer, symbols = model.outer, model.graph.evaluate(x).symbols
        self._box, self._rows = model.box_near(x), outer.rows.values(symbols)
        self._sides = Box(outer.row_lower, outer.row_upper)
        self._is_fixed = self._is_held(self._box, x, outer.sign * multipliers.bounds)
        self._is_active = self._is_held(self._sides, self._rows, outer.sign * multipliers.rows)
        self._weights = np.append(outer.sign, -outer.sign * multipliers.rows * self._is_active)
        self._z = program.variables_at(x)
        self._slopes = np.nan_to_num(program.jacobian(self._z), posinf=0.0, neginf=0.0)
        self._all_weights = program.weights_at(self._z, outer.sign * self._weights[0], self._weights[1:])
        self._curvatures = np.nan_to_num(program.hessian(self._z, self._all_weights), posinf=0.0, neginf=0.0)
        self._value = self._lagrangian(x)
        self._least_gain = max(least_gain, rounding_error(self._value, 8))

    def _is_held(self, sides: Box, values: Vector, multipliers: Vector) -> Mask:
        """The equalities, and the inequalities with a multiplier whose slack is worth less than the least gain."""
        slack = np.where(multipliers > 0, values - sides.lower, sides.upper - values)
        return (sides.width == 0) | ((multipliers != 0) & ~(np.abs(multipliers) * slack > self._least_gain))

    def _lagrangian(self, x: Vector) -> float:
        outer, symbols = self._model.outer, self._model.graph.evaluate(x).symbols
        self._deadline.spend(self._program.evaluation_work)
        functions, own = outer.functions, slice(len(self._weights))
        offsets = np.pad(-self._sides.clip(self._rows), (1, functions.count - own.stop))
        if rounding_error(np.abs(self._weights) @ functions.absolute.values(np.abs(symbols))[own]) > self._least_gain:
            return float(self._weights @ functions.accurate_values(symbols, offsets)[own])
        return float(self._weights @ (functions.values(symbols) + offsets)[own])

    def directions(self, kinks: Sparse) -> tuple[list[Vector], bool]:
        """Newton's step and both senses of the least curvature, and whether the second-order model falls along one."""
        program, n = self._program, self._model.n
        is_free = np.pad(~self._is_fixed, (0, program.n - n), constant_values=True)
        is_active = np.pad(self._is_active, (0, len(self._all_weights) - len(self._weights)), constant_values=True)
        rows, columns = program.jacobian_places
        gradient = sum_by(columns, self._all_weights[rows] * self._slopes, program.n) * is_free
        kept = np.append(False, is_active)[rows] & is_free[columns]
        shape, across = (len(is_active) + kinks.shape[0], program.n), kinks.tocoo()
        slopes = across.data * (program.point(np.ones(program.n)) * is_free[:n])[across.col]
        jacobian = Triplets(rows[kept] - 1, columns[kept], self._slopes[kept], shape)
        jacobian = jacobian.plus(len(is_active) + across.row, across.col, slopes)
        rows, columns = program.hessian_places
        values = self._curvatures * (is_free[rows] & is_free[columns]) / (1 + (rows == columns))
        hessian = Triplets(rows, columns, values, (program.n,) * 2).plus(columns, rows, values)
        hessian, jacobian, units, weight = _equilibrated(hessian, jacobian)
        if not is_free.any() or (factored := _definite_system(hessian, jacobian, self._deadline)) is None:
            return [], False
        solve, zeros = factored, np.zeros(shape[0])
        newton = solve(-weight * units * gradient, zeros)[0]
        inward = np.pad(self._inward(self._box, self._x), (0, program.n - n))
        rng, steps, curvature = np.random.default_rng(0), [newton], 0.0
        # Where there is no curvature, terms of higher order decide, and they fall only along some directions.
        for number in range(_FLAT_DIRECTIONS if self._model.graph.count else 1):
            flattest = np.where(inward, inward, rng.choice([-1.0, 1.0], program.n)) * is_free
            flattest *= 1.0 if number == 1 else rng.uniform(0.3, 1.0, program.n)
            for _ in range(_INVERSE_ITERATIONS):
                flattest = solve(flattest, zeros)[0]
                flattest /= np.linalg.norm(flattest) or 1.0
            steps, curvature = [*steps, flattest, -flattest], flattest @ (hessian @ flattest)
            if abs(curvature) > _SHIFTS[0]:
                break
        may_fall = curvature < -_SHIFTS[0] or -(units * gradient) @ newton > self._least_gain
        steps = [program.point(units * each * is_free) for each in steps]
        return [each for each in steps if each.any() and np.isfinite(each).all()], bool(may_fall)

    @staticmethod
    def _inward(sides: Box, values: Vector) -> Vector:
        """1 at a lower side, -1 at an upper one, and 0 between them."""
        near = _TOUCHING * np.minimum(sides.width, 1 + np.abs(values))
        return 1.0 * (values - sides.lower <= near) - (sides.upper - values <= near)

    def hold_blocking(self, directions: list[Vector]) -> bool:
        """Holds the inequalities that block the least blocked of the directions. Says whether there were any."""
        program, options = self._program, []
        rows, columns = program.jacobian_places
        for direction in directions:
            moved = program.variables_at(self._x + _SHORTEST * direction) - self._z
            changes = sum_by(rows, self._slopes * moved[columns], len(self._all_weights))[1 : len(self._weights)]
            bounds = ~self._is_fixed & (self._inward(self._box, self._x) * direction < 0)
            options.append((bounds, ~self._is_active & (self._inward(self._sides, self._rows) * changes < 0)))
        options = [each for each in options if each[0].any() or each[1].any()]
        if options:
            bounds, sides = min(options, key=lambda each: each[0].sum() + each[1].sum())
            self._is_fixed, self._is_active = self._is_fixed | bounds, self._is_active | sides
        return bool(options)

    def walk(self, direction: Vector, is_feasible: Callable[[Vector], bool]) -> Vector | None:
        """The best feasible point along the direction, moved back onto the held rows, if it gains enough."""
        model, outer, sides = self._model, self._model.outer, self._sides
        sides = sides.fixing(self._is_active, sides.clip(self._rows))
        box = outer.box.fixing(np.pad(self._is_fixed, (0, model.graph.count)), model.graph.evaluate(self._x).symbols)
        held = replace(model, outer=replace(outer.within(box), row_lower=sides.lower, row_upper=sides.upper))
        best, to_beat = None, self._value - self._least_gain
        for point in self._falling_points(direction):
            if not outer.is_unconstrained:
                point = repair(held, point, self._deadline, units=power_of_two(np.abs(point)))
            if not (value := self._merit(point)) < to_beat or not is_feasible(point):
                if best is not None or not value < self._value + self._least_gain:
                    break
                continue
            best, to_beat = point, value
        return best

    def _falling_points(self, direction: Vector) -> Iterator[Vector]:
        """The points at growing steps at which the Lagrangian has fallen by the least gain, until it rises."""
        x, last, least = self._x, self._x, self._value
        length = _SHORTEST * min(1.0, np.abs(x[direction != 0] / direction[direction != 0]).max() or 1.0)
        length = max(length, _SHORTEST**2 * np.abs(x).max() / np.abs(direction).max())
        for _ in range(_RETREATS):  # where x is 0, it says nothing of the units
            if abs(self._lagrangian(self._box.clip(x + length * direction)) - least) <= self._least_gain:
                break
            length *= _SHORTEST**0.5
        for _ in range(_STRIDES):
            self._deadline.check()
            point, length = self._box.clip(x + length * direction), _STRIDE * length
            if np.array_equal(point, last) and last is not x:
                return
            rise = (value := self._lagrangian(point)) - least - self._least_gain
            if not (rise <= 0 or rise <= _LEAK * (self._size(point) - self._size(x)) < math.inf):
                return
            last, least = x if np.array_equal(point, x) else point, min(least, value)
            if value < self._value - self._least_gain:
                yield point

    def _size(self, x: Vector) -> float:
        """That of the Lagrangian's terms."""
        at = self._model.graph.evaluate(x)
        sizes = size_of(self._model.outer.functions, np.abs(at.symbols), symbol_sizes(self._model, at))
        return float(np.abs(self._weights) @ sizes[: len(self._weights)])

    def _merit(self, x: Vector) -> float:
        """The objective, plus what the multipliers say that it owes to violations."""
        outer, symbols = self._model.outer, self._model.graph.evaluate(x).symbols
        owed = np.abs(self._weights[1:]) @ np.abs(outer.accurate_excess(symbols))
        value = outer.sign * outer.objective.accurate_values(symbols)[0] + owed
        return float(value) if np.isfinite(value) else math.inf


def _equilibrated(hessian: Triplets, jacobian: Triplets) -> tuple[Triplets, Triplets, Vector, float]:
    """Both matrices after Ruiz's scaling, the units of the variables, and the factor of the objective."""
    units, weight = np.ones(hessian.shape[0]), 1.0
    for _ in range(_EQUILIBRATIONS):
        factor = 1 / (np.abs(hessian.values).max(initial=0.0) or 1.0)
        of_columns, of_rows = np.zeros(hessian.shape[0]), np.zeros(jacobian.shape[0])
        np.maximum.at(of_rows, jacobian.rows, np.abs(jacobian.values))
        of_rows = 1 / np.where(of_rows > 0, of_rows, 1.0)
        np.maximum.at(of_columns, hessian.columns, factor * np.abs(hessian.values))
        np.maximum.at(of_columns, jacobian.columns, np.abs(jacobian.values) * of_rows[jacobian.rows])
        of_columns = np.where(of_columns > 0, of_columns, 1.0) ** -0.5
        hessian = replace(
            hessian, values=factor * hessian.values * of_columns[hessian.rows] * of_columns[hessian.columns]
        )
        jacobian = replace(jacobian, values=jacobian.values * of_rows[jacobian.rows] * of_columns[jacobian.columns])
        units, weight = units * of_columns, weight * factor
    return hessian, jacobian, units, weight


def _definite_system(hessian: Triplets, jacobian: Triplets, deadline: Deadline) -> Solve | None:
    factor, (m, n) = SparseFactor(deadline).factor, jacobian.shape
    solves = (factor(hessian, jacobian, np.full(n, shift), np.full(m, _ROW_REGULARISATION)) for shift in _SHIFTS)
    return next((each for each in solves if each is not None), None)

"""Where to split a box."""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..linalg.sparse import sum_by
from ..problem.qcqp import QCQP
from ..relaxation.conic.conic_solution import ConicSolution
from ..relaxation.conic.lifting import Strength
from ..runtime.types import Indices, Mask, Vector
from ..safe.box import Box
from ..structure.assignments import choice_rows
from ..structure.complementarity import Complementarities
from ..tightening.fbbt import FBBT

_FRACTIONAL = 1e-6
_LEAST_STAKE = 0.02  # of the largest multiplier: a row that is slack now may bind in a child
_CONTINUOUS_DISCOUNT = 0.3
_LEAN = 0.7  # from the middle of a range towards the relaxation's value
_NARROWEST = 1e-9
_FARTHEST = 1e9


class Branch(NamedTuple):
    """A child's box, and what its gain in bound will teach: side 0 is down and 1 is up."""

    box: Box
    variable: int
    side: int
    distance: float


class Pseudocosts:
    """The average gain in bound per unit of distance, for each integer variable and side."""

    def __init__(self, n: int) -> None:
        self.totals = np.zeros((2, 2, n))  # gains, then counts

    def learn(self, branch: Branch, gain: float) -> None:
        if math.isfinite(gain) and branch.distance > 0:
            self.totals[:, branch.side, branch.variable] += (max(gain, 0.0), branch.distance)

    def estimates(self, among: Indices) -> Vector:
        """A variable with no record gets a hopeful guess, so that it is tried."""
        gains, distances = self.totals[:, :, among]
        average = gains.sum() / distances.sum() if gains.any() else 1.0
        return np.where(distances > 0, gains / np.maximum(distances, 1e-300), 3 * average) + 1e-3 * average


class Brancher:
    def __init__(self, problem: QCQP, fbbt: FBBT, splittable: Mask) -> None:
        self._problem = problem
        self._splittable = splittable | problem.integer
        if problem.curves is not None:
            self._splittable[problem.curves.arguments] = True
        self.pseudocosts = Pseudocosts(problem.n)
        self._complementarities = Complementarities(problem, fbbt)

    def split(self, box: Box, relaxed: ConicSolution) -> list[Branch]:
        """The children, the more promising first. No children means that nothing is left to split."""
        problem = self._problem
        open_variables = self._splittable & splittable(box)
        if not open_variables.any():
            return []
        if not relaxed.has_point or relaxed.bound == -math.inf:
            blind = self._blind_split(box, open_variables, relaxed)
            if blind:
                return blind
        x = box.clip(relaxed.x)
        pair = self._either_factor_zero(box, self._complementarities.most_violated(x))
        if pair:
            return pair
        fraction = x - np.floor(x)
        fractional = np.flatnonzero(problem.integer & (np.minimum(fraction, 1 - fraction) > _FRACTIONAL))
        distances = np.stack([fraction, 1 - fraction])[:, fractional]
        if len(fractional) and not relaxed.lifting.has_block:
            best = int(np.argmax((self.pseudocosts.estimates(fractional) * distances).prod(axis=0)))
            return self._halves(box, int(fractional[best]), x, distances[:, best])
        errors = self._errors(relaxed) * open_variables
        # An integer that is in no product has no error of its own, so its fraction alone must carry it.
        urgency = np.where(relaxed.lifting.nonconvex[fractional], 0.2, 4.0)
        errors[fractional] += (errors.max() + 1e-9) * distances.min(axis=0) * urgency
        if errors.max() <= 1e-14:
            return self._widest_split(box, open_variables)
        # Half a range of a continuous variable gains far less than a fixed binary does.
        best = int(np.argmax(errors * np.where(problem.integer, 1.0, _CONTINUOUS_DISCOUNT)))
        if relaxed.lifting.is_nonnegative and (halves := self._halves_of_a_choice(box, x, best)):
            return halves
        return self._halves(box, best, x, np.zeros(2))

    def _halves_of_a_choice(self, box: Box, x: Vector, variable: int) -> list[Branch]:
        """The 1 of a row that chooses one binary is among its likeliest, of about half the weight, or among the rest.

        A child for each binary gave larger trees.
        """
        rows = (row[box.width[row] > 0] for row in self._choice_rows if variable in row and not box.lower[row].any())
        row = next(rows, None)
        if row is None or len(row) < 2:
            return []
        row = row[np.argsort(-x[row], kind="stable")]
        likely, others = np.split(row, [1 + int(np.argmin(np.abs(np.cumsum(x[row])[:-1] - 0.5)))])
        zeros = (np.bincount(part, minlength=len(x)) > 0 for part in (others, likely))
        return [Branch(box.fixing(zero, box.lower), variable, 0, 0.0) for zero in zeros]

    @cached_property
    def _choice_rows(self) -> list[Indices]:
        return choice_rows(self._problem)

    def _errors(self, relaxed: ConicSolution) -> Vector:
        """Each variable's share of Σ |coefficient in the Lagrangian| · |Y - yy'|.

        This needs fewer nodes than the size of Y - yy' alone, and than pseudocosts on continuous variables. With
        cuts, their multipliers count as much: the cuts that hold a variable are what a smaller range tightens.
        """
        lifting, duals = relaxed.lifting, relaxed.solution.duals
        products, n = lifting.products, lifting.problem.n
        multipliers = np.zeros(0) if duals is None else duals.rows[: lifting.problem.rows.count]
        stakes = relaxed.stakes(_LEAST_STAKE * float(np.abs(multipliers).max(initial=0.0)) + 1e-6)

        def shares(weights: Vector) -> Vector:
            errors = np.abs(relaxed.excess[products]) * weights[products]
            return sum_by(lifting.left[products], errors, n) + sum_by(lifting.right[products], errors, n)

        errors = shares(stakes)
        if lifting.strength is Strength.CLIQUE_CUTS and duals is not None:
            pressures = shares(relaxed.pressures())
            errors = np.sqrt(errors * (pressures + _LEAST_STAKE * errors))
        if (curves := self._problem.curves) is not None:
            misses = np.abs(curves.misses(relaxed.x)) / np.maximum(relaxed.assembled.frame.radius[curves.values], 1e-9)
            errors += sum_by(
                curves.arguments, np.fmin(misses, 2.0) * stakes[lifting.variable_columns[curves.values]], n
            )
        return errors[: self._problem.n]

    def _either_factor_zero(self, box: Box, row: int | None) -> list[Branch]:
        children = [] if row is None else self._complementarities.either_factor_zero(box, row)
        return [Branch(child, variable, 0, 0.0) for variable, child in children]

    def _blind_split(self, box: Box, open_variables: Mask, relaxed: ConicSolution) -> list[Branch]:
        """With no bound, first whatever may give one: a complementarity, or a variable with an open side."""
        undecided = None if relaxed.has_point else self._complementarities.first_undecided(box)
        if pair := self._either_factor_zero(box, undecided) or split_on_a_sign(self._problem, box, open_variables):
            return pair
        return (
            [] if relaxed.has_point and box.is_finite[open_variables].all() else self._widest_split(box, open_variables)
        )

    def _widest_split(self, box: Box, open_variables: Mask) -> list[Branch]:
        """Among open ranges, the one nearest to 0 goes first, so that no single one is chased for ever."""
        nearest = np.abs(box.nearest_to_origin)
        widths = np.where(box.is_finite, box.width, 1e3 / (1 + nearest))
        return self._halves(box, int(np.argmax(np.where(open_variables, widths, -1.0))), box.middle, np.zeros(2))

    def _halves(self, box: Box, variable: int, x: Vector, distances: Vector) -> list[Branch]:
        is_integer = bool(self._problem.integer[variable])
        is_whole = is_integer and abs(x[variable] - round(x[variable])) <= _FRACTIONAL
        return halves(box, variable, np.rint(x) if is_whole else x, distances, is_integer)


def split_on_a_sign(problem: QCQP, box: Box, among: Mask) -> list[Branch]:
    """At 0, for a factor of either sign whose partner has no bound. So is a denominator: its sign may give one."""
    left, right, is_open = problem.functions.left, problem.functions.right, np.isinf(box.lower) & np.isinf(box.upper)
    factors = np.append(left[is_open[right] & (left != right)], right[is_open[left] & (left != right)])
    factors = factors[(among & (box.lower < 0) & (box.upper > 0) & ~is_open & ~problem.integer)[factors]]
    if not len(factors):
        return []
    down, up = box.copy(), box.copy()
    down.upper[factors[0]] = up.lower[factors[0]] = 0.0
    return [Branch(up, int(factors[0]), 1, 0.0), Branch(down, int(factors[0]), 0, 0.0)]


def splittable(box: Box) -> Mask:
    size = np.maximum(1.0, np.abs(box.nearest_to_origin))
    return (box.width > _NARROWEST * size) & (size < _FARTHEST)


def halves(box: Box, variable: int, x: Vector, distances: Vector, is_integer: bool) -> list[Branch]:
    lower, upper, value = box.lower[variable], box.upper[variable], x[variable]
    nearest = min(max(0.0, lower), upper)
    reach = 4 * max(1.0, abs(nearest))
    if is_integer and value != round(value) and lower < value < upper:
        point = value
    elif upper - lower <= 1e4 * reach:
        point = _LEAN * value + (1 - _LEAN) * (lower + upper) / 2
    else:
        # A huge range is cut at a moderate distance, and an open one first where its sign changes.
        point = 0.0 if lower < -reach and upper > reach else nearest + math.copysign(reach, upper + lower)
    down, up = box.copy(), box.copy()
    down.upper[variable] = up.lower[variable] = point
    if is_integer:
        down.upper[variable] = min(math.floor(point), upper - 1)
        up.lower[variable] = down.upper[variable] + 1
    children = [Branch(down, variable, 0, distances[0]), Branch(up, variable, 1, distances[1])]
    return children if value - down.upper[variable] < up.lower[variable] - value - 0.2 * is_integer else children[::-1]

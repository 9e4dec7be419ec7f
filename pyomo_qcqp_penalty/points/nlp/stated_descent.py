"""Descent on the model as stated, by the library's barrier method where it is installed, or by our own."""

from __future__ import annotations

import numpy as np

from ...base.linalg.sparse import sum_by
from ...base.runtime import Deadline, Mask, Vector, costs
from ...base.safe import Box
from . import pounce_barrier
from .barrier import Barrier, BarrierSettings
from .kkt_systems import SparseFactor, Triplets
from .stated_program import StatedProgram
from .stopping import Descent, Ending, Limits

_LARGEST_GRADIENT = 100.0  # of a row at the start, after scaling, as in Ipopt
_BOUND_PUSH = 1e-2
_MU_PER_TOLERANCE = 1e-2


def descend_as_stated(
    program: StatedProgram, x: Vector, box: Box, deadline: Deadline, limits: Limits, by_library: bool = True
) -> Descent:
    """A local minimum over the box with integrality ignored, unless the result says otherwise."""
    method = pounce_barrier.descend_by_pounce if by_library and pounce_barrier.is_installed() else _by_own_barrier
    bounds, inner = program.bounds(box), _interior_point(box, x)
    z = program.variables_at(inner)
    slopes = program.jacobian(z)[(bounds.width > 0)[program.jacobian_places[1]]]
    is_defined = all(np.isfinite(each).all() for each in (z, program.values(z), slopes))
    if not is_defined or not (bounds.width > 0).any() or (box.width < 0).any() or (program.sides.width < 0).any():
        return Descent(box.clip(x), np.zeros(program.model.outer.rows.count), Ending.FAILED, 0)
    z[: len(x)] = program.variables_at(box.clip(x))[: len(x)]
    result = method(program, z, bounds, deadline, limits)
    return result._replace(x=box.clip(program.point(result.x)), multipliers=program.row_multipliers(result.multipliers))


def _interior_point(box: Box, x: Vector) -> Vector:
    """About where a barrier method first evaluates the functions."""
    lower, upper = (_BOUND_PUSH * np.fmin(np.maximum(1.0, np.abs(side)), box.width) for side in box)
    return Box(np.fmax(box.lower + lower, box.lower), np.fmin(box.upper - upper, box.upper)).clip(x)


def _by_own_barrier(program: StatedProgram, z: Vector, box: Box, deadline: Deadline, limits: Limits) -> Descent:
    scaled, last_work = _ScaledRows(program, _interior_point(box, z), box, deadline), deadline.work + limits.work
    settings = BarrierSettings(mu=0.1, max_penalty=1e10, least_mu=_MU_PER_TOLERANCE * limits.tolerance)
    barrier, iterations, ending = Barrier(scaled, z, box, deadline, settings), 0, None
    for iterations, z in enumerate(barrier.iterates()):  # noqa: B007 (the last are used)
        if not barrier.has_converged and (iterations >= limits.iterations or deadline.work > last_work):
            ending = Ending.ITERATION_LIMIT if iterations >= limits.iterations else Ending.OUT_OF_WORK
            break
    if ending is None:
        ending = (
            Ending.CONVERGED if barrier.has_converged else Ending.OUT_OF_WORK if deadline.expired else Ending.FAILED
        )
    return Descent(z, barrier.y * scaled.row_factors / barrier.weight, ending, iterations)


class _ScaledRows:
    """The stated program as our barrier method wants it: in its free variables, with no row's gradient large."""

    def __init__(self, program: StatedProgram, z: Vector, box: Box, deadline: Deadline) -> None:
        self._program, self._deadline, self._z = program, deadline, z
        self.free: Mask = box.width > 0
        self.under_domains, self.size, self.factor = (
            program.under_domains,
            program.entries,
            SparseFactor(deadline).factor,
        )
        (rows, columns), count, place = program.jacobian_places, len(program.sides.lower), np.cumsum(self.free) - 1
        largest = np.zeros(1 + count)
        np.fmax.at(largest, rows, np.abs(program.jacobian(z)) * self.free[columns])
        self.objective_size = max(float(np.linalg.norm(self.gradient(z)[self.free])), 1.0)
        self.row_factors = np.clip(_LARGEST_GRADIENT / largest[1:], 1e-8, 1.0)
        self.sides = Box(*(side * self.row_factors for side in program.sides))
        self._in_jacobian = kept = np.flatnonzero((rows > 0) & self.free[columns])
        self._jacobian_places, self._shape = (rows[kept] - 1, place[columns[kept]]), (count, int(self.free.sum()))
        rows, columns = program.hessian_places
        lower = np.flatnonzero(self.free[rows] & self.free[columns])
        upper = lower[rows[lower] != columns[lower]]
        self._in_hessian = np.append(lower, upper)
        self._hessian_places = (
            place[np.append(rows[lower], columns[upper])],
            place[np.append(columns[lower], rows[upper])],
        )

    def values(self, x: Vector) -> tuple[float, Vector]:
        self._deadline.spend(costs.TRIAL_SHARE * self._program.evaluation_work)
        values = self._program.values(x)
        return float(values[0]), self.row_factors * values[1:]

    def gradient(self, x: Vector) -> Vector:
        rows, columns = self._program.jacobian_places
        return sum_by(columns[rows == 0], self._program.jacobian(x)[rows == 0], len(x))

    def jacobian(self, x: Vector) -> Triplets:
        self._z, values = x, self._program.jacobian(x)[self._in_jacobian]
        self._deadline.spend(self._program.evaluation_work)
        return Triplets(*self._jacobian_places, self.row_factors[self._jacobian_places[0]] * values, self._shape)

    def hessian(self, objective_weight: float, y: Vector) -> Triplets:
        values = self._program.hessian(self._z, np.append(objective_weight, y * self.row_factors))
        return Triplets(*self._hessian_places, values[self._in_hessian], (self._shape[1],) * 2)

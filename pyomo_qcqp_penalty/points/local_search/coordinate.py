"""Search along single coordinates, for problems whose only constraints are bounds and integrality."""

from __future__ import annotations

import math

import numpy as np
from scipy.sparse.csgraph import connected_components

from ...base.runtime import Deadline, Indices, Kernel, Mask, UnsignedIndices, UnsignedStarts, Vector, costs
from ...base.safe import Box
from ...problem.qcqp import QCQP

_STEPS_PER_CALL = 4e6  # the deadline is polled between calls


class CoordinateSearch:
    """Coordinate descent and annealing. A step t in x[i] changes the objective by t·(gradient[i] + curvature[i]·t)."""

    def __init__(self, problem: QCQP) -> None:
        self._problem = problem
        self._hessian = hessian = 2 * problem.objective.form(np.ones(1))
        pattern = hessian.indptr.astype(np.uint64), hessian.indices.astype(np.uint32)
        self._arrays = (*pattern, hessian.data, hessian.diagonal() / 2)
        self._entries = hessian.nnz
        self.sweep_work = costs.coordinate_sweep(problem.n, hessian.nnz)

    def descend(self, x: Vector, box: Box, deadline: Deadline) -> Vector:
        x, problem = box.clip(x), self._problem
        gradient, steps = problem.gradient(x), problem.n + self._entries
        batch = int(min(300, max(1, _STEPS_PER_CALL // steps)))
        for _ in range(max(3, 600 // batch)):
            arguments = (x, gradient, *self._arrays, *box.copy(), np.array(problem.integer), batch)
            sweeps = _descend.run(deadline, 20 * steps, *arguments)
            deadline.spend(costs.coordinate_descent(sweeps, self.sweep_work))
            if sweeps < batch or deadline.expired:
                break
        return x

    def anneal(self, x: Vector, sweeps: int, heat: float, rng: np.random.Generator, deadline: Deadline) -> Vector:
        """Simulated annealing on moves to a bound. `heat` 1 starts where x is all but forgotten."""
        problem = self._problem
        x = x.copy()
        gradient = problem.gradient(x)
        steps = np.where(x - problem.lower < problem.upper - x, problem.upper, problem.lower) - x
        changes = np.abs(steps * (gradient + self._arrays[3] * steps))
        typical = float(changes[np.isfinite(changes)].mean()) if np.isfinite(changes).any() else 0.0
        temperatures = typical * np.linspace(0.42 * heat, 0.035, sweeps)
        # Each sweep reads its random thresholds from one table, at an offset of its own.
        thresholds = rng.standard_exponential(problem.n + min(1 << 15, 8 * sweeps))
        offsets = rng.integers(0, len(thresholds) - problem.n + 1, sweeps)
        batch = int(max(1, _STEPS_PER_CALL // (problem.n + 0.1 * self._entries)))
        for start in range(0, sweeps, batch):
            # With no time left to cool, the run is lost; so it jumps to its coldest part.
            part = slice(-batch // 4, None) if deadline.remaining < 0.05 else slice(start, start + batch)
            arguments = (x, gradient, *self._arrays, *problem.box.copy(), temperatures[part], thresholds, offsets[part])
            _anneal.run(deadline, sweeps * (problem.n + self._entries), *arguments)
            if part.stop is None:
                break
        deadline.spend(costs.kernel_call(sweeps * self.sweep_work))
        return self.descend(x, problem.box, deadline)

    def recombine(self, best: Vector, other: Vector) -> Vector:
        """Partition crossover: `best`, with the values of `other` in each group of variables where they are better.

        The variables in which the points differ fall into groups that share no product, so their effects are
        independent.
        """
        change = other - best
        differing = np.flatnonzero(change)
        among = self._hessian[differing][:, differing]
        count, group = connected_components(among, directed=False)
        slopes = self._problem.gradient(best)[differing] + among @ change[differing] / 2
        gaining = differing[(np.bincount(group, change[differing] * slopes, count) < 0)[group]]
        x = best.copy()
        x[gaining] = other[gaining]
        return x


@Kernel
def _descend(
    x: Vector,
    gradient: Vector,
    starts: UnsignedStarts,
    columns: UnsignedIndices,
    values: Vector,
    curvature: Vector,
    lower: Vector,
    upper: Vector,
    integer: Mask,
    sweeps: int,
) -> int:
    """Exact minimisation along each coordinate in turn. Returns the number of sweeps that moved."""
    for sweep in range(sweeps):
        moved = False
        for i in range(len(x)):
            if curvature[i] > 0.0:
                best = x[i] - gradient[i] / (2 * curvature[i])
                best = min(max(np.floor(best + 0.5) if integer[i] else best, lower[i]), upper[i])
            else:
                best, lowest = x[i], 0.0
                for bound in (lower[i], upper[i]):
                    change = (bound - x[i]) * (gradient[i] + curvature[i] * (bound - x[i]))
                    if change < lowest and abs(bound) < math.inf:
                        best, lowest = bound, change
            step = best - x[i]
            gain = -step * (gradient[i] + curvature[i] * step)
            if abs(step) > 1e-11 and gain > 1e-12 * abs(curvature[i]) * step * step and abs(best) < 1e10:
                x[i], moved = best, True
                for entry in range(starts[i], starts[i + 1]):
                    gradient[columns[entry]] += step * values[entry]
        if not moved:
            return sweep
    return sweeps


@Kernel
def _anneal(
    x: Vector,
    gradient: Vector,
    starts: UnsignedStarts,
    columns: UnsignedIndices,
    values: Vector,
    curvature: Vector,
    lower: Vector,
    upper: Vector,
    temperatures: Vector,
    thresholds: Vector,
    offsets: Indices,
) -> None:
    """Metropolis sweeps: a move is taken if it costs less than temperature × an exponential draw."""
    for sweep in range(len(temperatures)):
        draws = thresholds[offsets[sweep] :]
        for i in range(len(x)):
            far = upper[i] if x[i] - lower[i] < upper[i] - x[i] else lower[i]
            step = far - x[i]
            if step * (gradient[i] + curvature[i] * step) < temperatures[sweep] * draws[i] and abs(step) < math.inf:
                x[i] = far
                for entry in range(starts[i], starts[i + 1]):
                    gradient[columns[entry]] += step * values[entry]

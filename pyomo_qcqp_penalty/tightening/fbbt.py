"""Feasibility-based bound tightening: the bounds that the rows, and a limit on the objective, imply."""

import math

import numpy as np

from ..linalg.cone_algebra import cone_identity
from ..problem.qcqp import QCQP
from ..runtime import Deadline, Vector, costs
from ..safe import Box, enclose_pieces, propagate_pieces, split_into_pieces
from .curve_fbbt import propagate_curves


class FBBT:
    """Tightens boxes of a problem to minimise. Function 0 is the objective, and row k is function k + 1."""

    def __init__(self, problem: QCQP) -> None:
        self.problem, self.pieces = problem, split_into_pieces(problem.functions)
        self._curves = problem.curves
        self._error = problem.functions.error
        self._integer = np.array(problem.integer)
        floors = [np.where(cone_identity(cone.kind, cone.entries.count), 0.0, -np.inf) for cone in problem.cones]
        self._lower = np.concatenate([[-np.inf], problem.row_lower, *floors])
        self._upper = np.concatenate([[np.inf], problem.row_upper, *(np.full(len(f), np.inf) for f in floors)])

    def errors(self, box: Box) -> Vector:
        """How far each function may be from the exact one on the box, by its absolute errors."""
        count = len(self._lower)
        return self._error.sums(box.reach, count) if len(self._error.row) else np.zeros(count)

    def tighten(self, box: Box, deadline: Deadline, limit: float = math.inf, passes: int = 8) -> Box | None:
        """A box that keeps every feasible point with objective <= limit; None if there is none."""
        box, upper = box.copy(), self._upper.copy()
        upper[0] = limit
        size = len(self.pieces.weight)
        deadline.spend(costs.propagation(size))
        arguments = (tuple(self.pieces), self.errors(box), self._lower, upper, self._integer, *box, passes)
        if not propagate_pieces.run(deadline, 25 * size, *arguments):
            return None
        for _ in range(0 if self._curves is None else 1 + passes // 3):
            assert self._curves is not None
            deadline.spend(costs.curve_propagation(self._curves.count) + costs.propagation(size))
            has_gained = propagate_curves(self._curves, box, self._integer)
            if has_gained is None or (has_gained and not propagate_pieces.run(deadline, 25 * size, *arguments)):
                return None
            if not has_gained:
                break
        return box

    def ranges(self, box: Box, deadline: Deadline) -> Box:
        """An enclosure of each function over the box."""
        ranges = Box(np.empty(len(self._lower)), np.empty(len(self._lower)))
        steps = 4 * len(self.pieces.weight)
        enclose_pieces.run(deadline, steps, tuple(self.pieces), self.errors(box), *box.copy(), *ranges)
        return ranges

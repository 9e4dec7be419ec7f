"""Feasibility-based bound tightening: the bounds that the rows, and a limit on the objective, imply."""

import math

import numpy as np

from ...base.linalg.cone_algebra import cone_identity
from ...base.runtime import Deadline, Indices, Vector, costs
from ...base.safe import Box, enclose_pieces, propagate_pieces, split_into_pieces
from ...problem.qcqp import QCQP
from .curve_fbbt import propagate_curves

_PASSES_OF_A_FIXING = 2
_NO_FIXINGS = np.zeros(0, dtype=np.int64), np.zeros(0)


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
        self._incidence, self._in_curves = self.pieces.incidence(problem.n), np.flatnonzero(problem.in_curves)
        # The last boxes on which the rows, and the curves, had nothing more to give.
        self._settled = Box(np.full(problem.n, np.nan), np.full(problem.n, np.nan))
        self._settled_on_curves = self._settled.take(self._in_curves)

    def errors(self, box: Box) -> Vector:
        """How far each function may be from the exact one on the box, by its absolute errors."""
        count = len(self._lower)
        return self._error.sums(box.reach, count) if len(self._error.row) else np.zeros(count)

    def tighten(self, box: Box, deadline: Deadline, limit: float = math.inf, passes: int = 8) -> Box | None:
        """A box that keeps every feasible point with objective <= limit; None if there is none."""
        box = box.copy()
        if not self._propagate(box, deadline, limit, passes):
            return None
        for _ in range(0 if self._curves is None else 1 + passes // 3):
            assert self._curves is not None
            if np.array_equal(box.take(self._in_curves), self._settled_on_curves):
                break
            deadline.spend(costs.curve_propagation(self._curves.count))
            has_gained = propagate_curves(self._curves, box, self._integer)
            if has_gained is None or (has_gained and not self._propagate(box, deadline, limit, passes)):
                return None
            if not has_gained:
                self._settled_on_curves = box.take(self._in_curves)
                break
        return box

    def fix_in_turn(self, box: Box, variables: Indices, values: Vector, deadline: Deadline) -> tuple[Box, int]:
        """Fixes each variable as near to its value as the rows then allow. The curves take no part.

        Returns the box and the number of variables, or else the place of the one that failed and a box of no use.
        """
        box = box.copy()
        return box, self._propagate(box, deadline, math.inf, _PASSES_OF_A_FIXING, (variables, values)) - 1

    def _propagate(
        self, box: Box, deadline: Deadline, limit: float, passes: int, fixings: tuple[Indices, Vector] = _NO_FIXINGS
    ) -> int:
        self._upper[0], size = limit, len(self.pieces.weight) + len(self._upper)
        rows = tuple(self.pieces), self._incidence, (self._lower, self._upper, self.errors(box)), self._integer
        runs, steps, is_settled = propagate_pieces.run(
            deadline, 25 * size, *rows, tuple(box), tuple(self._settled), fixings, passes * size
        )
        deadline.spend(costs.propagation(self.problem.n, steps))
        if is_settled:
            self._settled = box.copy()
        return int(runs)

    def ranges(self, box: Box, deadline: Deadline) -> Box:
        """An enclosure of each function over the box."""
        ranges = Box(np.empty(len(self._lower)), np.empty(len(self._lower)))
        steps = 4 * len(self.pieces.weight)
        enclose_pieces.run(deadline, steps, tuple(self.pieces), self.errors(box), *box.copy(), *ranges)
        return ranges

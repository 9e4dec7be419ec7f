"""A linear program that stays loaded in HiGHS, where only what changes is passed on."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterator
from typing import NamedTuple

import highspy
import numpy as np
import scipy.sparse as sp

from ...base.runtime import Deadline, Indices, Mask, Vector, costs
from ...base.safe import (
    NO_ROWS,
    OPEN_PRODUCT,
    Box,
    ConicProgram,
    Duals,
    LinearData,
    OpenError,
    Rows,
    linear_bound,
    objective_limit_row,
)
from .certificate import certified
from .dual_repair import corrected
from .interface import Solution, Stop
from .simplex import STATUSES, STOPS, iterations_of, new_highs, run_highs

_ERROR = highspy.HighsStatus.kError
_INTERRUPTIBLE = 200_000  # the size from which a solve may outlast a Ctrl-C
# Scaling, and exact edge weights, would be computed anew after each change of a coefficient.
_SETTINGS = {
    "presolve": "off",
    "simplex_scale_strategy": 0,
    "simplex_dual_edge_weight_strategy": 1,
    "dual_feasibility_tolerance": 1e-9,
}
_LARGEST_SIDE = 1e15
_DUAL, _PRIMAL = 1, 4  # HiGHS's simplex strategies
_LONG_SOLVE, _SAMPLED_EVERY, _SAMPLED_ROWS = 200, 200, 8
_UNPERTURBED_ITERATIONS = 300
_FIRST_ITERATIONS = 500  # of a long solve's first part; each part factors the basis anew
_MANY_ROWS = 4000  # from here on, the simplex method is often several times slower from scratch
_MOST_INTERIOR_ITERATIONS = 100
_REFINEMENTS = 2  # of the multipliers, before the slower general repair
_SHORTFALL = 1e-7  # of a safe bound, from HiGHS's value
_MAGNIFICATION = 1024.0  # of the costs, which makes HiGHS's tolerance on the multipliers that much finer
_BEYOND_THE_CUTOFF = 1e-6  # HiGHS perturbs the costs, so it must pass a cutoff for the safe bound to reach it


class Basis(NamedTuple):
    """The basic variables as HiGHS numbers them, the identities of the rows at that time, and the columns at their top.

    HiGHS could tell a column's side by its reduced cost, but many of those are 0.
    """

    basic: Indices
    row_ids: Indices
    at_upper: Indices


class Vertex(NamedTuple):
    """The answer of an LP solve. `value` is the objective at HiGHS's point, and only `bound` is proved."""

    stop: Stop
    value: float
    bound: float
    z: Vector
    multipliers: Vector
    reduced: Vector | None


class PersistentLP:
    """Minimise cost'z + offset. The owner keeps the errors up to date: see `ConicProgram`.

    Attributes:
        roundoff: A bound on the relative error of every coefficient.
        solves: Their number so far, by which a user can tell that another has changed the basis.
    """

    def __init__(self, cost: Vector, offset: float, box: Box, roundoff: float, deadline: Deadline) -> None:
        self.cost, self.offset, self.roundoff, self._deadline = cost, offset, roundoff, deadline
        self.box, self.rows = _for_highs(box), NO_ROWS
        self.offset_error, self._cost_factor = 0.0, 1.0
        self.solves, self._row_entries, self._is_primal = 0, 0.0, False
        self._z = np.full(len(cost), np.nan)  # the last point that was read
        self.open_error: OpenError | None = None
        self._row_ids, self._next_id = np.zeros(0, dtype=np.int64), 0
        self._highs = new_highs(**_SETTINGS)
        self._highs.addVars(len(cost), *self.box)
        self._highs.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost)

    @property
    def size(self) -> int:
        return len(self.rows.values) + self.rows.count + len(self.cost)

    @property
    def matrix(self) -> sp.csr_array:
        return self.rows.as_sparse(len(self.cost))

    def add_rows(self, rows: Rows) -> None:
        """Raises `OverflowError` for coefficients that are too large for HiGHS."""
        pattern = (rows.starts[:-1].astype(np.int32), rows.columns.astype(np.int32))
        if self._highs.addRows(rows.count, rows.lower, rows.upper, len(rows.values), *pattern, rows.values) == _ERROR:
            raise OverflowError("HiGHS refuses a coefficient or a side")
        # The program's rows are changed in place, so the first ones are copied.
        self.rows = Rows.join([self.rows, rows]) if self.rows.count else copy.deepcopy(rows)
        self._row_ids = np.append(self._row_ids, self._next_id + np.arange(rows.count))
        self._next_id += rows.count

    def drop_rows(self, dropped: Mask) -> None:
        self._highs.deleteRows(int(dropped.sum()), np.flatnonzero(dropped).astype(np.int32))
        self.rows, self._row_ids = self.rows.take(~dropped), self._row_ids[~dropped]

    def set_box(self, box: Box) -> None:
        box = _for_highs(box)
        changed = np.flatnonzero((box.lower != self.box.lower) | (box.upper != self.box.upper)).astype(np.int32)
        self._highs.changeColsBounds(len(changed), changed, box.lower[changed], box.upper[changed])
        self.box = box

    def set_rows(self, first: int, new: Rows) -> None:
        """Replace the coefficients and the lower sides of the rows from `first` on. Their pattern stays."""
        rows, start, change = self.rows, self.rows.starts[first], self._highs.changeCoeff
        values, lower = new.values, new.lower
        entries = start + np.flatnonzero(rows.values[start : start + len(values)] != values)
        rows.values[start : start + len(values)] = values
        for arguments in zip(*(each[entries].tolist() for each in (rows.owners, rows.columns, rows.values))):
            change(*arguments)
        changed = first + np.flatnonzero(rows.lower[first : first + len(lower)] != lower)
        rows.lower[first : first + len(lower)] = lower
        self._highs.changeRowsBounds(len(changed), changed.astype(np.int32), rows.lower[changed], rows.upper[changed])
        self._deadline.spend(costs.lp_changes(len(entries)))

    def basis(self) -> Basis | None:
        status, basic = self._highs.getBasicVariables() if self._highs.getNumNz() else (_ERROR, self._row_ids)
        at_upper = np.flatnonzero((self._z == self.box.upper) & (self._z > self.box.lower)).astype(np.int32)
        return None if status == _ERROR else Basis(basic, self._row_ids, at_upper)

    def set_basis(self, basis: Basis) -> None:
        """Restore a basis. Rows that were added since it was saved are basic."""
        columns, old_rows = np.ones(len(self.cost), dtype=np.intp), np.ones(len(basis.row_ids), dtype=np.intp)
        columns[basis.at_upper] = 2
        columns[basis.basic[basis.basic >= 0]] = old_rows[-1 - basis.basic[basis.basic < 0]] = 0
        rows = old_rows
        if basis.row_ids is not self._row_ids:
            place = np.minimum(np.searchsorted(basis.row_ids, self._row_ids), len(old_rows) - 1)
            rows = old_rows[place] * (basis.row_ids[place] == self._row_ids)
        restored = highspy.HighsBasis()
        restored.col_status, restored.row_status = STATUSES[columns].tolist(), STATUSES[rows].tolist()
        restored.alien = bool(np.count_nonzero(columns) + rows.sum() != len(columns))
        self._highs.setBasis(restored)

    def tableau_multipliers(self, position: int) -> Vector:
        """The combination of the rows that gives one row of the simplex tableau."""
        return np.asarray(self._highs.getBasisInverseRow(position)[1])

    def estimate(self, cutoff: float, iterations: int) -> float:
        """HiGHS's value after a few iterations, as for strong branching; inf if infeasible or cut off.

        It is no proof.
        """
        stop = self._run(cutoff, iterations)
        is_cut_off = stop in (Stop.INFEASIBLE, Stop.CUTOFF)
        return math.inf if is_cut_off else self._highs.getObjectiveValue() / self._cost_factor + self.offset

    def solve(self, cutoff: float = math.inf) -> Vertex:
        """Solve from the last basis.

        After a failure, or a cutoff that the safe bound misses, solve again without one. The first solution that
        proves nothing has the costs magnified from then on.
        """
        vertex = self._read(self._run(cutoff), self.cost, self.offset, self.offset_error)
        is_too_coarse = vertex.stop is Stop.SOLVED and vertex.bound == -math.inf and self._cost_factor == 1
        if is_too_coarse:
            self._cost_factor = _MAGNIFICATION
            self._pass_cost(self.cost, _DUAL)
        if vertex.stop is Stop.FAILED:
            self._highs.clearSolver()
        if is_too_coarse or vertex.stop is Stop.FAILED or (vertex.stop is Stop.CUTOFF and vertex.bound < cutoff):
            return self._read(self._run(math.inf), self.cost, self.offset, self.offset_error)
        return vertex

    def solving(self) -> Iterator[Vertex]:
        """Solves a program for the first time, and yields where it stands after each part of a long solve.

        If it has many rows, the interior-point method takes over after the first part.
        """
        iterations = _FIRST_ITERATIONS
        while self._iterate(math.inf, iterations, is_perturbed=True) is Stop.LIMIT and not self._deadline.expired:
            yield self._read(Stop.LIMIT, self.cost, self.offset, self.offset_error)
            if max(self.rows.count, iterations) > _MANY_ROWS:
                self._find_basis_by_interior_points()
                return
            iterations += iterations // 4

    def _find_basis_by_interior_points(self) -> None:
        highs = new_highs(solver="ipx", ipm_iteration_limit=_MOST_INTERIOR_ITERATIONS)
        highs.passModel(self._highs.getLp())
        run_highs(highs, self._deadline, interruptible=True)
        self._deadline.spend(costs.lp_interior(self.size))
        if highs.getModelStatus() == highspy.HighsModelStatus.kOptimal:
            self._highs.setBasis(highs.getBasis())

    def solve_unproved(self, cutoff: float) -> Vertex:
        """Only the point and its value, for a heuristic."""
        stop, nothing = self._run(cutoff), np.zeros(0)
        if stop is not Stop.SOLVED:
            return Vertex(stop, math.inf, -math.inf, nothing, nothing, None)
        z = self._z = np.array(self._highs.getSolution().col_value)
        return Vertex(stop, float(self.cost @ z) + self.offset, -math.inf, z, nothing, None)

    def minimise(self, column: int, sign: float, iterations: int) -> Vertex:
        """Minimise sign·z[column], for OBBT. Call it between `begin_obbt` and `end_obbt`."""
        cost = np.zeros(len(self.cost))
        cost[column] = sign
        self._highs.changeColCost(column, sign * self._cost_factor)
        vertex = self._read(self._run(math.inf, iterations), cost, 0.0, 0.0)
        self._highs.changeColCost(column, 0.0)
        return vertex

    def begin_obbt(self, limit: float) -> None:
        """Prepare for OBBT: zero the cost, add cost'z + offset <= limit as a last row, and use the primal simplex."""
        limit = limit if self.offset - limit < _LARGEST_SIDE else math.inf
        self.add_rows(objective_limit_row(self.cost, self.offset, self.offset_error, limit))
        if self.open_error is not None:
            self.open_error = self.open_error._replace(cutoff_row=self.rows.count - 1)
        self._pass_cost(np.zeros(len(self.cost)), _PRIMAL)

    def end_obbt(self) -> None:
        """Undo `begin_obbt`."""
        self.drop_rows(np.arange(self.rows.count) == self.rows.count - 1)
        if self.open_error is not None:
            self.open_error = self.open_error._replace(cutoff_row=None)
        self._pass_cost(self.cost, _DUAL)

    def _pass_cost(self, cost: Vector, strategy: int) -> None:
        self._highs.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost * self._cost_factor)
        self._highs.setOptionValue("simplex_strategy", strategy)
        self._is_primal = strategy == _PRIMAL

    def _run(self, cutoff: float, iterations: int | None = None) -> Stop:
        """Perturbed costs take more iterations from a good basis, so they are only for a first or a stalled solve."""
        rows = self.rows.count
        most = iterations or 1000 + 20 * (rows + len(self.cost))
        if self.solves:
            stop = self._iterate(cutoff, min(most, patience := _UNPERTURBED_ITERATIONS + rows // 2), False)
            if stop is not Stop.LIMIT or most <= patience or self._deadline.expired:
                return stop
        return self._iterate(cutoff, most, True)

    def _iterate(self, cutoff: float, most_iterations: int, is_perturbed: bool) -> Stop:
        highs, size = self._highs, self.size
        self.solves += 1
        highs.setOptionValue("dual_simplex_cost_perturbation_multiplier", float(is_perturbed))
        limit = cutoff - self.offset + _BEYOND_THE_CUTOFF * (1 + abs(cutoff))
        highs.setOptionValue("objective_bound", limit * self._cost_factor)
        highs.setOptionValue("simplex_iteration_limit", most_iterations)
        run_highs(highs, self._deadline, size > _INTERRUPTIBLE)
        iterations = iterations_of(highs)
        if not self._is_primal and (iterations > _LONG_SOLVE or self.solves % _SAMPLED_EVERY == 1):
            self._sample_tableau()
        self._deadline.spend(costs.lp_simplex(size, iterations, size if self._is_primal else self._row_entries))
        return STOPS.get(highs.getModelStatus(), Stop.FAILED)

    def _sample_tableau(self) -> None:
        """Notes how dense the tableau is. That decides the work of an iteration, far more than the size does."""
        count, lengths = self.rows.count, np.diff(self.rows.starts)
        if self._highs.getModelStatus() in STOPS and not self._deadline.expired and self.basis() is not None:
            rows = (self.tableau_multipliers(k * count // _SAMPLED_ROWS) for k in range(_SAMPLED_ROWS))
            self._row_entries = sum(int(lengths[each != 0].sum()) for each in rows) / _SAMPLED_ROWS

    def _read(self, stop: Stop, cost: Vector, offset: float, offset_error: float) -> Vertex:
        nothing = np.zeros(0)
        self._deadline.spend(costs.lp_bound(self.size))
        if stop is Stop.INFEASIBLE:
            _, has_ray, ray = self._highs.getDualRay()
            is_proved = has_ray and self._bound(0 * cost, 0.0, 0.0, np.asarray(ray), None)[0] > 0
            return Vertex(stop, math.inf, math.inf if is_proved else -math.inf, nothing, nothing, None)
        answer = self._highs.getSolution()
        if stop in (Stop.FAILED, Stop.UNBOUNDED) or not (answer.value_valid and answer.dual_valid):
            return Vertex(stop if stop is Stop.UNBOUNDED else Stop.FAILED, -math.inf, -math.inf, nothing, nothing, None)
        z, y = np.array(answer.col_value), np.array(answer.row_dual) / self._cost_factor
        (bound, reduced), self._z = self._bound(cost, offset, offset_error, y, z), z
        if self.open_error is not None:
            bound -= self.open_error.allowance(Duals(y), z)
        return Vertex(stop, float(cost @ z) + offset, bound, z, y, reduced)

    def _bound(
        self, cost: Vector, offset: float, offset_error: float, y: Vector, z: Vector | None
    ) -> tuple[float, Vector | None]:
        data = LinearData(cost, offset, self.rows, self.box, offset_error, self.roundoff)
        plain = linear_bound(data, y, z, self._deadline)
        for refinements in range(_REFINEMENTS + 1):
            is_enough = plain.bound > 0 if z is None else not _falls_short(plain.bound, float(cost @ z) + offset)
            if is_enough or plain.residues is None:
                return plain.bound, plain.reduced
            if refinements == _REFINEMENTS or (refined := self._refined(y, plain.residues)) is None:
                break
            if (second := linear_bound(data, refined, z, self._deadline)).bound < plain.bound:
                break
            y, plain = refined, second
        self._deadline.spend(costs.dual_repair(0))
        matrix, near = self.matrix, data.reach(z)
        errors = self.rows.error + self.roundoff * (abs(matrix) @ near), offset_error + self.roundoff * abs(cost) @ near
        sides, implied = (self.rows.lower, self.rows.upper), np.zeros(len(cost), dtype=bool)
        program = ConicProgram(cost, offset, matrix, *sides, self.box, implied, None, (), *errors, OPEN_PRODUCT)
        solution = certified(program, Solution(Stop.SOLVED, z=z, duals=Duals(y)), self._deadline)
        return (solution.bound, solution.reduced) if solution.bound > plain.bound else (plain.bound, plain.reduced)

    def _refined(self, y: Vector, residues: Vector) -> Vector | None:
        """The multipliers after a step of iterative refinement on the basic columns. None if those have no residue."""
        if (basis := self.basis()) is None:
            return None
        on_basis = np.append(residues, 0.0)[np.maximum(basis.basic, -1)]
        if not (size := np.abs(on_basis).max()) > 0:
            return None
        self._deadline.spend(costs.lp_bound(self.size))
        status, change = self._highs.getBasisTransposeSolve(on_basis / size)  # HiGHS drops tiny numbers
        return None if status == _ERROR else corrected(y, size * change)


def _falls_short(bound: float, value: float) -> bool:
    return not value - bound <= _SHORTFALL * (1 + abs(value))


def _for_highs(box: Box) -> Box:
    """The box, widened where a range lies wholly near infinity, which HiGHS refuses."""
    return Box(np.minimum(box.lower, _LARGEST_SIDE), np.maximum(box.upper, -_LARGEST_SIDE))

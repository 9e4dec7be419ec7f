"""Linear programs on HiGHS, by the simplex method from the last basis."""

from __future__ import annotations

import threading
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import highspy
import numpy as np

from ...base.linalg.sparse import row_of_entries, sum_by
from ...base.runtime import Deadline, Mask, Vector, costs
from ...base.safe import ConicProgram, Duals
from .certificate import certified
from .interface import Goal, Solution, Stop, WarmStart

_Model = highspy.HighsModelStatus
STOPS = {
    _Model.kOptimal: Stop.SOLVED,
    _Model.kInfeasible: Stop.INFEASIBLE,
    _Model.kUnbounded: Stop.UNBOUNDED,
    _Model.kUnboundedOrInfeasible: Stop.UNBOUNDED,
    _Model.kObjectiveBound: Stop.CUTOFF,
    _Model.kIterationLimit: Stop.LIMIT,
    _Model.kTimeLimit: Stop.LIMIT,
}
_BASIC, _AT_LOWER, _AT_UPPER = 0, 1, 2
_Basis = highspy.HighsBasisStatus
STATUSES = np.array([_Basis.kBasic, _Basis.kLower, _Basis.kUpper], dtype=object)
_LARGE = 20_000  # entries from which a solve may outlast a Ctrl-C, and presolve pays
# HiGHS's own neighbourhood searches cannot be stopped by a count, and without them its points come as soon.
_FOR_POINTS = {
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_allow_restart": False,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_detect_symmetry": False,
    "mip_pool_soft_limit": 1,
    "mip_pscost_minreliable": 0,
    "small_matrix_value": 1e-9,  # or its presolve reads (a sum of fixed shares - 1)·x = 0 as x = 0
}
_LARGEST_COST = 1e20  # HiGHS takes more for infinite, and on that or NaN it can loop past any limit
_PRESOLVE_SAVING = 10  # removing an entry costs this many times less than keeping it
_FIRST_DIVE = 50  # nodes
_ROOT_OVERRUN = 5.0  # a root that is cut short seldom has a point, so it may take this many times the work
_LINEAR_OVERRUN = 10.0  # the same for a program without integers
_per_thread = threading.local()


def solve(program: ConicProgram, goal: Goal, deadline: Deadline, warm: WarmStart | None) -> Solution:
    large = program.rows.nnz > _LARGE
    if large or not hasattr(_per_thread, "highs"):
        highs = new_highs(presolve="on" if large else "off", simplex_dual_edge_weight_strategy=1)
        highs.setOptionValue("dual_feasibility_tolerance", 1e-9)
        if not large:
            _per_thread.highs = highs
    else:
        highs = _per_thread.highs
    limit = 1000 + 20 * sum(program.rows.shape) if goal.max_iterations is None else goal.max_iterations
    highs.setOptionValue("simplex_iteration_limit", limit)
    if not _load(highs, program, np.zeros(len(program.cost), dtype=bool)):
        return Solution(Stop.FAILED)
    if warm is not None:
        _set_basis(highs, warm)
    run_highs(highs, deadline, large)
    deadline.spend(costs.simplex(_size(program), iterations_of(highs)))
    solution = _read(highs, program)
    solution = certified(program, solution, deadline) if goal.bound else solution
    unproved = solution.stop is Stop.INFEASIBLE and solution.bound < np.inf and goal.bound
    if warm is not None and (solution.stop is Stop.FAILED or unproved):
        return solve(program, goal, deadline, None)
    return solution


def integer_point(
    program: ConicProgram, integer: Mask, work: float, deadline: Deadline, start: Vector | None = None, seed: int = 0
) -> Vector | None:
    """A good point of a mixed-integer linear program within about this much work. Nothing is proved."""
    highs = new_highs(random_seed=seed, **_FOR_POINTS)
    if not _load(highs, program, integer):
        return None
    if start is not None and integer.any():
        highs.setSolution(len(start), np.arange(len(start), dtype=np.int32), start)
    size, rounds = _free_size(program), 0
    if not integer.any():
        highs.setOptionValue("simplex_iteration_limit", costs.simplex_iterations(size, _LINEAR_OVERRUN * work))
    highs.setOptionValue("mip_max_nodes", _FIRST_DIVE + int(work / costs.milp_node(size)))

    def count_round(event: Any) -> None:
        """Count the root's rounds of cuts, and interrupt when they cost too much.

        Iterations are told only at the end.
        """
        nonlocal rounds
        rounds += event.data_out.mip_node_count == 0
        if costs.milp(size, rounds, 0, 0) > _ROOT_OVERRUN * work:
            event.interrupt()

    highs.cbMipInterrupt.subscribe(count_round)
    run_highs(highs, deadline, interruptible=True)
    info = highs.getInfo()
    iterations = max(info.simplex_iteration_count, 0)
    deadline.spend(
        costs.milp(size, rounds, info.mip_node_count, iterations) if integer.any() else costs.simplex(size, iterations)
    )
    found = info.primal_solution_status == int(highspy.SolutionStatus.kSolutionStatusFeasible)
    return np.array(highs.getSolution().col_value) if found else None


def iterations_of(highs: Any) -> int:
    status, iterations = highs.getInfoValue("simplex_iteration_count")
    return iterations if status == highspy.HighsStatus.kOk else 0


def _size(program: ConicProgram) -> int:
    return program.rows.nnz + sum(program.rows.shape)


def _free_size(program: ConicProgram) -> int:
    """The size without the fixed columns and the rows that they leave with one entry, which HiGHS removes first."""
    is_free = program.box.width > 0
    lengths = sum_by(row_of_entries(program.rows), is_free[program.rows.indices], program.rows.shape[0])
    return int(is_free.sum() + (1 + lengths[lengths > 1]).sum()) + _size(program) // _PRESOLVE_SAVING


def new_highs(**options: Any) -> Any:
    highs = highspy.Highs()
    for name, value in {"output_flag": False, "small_matrix_value": 1e-12, **options}.items():
        highs.setOptionValue(name, value)
    return highs


def _load(highs: Any, program: ConicProgram, integer: Mask) -> bool:
    rows = program.rows
    if not np.abs(program.cost).max(initial=0.0) < _LARGEST_COST or not np.isfinite(rows.data).all():
        return False
    status = highs.passModel(
        *rows.shape[::-1], rows.nnz, int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize), 0.0,
        program.cost, *program.box, program.row_lower, program.row_upper,
        rows.indptr.astype(np.int32), rows.indices.astype(np.int32), rows.data, integer.astype(np.int32),
    )  # fmt: skip
    return status != highspy.HighsStatus.kError


def run_highs(highs: Any, deadline: Deadline, interruptible: bool) -> None:
    """Run HiGHS within the deadline. An `interruptible` run goes on a thread, so that Ctrl-C can stop it."""
    # HiGHS counts its time limit from the creation of the object.
    highs.setOptionValue("time_limit", highs.getRunTime() + deadline.remaining)
    _per_thread.has_run = True
    if not interruptible:
        highs.run()
        return

    def poll(event: Any) -> None:
        if deadline.expired:
            event.interrupt()

    interrupts = (highs.cbSimplexInterrupt, highs.cbIpmInterrupt, highs.cbMipInterrupt)
    for interrupt in interrupts:
        interrupt.subscribe(poll)
    deadline.wait_for(highs.run)
    for interrupt in interrupts:
        interrupt.unsubscribe(poll)


@contextmanager
def releasing_highs() -> Iterator[None]:
    """Reset HiGHS's global scheduler on exit, if HiGHS has run on this thread.

    HiGHS's first run on a thread fixes its `threads`, and a user's later run with another number would fail.
    """
    try:
        yield
    finally:
        if vars(_per_thread).pop("has_run", False) and not _is_called_back_by_highs():
            highspy.Highs.resetGlobalScheduler(True)


def _is_called_back_by_highs() -> bool:
    """Whether this runs inside a callback of the user's own HiGHS run, which still needs its scheduler."""
    return any(str(frame.f_globals.get("__name__")).startswith("highspy") for frame, _ in traceback.walk_stack(None))


def _set_basis(highs: Any, warm: WarmStart) -> None:
    basis = highspy.HighsBasis()
    basis.col_status = STATUSES[warm.state].tolist()
    basis.row_status = STATUSES[warm.rows.astype(int)].tolist()
    basis.alien = np.count_nonzero(warm.state) + np.count_nonzero(warm.rows) != len(warm.state)
    highs.setBasis(basis)


def _read(highs: Any, program: ConicProgram) -> Solution:
    stop = STOPS.get(highs.getModelStatus(), Stop.FAILED)
    if stop is Stop.INFEASIBLE:
        _, has_ray, ray = highs.getDualRay()
        return Solution(stop, duals=Duals(np.asarray(ray) if has_ray else _empty_row_ray(program)))
    answer = highs.getSolution()
    if stop is Stop.FAILED or not answer.value_valid:
        return Solution(stop)
    z = np.array(answer.col_value)
    solution = Solution(stop, z=z, duals=Duals(np.array(answer.row_dual)) if answer.dual_valid else None)
    if stop is not Stop.SOLVED or highs.getNumNz() == 0:  # HiGHS drops tiny entries, and has no basis without any
        return solution
    status, basic = highs.getBasicVariables()
    if status != highspy.HighsStatus.kOk:
        return solution
    activity = program.rows @ z
    columns = np.where(program.box.upper - z < z - program.box.lower, _AT_UPPER, _AT_LOWER)
    rows = np.where(program.row_upper - activity < activity - program.row_lower, _AT_UPPER, _AT_LOWER)
    columns[basic[basic >= 0]] = rows[-1 - basic[basic < 0]] = _BASIC
    return replace(solution, warm=WarmStart(rows.astype(float), columns))


def _empty_row_ray(program: ConicProgram) -> Vector:
    """A Farkas ray from the empty rows whose sides exclude 0, for which HiGHS gives none."""
    empty = abs(program.rows).sum(axis=1) < 1e-12
    return empty * ((program.row_lower > 0).astype(float) - (program.row_upper < 0))

"""The order in which the reductions run. Each takes a state, and returns None if it proves that no point is left."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from ...base.runtime import Deadline, costs, tell_witness
from ...base.safe import Box
from ...problem.qcqp import QCQP
from . import column_reductions, dominated_columns, redundant_rows, row_reductions, scaling
from .big_m import shrink_big_coefficients
from .conditioning import orthogonalise_free_columns
from .doubletons import aggregate_doubletons
from .implied_bounds import implied_bounds
from .implied_equalities import equalities_from_single_locks
from .integer_forms import substitute_integer_forms
from .postsolve import Presolved
from .rotation import rotate_to_eigenvectors

Reduction = Callable[[Presolved], Presolved | None]

_PASSES = 4


def as_stated(original: QCQP) -> Presolved:
    """The problem to minimise, and no other change."""
    return Presolved(original.minimizing(), original)


def presolve_lightly(original: QCQP, tolerance: float, deadline: Deadline) -> Presolved | None:
    """Presolve by only the reductions that leave the semidefinite relaxation as it is. None means infeasible."""
    reductions: list[Reduction] = [
        partial(row_reductions.bounds_from_short_rows, tolerance=tolerance),
        column_reductions.remove_fixed,
        column_reductions.binaries_from_equalities,
        orthogonalise_free_columns,
        scaling.scale_rows,
    ]
    return _in_turn(as_stated(original), reductions, deadline)


def presolve(original: QCQP, tolerance: float, deadline: Deadline, new_axes: bool = True) -> Presolved | None:
    """Presolve by every reduction. At least one optimal point survives. None means infeasible."""
    state = _in_turn(as_stated(original), [rotate_to_eigenvectors], deadline)
    return _fully(state, tolerance, deadline, new_axes)


def presolve_again(state: Presolved, box: Box, tolerance: float, deadline: Deadline) -> Presolved | None:
    """Presolve the part of a presolved problem that lies in a box. None means that it has no point."""
    tell_witness("restricted", state, restricted := state.then(state.problem.within(box)))
    return _fully(restricted, tolerance, deadline, new_axes=False)


def _fully(state: Presolved | None, tolerance: float, deadline: Deadline, new_axes: bool) -> Presolved | None:
    repeated: list[Reduction] = [
        partial(row_reductions.bounds_from_short_rows, tolerance=tolerance),
        column_reductions.binaries_from_equalities,
        row_reductions.linearise_binary_squares,
        partial(column_reductions.eliminate_epigraphs, deadline=deadline),
        substitute_integer_forms,
        aggregate_doubletons,
        column_reductions.remove_fixed,
        redundant_rows.merge_parallel_rows,
        dominated_columns.fix_parallel_columns,
        scaling.shift_very_far_boxes,
        partial(implied_bounds, deadline=deadline),
        partial(equalities_from_single_locks, deadline=deadline),
        dominated_columns.fix_unlocked,
        column_reductions.remove_fixed,
    ]
    last: list[Reduction] = [
        partial(row_reductions.bounds_from_short_rows, tolerance=tolerance),
        redundant_rows.drop_dominated_rows,
        partial(shrink_big_coefficients, deadline=deadline),
        *([orthogonalise_free_columns] if new_axes else []),
        column_reductions.binaries_from_concavity,
        scaling.shift_to_origin,
        scaling.scale_variables,
        scaling.scale_rows,
        row_reductions.drop_dependent_equalities,
    ]
    deadline.spend(costs.presolve(0 if state is None else state.problem.size))
    for _ in range(_PASSES):
        before, state = state, _in_turn(state, repeated, deadline)
        if state is None or before is None or _shape(state) == _shape(before):
            break
    return _in_turn(state, last, deadline)


def _shape(state: Presolved) -> tuple[int, int]:
    return state.problem.n, state.problem.rows.count


def _in_turn(state: Presolved | None, reductions: list[Reduction], deadline: Deadline) -> Presolved | None:
    for reduction in reductions:
        if state is not None:
            deadline.check()
            before, state = state, reduction(state)
            tell_witness("reduced", reduction, before, state)
    return state

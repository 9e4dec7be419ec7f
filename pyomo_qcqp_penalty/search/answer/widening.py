"""The problem with its rows widened within `feas_tol`."""

from dataclasses import replace

import numpy as np

from ...base.linalg.cone_algebra import cone_identity
from ...base.linalg.sparse import row_maxima
from ...base.runtime import Mask, Vector
from ...base.safe import Box
from ...points.state.solve_state import SolveState
from ...points.verify.own_sizes import ALLOWANCE, constraint_sizes, symbol_sizes
from ...problem.model.stated import Model
from ...problem.qcqp import QCQP


def widened(state: SolveState, nearest: Vector) -> QCQP | None:
    """The reformulation with room for half the tolerance and for the incumbent. None if that changes nothing.

    Without an incumbent, the rows have the sizes that they have at the point `nearest` to being feasible.
    """
    problem, outer, tolerance = state.original, state.model.outer, state.options.feas_tol
    has_incumbent = state.incumbent.exists
    x = state.model.box.nearest_to_origin if state.incumbent.x is None else state.incumbent.x
    symbols = np.nan_to_num(state.model.graph.evaluate(x).symbols, posinf=0.0, neginf=0.0)
    size = np.minimum(np.maximum(row_maxima(outer.rows.quadratic), row_maxima(outer.rows.linear)), 1.0)
    own = _own_sizes(state.model, x if has_incumbent else nearest)
    size = np.minimum(np.where(size > 0, size, 1.0), own[: len(size)])
    misses = np.abs(outer.row_excess(symbols)) * has_incumbent
    cone_misses = [-float(cone.margins(symbols).min()) * has_incumbent for cone in outer.cones]
    terms = (
        np.abs(outer.nearest_sides(outer.rows.constant)) + outer.rows.absolute.values(np.abs(symbols)) * has_incumbent
    )
    room = np.maximum(tolerance / 2 * size + ALLOWANCE / 4 * terms, state.incumbent.excused[: len(size)] / 2)
    room = np.maximum(room * _may_be_rounded(outer), misses)
    if not room.any() and not outer.cones:
        return None
    sides = Box(problem.row_lower, problem.row_upper).widened(np.pad(room, (0, problem.rows.count - len(room))))
    cones = tuple(
        replace(
            cone,
            entries=cone.entries.scaled(
                1.0, max(tolerance / 2 * own_size, miss) * cone_identity(cone.kind, cone.entries.count)
            ),
        )
        for cone, miss, own_size in zip(problem.cones, cone_misses, own[len(size) :])
    )
    if state.reformulation.box_without_rows is not None:
        problem = problem.within(state.reformulation.box_without_rows)
    return replace(problem, row_lower=sides.lower, row_upper=sides.upper, cones=cones)


def _own_sizes(model: Model, x: Vector) -> Vector:
    """The sizes of the rows and the cones at x, up to 1. One that has none there is taken to be like the smallest."""
    at = model.graph.evaluate(x)
    sizes = np.fmin(constraint_sizes(model, at, symbol_sizes(model, at)), 1.0)
    return np.where(sizes > 0, sizes, sizes[sizes > 0].min(initial=1.0))


def _may_be_rounded(problem: QCQP) -> Mask:
    """All rows but those in whole numbers throughout."""
    row, left, right, value = problem.rows.terms
    is_whole = np.append(problem.integer, True)
    inexact = np.bincount(row, ~(is_whole[left] & is_whole[right]) | (value != np.rint(value)), problem.rows.count) > 0
    return (
        inexact | (problem.row_lower != np.rint(problem.row_lower)) | (problem.row_upper != np.rint(problem.row_upper))
    )

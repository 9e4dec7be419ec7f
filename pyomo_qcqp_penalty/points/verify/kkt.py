"""The first-order test of a point of the stated model, and its multipliers."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ...base.linalg.cone_algebra import cone_identity, cone_margins, cone_multiplier
from ...base.linalg.sparse import row_maxima, transposed_product
from ...base.runtime import Deadline, Mask, Vector
from ...base.safe import Box, ConeGroup, ConicProgram, Duals, into_cones, rounding_error
from ...bounds.engines.interface import Goal, Stop
from ...bounds.engines.registry import solve_program
from ...problem.model.stated import Model
from ...problem.results import Multipliers
from .linearisation import STEEP, Linearisation, is_at_a_jump, linearise
from .own_sizes import constraint_sizes, size_of, symbol_sizes
from .qualification import is_degenerate

_STATIONARY = 1e-5  # relative to the terms that a reduced cost is summed from
_FLAT = 1e-7  # a slope that counts as none, on a variable and an objective of unit size
_HARMLESS = 1e-4  # of the objective's size, for what an excused slope is worth
_COMPLEMENTARY = 1e-6  # multipliers times slacks, relative to the objective
_EACH_COMPLEMENTARY = 1e-8
_MOST_FROM_NEARNESS = 1e-4  # the same, where the slacks are as good as none: next to a pole even those count
_NEAR = 1e-6  # how far a point may be from the KKT point that it stands for, in a variable of unit size
_NEAR_SHARE = 1e-9  # the same, relative to a large variable
_NEARLY_ACTIVE = 1e3  # times that: a barrier method ends this far from a weakly active constraint
_LARGEST_SIMPLEX = 60_000


@dataclass(frozen=True, eq=False)
class _ActiveSet:
    """The bounds on the steps and on the linearised rows. They are infinite at each side that is clearly inactive."""

    steps: Box
    rows: Box
    is_held: Mask


def kkt_multipliers(
    model: Model, x: Vector, tolerance: float, deadline: Deadline, guess: Vector | None = None, looseness: float = 1.0
) -> Multipliers | None:
    """The multipliers of x with its discrete choices held fixed, or None if x is not shown to be a KKT point.

    They are a descent's `guess` for the weights of the rows, or else the duals of the steepest descent under the
    linearised constraints. They are then checked variable by variable, so that no choice of units can hide a slope.
    `looseness` is the factor by which the user has relaxed the descent's tolerance.
    """
    near = np.minimum(_NEAR * model.box.width, _NEAR + _NEAR_SHARE * np.abs(x)) + rounding_error(x, 4)
    local = linearise(model, x, near)
    if local is None or is_at_a_jump(model, x, near):
        return None
    # A column with an infinite slope stays out of the program, and is only checked.
    is_steep, is_discrete = row_maxima(sp.csr_array(local.jacobian.T)) > STEEP, local.steps.width == 0
    nearby = active = _active_set(local, is_discrete | is_steep, tolerance)
    is_near, unit = np.isfinite(active.rows.lower) | np.isfinite(active.rows.upper), objective_unit(model, x)
    most_flat, most_near = _harmless_slopes(local, is_near, unit)

    def checked(duals: Duals, active: _ActiveSet, looseness: float = 1.0) -> tuple[Multipliers | None, Vector | None]:
        """The multipliers if they pass, and the slope allowed on each column if they are not stationary."""
        weights = np.concatenate([[local.sign], -duals.rows, *(-dual[0] for dual in duals.cones)])
        reduced = transposed_product(local.jacobian, weights)
        is_free = ~is_discrete & np.isinf(np.where(reduced > 0, *active.steps))
        allowed = _STATIONARY * transposed_product(abs(local.jacobian), np.abs(weights))
        allowed += looseness * np.minimum(_FLAT * unit / np.maximum(1.0, local.near / _NEAR), most_flat)
        if (np.abs(reduced) > allowed)[is_free].any():
            allowed += np.minimum(local.gradient_change(weights), looseness * most_near) * ~is_steep
        if not (np.abs(reduced) <= allowed)[is_free].all():
            return None, allowed
        is_away = ~is_discrete & np.isinf(np.where(reduced > 0, *nearby.steps))
        reduced[is_free] = 0.0
        if not _is_complementary(local, active, duals, reduced, looseness, unit):
            return None, None
        if is_degenerate(local, duals.rows * is_near, is_away & ~is_steep):
            return None, None
        return _as_multipliers(model, local, duals, reduced), None

    if guess is not None and not len(local.kinks) and not local.cones:
        # A barrier method leaves a small multiplier on every inequality, and each adds to the complementarity gap.
        inequalities = np.isfinite(local.steps).sum() + np.isfinite(local.room)[:, local.room.width > 0].sum()
        looseness *= (
            float(np.clip(inequalities * _EACH_COMPLEMENTARY, _COMPLEMENTARY, _MOST_FROM_NEARNESS)) / _COMPLEMENTARY
        )
        everything = _active_set(local, is_discrete | is_steep, math.inf, math.inf)
        for each in (active, everything):
            rows = np.where(np.isfinite(np.where(guess < 0, *each.rows)), -guess, 0.0)
            if (multipliers := checked(Duals(rows, ()), each, looseness)[0]) is not None:
                return multipliers
    radius = np.where(active.is_held, 0.0, _balanced_radius(local, active))
    for _ in range(2):
        duals = _steepest_descent_duals(local, active, radius, deadline)
        multipliers, allowed = (None, None) if duals is None else checked(duals, active)
        if allowed is None:
            return multipliers
        # What no multipliers can cancel is better left on the variables with the largest tolerance.
        radius = np.where(active.is_held, 0.0, allowed.min() / allowed)
    return None


def objective_unit(model: Model, x: Vector) -> float:
    """The size of the objective's terms within a step of 1 from x, up to 1. It keeps the test strict on a tiny one."""
    objective, at = model.outer.objective, model.graph.evaluate(x)
    sizes = symbol_sizes(model, at, np.abs(x) + np.minimum(model.box.width, 1.0))
    size = float(objective.absolute.values(sizes)[0] - abs(objective.constant[0]))
    return size if 0 < size < 1 else 1.0


def _harmless_slopes(local: Linearisation, is_near: Mask, unit: float) -> tuple[Vector, Vector]:
    """The slopes that cannot falsify a multiplier in any units: over the reach of each column, and over its magnitude.

    The reach is the step that changes an active row by its size. Columns in no such row have no limit.
    """
    model, outer, extra = local.model, local.model.outer, (0, len(local.kinks))
    at, m = model.graph.evaluate(local.point[: model.n]), outer.rows.count
    sizes = symbol_sizes(model, at)
    own = size_of(outer.objective, np.abs(at.symbols), sizes)[0] - abs(outer.objective.constant[0])
    harmless = _HARMLESS * max(own, _NEAR * unit)
    shares = sp.diags_array(is_near[:m] / constraint_sizes(model, at, sizes)[:m].clip(1e-300)) @ outer.rows.linear
    inverse_reach = np.fmax(row_maxima(sp.csr_array(shares.T))[: model.n], 1 / model.box.width)
    is_in_rows = (
        transposed_product(abs(local.jacobian), np.pad(1.0 * is_near, (1, len(local.values) - 1 - len(is_near)))) > 0
    )
    most_near = np.where(is_in_rows, harmless / np.abs(local.point), np.inf)
    has_reach = np.pad(row_maxima(sp.csr_array(shares.T))[: model.n] > 0, extra)
    return np.minimum(most_near, np.where(has_reach, harmless * np.pad(inverse_reach, extra), np.inf)), most_near


def _active_set(local: Linearisation, is_held: Mask, tolerance: float, bound_tolerance: float = 0.0) -> _ActiveSet:
    reach = _NEARLY_ACTIVE * local.near * ~is_held
    row_reach = tolerance + (abs(local.jacobian) @ reach)[1 : 1 + len(local.room.lower)]
    is_equality = local.room.width == 0

    def sides(room: Box, within: Vector) -> Box:
        return Box(
            np.where(room.lower >= -within, np.minimum(room.lower, 0.0), -np.inf),
            np.where(room.upper <= within, np.maximum(room.upper, 0.0), np.inf),
        )

    rows = sides(local.room, row_reach).fixing(is_equality, np.zeros(len(row_reach)))
    return _ActiveSet(sides(local.steps, reach + bound_tolerance), rows, is_held)


def _balanced_radius(local: Linearisation, active: _ActiveSet) -> Vector:
    """A step size for each column, such that all have alike effects on the objective and the active rows."""
    matters = np.ones(local.jacobian.shape[0], dtype=bool)
    matters[1 : 1 + len(active.rows.lower)] = np.isfinite(active.rows).any(axis=0)
    matrix, radius = abs(local.jacobian[matters]), np.maximum(local.near / _NEAR, _NEAR) * ~active.is_held
    scaled = sp.csr_array(matrix @ sp.diags_array(radius))
    scaled = sp.diags_array(1 / np.maximum(row_maxima(scaled), 1e-300)) @ scaled
    return radius / np.sqrt(np.maximum(row_maxima(sp.csr_array(scaled.T)), 1e-12))


def _steepest_descent_duals(
    local: Linearisation, active: _ActiveSet, radius: Vector, deadline: Deadline
) -> Duals | None:
    """The duals of the steepest descent within the radii. Its columns are the steps over their radii, and then 1."""
    n, m = len(radius), len(active.rows.lower)
    jacobian = sp.csr_array(local.jacobian @ sp.diags_array(radius, shape=(n, n + 1)))
    scale = row_maxima(jacobian)
    binding = np.flatnonzero(np.isfinite(active.rows).any(axis=0) & (scale[1 : 1 + m] > 0))
    rows = np.zeros(m)
    if not scale[0] or not (len(binding) or local.cones):
        return Duals(rows, tuple(np.zeros((1, cone.entries.count)) for cone in local.cones))
    groups, cone_scales, first = [], [], 1 + m
    for cone in local.cones:
        span = slice(first, first + cone.entries.count)
        count, first = cone.entries.count, span.stop
        outside = max(0.0, -float(cone_margins(cone.kind, local.values[span]).min()))
        entries = local.values[span] + outside * cone_identity(cone.kind, count)
        constants = sp.csr_array((entries, (np.arange(count), np.full(count, n))), (count, n + 1))
        cone_scales.append(float(scale[span].max()) or 1.0)
        groups.append(ConeGroup(cone.kind, count, sp.csr_array(jacobian[span] + constants) / cone_scales[-1]))
    row_scale, safe_radius = scale[1 + binding], np.where(radius > 0, radius, 1.0)
    program = ConicProgram(
        local.sign * jacobian[[0]].toarray()[0] / scale[0],
        0.0,
        sp.csr_array(sp.diags_array(1 / row_scale) @ jacobian[1 + binding]),
        active.rows.lower[binding] / row_scale,
        active.rows.upper[binding] / row_scale,
        Box(*(np.append(np.clip(side / safe_radius, -1, 1), 1.0) for side in active.steps)),
        np.zeros(n + 1, dtype=bool),
        cones=tuple(groups),
    )
    engine = "clarabel" if groups or program.rows.nnz > _LARGEST_SIMPLEX else "simplex"
    solution = solve_program(engine, program, Goal(tolerance=1e-9, bound=False), deadline)
    if solution.stop is not Stop.SOLVED or solution.duals is None:
        return None
    duals = into_cones(program, solution.duals)
    rows[binding] = scale[0] * duals.rows / row_scale
    return Duals(rows, tuple(scale[0] * dual / size for dual, size in zip(duals.cones, cone_scales)))


def _is_complementary(
    local: Linearisation, active: _ActiveSet, duals: Duals, reduced: Vector, looseness: float, unit: float
) -> bool:
    loss = -active.steps.minimum(reduced) - active.rows.minimum(duals.rows)
    entries = local.values[1 + len(duals.rows) :]
    loss += float(np.concatenate([np.zeros(0), *(dual[0] for dual in duals.cones)]) @ entries)
    size = max(unit, abs(float(local.values[0])))
    return loss <= looseness * _COMPLEMENTARY * size + min(
        float(np.abs(reduced) @ local.near), _MOST_FROM_NEARNESS * size
    )


def _as_multipliers(model: Model, local: Linearisation, duals: Duals, reduced: Vector) -> Multipliers:
    sign, reduced = local.sign, np.where(np.abs(reduced) > STEEP, np.copysign(np.inf, reduced), reduced)
    cones = tuple(cone_multiplier(cone.kind, sign * dual[0]) for cone, dual in zip(local.cones, duals.cones))
    return Multipliers(sign * duals.rows[: model.outer.rows.count] + 0.0, sign * reduced[: model.n] + 0.0, cones)

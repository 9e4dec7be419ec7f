"""Solves the independent components of a problem one by one. One tree for all would be the product of their trees.

While component k is searched, the others stay as the incumbent has them, so that every point is one of the whole model.
If that search proves B_k, and the objective with component k at 0 is R_k, then the component adds at least B_k - R_k.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..presolve.postsolve import Substitution
from ..problem.qcqp import QCQP
from ..problem.results import Event
from ..runtime import Deadline, Mask, Vector, watched_by
from ..safe import Box, enclosure, sum_margin
from ..state.solve_state import SolveState
from ..structure.components import independent_components

_MOST_COMPONENTS = 300
_SHARE_OF_THE_GAP = 0.9


def hard_components(problem: QCQP, nonconvex: Mask) -> list[tuple[Mask, Mask]]:
    """The variables and the rows of each component, the smallest first, if at least two would need a tree.

    Those that need none, and any beyond a limit on their number, are joined to others.
    """
    if problem.cones:
        return []
    of_variables, of_rows = independent_components(problem)
    hard = np.unique(of_variables[nonconvex | problem.integer | problem.in_curves])
    if len(hard) < 2:
        return []
    group = np.zeros(problem.n + problem.rows.count, dtype=int)
    group[hard[np.argsort(np.bincount(of_variables)[hard], kind="stable")]] = np.arange(len(hard)) % _MOST_COMPONENTS
    return [(group[of_variables] == k, group[of_rows] == k) for k in range(min(len(hard), _MOST_COMPONENTS))]


def solve_apart(
    state: SolveState, components: list[tuple[Mask, Mask]], search: Callable[[SolveState], None], work: float
) -> None:
    """Searches each component, for its share of the time and of this much work. The state must have an incumbent."""
    problem, deadline, last_work = state.problem, state.deadline, state.deadline.work + work
    state.progress.note(f"The model falls into {len(components)} independent parts, which are solved apart.")
    least = float(np.clip(0.0, state.bound.value, state.incumbent.value))  # the least size that the optimum may have
    gap = _SHARE_OF_THE_GAP * state.options.tolerance(least) / len(components)
    parts, waiting = [_objective_at(problem, np.zeros(problem.n)).lower[0]], problem.n
    for variables, rows in components:
        assert state.best is not None
        rest, share, bound = np.where(variables, 0.0, state.best), variables.sum() / waiting, -math.inf
        with deadline.part(share, share * (last_work - deadline.work)) as own, watched_by(None):
            part = _state_of(state, variables, rows, rest, gap, own)
            try:
                search(part)
            finally:
                bound = _gathered(state, part)
        parts += [bound, -_objective_at(problem, rest).upper[0]]
        waiting -= int(variables.sum())
        if state.is_closed or state.progress.hit_iteration_limit:
            return
    if np.isfinite(parts).all():
        state.prove(math.fsum(parts) - float(sum_margin(abs(math.fsum(parts)))), "components")


def _objective_at(problem: QCQP, x: Vector) -> Box:
    return enclosure(problem.objective, Box(x, x))


def _state_of(
    state: SolveState, variables: Mask, rows: Mask, rest: Vector, gap: float, deadline: Deadline
) -> SolveState:
    problem, limit = state.problem, state.options.node_limit

    def share_point(event: Event) -> None:
        if event.kind == "incumbent" and part.incumbent.x is not None:
            state.incumbent.offer(part.incumbent.x, event.text)

    nodes = None if limit is None else limit - state.progress.nodes
    options = replace(state.options, rel_gap=0.0, abs_gap=gap, node_limit=nodes, callback=share_point)
    part = SolveState(state.reformulation, options, deadline)
    own = replace(problem.with_rows(rows), curves=problem.curves and problem.curves.among(variables))
    part.use_presolved(state.presolved.then(own).substitute(Substitution(variables, rest, np.ones(problem.n))))
    part.incumbent.requires_exact_points = state.incumbent.requires_exact_points
    assert state.incumbent.x is not None
    part.incumbent.offer(state.incumbent.x, state.incumbent.source)
    part.prove(part.fbbt.ranges(part.problem.box, deadline).lower[0])
    return part


def _gathered(state: SolveState, part: SolveState) -> float:
    """Hands the part's results to the whole, and returns its bound."""
    if part.incumbent.x is not None:
        state.incumbent.offer(part.incumbent.x, part.incumbent.source)
    state.incumbent.ray_origin = part.incumbent.ray_origin
    state.progress.nodes += part.progress.nodes
    state.progress.hit_iteration_limit = part.progress.hit_iteration_limit
    return min(part.bound.value, part.incumbent.value)

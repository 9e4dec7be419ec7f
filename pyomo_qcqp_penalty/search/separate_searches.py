"""Solves the independent components of a problem one by one. One tree for all would be the product of their trees.

While component k is searched, the others stay as the incumbent has them, so that every point is one of the whole model.
If that search proves B_k, and the objective with component k at 0 is R_k, then the component adds at least B_k - R_k.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..model.reformulation import reformulate
from ..model.stated import Model
from ..presolve.postsolve import Substitution
from ..problem.qcqp import QCQP
from ..problem.results import Event
from ..runtime import Deadline, Mask, Matrix, Stopped, watched_by
from ..safe import Box, enclosure, rounding_error
from ..state.solve_state import SolveState
from ..structure.components import independent_components

_MOST_COMPONENTS, _PASSES = 300, 2
_SHORT_PASS = 0.3  # work for each
_SHARE_OF_THE_GAP = 0.9
_SHARE_FOR_A_POINT = 0.3  # of the remaining time


class Component(NamedTuple):
    variables: Mask
    rows: Mask


class ComponentBounds(NamedTuple):
    """What the searches have proved so far, and the numbers of the components that need no more."""

    least: Matrix
    closed: frozenset[int]


def hard_components(problem: QCQP, nonconvex: Mask) -> list[Component]:
    """The components, the smallest first, if at least two would need a tree.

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
    return [Component(group[of_variables] == k, group[of_rows] == k) for k in range(group.max() + 1)]


def find_point_by_components(
    state: SolveState, components: list[Component], search: Callable[[SolveState], None], work: float
) -> None:
    """Searches each component until it has a point, and offers them together. A search of all needs luck in each."""
    problem, x = state.problem, state.problem.box.nearest_to_origin
    if problem.curves is not None:  # a component would not be a model by itself
        return
    options = replace(state.options, threads=1, executor=None, callback=lambda event: event.kind == "incumbent")
    with state.deadline.part(_SHARE_FOR_A_POINT, work) as deadline:
        for variables, rows in components:
            own = problem.with_rows(rows).substituted(variables, np.where(variables, 0.0, x), np.ones(problem.n))
            with watched_by(None), deadline.part(1.0) as until_a_point:
                part = SolveState(reformulate(Model.of(own)), options, until_a_point)
                search(part)
            if part.incumbent.x is None:
                return state.prove(math.inf) if part.bound.value == math.inf else None
            x[variables] = part.incumbent.x
        state.offer(x, "components")


class SeparateSearches:
    """Runs a search on each component. The state's problem must hold its incumbent."""

    def __init__(self, state: SolveState, components: list[Component], earlier: ComponentBounds | None) -> None:
        self._state, self._components, problem = state, components, state.problem
        self._constant = _objective_on(problem, Box(np.zeros(problem.n), np.zeros(problem.n)))
        boxes = (problem.box.fixing(~each.variables, np.zeros(problem.n)) for each in components)
        # For each component, two numbers whose sum it adds at least.
        self._least = np.array([(_objective_on(problem, box).lower[0], -self._constant.upper[0]) for box in boxes])
        self._closed: set[int] = set()
        if earlier is not None:
            self._least, self._closed = earlier.least.copy(), set(earlier.closed)

    @property
    def bounds(self) -> ComponentBounds:
        return ComponentBounds(self._least.copy(), frozenset(self._closed))

    @property
    def _least_size(self) -> float:
        """The value nearest to 0 that the optimum may have."""
        return float(np.clip(0.0, self._state.bound.value, self._state.incumbent.value))

    def run(self, search: Callable[[SolveState], None], work: float) -> None:
        """Each gets a share of the time and of this much work, by its size. What is left goes to those cut short."""
        state, deadline = self._state, self._state.deadline
        state.progress.note(f"The model falls into {len(self._components)} independent parts, which are solved apart.")
        last_work, waiting = deadline.work + work, sorted(set(range(len(self._components))) - self._closed)
        # While the optimum may be 0, the parts must close a tiny gap. A short pass over all may spare them that.
        for most_work in [_SHORT_PASS] * (self._least_size == 0) + [math.inf] * _PASSES:
            sizes, cut_short = [int(self._components[number].variables.sum()) for number in waiting], []
            for place, number in enumerate(waiting):
                deadline.check()
                if deadline.work >= last_work:
                    return
                share = sizes[place] / sum(sizes[place:])
                with deadline.part(share, min(share * (last_work - deadline.work), most_work)) as own:
                    self._search(number, search, own)
                    cut_short += [number] * own.expired
                state.progress.report("components")
                if state.is_closed or state.progress.hit_iteration_limit:
                    return
            waiting = cut_short

    def _search(self, number: int, search: Callable[[SolveState], None], deadline: Deadline) -> None:
        state, problem, (variables, rows) = self._state, self._state.problem, self._components[number]
        assert state.best is not None
        assert state.incumbent.x is not None
        rest, nodes, limit = np.where(variables, 0.0, state.best), state.progress.nodes, state.options.node_limit
        of_the_rest = _objective_on(problem, Box(rest, rest)).upper[0]

        def gather(event: Event | None = None) -> bool:
            if part.incumbent.x is not None and part.incumbent.value < state.incumbent.value:
                state.incumbent.offer(part.incumbent.x, part.incumbent.source)
            if (bound := min(part.bound.value, part.incumbent.value)) - of_the_rest > self._least[number].sum():
                self._least[number] = bound, -of_the_rest
            if np.isfinite(self._least).all():
                total = math.fsum([self._constant.lower[0], *self._least.ravel()])
                state.prove(total - rounding_error(abs(total), 2))
            state.incumbent.ray_origin, state.progress.nodes = part.incumbent.ray_origin, nodes + part.progress.nodes
            if event is not None and event.text == "tree":
                state.progress.report("tree")
            return state.is_closed

        most_nodes = None if limit is None else limit - nodes
        gap = _SHARE_OF_THE_GAP * state.options.tolerance(self._least_size) / len(self._components)
        options = replace(state.options, rel_gap=0.0, abs_gap=gap, node_limit=most_nodes, callback=gather)
        own = replace(problem.with_rows(rows), curves=problem.curves and problem.curves.among(variables))
        with watched_by(None):
            part = SolveState(state.reformulation, options, deadline)
            part.use_presolved(state.presolved.then(own).substitute(Substitution(variables, rest, np.ones(problem.n))))
            part.incumbent.requires_exact_points = state.incumbent.requires_exact_points
            part.incumbent.offer(state.incumbent.x, state.incumbent.source)
            with suppress(Stopped):
                search(part)
        gather()
        self._closed |= {number} if part.is_closed else set()
        state.progress.hit_iteration_limit = part.progress.hit_iteration_limit


def _objective_on(problem: QCQP, box: Box) -> Box:
    return enclosure(problem.objective, box)

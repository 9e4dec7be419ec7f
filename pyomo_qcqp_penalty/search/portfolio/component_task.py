"""Searches the independent components of a problem apart. One tree for all would be the product of their trees."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...base.runtime import Mask, Scheduler, Steps, Task, Vector, watched_by
from ...base.safe import Box, enclosure, rounding_error
from ...points.state.solve_state import SolveState
from ...problem.model.reformulation import reformulate
from ...problem.model.stated import Model
from ...problem.qcqp import QCQP
from ...reductions.structure.components import independent_components
from .bound_task import BoundTask

Search = Callable[[SolveState], Steps]

_MOST_COMPONENTS = 300
_PRIOR = 5.0  # beside the trees of the whole problem
_WORK_FOR_EACH = 0.1  # the least that the search of a component is expected to take
_SHARE_OF_THE_GAP = 0.9


class Component(NamedTuple):
    variables: Mask
    rows: Mask


class KeptComponent(NamedTuple):
    """The best point and the bound of a component, for a later solve."""

    x: Vector | None
    bound: float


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


class ComponentsTask(BoundTask):
    """Shares its work among the components by their gaps, and puts their points and their bounds together.

    A component's objective is the whole one with the other variables at 0, so each holds the constant.
    """

    def __init__(
        self,
        state: SolveState,
        components: list[Component],
        rivals: Sequence[BoundTask],
        search: Search,
        kept: Sequence[KeptComponent] = (),
    ) -> None:
        super().__init__("components", state, rivals, _WORK_FOR_EACH * len(components))
        self._components, self._search, self._kept = components, search, kept
        self._parts: list[_Part] = []

    @property
    def prior(self) -> float:
        return _PRIOR

    def kept(self) -> Sequence[KeptComponent]:
        return [KeptComponent(part.state.incumbent.x, part.bound) for part in self._parts] or self._kept

    def steps(self) -> Steps:
        state, count, zero = self._state, len(self._components), np.zeros(self._state.problem.n)
        state.progress.note(f"The model falls into {count} independent parts, which are solved apart.")
        least_size = float(np.clip(0.0, state.bound.value, state.incumbent.value))  # that the optimum may have
        gap = _SHARE_OF_THE_GAP * state.options.tolerance(least_size) / count
        kept = self._kept or [KeptComponent(None, -math.inf)] * count
        self._parts = [_Part(state, each, gap, self._search, own) for each, own in zip(self._components, kept)]
        scheduler, constant = Scheduler(self._parts), enclosure(state.problem.objective, Box(zero, zero)).upper[0]
        try:
            while isinstance(part := scheduler.next_task(), _Part):
                value, bound = part.state.incumbent.value, state.bound.value
                with watched_by(None):
                    part.step()
                if part.state.incumbent.value < value:
                    self._offer_together()
                bounds = [each.bound for each in self._parts]
                if np.isfinite(bounds).all():
                    total = math.fsum([*bounds, *[-constant] * (count - 1)])
                    self.prove(total - rounding_error(abs(total), 2))
                elif math.inf in bounds:
                    self.prove(math.inf)
                self.has_root = all(each.has_root for each in self._parts)
                if state.bound.value > bound:
                    (state.progress.report if part.has_ended else state.progress.report_if_due)("components")
                yield 0.0
        finally:
            scheduler.close()

    def _offer_together(self) -> None:
        x = np.zeros(self._state.problem.n)
        for part in self._parts:
            part.take_incumbent()
            if part.state.incumbent.x is None:
                return
            x[part.variables] = part.state.incumbent.x
        self._state.offer(x, "components")


class _Part(Task):
    """The search of one component, as a model of its own."""

    def __init__(
        self, whole: SolveState, component: Component, gap: float, search: Search, kept: KeptComponent
    ) -> None:
        super().__init__("component", whole.deadline)
        whole.deadline.check()
        problem, self.variables, self._whole, self._search = whole.problem, component.variables, whole, search
        own = replace(problem.with_rows(component.rows), curves=problem.curves and problem.curves.among(self.variables))
        own = replace(own.substituted(self.variables, np.zeros(problem.n), np.ones(problem.n)), initial=None)
        options = replace(whole.options, rel_gap=0.0, abs_gap=gap, method="global", threads=1, executor=None)
        with watched_by(None):
            self.state = SolveState(reformulate(Model.of(own)), options, whole.deadline, whole=whole.progress)
            self.state.prove(max(kept.bound, enclosure(own.objective, own.box).lower[0]))
        self._taken: Vector | None = None
        self._first_bound = self.bound
        if kept.x is not None:
            self.state.incumbent.offer(kept.x, "last solve")

    @property
    def bound(self) -> float:
        return min(self.state.bound.value, self.state.incumbent.value)

    @property
    def has_root(self) -> bool:
        """A root may well leave the bound where it was, as when there is no objective."""
        return self.has_ended or self.bound > self._first_bound or self.state.progress.nodes > 0

    @property
    def weight(self) -> float:
        """Its share of the whole gap, but at least a little."""
        whole = self._whole.incumbent.value - self._whole.bound.value
        gap = self.state.incumbent.value - self.bound
        return max(min(gap / whole, 1.0), 1 / _MOST_COMPONENTS) if 0 < whole < math.inf else 1.0

    def take_incumbent(self) -> None:
        """Offers its search the whole problem's point, if that is new."""
        if (best := self._whole.best) is not None and best is not self._taken:
            self._taken = best
            self.state.offer(self.state.reduce(best[self.variables]), "whole problem")

    def steps(self) -> Steps:
        self.take_incumbent()
        for _ in self._search(self.state):
            if self.state.is_closed:
                return
            yield 0.0
            self.take_incumbent()

"""The methods `auto` and `global`: one scheduler shares the work among the search for points and the bounds' tasks."""

from __future__ import annotations

import math
from collections.abc import Callable

from ...base.runtime import Scheduler, Steps, Stopped, Task
from ...base.safe import Box
from ...bounds.relaxation.planner import Planner
from ...points.heuristics.findings import Findings
from ...points.heuristics.point_search import PointSearch
from ...points.heuristics.rays import RaySearch, look_for_ray
from ...points.state.solve_state import SolveState
from ...reductions.presolve.pipeline import presolve_again
from ...reductions.presolve.postsolve import Presolved
from .bound_task import BoundTask
from .component_task import ComponentsTask, hard_components
from .conic_tasks import ConicTreeTask, PlainRootTask
from .kept_search import KeptSearch, SearchRecord
from .linear_task import LinearTreeTask
from .rectangular_task import RectangularTask, may_have_a_rectangular_form
from .tree_task import TreeTask
from .workers import Workers

_MOST_RESTARTS = 2
# The weight of the search for points, beside 1 for the leading tree.
_DEMAND_WITHOUT_A_POINT, _MOST_DEMAND, _LEAST_DEMAND = 3.0, 2.5, 0.05
_WIDE_GAP = 0.02  # a narrower one leaves the heuristics less to gain
# When auto stops.
_PROMISING = 0.67  # it goes on while the heuristics' promise is above this
_CONFIRMATIONS = 4  # and samples a root until so many descents from afar have ended at the incumbent
_OPTIMISM = 2.0  # the factor by which a forecast of a tree's work is too low
_LEAST_WORK_PER_VARIABLE, _MOST_WORK_PER_TERM = 1e-3, 4e-5  # a large model gets more than the settings say
_LONGEST_ROOT = 60.0  # the work of a root for which it waits beyond that


def searching(
    state: SolveState, presolving: Callable[[SolveState], Steps], record: SearchRecord | None = None
) -> Steps:
    """Searches the presolved problem step by step. When a root has fixed much of it, it is presolved and searched anew.

    Args:
        presolving: Presolves and searches another model, such as this one's rectangular form.
        record: What an earlier solve has left, and where this one leaves its trees.
    """
    whole, kept = state.presolved, None if record is None else record.kept
    if kept is not None and kept.presolved is not whole:
        state.use_presolved(kept.presolved)
    try:
        for restarts in range(_MOST_RESTARTS + 1):
            portfolio = Portfolio(state, presolving, None if restarts else kept, restarts < _MOST_RESTARTS)
            try:
                yield from portfolio.steps()
            except Stopped:  # any other error may have come between two changes to a tree
                portfolio.keep(record, whole)
                raise
            portfolio.keep(record, whole)
            if state.is_closed or (box := portfolio.restart_box) is None:
                break
            if (presolved := presolve_again(state.presolved, box, state.options.feas_tol, state.deadline)) is None:
                return state.prove(math.inf, "presolve")
            if presolved.problem.n:  # or else the last point is left to a tree
                state.use_presolved(presolved)
                state.progress.note(f"Restarting with {presolved.problem.summary()}.")
        state.progress.report("tree" if state.progress.nodes else "heuristics")
        look_for_ray(state)
        state.refine()
    finally:  # the review and the last descent need a problem that holds the incumbent
        if state.presolved is not whole:
            state.use_presolved(whole)


class Portfolio:
    """The tasks of one presolved problem."""

    def __init__(
        self, state: SolveState, presolving: Callable[[SolveState], Steps], kept: KeptSearch | None, may_restart: bool
    ) -> None:
        self._state, self._may_restart, self._began = state, may_restart, state.work
        state.deadline.check()
        planner = Planner(state.problem, state.options)
        found, allows = Findings(state, planner), state.settings.allows
        self._found, self._points = found, PointSearch(found, self._demand_for_points)
        is_parallel = state.options.executor is not None or state.options.threads > 1
        self._workers = Workers(found, self._points) if is_parallel else None
        # Products of bounds that a rotation made up are too weak to pay.
        main, rivals = planner.main_plan(cuts=not state.presolved.is_rotated), list[BoundTask]()
        trees = {} if kept is None else kept.trees_by_shape()
        self._trees: list[TreeTask] = []
        for plan in planner.tree_plans(main):
            kind = LinearTreeTask if plan.engine == "simplex" else ConicTreeTask
            self._trees.append(kind(found, plan, rivals, self._workers, trees.get(plan.shape)))
            rivals.append(self._trees[-1])
        if not trees and (plain := planner.plain_plans(main)) and allows("plain root"):
            rivals.append(PlainRootTask(found, plain, rivals))
        self._components = None
        if (components := hard_components(state.problem, planner.convexity.nonconvex)) and allows("components"):
            own = () if kept is None else kept.components
            self._components = ComponentsTask(state, components, rivals, lambda part: searching(part, presolving), own)
            rivals.append(self._components)
        if may_have_a_rectangular_form(state):
            rivals.append(RectangularTask(state, rivals, presolving))
        self._bounds, self._scheduler = rivals, Scheduler([self._points, *rivals, RaySearch(state)])
        if planner.convexity.is_convex:
            state.progress.note(
                f"The model is convex{', apart from its integers' * bool(state.problem.integer.any())}."
            )
        if kept is not None:
            state.progress.note_open_nodes(sum(len(tree.nodes) for tree in kept.trees))
            state.progress.report("last solve")

    @property
    def restart_box(self) -> Box | None:
        boxes = (each.restart_box for each in self._trees if isinstance(each, LinearTreeTask) and self._may_restart)
        return next(filter(None, boxes), None)

    def steps(self) -> Steps:
        state = self._state
        state.prove(state.fbbt.ranges(state.problem.box, state.deadline).lower[0])
        state.progress.stopwatch.switch("relaxations")
        try:
            while not (state.is_closed or state.progress.hit_iteration_limit or self.restart_box is not None):
                state.deadline.check()
                if self._workers is not None:
                    self._workers.exchange()
                if state.is_closed or (task := self._next_task()) is None:
                    return
                task.step()
                if task is self._points:
                    state.progress.report_if_due(task.name)
                yield None
        finally:
            self._scheduler.close()
            if self._workers is not None:
                self._workers.close()

    def keep(self, record: SearchRecord | None, whole: Presolved) -> None:
        state = self._state
        if record is not None and not state.is_closed and not state.options.is_last_in_process:
            trees = [kept for each in self._trees if (kept := each.kept()) is not None]
            components = () if self._components is None else self._components.kept()
            record.keep(KeptSearch(whole, state.presolved, trees, components, state.incumbent.x, state.incumbent.value))

    def _demand_for_points(self) -> float:
        """High while there is no point. It falls as the heuristics stop gaining, and as the gap is about to close."""
        state, promise = self._state, self._points.promise
        if not state.incumbent.exists:
            return _DEMAND_WITHOUT_A_POINT
        forecast = min(
            (each.forecast_gap for each in self._bounds if each.has_root and not each.has_ended), default=math.inf
        )
        gap = (
            state.gap * min(forecast / (state.incumbent.value - state.bound.value), 1.0)
            if 0 < state.gap < math.inf
            else math.inf
        )
        room = min(1.0, gap / (_WIDE_GAP * (1 + state.incumbent.rediscoveries)))
        if state.options.method == "auto" and self._is_sampling():
            promise = max(promise, _PROMISING)
        share = _MOST_DEMAND / (1 + _MOST_DEMAND) * math.sqrt(room) * promise**2
        return max(share / (1 - share), _LEAST_DEMAND)

    def _next_task(self) -> Task | None:
        """The task whose turn it is. None if there is none, or if more work would not pay."""
        state, settings, problem = self._state, self._state.settings, self._state.problem
        running = [each for each in self._bounds if not each.has_ended]
        is_early = state.work - self._began < max(
            settings.auto_least, min(_LEAST_WORK_PER_VARIABLE * problem.n, settings.auto_most)
        )
        if not running and (state.progress.nodes or state.options.node_limit is not None) and not is_early:
            return None  # a finished tree leaves only boxes that cannot be split
        left = max(settings.auto_most, _MOST_WORK_PER_TERM * problem.size) - state.work
        if state.options.method == "global":
            return self._scheduler.next_task(state.deadline.remaining) or self._scheduler.next_task()
        goes_on = (is_early and left > -settings.auto_least) or (left > 0 and self._is_gaining(running, left))
        if goes_on and (task := self._scheduler.next_task(max(left, settings.auto_least))) is not None:
            return task
        # It waits for a root that is all it has or may well be exact, and tries any other that promises and fits.
        is_unproved = not any(each.has_root for each in self._bounds)
        roots = (
            each
            for each in running
            if not each.has_root
            and (is_unproved or (each.prior > 1 and each.work < _LONGEST_ROOT) or (left > 0 and _fits(each, left)))
        )
        return Scheduler(roots).next_task(_LONGEST_ROOT if state.incumbent.exists else math.inf)

    def _is_sampling(self) -> bool:
        """Whether the samples of a semidefinite root may still lead to far better points."""
        state = self._state
        is_continuous = state.options.polish and not state.problem.integer.any()
        return is_continuous and bool(self._found.semidefinite_roots) and state.gap > _WIDE_GAP

    def _is_gaining(self, running: list[BoundTask], work_left: float) -> bool:
        state = self._state
        if not state.incumbent.exists or (self._points.promise > _PROMISING and state.options.polish):
            return True
        if self._is_sampling() and state.incumbent.rediscoveries < _CONFIRMATIONS:
            return True
        return any(_OPTIMISM * each.work_to_close < work_left for each in running)


def _fits(root: BoundTask, work_left: float) -> bool:
    """Whether it has begun, or has its full weight and an estimate within reach."""
    return root.work > 0 or (root.prior >= 1 and root.next_work < _OPTIMISM * work_left)

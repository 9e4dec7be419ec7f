"""The methods `auto` and `global`. docs/methods.md tells the same steps in prose."""

import math
from functools import cached_property

from ..heuristics.multistart import central_point
from ..heuristics.rays import look_for_ray
from ..heuristics.scheduler import Scheduler
from ..nlp.descent import FROM_A_GOOD_POINT
from ..presolve.pipeline import presolve_again
from ..relaxation.conic.lifting import Shape, Strength
from ..relaxation.planner import Plan, Planner
from ..runtime import Stopped, Vector
from ..safe import Box
from ..state.solve_state import SolveState
from .kept_search import KeptSearch, SearchRecord
from .root_order import plans_in_order
from .roots import FOR_A_ROOT, SOLVES_IN_A_ROOT, Roots
from .separate_searches import Component, ComponentBounds, SeparateSearches, find_point_by_components, hard_components
from .time_sharing import TimeSharing
from .workers import Workers

_WORK_BEFORE_A_SECOND_ROOT = 0.15
_WAIT_WITHOUT_A_POINT = 4.0  # a factor: a second bound is of little use before there is a point
_BEFORE_A_ROOT = 0.4  # of the remaining time
_PROMISING, _MOST_PATIENCE = 0.3, 30.0  # the second is a factor on a root's work
_MOST_RESTARTS = 2
_WORK_FOR_A_POINT_BY_COMPONENTS = 3.0
_LARGEST_EVEN_COMPONENT = 0.6  # of the variables
_QUICK_ROOT, _LONG_ROOT = 0.05, 1.0  # estimated seconds
_FAR_TOO_LONG = 5.0  # times the time or the work that is left
_NARROW_GAP = 0.05
_SMALLEST_ANNEALED = 20  # variables


def run_strategy(state: SolveState, record: SearchRecord | None = None) -> None:
    """Searches the presolved problem. When its root has fixed many integers, it is presolved and searched anew."""
    whole = state.presolved
    if record is not None:
        record.whole = whole
        if record.kept is not None and record.kept.presolved is not whole:
            state.use_presolved(record.kept.presolved)
    try:
        _run_with_restarts(state, record)
    finally:  # the review and the last descent need a problem that holds the incumbent
        if state.presolved is not whole:
            state.use_presolved(whole)


def _run_with_restarts(state: SolveState, record: SearchRecord | None) -> None:
    for restarts in range(_MOST_RESTARTS + 1):
        kept = None if record is None or restarts else record.kept
        if (box := Strategy(state, may_restart=restarts < _MOST_RESTARTS).run(kept, record)) is None:
            return
        if (presolved := presolve_again(state.presolved, box, state.options.feas_tol, state.deadline)) is None:
            return state.prove(math.inf, "presolve")
        if presolved.problem.n:  # or else the last point is left to a tree
            state.use_presolved(presolved)
            state.progress.note(f"Restarting with {presolved.problem.summary()}.")


class Strategy:
    def __init__(self, state: SolveState, may_restart: bool = False) -> None:
        self._state, self._planner = state, Planner(state.problem, state.options)
        self._limits, self._allows = state.settings.roots, state.settings.allows
        self._scheduler = Scheduler(state, self._planner)
        is_parallel = state.options.executor is not None or state.options.threads > 1
        self._workers = Workers(state, self._scheduler) if is_parallel else None
        self._sharing = TimeSharing(state, self._scheduler, self._workers, may_restart and self._allows("restart"))
        self._roots, self._has_sought_a_point_by_components = Roots(state, self._planner, self._sharing), False
        self._resumed: set[bool] = set()  # for each tree of an earlier solve, whether it is linear
        self._component_bounds: ComponentBounds | None = None

    def run(self, kept: KeptSearch | None, record: SearchRecord | None) -> Box | None:
        """Goes on from `kept`, and leaves its trees in `record`. Returns the box for a restart, if it ends for one."""
        if kept is not None:
            self._resume(kept)
        try:
            box = self._run()
        except Stopped:  # any other error may have come between two changes to a tree
            self._keep(record)
            raise
        finally:
            self._close_workers()
        self._keep(record)
        return box

    def _resume(self, kept: KeptSearch) -> None:
        for tree in kept.trees:
            self._roots.resume_tree(tree, kept.value)
        self._resumed = {tree.solver.plan.shape is Shape.LINEAR for tree in self._sharing.trees}
        self._component_bounds = kept.components
        self._state.progress.open_nodes = sum(len(tree.nodes) for tree in kept.trees)
        self._state.progress.report("last solve")

    def _keep(self, record: SearchRecord | None) -> None:
        self._close_workers()
        if record is not None and not self._state.is_closed and not self._state.options.is_last_in_process:
            record.keep(self._state, self._sharing.trees, self._component_bounds)

    def _close_workers(self) -> None:
        if self._workers is not None:
            self._workers.close()

    def _run(self) -> Box | None:
        state = self._state
        state.deadline.check()
        # Products of bounds that a rotation made up are too weak to pay.
        main = self._planner.main_plan(cuts=not state.presolved.is_rotated)
        if self._planner.convexity.is_convex:
            state.progress.note(
                f"The model is convex{', apart from its integers' if state.problem.integer.any() else ''}."
            )
        state.prove(state.fbbt.ranges(state.problem.box, state.deadline).lower[0])
        if self._workers is not None:
            self._workers.start_if_due()
        if not state.is_closed and not self._resumed:
            self._find_first_points()
        if not state.is_closed:
            self._solve_roots(main)
        if not state.is_closed:
            self._solve_components()
        if not state.is_closed and self._are_components_even:
            self._sharing.run_until_a_point()
            self._solve_components()
        if not state.is_closed:
            self._sharing.finish()
        self._close_workers()
        if not state.is_closed and self._sharing.restart_box is not None:
            return self._sharing.restart_box
        with state.progress.stopwatch.timing("heuristics"):
            self._scheduler.finish_leading_descent()
        look_for_ray(state)
        state.refine()
        return None

    def _solve_components(self) -> None:
        """Does so once, when there is a point."""
        state, sharing = self._state, self._sharing
        if not self._components or state.progress.hit_iteration_limit or sharing.restart_box is not None:
            return
        if not sharing.trees and not self._are_components_even:  # no tree is spared, and the rest would be repeated
            return
        if not state.incumbent.exists and self._are_components_even and not self._has_sought_a_point_by_components:
            self._has_sought_a_point_by_components = True
            with state.progress.stopwatch.timing("heuristics"):
                work = min(_WORK_FOR_A_POINT_BY_COMPONENTS, sharing.work_left)
                find_point_by_components(state, self._components, run_strategy, work)
        # A restart may have cut off the incumbent, and then it cannot stand in for the other components.
        if state.is_closed or state.best is None or not self._is_feasible(state.best):
            return
        components, self._components = self._components, []
        self._close_workers()  # each search has its own tasks for them
        searches = SeparateSearches(state, components, self._component_bounds)
        try:
            with state.progress.stopwatch.timing("tree"):
                searches.run(run_strategy, max(sharing.work_left, 0.0))
        finally:
            self._component_bounds = searches.bounds

    def _is_feasible(self, y: Vector) -> bool:
        state = self._state
        return state.incumbent.judge(state.model.rounded(state.postsolve(y))).is_feasible

    @cached_property
    def _components(self) -> list[Component]:
        """Those that are still to be solved apart."""
        components = hard_components(self._state.problem, self._planner.convexity.nonconvex)
        return components if components and self._allows("components") else []

    @property
    def _are_components_even(self) -> bool:
        """Whether they are worth a later start. If one is nearly the whole, its search would repeat the one so far."""
        sizes = [each.variables.sum() for each in self._components]
        return bool(sizes) and max(sizes) <= _LARGEST_EVEN_COMPONENT * self._state.problem.n

    def _find_first_points(self) -> None:
        """Gives the first relaxation a cutoff. A convex root needs none."""
        state, problem = self._state, self._state.problem
        if not state.options.polish or (self._planner.convexity.is_convex and state.start is None):
            return
        if state.descents.leading is not None and problem.n <= _SMALLEST_ANNEALED and self._allows("tiny tree first"):
            return  # its tree may end sooner than another descent
        if state.start is not None:
            state.polish(state.start, "warm start", FROM_A_GOOD_POINT, FOR_A_ROOT * state.deadline.remaining)
        if problem.is_unconstrained:
            state.polish(central_point(problem, state.rng), "descent")
        if not problem.is_unconstrained or problem.n > _SMALLEST_ANNEALED:
            with state.progress.stopwatch.timing("heuristics"):
                self._scheduler.step()

    def _solve_roots(self, main: Plan) -> None:
        state, planner, roots, sharing = self._state, self._planner, self._roots, self._sharing
        plans = plans_in_order(planner, planner.for_point(main, state.best))
        plans = [plan for plan in plans if (plan.shape is Shape.LINEAR) not in self._resumed]
        if not self._resumed and planner.is_dominated_by_shor(main) and self._allows("factored root first"):
            roots.solve_factored()
        for plan, following in zip(plans, [*plans[1:], None]):
            if sharing.trees and not state.is_closed:
                self._solve_components()
            if state.is_closed or not self._has_earned_a_root(plan):
                continue
            if self._is_delegated(plan):
                continue
            if (work := self._work_before(plan)) and not state.is_closed and self._allows("work before a root"):
                sharing.run(work)
            if self._is_last_resort(plan) and not state.is_closed:
                with state.progress.stopwatch.timing("heuristics"):
                    self._scheduler.descend_to_a_point(min(plan.seconds, _BEFORE_A_ROOT * state.deadline.remaining))
            if not state.is_closed and sharing.restart_box is None and self._is_affordable(plan):
                began, work = state.deadline.work, self._work_for(plan)
                roots.start_tree(plan, following, work)
                sharing.overtime += (state.deadline.work - began) * (work == math.inf and plan.seconds > _LONG_ROOT)
                look_for_ray(state)

    def _has_earned_a_root(self, plan: Plan) -> bool:
        """Lets the running tree go on first, for the longer the less a conic root is likely to add."""
        if plan.shape is Shape.LINEAR or not self._sharing.trees or not self._may_skip_roots:
            return True
        promise = self._roots.promise_of_a_conic_root
        if promise >= _PROMISING or not self._allows("earn a second root"):
            return True
        patience = _PROMISING / max(promise, _PROMISING / _MOST_PATIENCE)
        return self._sharing.run_while_it_pays(patience * self._roots.expected_work(plan))

    def _is_delegated(self, plan: Plan) -> bool:
        """Hands a long second root to a worker, so that the first tree goes on beside it."""
        workers, is_long = self._workers, plan.seconds > self._limits.expensive and plan.engine != "splitting"
        if workers is None or not (workers.count and self._sharing.trees and is_long) or plan.shape is Shape.LINEAR:
            return False
        if self._is_affordable(plan):
            self._state.progress.note(plan.announcement)
            workers.solve_root(plan, self._roots.box, self._work_for(plan))
        return True

    def _work_for(self, plan: Plan) -> float:
        """The most that a root may take. `auto` waits for one that is all it has, or that may well close the gap."""
        state, roots = self._state, self._roots
        if self._sharing.exhaustive or not self._may_skip_roots or not (self._sharing.trees or roots.has_shor_bound):
            return math.inf
        may_be_exact = plan.seconds > _QUICK_ROOT and (not roots.has_shor_bound or state.gap < _NARROW_GAP)
        return math.inf if may_be_exact and self._planner.shor_plan is not None else self._sharing.work_left

    def _work_before(self, plan: Plan) -> float:
        """The work for what is running already: as much as the root will take. That may spare it, or give a cutoff."""
        state, work, has_point = self._state, self._roots.expected_work(plan), self._state.incumbent.exists
        is_quick = plan.seconds < (self._limits.expensive if has_point else self._limits.cheap_linear)
        if self._roots.is_overdue(plan):
            return 0.0
        if self._sharing.trees:
            work += min(_WORK_BEFORE_A_SECOND_ROOT, SOLVES_IN_A_ROOT * work)
            work *= 1.0 if has_point else _WAIT_WITHOUT_A_POINT
        elif is_quick or state.problem.is_unconstrained or self._planner.convexity.is_convex:
            return 0.0
        elif plan.shape is Shape.LINEAR:  # one solve gives a bound, and the dives need it
            is_first = state.problem.integer.any() and (has_point or plan.seconds < _LONG_ROOT)
            work = 0.0 if is_first else plan.seconds
        return min(work, _BEFORE_A_ROOT * min(state.deadline.remaining, max(self._sharing.work_left, 0.0)))

    @property
    def _may_skip_roots(self) -> bool:
        return self._state.options.relaxation == "auto" and not self._planner.convexity.is_convex

    def _is_last_resort(self, plan: Plan) -> bool:
        """Whether only the lack of a point is a reason to solve this root."""
        return self._may_skip_roots and not self._sharing.exhaustive and plan.seconds > self._limits.largest_in_auto

    def _is_affordable(self, plan: Plan) -> bool:
        state, sharing = self._state, self._sharing
        is_too_late = self._may_skip_roots and bool(sharing.trees) and plan.seconds > state.deadline.remaining
        is_too_late |= plan.seconds > self._work_for(plan)
        left = min(state.deadline.remaining, max(sharing.work_left, _LONG_ROOT))
        is_hopeless = plan.shape is Shape.LINEAR and plan.seconds > _FAR_TOO_LONG * left
        is_too_late |= is_hopeless and self._may_skip_roots and state.incumbent.exists
        # Without a tree, such a root would add only the products of bounds to what is known.
        adds_little = self._roots.has_shor_bound and plan.strength is not Strength.CLIQUE_CUTS
        adds_little &= not sharing.exhaustive and plan.seconds > self._limits.largest_node_in_auto
        adds_little = adds_little and self._allows("skip a weak root")
        if is_too_late or adds_little or (self._is_last_resort(plan) and state.incumbent.exists):
            state.progress.note(f"The relaxation {plan} would take {math.ceil(plan.seconds)} s or so, and is left out.")
            return False
        return True

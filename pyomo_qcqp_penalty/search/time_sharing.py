"""The turns that trees and heuristics take after the root, and how the work is shared among them."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from ..heuristics.scheduler import Scheduler
from ..relaxation.conic.lifting import Shape
from ..relaxation.planner import Plan
from ..safe import Box
from ..state.solve_state import SolveState
from ..tree.conic_nodes import ConicNodes
from ..tree.node_loop import NodeSolver
from ..tree.nodes import Node
from ..tree.tree import Tree
from .gap_forecast import GapForecast

if TYPE_CHECKING:  # a worker takes turns too
    from .workers import Workers

# Work.
_ANNEALING_PER_VARIABLE, _MOST_ANNEALING = 1e-3, 6.0  # annealing gains by long runs, which follow fruitless ones
_MOST_SAMPLING = 8.0
_OPTIMISM = 2.0  # the factor by which a forecast is too low
# A turn's work is a share of the work so far: long ones would blur the shares, and short ones cost overhead.
_FIRST_TURN, _TURN_SHARE, _LONGEST_AUTO_TURN = 0.03, 0.1, 0.2
_MODEST_SHARE, _MODEST_GAP = 0.5, 0.2  # the full share and the wide gap where the tree finds good points itself
_RATIO_AT_A_ROOT = 1.0  # at most, of the heuristics' work to the root's
_NEARLY_CLOSED = 2.0  # the work that the trees still need, in units of what they have had
_LEAST_PROMISE_WITHOUT_A_POINT = 0.85
# The trees' shares. Linear nodes are far cheaper, so that tree leads unless the other's gap is much smaller.
_MUCH_SMALLER_GAP, _SMALLER_GAP = 0.25, 0.6
_ADMITTED_GAP = 0.9
_TRAILING_SHARE, _TRIAL_WORK = 0.15, 2.0  # of the tree that is behind; it dwindles after this much work
_REPORT_SHARE, _REPORT_SECONDS = 0.25, (0.5, 10.0)  # between two lines of the log


class TimeSharing:
    """Gives out turns. Each tree covers the whole problem, so the best of their bounds holds."""

    def __init__(
        self, state: SolveState, scheduler: Scheduler, workers: Workers | None = None, may_restart: bool = False
    ) -> None:
        self.state, self.scheduler, self.workers = state, scheduler, workers
        self._settings, self._allows = state.settings.sharing, state.settings.allows
        self.exhaustive = state.options.method == "global"
        self.trees: list[Tree] = []
        self._may_restart = may_restart
        self.restart_box: Box | None = None  # once it is set, there are no more turns
        self.overtime = 0.0  # the work of roots that auto's budget does not count
        self.has_dense_root = self.is_convex = False
        self._forecast, self._tree_work = GapForecast(), 0.0
        self._due = 0.0  # to the heuristics
        self._next_report = 0.0

    @property
    def work_left(self) -> float:
        """Of the budget of `auto`."""
        return math.inf if self.exhaustive else self._settings.auto_most + self.overtime - self.state.deadline.work

    def run(self, work: float) -> None:
        """Takes turns for this much work."""
        limit = self.state.deadline.work + work
        while self.state.deadline.work < limit and self._take_turn(limit - self.state.deadline.work):
            pass

    def try_out(self, tree: Tree, work: float) -> bool:
        """Grows a tree that takes no further turns. True if that leaves nothing for another to do."""
        if not self.state.is_closed:
            with self.state.progress.stopwatch.timing("tree"):
                self._grow(tree, work, shares=False)
        return self.state.is_closed or self.state.progress.hit_iteration_limit

    def strengthen_root(self, tree: Tree, work: float) -> None:
        state, began = self.state, self.state.deadline.work
        with state.progress.stopwatch.timing("relaxations"):
            tree.strengthen_root(work)
        self._tree_work += state.deadline.work - began
        self._forecast.record(self._tree_work, state.bound.value)
        problem, box = state.problem, tree.solver.relaxation.within_root(state.problem.box)
        if self._may_restart and box is not None and len(tree):
            fixed = np.count_nonzero((box.width[: problem.n] == 0) & problem.integer)
            limits = state.settings.roots
            if fixed >= max(limits.share_for_a_restart * problem.integer.sum(), limits.fewest_for_a_restart):
                self.restart_box = box.take(slice(problem.n))
        if tree.root_steps is None and self.workers is not None:
            self.workers.share_root(tree)
        if tree.root_steps is None or state.is_closed:
            state.progress.report("tightening")
        else:
            self._report("tightening")

    def run_while_it_pays(self, work: float) -> bool:
        """Takes turns for this much work. False if the method would end before that."""
        deadline, limit = self.state.deadline, self.state.deadline.work + work
        while deadline.work < limit:
            if not self._is_worth_going_on(0.0) or not self._take_turn(limit - deadline.work):
                return self.exhaustive
        return True

    def run_until_a_point(self) -> None:
        """Takes turns until there is one, or the method would end."""
        state, began = self.state, self.state.deadline.work
        while not state.incumbent.exists and self._is_worth_going_on(state.deadline.work - began):
            if not self._take_turn(math.inf):
                return

    def affords_nodes(self, plan: Plan) -> bool:
        limits = self.state.settings.roots
        return plan.seconds < (limits.largest_node if self.exhaustive else limits.largest_node_in_auto)

    def admits(self, bound: float) -> bool:
        """Whether a second tree, whose root has this bound, is worth its more expensive nodes."""
        best = max((tree.bound for tree in self.trees if len(tree)), default=-math.inf)
        goal = (
            self.state.incumbent.value if self.state.incumbent.exists else bound + self._settings.wide_gap * abs(bound)
        )
        return (
            best == -math.inf or goal - bound < _ADMITTED_GAP * (goal - best) or not self._allows("refuse a weak tree")
        )

    def finish(self) -> None:
        """Takes turns until the gap closes, or until more of them would not pay."""
        state, began = self.state, self.state.deadline.work
        if (
            self.exhaustive
            and not self.trees
            and not state.progress.nodes
            and state.deadline.remaining == math.inf
            and state.options.polish
            and state.options.node_limit is None
        ):
            state.progress.note(
                "The model is too large for a tree. The point goes on improving until Ctrl-C or a callback stops it."
            )
        while self._is_worth_going_on(state.deadline.work - began) and self._take_turn(math.inf):
            pass
        while self.workers is not None and self.workers.has_roots and not state.is_closed and self.restart_box is None:
            self._wait_for_workers()
        state.progress.report("tree" if state.progress.nodes else "heuristics")

    def _take_turn(self, most_work: float) -> bool:
        """One turn of a tree or of the heuristics. False if there is nothing left to do."""
        state, deadline = self.state, self.state.deadline
        self._exchange(None)
        self.trees = [tree for tree in self.trees if len(tree) or tree.delegated]
        if state.is_closed or state.progress.hit_iteration_limit or self.restart_box is not None:
            return False
        began, turn = deadline.work, min(self._turn, most_work)
        if not self.trees:
            return self._run_heuristics(turn) or self._wait_for_workers()
        if self._due > 0:
            self._run_heuristics(min(self._due, turn))
            return True
        if (tree := self._next_tree()).root_steps is not None:
            self.strengthen_root(tree, turn)
            self._due += (deadline.work - began) * min(self._work_ratio, _RATIO_AT_A_ROOT * (not self._worker_count))
            return True
        with state.progress.stopwatch.timing("tree"):
            self._grow(tree, turn)
            if deadline.work == began:
                self._wait_for_workers()
        self._due += (deadline.work - began) * self._work_ratio
        return True

    @property
    def _worker_count(self) -> int:
        return 0 if self.workers is None else self.workers.count

    def _exchange(self, tree: Tree | None, waits: bool = False) -> None:
        """Trades with the workers, and starts the tree of a conic root that one has solved."""
        if (workers := self.workers) is None:
            return
        state, count = self.state, max(workers.count, 1)
        workers.exchange(tree, min(self._heuristic_share() * (count + 1) / count, 1.0), waits)
        while workers.solved_roots and not state.is_closed:
            plan, bound = workers.solved_roots.pop()
            if self.admits(bound) and self.affords_nodes(plan) and plan.shape is not Shape.FACTORED:
                solver = NodeSolver(state, plan, ConicNodes(state, self.scheduler.context.planner, plan))
                self.trees.append(Tree(solver, [Node(state.problem.box, bound)]))

    def _wait_for_workers(self) -> bool:
        """False if they have nothing to bring."""
        self.state.deadline.check()
        has_jobs = self.workers is not None and self.workers.has_jobs
        self._exchange(None, waits=has_jobs)
        return has_jobs

    def _run_heuristics(self, work: float) -> bool:
        """Runs them for this much work. False if they have nothing to try, or the gap has closed."""
        began = self.state.deadline.work
        with self.state.progress.stopwatch.timing("heuristics"):
            has_run = self.scheduler.run(work) and not self.state.is_closed
        self._due = max(self._due - (self.state.deadline.work - began), -work) if has_run else 0.0
        self._report("heuristics")
        return has_run

    @property
    def _turn(self) -> float:
        turn = _FIRST_TURN + _TURN_SHARE * (self._tree_work + self.scheduler.work)
        return turn if self.exhaustive else min(turn, _LONGEST_AUTO_TURN)

    @property
    def _work_ratio(self) -> float:
        """The heuristics' work for each unit of work on the bound, in this process. Workers take them over first."""
        share = max(self._heuristic_share() * (1 + self._worker_count) - self._worker_count, 0.0)
        return share / (1 - share)

    def _heuristic_share(self) -> float:
        state = self.state
        if not state.options.polish:
            return 0.0
        if not state.incumbent.exists:
            return self._settings.full_share * max(self.scheduler.promise, _LEAST_PROMISE_WITHOUT_A_POINT)
        if self._work_to_close < _NEARLY_CLOSED * self._tree_work and self._allows("nearly closed"):
            return self._settings.least_share
        if self._needs_more_samples:
            return self._settings.full_share
        rounds_well = self.is_convex or (self.has_dense_root and all(tree.is_semidefinite for tree in self.trees))
        full_share, wide_gap = (
            (_MODEST_SHARE, _MODEST_GAP)
            if rounds_well and self._allows("modest share")
            else (self._settings.full_share, self._settings.wide_gap)
        )
        room = min(1.0, state.gap / (wide_gap * (1 + state.incumbent.rediscoveries)))
        return max(self._settings.least_share, full_share * math.sqrt(room) * self.scheduler.promise)

    @property
    def _needs_more_samples(self) -> bool:
        """Whether auto should go on sampling. If the gap is far from closing, a better point is all it can give."""
        is_wide = self.state.gap > self._settings.wide_gap
        if self.exhaustive or not is_wide or self._tree_work + self.scheduler.work > _MOST_SAMPLING:
            return False
        return (
            self.scheduler.is_unconfirmed
            and self._work_to_close > self._settings.auto_most
            and self._allows("more samples")
        )

    @property
    def _work_to_close(self) -> float:
        return _OPTIMISM * self._forecast.work_to_reach(self.state.cutoff) if self.trees else math.inf

    def _is_worth_going_on(self, spent: float) -> bool:
        state, problem = self.state, self.state.problem
        if not any(tree or tree.delegated for tree in self.trees) and (
            state.progress.nodes or state.options.node_limit is not None
        ):
            return spent < self._settings.auto_least  # a finished tree leaves only boxes that cannot be split
        least = min(_ANNEALING_PER_VARIABLE * problem.n, _MOST_ANNEALING) if problem.is_unconstrained else 0.0
        work = self._tree_work + self.scheduler.work
        if self.exhaustive or (work < self._settings.auto_least and self.work_left > -self._settings.auto_least):
            return True
        if work < least and self._allows("long annealing"):
            return True
        left = self.work_left
        is_improving = self.scheduler.promise > self._settings.promising and state.options.polish
        return left > 0 and (
            not state.incumbent.exists or is_improving or self._needs_more_samples or self._work_to_close < left
        )

    def _next_tree(self) -> Tree:
        """The tree that is furthest behind its share of the work."""
        if len(self.trees) == 1:
            return self.trees[0]
        linear, other = sorted(self.trees, key=lambda tree: tree.solver.plan.shape is not Shape.LINEAR)
        goal = self.state.incumbent.value if self.state.incumbent.exists else max(linear.bound, other.bound)
        ratio = (goal - other.bound) / max(goal - linear.bound, 1e-300)
        total = linear.work + other.work
        trailing = _TRAILING_SHARE * math.sqrt(_TRIAL_WORK / max(total, _TRIAL_WORK))
        share = 1 - trailing if ratio < _MUCH_SMALLER_GAP else 0.5 if ratio < _SMALLER_GAP else trailing
        return other if other.work < share * total else linear

    def _grow(self, tree: Tree, work: float, shares: bool = True) -> None:
        state, options, began = self.state, self.state.options, self.state.deadline.work
        most_nodes = math.inf if options.node_limit is None else options.node_limit - state.progress.nodes

        def after_node() -> None:
            self._exchange(tree if shares else None)
            state.progress.open_nodes = len(tree) + len(tree.in_progress) + len(tree.delegated)
            state.prove(tree.bound)
            self._report("tree")

        if self.workers is not None and self.workers.count and options.node_limit is not None:
            most_nodes = min(most_nodes - self.workers.reserved_nodes, 1)  # they may take more after each
        tree.grow(work, most_nodes, after_node)
        after_node()
        self._tree_work += state.deadline.work - began
        self._forecast.record(self._tree_work, state.bound.value)
        state.progress.hit_iteration_limit = (
            options.node_limit is not None and state.progress.nodes >= options.node_limit
        )

    def _report(self, phase: str) -> None:
        elapsed = self.state.deadline.elapsed
        if elapsed > self._next_report:
            self._next_report = elapsed + float(np.clip(_REPORT_SHARE * elapsed, *_REPORT_SECONDS))
            self.state.progress.report(phase)

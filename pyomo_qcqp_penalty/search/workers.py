"""Heuristics, conic roots and subtrees on any `concurrent.futures.Executor`, beside the main process's own work.

A worker that has no job runs the heuristics. A lost task costs nothing but time, because its node goes back into the
tree.
"""

from __future__ import annotations

import math
import multiprocessing
import queue
import uuid
from collections import deque
from dataclasses import replace
from functools import partial

import numpy as np

from ..heuristics.scheduler import Scheduler
from ..relaxation.linear.linear_relaxation import RootResults
from ..relaxation.planner import Plan
from ..safe import Box
from ..state.solve_state import SolveState
from ..tree.linear_nodes import LinearNodes
from ..tree.tree import Tree
from .worker_pool import TaskStream, local_pool
from .worker_tasks import ConicRoot, Report, Subtree, Task, Worker, carry_out

_TASK_WORK = 0.08
_WORK_BEFORE_WORKERS, _LARGE_PROBLEM = 0.05, 2000  # a small problem is often solved before they have it; terms
_MOST_FAILURES = 20
_LAST_WAIT, _SHORT_WAIT = 0.1, 0.01  # seconds
_MOST_AHEAD = 0.5  # the work by which a worker's heuristics may be ahead of their share, or behind


class Workers:
    """Only `exchange` and `close` change the state and the trees, and they run on the main thread.

    Attributes:
        count: How many there are. It is 0 until they are started, and after they have failed.
        solved_roots: The plans and bounds of the conic roots that have come back.
    """

    def __init__(self, state: SolveState, scheduler: Scheduler) -> None:
        options = state.options
        self._state, self._scheduler, self._began = state, scheduler, state.deadline.work
        self._is_wanted = True
        self._token, self._rng = uuid.uuid4().hex, np.random.default_rng([options.seed, 1])
        convexity, options = scheduler.context.planner.convexity, replace(options, executor=None, callback=None)
        self._setup = partial(Worker, state.reformulation, state.presolved, convexity, options)
        self._stream: TaskStream[Task] | None = None
        self._jobs: deque[tuple[Subtree | ConicRoot, float]] = deque()
        self._trees: dict[Subtree, Tree] = {}  # of the subtrees that are out
        self._linear: tuple[Plan, RootResults] | None = None
        self._setups_sent = self._setups_due = self._failures = self._roots_out = self.count = 0
        self._due_to_trees = 0.0  # work
        self.solved_roots: list[tuple[Plan, float]] = []

    @property
    def reserved_nodes(self) -> float:
        """Of a node limit, for the subtrees that are out."""
        return sum(job.most_nodes for job in self._trees if job.most_nodes < math.inf)

    @property
    def has_jobs(self) -> bool:
        return bool(self._trees or self._roots_out)

    @property
    def has_roots(self) -> bool:
        return bool(self._roots_out)

    def start_if_due(self) -> None:
        state, executor = self._state, self._state.options.executor
        is_due = state.deadline.work > self._began + _WORK_BEFORE_WORKERS or state.problem.size > _LARGE_PROBLEM
        # A worker would cut off boxes at its own points, which need not be exact.
        if not self._is_wanted or not (is_due or executor is not None) or state.incumbent.requires_exact_points:
            return
        self._is_wanted, threads = False, state.options.threads
        count = threads - 1 if executor is None else threads if threads > 1 else getattr(executor, "_max_workers", 2)
        try:
            if executor is None and multiprocessing.current_process().daemon:
                raise RuntimeError("a daemonic process, such as a worker of multiprocessing.Pool, may have no children")
            self._setups_due = count
            # One task more than there are workers keeps them busy while results travel.
            self._stream = TaskStream(executor or local_pool(count), carry_out, self._next_task, count + 1)
            self.count = count
        except (OSError, RuntimeError) as error:  # no processes, threads or semaphores are to be had
            state.progress.note(f"No workers can be started ({str(error)[:100]}). The search goes on without them.")

    def share_root(self, tree: Tree) -> None:
        """Gives the workers the box and the cuts of a linear tree's root, as they are now."""
        if isinstance(nodes := tree.solver.relaxation, LinearNodes):
            self._linear = (
                tree.solver.plan,
                nodes.linear.results(0 if self._linear is None else self._linear[1].version + 1),
            )

    def solve_root(self, plan: Plan, box: Box, work: float) -> None:
        self._roots_out += 1
        self._jobs.appendleft((ConicRoot(plan, box), work))

    def exchange(self, tree: Tree | None, heuristic_share: float, waits: bool = False) -> None:
        """Takes in what has come back. It hands out nodes of the tree, for all but this share of the workers' work."""
        self.start_if_due()
        self._take_reports(heuristic_share, _SHORT_WAIT * waits)
        limit, nodes = self._state.options.node_limit, self._state.progress.nodes
        while tree is not None and tree.root_steps is None and len(tree) > 1 and self._wants_a_subtree(heuristic_share):
            spare = math.inf if limit is None else (limit - nodes - self.reserved_nodes - 1) // (self.count + 1)
            if spare < 1 or (node := tree.pop()) is None:
                break
            job = Subtree(tree.solver.plan, node, tree.solver.pseudocosts.as_array(), spare)
            self._trees[job], tree.delegated[job] = tree, node
            self._jobs.append((job, _TASK_WORK if len(tree) > 2 * self.count else 1e-9))

    def close(self) -> None:
        """Takes in the last reports, and puts the nodes that are still out back into their trees."""
        if (stream := self._stream) is not None:
            stream.close(_LAST_WAIT * (not self._state.is_closed))
            self.count = 0
            self._take_reports(0.0, 0.0)
        for job, tree in self._trees.items():
            tree.push(tree.delegated.pop(job))
        self._stream, self._trees, self._roots_out = None, {}, 0

    def _wants_a_subtree(self, heuristic_share: float) -> bool:
        is_due = self._due_to_trees >= 0 and heuristic_share < 1
        return bool(self.count) and is_due and len(self._trees) <= self.count + (heuristic_share < 0.5)

    def _next_task(self) -> Task | None:
        """Runs on the stream's thread."""
        state = self._state
        if (
            self._failures >= _MOST_FAILURES
            or state.deadline.remaining < _LAST_WAIT
            or not (self._jobs or state.options.polish)
        ):
            return None
        job, work = self._jobs.popleft() if self._jobs else (None, _TASK_WORK)
        setup = self._setup if self._setups_sent < self._setups_due else None
        self._setups_sent += setup is not None
        incumbent, seed = (state.incumbent.value, state.incumbent.x), int(self._rng.integers(2**62))
        seconds = max(state.deadline.remaining - _LAST_WAIT / 2, 0.0)
        return Task(job, work, self._token, setup, incumbent, self._linear, self._scheduler.charges(), seconds, seed)

    def _take_reports(self, heuristic_share: float, seconds: float) -> None:
        while self._stream is not None:
            try:
                task, outcome = self._stream.finished.get(seconds > 0, seconds or None)
            except queue.Empty:
                return
            seconds = 0.0
            if isinstance(outcome, Report):
                self._take(task.job, outcome, heuristic_share)
            else:
                self._take_back(task, outcome)

    def _take(self, job: Subtree | ConicRoot | None, report: Report, heuristic_share: float) -> None:
        state, before = self._state, self._state.incumbent.value
        if report.incumbent is not None:
            state.incumbent.offer(report.incumbent, report.source)
        due = self._due_to_trees + report.work * ((job is None) - heuristic_share)
        self._due_to_trees = min(max(due, -_MOST_AHEAD), _MOST_AHEAD)
        if job is None:
            self._scheduler.note_work_elsewhere(report.work, report.charges, before)
        elif isinstance(job, ConicRoot):
            self._roots_out -= 1
            state.prove(report.bound, job.plan.name)
            self.solved_roots.append((job.plan, report.bound))
        else:
            tree = self._trees.pop(job)
            tree.prune(report.bound)
            for child in report.open_nodes:
                tree.push(child)
            del tree.delegated[job]
            tree.solver.pseudocosts.add(report.pseudocosts)
            tree.work, state.progress.nodes = tree.work + report.work, state.progress.nodes + report.nodes
            state.prove(tree.bound)

    def _take_back(self, task: Task, error: BaseException | None) -> None:
        """A task that has failed, or whose worker has asked for the problem."""
        self._setups_due += error is None or task.setup is not None
        if isinstance(task.job, Subtree):
            tree = self._trees.pop(task.job)
            tree.push(tree.delegated.pop(task.job))
        elif task.job is not None:
            self._jobs.appendleft((task.job, task.work))
        if error is None or not self.count:
            return
        self._failures += 1
        if self._failures in (1, _MOST_FAILURES):
            outcome = "Its task is done again." if self._failures == 1 else "The search goes on without the workers."
            self._state.progress.note(f"A worker failed ({type(error).__name__}: {str(error)[:100]}). {outcome}")
        if self._failures >= _MOST_FAILURES:
            self.close()

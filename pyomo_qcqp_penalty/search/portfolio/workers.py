"""Heuristics, conic roots and subtrees on any `concurrent.futures.Executor`, beside the main process's own work.

A worker's work is charged to the task that it was for, so all processes follow one schedule. A worker that has no job
runs the heuristics. A lost order costs nothing but time, because its node goes back into the tree.
"""

from __future__ import annotations

import math
import multiprocessing
import queue
import uuid
from collections import deque
from collections.abc import Generator
from dataclasses import replace
from functools import partial

import numpy as np

from ...bounds.relaxation.linear.linear_relaxation import RootResults
from ...bounds.relaxation.planner import Plan
from ...points.heuristics.findings import Findings
from ...points.heuristics.point_search import PointSearch
from ..tree.linear_nodes import LinearNodes
from ..tree.tree import Tree
from .tree_task import TreeTask
from .worker_orders import ConicRoot, Order, Report, Subtree, Worker, carry_out
from .worker_pool import TaskStream, local_pool

_ORDER_WORK = 0.08
_LONG_ROOT = 0.3  # the work of one solve, from which a worker takes it over
_WORK_BEFORE_WORKERS, _LARGE_PROBLEM = 0.05, 2000  # a small problem is often solved before they have it; terms
_MOST_FAILURES = 20
_LAST_WAIT, _SHORT_WAIT = 0.1, 0.01  # seconds


class Workers:
    """Its public methods run on the main thread, and only they change the state and the trees.

    Attributes:
        count: How many there are. It is 0 until they are started, and after they have failed.
    """

    def __init__(self, found: Findings, points: PointSearch) -> None:
        self._state = state = found.state
        self._found, self._points, self._began, self._is_wanted = found, points, state.deadline.work, True
        self._token, self._rng = uuid.uuid4().hex, np.random.default_rng([state.options.seed, 1])
        options = replace(state.options, executor=None, callback=None)
        self._setup = partial(Worker, state.reformulation, state.presolved, found.planner.convexity, options)
        self._stream: TaskStream[Order] | None = None
        self._jobs: deque[tuple[Subtree | ConicRoot, float]] = deque()
        self._owners: dict[Subtree | ConicRoot, TreeTask] = {}  # of the jobs that are out
        self._root_bounds: dict[ConicRoot, float] = {}
        self._linear: tuple[Plan, RootResults] | None = None
        self._setups_sent = self._setups_due = self._failures = self.count = 0

    def exchange(self, seconds: float = 0.0) -> None:
        """Starts the workers if they are due, and takes in what has come back, for which it waits this long."""
        self._start_if_due()
        while self._stream is not None:
            try:
                order, outcome = self._stream.finished.get(seconds > 0, seconds or None)
            except queue.Empty:
                return
            seconds = 0.0
            if isinstance(outcome, Report):
                self._take(order.job, outcome)
            else:
                self._take_back(order, outcome)

    def share_root(self, tree: Tree) -> None:
        """Gives the workers the box and the cuts of a linear tree's root, as they are now."""
        if isinstance(nodes := tree.solver.relaxation, LinearNodes):
            version = 0 if self._linear is None else self._linear[1].version + 1
            self._linear = tree.solver.plan, nodes.linear.results(version)

    def share_nodes(self, task: TreeTask) -> float:
        """Hands out nodes of the task's tree. Returns how many the main process may solve within the node limit."""
        tree, progress = task.tree, self._state.progress
        assert tree is not None
        self.exchange(_SHORT_WAIT * (not len(tree) and tree.open_count > len(tree.in_progress)))
        while self.count and len(tree) > 1 and len(self._subtrees) <= self.count:
            left = progress.nodes_left - self._reserved_nodes - 1
            spare = left if left == math.inf else left // (self.count + 1)
            if spare < 1 or (node := tree.pop()) is None:
                break
            job = Subtree(tree.solver.plan, node, tree.solver.pseudocosts.as_array(), spare)
            tree.lend(job, node)
            self._owners[job] = task
            self._jobs.append((job, _ORDER_WORK if len(tree) > 2 * self.count else 1e-9))
        if progress.nodes_left == math.inf or not self.count:
            return progress.nodes_left
        return min(progress.nodes_left - self._reserved_nodes, 1)  # the workers may take more after each

    def solving_root(self, task: TreeTask) -> Generator[None, None, float | None]:
        """The bound of a long root that a worker solves beside the linear tree, or None if that is left to the task."""
        if not self.count or self._linear is None or task.plan.seconds < _LONG_ROOT or task.plan.engine == "splitting":
            return None
        self._owners[job := ConicRoot(task.plan)] = task
        self._jobs.appendleft((job, math.inf))
        while job in self._owners:
            self.exchange(_SHORT_WAIT / 10)
            task.account(task.allowance / 10, task.weight)
            yield None
        return self._root_bounds.pop(job, None)

    def close(self) -> None:
        """Takes in the last reports, and puts the nodes that are still out back into their trees."""
        if (stream := self._stream) is not None:
            stream.close(_LAST_WAIT * (not self._state.is_closed))
            self.count = 0
            self.exchange()
        for job in self._subtrees:
            self._tree_of(job).take_back(job)
        self._stream, self._owners = None, {}

    @property
    def _subtrees(self) -> list[Subtree]:
        return [job for job in self._owners if isinstance(job, Subtree)]

    @property
    def _reserved_nodes(self) -> float:
        """Of a node limit, for the subtrees that are out."""
        return sum(job.most_nodes for job in self._subtrees if job.most_nodes < math.inf)

    def _tree_of(self, job: Subtree) -> Tree:
        tree = self._owners[job].tree
        assert tree is not None
        return tree

    def _start_if_due(self) -> None:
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
            # One order more than there are workers keeps them busy while results travel.
            self._stream = TaskStream(executor or local_pool(count), carry_out, self._next_order, count + 1)
            self.count = count
        except (OSError, RuntimeError) as error:  # no processes, threads or semaphores are to be had
            state.progress.note(f"No workers can be started ({str(error)[:100]}). The search goes on without them.")

    def _next_order(self) -> Order | None:
        """Runs on the stream's thread."""
        state = self._state
        is_over = self._failures >= _MOST_FAILURES or state.deadline.remaining < _LAST_WAIT
        if is_over or not (self._jobs or state.options.polish):
            return None
        job, work = self._jobs.popleft() if self._jobs else (None, _ORDER_WORK)
        setup = self._setup if self._setups_sent < self._setups_due else None
        self._setups_sent += setup is not None
        incumbent, seed = (state.incumbent.value, state.incumbent.x), int(self._rng.integers(2**62))
        seconds = max(state.deadline.remaining - _LAST_WAIT / 2, 0.0)
        return Order(job, work, self._token, setup, incumbent, self._linear, self._points.work_of_each(), seconds, seed)

    def _take(self, job: Subtree | ConicRoot | None, report: Report) -> None:
        state, before = self._state, self._state.incumbent.value
        if report.incumbent is not None:
            state.incumbent.offer(report.incumbent, report.source)
        if job is None:
            self._points.take_report(report.works, report.source, before)
        elif isinstance(job, ConicRoot):
            self._root_bounds[job] = report.bound
            self._owners.pop(job).prove(report.bound)
        else:
            tree, task = self._tree_of(job), self._owners.pop(job)
            tree.prune(report.bound)
            tree.take_back(job, report.open_nodes)
            tree.solver.pseudocosts.add(report.pseudocosts)
            state.progress.count_nodes(report.nodes)
            task.prove(tree.bound)
            task.account(report.work, task.weight)

    def _take_back(self, order: Order, error: BaseException | None) -> None:
        """An order that has failed, or whose worker has asked for the problem."""
        self._setups_due += error is None or order.setup is not None
        if isinstance(order.job, Subtree):
            self._tree_of(order.job).take_back(order.job)
            del self._owners[order.job]
        elif order.job is not None:
            self._jobs.appendleft((order.job, order.work))
        if error is None or not self.count:
            return
        self._failures += 1
        if self._failures in (1, _MOST_FAILURES):
            outcome = "Its task is done again." if self._failures == 1 else "The search goes on without the workers."
            self._state.progress.note(f"A worker failed ({type(error).__name__}: {str(error)[:100]}). {outcome}")
        if self._failures >= _MOST_FAILURES:
            self.close()

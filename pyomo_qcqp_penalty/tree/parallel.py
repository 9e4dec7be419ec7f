"""Growing a tree through any `concurrent.futures.Executor`.

A task is a node and a little work. It carries only a token of the problem; a worker that does not know
the token says so, and gets the problem with the next task. A lost task costs nothing but time, because
its node goes back into the tree.
"""

from __future__ import annotations

import math
import multiprocessing
import multiprocessing.util
import threading
import time
import uuid
import weakref
from collections.abc import Callable
from concurrent import futures
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..engines.simplex import releasing_highs
from ..heuristics.scheduler import Scheduler
from ..model.reformulation import Reformulation
from ..presolve.postsolve import Presolved
from ..problem.options import Options
from ..relaxation.planner import Plan, Planner
from ..runtime import Deadline, Stopped, Vector, numerical_environment, worker_start
from ..state.solve_state import SolveState
from .linear_nodes import LinearNodes
from .linear_root import nodes_for, strengthen
from .node_loop import NodeSolver
from .nodes import Node
from .tree import Tree

_TASK_WORK = 0.06
_MOST_FAILURES = 20
_BEFORE_QUEUES_CLOSE = 100  # a priority among the finalizers of multiprocessing
_worker = threading.local()


@dataclass(frozen=True)
class _Task:
    token: str
    setup: Callable[[], SolveState] | None
    plan: Plan
    node: Node
    incumbent_value: float
    incumbent: Vector | None
    heuristic_share: float
    pseudocosts: Vector
    seconds: float
    work: float
    most_nodes: float
    seed: int


@dataclass(frozen=True)
class _Report:
    open_nodes: list[Node]
    pruned_bound: float
    incumbent: Vector | None
    source: str
    pseudocosts: Vector
    nodes: int
    work: float


def local_pool(workers: int) -> Any:
    """A pool of loky's. Unlike multiprocessing's, it does not run the user's script again, and it is reused."""
    from loky import get_reusable_executor

    pool = get_reusable_executor(workers, timeout=60, env={"OPENBLAS_NUM_THREADS": "1"}, **worker_start())
    if multiprocessing.parent_process() is not None:
        # A child process joins its own children before it runs the hook that would end them.
        multiprocessing.util.Finalize(pool, _shut_down, (weakref.ref(pool),), exitpriority=_BEFORE_QUEUES_CLOSE)
    return pool


def _shut_down(reference: Callable[[], Any]) -> None:
    if (pool := reference()) is not None:
        pool.shutdown()


def _new_state(reformulation: Reformulation, presolved: Presolved, options: Options) -> SolveState:
    state = SolveState(reformulation, options, Deadline())
    state.use_presolved(presolved)
    return state


def _new_solver(state: SolveState, planner: Planner, plan: Plan) -> NodeSolver:
    """A worker's node solver. The cuts of the main process's root stay there, so it finds its own."""
    nodes = nodes_for(state, planner, plan, state.problem.box)
    with suppress(Stopped):
        for _ in strengthen(nodes) if isinstance(nodes, LinearNodes) else ():
            pass
    return NodeSolver(state, plan, nodes)


def _explore(task: _Task) -> _Report | None:
    """Runs on a worker. None asks for the problem."""
    if getattr(_worker, "token", None) != task.token:
        if task.setup is None:
            return None
        _worker.state, _worker.solvers = task.setup(), {}
        _worker.planner = Planner(_worker.state.problem, _worker.state.options)
        _worker.scheduler = Scheduler(_worker.state, _worker.planner)
        _worker.token, _worker.due_to_heuristics = task.token, 0.0
    state: SolveState = _worker.state
    # Paused heuristics hold the deadline and the generator, so both are renewed in place.
    state.deadline.restart(task.seconds)
    state.rng.bit_generator.state = np.random.PCG64(task.seed).state
    began = state.deadline.work
    state.progress.events, state.progress.history, state.progress.nodes = [], [], 0
    state.deadline.interpreting = math.inf  # a tree that is worth workers is worth compiled kernels
    with numerical_environment(), releasing_highs():
        if task.incumbent is not None and state.incumbent.is_improved_by(task.incumbent_value):
            state.incumbent.offer(task.incumbent, "tree")
        if task.plan not in _worker.solvers:
            _worker.solvers[task.plan] = _new_solver(state, _worker.planner, task.plan)
        solver: NodeSolver = _worker.solvers[task.plan]
        solver.pseudocosts.totals = task.pseudocosts.copy()
        tree = Tree(solver, [task.node])
        with suppress(Stopped):
            tree.grow(task.work, task.most_nodes)
            _worker.due_to_heuristics += tree.work * task.heuristic_share / (1 - task.heuristic_share)
            _worker.scheduler.run(_worker.due_to_heuristics)
        _worker.due_to_heuristics -= state.deadline.work - began - tree.work
    learned = solver.pseudocosts.totals - task.pseudocosts
    return _Report(
        tree.drain(),
        tree.pruned_bound,
        state.incumbent.x,
        state.incumbent.source,
        learned,
        state.progress.nodes,
        state.deadline.work - began,
    )


class Workers:
    def __init__(self, state: SolveState) -> None:
        options = state.options
        self._state = state
        self._executor: Any = options.executor
        self._count = options.threads if options.threads > 1 else getattr(self._executor, "_max_workers", 2)
        self._token = uuid.uuid4().hex
        self._setup = partial(
            _new_state, state.reformulation, state.presolved, replace(options, executor=None, callback=None)
        )
        self._due_setups = self._count
        self._failures = 0
        self._allowances: dict[Any, float] = {}
        self._start_tasks: list[Any] = []
        if self._executor is None:
            self._start_local_pool()

    def _start_local_pool(self) -> None:
        if multiprocessing.current_process().daemon:
            self._do_without("a daemonic process, such as a worker of multiprocessing.Pool, may have no children")
            return
        try:
            self._executor = local_pool(self._count)
            self._start_tasks = [self._executor.submit(time.sleep, 0.01) for _ in range(self._count)]
        except (OSError, RuntimeError) as error:  # no processes, threads or semaphores are to be had
            self._do_without(str(error)[:100])

    def _do_without(self, reason: str) -> None:
        self._failures = _MOST_FAILURES
        self._state.progress.note(f"No workers can be started ({reason}). The search goes on without them.")

    @property
    def are_ready(self) -> bool:
        """False while a new pool starts, and after an executor has broken. The main process then does the work."""
        return self._failures < _MOST_FAILURES and all(task.done() for task in self._start_tasks)

    def grow(
        self,
        tree: Tree,
        work: float,
        most_nodes: float,
        heuristic_share: float,
        after_node: Callable[[], None],
    ) -> None:
        deadline, last = self._state.deadline, self._state.progress.nodes + most_nodes
        limit = tree.work + work
        try:
            while True:
                deadline.check()
                # One task more than there are workers keeps them busy while results travel.
                while len(tree.in_progress) <= self._count and tree.work < limit and self.are_ready:
                    spare = last - self._state.progress.nodes - sum(self._allowances.values())
                    if spare < 1 or not self._submit(
                        tree, spare if spare == math.inf else math.ceil(spare / self._count), heuristic_share
                    ):
                        break
                if not tree.in_progress:
                    return
                finished = futures.wait(list(self._allowances), 0.05, futures.FIRST_COMPLETED).done
                for future in finished:
                    self._collect(tree, future)
                    after_node()
        finally:
            for future in self._allowances:
                future.cancel()
                tree.push(tree.in_progress.pop(future))
            self._allowances.clear()

    def _submit(self, tree: Tree, most_nodes: float, heuristic_share: float) -> bool:
        node, state = tree.pop(), self._state
        if node is None:
            return False
        setup = self._setup if self._due_setups else None
        self._due_setups = max(self._due_setups - 1, 0)
        work = _TASK_WORK if len(tree) > 2 * self._count else 1e-9
        pseudocosts, seed = tree.solver.pseudocosts.totals.copy(), int(state.rng.integers(2**62))
        task = _Task(
            self._token,
            setup,
            tree.solver.plan,
            node,
            state.incumbent.value,
            state.incumbent.x,
            heuristic_share,
            pseudocosts,
            state.deadline.remaining,
            work,
            most_nodes,
            seed,
        )
        try:
            future = self._executor.submit(_explore, task)
        except Exception as error:
            tree.push(node)
            self._fail(error)
            return False
        tree.in_progress[future], self._allowances[future] = node, most_nodes if most_nodes < math.inf else 0.0
        return True

    def _collect(self, tree: Tree, future: Any) -> None:
        node, state = tree.in_progress.pop(future), self._state
        del self._allowances[future]
        try:
            report = future.result()
        except (Exception, futures.CancelledError) as error:
            tree.push(node)
            self._fail(error)
            return
        if report is None:
            self._due_setups += 1
            tree.push(node)
            return
        if report.incumbent is not None:
            state.incumbent.offer(report.incumbent, report.source)
        tree.prune(report.pruned_bound)
        for child in report.open_nodes:
            tree.push(child)
        tree.solver.pseudocosts.totals += report.pseudocosts
        tree.work += report.work
        state.deadline.spend(report.work)
        state.progress.nodes += report.nodes

    def _fail(self, error: BaseException) -> None:
        self._failures += 1
        if self._failures in (1, _MOST_FAILURES):
            outcome = "Its node is solved again." if self._failures == 1 else "The search goes on without the workers."
            self._state.progress.note(f"A worker failed ({type(error).__name__}: {str(error)[:100]}). {outcome}")

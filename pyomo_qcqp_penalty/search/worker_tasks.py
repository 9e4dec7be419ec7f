"""What a worker is asked to do, and how it does that.

A task carries only a token of the problem. A worker that does not know the token says so, and gets the problem with a
later task.
"""

from __future__ import annotations

import math
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from ..engines.simplex import releasing_highs
from ..heuristics.initial_values import INITIAL_VALUES
from ..heuristics.scheduler import Scheduler
from ..heuristics.stated_descents import LIBRARY_DESCENT
from ..model.reformulation import Reformulation
from ..presolve.postsolve import Presolved
from ..problem.options import Options
from ..relaxation.linear.linear_relaxation import RootResults
from ..relaxation.planner import Plan, Planner
from ..runtime import Deadline, Stopped, Vector, numerical_environment
from ..safe import Box
from ..state.solve_state import SolveState
from ..structure.convexity import Convexity
from ..tree.linear_nodes import LinearNodes
from ..tree.linear_root import nodes_for
from ..tree.node_loop import NodeSolver
from ..tree.nodes import Node
from ..tree.tree import Tree
from .roots import Roots
from .time_sharing import TimeSharing

_FIRST_ROUNDS = 3  # of cuts, before a worker dives
_local = threading.local()


@dataclass(frozen=True, eq=False)
class Subtree:
    plan: Plan
    node: Node
    pseudocosts: Vector
    most_nodes: float


@dataclass(frozen=True, eq=False)
class ConicRoot:
    plan: Plan
    box: Box


@dataclass(frozen=True, eq=False)
class Task:
    """A job for this much work. With no job, it is a turn of the heuristics.

    Attributes:
        linear: The plan of the linear tree and what its root has found, once there is one.
        charges: The work that each heuristic has had so far.
    """

    job: Subtree | ConicRoot | None
    work: float
    token: str
    setup: Callable[[], Worker] | None
    incumbent: tuple[float, Vector | None]
    linear: tuple[Plan, RootResults] | None
    charges: dict[str, float]
    seconds: float
    seed: int


@dataclass
class Report:
    """`bound` is that of a root, or the least among the boxes of a subtree that are done with."""

    incumbent: Vector | None = None
    source: str = ""
    work: float = 0.0
    bound: float = -math.inf
    open_nodes: list[Node] = field(default_factory=list)
    pseudocosts: Vector | float = 0.0
    nodes: int = 0
    charges: dict[str, float] = field(default_factory=dict)  # what the heuristics have added to theirs


def carry_out(task: Task) -> Report | None:
    """Runs on a worker. None asks for the problem."""
    with numerical_environment(), releasing_highs():
        if getattr(_local, "token", None) != task.token:
            if task.setup is None:
                return None
            _local.worker, _local.token = task.setup(), task.token
        report: Report = _local.worker.carry_out(task)
        return report


class Worker:
    def __init__(
        self, reformulation: Reformulation, presolved: Presolved, convexity: Convexity, options: Options
    ) -> None:
        self._state = state = SolveState(reformulation, options, Deadline())
        state.use_presolved(presolved)
        self._planner = Planner(state.problem, options)
        # Eigenvectors differ between processors, and a node's box is on the forms of the main process.
        self._planner.convexity = convexity
        # The main process starts from the user's values, and a second time would give the same.
        self._scheduler = Scheduler(state, self._planner, left_out=(INITIAL_VALUES, LIBRARY_DESCENT))
        self._solvers: dict[Plan, NodeSolver] = {}
        self._root_version = -1

    def carry_out(self, task: Task) -> Report:
        state, (value, x), began = self._state, task.incumbent, self._state.deadline.work
        # Paused heuristics hold the deadline and the generator, so both are renewed in place.
        state.deadline.restart(task.seconds)
        state.rng.bit_generator.state = np.random.PCG64(task.seed).state
        state.progress.events, state.progress.history, state.progress.nodes = [], [], 0
        state.deadline.interpreting = math.inf  # a search that is worth workers is worth compiled kernels
        if x is not None and state.incumbent.is_improved_by(value):
            state.incumbent.offer(x, "tree")
        report = Report(bound=math.inf, open_nodes=[task.job.node]) if isinstance(task.job, Subtree) else Report()
        with suppress(Stopped):
            if isinstance(task.job, Subtree):
                report = self._grow(task, task.job)
            elif isinstance(task.job, ConicRoot):
                roots = Roots(state, self._planner, TimeSharing(state, self._scheduler))
                report.bound = roots.bound_and_sample(task.job.plan, task.job.box, task.work)
            else:
                self._scheduler.raise_charges(task.charges)
                before = self._scheduler.charges()
                self._run_heuristics(task)
                report.charges = {name: charge - before[name] for name, charge in self._scheduler.charges().items()}
        x = state.incumbent.x if state.incumbent.value < value else None
        return replace(report, incumbent=x, source=state.incumbent.source, work=state.deadline.work - began)

    def _grow(self, task: Task, job: Subtree) -> Report:
        solver = self._solver(job.plan, task)
        solver.pseudocosts.totals, solver.pseudocosts.observations = (
            job.pseudocosts[:2].copy(),
            job.pseudocosts[2].copy(),
        )
        tree = Tree(solver, [job.node])
        with suppress(Stopped):
            tree.grow(task.work, job.most_nodes)
        nodes, learned = tree.drain(), solver.pseudocosts.as_array() - job.pseudocosts
        return Report(bound=tree.pruned_bound, open_nodes=nodes, pseudocosts=learned, nodes=self._state.progress.nodes)

    def _run_heuristics(self, task: Task) -> None:
        context = self._scheduler.context
        if task.linear is not None and self._state.problem.integer.any():
            nodes = self._solver(task.linear[0], task).relaxation
            if isinstance(nodes, LinearNodes) and context.linear is None:
                nodes.bound_on(nodes.linear.root, _FIRST_ROUNDS)
                context.linear = nodes.linear, nodes.fbbt
                context.guide = context.guide or (nodes.guide() if len(nodes.vertex.z) else None)
        if not self._scheduler.run(task.work):
            self._state.deadline.spend(task.work)

    def _solver(self, plan: Plan, task: Task) -> NodeSolver:
        state = self._state
        if plan not in self._solvers:
            self._solvers[plan] = NodeSolver(state, plan, nodes_for(state, self._planner, plan, state.problem.box))
        nodes = self._solvers[plan].relaxation
        if isinstance(nodes, LinearNodes) and task.linear is not None and task.linear[1].version > self._root_version:
            nodes.linear.adopt(task.linear[1])
            self._root_version = task.linear[1].version
        return self._solvers[plan]

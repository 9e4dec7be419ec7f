"""What a worker is asked to do, and how it does that.

An order carries only a token of the problem. A worker that does not know the token says so, and gets the problem with a
later one.
"""

from __future__ import annotations

import math
import threading
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import dataclass, field, replace

from ...base.options.options import Options
from ...base.runtime import Deadline, Stopped, Vector, numerical_environment
from ...bounds.engines.simplex import releasing_highs
from ...bounds.relaxation.linear.linear_relaxation import RootResults
from ...bounds.relaxation.planner import Plan, Planner
from ...points.heuristics.findings import Findings
from ...points.heuristics.heuristic_list import INITIAL_VALUES
from ...points.heuristics.point_search import PointSearch
from ...points.state.solve_state import SolveState
from ...problem.model.reformulation import Reformulation
from ...reductions.presolve.postsolve import Presolved
from ...reductions.structure.convexity import Convexity
from ..tree.linear_nodes import LinearNodes
from ..tree.linear_root import nodes_for
from ..tree.node_loop import NodeSolver
from ..tree.nodes import Node
from ..tree.tree import Tree
from .conic_tasks import ConicTreeTask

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


@dataclass(frozen=True, eq=False)
class Order:
    """A job for this much work. With no job, it is a turn of the heuristics.

    Attributes:
        linear: The plan of the linear tree and what its root has found, once there is one.
        works: The work that each heuristic has had so far.
    """

    job: Subtree | ConicRoot | None
    work: float
    token: str
    setup: Callable[[], Worker] | None
    incumbent: tuple[float, Vector | None]
    linear: tuple[Plan, RootResults] | None
    works: dict[str, float]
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
    works: dict[str, float] = field(default_factory=dict)  # that each heuristic has had


def carry_out(order: Order) -> Report | None:
    """Runs on a worker. None asks for the problem."""
    with numerical_environment(), releasing_highs():
        if getattr(_local, "token", None) != order.token:
            if order.setup is None:
                return None
            _local.worker, _local.token = order.setup(), order.token
        report: Report = _local.worker.carry_out(order)
        return report


class Worker:
    def __init__(
        self, reformulation: Reformulation, presolved: Presolved, convexity: Convexity, options: Options
    ) -> None:
        self._state = state = SolveState(reformulation, options, Deadline())
        state.use_presolved(presolved)
        # Eigenvectors differ between processors, and a node's box is on the forms of the main process.
        self._planner = Planner(state.problem, options, convexity=convexity)
        self._found = Findings(state, self._planner)
        # The main process starts from the user's values, and a second time would give the same.
        self._points = PointSearch(self._found, lambda: 1.0, left_out=(INITIAL_VALUES,))
        self._solvers: dict[Plan, NodeSolver] = {}
        self._root_version = -1

    def carry_out(self, order: Order) -> Report:
        state, (value, x), began = self._state, order.incumbent, self._state.deadline.work
        state.deadline.restart(order.seconds)  # in place, since paused heuristics hold it
        state.reseed(order.seed)
        state.progress.clear()
        state.deadline.spend_interpreting(math.inf)  # a search that is worth workers is worth compiled kernels
        if x is not None and state.incumbent.is_improved_by(value):
            state.incumbent.offer(x, "tree")
        report = Report(bound=math.inf, open_nodes=[order.job.node]) if isinstance(order.job, Subtree) else Report()
        with suppress(Stopped):
            if isinstance(order.job, Subtree):
                report = self._grow(order, order.job)
            elif isinstance(order.job, ConicRoot):
                report.bound = self._solve_root(order.job.plan)
            else:
                report.works = self._run_heuristics(order)
        x = state.incumbent.x if state.incumbent.value < value else None
        # Boxes were cut off at its own point, which the main process may refuse.
        report.bound = min(report.bound, state.incumbent.value)
        return replace(report, incumbent=x, source=state.incumbent.source, work=state.deadline.work - began)

    def _grow(self, order: Order, job: Subtree) -> Report:
        solver = self._solver(job.plan, order)
        solver.pseudocosts.replace(job.pseudocosts)
        tree = Tree(solver, [job.node])
        with suppress(Stopped):
            tree.grow(order.work, job.most_nodes)
        nodes, learned = tree.drain(), solver.pseudocosts.as_array() - job.pseudocosts
        return Report(bound=tree.pruned_bound, open_nodes=nodes, pseudocosts=learned, nodes=self._state.progress.nodes)

    def _solve_root(self, plan: Plan) -> float:
        rivals: list[ConicTreeTask] = []
        rivals.append(task := ConicTreeTask(self._found, plan, rivals))
        with closing(task), suppress(Stopped):
            while not (task.has_root or task.has_ended):
                task.step()
        return task.bound

    def _run_heuristics(self, order: Order) -> dict[str, float]:
        found, points, deadline = self._found, self._points, self._state.deadline
        points.count_work_elsewhere(
            {name: order.works.get(name, 0.0) - own for name, own in points.work_of_each().items()}
        )
        before, limit = points.work_of_each(), deadline.work + order.work
        if order.linear is not None and self._state.problem.integer.any():
            nodes = self._solver(order.linear[0], order).relaxation
            if isinstance(nodes, LinearNodes) and found.linear is None:
                nodes.bound_on(nodes.linear.root, _FIRST_ROUNDS)
                found.add_linear_root(nodes.linear, nodes.fbbt, nodes.guide() if len(nodes.vertex.z) else None)
        while deadline.work < limit and points.weight and not deadline.expired:
            points.step()
        return {name: work - before[name] for name, work in points.work_of_each().items()}

    def _solver(self, plan: Plan, order: Order) -> NodeSolver:
        state = self._state
        if plan not in self._solvers:
            self._solvers[plan] = NodeSolver(
                state, plan, nodes_for(state, self._planner, plan, lambda: state.problem.box)
            )
        nodes = self._solvers[plan].relaxation
        if isinstance(nodes, LinearNodes) and order.linear is not None and order.linear[1].version > self._root_version:
            nodes.linear.adopt(order.linear[1])
            self._root_version = order.linear[1].version
        return self._solvers[plan]

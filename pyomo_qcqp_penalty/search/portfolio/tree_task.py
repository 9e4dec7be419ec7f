"""What the tasks of a linear and of a conic tree have in common."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Generator, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

from ...base.runtime import Steps, Vector
from ...bounds.relaxation.linear.linear_relaxation import RootResults
from ...bounds.relaxation.planner import Plan
from ...points.heuristics.findings import Findings
from ..tree.linear_nodes import LinearNodes
from ..tree.node_loop import NodeSolver
from ..tree.nodes import Node
from ..tree.tree import Tree
from .bound_task import BoundTask

_SOLVES_IN_A_ROOT = 3  # of its relaxation
_SLICE = 0.3  # of the allowance: a tree can pause after any node, and long turns would blur the shares


class Sharing(Protocol):
    """Other processes that take over work of a tree."""

    def share_root(self, tree: Tree) -> None: ...

    def share_nodes(self, task: TreeTask) -> float: ...

    def solving_root(self, task: TreeTask) -> Generator[None, None, float | None]: ...


@dataclass(frozen=True, eq=False)
class KeptTree:
    """A tree as plain data. `root` is that of a linear tree, and `is_strengthened` says whether its work was done."""

    plan: Plan
    nodes: list[Node]
    pruned_bound: float
    pseudocosts: Vector
    root: RootResults | None
    is_strengthened: bool


class TreeTask(BoundTask):
    """Solves the root of one relaxation, or takes up a kept tree, and then grows the tree."""

    def __init__(
        self,
        found: Findings,
        plan: Plan,
        rivals: Sequence[BoundTask],
        sharing: Sharing | None = None,
        kept: KeptTree | None = None,
    ) -> None:
        """The first of the rivals waits for one solve of its relaxation, and each later one for its whole root."""
        work = plan.seconds * (_SOLVES_IN_A_ROOT if rivals else 1) if kept is None else 0.0
        plan = plan if kept is None else kept.plan
        super().__init__(plan.name, found.state, rivals, work)
        self.plan, self._found, self._sharing, self._kept = plan, found, sharing, kept
        self.tree: Tree | None = None
        self._is_strengthened = True

    @abstractmethod
    def _root_steps(self) -> Steps:
        """They set `tree`, unless there is to be none."""

    def steps(self) -> Steps:
        state = self._state
        if self._kept is None:
            self.plan = self._found.planner.suited_to(self.plan, state.best)
            state.progress.announce(self.plan.announcement)
        yield from self._root_steps()
        self.has_root = True
        while self.tree is not None and self.tree.open_count:
            began, solved = state.deadline.work, state.progress.nodes
            self._grow(self.tree, _SLICE * self.allowance, self._sharing)
            yield (state.deadline.work - began) / max(state.progress.nodes - solved, 1)

    def kept(self) -> KeptTree | None:
        """Its open nodes, from which a later solve can go on."""
        if self.tree is None or not self.tree.open_count:
            return self._kept if self.tree is None else None
        solver, nodes, root = self.tree.solver, self.tree.open_nodes(), None
        if isinstance(solver.relaxation, LinearNodes):  # a basis fits only the program that it came from
            nodes, root = [replace(node, warm_start=None) for node in nodes], solver.relaxation.linear.results(0)
        return KeptTree(
            self.plan, nodes, self.tree.pruned_bound, solver.pseudocosts.as_array(), root, self._is_strengthened
        )

    def _resume(self, solver: NodeSolver, kept: KeptTree) -> Tree:
        solver.pseudocosts.add(kept.pseudocosts)
        self.tree, self._is_strengthened = Tree(solver, kept.nodes), kept.is_strengthened
        self.tree.prune(kept.pruned_bound)
        return self.tree

    def _grow(self, tree: Tree, work: float, sharing: Sharing | None = None) -> None:
        progress = self._state.progress

        def after_node() -> None:
            if sharing is not None:
                sharing.share_nodes(self)
            progress.note_open_nodes(tree.open_count)
            self.prove(tree.bound)
            progress.report_if_due("tree")

        with progress.stopwatch.timing("tree"):
            tree.grow(work, progress.nodes_left if sharing is None else sharing.share_nodes(self), after_node)
        after_node()
        progress.note_iteration_limit(progress.nodes_left <= 0)

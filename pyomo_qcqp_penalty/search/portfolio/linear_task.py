"""The task of the linear relaxation: its root, the work that strengthens that, and its tree."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...base.runtime import Steps
from ...base.safe import Box
from ...bounds.engines.interface import Stop
from ...bounds.relaxation.planner import Plan
from ...points.heuristics.findings import Findings
from ...points.heuristics.randomised_rounding import round_and_sample
from ..tree.linear_nodes import LinearNodes
from ..tree.linear_root import ROOT_ROUNDS, nodes_for, strengthen
from ..tree.node_loop import NodeSolver
from ..tree.nodes import Node
from ..tree.tree import Tree
from .bound_task import BoundTask
from .conic_tasks import ConicTreeTask
from .tree_task import KeptTree, Sharing

_SAMPLES, _SAMPLING_WORK = 2, 0.3  # from the root's point, while there is no incumbent
_SMALL_ROOT = 3.0  # times the work of a small tree
_SHARE_FOR_A_RESTART = 0.25  # of the integers, which the root must have fixed
_SHRINKAGE_FOR_A_RESTART = 1e-5  # of the factors' units, below which their products lose their digits


class LinearTreeTask(ConicTreeTask):
    """Where the data are too large for HiGHS, it solves the relaxation in frames, as it would a conic one.

    Attributes:
        restart_box: Its root's box, once that is so much smaller than the problem's that presolve should run again.
    """

    def __init__(
        self, found: Findings, plan: Plan, rivals: Sequence[BoundTask], sharing: Sharing | None, kept: KeptTree | None
    ) -> None:
        super().__init__(found, plan, rivals, sharing, kept)
        self.restart_box: Box | None = None

    @property
    def prior(self) -> float:
        return 1.0

    def _root_steps(self) -> Steps:
        state, kept, began = self._state, self._kept, self._state.deadline.work
        nodes = nodes_for(state, self._found.planner, self.plan, self._found.root_box)
        if not isinstance(nodes, LinearNodes):
            yield from super()._root_steps()
            return
        if kept is not None and kept.root is not None:
            nodes.linear.adopt(kept.root)
        yield from self._solve_root(nodes)
        is_small = not self.work and state.deadline.work - began < _SMALL_ROOT * state.settings.small_tree
        if not is_small:
            yield 0.0
        solver, root = NodeSolver(state, self.plan, nodes), Node(nodes.linear.root, self.bound)
        if kept is not None and kept.root is not None:
            tree = self._resume(solver, kept)
        else:
            self._is_strengthened = False
            # A small tree ends sooner than the work at its root would.
            if is_small:
                self.tree = Tree(solver, [root])
                self._grow(self.tree, state.settings.small_tree)
                yield 0.0
            self.tree = tree = Tree(solver, [root])
        self._share_root(tree)
        if not self._is_strengthened:
            yield from self._strengthen(tree, nodes)
            self._share_root(tree)

    def _solve_root(self, nodes: LinearNodes) -> Steps:
        """Solves the root with its rounds of tangents, and gives the heuristics its point and its program."""
        state, linear, deadline = self._state, nodes.linear, self._state.deadline
        limit = deadline.work + self.allowance
        for bound in nodes.first_bounds(ROOT_ROUNDS):
            self.prove(bound)
            if deadline.work > limit:
                yield None
                limit = deadline.work + self.allowance
        state.progress.report(self.name)
        guide = nodes.guide() if len(nodes.vertex.z) and not state.is_closed else None
        self._found.add_linear_root(linear, nodes.fbbt, guide)
        self.has_root = True
        if nodes.vertex.stop is Stop.SOLVED:
            self._found.note_loss_by_products(self.bound, nodes.loss_by_products())
        if guide is not None:
            round_and_sample(state, guide, _SAMPLES * (not state.incumbent.exists), _SAMPLING_WORK)

    def _share_root(self, tree: Tree) -> None:
        if self._sharing is not None:
            self._sharing.share_root(tree)

    def _strengthen(self, tree: Tree, nodes: LinearNodes) -> Steps:
        for bound in strengthen(nodes):
            tree.raise_root(bound)
            self.prove(tree.bound)
            self._state.progress.report_if_due("tightening")
            if len(tree) and self._is_worth_a_restart(box := self._found.root_box()):
                self.restart_box = box
            yield None
        self._is_strengthened = True
        self._state.progress.report("tightening")

    def _is_worth_a_restart(self, box: Box) -> bool:
        """Whether the box fixes many integers, or leaves every factor tiny in its units."""
        problem = self._state.problem
        fixed, factors = np.count_nonzero((box.width == 0) & problem.integer), problem.functions.in_products
        if fixed >= max(_SHARE_FOR_A_RESTART * problem.integer.sum(), self._state.settings.fewest_for_a_restart):
            return True
        return 0 < box.reach[factors].max(initial=0.0) < _SHRINKAGE_FOR_A_RESTART

"""The task of one relaxation: its root, the points near that, and its tree."""

from __future__ import annotations

import math
from collections.abc import Generator, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from ..engines.interface import Goal, Stop
from ..heuristics.context import Findings
from ..heuristics.randomised_rounding import round_and_sample
from ..relaxation.conic.conic_relaxation import ConicRelaxation
from ..relaxation.conic.conic_solution import ConicSolution
from ..relaxation.conic.lifting import Shape
from ..relaxation.linear.linear_relaxation import RootResults
from ..relaxation.planner import Plan
from ..runtime import Deadline, Steps, Vector, in_slices
from ..safe import Box
from ..tree.conic_nodes import ConicNodes
from ..tree.linear_nodes import LinearNodes
from ..tree.linear_root import ROOT_ROUNDS, nodes_for, strengthen
from ..tree.node_loop import NodeSolver
from ..tree.nodes import Node
from ..tree.tree import Tree
from .bound_task import BoundTask

_SOLVES_IN_A_ROOT = 3  # of its relaxation
_SLICE = 0.3  # of the allowance: a tree can pause after any node, and long turns would blur the shares
_CUTTING_WORK = 0.8  # of the rounds of cuts at a conic root
_SAMPLING_WORK = 0.3  # after a root, and this share of the root's work if that is more
_LINEAR_SAMPLES, _SEMIDEFINITE_SAMPLES, _VARIABLES_PER_SAMPLE = 2, 10, 6
_EXACT_PRIOR = 4.0  # of a root that may well close the gap
_LEAST_PRIOR = 0.05  # of a conic root that promises no more than the linear one
_EXPLAINED_GAP = 0.3  # a conic root has its full weight where products explain this share of the linear root's gap
_SHARE_FOR_A_RESTART = 0.25  # of the integers, which the root must have fixed
_SHRINKAGE_FOR_A_RESTART = 1e-5  # a factor's range in its units, below which its products lose their digits
_ROUGH_GOAL, _PLAIN_GOAL = Goal(tolerance=1e-9, max_iterations=400, rough=True), Goal(tolerance=1e-9)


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
    """With `is_plain`, it solves the root to the end and without cuts, since that may be exact, and grows no tree.

    Attributes:
        restart_box: Its root's box, once that is so much smaller than the problem's that presolve should run again.
    """

    def __init__(
        self,
        found: Findings,
        plan: Plan,
        rivals: Sequence[BoundTask],
        sharing: Sharing | None = None,
        kept: KeptTree | None = None,
        is_plain: bool = False,
    ) -> None:
        solves = 0 if kept is not None else 1 if is_plain or plan.shape is Shape.LINEAR else _SOLVES_IN_A_ROOT
        super().__init__(plan.name, found.state, rivals, solves * plan.seconds)
        self.plan, self._found, self._sharing, self._kept, self._is_plain = plan, found, sharing, kept, is_plain
        self.tree: Tree | None = None
        self.restart_box: Box | None = None
        self._is_strengthened = True
        self.explained_loss = math.inf  # at a linear root: what its nonconvex products cost the bound

    @property
    def prior(self) -> float:
        planner, state = self._found.planner, self._state
        if self.has_root or self.plan.shape is Shape.LINEAR:
            return 1.0
        if self._is_plain or (planner.convexity.is_convex and not state.problem.integer.any()):
            return _EXACT_PRIOR
        linear = next(
            (each for each in self._rivals if isinstance(each, TreeTask) and each.plan.shape is Shape.LINEAR), None
        )
        if linear is None or linear.has_ended:
            return 1.0
        # A factor with an open range and no square leaves a semidefinite relaxation about as weak as the linear one.
        if (
            planner.convexity.nonconvex & ~self._found.root_box().is_finite & ~state.problem.functions.is_squared
        ).any():
            return _LEAST_PRIOR
        if not state.problem.integer.any() or linear.explained_loss == math.inf or linear.bound == -math.inf:
            return 1.0
        gap = min(state.incumbent.value - linear.bound, abs(linear.bound) + linear.explained_loss)
        return float(np.clip(linear.explained_loss / max(_EXPLAINED_GAP * gap, 1e-300), _LEAST_PRIOR, 1.0))

    def steps(self) -> Steps:
        state, plan = self._state, self.plan
        if self._kept is None:
            state.progress.announce(plan.announcement)
        nodes = nodes_for(state, self._found.planner, plan, self._found.root_box)
        state.deadline.check()
        if isinstance(nodes, LinearNodes):
            yield from self._linear_root(nodes)
        elif self._kept is None or self._kept.root is not None:
            yield from self._conic_root(nodes)
        else:
            self._resume(NodeSolver(state, plan, nodes), self._kept)
        self.has_root = True
        while self.tree is not None and self.tree.open_count:
            began, solved = state.deadline.work, state.progress.nodes
            self._grow(self.tree, _SLICE * self.allowance)
            yield (state.deadline.work - began) / max(state.progress.nodes - solved, 1)

    def kept(self) -> KeptTree | None:
        """Its open nodes, from which a later solve can go on."""
        if self.tree is None or not len(self.tree):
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

    def _grow(self, tree: Tree, work: float) -> None:
        progress, sharing = self._state.progress, self._sharing if tree is self.tree else None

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

    def _linear_root(self, nodes: LinearNodes) -> Steps:
        state, linear, kept = self._state, nodes.linear, self._kept
        if kept is not None and kept.root is not None:
            linear.adopt(kept.root)
        linear.load(linear.root)
        while (vertex := linear.program.advance(self.allowance)).stop is Stop.LIMIT:
            self.prove(vertex.bound * linear.cost_scale)
            yield None
        began = state.deadline.work
        for bound in nodes.bounds_on(linear.root, ROOT_ROUNDS):
            self.prove(bound)
            if state.deadline.work > began + self.allowance:
                yield None
                began = state.deadline.work
        self.prove(bound, self.name)
        guide = nodes.guide() if len(nodes.vertex.z) and not state.is_closed else None
        self._found.add_linear_root(linear, nodes.fbbt, guide)
        self.has_root, self.explained_loss, solver = True, nodes.loss_by_products(), NodeSolver(state, self.plan, nodes)
        if state.is_closed:
            return
        if kept is not None and kept.root is not None:
            tree = self._resume(solver, kept)
        else:
            if guide is not None and not state.incumbent.exists:
                round_and_sample(state, guide, self._samples(_LINEAR_SAMPLES), _SAMPLING_WORK)
            yield 0.0
            # A small tree ends sooner than the work at its root would.
            if self.work < _SOLVES_IN_A_ROOT * state.settings.small_tree:
                self._grow(Tree(solver, [Node(linear.root, bound)]), state.settings.small_tree)
                yield None
            tree, self._is_strengthened = Tree(solver, [Node(linear.root, bound)]), False
            self.tree = tree
        yield from self._strengthen(tree, nodes)

    def _strengthen(self, tree: Tree, nodes: LinearNodes) -> Steps:
        state, problem = self._state, self._state.problem
        if self._sharing is not None:
            self._sharing.share_root(tree)
        if self._is_strengthened:
            return
        for bound in strengthen(nodes):
            tree.raise_root(bound)
            self.prove(tree.bound)
            state.progress.report_if_due("tightening")
            box = self._found.root_box()
            fixed = np.count_nonzero((box.width == 0) & problem.integer)
            enough = max(_SHARE_FOR_A_RESTART * problem.integer.sum(), state.settings.fewest_for_a_restart)
            is_tiny = (box.width > 0) & (box.reach < _SHRINKAGE_FOR_A_RESTART * np.minimum(problem.box.reach, 1.0))
            if len(tree) and (
                fixed >= enough
                or is_tiny[problem.functions.in_products].all() > (not problem.functions.in_products.any())
            ):
                self.restart_box = box
            yield None
        self._is_strengthened = True
        state.progress.report("tightening")
        if self._sharing is not None:
            self._sharing.share_root(tree)

    def _conic_root(self, nodes: ConicNodes) -> Steps:
        state, plan, node = self._state, self.plan, Node(self._found.root_box())
        if self._sharing is not None and (bound := (yield from self._sharing.solving_root(self))) is not None:
            self.prove(bound, self.name)
        else:
            earlier = state.bound.value
            relaxation, relaxed = yield from self._solving(nodes, node.box)
            node = replace(node, warm_start=relaxation.inheritance)
            if relaxed.has_point and self.bound < math.inf:
                self._sample(relaxed, earlier)
        if not self._is_plain and plan.shape is not Shape.FACTORED:
            may_rise = plan.engine == "splitting" and self.bound > -math.inf
            node = replace(node, bound=self.bound, root_bounds=(self.bound,) * may_rise)
            self.tree, self.has_root = Tree(NodeSolver(state, plan, nodes), [node]), True
            yield plan.seconds

    def _solving(self, nodes: ConicNodes, box: Box) -> Generator[None, None, tuple[ConicRelaxation, ConicSolution]]:
        """Solves a conic root in slices, and proves the bound that it has after each."""
        state, plan, cutoff, made = self._state, self.plan, self._state.cutoff, []

        def solve(deadline: Deadline) -> ConicSolution:
            made.append(relaxation := ConicRelaxation(nodes.assembler, plan.engine, box, deadline, reports=True))
            if self._is_plain:
                return relaxation.solve(
                    replace(_ROUGH_GOAL if plan.shape is Shape.FACTORED else _PLAIN_GOAL, cutoff=cutoff)
                )
            return relaxation.bound_towards(cutoff, deadline.work + _CUTTING_WORK, patience=2)[1]

        def slice_after_a_pause() -> float:
            if made:
                self.prove(made[0].bound_so_far(state.deadline))
            return self.allowance

        relaxed = yield from in_slices(solve, state.deadline, slice_after_a_pause)
        self.prove(made[0].bound_so_far(state.deadline), self.name)
        return made[0], relaxed

    def _sample(self, relaxed: ConicSolution, earlier_bound: float) -> None:
        """Rounds a root, and descends from some of its samples."""
        state = self._state
        # By its value, since the safe bound of splitting lags behind. A tie with the bound at hand says nothing.
        is_strongest = relaxed.value > earlier_bound + state.options.tolerance(relaxed.value)
        self._found.add_conic_root(relaxed, is_strongest)
        most = (
            _SEMIDEFINITE_SAMPLES if self._found.guide is relaxed and relaxed.lifting.shape is not Shape.LINEAR else 0
        )
        round_and_sample(state, relaxed, self._samples(most), _SAMPLING_WORK * max(1.0, self.work))

    def _samples(self, most: int) -> int:
        return min(most, self._state.problem.n // _VARIABLES_PER_SAMPLE)

"""The tasks of conic relaxations: a root with cuts and its tree, and Shor's relaxation alone."""

from __future__ import annotations

import math
from collections.abc import Callable, Generator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ...base.runtime import Deadline, Steps, in_slices
from ...bounds.engines.interface import Goal
from ...bounds.relaxation.conic.assembly import Assembler
from ...bounds.relaxation.conic.conic_relaxation import ConicRelaxation
from ...bounds.relaxation.conic.conic_solution import ConicSolution
from ...bounds.relaxation.conic.lifting import Shape
from ...bounds.relaxation.planner import Plan
from ...points.heuristics.findings import Findings
from ...points.heuristics.randomised_rounding import round_and_sample
from ...problem.results import relative_gap
from ..tree.conic_nodes import ConicNodes
from ..tree.node_loop import NodeSolver
from ..tree.nodes import Node
from ..tree.tree import Tree
from .bound_task import BoundTask
from .tree_task import TreeTask

_CUTTING_WORK = 0.8  # of the rounds of cuts at a root
_LEAST_SLICE, _SLICE_OF_THE_SOLVE = 0.01, 0.15  # work; a small solve may end in less than a whole allowance
_SAMPLES = 10  # of a semidefinite root that is the strongest
_SAMPLING_WORK = 0.3  # after a root, and this share of the root's work if that is more
_EXACT_PRIOR = 4.0  # of a root that may well close the gap
_LEAST_PRIOR = 0.05  # of one that promises no more than the linear root
_EXPLAINED_GAP = 0.3  # a root has its full weight where products explain this share of the linear root's gap
_FACTORED_GOAL, _DENSE_GOAL = Goal(tolerance=1e-9, max_iterations=400, rough=True), Goal(tolerance=1e-9)
_SOLVED_GAP = 0.01  # between a root's value and its safe bound


class ConicTreeTask(TreeTask):
    """Solves a conic root with its rounds of cuts, in slices, and then grows its tree."""

    @property
    def prior(self) -> float:
        found, problem, convexity = self._found, self._state.problem, self._found.planner.convexity
        if self.has_root:
            return 1.0
        if convexity.is_convex and not problem.integer.any():
            return _EXACT_PRIOR
        # A factor with an open range and no square leaves a semidefinite relaxation about as weak as the linear one.
        if (convexity.nonconvex & ~found.root_box().is_finite & ~problem.functions.is_squared).any():
            return _LEAST_PRIOR
        if not problem.integer.any():
            return 1.0
        return float(np.clip(found.share_explained_by_products / _EXPLAINED_GAP, _LEAST_PRIOR, 1.0))

    def _root_steps(self) -> Steps:
        state, plan, node = self._state, self.plan, Node(self._found.root_box())
        nodes = ConicNodes(state, self._found.planner, plan, self._found.root_box)
        if self._kept is not None and self._kept.root is None:
            self._resume(NodeSolver(state, plan, nodes), self._kept)
            return
        if self._sharing is not None and (bound := (yield from self._sharing.solving_root(self))) is not None:
            self.prove(bound, self.name)
        else:
            cutoff = state.cutoff

            def solve(root: ConicRelaxation) -> ConicSolution:
                return root.bound_towards(cutoff, root.deadline.work + _CUTTING_WORK, patience=2)[1]

            root, _ = yield from _solving_root(self, self._found, plan, nodes.assembler, solve)
            node = replace(node, warm_start=root.inheritance)
        if plan.shape is not Shape.FACTORED:
            may_rise = plan.engine == "splitting" and self.bound > -math.inf
            node = replace(node, bound=self.bound, root_bounds=(self.bound,) * may_rise)
            self.tree, self.has_root = Tree(NodeSolver(state, plan, nodes), [node]), True
            yield plan.seconds


class PlainRootTask(BoundTask):
    """Solves Shor's relaxation to the end and without cuts, since it may be exact. A plan follows one that fails."""

    def __init__(self, found: Findings, plans: list[Plan], rivals: Sequence[BoundTask]) -> None:
        super().__init__("plain root", found.state, rivals, plans[0].seconds)
        self._found, self._plans = found, plans

    @property
    def prior(self) -> float:
        return _EXACT_PRIOR

    def steps(self) -> Steps:
        for plan, following in zip(self._plans, [*self._plans[1:], None]):
            self._state.progress.announce(plan.announcement)
            goal = replace(_FACTORED_GOAL if plan.shape is Shape.FACTORED else _DENSE_GOAL, cutoff=self._state.cutoff)
            assembler = Assembler(self._found.planner.lifting(plan))
            _, relaxed = yield from _solving_root(
                self, self._found, plan, assembler, partial(ConicRelaxation.solve, goal=goal)
            )
            if following is None or (relaxed.has_point and relative_gap(relaxed.value, relaxed.bound) < _SOLVED_GAP):
                break
            yield following.seconds
        self.has_root = True


def _solving_root(
    task: BoundTask,
    found: Findings,
    plan: Plan,
    assembler: Assembler,
    solve: Callable[[ConicRelaxation], ConicSolution],
) -> Generator[None, None, tuple[ConicRelaxation, ConicSolution]]:
    """Solves a root in slices, and proves the bound that it has after each. Then it rounds and samples the solution."""
    state, box, made = found.state, found.root_box(), []
    earlier_bound = state.bound.value

    def call(deadline: Deadline) -> ConicSolution:
        made.append(ConicRelaxation(assembler, plan.engine, box, deadline, reports=True))
        return solve(made[0])

    def next_slice() -> float:
        if made:
            task.prove(made[0].bound_so_far(state.deadline))
        return min(task.allowance, _LEAST_SLICE + _SLICE_OF_THE_SOLVE * state.work)

    relaxed = yield from in_slices(call, state.deadline, next_slice)
    task.prove(made[0].bound_so_far(state.deadline), plan.name)
    if relaxed.has_point:
        # By its value, since the safe bound of splitting lags behind. A tie with the bound at hand says nothing.
        found.add_conic_root(relaxed, relaxed.value > earlier_bound + state.options.tolerance(relaxed.value))
        is_sampled = found.guide is relaxed and relaxed.lifting.shape is not Shape.LINEAR
        round_and_sample(state, relaxed, _SAMPLES * is_sampled, _SAMPLING_WORK * max(1.0, task.work))
    return made[0], relaxed

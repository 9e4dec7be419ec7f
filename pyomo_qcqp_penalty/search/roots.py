"""The work at the root of each relaxation: its bound, the points near it, and the start of its tree."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from ..engines.interface import Goal
from ..heuristics.randomised_rounding import Guide, round_and_sample
from ..heuristics.rays import look_for_ray
from ..problem.results import relative_gap
from ..relaxation.conic.conic_relaxation import ConicRelaxation
from ..relaxation.conic.conic_solution import ConicSolution
from ..relaxation.conic.lifting import Shape
from ..relaxation.planner import Plan, Planner
from ..runtime import Stopped
from ..safe import Box
from ..state.solve_state import SolveState
from ..tree.conic_nodes import ConicNodes
from ..tree.linear_nodes import LinearNodes
from ..tree.linear_root import ROOT_ROUNDS, nodes_for, strengthen
from ..tree.node_loop import NodeSolver
from ..tree.nodes import Node
from ..tree.tree import Tree
from .kept_search import KeptTree
from .root_order import has_open_factors
from .time_sharing import TimeSharing

SOLVES_IN_A_ROOT = 3  # a root takes about this many solves of its relaxation
FOR_A_ROOT = 0.7  # of the remaining time
_SECOND_ROOT_SHARE = 0.3  # of the work so far
_NARROW_GAP = 0.01
# Work. After a first descent, such a tree may end sooner than the descents from its root would.
_TINY_ROOT, _TINY_TREE = 0.003, 0.01
_PROMISE_WITH_OPEN_FACTORS, _HIGH_PROMISE = 0.05, 0.7
_LINEAR_SAMPLES, _SEMIDEFINITE_SAMPLES, _VARIABLES_PER_SAMPLE = 2, 10, 6
_FACTORED_GOAL = Goal(tolerance=1e-9, max_iterations=400, rough=True)


class _Root(NamedTuple):
    """A solved conic root. `relaxation` has its cuts and its warm start, and the deadline of the whole solve."""

    bound: float
    relaxed: ConicSolution
    relaxation: ConicRelaxation
    work: float
    earlier_bound: float


class Roots:
    """Solves roots for the strategy. `has_shor_bound` says that the factored one has been solved to its end."""

    def __init__(self, state: SolveState, planner: Planner, sharing: TimeSharing) -> None:
        self._state, self._planner, self._sharing, self._context = state, planner, sharing, sharing.scheduler.context
        self._limits, self._allows = state.settings.roots, state.settings.allows
        self._given_box = state.problem.box
        self._linear: LinearNodes | None = None
        self._first_bound, self._loss = -math.inf, math.inf  # of the linear root, and what its products cost it
        self.has_shor_bound, self._overrun, self._first_work = False, 1.0, 0.0

    @property
    def box(self) -> Box:
        """What the linear root has left."""
        return self._given_box if self._linear is None else self._linear.linear.root.take(slice(self._state.problem.n))

    @property
    def promise_of_a_conic_root(self) -> float:
        """From 0 to 1: the share of the linear root's gap that its nonconvex products explain.

        A factor with an open range and no square leaves a semidefinite relaxation about as weak as the linear one.
        """
        state, bound = self._state, self._first_bound
        if has_open_factors(self._planner, self.box):
            return _PROMISE_WITH_OPEN_FACTORS
        if self._loss == math.inf or bound == -math.inf or not state.problem.integer.any():
            return 1.0
        return min(self._loss / max(min(state.incumbent.value - bound, abs(bound) + self._loss), 1e-300), 1.0)

    def is_overdue(self, plan: Plan) -> bool:
        """Whether the linear root has turned out dearer than this one should be, and weak where this one is strong."""
        is_cheaper = plan.shape is not Shape.LINEAR and plan.seconds < self._first_work
        return is_cheaper and bool(self._state.problem.integer.any()) and self.promise_of_a_conic_root > _HIGH_PROMISE

    def expected_work(self, plan: Plan) -> float:
        """That of a root, corrected by how far the conic ones so far have overrun their estimates."""
        return SOLVES_IN_A_ROOT * plan.seconds * (1.0 if plan.shape is Shape.LINEAR else self._overrun)

    def solve_factored(self) -> None:
        """Solves Shor's relaxation in factored form, and to the end, since it is there to close the gap at once."""
        state, plan = self._state, self._planner.shor_plan
        assert plan is not None
        state.progress.note(plan.announcement)
        root = self._solve(ConicNodes(state, self._planner, plan), plan, _solve_once)
        if root is not None and root.relaxed.has_point:
            self._context.factored = root.relaxation, root.relaxed
            self._sample(root)
            self.has_shor_bound = relative_gap(root.relaxed.value, root.bound) < _NARROW_GAP

    def start_tree(self, plan: Plan, following: Plan | None, work: float) -> None:
        """A conic root is cut short after this much work."""
        state = self._state
        state.progress.note(plan.announcement)
        state.deadline.check()
        nodes = nodes_for(state, self._planner, plan, self.box)
        state.deadline.check()
        root = (
            self._linear_root(nodes, plan, following)
            if isinstance(nodes, LinearNodes)
            else self._conic_root(nodes, plan, work)
        )
        if root is not None and not state.is_closed:
            self._sharing.trees.append(root)

    def resume_tree(self, kept: KeptTree, cutoff: float) -> None:
        """Sets up a tree of an earlier solve, whose boxes were cut at this value."""
        state, sharing = self._state, self._sharing
        nodes = nodes_for(state, self._planner, kept.plan, state.problem.box)
        solver, root_steps = NodeSolver(state, kept.plan, nodes), None
        if isinstance(nodes, LinearNodes) != (kept.root is not None):
            return
        solver.pseudocosts.add(kept.pseudocosts)
        if isinstance(nodes, LinearNodes) and kept.root is not None:
            nodes.linear.adopt(kept.root)
            self._solve_linear_root(nodes, kept.plan)
            root_steps = None if kept.is_strengthened else strengthen(nodes)
        tree = Tree(solver, kept.nodes, root_steps)
        tree.prune(min(kept.pruned_bound, cutoff))
        sharing.trees.append(tree)
        sharing.has_dense_root |= kept.plan.engine == "splitting"
        if sharing.workers is not None:
            sharing.workers.share_root(tree)

    def bound_and_sample(self, plan: Plan, box: Box, work: float) -> float:
        """A conic root without a tree, as a worker solves it."""
        self._given_box = box
        root = self._solve_with_cuts(ConicNodes(self._state, self._planner, plan), plan, most_work=work)
        if root is not None and root.relaxed.has_point:
            with suppress(Stopped):
                self._sample(root)
        return -math.inf if root is None else root.bound

    def _solve_linear_root(self, nodes: LinearNodes, plan: Plan) -> tuple[float, Guide | None]:
        """Its bound and its point. The heuristics get the point and the program."""
        state, began = self._state, self._state.deadline.work
        bound = nodes.bound_on(nodes.linear.root, ROOT_ROUNDS)
        self._sharing.is_convex = nodes.acts_convex()
        state.prove(bound, plan.name)
        state.deadline.check()
        self._linear, self._context.linear = nodes, (nodes.linear, nodes.fbbt)
        self._first_bound, self._loss, self._first_work = bound, nodes.loss_by_products(), state.deadline.work - began
        guide = nodes.guide() if len(nodes.vertex.z) and not state.is_closed else None
        if guide is not None and self._context.strongest_root is None:
            self._context.guide = guide
        return bound, guide

    def _linear_root(self, nodes: LinearNodes, plan: Plan, following: Plan | None) -> Tree | None:
        state, sharing, n, began = self._state, self._sharing, self._state.problem.n, self._state.deadline.work
        solver, (bound, guide) = NodeSolver(state, plan, nodes), self._solve_linear_root(nodes, plan)
        is_tiny = state.descents.leading is not None and self._first_work < _TINY_ROOT and not state.is_closed
        is_tiny = is_tiny and self._allows("tiny tree first")
        if is_tiny and sharing.try_out(Tree(solver, [Node(nodes.linear.root, bound)]), _TINY_TREE):
            return None
        if guide is not None:
            round_and_sample(state, guide, min(_LINEAR_SAMPLES, n // _VARIABLES_PER_SAMPLE), self._limits.sampling)
        look_for_ray(state)
        is_small = state.deadline.work - began < SOLVES_IN_A_ROOT * self._limits.small_tree
        is_small = is_small and not state.is_closed and self._allows("small tree first")
        if is_small and sharing.try_out(Tree(solver, [Node(nodes.linear.root, bound)]), self._limits.small_tree):
            return None
        if following is not None and not state.is_closed:
            self._try_sdp_root(following)
        tree = Tree(solver, [Node(nodes.linear.root, bound)], strengthen(nodes))
        if sharing.workers is not None:
            sharing.workers.share_root(tree)
        if not state.is_closed and not (following is not None and self.is_overdue(following)):
            sharing.strengthen_root(tree, self._limits.strengthening - self._first_work)
        return tree

    def _try_sdp_root(self, plan: Plan) -> None:
        """Solves the semidefinite root of a continuous model early. It is often exact, as in power flow."""
        state = self._state
        if plan.seconds > self._limits.largest_early_sdp or self._sharing.is_convex or state.problem.integer.any():
            return
        if (
            not self.has_shor_bound
            and not has_open_factors(self._planner, self.box)
            and state.incumbent.exists
            and state.gap > _NARROW_GAP
            and self._allows("early SDP root")
        ):
            root = self._solve_with_cuts(ConicNodes(state, self._planner, plan), plan, plan.seconds)
            if root is not None and root.relaxed.has_point:
                self._sample(root)

    def _conic_root(self, nodes: ConicNodes, plan: Plan, work: float) -> Tree | None:
        state, sharing = self._state, self._sharing
        if (root := self._solve_with_cuts(nodes, plan, most_work=work)) is None:
            return None
        relaxed, inheritance = root.relaxed, root.relaxation.inheritance
        may_rise = plan.engine == "splitting" and root.bound > -math.inf
        is_admitted = may_rise or sharing.admits(root.bound)
        if relaxed.has_point and (is_admitted or relaxed.lifting.takes_penalties):
            self._sample(root)
        sharing.has_dense_root |= is_admitted and plan.engine == "splitting"
        if plan.shape is Shape.FACTORED or not (may_rise or (is_admitted and sharing.affords_nodes(plan))):
            return None
        node = Node(self.box, root.bound, inheritance, root_bounds=(root.bound,) * may_rise)
        return Tree(NodeSolver(state, plan, nodes), [node])

    def _solve_with_cuts(
        self, nodes: ConicNodes, plan: Plan, cutting: float = math.inf, most_work: float = math.inf
    ) -> _Root | None:
        state, limits = self._state, self._limits
        is_cheap_interior = plan.engine == "interior" and plan.seconds < limits.largest_node_in_auto
        work = min(cutting, limits.cutting * (SOLVES_IN_A_ROOT if is_cheap_interior else 1))
        if self._sharing.trees:
            work = min(work, max(_SECOND_ROOT_SHARE * state.deadline.work, SOLVES_IN_A_ROOT * plan.seconds))
        root = self._solve(
            nodes,
            plan,
            lambda each: each.bound_towards(state.cutoff, state.deadline.work + work, patience=2),
            most_work,
        )
        if root is not None and root.relaxed.has_point:
            state.offer(root.relaxed.x, "rounding")
        state.deadline.check()
        return root

    def _solve(
        self,
        nodes: ConicNodes,
        plan: Plan,
        solve: Callable[[ConicRelaxation], tuple[float, ConicSolution]],
        most_work: float = math.inf,
    ) -> _Root | None:
        """The root, or None if its share of the time ran out first. That of a convex model may take all the time."""
        state, root, began = self._state, None, self._state.deadline.work
        with state.deadline.part(1.0 if self._planner.convexity.is_convex else FOR_A_ROOT, most_work) as deadline:
            relaxation = ConicRelaxation(nodes.assembler, plan.engine, self.box, deadline)
            root = _Root(*solve(relaxation), relaxation, deadline.work - began, state.bound.value)
            relaxation.deadline = state.deadline
            state.prove(root.bound, plan.name)
        if (excess := state.deadline.work - began - self._limits.cutting) > 0 and plan.seconds > 0:
            self._overrun = max(self._overrun, excess / SOLVES_IN_A_ROOT / plan.seconds)
        return root

    def _sample(self, root: _Root) -> None:
        """Rounds a root and descends from some of its samples."""
        state, context, relaxed = self._state, self._context, root.relaxed
        # By its value, since the safe bound of splitting lags behind. A tie with the bound at hand says nothing.
        is_strongest = relaxed.value > root.earlier_bound + state.options.tolerance(relaxed.value)
        is_guide = is_strongest or context.guide is None
        if is_guide:
            context.guide = relaxed
        if is_strongest and relaxed.lifting.takes_penalties:
            context.strongest_root = relaxed
        most = _SEMIDEFINITE_SAMPLES if is_guide and relaxed.lifting.shape is not Shape.LINEAR else _LINEAR_SAMPLES
        samples = min(most, state.problem.n // _VARIABLES_PER_SAMPLE)
        round_and_sample(state, relaxed, samples, self._limits.sampling * max(1.0, root.work))


def _solve_once(relaxation: ConicRelaxation) -> tuple[float, ConicSolution]:
    relaxed = relaxation.solve(_FACTORED_GOAL)
    return relaxed.bound, relaxed

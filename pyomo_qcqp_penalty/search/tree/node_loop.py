"""The work on one node: tighten, bound, look for points, tighten again, branch."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from ...base.runtime import Vector, tell_witness
from ...base.safe import Box
from ...bounds.relaxation.planner import Plan
from ...points.heuristics.randomised_rounding import round_and_sample
from ...points.state.solve_state import SolveState
from ...reductions.structure.complementarity import Complementarities
from ...reductions.tightening.domain import Domain
from ...reductions.tightening.ellipsoids import ellipsoid_bounds
from .branching.rule_list import BRANCHING_RULES
from .node_relaxation import NodeRelaxation, fractional_integers, offer_tree_point
from .nodes import Node, Outcome
from .propagators.propagator_list import PROPAGATORS
from .pseudocosts import Pseudocosts
from .solved_node import SolvedNode, WorkShares

_MOST_UNBOUNDED_ANCESTORS = 40
_HEURISTICS_SHARE = 0.05  # of a tree's work
_FIRST_WAIT = 0.005  # work; a tiny tree ends sooner than one descent does
_SAMPLES, _SAMPLING_WORK = 2, 0.03
_OUTSIDE = 1e-5


class NodeSolver:
    """Solves nodes on one relaxation. Boxes may lose points that are no better than the incumbent."""

    def __init__(self, state: SolveState, plan: Plan, relaxation: NodeRelaxation) -> None:
        self.state, self.plan, self.relaxation = state, plan, relaxation
        self.pseudocosts, self._shares = Pseudocosts(relaxation.problem.n), WorkShares(state.deadline)
        self._complementarities = Complementarities(relaxation.problem, relaxation.fbbt)

    def solve(self, node: Node) -> Outcome:
        with self._shares.charging("nodes"):
            outcome = self._solve(node)
        tell_witness("solved_node", self.relaxation, node, outcome)
        return outcome

    def _solve(self, node: Node) -> Outcome:
        state, relaxation = self.state, self.relaxation
        if (box := relaxation.within_root(node.box)) is None:
            return Outcome(math.inf)
        domain = Domain(relaxation.fbbt, box, state.objective_limit, state.deadline)
        if node.bound == -math.inf:
            domain.restrict(ellipsoid_bounds(relaxation.problem, domain.box, domain.objective_limit), "ellipsoids")
        domain.propagate()
        if domain.is_empty:
            return Outcome(math.inf)
        solution = relaxation.solve(domain.box, node)
        bound = max(node.bound, solution.bound)  # a node whose engine fails keeps its parent's
        if node.branch is not None and solution.gain_value > -math.inf:
            self.pseudocosts.learn(node.branch, min(solution.gain_value, state.incumbent.value) - node.bound)
        if solution.has_failed and bound < state.cutoff:
            return self._fall_back(replace(node, box=domain.box, bound=bound))
        if solution.bound == -math.inf:
            bound = max(bound, relaxation.fbbt.ranges(domain.box, state.deadline).lower[0])
        if solution.x is not None and bound < state.incumbent.value:
            self._look_for_points(solution.x, bound)
        unbounded = node.unbounded_ancestors + 1 if solution.bound == -math.inf else 0
        if bound >= state.cutoff or unbounded > _MOST_UNBOUNDED_ANCESTORS:
            return Outcome(bound)
        child = Node(domain.box, bound, solution.warm_start, None, unbounded, solution.root_bounds)
        if solution.root_bounds:
            return Outcome(bound, (child,))
        domain.lower_limit(state.objective_limit)
        parts = self.pseudocosts, self._complementarities, self._shares
        return self._tighten_and_branch(SolvedNode(state, relaxation, solution, domain, *parts), child)

    def _tighten_and_branch(self, node: SolvedNode, child: Node) -> Outcome:
        """Runs the propagators, and then the branching rules. Every child starts as a copy of `child`."""
        for name, propagator in PROPAGATORS.items():
            if self.state.settings.allows(name):
                propagator(node)
            if node.domain.is_empty:
                return Outcome(math.inf)
        solved_box, child = child.box, replace(child, box=node.box)
        if node.is_stale:
            return Outcome(child.bound, (child,))
        for name, rule in BRANCHING_RULES.items() if node.candidates.any() else ():
            if branches := rule(node):
                tell_witness("branched", name, node.domain, branches)
                return Outcome(child.bound, tuple(replace(child, box=each.box, branch=each) for each in branches))
        # With nothing to branch on, the box that the propagators have left may still give another answer.
        is_cut_off = node.solution.x is not None and np.abs(node.x - node.solution.x).max() > _OUTSIDE
        if not np.array_equal(node.box, solved_box) and (is_cut_off or self._fallback is None):
            return Outcome(child.bound, (child,))
        return Outcome(child.bound) if self._fallback is None else self._fall_back(child)

    def _look_for_points(self, x: Vector, bound: float) -> None:
        state, relaxation = self.state, self.relaxation
        is_integral = not len(fractional_integers(relaxation.problem, x))
        if is_integral or not relaxation.is_persistent:  # whose nodes are too cheap for a rounding at each
            offer_tree_point(state, x)
        is_promising, has_point = is_integral and bool(state.problem.integer.any()), state.incumbent.exists
        share = _HEURISTICS_SHARE * (1 + 2 * is_promising + 2 * (not has_point))
        is_due = self._shares.allow("heuristics", share, -_FIRST_WAIT * has_point)
        if state.options.polish and bound < state.cutoff and is_due:
            with self._shares.charging("heuristics"):
                round_and_sample(state, relaxation.guide(), _SAMPLES * relaxation.is_semidefinite, _SAMPLING_WORK)

    @cached_property
    def _fallback(self) -> NodeSolver | None:
        relaxation = self.relaxation.fallback()
        return None if relaxation is None else NodeSolver(self.state, self.plan, relaxation)

    def _fall_back(self, node: Node) -> Outcome:
        """Solves the node on the fallback. Its children keep the ranges of the variables that the fallback lacks."""
        assert self._fallback is not None
        n = self._fallback.relaxation.problem.n
        outcome = self._fallback._solve(Node(node.box.take(slice(n)), node.bound, None, None, node.unbounded_ancestors))
        boxes = (Box(*np.hstack([child.box, node.box.take(slice(n, None))])) for child in outcome.children)
        children = (Node(box, c.bound, None, None, c.unbounded_ancestors) for box, c in zip(boxes, outcome.children))
        return Outcome(outcome.bound, tuple(children))

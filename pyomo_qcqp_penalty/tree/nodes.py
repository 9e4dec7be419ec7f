"""The work on one node: tighten, bound, look for points, split."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from ..heuristics.randomised_rounding import round_and_sample
from ..heuristics.sdp_rounds import psdp_rounds
from ..heuristics.state import SolveState
from ..relaxation.conic.assembly import Assembler
from ..relaxation.conic.conic_relaxation import ConicRelaxation, Inheritance
from ..relaxation.conic.conic_solution import ConicSolution
from ..relaxation.conic.lifting import Shape
from ..relaxation.planner import Plan, Planner
from ..safe.box import Box
from ..tightening.ellipsoids import ellipsoid_bounds
from . import tightening
from .branching import Branch, Brancher, Pseudocosts

_NODE_WORK, _NODE_SOLVES = 2.0, 20  # together, the most that a node's bound may take
# Shares of the tree's work so far.
_HEURISTIC_SHARE, _OPTIMISATION_SHARE = 0.06, 0.2
_ONE_CALL = 0.02  # of either
_OPTIMISATION_WORK = 0.05
_WORTH_A_NEW_SOLVE = 0.1  # the share of its width that a box has lost
_FIRST_WAIT = 0.005  # a tiny tree ends sooner than one descent does
_SAMPLES, _SAMPLING_WORK = 2, 0.03
_PENALTY_ROUNDS, _PENALTY_EVERY = 3, 16  # the second counts the nodes where heuristics run
_MOST_BLIND_SPLITS = 40
_ROUNDS_IN_A_STAGE = 4
_SETTLED, _LAGGING = 0.08, 0.5  # of the gap
_MOST_LAGGING_STAGES = 20


@dataclass(frozen=True, eq=False)
class Node:
    """A box that is yet to be searched.

    Attributes:
        inheritance: What its solver needs for a warm start.
        blind_splits: The ancestors in a row whose relaxation proved nothing.
        root_bounds: At a root whose bound may still rise, that bound after each stage so far.
    """

    box: Box
    bound: float = -math.inf
    inheritance: Any = None
    branch: Branch | None = None
    blind_splits: int = 0
    root_bounds: tuple[float, ...] = ()


@dataclass(frozen=True)
class Outcome:
    """Children that cover what is left of a node. Without any, `bound` is final for its box."""

    bound: float
    children: tuple[Node, ...] = ()

    @property
    def is_unfinished_root(self) -> bool:
        return any(child.root_bounds for child in self.children)


class Solver(Protocol):
    """What a tree needs. `node_bytes` is about the size of a node's inheritance."""

    session: SolveState
    plan: Plan
    pseudocosts: Pseudocosts
    is_semidefinite: bool
    node_bytes: int

    def solve(self, node: Node) -> Outcome: ...


class NodeSolver:
    """Boxes may lose points that are no better than the incumbent, so every bound is one on the rest."""

    def __init__(self, session: SolveState, planner: Planner, plan: Plan) -> None:
        self.session, self.plan = session, plan
        self.assembler = Assembler(planner.lifting(plan))
        self.nonconvex = self.assembler.lifting.nonconvex[: session.problem.n]
        self.brancher = Brancher(session.problem, session.fbbt, session.problem.functions.in_products)
        self.pseudocosts, self.is_semidefinite = self.brancher.pseudocosts, self.assembler.lifting.has_block
        self.node_bytes = 40 * self.assembler.lifting.size
        self._work = self._heuristic_work = self._optimisation_work = 0.0
        self._heuristic_calls = self._lagging_stages = 0

    def relaxation(self, box: Box, inheritance: Inheritance | None = None) -> ConicRelaxation:
        return ConicRelaxation(self.assembler, self.plan.engine, box, self.session.deadline, inheritance)

    def propagate(self, box: Box | None) -> Box | None:
        session = self.session
        return None if box is None else session.fbbt.tighten(box, session.deadline, session.objective_limit)

    def solve(self, node: Node) -> Outcome:
        session, start = self.session, self.session.deadline.work
        outcome = self._solve(node)
        self._work += session.deadline.work - start
        if node.branch is not None:
            self.brancher.pseudocosts.learn(node.branch, min(outcome.bound, session.best_value) - node.bound)
        return outcome

    def _solve(self, node: Node) -> Outcome:
        session = self.session
        box = (
            node.box if node.bound > -math.inf else ellipsoid_bounds(session.problem, node.box, session.objective_limit)
        )
        tightened = self.propagate(box)
        if tightened is None:
            return Outcome(math.inf)
        box = tightened
        if (box.lower == box.upper).all():
            session.offer(box.lower, "tree")
            return Outcome(max(node.bound, session.fbbt.ranges(box, session.deadline).lower[0]))

        relaxation = self.relaxation(box, node.inheritance)
        if node.root_bounds and (unfinished := self._continue_root(node, box, relaxation)):
            return unfinished
        proved, relaxed = relaxation.bound_towards(
            session.cutoff, session.deadline.work + _NODE_WORK + _NODE_SOLVES * self.plan.seconds
        )
        # A node whose engine fails keeps its parent's bound, and is split like any other.
        bound = max(node.bound, proved)
        if proved == -math.inf:
            bound = max(bound, session.fbbt.ranges(box, session.deadline).lower[0])
        if relaxed.has_point and bound < session.best_value:
            self._look_for_points(box, relaxation, relaxed, bound)
        blind_splits = node.blind_splits + 1 if proved == -math.inf else 0
        if bound >= session.cutoff or blind_splits > _MOST_BLIND_SPLITS:
            return Outcome(bound)

        box = tightening.by_multipliers(relaxed, box, session.objective_limit)
        box = tightening.by_dual_slack(relaxed, box, session.objective_limit, session.deadline)
        if self.plan.shape is Shape.LINEAR and self._optimisation_work < _OPTIMISATION_SHARE * self._work:
            start = session.deadline.work
            tightened = self.optimise_bounds(relaxation, relaxed, box, _OPTIMISATION_WORK + _ONE_CALL * self._work)
            self._optimisation_work += session.deadline.work - start
            if tightened is None:
                return Outcome(math.inf)
            if shrinkage(box, tightened, self.nonconvex) > _WORTH_A_NEW_SOLVE:
                return Outcome(bound, (Node(tightened, bound, relaxation.inheritance),))
            box = tightened
        branches = self.brancher.split(box, relaxed)
        if not branches and not np.array_equal(box, node.box):
            return Outcome(bound, (Node(box, bound, relaxation.inheritance),))
        return Outcome(bound, tuple(Node(b.box, bound, relaxation.inheritance, b, blind_splits) for b in branches))

    def _continue_root(self, node: Node, box: Box, relaxation: ConicRelaxation) -> Outcome | None:
        """One more stage. None once twice the work has gained less than a tree would, which would branch on noise."""
        session, bounds = self.session, node.root_bounds
        gain, distance = bounds[-1] - bounds[(len(bounds) - 1) // 2], min(session.cutoff - bounds[-1], abs(bounds[-1]))
        if len(bounds) > 1 and not gain > max(_SETTLED * distance, session.options.tolerance(bounds[-1]) / 10):
            return None
        proved, relaxed = relaxation.bound_in_rounds(session.cutoff, _ROUNDS_IN_A_STAGE)
        bound = max(node.bound, proved)
        if relaxed.has_point and bound < session.cutoff:
            self._look_for_points(box, relaxation, relaxed, bound)
        if bound >= session.cutoff:
            return Outcome(bound)
        # A safe bound far below the iterate's own value has yet to catch up, so the count of stages starts anew.
        is_lagging = relaxed.has_point and relaxed.value - bound > _LAGGING * min(session.cutoff - bound, abs(bound))
        self._lagging_stages += is_lagging
        bounds = () if is_lagging and self._lagging_stages <= _MOST_LAGGING_STAGES else bounds
        return Outcome(bound, (Node(box, bound, relaxation.inheritance, root_bounds=(*bounds, bound)),))

    def optimise_bounds(self, relaxation: ConicRelaxation, relaxed: ConicSolution, box: Box, work: float) -> Box | None:
        session = self.session
        variables = np.flatnonzero(self.nonconvex & (box.width > 1e-7) & ~session.problem.binary)
        if not len(variables):
            return box
        variables = variables[np.argsort(box.is_finite[variables], kind="stable")]
        ceiling = session.objective_limit
        return self.propagate(
            tightening.by_optimisation(relaxation, relaxed, box, variables, ceiling, session.deadline, work)
        )

    def _look_for_points(self, box: Box, relaxation: ConicRelaxation, relaxed: ConicSolution, bound: float) -> None:
        session, problem = self.session, self.session.problem
        before = session.best_value
        session.offer(relaxed.x, "tree")
        if before - session.best_value > session.options.tolerance(session.best_value):
            session.refine()
        if not session.options.polish or bound >= session.cutoff:
            return
        whole = relaxed.x[problem.integer]
        is_integral = len(whole) > 0 and np.abs(whole - np.rint(whole)).max() < 1e-6
        share = _HEURISTIC_SHARE * (1 + is_integral + 2 * (session.incumbent is None))
        if self._heuristic_work + _FIRST_WAIT * (session.incumbent is not None) > share * self._work:
            return
        start = session.deadline.work
        self._heuristic_calls += 1
        round_and_sample(session, relaxed, _SAMPLES * relaxed.lifting.has_block, _SAMPLING_WORK)
        if self._heuristic_calls % _PENALTY_EVERY == 0 and relaxed.lifting.takes_penalties:
            limit = session.deadline.work + _ONE_CALL * self._work
            for _ in psdp_rounds(session, self.relaxation(box, relaxation.inheritance), relaxed, _PENALTY_ROUNDS):
                if session.is_closed or session.deadline.work > limit:
                    break
        self._heuristic_work += session.deadline.work - start


def shrinkage(old: Box, new: Box, among: np.ndarray) -> float:
    """The mean share of width lost. A range that has gained a finite side counts as wholly lost."""
    among = among & (old.width > 0)
    gained_side = (np.isfinite(new.lower) > np.isfinite(old.lower)) | (np.isfinite(new.upper) > np.isfinite(old.upper))
    lost = np.where(old.is_finite, 1 - new.width / old.width, gained_side)
    return float(lost[among].mean()) if among.any() else 0.0

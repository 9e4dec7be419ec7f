"""The nodes of the linear tree, on one linear program that stays loaded."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..engines.persistent_lp import Basis, Vertex
from ..engines.program import Stop
from ..heuristics.randomised_rounding import round_and_sample
from ..heuristics.state import SolveState
from ..relaxation.linear.linear_relaxation import LinearRelaxation
from ..relaxation.planner import Plan, Planner
from ..runtime import costs
from ..runtime.types import Matrix, Vector
from ..safe.box import Box
from ..tightening.aggregation import with_eliminations
from ..tightening.fbbt import FBBT
from . import linear_tightening
from .branching import Branch
from .linear_branching import LinearBrancher
from .nodes import Node, NodeSolver, Outcome, shrinkage

_LEAST_VIOLATION, _LEAST_FINAL_VIOLATION = 1e-5, 2e-8  # of a tangent, before a split and where there is none to make
_ROUNDS, _MOST_ROUNDS = 2, 60
_FRUITLESS_SHARE = 0.2  # of the rounds: tangents may move a degenerate vertex for some time before the bound
_MOST_OFFERS = 3
_WORTH_A_ROUND = 0.1  # of the gap
# Shares of the tree's work so far.
_HEURISTIC_SHARE, _OPTIMISATION_SHARE, _TRIAL_SHARE = 0.04, 0.1, 0.4
_FIRST_TRIALS, _FIRST_WAIT, _OPTIMISATION_WORK, _SAMPLING_WORK = 0.02, 0.005, 0.05, 0.03  # work
_TRIAL_ITERATIONS = 60
_WORTH_A_NEW_SOLVE = 0.1  # the share of its width that a box has lost
_LOST_TO_ROUNDING = 0.5  # of the distance to the cutoff, between the program's value and its safe bound


@dataclass(frozen=True, eq=False)
class Start:
    """A basis, and the solver whose rows it refers to."""

    basis: Basis
    owner: int


@dataclass(frozen=True, eq=False)
class LinearGuide:
    """A vertex, with each variable as uncertain as its products are off."""

    x: Vector
    deviations: Vector

    def samples(self, count: int, rng: np.random.Generator) -> Matrix:
        return self.x + self.deviations * rng.standard_normal((count, len(self.x)))


class LinearNodeSolver:
    """Its boxes also hold the variables of the extension. They may lose points that are no better than the incumbent.

    A node on which the program fails, or runs out of digits, is passed to the relaxation in a frame.
    """

    is_semidefinite = False

    def __init__(self, session: SolveState, planner: Planner, plan: Plan, box: Box) -> None:
        """Raises `OverflowError` if the data are too large for HiGHS."""
        self.session, self.plan, self._planner, self.outer = session, plan, planner, planner.outer
        self._n = session.problem.n
        whole = self.outer.whole
        self.fbbt = session.fbbt if whole is session.problem else FBBT(with_eliminations(whole))
        extended = self.outer.extension.box(box)
        root = self.propagate(extended) or extended
        self.relaxation = LinearRelaxation(self.outer, root, session.deadline)
        self.brancher = LinearBrancher(self.outer, self.fbbt, root)
        self.pseudocosts, self.node_bytes = self.brancher.pseudocosts, 4 * self.relaxation.program.rows.count + 100
        self._errors: Vector | None = None  # of the last vertex, if that was integral
        self._work = self._heuristic_work = self._optimisation_work = self._trial_work = 0.0
        self._loaded: Start | None = None
        self._touched: Vector | None = None  # the incumbent at which there are tangents

    @cached_property
    def _framed(self) -> NodeSolver:
        return NodeSolver(self.session, self._planner, self.plan)

    def propagate(self, box: Box | None) -> Box | None:
        session = self.session
        return None if box is None else self.fbbt.tighten(box, session.deadline, session.objective_limit)

    def guide(self, vertex: Vertex) -> LinearGuide:
        outer, x = self.outer, vertex.z[: self.outer.n]
        off, variances = np.abs(vertex.z[outer.products] - x[outer.left] * x[outer.right]), np.zeros(outer.n)
        for factor in (outer.left, outer.right):
            np.maximum.at(variances, factor, off)
        box = self.relaxation.root
        return LinearGuide(x[: self._n], np.minimum(np.sqrt(variances), box.width / 2)[: self._n])

    def solve(self, node: Node) -> Outcome:
        session, start = self.session, self.session.deadline.work
        session.deadline.spend(costs.LINEAR_NODE)
        outcome = self._solve(node)
        self._work += session.deadline.work - start
        return outcome

    def bound_on(
        self, box: Box, rounds: int, branch: Branch | None = None, parent: float = 0.0
    ) -> tuple[float, Vertex]:
        """Rounds of cuts: this many while they pay, and more if the vertex leaves nothing to branch on."""
        session, relaxation, bound, offers = self.session, self.relaxation, -math.inf, 0
        if session.best is not self._touched and session.best is not None:
            self._touched = session.best
            relaxation.add_tangents_at(self.outer.extension.point(session.best))
        relaxation.load(box)
        fruitless = 0
        for number in range(_MOST_ROUNDS):
            vertex = relaxation.solve(session.cutoff)
            if branch is not None and number == 0 and vertex.value > -math.inf:
                self.brancher.learn(branch, min(vertex.value, session.best_value) - parent)
            gain, bound = vertex.bound - bound, max(bound, vertex.bound)
            if bound >= session.cutoff or vertex.stop is not Stop.SOLVED or session.deadline.expired:
                break
            gap = min(session.cutoff - bound, abs(bound) + 1e-6)
            fruitless = fruitless + 1 if gain < _WORTH_A_ROUND / rounds * gap else 0
            is_leaf, pays = self._is_leaf(box, vertex), number < rounds and fruitless <= _FRUITLESS_SHARE * rounds
            if (is_leaf or pays) and relaxation.add_violated(vertex.z, _LEAST_VIOLATION):
                continue
            if is_leaf:
                self._offer(vertex)
                offers += 1
            if not is_leaf or bound >= session.cutoff or offers > _MOST_OFFERS:
                break
            if not relaxation.add_violated(vertex.z, _LEAST_FINAL_VIOLATION):
                break
        return bound, vertex

    def acts_convex(self, vertex: Vertex) -> bool:
        """Whether nothing but tangents and integers holds the bound, as where each curve is pressed the right way."""
        if self.outer.is_spatial.any():
            return False
        return vertex.stop is Stop.SOLVED and not self.relaxation.secant_multipliers(vertex).any()

    def is_leaf(self, vertex: Vertex) -> bool:
        return vertex.stop is Stop.SOLVED and self._is_leaf(self.relaxation.box, vertex)

    def _is_leaf(self, box: Box, vertex: Vertex) -> bool:
        """Whether the vertex is integral, with products that are off by too little to matter."""
        if len(self.brancher.fractional(vertex.z[: self.outer.n])):
            self._errors = None
            return False
        self._errors = self.brancher.errors(box, vertex, self.relaxation)
        return not self._errors.any()

    def _offer(self, vertex: Vertex) -> None:
        session, before = self.session, self.session.best_value
        session.deadline.spend(costs.offer(session.problem.size))
        session.offer(vertex.z[: self._n], "tree")
        if before - session.best_value > session.options.tolerance(session.best_value) and not self.outer.is_convex:
            session.refine()

    def _solve(self, node: Node) -> Outcome:
        session, relaxation = self.session, self.relaxation
        box = self._box_of(node)
        if box is None:
            return Outcome(math.inf)
        relaxation.drop_old_cuts()
        start = node.inheritance
        if isinstance(start, Start) and start is not self._loaded and start.owner == id(self):
            relaxation.program.set_basis(start.basis)
        self._loaded = None
        proved, vertex = self.bound_on(box, _ROUNDS, node.branch, node.bound)
        bound = max(node.bound, proved)
        if bound >= session.cutoff:
            return Outcome(bound)
        session.deadline.check()
        lost = vertex.value - vertex.bound
        if vertex.stop is not Stop.SOLVED or not lost < _LOST_TO_ROUNDING * min(session.cutoff - vertex.bound, 1e300):
            return self._in_a_frame(replace(node, box=box, bound=bound))
        errors, basis = self._errors, relaxation.program.basis()
        self._loaded = inheritance = None if basis is None else Start(basis, id(self))
        self._look_for_points(vertex, errors)
        if bound >= session.cutoff:
            return Outcome(bound)
        box = linear_tightening.by_reduced_costs(vertex, box, self.outer.problem.integer, session.objective_limit)
        return self._split(Node(box, bound, inheritance, None, node.blind_splits), vertex, errors)

    def _split(self, node: Node, vertex: Vertex, errors: Vector | None) -> Outcome:
        """Or tighten the solved node so much that it is worth solving again."""
        session, box, x = self.session, node.box, vertex.z[: self.outer.n]
        if self._optimisation_work < _OPTIMISATION_SHARE * self._work and errors is not None and errors.any():
            began, self._loaded = session.deadline.work, None
            tightened = self.optimise_bounds(vertex, box, _OPTIMISATION_WORK)
            self._optimisation_work += session.deadline.work - began
            if tightened is None:
                return Outcome(math.inf)
            if shrinkage(box, tightened, self.outer.nonconvex) > _WORTH_A_NEW_SOLVE:
                return Outcome(node.bound, (replace(node, box=tightened),))
            box = tightened
        trial = self._trial if self._trial_work < _FIRST_TRIALS + _TRIAL_SHARE * self._work else None
        errors = np.zeros(len(x)) if errors is None else errors * (box.width > 0)
        branches = self.brancher.split(box, vertex, errors, session.best_value, trial)
        if branches := branches or self.brancher.split_an_integer(box, x):
            return Outcome(node.bound, tuple(Node(each.box, node.bound, node.inheritance, each) for each in branches))
        if np.abs(box.clip(x) - x).max() > _LEAST_VIOLATION:
            return Outcome(node.bound, (replace(node, box=box),))
        return self._in_a_frame(replace(node, box=box))

    def _box_of(self, node: Node) -> Box | None:
        box, root = node.box, self.relaxation.root
        if len(box.lower) < self.outer.n:
            box = self.outer.extension.box(box)
        box = Box(np.maximum(box.lower, root.lower), np.minimum(box.upper, root.upper))
        return None if (box.lower > box.upper).any() else self.propagate(box)

    def _trial(self, box: Box) -> float:
        deadline, self._loaded = self.session.deadline, None
        began, tightened = deadline.work, self.propagate(box)
        cutoff = self.session.cutoff
        estimate = math.inf if tightened is None else self.relaxation.estimate(tightened, cutoff, _TRIAL_ITERATIONS)
        self._trial_work += deadline.work - began
        return estimate

    def _in_a_frame(self, node: Node) -> Outcome:
        """The extension's variables may have been branched on, so they keep their ranges."""
        box, n = node.box, self._n
        own = Node(Box(box.lower[:n], box.upper[:n]), node.bound, blind_splits=node.blind_splits)
        outcome = self._framed.solve(own)
        children = (
            replace(
                child,
                box=Box(*(np.append(new, old[n:]) for new, old in zip(child.box, box))),
                inheritance=None,
                branch=None,
            )
            for child in outcome.children
        )
        return Outcome(outcome.bound, tuple(children))

    def optimise_bounds(self, vertex: Vertex, box: Box, work: float) -> Box | None:
        session, outer = self.session, self.outer
        variables = np.flatnonzero(outer.nonconvex & (box.width > 1e-7) & ~outer.problem.binary)
        variables = variables[np.argsort(box.is_finite[variables], kind="stable")]
        ceiling, deadline = session.objective_limit, session.deadline
        return self.propagate(
            linear_tightening.by_optimisation(self.relaxation, vertex, box, variables, ceiling, deadline, work)
        )

    def _look_for_points(self, vertex: Vertex, errors: Vector | None) -> None:
        session = self.session
        if errors is not None and errors.any():
            self._offer(vertex)
        is_promising = errors is not None and bool(session.problem.integer.any())
        share = _HEURISTIC_SHARE * (1 + 2 * is_promising + 2 * (session.incumbent is None))
        wait = _FIRST_WAIT * (session.incumbent is not None)
        if session.options.polish and self._heuristic_work + wait <= share * self._work:
            began = session.deadline.work
            round_and_sample(session, self.guide(vertex), 0, _SAMPLING_WORK)
            self._heuristic_work += session.deadline.work - began

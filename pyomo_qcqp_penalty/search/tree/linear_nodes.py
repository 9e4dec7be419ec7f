"""The linear relaxation at the nodes of a tree: one program that stays loaded."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from ...base.linalg.sparse import row_of_entries, sum_by
from ...base.runtime import Matrix, Vector, costs, tell_witness
from ...base.safe import Box, reduced_cost_ranges
from ...bounds.engines.interface import Stop
from ...bounds.engines.persistent_lp import Basis, Vertex
from ...bounds.relaxation.linear.linear_relaxation import LinearRelaxation
from ...bounds.relaxation.planner import Plan, Planner
from ...points.heuristics.randomised_rounding import Guide
from ...points.state.solve_state import SolveState
from ...reductions.tightening.aggregation import with_eliminations
from ...reductions.tightening.domain import Domain
from ...reductions.tightening.fbbt import FBBT
from .conic_nodes import ConicNodes
from .node_relaxation import Minimiser, NodeRelaxation, NodeSolution, fractional_integers, offer_tree_point
from .nodes import Node
from .solved_node import splittable

_LEAST_VIOLATION, _LEAST_FINAL_VIOLATION = 1e-5, 2e-8  # of a tangent, before a split and where there is none to make
_ROUNDS, _MOST_ROUNDS = 2, 60
_FRUITLESS_SHARE = 0.2  # of the rounds: tangents may move a degenerate vertex for some time before the bound
_MOST_OFFERS = 3
_WORTH_A_ROUND = 0.1  # of the gap
_STRONG_BRANCHING_ITERATIONS = 60
_LOST_TO_ROUNDING = 0.5  # of the distance to the cutoff, between the program's value and its safe bound
_BROKEN, _LARGEST_MISS = 1e-7, 1e6  # violations of a row or a curve
_LEAST_WEIGHT = 0.02  # of the largest multiplier, for a row that is broken and has none


@dataclass(frozen=True, eq=False)
class Start:
    """A basis, the solver whose rows it refers to, and the number of the solve that gave it."""

    basis: Basis
    owner: int
    solve: int


@dataclass(frozen=True, eq=False)
class LinearGuide:
    """A vertex, with each variable as uncertain as its products are off."""

    x: Vector
    deviations: Vector

    def samples(self, count: int, rng: np.random.Generator) -> Matrix:
        return self.x + self.deviations * rng.standard_normal((count, len(self.x)))


class LinearNodes:
    """A `NodeRelaxation`, whose boxes also hold the variables of the extension."""

    is_persistent, is_semidefinite = True, False

    def __init__(self, state: SolveState, planner: Planner, plan: Plan, box: Box) -> None:
        """Raises `OverflowError` if the data are too large for HiGHS."""
        self.state, self._plan, self._planner, self.outer = state, plan, planner, planner.outer
        self.problem, self.nonconvex = self.outer.whole, self.outer.nonconvex
        self.fbbt = state.fbbt if self.problem is state.problem else FBBT(with_eliminations(self.problem))
        tell_witness("extended", self)
        root = self.domain(self.outer.extension.box(box)).box
        self.linear = LinearRelaxation(self.outer, root, state.deadline)
        self.node_bytes = 4 * self.linear.program.rows.count + 100
        self.estimate: Callable[[Box], float] | None = self._estimate
        quadratic = self.outer.functions[:, self.outer.products]
        self._terms = (row_of_entries(quadratic), quadratic.indices, quadratic.data)
        self._units = np.where(root.is_finite & (root.width > 0), root.width, 1.0)
        self._scores, self._first_value = np.zeros(self.outer.n), -math.inf
        self._start: Start | None = None  # of the last node
        self._touched: Vector | None = None  # the incumbent at which there are tangents
        self.vertex: Vertex

    def domain(self, box: Box) -> Domain:
        """The box as a domain, after FBBT."""
        domain = Domain(self.fbbt, box, self.state.objective_limit, self.state.deadline)
        domain.propagate()
        return domain

    def within_root(self, box: Box) -> Box | None:
        return (box if len(box.lower) == self.outer.n else self.outer.extension.box(box)).intersection(self.linear.root)

    def fallback(self) -> NodeRelaxation:
        """The same relaxation in a frame, whose scaling helps where HiGHS fails or digits run out."""
        return ConicNodes(self.state, self._planner, self._plan)

    def solve(self, box: Box, node: Node) -> NodeSolution:
        state, program = self.state, self.linear.program
        state.deadline.spend(costs.LINEAR_NODE)
        self.linear.drop_old_cuts()
        self._restore(node.warm_start)
        bound, vertex = self.bound_on(box, _ROUNDS), self.vertex
        solution = NodeSolution(bound, vertex.value, self._first_value)
        if max(bound, node.bound) >= state.cutoff:
            return solution
        state.deadline.check()
        most_lost = _LOST_TO_ROUNDING * min(state.cutoff - vertex.bound, 1e300)
        if vertex.stop is not Stop.SOLVED or not vertex.value - vertex.bound < most_lost:
            return solution._replace(has_failed=True)
        self._start = None if (basis := program.basis()) is None else Start(basis, id(self), program.solves)
        return solution._replace(x=vertex.z[: self.outer.n], warm_start=self._start)

    def _restore(self, start: object) -> None:
        if isinstance(start, Start) and start.solve != self.linear.program.solves and start.owner == id(self):
            self.linear.program.set_basis(start.basis)

    def bound_on(self, box: Box, rounds: int) -> float:
        """The bound after rounds of cuts: this many while they pay, and more if there is nothing to branch on."""
        return max(self.bounds_on(box, rounds))

    def first_bounds(self, rounds: int) -> Iterator[float]:
        """Yields the bounds on the root's box: those along its first solve, which may be long, and after each round."""
        self.linear.load(self.linear.root)
        for vertex in self.linear.program.solving():
            yield vertex.bound * self.linear.cost_scale
        yield from self.bounds_on(self.linear.root, rounds)

    def bounds_on(self, box: Box, rounds: int) -> Iterator[float]:
        """Yields the bound of `bound_on` after each round."""
        state, linear, bound, offers, fruitless = self.state, self.linear, -math.inf, 0, 0
        if state.best is not self._touched and state.best is not None:
            self._touched = state.best
            linear.add_tangents_at(self.outer.extension.point(state.best))
        linear.load(box)
        for number in range(_MOST_ROUNDS):
            vertex = self.vertex = linear.solve(state.cutoff)
            self._first_value = self._first_value if number else vertex.value
            gain, bound = vertex.bound - bound, max(bound, vertex.bound)
            yield bound
            if bound >= state.cutoff or vertex.stop is not Stop.SOLVED or state.deadline.expired:
                break
            gap = min(state.cutoff - bound, abs(bound) + 1e-6)
            fruitless = fruitless + 1 if gain < _WORTH_A_ROUND / rounds * gap else 0
            is_leaf, pays = self.is_leaf(), number < rounds and fruitless <= _FRUITLESS_SHARE * rounds
            if (is_leaf or pays) and linear.separate(vertex.z, _LEAST_VIOLATION):
                continue
            if is_leaf:
                offer_tree_point(state, vertex.z, refines=not self.outer.is_convex)
                offers += 1
            if not is_leaf or bound >= state.cutoff or offers > _MOST_OFFERS:
                break
            if not linear.separate(vertex.z, _LEAST_FINAL_VIOLATION):
                break

    def is_leaf(self) -> bool:
        """Whether the vertex is integral, with products that are off by too little to matter."""
        x = self.vertex.z[: self.outer.n]
        is_integral = self.vertex.stop is Stop.SOLVED and not len(fractional_integers(self.problem, x))
        self._scores = self._harm(x) if is_integral and self.nonconvex.any() else np.zeros(self.outer.n)
        return is_integral and not self._scores.any()

    def acts_convex(self) -> bool:
        """Whether nothing but tangents and integers holds the bound, as where only the convex side of a curve binds."""
        if self.outer.is_spatial.any():
            return False
        return self.vertex.stop is Stop.SOLVED and not self.linear.secant_multipliers(self.vertex).any()

    def loss_by_products(self) -> float:
        """By how much the vertex's multipliers say that the bound would rise if the nonconvex products were exact."""
        outer, vertex, (row, product, value) = self.outer, self.vertex, self._terms
        if vertex.stop is not Stop.SOLVED:
            return math.inf
        off = vertex.z[outer.left] * vertex.z[outer.right] - vertex.z[outer.products]
        weights = np.append(1.0, -self.linear.cost_scale * vertex.multipliers[: outer.problem.rows.count])
        losses = sum_by(product, weights[row] * value, len(off)) * off
        return float(np.maximum(losses, 0.0) @ np.where(off > 0, *outer.is_spatial))

    def guide(self) -> Guide:
        outer, z, n = self.outer, self.vertex.z, self.state.problem.n
        off, variances = np.abs(z[outer.products] - z[outer.left] * z[outer.right]), np.zeros(outer.n)
        for factor in (outer.left, outer.right):
            np.maximum.at(variances, factor, off)
        return LinearGuide(z[:n], np.minimum(np.sqrt(variances), self.linear.root.width / 2)[:n])

    def spatial_scores(self) -> Vector:
        """Those of `is_leaf`. They are 0 at a fractional vertex."""
        return self._scores

    def _harm(self, x: Vector) -> Vector:
        """Each variable's share of the products that are off, in the objective and the rows that they break.

        It counts for less as its range shrinks, so that the other factor gets its turn.
        """
        outer, vertex, box, (row, product, value) = self.outer, self.vertex, self.linear.box, self._terms
        m, excess = outer.problem.rows.count, outer.problem.row_excess(x)
        off = x[outer.left] * x[outer.right] - vertex.z[outer.products]
        direction = np.append(1.0, np.sign(excess) * (np.abs(excess) > _BROKEN))
        weights = np.abs(np.append(vertex.multipliers[:m], self.linear.secant_multipliers(vertex)))
        weights = self.linear.cost_scale * (weights + _LEAST_WEIGHT * weights.max(initial=0.0) + 1e-6)
        harm = np.maximum((direction * np.append(1.0, weights[:m]))[row] * value * off[product], 0.0)
        errors = sum_by(product, harm, len(off)) * np.where(off > 0, *outer.is_spatial)
        shares = sum_by(outer.left, errors, outer.n) + sum_by(outer.right, errors, outer.n)
        if (curves := outer.problem.curves) is not None:
            off = np.minimum(curves.nonconvex_residuals(x), _LARGEST_MISS)
            shares += sum_by(curves.arguments, np.where(off > _BROKEN, off * weights[m:], 0.0), outer.n)
        return shares * splittable(box) * np.sqrt(np.minimum(box.width / self._units, 1.0))

    def reduced_cost_ranges(self, limit: float) -> Box:
        reduced, room, box = self.vertex.reduced, limit - self.vertex.bound, self.linear.box
        return box if reduced is None or room < 0 else reduced_cost_ranges(box, reduced[: self.outer.n], room)

    def suits_obbt(self) -> bool:
        return bool(self._scores.any())

    @contextmanager
    def minimising(self, box: Box, limit: float, work: float) -> Iterator[Minimiser]:
        program = self.linear.program
        iterations = costs.simplex_iterations(program.size, work)

        def minimise(variable: int, sign: float) -> tuple[float, Vector | None]:
            vertex = program.minimise(variable, sign, iterations)
            return vertex.bound, vertex.z[: self.outer.n] if vertex.stop is Stop.SOLVED else None

        self.linear.load(box)
        program.begin_obbt(limit / self.linear.cost_scale)
        try:
            yield minimise
        finally:
            program.end_obbt()

    def _estimate(self, box: Box) -> float:
        self._restore(self._start)
        return self.linear.estimate(box, self.state.cutoff, _STRONG_BRANCHING_ITERATIONS)

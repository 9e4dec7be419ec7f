"""A conic relaxation at the nodes of a tree: assembled for each box, with the cuts and the warm start of its parent."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from ...base.linalg.sparse import sum_by
from ...base.runtime import Vector, costs
from ...base.safe import Box, objective_limit_row, reduced_cost_ranges
from ...bounds.engines.interface import Goal
from ...bounds.relaxation.conic.assembly import Assembler
from ...bounds.relaxation.conic.conic_relaxation import ConicRelaxation
from ...bounds.relaxation.conic.conic_solution import ConicSolution
from ...bounds.relaxation.conic.lifting import Shape, Strength
from ...bounds.relaxation.planner import Plan, Planner
from ...points.heuristics.randomised_rounding import Guide
from ...points.state.solve_state import SolveState
from .node_relaxation import Minimiser, NodeSolution
from .nodes import Node

_NODE_WORK, _NODE_SOLVES = 2.0, 20  # together, the most that a node's bound may take
_LEAST_WEIGHT = 0.02  # of the largest multiplier: a row that is slack now may bind in a child
# A root on the splitting engine is solved in stages, between which the heuristics get their turns.
_ROUNDS_IN_A_STAGE, _MOST_LAGGING_STAGES = 4, 20
_SETTLED, _LAGGING = 0.08, 0.5  # of the gap


class ConicNodes:
    """A `NodeRelaxation`."""

    is_persistent = False
    estimate: Callable[[Box], float] | None = None

    def __init__(self, state: SolveState, planner: Planner, plan: Plan, root: Callable[[], Box] | None = None) -> None:
        """`root` gives the box that another tree has proved, which may shrink."""
        self._state, self._plan, self.problem, self.fbbt, self._root = state, plan, state.problem, state.fbbt, root
        self.assembler = Assembler(lifting := planner.lifting(plan))
        self.is_semidefinite, self.node_bytes = lifting.has_block, 40 * lifting.size
        self.nonconvex = lifting.nonconvex[: self.problem.n].copy()
        if self.problem.curves is not None:
            self.nonconvex[self.problem.curves.arguments] = True
        self._lagging_stages = 0
        self._relaxation: ConicRelaxation
        self._relaxed: ConicSolution

    def within_root(self, box: Box) -> Box | None:
        return box if self._root is None else box.intersection(self._root())

    def fallback(self) -> None:
        return None

    def solve(self, box: Box, node: Node) -> NodeSolution:
        state = self._state
        if (box.lower == box.upper).all():
            state.offer(box.lower, "tree")
            return NodeSolution(self.fbbt.ranges(box, state.deadline).lower[0])
        relaxation = ConicRelaxation(self.assembler, self._plan.engine, box, state.deadline, node.warm_start)
        self._relaxation = relaxation
        if is_staged := self._is_still_rising(node.root_bounds):
            bound, relaxed = relaxation.bound_in_rounds(state.cutoff, _ROUNDS_IN_A_STAGE)
        else:
            limit = state.deadline.work + _NODE_WORK + _NODE_SOLVES * self._plan.seconds
            bound, relaxed = relaxation.bound_towards(state.cutoff, limit, known=node.bound)
        self._relaxed = relaxed
        value, x = (relaxed.value, relaxed.x) if relaxed.has_point else (-math.inf, None)
        stages = self._after_a_stage(node.root_bounds, max(node.bound, bound), value) if is_staged else ()
        return NodeSolution(bound, value, max(node.bound, bound), x, relaxation.inheritance, relaxed, stages)

    def _is_still_rising(self, bounds: tuple[float, ...]) -> bool:
        """Whether the later half of a root's stages has gained more than a tree would, which would branch on noise."""
        if len(bounds) < 2:
            return bool(bounds)
        state, bound = self._state, bounds[-1]
        least_gain = max(_SETTLED * min(state.cutoff - bound, abs(bound)), state.options.tolerance(bound) / 10)
        return bound - bounds[(len(bounds) - 1) // 2] > least_gain

    def _after_a_stage(self, bounds: tuple[float, ...], bound: float, value: float) -> tuple[float, ...]:
        """The bounds of the stages. They start anew while the safe bound is far below the iterate's own value."""
        is_lagging = value - bound > _LAGGING * min(self._state.cutoff - bound, abs(bound))
        self._lagging_stages += is_lagging
        return (bound,) if is_lagging and self._lagging_stages <= _MOST_LAGGING_STAGES else (*bounds, bound)

    def guide(self) -> Guide:
        return self._relaxed

    def spatial_scores(self) -> Vector:
        """Each variable's share of Σ |coefficient in the Lagrangian| · |Y - yy'|.

        This needs fewer nodes than the size of Y - yy' alone, and than pseudocosts on continuous variables. With
        cuts, their multipliers count as much: the cuts that hold a variable are what a smaller range tightens.
        """
        relaxed = self._relaxed
        lifting, duals = relaxed.lifting, relaxed.solution.duals
        products, n = lifting.products, lifting.problem.n
        multipliers = np.zeros(0) if duals is None else duals.rows[: lifting.problem.rows.count]
        weights = relaxed.lagrangian_weights(_LEAST_WEIGHT * float(np.abs(multipliers).max(initial=0.0)) + 1e-6)

        def shares(on_columns: Vector) -> Vector:
            errors = np.abs(relaxed.excess[products]) * on_columns[products]
            return sum_by(lifting.left[products], errors, n) + sum_by(lifting.right[products], errors, n)

        errors = shares(weights)
        if lifting.strength is Strength.CLIQUE_CUTS and duals is not None:
            in_cuts = shares(relaxed.cut_weights())
            errors = np.sqrt(errors * (in_cuts + _LEAST_WEIGHT * errors))
        if (curves := self.problem.curves) is not None:
            misses = np.abs(curves.residuals(relaxed.x)) / np.maximum(
                relaxed.assembled.frame.radius[curves.values], 1e-9
            )
            errors += sum_by(
                curves.arguments, np.fmin(misses, 2.0) * weights[lifting.variable_columns[curves.values]], n
            )
        return errors[: self.problem.n]

    def reduced_cost_ranges(self, limit: float) -> Box:
        relaxed, frame, columns = self._relaxed, self._relaxation.frame, self.assembler.lifting.variable_columns
        reduced, room = relaxed.solution.reduced, (limit - relaxed.bound) / relaxed.assembled.cost_scale
        if reduced is None or not 0 <= room < math.inf:
            return self._relaxation.box
        ranges = reduced_cost_ranges(frame.box, reduced[columns] * (columns >= relaxed.program.first_scalar), room)
        return frame.ranges_of_x(ranges).take(slice(self.problem.n))

    def suits_obbt(self) -> bool:
        return self._plan.shape is Shape.LINEAR

    @contextmanager
    def minimising(self, box: Box, limit: float, work: float) -> Iterator[Minimiser]:
        """It works on the node's own box, which holds the given one."""
        program, assembled = self._relaxation.program, self._relaxation.assembled
        if limit < math.inf:
            row = objective_limit_row(program.cost, program.offset, program.offset_error, limit / assembled.cost_scale)
            open_error = program.open_error and program.open_error._replace(cutoff_row=len(program.row_lower))
            program = replace(program.with_rows(row), open_error=open_error)
        relaxation = self._relaxation.for_extra_rows(int(limit < math.inf))
        goal = Goal(max_iterations=costs.simplex_iterations(program.rows.nnz, work))

        def minimise(variable: int, sign: float) -> tuple[float, Vector | None]:
            cost = sign * (np.arange(len(program.cost)) == relaxation.lifting.variable_columns[variable])
            relaxed = relaxation.solve(goal, replace(program, cost=cost, offset=0.0, offset_error=0.0))
            y = np.full(len(assembled.frame.centre), sign * relaxed.solution.bound)
            bound = sign * assembled.frame.ranges_of_x(Box(y, y))[sign < 0][variable]
            return math.inf if relaxed.bound == math.inf else bound, relaxed.x if relaxed.has_point else None

        yield minimise

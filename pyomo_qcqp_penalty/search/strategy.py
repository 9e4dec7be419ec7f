"""The methods `auto` and `global`: which relaxations to try, and the work at their roots."""

from __future__ import annotations

import math

from ..problem.box import Box
from ..relaxation.choice import Plan, Planner
from ..relaxation.lifting import Shape
from ..relaxation.relaxation import Relaxation
from ..relaxation.relaxed import Relaxed
from .heuristics import Heuristics
from .nodes import Node, NodeSolver, shrinkage
from .race import Race
from .session import Session
from .tree import Tree

_ROOT_WORK = 0.8
_TIGHTENING_ROUNDS = 7
# Limits on the estimated seconds of one solve of a relaxation.
_CHEAP_ROOT = 0.012
_CHEAP_LINEAR_ROOT = 0.03
_LARGEST_LINEAR_ROOT = 0.3
_LARGEST_AUTO_ROOT = 60.0
_LARGEST_AUTO_NODE = 0.5
_LARGEST_NODE = 15.0


class Search:
    def __init__(self, session: Session) -> None:
        self.session, self.planner = session, Planner(session.problem, session.options)
        self.exhaustive = session.options.method == "global"
        self.heuristics = Heuristics(session)
        self.race = Race(session, self.heuristics)
        self.box: Box = session.problem.box

    def run(self) -> None:
        session = self.session
        for plan in self._plans(self._begin()):
            # The tree of the first plan gets a short turn, which may spare the second root.
            if self.race.trees and not session.is_closed:
                self.race.grow(self.race.trees[0], min(0.15 + 3 * plan.seconds, 0.3))
            if not session.is_closed:
                self._plant(plan)
        self.heuristics.look_for_ray()
        if not session.is_closed:
            self.race.run()
        if not session.is_closed:
            self.heuristics.look_for_ray()
        session.refine()

    def _begin(self) -> Plan:
        """A first bound from intervals, a first point, and the plan that suits the gap between them."""
        session, is_convex = self.session, self.planner.convexity.is_convex
        session.deadline.check()
        # Products of bounds that a rotation made up are too weak to pay.
        plan = self.planner.main_plan(cuts=not session.presolved.is_rotated)
        if is_convex:
            session.note(f"The model is convex{', apart from its integers' if session.problem.integer.any() else ''}.")
        least, most = (ends[0] for ends in session.polisher.propagator.ranges(self.box, session.deadline))
        session.raise_bound(least)
        if not is_convex or session.start is not None:
            self.heuristics.first_points()
        return self.planner.for_accuracy(plan, (session.best_value - session.cutoff) / (most - least))

    def _plans(self, main: Plan) -> list[Plan]:
        """The main relaxation, and the linear one where its tree may be the faster."""
        problem, options, order = self.session.problem, self.session.options, self.planner.order
        if main.shape is Shape.FACTORED and self.exhaustive and (tree_plan := self.planner.cutting_plan()):
            return [main, tree_plan]
        linear, lifted = self.planner.linear_plan(), problem.functions.in_products
        is_chosen = (options.relaxation, options.engine, options.block_size) != ("auto", "auto", None)
        is_convex = self.planner.convexity.is_convex and not problem.integer.any()
        is_dear = linear.seconds > (
            _LARGEST_LINEAR_ROOT if self.exhaustive or problem.integer.any() else _CHEAP_LINEAR_ROOT
        )
        if main.shape in (Shape.LINEAR, Shape.FACTORED) or problem.cones or is_chosen or is_convex or is_dear:
            return [main]
        products, is_bounded = len(problem.functions.left), problem.box.is_finite[lifted].all()
        is_dense = order > 12 and products > (2 * order if problem.is_unconstrained else 0.2 * order**2)
        if is_dense and is_bounded and not (problem.integer & ~lifted).any():
            return [main]
        # A cheap semidefinite root often ends a small model. Otherwise a cheap linear one goes first, and
        # hands over the bounds that it has tightened.
        linear_first = linear.seconds < _CHEAP_LINEAR_ROOT and not (main.seconds < _CHEAP_ROOT and is_bounded)
        return [linear, main] if linear_first else [main, linear]

    def _plant(self, plan: Plan) -> None:
        """Solve the root of a relaxation, run the heuristics on it, and start its tree."""
        session, deadline = self.session, self.session.deadline
        may_skip = not self.exhaustive and session.options.relaxation == "auto" and not self.planner.convexity.is_convex
        if may_skip and plan.seconds > _LARGEST_AUTO_ROOT and session.incumbent is not None:
            session.note(f"The relaxation {plan} would take {plan.seconds:.0f} s or so. Use method global or relax.")
            return
        session.note(plan.announcement)
        deadline.check()
        solver = NodeSolver(session, self.planner, plan)
        deadline.check()
        relaxation = solver.relaxation(self.box)
        bound, relaxed = self._solve_root(plan, relaxation)
        if relaxed.has_point:
            self.heuristics.at_root(plan, solver.relaxation(self.box, relaxation.inheritance), relaxed)
        for _ in range(_TIGHTENING_ROUNDS if plan.shape is Shape.LINEAR else 0):
            if session.is_closed:
                return
            box = solver.optimise_bounds(relaxation, relaxed, self.box, work=0.3)
            if box is None:
                session.prove(math.inf, "tightening")
                return
            progress, self.box = shrinkage(self.box, box, solver.nonconvex), box
            if progress < 0.03 or (not self.exhaustive and deadline.work > _ROOT_WORK):
                break
            relaxation = solver.relaxation(self.box, relaxation.inheritance)
            bound, relaxed = self._solve_root(plan, relaxation)
        if session.is_closed:
            return
        affordable = plan.seconds < (_LARGEST_NODE if self.exhaustive else _LARGEST_AUTO_NODE)
        if affordable and plan.shape is not Shape.FACTORED:
            self.race.trees.append(Tree(solver, [Node(self.box, bound, relaxation.inheritance)]))

    def _solve_root(self, plan: Plan, relaxation: Relaxation) -> tuple[float, Relaxed]:
        session = self.session
        work = _ROOT_WORK * (3 if plan.engine == "interior" and plan.seconds < _LARGEST_AUTO_NODE else 1)
        bound, relaxed = relaxation.bound_towards(session.cutoff, session.deadline.work + work, patience=2)
        session.prove(bound, plan.name)
        if relaxed.has_point:
            session.offer(relaxed.x, "rounding")
        session.deadline.check()
        return bound, relaxed

"""The methods `auto` and `global`: root, heuristics, and a race between the trees of two relaxations."""

from __future__ import annotations

import math
import os

import numpy as np

from ..problem.box import Box
from ..relaxation.choice import Plan, Planner
from ..relaxation.lifting import Shape
from .heuristics import Heuristics
from .nodes import Node, NodeSolver, shrinkage
from .parallel import Workers
from .session import Session
from .tree import Tree

T = lambda k, d: float(os.environ.get(k, d))
# Budgets, in work.
_AUTO_ROOT = 0.8
_AUTO_TREE = 1.2
_AUTO_WITHOUT_A_POINT = 8.0
_LARGEST_AUTO_NODE = 0.5
_LARGEST_NODE = 15.0
_TRAILING_SHARE = 0.15
_HEURISTIC_SHARE = T("GHS", 0.12)


class Search:
    def __init__(self, session: Session, planner: Planner) -> None:
        self.session, self.planner = session, planner
        self.exhaustive = session.options.method == "global"
        self.heuristics = Heuristics(session)
        self.box: Box = session.problem.box
        self.trees: list[Tree] = []
        self._workers: Workers | None = None
        self._next_report = 0.0

    def run(self) -> None:
        session = self.session
        main = self.planner.main_plan()
        if not self.planner.convexity.is_convex or session.start is not None:
            self.heuristics.first_points()
        if self._linear_may_win(main):
            self._plant(self.planner.linear_plan())
            # The linear tree gets about the work of the other's root, and small models end here.
            if self.trees and not session.is_closed:
                self._grow(self.trees[0], min(0.05 + 3 * main.seconds, 0.3))
        if not session.is_closed:
            self._plant(main)
        self.heuristics.look_for_ray()
        if not session.is_closed:
            self._race()
        if not session.is_closed:
            self.heuristics.look_for_ray()

    def _linear_may_win(self, main: Plan) -> bool:
        problem, options = self.session.problem, self.session.options
        if (
            main.shape is Shape.LINEAR
            or problem.cones
            or (options.relaxation, options.engine) != ("auto", "auto")
            or options.block_size
        ):
            return False
        if self.planner.linear_plan().seconds > 0.3 or (
            self.planner.convexity.is_convex and not problem.integer.any()
        ):
            return False
        order, products = self.planner.order, len(problem.functions.left)
        is_dense = order > 12 and (
            products > 0.2 * order**2 or (problem.is_unconstrained and products > 2 * order)
        )
        needs_bounds = not problem.box.is_finite[problem.functions.in_products].all()
        return needs_bounds or not is_dense or bool((problem.integer & ~problem.functions.in_products).any())

    def _plant(self, plan: Plan) -> None:
        """Solve the root of a relaxation, run the heuristics on it, and start its tree."""
        session, deadline = self.session, self.session.deadline
        session.note(f"Relaxation: {plan}, estimated at {plan.seconds:.2g} s and {plan.memory / 1e6:.2g} MB.")
        solver = NodeSolver(session, self.planner, plan)
        inheritance = None
        for attempt in range(8):
            relaxation = solver.relaxation(self.box, inheritance)
            bound, relaxed = relaxation.bound_towards(session.cutoff, deadline.work + _AUTO_ROOT, patience=2)
            inheritance = relaxation.inheritance
            session.prove(bound, plan.name)
            if relaxed.has_point:
                session.offer(relaxed.x, "rounding")
            deadline.check()
            if relaxed.has_point and attempt == 0:
                self.heuristics.guide = relaxed
                self.heuristics.from_relaxation(relaxed, 2 if plan.shape is Shape.LINEAR else 10, 0.3)
                self.heuristics.penalty_rounds(
                    solver.relaxation(self.box, inheritance), relaxed, 0.3 + 2 * plan.seconds
                )
            if plan.shape is not Shape.LINEAR or session.is_closed:
                break
            box = solver.optimise_bounds(relaxation, relaxed, self.box, work=0.3)
            if box is None:
                session.prove(math.inf, "tightening")
                break
            progress, self.box = shrinkage(self.box, box, solver.nonconvex), box
            if progress < 0.03:
                break
        affordable = plan.seconds < (_LARGEST_NODE if self.exhaustive else _LARGEST_AUTO_NODE)
        if affordable and plan.shape is not Shape.FACTORED and not session.is_closed:
            self.trees.append(Tree(solver, [Node(self.box, session.bound, inheritance)]))

    def _race(self) -> None:
        """Work goes mostly to the tree with the better bound, and a share of it to the heuristics."""
        session, deadline = self.session, self.session.deadline
        start, heuristic_work = deadline.work, 0.0
        while not session.is_closed and not session.hit_iteration_limit:
            spent = deadline.work - start
            self.trees = [tree for tree in self.trees if len(tree)]
            if not self.exhaustive and spent > self._auto_budget():
                break
            if not self.trees and not self._may_go_on_without_a_tree(spent):
                break
            turn = 0.03 + 0.15 * spent if self.exhaustive else min(0.03 + 0.3 * spent, 0.3)
            share = 0.5 if session.incumbent is None else _HEURISTIC_SHARE
            if session.options.polish and (not self.trees or heuristic_work < share * spent):
                before = deadline.work
                self.heuristics.improve(share * turn if self.trees else turn)
                heuristic_work += deadline.work - before
                self._report("heuristics")
            else:
                self._grow(self._next_tree(), turn)
        session.emit("progress", "tree" if session.nodes else "heuristics")

    def _auto_budget(self) -> float:
        problem = self.session.problem
        if self.session.incumbent is None:
            return _AUTO_WITHOUT_A_POINT
        return _AUTO_TREE if not problem.is_unconstrained else min(max(_AUTO_TREE, 1e-3 * problem.n), 6.0)

    def _may_go_on_without_a_tree(self, spent: float) -> bool:
        """A finished tree leaves only boxes that cannot be split. A hopeless one leaves the heuristics."""
        session = self.session
        if not session.options.polish:
            return False
        if session.nodes or session.options.node_limit is not None:
            return spent < _AUTO_TREE
        if self.exhaustive and spent == 0 and session.deadline.remaining == math.inf:
            session.note(
                "The model is too large for a tree. The point goes on improving until Ctrl-C or a callback stops it."
            )
        return True

    def _next_tree(self) -> Tree:
        leader = max(self.trees, key=lambda tree: tree.bound)
        trailing = min(self.trees, key=lambda tree: tree.work)
        total = sum(tree.work for tree in self.trees)
        return (
            trailing
            if trailing.work < total * _TRAILING_SHARE * min(1.0, 3 / (total + 1e-9)) ** 0.5
            else leader
        )

    def _grow(self, tree: Tree, work: float) -> None:
        session, options = self.session, self.session.options
        most_nodes = math.inf if options.node_limit is None else options.node_limit - session.nodes

        def after_node() -> None:
            session.open_nodes = len(tree) + len(tree.away)
            session.raise_bound(tree.bound)
            self._report("tree")

        if self._workers is None and (
            options.executor or (options.threads > 1 and session.deadline.work > 0.1)
        ):
            self._workers = Workers(session)
        if self._workers is not None and self._workers.are_ready:
            self._workers.grow(tree, 4 * work if self.exhaustive else work, most_nodes, after_node)
        else:
            tree.grow(work, most_nodes, after_node)
        after_node()
        session.hit_iteration_limit = options.node_limit is not None and session.nodes >= options.node_limit

    def _report(self, phase: str) -> None:
        elapsed = self.session.deadline.elapsed
        if elapsed > self._next_report:
            self._next_report = elapsed + min(max(0.25 * elapsed, 0.5), 10.0)
            self.session.emit("progress", phase)


def note_unbounded_variables(session: Session) -> None:
    problem = session.problem
    missing = np.flatnonzero(problem.functions.in_products & ~problem.box.is_finite)
    if len(missing):
        names = [session.original.variable_name(index) for index in session.origins[missing[:8]]]
        more = f" and {len(missing) - len(names)} more" if len(missing) > len(names) else ""
        session.note(
            f"No finite range is given or implied for {', '.join(names)}{more}. The bound may be infinite."
        )

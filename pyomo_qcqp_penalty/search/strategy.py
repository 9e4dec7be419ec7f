"""The methods `auto` and `global`: root, heuristics, and a race between the trees of two relaxations."""

from __future__ import annotations

import math

import numpy as np

from ..problem.box import Box
from ..problem.results import relative_gap
from ..relaxation.choice import Plan, Planner
from ..relaxation.lifting import Shape
from ..relaxation.relaxation import Relaxation
from ..relaxation.relaxed import Relaxed
from .heuristics import Heuristics
from .nodes import Node, NodeSolver, shrinkage
from .parallel import Workers
from .session import Session
from .tree import Tree

# Budgets, in work.
_CHEAP_ROOT = 0.012
_TIGHTENING_ROUNDS = 7
_AUTO_ROOT = 0.8
_AUTO_TREE = 1.5
_AUTO_WITHOUT_A_POINT = 8.0
_LARGEST_AUTO_ROOT = 60.0
_LARGEST_AUTO_NODE = 0.5
_LARGEST_NODE = 15.0
_TRAILING_SHARE = 0.15


class Search:
    def __init__(self, session: Session) -> None:
        self.session, self.planner = session, Planner(session.problem, session.options)
        self.exhaustive = session.options.method == "global"
        self.heuristics = Heuristics(session)
        self.box: Box = session.problem.box
        self.trees: list[Tree] = []
        self._workers: Workers | None = None
        self._next_report = 0.0

    def run(self) -> None:
        session = self.session
        # Products of bounds that a rotation made up are too weak to pay.
        main = self.planner.main_plan(cuts=not session.presolved.is_rotated)
        is_convex = self.planner.convexity.is_convex
        if is_convex:
            session.note(
                "The model is convex" + (", apart from its integers." if session.problem.integer.any() else ".")
            )
        least, most = (ends[0] for ends in session.polisher.propagator.ranges(self.box, session.deadline))
        session.raise_bound(least)
        if not is_convex or session.start is not None:
            self.heuristics.first_points()
        main = self.planner.for_accuracy(main, (session.best_value - session.cutoff) / (most - least))
        for plan in self._plans(main):
            if self.trees and not session.is_closed:
                self._grow(self.trees[0], min(0.15 + 3 * plan.seconds, 0.3))
            if (
                not self.exhaustive
                and plan.seconds > _LARGEST_AUTO_ROOT
                and session.incumbent is not None
                and session.options.relaxation == "auto"
            ):
                session.note(
                    f"The relaxation {plan} would take about {plan.seconds:.0f} s. Method global or relax solves it."
                )
            elif not session.is_closed:
                self._plant(plan)
        self.heuristics.look_for_ray()
        if not session.is_closed:
            self._race()
        if not session.is_closed:
            self.heuristics.look_for_ray()
        session.refine()

    def _plans(self, main: Plan) -> list[Plan]:
        """The main relaxation, and the linear one where its tree may be the faster."""
        problem, options, order = self.session.problem, self.session.options, self.planner.order
        if main.shape is Shape.FACTORED and self.exhaustive and (tree_plan := self.planner.cutting_plan()):
            return [main, tree_plan]
        linear, lifted = self.planner.linear_plan(), problem.functions.in_products
        is_chosen = (options.relaxation, options.engine, options.block_size) != ("auto", "auto", None)
        is_convex = self.planner.convexity.is_convex and not problem.integer.any()
        is_dear = linear.seconds > (0.3 if self.exhaustive or problem.integer.any() else 0.03)
        if main.shape in (Shape.LINEAR, Shape.FACTORED) or problem.cones or is_chosen or is_convex or is_dear:
            return [main]
        products, is_bounded = len(problem.functions.left), problem.box.is_finite[lifted].all()
        is_dense = order > 12 and products > (2 * order if problem.is_unconstrained else 0.2 * order**2)
        if is_dense and is_bounded and not (problem.integer & ~lifted).any():
            return [main]
        # A cheap semidefinite root often ends a small model. Otherwise a cheap linear one goes first, and
        # hands over the bounds that it has tightened.
        linear_first = linear.seconds < 0.03 and not (main.seconds < _CHEAP_ROOT and is_bounded)
        return [linear, main] if linear_first else [main, linear]

    def _plant(self, plan: Plan) -> None:
        """Solve the root of a relaxation, run the heuristics on it, and start its tree."""
        session, deadline = self.session, self.session.deadline
        session.note(plan.announcement)
        solver = NodeSolver(session, self.planner, plan)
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
            if progress < 0.03 or (not self.exhaustive and deadline.work > _AUTO_ROOT):
                break
            relaxation = solver.relaxation(self.box, relaxation.inheritance)
            bound, relaxed = self._solve_root(plan, relaxation)
        if session.is_closed:
            return
        affordable = plan.seconds < (_LARGEST_NODE if self.exhaustive else _LARGEST_AUTO_NODE)
        if affordable and plan.shape is not Shape.FACTORED:
            self.trees.append(Tree(solver, [Node(self.box, bound, relaxation.inheritance)]))

    def _solve_root(self, plan: Plan, relaxation: Relaxation) -> tuple[float, Relaxed]:
        session = self.session
        work = _AUTO_ROOT * (3 if plan.engine == "interior" and plan.seconds < _LARGEST_AUTO_NODE else 1)
        bound, relaxed = relaxation.bound_towards(session.cutoff, session.deadline.work + work, patience=2)
        session.prove(bound, plan.name)
        if relaxed.has_point:
            session.offer(relaxed.x, "rounding")
        session.deadline.check()
        return bound, relaxed

    def _race(self) -> None:
        """Trees and heuristics take turns until the gap closes or the budget is spent."""
        session, deadline = self.session, self.session.deadline
        start, heuristic_work = deadline.work, 0.0
        while not session.is_closed and not session.hit_iteration_limit:
            spent = deadline.work - start
            self.trees = [tree for tree in self.trees if len(tree)]
            if not self.exhaustive and spent > self._auto_budget():
                break
            if not self.trees and not self._may_go_on_without_a_tree(spent):
                break
            turn = 0.03 + 0.15 * spent if self.exhaustive else min(0.03 + 0.3 * spent, 0.2)
            share = self._heuristic_share()
            is_delegated = self._workers is not None and self._workers.are_ready
            if not self.trees or (heuristic_work < share * spent and not is_delegated):
                before = deadline.work
                self.heuristics.improve(share * turn if self.trees else turn)
                heuristic_work += deadline.work - before
                self._report("heuristics")
            else:
                self._grow(self._next_tree(), turn)
        session.emit("progress", "tree" if session.nodes else "heuristics")

    def _heuristic_share(self) -> float:
        session = self.session
        if not session.options.polish:
            return 0.0
        if session.incumbent is None:
            return 0.5
        gap = relative_gap(session.best_value, session.bound)
        # A few dear nodes will not close this gap, so auto's budget is better spent on the point.
        if not self.exhaustive and gap > 0.005 and all(tree.solver.plan.seconds > 0.04 for tree in self.trees):
            return 0.9
        return 0.3 if gap > 0.03 else 0.05

    def _auto_budget(self) -> float:
        problem = self.session.problem
        if self.session.incumbent is None:
            return _AUTO_WITHOUT_A_POINT
        return _AUTO_TREE if not problem.is_unconstrained else min(max(_AUTO_TREE, 1e-3 * problem.n), 6.0)

    def _may_go_on_without_a_tree(self, spent: float) -> bool:
        """A finished tree leaves only boxes that cannot be split. A hopeless one leaves the heuristics."""
        session = self.session
        if not session.options.polish or (
            not self.exhaustive and session.polish_work > self._auto_budget() and session.incumbent is not None
        ):
            return False
        if session.nodes or session.options.node_limit is not None:
            return spent < _AUTO_TREE
        if self.exhaustive and spent == 0 and session.deadline.remaining == math.inf:
            session.note(
                "The model is too large for a tree. The point goes on improving until Ctrl-C or a callback stops it."
            )
        return True

    def _next_tree(self) -> Tree:
        """The tree that is furthest behind its share of the work."""
        if len(self.trees) == 1:
            return self.trees[0]
        linear, other = sorted(self.trees, key=lambda tree: tree.solver.plan.shape is not Shape.LINEAR)
        goal = self.session.best_value if self.session.incumbent is not None else max(linear.bound, other.bound)
        # Linear nodes are far cheaper, so that tree leads unless the other's gap is clearly smaller.
        ratio = (goal - other.bound) / max(goal - linear.bound, 1e-300)
        total = linear.work + other.work
        trailing = _TRAILING_SHARE * min(1.0, 2 / (total + 1e-9)) ** 0.5
        share = 1 - trailing if ratio < 0.25 else 0.5 if ratio < 0.6 else trailing
        return other if other.work < share * total else linear

    def _grow(self, tree: Tree, work: float) -> None:
        session, options = self.session, self.session.options
        most_nodes = math.inf if options.node_limit is None else options.node_limit - session.nodes

        def after_node() -> None:
            session.open_nodes = len(tree) + len(tree.away)
            session.raise_bound(tree.bound)
            self._report("tree")

        if self._workers is None and (options.executor or (options.threads > 1 and session.deadline.work > 0.1)):
            self._workers = Workers(session)
        if self._workers is not None and self._workers.are_ready:
            self._workers.grow(
                tree, 4 * work if self.exhaustive else work, most_nodes, self._heuristic_share(), after_node
            )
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
        session.note(f"No finite range is given or implied for {', '.join(names)}{more}. The bound may be infinite.")

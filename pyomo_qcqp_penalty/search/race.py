"""The turns that trees and heuristics take after the root, and how the work is shared among them."""

from __future__ import annotations

import math

from ..problem.results import relative_gap
from ..relaxation.lifting import Shape
from .heuristics import Heuristics
from .parallel import Workers
from .session import Session
from .tree import Tree

# Budgets of the method auto, in work.
_AUTO_BUDGET = 1.5
_AUTO_WITHOUT_A_POINT = 8.0
_AUTO_ANNEALING = 6.0
_TRAILING_SHARE = 0.15


class Race:
    """Each tree covers the whole problem, so the best of their bounds holds."""

    def __init__(self, session: Session, heuristics: Heuristics) -> None:
        self.session, self.heuristics = session, heuristics
        self.exhaustive = session.options.method == "global"
        self.trees: list[Tree] = []
        self._workers: Workers | None = None
        self._next_report = 0.0

    def run(self) -> None:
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
                self.grow(self._next_tree(), turn)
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
        return (
            _AUTO_BUDGET if not problem.is_unconstrained else min(max(_AUTO_BUDGET, 1e-3 * problem.n), _AUTO_ANNEALING)
        )

    def _may_go_on_without_a_tree(self, spent: float) -> bool:
        """A finished tree leaves only boxes that cannot be split. A hopeless one leaves the heuristics."""
        session = self.session
        is_dear = not self.exhaustive and session.incumbent is not None and session.polish_work > self._auto_budget()
        if not session.options.polish or is_dear:
            return False
        if session.nodes or session.options.node_limit is not None:
            return spent < _AUTO_BUDGET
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

    def grow(self, tree: Tree, work: float) -> None:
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

"""The trees of a search as plain data, from which a later solve can go on."""

from __future__ import annotations

from dataclasses import dataclass, replace

from ..presolve.postsolve import Presolved
from ..relaxation.linear.linear_relaxation import RootResults
from ..relaxation.planner import Plan
from ..runtime import Vector
from ..state.solve_state import SolveState
from ..tree.linear_nodes import LinearNodes
from ..tree.nodes import Node
from ..tree.tree import Tree
from .separate_searches import ComponentBounds


@dataclass(frozen=True, eq=False)
class KeptTree:
    """`root` is that of a linear tree, and `is_strengthened` says whether the work at it was finished."""

    plan: Plan
    nodes: list[Node]
    pruned_bound: float
    pseudocosts: Vector
    root: RootResults | None
    is_strengthened: bool

    @staticmethod
    def of(tree: Tree) -> KeptTree:
        solver, nodes, root = tree.solver, tree.open_nodes(), None
        if isinstance(solver.relaxation, LinearNodes):  # a basis fits only the program that it came from
            nodes, root = [replace(node, warm_start=None) for node in nodes], solver.relaxation.linear.results(0)
        pseudocosts = solver.pseudocosts.as_array()
        return KeptTree(solver.plan, nodes, tree.pruned_bound, pseudocosts, root, tree.root_steps is None)


@dataclass(frozen=True, eq=False)
class KeptSearch:
    """The problem and each tree hold every point that is better than `x`, whose value is `value`."""

    whole: Presolved  # before any restart
    presolved: Presolved
    trees: list[KeptTree]
    x: Vector | None
    value: float
    components: ComponentBounds | None


@dataclass
class SearchRecord:
    """A search begins with what this holds, and leaves here what it has when it ends or is stopped."""

    kept: KeptSearch | None = None
    whole: Presolved | None = None

    def keep(self, state: SolveState, trees: list[Tree], components: ComponentBounds | None) -> None:
        kept, incumbent = [KeptTree.of(tree) for tree in trees if len(tree)], state.incumbent
        self.kept = KeptSearch(
            self.whole or state.presolved, state.presolved, kept, incumbent.x, incumbent.value, components
        )

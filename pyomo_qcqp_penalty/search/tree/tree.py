"""The open nodes of a branch-and-bound tree, taken best bound first, or depth first once they fill their memory."""

from __future__ import annotations

import heapq
import math
from collections.abc import Callable, Iterable
from dataclasses import replace

from ...base.runtime import available_memory
from .node_loop import NodeSolver
from .nodes import Node

_PLUNGE_EVERY = 12
_NEAR_BEST = 0.25  # of the gap
_WARM_START_BYTES = 4e8
_MEMORY_SHARE = 0.15  # for the boxes, and again for the warm starts; there may be two trees
_NODE_OVERHEAD = 1000  # bytes


class Tree:
    def __init__(self, solver: NodeSolver, nodes: Iterable[Node]) -> None:
        self.solver = solver
        self.pruned_bound = math.inf  # the least bound among the boxes that are done with
        self.in_progress: list[Node] = []
        self._lent: dict[object, Node] = {}
        self._heap: list[tuple[float, int, Node]] = []
        self._stack: list[tuple[float, Node]] = []  # each with the least bound up to it
        self._pushed = self._taken = 0
        self._most_warm_nodes = (
            min(_WARM_START_BYTES, _MEMORY_SHARE * available_memory()) / solver.relaxation.node_bytes
        )
        for node in nodes:
            self.push(node)

    def __len__(self) -> int:
        return len(self._heap) + len(self._stack)

    @property
    def bound(self) -> float:
        waiting = [entry[0] for entry in self._heap[:1]] + [entry[0] for entry in self._stack[-1:]]
        return min([self.pruned_bound, *waiting, *(node.bound for node in (*self.in_progress, *self._lent.values()))])

    @property
    def is_semidefinite(self) -> bool:
        return self.solver.relaxation.is_semidefinite

    def push(self, node: Node) -> None:
        box_bytes = 2 * node.box.lower.nbytes + _NODE_OVERHEAD
        if len(self) > self._most_warm_nodes:
            node = replace(node, warm_start=None)
        if self._stack or len(self._heap) * box_bytes > _MEMORY_SHARE * available_memory():
            self._stack.append((min([node.bound, *(entry[0] for entry in self._stack[-1:])]), node))
            return
        self._pushed += 1
        # Among equal bounds the newest goes first, except without a bound, where depth would never end.
        heapq.heappush(self._heap, (node.bound, self._pushed if node.bound == -math.inf else -self._pushed, node))

    def pop(self) -> Node | None:
        """The next node that can still matter."""
        while len(self):
            node = self._stack.pop()[1] if self._stack else heapq.heappop(self._heap)[2]
            if node.bound < self.solver.state.cutoff:
                return node
            self.prune(node.bound)
        return None

    def prune(self, bound: float) -> None:
        self.pruned_bound = min(self.pruned_bound, bound)

    def open_nodes(self) -> list[Node]:
        """Those that wait, and those that are being solved, here or by a worker."""
        waiting = [node for _, _, node in self._heap] + [node for _, node in self._stack]
        return [*waiting, *self.in_progress, *self._lent.values()]

    def lend(self, key: object, node: Node) -> None:
        """Keeps the bound of a node that a worker has."""
        self._lent[key] = node

    def take_back(self, key: object, children: Iterable[Node] | None = None) -> None:
        """Ends a loan with the nodes that are left of it, or else with the node itself."""
        for node in [self._lent[key]] if children is None else children:
            self.push(node)
        del self._lent[key]

    @property
    def open_count(self) -> int:
        return len(self) + len(self.in_progress) + len(self._lent)

    def drain(self) -> list[Node]:
        return list(iter(self.pop, None))

    def raise_root(self, bound: float) -> None:
        """Gives the waiting nodes a bound that holds for the whole tree."""
        for node in self.drain():
            self.push(replace(node, bound=max(node.bound, bound)))

    def grow(self, work: float, most_nodes: float, after_node: Callable[[], None] = lambda: None) -> None:
        """Solves nodes until none is waiting or a limit is reached."""
        state, deadline = self.solver.state, self.solver.state.deadline
        start, solved = deadline.work, 0
        following = None
        try:
            while deadline.work < start + work and solved < most_nodes:
                deadline.check()
                node, plunging = following or self.pop(), following is not None
                if node is None:
                    break
                self.in_progress = [node]
                outcome = self.solver.solve(node)
                state.progress.count_nodes(not outcome.is_unfinished_root)
                solved += not outcome.is_unfinished_root
                self._taken += not plunging
                children = list(outcome.children)
                if not children:
                    self.prune(outcome.bound)
                # A plunge now and then reaches leaves, where the integer points are.
                plunges = (self._taken % _PLUNGE_EVERY == 1 and self._plunges_pay) or self._is_near_best(outcome.bound)
                following = children.pop(0) if len(children) > 1 and plunges and outcome.bound > -math.inf else None
                for child in reversed(children):
                    self.push(child)
                self.in_progress = [following] if following else []
                after_node()
        finally:
            for unfinished in self.in_progress:
                self.push(unfinished)
            self.in_progress = []

    def _is_near_best(self, bound: float) -> bool:
        """Whether a plunge goes on. A child of the last node needs the fewest changes of a linear program."""
        cutoff, best = self.solver.state.cutoff, self._heap[0][0] if self._heap else bound
        return self.solver.relaxation.is_persistent and bound <= best + _NEAR_BEST * (cutoff - best) < math.inf

    @property
    def _plunges_pay(self) -> bool:
        return bool(self.solver.state.problem.integer.any()) and not self.is_semidefinite

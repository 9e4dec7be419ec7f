"""Dives in the linear tree's program: fixes a few integers, propagates, and solves again from the last basis."""

from __future__ import annotations

from collections.abc import Callable
from itertools import count, islice
from typing import NamedTuple

import numpy as np

from ....base.linalg.sparse import sum_by
from ....base.runtime import Indices, Mask, Steps, Vector
from ....base.safe import Box
from ....bounds.engines.interface import Stop
from ....bounds.engines.persistent_lp import Vertex
from ..context import Context
from .neighbourhood_search import Neighbourhood

_WHOLE, _LEAST_VIOLATION = 1e-5, 1e-4
_SOLVES = 25  # each step fixes so many integers that about this many would fix all that are fractional at first
_MOST_BACKTRACKS, _FINAL_ROUNDS = 12, 4
_BACKTRACKS_NEARBY, _LEAVES_NEARBY = 100, 3
_NOISE = 0.2

# From the fractional integers and their values: the distance by which to order them, and whether each goes up.
Rule = Callable[[Context, Indices, Vector], tuple[Vector, Mask]]


class _Node(NamedTuple):
    box: Box
    vertex: Vertex


def dive_from_the_root(context: Context) -> Steps:
    rules = (_upwards, _by_locks, _nearest, _towards_the_incumbent)
    for number in count():
        dive = _Dive(context, rules[number % len(rules)], _NOISE * (number >= len(rules)))
        yield from dive.run(context.problem.box, _MOST_BACKTRACKS, 1)
        yield None


def by_a_small_tree(context: Context, neighbourhood: Neighbourhood) -> Steps:
    """Depth first, until the allowance is spent. Unlike a linearisation, it sees what an idle unit could do."""
    rules = (_upwards, _nearest, _towards_the_incumbent)
    dive = _Dive(context, rules[context.rng.integers(len(rules))], _NOISE)
    yield from islice(dive.run(neighbourhood.box, _BACKTRACKS_NEARBY, _LEAVES_NEARBY), 1)


class _Dive:
    def __init__(self, context: Context, rule: Rule, noise: float) -> None:
        assert context.found.linear is not None
        self._context, self._rule, self._noise = context, rule, noise
        self._linear, self._fbbt = context.found.linear
        self._integer = self._linear.outer.problem.integer

    def run(self, start: Box, backtracks: int, leaves: int) -> Steps:
        """Searches the box, until so many dead ends or integral vertices. It yields when the allowance is spent."""
        context, deadline, root = self._context, self._context.deadline, self._linear.root
        start, batch, began, last = self._linear.outer.extension.box(start), 0, deadline.work, None
        waiting = [Box(root.clip(start.lower), root.clip(start.upper))]
        while waiting and backtracks >= 0 and leaves:
            node = self._solved(self._tightened(waiting.pop()))
            while node is not None and len(fractional := self._fractional(node.vertex)):
                batch, last = batch or 1 + len(fractional) // _SOLVES, node.vertex
                node, other, batch = self._step(node, fractional, batch)
                waiting.append(other)
                if deadline.work > began + context.allowance:
                    yield None
                    began = deadline.work
            if node is None:
                backtracks -= 1
            elif context.found.is_new_choice(x := node.vertex.z[: context.problem.n]):
                context.improve(x)
                leaves -= 1
        if last is not None and not context.state.incumbent.exists:
            context.improve(last.z[: context.problem.n])

    def _step(self, node: _Node, fractional: Indices, batch: int) -> tuple[_Node | None, Box, int]:
        """The child with a batch of integers rounded, the box with the first sent the other way, and the batch's size.

        A batch that fails is halved.
        """
        context, z = self._context, node.vertex.z
        distances, is_up = self._rule(context, fractional, z[fractional])
        order = np.argsort(distances + self._noise * context.rng.random(len(fractional)), kind="stable")
        variables, is_up = fractional[order], is_up[order]
        while (child := self._solved(self._propagated(node.box, variables[:batch], z, is_up[:batch]))) is None:
            if min(batch, len(variables)) == 1:
                break
            batch = min(batch, len(variables)) // 2
        return child, _rounded(node.box, variables[:1], z, ~is_up[:1]), batch

    def _fractional(self, vertex: Vertex) -> Indices:
        x = vertex.z[: len(self._integer)]
        return np.flatnonzero(self._integer & (np.abs(x - np.rint(x)) > _WHOLE))

    def _tightened(self, box: Box) -> Box | None:
        return self._fbbt.tighten(box, self._context.deadline, self._context.state.objective_limit)

    def _propagated(self, box: Box, variables: Indices, z: Vector, is_up: Mask) -> Box | None:
        if len(variables) == 1:
            return self._tightened(_rounded(box, variables, z, is_up))
        values = np.floor(z[variables]) + is_up
        fixed, count = self._fbbt.fix_in_turn(box, variables, values, self._context.deadline)
        return self._tightened(fixed) if count == len(variables) else None

    def _solved(self, box: Box | None) -> _Node | None:
        """None if the box holds no better point. An integral vertex gets rounds of tangents."""
        linear, cutoff = self._linear, self._context.state.cutoff
        self._context.deadline.check()
        if box is None:
            return None
        linear.load(box)
        for _ in range(_FINAL_ROUNDS):
            vertex = linear.solve(cutoff, is_proved=False)
            if vertex.stop is not Stop.SOLVED or vertex.value >= cutoff:
                return None
            if len(self._fractional(vertex)) or not linear.separate(vertex.z, _LEAST_VIOLATION):
                break
        return _Node(box, vertex)


def _rounded(box: Box, variables: Indices, z: Vector, is_up: Mask) -> Box:
    box = box.copy()
    box.lower[variables[is_up]], box.upper[variables[~is_up]] = (
        np.ceil(z[variables[is_up]]),
        np.floor(z[variables[~is_up]]),
    )
    return box


def _nearest(context: Context, variables: Indices, values: Vector) -> tuple[Vector, Mask]:
    return np.abs(values - np.rint(values)), values % 1 >= 0.5


def _upwards(context: Context, variables: Indices, values: Vector) -> tuple[Vector, Mask]:
    """A 1 in an assignment, or on a switch, decides more than a 0 does."""
    return 1 - values % 1, np.ones(len(values), dtype=bool)


def _by_locks(context: Context, variables: Indices, values: Vector) -> tuple[Vector, Mask]:
    """Towards the side on which fewer rows lock a variable."""
    problem, matrix = context.problem, context.problem.rows.linear.tocoo()
    has_lower, has_upper = np.isfinite(problem.row_lower)[matrix.row], np.isfinite(problem.row_upper)[matrix.row]
    sides = ((has_upper, has_lower), (has_lower, has_upper))
    up, down = (sum_by(matrix.col, np.where(matrix.data > 0, *each), problem.n)[variables] for each in sides)
    is_up = np.where(up == down, values % 1 >= 0.5, up < down)
    return np.where(is_up, 1 - values % 1, values % 1), is_up


def _towards_the_incumbent(context: Context, variables: Indices, values: Vector) -> tuple[Vector, Mask]:
    best = context.state.best
    is_up = context.rng.random(len(values)) < values % 1 if best is None else best[variables] > values
    return np.where(is_up, 1 - values % 1, values % 1), is_up

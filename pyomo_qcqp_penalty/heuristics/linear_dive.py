"""Dives in the linear tree's program: fixes a few integers, propagates, and solves again from the last basis."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import count

import numpy as np

from ..engines.interface import Stop
from ..engines.persistent_lp import Vertex
from ..linalg.sparse import sum_by
from ..runtime import Indices, Mask, Vector
from ..safe import Box
from .context import Context, Heuristic

_WHOLE, _LEAST_VIOLATION = 1e-5, 1e-4
_SOLVES = 25  # each step fixes so many integers that about this many would fix all that are fractional at first
_MOST_BACKTRACKS, _FINAL_ROUNDS = 12, 4
_NOISE = 0.2

# From the fractional integers and their values: the distance by which to order them, and whether each goes up.
Rule = Callable[[Context, Indices, Vector], tuple[Vector, Mask]]


def _steps(context: Context) -> Iterator[None]:
    rules = (_upwards, _by_locks, _nearest, _towards_the_incumbent)
    for number in count():
        yield from _Dive(context, rules[number % len(rules)], _NOISE * (number >= len(rules))).run()
        yield


class _Dive:
    def __init__(self, context: Context, rule: Rule, noise: float) -> None:
        assert context.linear is not None
        self._context, self._rule, self._noise = context, rule, noise
        self._linear, self._fbbt = context.linear
        self._integer = self._linear.outer.problem.integer

    def run(self) -> Iterator[None]:
        context, deadline, box = self._context, self._context.deadline, self._linear.root
        if (vertex := self._solve(box)) is None:
            return
        alternatives: list[Box] = []
        batch, backtracks, began = 1 + len(self._fractional(vertex)) // _SOLVES, 0, deadline.work
        while len(fractional := self._fractional(vertex)):
            deadline.check()
            distances, is_up = self._rule(context, fractional, vertex.z[fractional])
            chosen = np.argsort(distances + self._noise * context.rng.random(len(fractional)), kind="stable")[:batch]
            variables, is_up = fractional[chosen], is_up[chosen]
            alternatives.append(_rounded(box, variables[:1], vertex.z, ~is_up[:1]))
            trial = self._propagated(box, variables, vertex.z, is_up)
            following = None if trial is None else self._solve(trial)
            if following is None and len(variables) > 1:
                alternatives.pop()
                batch = len(variables) // 2
                continue
            while following is None and alternatives and backtracks < _MOST_BACKTRACKS:
                trial = self._tightened(alternatives.pop())
                following = None if trial is None else self._solve(trial)
                backtracks += following is None
            if following is None or trial is None:
                break
            box, vertex = trial, following
            if deadline.work > began + context.allowance:
                yield
                began = deadline.work
        if not len(fractional) or not context.state.incumbent.exists:
            context.improve(vertex.z[: context.problem.n], "linear dive")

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

    def _solve(self, box: Box) -> Vertex | None:
        """None if the box holds no better point. An integral vertex gets rounds of tangents."""
        linear, cutoff = self._linear, self._context.state.cutoff
        linear.load(box)
        for _ in range(_FINAL_ROUNDS):
            vertex = linear.solve(cutoff, is_proved=False)
            if vertex.stop is not Stop.SOLVED or vertex.value >= cutoff:
                return None
            if len(self._fractional(vertex)) or not linear.separate(vertex.z, _LEAST_VIOLATION):
                break
        return vertex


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


LINEAR_DIVE = Heuristic(
    "linear dive", _steps, lambda problem: bool(problem.integer.any()), lambda context: context.linear is not None, 1.5
)

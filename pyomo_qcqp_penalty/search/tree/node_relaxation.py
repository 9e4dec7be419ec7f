"""What the node loop needs of a relaxation. `LinearNodes` and `ConicNodes` both give it."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any, NamedTuple, Protocol

import numpy as np

from ...base.runtime import Indices, Mask, Vector, costs
from ...base.safe import Box
from ...bounds.relaxation.conic.conic_solution import ConicSolution
from ...points.heuristics.randomised_rounding import Guide
from ...points.state.solve_state import SolveState
from ...problem.qcqp import QCQP
from ...reductions.tightening.fbbt import FBBT
from .nodes import Node

FRACTIONAL = 1e-6
# For a variable and a sign: a safe bound on their product, and the point that attains it, if one is known.
Minimiser = Callable[[int, float], tuple[float, Vector | None]]


class NodeSolution(NamedTuple):
    """A relaxation's answer on a box.

    Attributes:
        bound: A safe bound. It is -inf where nothing is proved.
        value: The relaxation's own objective value, which proves nothing.
        gain_value: The value from which pseudocosts learn.
        x: Its point, or None.
        warm_start: For the children.
        conic: The whole solution of a conic relaxation.
        root_bounds: If this is a root whose bound may still rise, that bound after each stage so far.
        has_failed: Whether the node should go to the relaxation's `fallback`.
    """

    bound: float
    value: float = -math.inf
    gain_value: float = -math.inf
    x: Vector | None = None
    warm_start: Any = None
    conic: ConicSolution | None = None
    root_bounds: tuple[float, ...] = ()
    has_failed: bool = False


class NodeRelaxation(Protocol):
    """Each method after `solve` refers to the last solution.

    Attributes:
        problem: Its variables are those of the boxes: the presolved problem's, and perhaps more after them.
        nonconvex: The variables whose ranges decide how tight it is.
        node_bytes: About the size of a warm start.
        is_persistent: Whether one program stays loaded, so that a node is cheap if it is like the last.
        estimate: The value on a box after a few iterations, for strong branching; None if that would not be cheap.
    """

    problem: QCQP
    fbbt: FBBT
    nonconvex: Mask
    node_bytes: int
    is_persistent: bool
    is_semidefinite: bool
    estimate: Callable[[Box], float] | None

    def within_root(self, box: Box) -> Box | None:
        """The box in all the variables of `problem`, cut down to what the root has proved."""

    def solve(self, box: Box, node: Node) -> NodeSolution:
        """With as many rounds of cuts as pay."""

    def guide(self) -> Guide: ...

    def spatial_scores(self) -> Vector:
        """For each variable, the harm that the errors of its products and curves do to the bound."""

    def reduced_cost_ranges(self, limit: float) -> Box:
        """Of the points whose objective is at most the limit."""

    def suits_obbt(self) -> bool: ...

    def minimising(self, box: Box, limit: float, work: float) -> AbstractContextManager[Minimiser]:
        """For OBBT: minimises single variables over the relaxation, with the objective at most the limit."""

    def fallback(self) -> NodeRelaxation | None:
        """A slower and more robust relaxation."""


def fractional_integers(problem: QCQP, x: Vector) -> Indices:
    return np.flatnonzero(problem.integer & (np.abs(x - np.rint(x)) > FRACTIONAL))


def offer_tree_point(state: SolveState, x: Vector, refines: bool = True) -> None:
    before = state.incumbent.value
    state.deadline.spend(costs.offer(state.problem.size))
    state.offer(x[: state.problem.n], "tree")
    if refines and before - state.incumbent.value > state.incumbent.tolerance:
        state.refine()

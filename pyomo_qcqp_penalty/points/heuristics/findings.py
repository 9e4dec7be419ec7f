"""What the tasks of one search pass on to each other."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from ...base.runtime import Vector
from ...base.safe import Box
from ...bounds.relaxation.conic.conic_solution import ConicSolution
from ...bounds.relaxation.linear.linear_relaxation import LinearRelaxation
from ...bounds.relaxation.planner import Planner
from ...reductions.tightening.fbbt import FBBT
from ..local_search.linear_models import LinearModels
from ..state.solve_state import SolveState
from .randomised_rounding import Guide


class Findings:
    """What the tasks of one search have found that others can use.

    Attributes:
        guide: The root relaxation whose samples are the best starts.
        linear: The linear tree's relaxation once its root has been solved, and the FBBT for its boxes.
        semidefinite_roots: Each solved one that takes penalties and was the strongest at its time.
        descent_step: The work of one step of a descent on the whole problem, once that is known.
    """

    def __init__(self, state: SolveState, planner: Planner) -> None:
        self.state, self.planner, self.descent_step = state, planner, 0.0
        self.guide: Guide | None = None
        self.linear: tuple[LinearRelaxation, FBBT] | None = None
        self.semidefinite_roots: list[ConicSolution] = []
        self._choices: set[bytes] = set()
        self._linear_bound, self._loss = -math.inf, math.inf

    @cached_property
    def models(self) -> LinearModels:
        return LinearModels(self.state.problem, self.planner.convexity, self.state.deadline, self.state.rng)

    def root_box(self) -> Box:
        """What the linear root has left of the problem's box."""
        problem = self.state.problem
        return problem.box if self.linear is None else self.linear[0].root.take(slice(problem.n))

    def add_linear_root(self, linear: LinearRelaxation, fbbt: FBBT, guide: Guide | None) -> None:
        self.linear, self.guide = (linear, fbbt), self.guide if self.semidefinite_roots or guide is None else guide

    def add_conic_root(self, root: ConicSolution, is_strongest: bool) -> None:
        self.guide = root if is_strongest or self.guide is None else self.guide
        if is_strongest and root.lifting.takes_penalties:
            self.semidefinite_roots.append(root)

    def note_loss_by_products(self, bound: float, loss: float) -> None:
        """Takes the linear root's bound, and by how much it would rise if the nonconvex products were exact."""
        self._linear_bound, self._loss = bound, loss

    @property
    def share_explained_by_products(self) -> float:
        """Of the linear root's gap; 1 where that is not known."""
        gap = min(self.state.incumbent.value - self._linear_bound, abs(self._linear_bound) + self._loss)
        return self._loss / gap if 0 < gap < math.inf else 1.0

    def note_descent_step(self, work: float) -> None:
        self.descent_step = work

    def is_new_choice(self, x: Vector) -> bool:
        """Whether this is the first time that it is asked about these values of the integers."""
        known = len(self._choices)
        self._choices.add((np.rint(x[self.state.problem.integer]) + 0.0).tobytes())
        return len(self._choices) > known

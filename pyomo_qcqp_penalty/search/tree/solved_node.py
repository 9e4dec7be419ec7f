"""What a propagator or a branching rule is given."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...base.runtime import Deadline, Indices, Mask, Vector
from ...base.safe import Box
from ...points.state.solve_state import SolveState
from ...reductions.structure.complementarity import Complementarities
from ...reductions.tightening.domain import Domain
from .node_relaxation import NodeRelaxation, NodeSolution, fractional_integers
from .pseudocosts import Pseudocosts

_NARROWEST, _FARTHEST = 1e-9, 1e9  # no range is split that is narrower for its size, or farther out


class WorkShares:
    """The work of a tree, and of each of its optional steps."""

    def __init__(self, deadline: Deadline) -> None:
        self._deadline, self.work = deadline, defaultdict[str, float](float)

    def allow(self, step: str, share: float, grant: float = 0.0) -> bool:
        """Whether the step has had no more than its share, and a grant."""
        return self.work[step] <= share * self.work["nodes"] + grant

    @contextmanager
    def charging(self, step: str) -> Iterator[None]:
        began = self._deadline.work
        yield
        self.work[step] += self._deadline.work - began


@dataclass
class SolvedNode:
    """A propagator shrinks `domain`, and sets `is_stale` if the relaxation is then worth solving again."""

    state: SolveState
    relaxation: NodeRelaxation
    solution: NodeSolution
    domain: Domain
    pseudocosts: Pseudocosts
    complementarities: Complementarities
    shares: WorkShares
    is_stale: bool = False

    @property
    def box(self) -> Box:
        return self.domain.box

    @cached_property
    def x(self) -> Vector:
        """The relaxation's point in the final box, or the middle of that. This and the rest are for branching."""
        return self.box.middle if self.solution.x is None else self.box.clip(self.solution.x)

    @cached_property
    def fractional(self) -> Indices:
        return fractional_integers(self.relaxation.problem, self.x)

    @cached_property
    def candidates(self) -> Mask:
        """The variables that can still be split to some purpose."""
        problem = self.relaxation.problem
        return (problem.functions.in_products | problem.integer | self.relaxation.nonconvex) & splittable(self.box)


def splittable(box: Box) -> Mask:
    size = np.maximum(1.0, np.abs(box.nearest_to_origin))
    return (box.width > _NARROWEST * size) & (size < _FARTHEST)

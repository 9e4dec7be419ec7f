"""What the heuristics and the tree may use of the solve that runs them."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Protocol

import numpy as np

from ..local_search.polish import Polisher
from ..methods.workspace import Workspace
from ..nlp.barrier import BarrierSettings
from ..nlp.descent import FROM_NEARBY
from ..problem.results import Event, Round
from ..runtime.types import Matrix, Vector
from ..tightening.fbbt import FBBT


class Guide(Protocol):
    """The point of a solved relaxation, and the spread about it."""

    @property
    def x(self) -> Vector: ...

    def samples(self, count: int, rng: np.random.Generator) -> Matrix: ...


class SolveState(Workspace, Protocol):
    """The workspace of a method, with the incumbent, the bound and local search.

    Attributes:
        initial: The values that the user's variables had, or None.
        incumbent: The best point, in the model's variables.
        bound: The best safe bound so far.
        rediscoveries: How many descents from afar have ended at the incumbent's value.
        least_violation: Among the points that were offered.
    """

    initial: Vector | None
    incumbent: Vector | None
    bound: float
    nodes: int
    rediscoveries: int
    least_violation: float
    events: list[Event]
    history: list[Round]
    polisher: Polisher

    @property
    def fbbt(self) -> FBBT: ...

    @property
    def best(self) -> Vector | None:
        """The incumbent in the problem's variables."""

    @property
    def nearest(self) -> Vector | None:
        """The incumbent or, until there is one, the offered point of least violation; in the problem's variables."""

    @property
    def cutoff(self) -> float:
        """A bound from here on closes the gap."""

    @property
    def objective_limit(self) -> float:
        """No point that is better than the incumbent has a value above this."""

    @property
    def is_closed(self) -> bool: ...

    def offer_stated(self, x: Vector, source: str) -> bool:
        """Like `offer`, for a point in the model's variables."""

    def polish(self, x: Vector, source: str, course: BarrierSettings = FROM_NEARBY, work: float = math.inf) -> Vector:
        """Offer the local optimum that x leads to within this much work, and return it. It may be infeasible."""

    def polishing(self, x: Vector, source: str, course: BarrierSettings) -> Iterator[Vector]:
        """The same, with a pause after each step of the descent."""

    def refine(self) -> None:
        """Make the incumbent a local optimum."""

    def prove_unbounded(self, y: Vector, ray: Vector) -> bool: ...

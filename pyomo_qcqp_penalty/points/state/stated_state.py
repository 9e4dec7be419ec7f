"""What a solve knows of the model as stated: the best point, the bound and the log. It needs no reformulation."""

import math
from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from ...base.options.options import Options
from ...base.runtime import Deadline, Task
from ...problem.model.reformulation import Reformulation, reformulate
from ...problem.model.stated import Model
from ...problem.results import relative_gap
from .descents import StatedDescents
from .incumbent import Incumbent
from .progress import Progress
from .proved_bound import ProvedBound


class StatedState:
    """Values are those of the objective to minimise.

    Attributes:
        reformulate: Gives the model's reformulation, which is made at the first call.
        first_descents: The tasks that descend from the user's values. They begin before presolve, and go on after it.
    """

    def __init__(
        self,
        model: Model,
        options: Options,
        deadline: Deadline,
        made: Reformulation | None = None,
        whole: Progress | None = None,
    ) -> None:
        """`whole` is the record of the solve of which this one is a part."""
        self.model, self.options, self.settings, self.deadline = model, options, options.settings, deadline
        self.reformulate: Callable[[], Reformulation] = cache(lambda: made or reformulate(model))
        self.rng, self.bound = np.random.default_rng(options.seed), ProvedBound()
        self.progress = Progress(self.bound, model.outer.sign, options, deadline, whole)
        self.incumbent = Incumbent(model, self.reformulate, options, deadline, self.bound, self.progress)
        self.descents = StatedDescents(model, self.incumbent, options, deadline)
        self.first_descents: list[Task] = []
        self._first_work = deadline.work

    @property
    def work(self) -> float:
        """That of this solve so far."""
        return self.deadline.work - self._first_work

    @property
    def gap(self) -> float:
        return relative_gap(self.incumbent.value, self.bound.value)

    @property
    def is_unbounded(self) -> bool:
        return self.incumbent.ray_origin is not None

    @property
    def is_closed(self) -> bool:
        return self.is_unbounded or self.bound.value == math.inf or self.closes_at(self.bound.value)

    def reseed(self, seed: int | Sequence[int]) -> None:
        """The generator is renewed in place, since paused heuristics hold it."""
        self.rng.bit_generator.state = np.random.PCG64(seed).state

    def closes_at(self, bound: float) -> bool:
        return self.incumbent.exists and self.incumbent.value - bound <= self.incumbent.tolerance

"""The large-neighbourhood search: a solver searches each box that a generator proposes.

It adapts in two ways. Each pair of a generator and a solver is a task with a weight of its own, and a generator sizes
its boxes by the work that the last ones took.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Generator
from itertools import chain
from typing import NamedTuple

import numpy as np

from ....base.runtime import Steps, Vector
from ....base.safe import Box
from ..context import Context

_SHARE_OF_THE_ALLOWANCE = 0.6  # that a step in a neighbourhood should take
_SHRINKING, _GROWTH = 0.6, 1.5  # the extreme factors from one size to the next


class Neighbourhood(NamedTuple):
    box: Box
    centre: Vector


# A generator is sent the work of the longest step in each of its neighbourhoods. It may also yield as `Steps` do.
Neighbourhoods = Generator[Neighbourhood | float | None, float, None]
Solver = Callable[[Context, Neighbourhood], Steps]


def lns(generator: Callable[[Context], Neighbourhoods], solver: Solver) -> Callable[[Context], Steps]:
    def steps(context: Context) -> Steps:
        neighbourhoods, deadline = generator(context), context.deadline
        try:
            proposed = next(neighbourhoods)
            while True:
                began, longest = deadline.work, 0.0
                for expected in (
                    chain(solver(context, proposed), [None]) if isinstance(proposed, Neighbourhood) else [proposed]
                ):
                    longest = max(longest, deadline.work - began)
                    yield expected
                    began = deadline.work
                proposed = neighbourhoods.send(longest)
        except StopIteration:
            return

    return steps


def next_size(size: float, most: float, work: float, allowance: float) -> float:
    """The size, from 1 to `most`, after a neighbourhood whose longest step has taken this work."""
    factor = np.clip(math.sqrt(_SHARE_OF_THE_ALLOWANCE * allowance / max(work, 1e-9)), _SHRINKING, _GROWTH)
    return max(min(size * float(factor), most), 1.0)

"""The multistart: a descent from each start that a generator proposes."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

from ....base.runtime import Steps, Vector
from ...nlp.barrier import BarrierSettings
from ..context import Context

_STATED_ALLOWANCES = 3.0  # what a descent on the model as stated may take, since it cannot pause


class Start(NamedTuple):
    """Without `barrier`, x is in the user's variables, and the descent is on the model as stated."""

    x: Vector
    barrier: BarrierSettings | None = None


# A generator with a long way to its next start yields None to pause, or the work that it is about to need.
Starts = Iterator[Start | float | None]


def multistart(generator: Callable[[Context], Starts]) -> Callable[[Context], Steps]:
    def steps(context: Context) -> Steps:
        for start in generator(context):
            if not isinstance(start, Start):
                yield start
            elif start.barrier is None:
                context.state.descents.run_with_choices(start.x, context.name, _STATED_ALLOWANCES * context.allowance)
                yield None
            else:
                yield from context.descending(start.x, start.barrier)

    return steps

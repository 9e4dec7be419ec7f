"""The result of a solve that was asked for more than one point."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace

from ...base.options.options import Options
from ...base.runtime import Deadline, Stopped
from ...points.state.stated_state import StatedState
from ...problem.results import Event, Result, Solution, Status
from ..answer.conclusion import conclude, with_sentence
from .solution_pool import SolutionPool, Solve

_SHARE_OF_THE_FIRST = 0.5


@contextmanager
def time_for_the_first(options: Options, deadline: Deadline) -> Iterator[Options]:
    """Options under which the first point holds back a part of the time that is left, for the further ones."""
    if options.solutions == 1 or deadline.remaining == math.inf:
        yield options
        return
    end, has_point = deadline.elapsed + deadline.remaining, False

    def follow(event: Event) -> object:
        nonlocal has_point
        if event.kind == "incumbent" and not has_point:
            has_point = True
            deadline.restart(_SHARE_OF_THE_FIRST * deadline.remaining)
        return options.callback is not None and options.callback(event)

    yield replace(options, callback=follow)
    deadline.restart(end - deadline.elapsed)


def with_further_solutions(result: Result, state: StatedState, solve: Solve, multipliers: bool) -> Result:
    if state.options.solutions == 1 or result.x is None:
        return result
    pool, outer, progress = SolutionPool(state, solve), state.model.outer, state.progress
    progress.stopwatch.switch("further solutions")
    with suppress(Stopped, MemoryError):
        pool.fill()
    if (best := pool.points[0]).x is not state.incumbent.x:
        state.incumbent.offer(best.x, "further solutions", even_if_worse=True)
        result = conclude(state, result.status in (Status.TIME_LIMIT, Status.INTERRUPTED), multipliers)
    further = pool.points[1 : state.options.solutions]
    return replace(
        with_sentence(result, _sentence(state, 1 + len(further), pool.is_proved)),
        further_solutions=tuple(Solution(outer.as_given(x), outer.sign * value + 0.0) for value, x in further),
        are_solutions_proved=pool.is_proved,
        seconds=state.deadline.elapsed,
        nodes=progress.nodes,
        events=tuple(progress.events),
        phases=progress.stopwatch.totals(),
    )


def _sentence(state: StatedState, count: int, is_proved: bool) -> str:
    wanted, discrete = state.options.solutions, "discrete variables" if state.model.choices else "integers"
    if not state.model.discrete.any():
        return f"Separate local optima found: {count} of the {wanted} asked for. Others may exist."
    if not is_proved:
        return f"Choices of the {discrete} found: {count} of the {wanted} asked for, not proved to be the best."
    if count < wanted:
        return f"The {discrete} have no more feasible choices than the {count} returned."
    return f"The {count} solutions are proved to be the best choices of the {discrete}."

"""Bounds and points for a model in polar coordinates, from a search of its rectangular form.

Its semidefinite relaxation is far tighter than any envelopes of the sines and cosines.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import replace
from itertools import islice

from ...base.runtime import Steps, Vector, costs, watched_by
from ...points.state.solve_state import SolveState
from ...problem.model.rectangular import Rectangular, has_waves, rectangular_form
from ...problem.model.reformulation import reformulate
from ...reductions.tightening.symbol_ranges import symbol_ranges
from .bound_task import BoundTask

_PRIOR_IF_COMPLETE = 5.0  # beside the trees of the model itself


def may_have_a_rectangular_form(state: SolveState) -> bool:
    """Not in a review that has given the rows room, since the form would have none."""
    is_wanted = state.options.is_automatic and state.settings.allows("rectangular form")
    return is_wanted and has_waves(state.model) and not state.progress.has_widened_rows


class RectangularTask(BoundTask):
    """`is_complete` says whether it has found a form that holds every row of the model."""

    def __init__(self, state: SolveState, rivals: Sequence[BoundTask], search: Callable[[SolveState], Steps]) -> None:
        super().__init__("rectangular form", state, rivals, costs.rectangular_form(state.model.size))
        self._search, self._taken, self.is_complete = search, math.inf, False
        self._given: Vector | None = None

    @property
    def prior(self) -> float:
        return _PRIOR_IF_COMPLETE if self.is_complete else 1.0

    def steps(self) -> Steps:
        model, deadline = self._state.model, self._state.deadline
        if (ranges := symbol_ranges(model, deadline)) is None:
            return
        ranges = ranges.take(slice(model.n))
        deadline.spend(costs.rectangular_form(model.size))
        if (form := rectangular_form(model, ranges, deadline)) is not None:
            self.is_complete = form.is_complete
            yield costs.presolve(form.model.size)
            yield from self._searching(form, ranges.middle)

    def _searching(self, form: Rectangular, middle: Vector) -> Steps:
        state, shown = self._state, 0
        state.progress.note(f"Polar coordinates: solving the rectangular form, with {len(form.phasors)} phasors.")
        # This task's own weight decides when its search has had enough.
        method = "global" if state.options.method == "auto" else state.options.method
        options = replace(state.options, threads=1, executor=None, method=method)
        with watched_by(None):
            part = SolveState(reformulate(form.model), options, state.deadline, whole=state.progress)
        with closing(self._search(part)) as steps:
            has_ended = False
            while not (has_ended or part.is_closed):
                with watched_by(None):
                    self._give_point(form, part)
                    has_ended = not list(islice(steps, 1))
                for plan in part.progress.announced[shown:]:
                    state.progress.announce(plan)
                shown = len(part.progress.announced)
                self.prove(min(part.bound.value, part.incumbent.value))
                self.has_root = state.bound.value <= self.bound > -math.inf
                state.progress.report_if_due(self.name)
                self._take_point(form, part, middle)
                yield 0.0

    def _give_point(self, form: Rectangular, part: SolveState) -> None:
        if (x := self._state.incumbent.x) is not None and x is not self._given:
            self._given = x
            part.incumbent.offer(form.from_polar(x), "polar form")

    def _take_point(self, form: Rectangular, part: SolveState, middle: Vector) -> None:
        """The rectangular form may lack some rows, so a descent follows."""
        state, found = self._state, part.incumbent
        if found.x is not None and found.value < min(self._taken, state.incumbent.value - found.tolerance / 2):
            self._taken = found.value
            x = form.to_polar(found.x, middle if self._given is None else self._given)
            state.incumbent.offer(x, self.name)
            state.descents.run_with_choices(x, self.name, self.allowance)

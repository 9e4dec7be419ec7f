"""Bounds and points for a model in polar coordinates, from a search of its rectangular form.

Its semidefinite relaxation is far tighter than any envelopes of the sines and cosines.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import replace

from ...base.runtime import Steps, Vector, costs, watched_by
from ...points.state.solve_state import SolveState
from ...problem.model.rectangular import Rectangular, has_waves, rectangular_form
from ...problem.model.reformulation import reformulate
from ...reductions.tightening.symbol_ranges import symbol_ranges
from .bound_task import BoundTask

_PRIOR_IF_COMPLETE = 5.0  # beside the trees of the model itself


def find_rectangular_form(state: SolveState) -> tuple[Rectangular, Vector] | None:
    """The form, and the middle of the variables' ranges. It has none of the room that a review gives the rows."""
    model = state.model
    if not has_waves(model) or not state.options.is_automatic or state.progress.has_widened_rows:
        return None
    if not state.settings.allows("rectangular form") or (ranges := symbol_ranges(model, state.deadline)) is None:
        return None
    ranges = ranges.take(slice(model.n))
    return None if (form := rectangular_form(model, ranges)) is None else (form, ranges.middle)


class RectangularTask(BoundTask):
    def __init__(
        self,
        state: SolveState,
        found: tuple[Rectangular, Vector],
        rivals: Sequence[BoundTask],
        search: Callable[[SolveState], Steps],
    ) -> None:
        (self.form, self._middle), self._search = found, search
        super().__init__("rectangular form", state, rivals, costs.presolve(self.form.model.size))

    @property
    def prior(self) -> float:
        return _PRIOR_IF_COMPLETE if self.form.is_complete else 1.0

    def steps(self) -> Steps:
        state, form, given, taken, shown = self._state, self.form, None, math.inf, 0
        state.progress.note(f"Polar coordinates: solving the rectangular form, with {len(form.phasors)} phasors.")
        options = replace(
            state.options, threads=1, executor=None, method=state.options.method.replace("auto", "global")
        )
        with watched_by(None):
            part = SolveState(reformulate(form.model), options, state.deadline, whole=state.progress)
        with closing(self._search(part)) as steps:
            is_running = True
            while is_running and not part.is_closed:
                with watched_by(None):
                    if state.incumbent.x is not given and (given := state.incumbent.x) is not None:
                        part.incumbent.offer(form.from_polar(given), "polar form")
                    is_running = next(steps, math.nan) is not math.nan
                for plan in part.progress.announced[shown:]:
                    state.progress.announce(plan)
                shown = len(part.progress.announced)
                self.prove(min(part.bound.value, part.incumbent.value))
                self.has_root = state.bound.value <= self.bound > -math.inf
                state.progress.report_if_due(self.name)
                if part.incumbent.x is not None and part.incumbent.value < min(
                    taken, state.incumbent.value - part.incumbent.tolerance / 2
                ):
                    taken, x = (
                        part.incumbent.value,
                        form.to_polar(part.incumbent.x, self._middle if given is None else given),
                    )
                    state.incumbent.offer(x, self.name)
                    state.descents.run_with_choices(x, self.name, self.allowance)
                yield 0.0

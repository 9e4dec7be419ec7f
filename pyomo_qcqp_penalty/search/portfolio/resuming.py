"""What the last solve of this process has left, if it ended with a gap, and how the next one takes it up."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass, replace

from ...base.options.options import Options
from ...base.runtime import Deadline, ModelError, OptionError, Stopped, Vector
from ...points.state.solve_state import SolveState
from ...points.state.stated_state import StatedState
from ...problem.model.reformulation import Reformulation
from ...problem.model.snapshot import Snapshot
from ...problem.model.stated import Model
from .kept_search import KeptSearch

_SHAPE_THE_TREES = ("relaxation", "engine", "block_size")


@dataclass(frozen=True, eq=False)
class Checkpoint:
    """`bound` holds for every point. `solves` counts those that have led here, so that each draws other numbers."""

    snapshot: Snapshot
    options: Options
    reformulation: Reformulation | None
    x: Vector | None
    bound: float
    requires_exact_points: bool
    search: KeptSearch | None
    solves: int

    def begin(self, model: Model, options: Options, deadline: Deadline) -> tuple[StatedState, KeptSearch | None]:
        """A state with the point and the bound, and the search if it still holds under these options."""
        state = StatedState(model, options, deadline, self.reformulation and replace(self.reformulation, model=model))
        state.reseed([options.seed, self.solves])
        state.progress.note(f"Resuming: {model.summary()}.")
        state.bound.raise_to(self.bound)
        for x in (self.x, None if self.search is None else self.search.x):
            if x is not None:
                with suppress(Stopped):
                    state.incumbent.offer(x, "last solve")
        if self.requires_exact_points:
            state.incumbent.require_exact_points()
        if self.search is None or state.incumbent.value > self.search.value:
            return state, None
        if (name := self._option_against_the_trees(options)) is not None:
            state.progress.note(f"The trees start anew, since {name} has changed.")
            return state, None
        return state, self.search

    def _option_against_the_trees(self, options: Options) -> str | None:
        """A tree has dropped the nodes that were within the gap, so it cannot close a smaller one."""
        changed = [name for name in _SHAPE_THE_TREES if getattr(options, name) != getattr(self.options, name)]
        changed += [name for name in ("rel_gap", "abs_gap") if getattr(options, name) < getattr(self.options, name)]
        return changed[0] if changed else None


_last: Checkpoint | None = None


def take_checkpoint(model: Model, options: Options) -> Checkpoint | None:
    """The one to go on from, if the options ask for that. Any other solve frees its memory. A refusal leaves it."""
    global _last
    if not options.resume or (last := _last) is None:
        _last = None
        return None
    if (change := last.snapshot.first_change(model)) is not None:
        raise ModelError(f"The last solve cannot be resumed, since {change} has changed. Solve without resume.")
    if options.feas_tol != last.options.feas_tol:
        raise OptionError("The last solve cannot be resumed with another feas_tol. Solve without resume.")
    # The problem of the last solve may share its arrays with the user, who may have changed them since.
    return last if last.snapshot.is_current else replace(last, reformulation=None, search=None)


def leave_checkpoint(state: StatedState, search: KeptSearch | None, earlier: Checkpoint | None) -> None:
    global _last
    if state.is_closed or not state.options.searches or state.options.is_last_in_process:
        _last = None
        return
    incumbent = state.incumbent
    # After a second search, with other rows or other rules for points, the trees of the first no longer count.
    required_exact_points = earlier is not None and earlier.requires_exact_points
    is_reviewed = incumbent.requires_exact_points != required_exact_points or state.progress.has_widened_rows
    _last = Checkpoint(
        Snapshot(state.model),
        replace(state.options, callback=None, executor=None),
        state.reformulation if isinstance(state, SolveState) else None,
        incumbent.x,
        -math.inf if state.progress.has_widened_rows else min(state.bound.value, incumbent.value),
        incumbent.requires_exact_points,
        None if is_reviewed else search,
        1 if earlier is None else earlier.solves + 1,
    )

"""Bounds and points for a model in polar coordinates, from a solve of its rectangular form."""

import math
from collections.abc import Callable
from dataclasses import replace

from ..model.rectangular import has_waves, rectangular_form
from ..model.stated import Model
from ..problem.options import Options
from ..problem.results import Event, Result
from ..runtime import Deadline, Vector
from ..state.solve_state import SolveState
from ..tightening.symbol_ranges import symbol_ranges

Solve = Callable[[Model, Options, Deadline, Vector | None], Result]

_SHARE_IF_COMPLETE, _SHARE_OTHERWISE = 0.85, 0.4  # of the remaining time
_DESCENT_WORK = 1.0


def solve_rectangular_form(state: SolveState, solve: Solve) -> bool:
    """Its semidefinite relaxation is far tighter than any envelopes of the sines and cosines.

    Says whether that ends the method, as it does `relax` if the form has all the rows.
    """
    model, options, deadline = state.model, state.options, state.deadline
    if not has_waves(model) or options.method not in ("auto", "global", "relax") or not options.is_automatic:
        return False
    ranges = symbol_ranges(model, deadline) if state.settings.allows("rectangular form") else None
    if ranges is None or (form := rectangular_form(model, ranges.take(slice(model.n)))) is None:
        return False
    state.progress.note(f"Polar coordinates: solving the rectangular form, with {len(form.phasors)} phasors.")
    sign, nodes, result = model.outer.sign, state.progress.nodes, None

    def follow(event: Event) -> bool:
        state.progress.nodes = nodes + event.nodes
        if event.kind == "progress" and math.isfinite(event.bound):
            state.prove(sign * event.bound, event.text)
        elif event.kind == "note" and event.text.startswith("Relaxation"):
            state.progress.note(event.text)
        return state.is_closed

    method = options.method if form.is_complete or options.method == "relax" else "auto"
    start = None if state.incumbent.x is None else form.from_polar(state.incumbent.x)
    with deadline.part(_SHARE_IF_COMPLETE if form.is_complete else _SHARE_OTHERWISE) as own:
        result = solve(form.model, replace(options, method=method, callback=follow), own, start)
        state.progress.stopwatch.adopt(result.phases)
    if result is None:
        return False
    state.progress.nodes = nodes + result.nodes
    state.prove(sign * result.bound)
    is_better = result.objective is not None and (
        sign * result.objective < state.incumbent.value - options.tolerance(result.objective) / 2
    )
    if result.x is not None and is_better and not state.is_closed:
        x = form.to_polar(result.x, ranges.middle[: model.n] if state.incumbent.x is None else state.incumbent.x)
        state.incumbent.offer(x, "rectangular form")
        state.descents.run_with_choices(x, "rectangular form", _DESCENT_WORK)
    return options.method == "relax" and form.is_complete

"""The record of a solve: its events, its rounds and its counts."""

import math

from ..problem.options import Options
from ..problem.results import Event, Multipliers, Round
from ..runtime import Deadline, Stopwatch
from .proved_bound import ProvedBound


class Progress:
    """It is given values of the problem to minimise, and its events have the user's sense.

    Attributes:
        logged_bound: The best bound that an event has shown. It never falls, even where the bound is retracted.
        is_presolved_away: Whether the last presolve left no point.
        has_widened_rows: Whether the search was repeated with the rows widened within `feas_tol`.
        certificate: The multipliers by which the method conic_dual proves its bound.
    """

    def __init__(self, bound: ProvedBound, sign: float, options: Options, deadline: Deadline) -> None:
        self._bound, self._sign, self._callback, self._deadline = bound, sign, options.callback, deadline
        self.objective, self.logged_bound = math.inf, -math.inf
        self.events: list[Event] = []
        self.history: list[Round] = []
        self.nodes = self.open_nodes = 0
        self.hit_iteration_limit = self.is_presolved_away = self.has_widened_rows = False
        self.certificate: Multipliers | None = None
        self.stopwatch = Stopwatch(deadline, "presolve")

    def note(self, text: str) -> None:
        self.emit("note", text)

    def report(self, phase: str) -> None:
        self.emit("progress", phase)

    def emit(self, kind: str, text: str) -> None:
        objective = self._sign * self.objective + 0.0 if self.objective < math.inf else None
        # A proof of infeasibility may yet be retracted, so only the conclusion tells of it.
        if (proved := min(self._bound.value, self.objective)) < math.inf:
            self.logged_bound = max(self.logged_bound, proved)
        bound = float(self._sign * self.logged_bound) + 0.0
        event = Event(kind, text, self._deadline.elapsed, bound, objective, self.nodes, self.open_nodes)
        self.events.append(event)
        if self._callback is not None and self._callback(event):
            self._deadline.interrupt()

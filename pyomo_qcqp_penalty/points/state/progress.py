"""The record of a solve: its events, its rounds and its counts."""

from __future__ import annotations

import math

from ...base.options.options import Options
from ...base.runtime import Deadline, Stopwatch
from ...problem.results import Event, Multipliers, Round
from .proved_bound import ProvedBound

_REPORT_SHARE = 0.25  # of the time so far, between two lines of the log
_LEAST_REPORT_SECONDS, _MOST_REPORT_SECONDS = 0.5, 10.0


class Progress:
    """It is given values of the problem to minimise, and its events have the user's sense.

    Attributes:
        logged_bound: The best bound that an event has shown. It never falls, even where the bound is retracted.
        is_presolved_away: Whether the last presolve left no point.
        has_widened_rows: Whether the search was repeated with the rows widened within `feas_tol`.
        certificate: The multipliers by which the method conic_dual proves its bound.
    """

    def __init__(
        self, bound: ProvedBound, sign: float, options: Options, deadline: Deadline, whole: Progress | None = None
    ) -> None:
        """The search of a part shares its nodes and its stopwatch with the `whole`, and calls nobody back."""
        self._bound, self._sign, self._deadline, self._whole = bound, sign, deadline, whole
        self._callback = options.callback if whole is None else None
        self._node_limit = math.inf if options.node_limit is None else options.node_limit
        self._objective, self.logged_bound, self._next_report = math.inf, -math.inf, 0.0
        self.events: list[Event] = []
        self.history: list[Round] = []
        self.announced: list[str] = []
        self.nodes = self._open_nodes = 0
        self.hit_iteration_limit = self.is_presolved_away = self.has_widened_rows = False
        self.certificate: Multipliers | None = None
        self.stopwatch: Stopwatch = Stopwatch(deadline, "presolve") if whole is None else whole.stopwatch

    @property
    def nodes_left(self) -> float:
        return self._node_limit - self.nodes if self._whole is None else self._whole.nodes_left

    def clear(self) -> None:
        """Forgets what a worker's last order has recorded."""
        self.events, self.history, self.announced, self.nodes = [], [], [], 0

    def count_nodes(self, count: int) -> None:
        self.nodes += count
        if self._whole is not None:
            self._whole.count_nodes(count)

    def note_open_nodes(self, count: int) -> None:
        self._open_nodes = count
        if self._whole is not None:
            self._whole.note_open_nodes(count)

    def note_iteration_limit(self, is_hit: bool = True) -> None:
        self.hit_iteration_limit = is_hit
        if self._whole is not None:
            self._whole.note_iteration_limit(is_hit)

    def note_widened_rows(self) -> None:
        self.has_widened_rows = True

    def note_presolve(self, has_left_a_problem: bool) -> None:
        self.is_presolved_away = not has_left_a_problem

    def note_certificate(self, multipliers: Multipliers | None) -> None:
        self.certificate = multipliers

    def note_incumbent(self, value: float, source: str | None) -> None:
        """Without a source, the log does not show it."""
        self._objective = value
        if source is not None:
            self._emit("incumbent", source)

    def note(self, text: str) -> None:
        self._emit("note", text)

    def announce(self, relaxation: str) -> None:
        """Notes the start of a relaxation."""
        self.announced.append(relaxation)
        self.note(relaxation)

    def report(self, phase: str) -> None:
        self._emit("progress", phase)

    def report_if_due(self, phase: str) -> None:
        if (elapsed := self._deadline.elapsed) > self._next_report:
            pause = min(max(_REPORT_SHARE * elapsed, _LEAST_REPORT_SECONDS), _MOST_REPORT_SECONDS)
            self._next_report = elapsed + pause
            self.report(phase)

    def _emit(self, kind: str, text: str) -> None:
        objective = self._sign * self._objective + 0.0 if self._objective < math.inf else None
        # A proof of infeasibility may yet be retracted, so only the conclusion tells of it.
        if (proved := min(self._bound.value, self._objective)) < math.inf:
            self.logged_bound = max(self.logged_bound, proved)
        bound = float(self._sign * self.logged_bound) + 0.0
        event = Event(kind, text, self._deadline.elapsed, bound, objective, self.nodes, self._open_nodes)
        self.events.append(event)
        if self._callback is not None and self._callback(event):
            self._deadline.interrupt()

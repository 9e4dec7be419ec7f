"""Shares the work among the heuristics by the reward that each has had in this solve (after Hendel, 2022)."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from ..relaxation.planner import Planner
from ..runtime import costs
from ..state.solve_state import SolveState
from .context import Context, Heuristic
from .heuristic_list import HEURISTICS
from .sampling import SAMPLING

_FULL_GAIN = 0.01  # an improvement by this share gets the full reward
_LEAST_REWARD = 0.2  # of a full gain, for any improvement beyond the gap's tolerance
_FULL_REWARD = 2.0  # against a weight of 1
_MOST_REWARD_PER_WEIGHT = 1.5  # a weak heuristic also gains easily from a poor incumbent
_NEARER = 0.5  # before there is a point, it is a gain to cut the violation to this share
_PATIENCE = 0.6  # work for each unit of weight
_ATTEMPTS_IN_A_TURN = 1.5  # which ends the patience sooner where attempts are quick
_REFUND = 2.5  # of an attempt's work, for a full gain
_HOPEFUL_WORK = 1.5  # up to this, a heuristic that is on its way to a better point goes on at no charge
_MOST_REFUNDED = 0.6  # of all its work, so that the others still get their turns
_MEMORY = 0.7  # the share of all rewards that is kept when a new one is given


@dataclass
class _Statistics:
    heuristic: Heuristic
    steps: Iterator[None]
    next_work: float | None = None  # expected of its next attempt
    work: float = 0.0
    reward: float = 0.0
    refund: float = 0.0  # the work that its gains have earned back, so that it goes on while it gains
    charge_elsewhere: float = 0.0  # what it has been charged in other processes
    has_paused: bool = False  # in the middle of a descent
    value_in_descent: float | None = None  # of the incumbent that its unfinished descent gave

    def work_per_weight(self, context: Context) -> float:
        if self.next_work is None:
            self.next_work = self.heuristic.first_work(context)
        return (self.work - self.refund + self.charge_elsewhere + self.next_work / 2) / (
            self.heuristic.weight + self.reward
        )


class Scheduler:
    def __init__(self, state: SolveState, planner: Planner, left_out: Sequence[Heuristic] = ()) -> None:
        self.context = context = Context(state, planner)
        self.work = self.work_elsewhere = self._work_at_last_gain = 0.0
        self._attempts, self._settings = 0, state.settings.sharing
        suitable = [each for each in HEURISTICS if state.options.polish and each.applies(state.problem)]
        self._statistics = [
            _Statistics(each, each.steps(context))
            for each in suitable
            if each not in left_out and state.settings.allows(each.name)
        ]

    @property
    def promise(self) -> float:
        """An estimate, from 0 to 1, of whether the heuristics will gain again.

        It is 1 just after a gain, and a half once each heuristic has had a turn since and the work has tripled.
        """
        turn = min(_PATIENCE, _ATTEMPTS_IN_A_TURN * self.work / self._attempts) if self._attempts else _PATIENCE
        patience = turn * sum(entry.heuristic.weight for entry in self._statistics) + 2 * self._work_at_last_gain
        fruitless = self.work + self.work_elsewhere - self._work_at_last_gain
        return patience / (patience + fruitless) if self._statistics else 0.0

    @property
    def is_unconfirmed(self) -> bool:
        """Whether a root's samples have led to the incumbent so seldom that they may well lead to a better point."""
        is_sampling = any(entry.heuristic is SAMPLING for entry in self._statistics)
        return (
            is_sampling
            and SAMPLING.is_ready(self.context)
            and self.context.confirmations < self._settings.confirmations
        )

    def run(self, work: float) -> bool:
        """Spends about this much work. False if no heuristic has anything to try."""
        state = self.context.state
        limit = state.deadline.work + work
        while state.deadline.work < limit and not state.is_closed:
            if not self.step():
                return False
        return True

    def step(self) -> bool:
        """One attempt of the heuristic that is furthest behind its share."""
        ready = [entry for entry in self._statistics if entry.heuristic.is_ready(self.context)]
        if ready:
            self._attempt(min(ready, key=lambda entry: entry.work_per_weight(self.context)))
        return bool(ready)

    def charges(self) -> dict[str, float]:
        """By name, the work that counts against each heuristic, in all processes."""
        return {
            each.heuristic.name: each.work - each.refund + each.charge_elsewhere for each in tuple(self._statistics)
        }

    def raise_charges(self, charges: dict[str, float]) -> None:
        """Takes in those of another process, so that the two try different heuristics."""
        for each in self._statistics:
            own = each.work - each.refund
            each.charge_elsewhere = max(each.charge_elsewhere, charges.get(each.heuristic.name, 0.0) - own)

    def note_work_elsewhere(self, work: float, added: dict[str, float], value: float) -> None:
        """Counts a worker's turn, with what it added to the charges. Before it the incumbent had this value."""
        self.work_elsewhere += work
        self.raise_charges({name: charge + added.get(name, 0.0) for name, charge in self.charges().items()})
        if value - self.context.state.incumbent.value > self.context.state.incumbent.tolerance or (
            value == math.inf and self.context.state.incumbent.exists
        ):
            self._work_at_last_gain = self.work + self.work_elsewhere

    def descend_to_a_point(self, work: float) -> None:
        """Goes on with the descents that have paused, until one is feasible or this much work is spent."""
        state = self.context.state
        limit = state.deadline.work + work
        for entry in list(self._statistics):
            while entry.has_paused and not state.incumbent.exists and state.deadline.work < limit:
                self._attempt(entry)

    def finish_leading_descent(self) -> None:
        """Runs the descent that gave the incumbent to its end, which may be far better."""
        state = self.context.state
        for entry in list(self._statistics):
            while entry.value_in_descent == state.incumbent.value and not state.is_closed:
                self._attempt(entry)

    def _attempt(self, entry: _Statistics) -> None:
        state, deadline = self.context.state, self.context.deadline
        value, violation, began = state.incumbent.value, state.least_violation, deadline.work
        self.context.allowance = self._settings.first_allowance + self._settings.allowance_growth * entry.work
        self.context.has_paused, self.context.hope = False, math.inf
        try:
            next(entry.steps)
        except StopIteration:
            self._statistics.remove(entry)
        deadline.spend(costs.HEURISTIC_CALL)
        work, self._attempts = deadline.work - began, self._attempts + 1
        entry.work, entry.next_work, self.work = entry.work + work, work, self.work + work
        entry.has_paused = self.context.has_paused
        if not entry.has_paused:
            entry.value_in_descent = None
        elif state.incumbent.value < value:
            entry.value_in_descent = state.incumbent.value
        if self.context.hope < value - _FULL_GAIN * abs(self.context.hope) and entry.work < _HOPEFUL_WORK:
            entry.refund, entry.next_work = entry.refund + work, 0.0
        if gain := _gain(state, value, violation):
            for other in self._statistics:
                other.reward *= _MEMORY
            entry.reward += gain * min(_FULL_REWARD, _MOST_REWARD_PER_WEIGHT * entry.heuristic.weight)
            entry.refund += _REFUND * gain * work * (value < math.inf and state.problem.integer.any())
            entry.refund = min(entry.refund, _MOST_REFUNDED * entry.work)
            self._work_at_last_gain = self.work + self.work_elsewhere
        deadline.check()


def _gain(state: SolveState, value: float, violation: float) -> float:
    """The reward, from 0 to 1, for the step from this incumbent's value and this least violation to the state's."""
    if value == math.inf:
        return float(state.incumbent.exists or state.least_violation < _NEARER * violation < math.inf)
    if value - state.incumbent.value <= state.incumbent.tolerance:
        return 0.0
    share = (value - state.incumbent.value) / max(abs(value), abs(state.incumbent.value))
    return min(max(share / _FULL_GAIN, _LEAST_REWARD), 1.0)

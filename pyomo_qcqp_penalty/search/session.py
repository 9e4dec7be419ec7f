"""The state of one solve: the best point, the best bound, and the record of both."""

from __future__ import annotations

import math

import numpy as np

from ..local.polish import Polisher, rounded
from ..local.restoration import exact_enough, restore_feasibility
from ..presolve.pipeline import as_stated
from ..presolve.steps import Presolved
from ..problem.deadline import Deadline
from ..problem.options import Options
from ..problem.qcqp import QCQP
from ..problem.results import Event, Multipliers, Round
from ..problem.types import Vector
from ..relaxation.relaxed import Relaxed
from .granularity import Granularity

_NEARLY_FEASIBLE = 1e-4


class Session:
    """The `Workspace` of the methods. Values are those of the problem to minimise; events have the user's sense."""

    def __init__(self, original: QCQP, options: Options, deadline: Deadline, start: Vector | None = None) -> None:
        self.original, self.options, self.deadline = original, options, deadline
        self.rng = np.random.default_rng(options.seed)
        self.incumbent: Vector | None = None  # in the original's variables
        self.best_value, self.bound = math.inf, -math.inf
        self.polish_work = 0.0  # of the latest polish
        self.nodes = self.open_nodes = 0
        self.is_unbounded = self.hit_iteration_limit = False
        self.certificate: Multipliers | None = None
        self.events: list[Event] = []
        self.history: list[Round] = []
        self._original_start = start
        self._polished: Vector | None = None
        self.adopt(as_stated(original))

    def adopt(self, presolved: Presolved) -> None:
        self.presolved, self.problem = presolved, presolved.problem
        self.origins, self.units = presolved.origins()
        self.start = None if self._original_start is None else presolved.reduce(self._original_start)
        self.polisher = Polisher(self.problem)
        self.granularity = Granularity.of(self.problem)

    @property
    def best(self) -> Vector | None:
        return None if self.incumbent is None else rounded(self.problem, self.presolved.reduce(self.incumbent))

    @property
    def cutoff(self) -> float:
        """A bound from here on closes the gap."""
        if self.best_value == math.inf:
            return math.inf
        return self.granularity.least_rounding_to(self.best_value - 0.999 * self.options.tolerance(self.best_value))

    @property
    def improvement_ceiling(self) -> float:
        """No point that is better than the incumbent has a value above this."""
        return self.granularity.least_rounding_to(self.best_value)

    @property
    def is_closed(self) -> bool:
        if self.is_unbounded or self.bound == math.inf:
            return True
        return self.best_value < math.inf and self.best_value - self.bound <= self.options.tolerance(self.best_value)

    def offer(self, x: Vector, source: str) -> bool:
        problem, polish = self.problem, self.options.polish
        x = rounded(problem, x)
        violation = problem.violation(x)
        if violation > (max(_NEARLY_FEASIBLE, self.options.feas_tol) if polish else self.options.feas_tol):
            return False
        if not self._improves(problem.value(x)):
            return violation <= self.options.feas_tol
        # A point that leans on the tolerance can beat the true optimum, so it is first moved onto the rows.
        if polish and violation > min(exact_enough(problem), self.options.feas_tol):
            x = restore_feasibility(problem, x, problem.box.fixing(problem.integer, x), self.deadline, 1e-13)
            violation = problem.violation(x)
        return violation <= self.options.feas_tol and self.offer_original(self.presolved.restore(x), source)

    def offer_original(self, x: Vector, source: str) -> bool:
        """Every incumbent passes here, where it is checked on the problem as the user stated it."""
        original = self.original
        x = self._completed(x)
        if original.violation(x) > self.options.feas_tol and self.options.polish:
            x = self._completed(
                restore_feasibility(
                    original,
                    x,
                    original.box.fixing(original.integer, x),
                    self.deadline,
                    self.options.feas_tol / 1e3,
                    steps=8,
                )
            )
        if not original.violation(x) <= self.options.feas_tol:
            return False
        value = original.sign * original.value(x)
        if self._improves(value):
            is_news = self.best_value - value > 1e-9 * abs(value)
            self.incumbent, self.best_value = x + 0.0, value
            if is_news:
                self.emit("incumbent", source)
        return True

    def polish(self, x: Vector, source: str, mu: float = 1e-3) -> bool:
        """Offer the local optimum that x leads to."""
        before, work = self.incumbent, self.deadline.work
        feasible = self.offer(self.polisher.improve(x, self.rng, self.deadline, mu), source)
        self.polish_work = self.deadline.work - work
        if self.incumbent is not before:
            self._polished = self.incumbent
        self.deadline.check()
        return feasible

    def refine(self) -> None:
        """Make the incumbent a local optimum. One that a relaxation gave is only within the gap of one."""
        best, is_exact = self.best, self.best_value - self.bound <= 1e-9 * abs(self.best_value)
        if best is not None and self.incumbent is not self._polished and self.options.polish and not is_exact:
            self.polish(best, "descent", mu=1e-5)
            self._polished = self.incumbent

    def prove(self, bound: float, phase: str) -> None:
        self.raise_bound(bound)
        self.emit("progress", phase)

    def raise_bound(self, bound: float) -> None:
        if self.granularity.round_up(bound) > self.bound:
            self.bound = self.granularity.round_up(bound)

    def record(self, method: str, number: int, x: Vector, penalty: float, relaxed: Relaxed | None = None) -> None:
        original, point = self.original, self.presolved.restore(x)
        residual, spectrum = 0.0, None
        if relaxed is not None:
            radius = relaxed.assembled.frame.radius[: len(self.units)]
            residual = float(relaxed.variances[: len(self.units)] @ (radius * self.units) ** 2)
            spectrum = relaxed.spectra()[0][0, :10] if relaxed.lifting.has_block else None
        incumbent = None if self.incumbent is None else original.sign * self.best_value
        entry = Round(
            method,
            number,
            point,
            original.value(point),
            original.violation(point),
            residual,
            penalty,
            incumbent,
            spectrum,
        )
        self.history.append(entry)

    def note(self, text: str) -> None:
        self.emit("note", text)

    def emit(self, kind: str, text: str) -> None:
        sign = self.original.sign
        objective = None if self.incumbent is None else sign * self.best_value + 0.0
        bound = float(sign * min(self.bound, self.best_value)) + 0.0
        event = Event(kind, text, self.deadline.elapsed, bound, objective, self.nodes, self.open_nodes)
        self.events.append(event)
        if self.options.callback is not None and self.options.callback(event):
            self.deadline.interrupt()

    def _improves(self, value: float) -> bool:
        return math.isfinite(value) and value < self.best_value

    def _completed(self, x: Vector) -> Vector:
        x = rounded(self.original, x)
        return x if self.original.complete is None else self.original.complete(x)

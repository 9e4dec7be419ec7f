"""The state of one solve: the best point, the best bound, and the record of both."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ..local_search.polish import Polisher, rounded
from ..methods.workspace import random_point
from ..model.reformulation import Reformulation
from ..nlp.barrier import BarrierSettings
from ..nlp.descent import FROM_A_GOOD_POINT, FROM_NEARBY
from ..nlp.exact_points import nearly_exact_point
from ..nlp.projection import DOMAIN_MARGINS, mend, off_the_bounds
from ..nlp.restoration import exact_enough, restore_feasibility
from ..presolve.pipeline import as_stated
from ..presolve.postsolve import Presolved
from ..problem.options import Options
from ..problem.qcqp import HEADROOM, MODERATE
from ..problem.results import Event, Multipliers, Round
from ..relaxation.conic.conic_solution import ConicSolution
from ..runtime import costs
from ..runtime.deadline import Deadline
from ..runtime.stopwatch import Stopwatch
from ..runtime.types import Vector
from ..safe.box import Box
from ..safe.granularity import Granularity
from ..tightening.fbbt import FBBT
from ..verify.feasibility import Verdict, judge, largest_imposed
from ..verify.unboundedness import is_unbounded_along

_NEARLY_FEASIBLE = 1e-4
_LEAST_REFINEMENT, _REFINEMENT_SHARE = 0.5, 0.2  # work, and a share of all the work so far
_HUGE_TERM = 1e9
_STEEP_SLOPE = 10.0
_FAR = 0.5  # in the units of the scaled problem
_CLEARLY_BETTER = 0.01  # of the gap's tolerance
_SETTLED = 0.003  # of the same, for a step towards an exact point


class Session:
    """The `SolveState` of the methods, the heuristics and the tree.

    Values are those of the problem to minimise; events have the user's sense.
    `model` is what the user stated, `original` is its lifting, and `problem` is that after presolve.
    """

    def __init__(
        self, lifted: Reformulation, options: Options, deadline: Deadline, start: Vector | None = None
    ) -> None:
        self.lifted, self.model, self.original = lifted, lifted.model, lifted.problem
        self.options, self.deadline = options, deadline
        self.rng = np.random.default_rng(options.seed)
        self.incumbent: Vector | None = None  # in the model's variables
        self.best_value, self.bound = math.inf, -math.inf
        self._source = ""  # of the incumbent
        self.nodes = self.open_nodes = self.rediscoveries = 0
        self.is_unbounded = self.hit_iteration_limit = self.is_presolved_away = False
        self.wants_tight_points = self.has_widened_rows = False
        self.logged_bound = -math.inf
        self.ray_origin: Vector | None = None
        self.certificate: Multipliers | None = None
        self.events: list[Event] = []
        self.history: list[Round] = []
        self._stated_start = start
        self._polished: Vector | None = None
        self._nearest: tuple[Presolved, Vector] | None = None
        self.stopwatch = Stopwatch(deadline, "presolve")
        self.adopt(as_stated(self.original))
        self.stopwatch.switch("presolve")
        self.is_presolved = False

    @staticmethod
    def for_a_worker(lifted: Reformulation, presolved: Presolved, options: Options) -> Session:
        session = Session(lifted, options, Deadline())
        session.adopt(presolved)
        return session

    def adopt(self, presolved: Presolved) -> None:
        self.presolved, self.problem = presolved, presolved.problem
        self.is_presolved = True
        self.stopwatch.switch("relaxations" if self.options.method in ("auto", "global") else self.options.method)
        self.origins, self.units = presolved.origins()
        self.start = None if self._stated_start is None else self.reduce(self._stated_start)
        self.initial = None if self.model.initial is None else self.reduce(self.model.initial)
        self.polisher = Polisher(self.problem)
        self.least_violation = math.inf
        self.granularity = Granularity.of(self.problem)
        self.last_round = self.problem.box.middle  # the point of the latest entry of the history
        self._best: tuple[Vector | None, Vector | None] = (None, None)

    def reduce(self, x: Vector) -> Vector:
        """From the model's variables to the problem's."""
        return self.presolved.reduce(self.lifted.reduce(x))

    def postsolve(self, y: Vector) -> Vector:
        return self.lifted.postsolve(self.presolved.postsolve(y))

    @property
    def fbbt(self) -> FBBT:
        return self.polisher.fbbt

    @property
    def best(self) -> Vector | None:
        """The incumbent in the problem's variables."""
        if self.incumbent is not None and self._best[0] is not self.incumbent:
            self._best = (self.incumbent, rounded(self.problem, self.reduce(self.incumbent)))
        return self._best[1] if self.incumbent is not None else None

    @property
    def nearest_point(self) -> Vector | None:
        """The least infeasible of those that were offered, in the model's variables."""
        return None if self._nearest is None else self.lifted.postsolve(self._nearest[0].postsolve(self._nearest[1]))

    @property
    def cutoff(self) -> float:
        """A bound from here on closes the gap."""
        if self.best_value == math.inf:
            return math.inf
        return self.granularity.least_rounding_to(self.best_value - 0.999 * self.options.tolerance(self.best_value))

    @property
    def objective_limit(self) -> float:
        """No point that is better than the incumbent has a value above this."""
        return self.granularity.least_rounding_to(self.best_value)

    @property
    def is_closed(self) -> bool:
        return self.is_unbounded or self.bound == math.inf or self.closes_at(self.bound)

    def closes_at(self, bound: float) -> bool:
        return self.best_value < math.inf and self.best_value - bound <= self.options.tolerance(self.best_value)

    @property
    def nearest(self) -> Vector | None:
        if self.incumbent is not None or self._nearest is None or self._nearest[0] is not self.presolved:
            return self.best
        return self._nearest[1]

    def offer(self, x: Vector, source: str) -> bool:
        problem, polish = self.problem, self.options.polish
        x = x_as_given = rounded(problem, x)
        violation = problem.violation(x)
        if violation > _NEARLY_FEASIBLE and self.model.graph.count:
            # The model's own variables may be fine, whatever the values of their terms are.
            recomputed = rounded(problem, self.reduce(self.postsolve(x)))
            self.deadline.spend(costs.recomputation(len(self.model.graph.layers)))
            x, violation = min((x, violation), (recomputed, problem.violation(recomputed)), key=lambda pair: pair[1])
            if violation > _NEARLY_FEASIBLE and problem.curves is not None:
                self._offer_by_inverses(x_as_given, source)
            # Huge terms lose digits in their defining rows that the model as stated keeps.
            if violation > _NEARLY_FEASIBLE and np.abs(self.units * recomputed).max() > _HUGE_TERM:
                return self._improves(problem.value(recomputed)) and self.offer_stated(self.postsolve(x), source)
        if violation < self.least_violation:
            self.least_violation, self._nearest = violation, (self.presolved, x)
        if violation > (max(_NEARLY_FEASIBLE, self.options.feas_tol) if polish else self.options.feas_tol):
            return False
        if not self._improves(problem.value(x)):
            return violation <= self.options.feas_tol
        # A point that leans on the tolerance can beat the true optimum, so it is first moved onto the rows.
        if polish and violation > min(exact_enough(problem), self.options.feas_tol):
            x = restore_feasibility(problem, x, problem.box.fixing(problem.integer, x), self.deadline, 1e-13)
            violation = problem.violation(x)
        return violation <= self.options.feas_tol and self.offer_stated(self.postsolve(x), source)

    def _offer_by_inverses(self, x: Vector, source: str) -> None:
        """Where a curve is steep its value says more than its argument, which may be 1e-14 under a logarithm."""
        curves, problem = self.problem.curves, self.problem
        assert curves is not None
        arguments = curves.inverse(x[curves.values])
        is_near = np.abs(arguments - x[curves.arguments]) < np.abs(curves.misses(x)) / _STEEP_SLOPE
        if is_near.any() and self._improves(problem.value(x)):
            x = x.copy()
            x[curves.arguments[is_near]] = arguments[is_near]
            if problem.violation(x := problem.box.clip(x)) <= self.options.feas_tol:
                self.offer_stated(self.postsolve(x), source)

    def offer_stated(self, x: Vector, source: str) -> bool:
        """Every incumbent passes here, where the model as the user stated it is the judge."""
        if not np.isfinite(x).all():
            return False
        x = self.model.rounded(x)
        verdict = self.verdict(x)
        if verdict.violation == math.inf and self.options.polish:
            verdict = self.verdict(x := off_the_bounds(self.model, x))
        is_clean = verdict.is_feasible and verdict.violation <= self.options.feas_tol and not verdict.is_borderline
        for margin in DOMAIN_MARGINS if self.options.polish and not is_clean else ():
            mended = mend(self.model, x, self.deadline, margin=margin)
            if (second := self.verdict(mended)).is_feasible:
                x, verdict = mended, second
            if verdict.is_feasible or second.violation < math.inf:
                break
        if self.wants_tight_points and verdict.is_feasible and self._improves(self.original.sign * verdict.value):
            if (tighter := self.tighter_point(x, self.deadline)) is None:
                return False
            verdict = self.verdict(x := tighter)
        value = self.original.sign * verdict.value
        if verdict.is_feasible and self._improves(value) and self._is_worth_its_size(x, value):
            is_news = self.best_value - value > 1e-9 * abs(value)
            if self.best_value - value > self.options.tolerance(value):
                self.rediscoveries = 0
            self.incumbent, self.best_value = x + 0.0, value
            if is_news:
                self._source = source
                self.emit("incumbent", source)
        return verdict.is_feasible

    def tighter_point(self, x: Vector, deadline: Deadline) -> Vector | None:
        """A feasible point near x whose objective owes next to nothing to `feas_tol`."""
        tighter = nearly_exact_point(self.model, x, _SETTLED * self.options.tolerance(self.best_value), deadline)
        return tighter if tighter is not None and self.verdict(tighter).is_feasible else None

    def verdict(self, x: Vector) -> Verdict:
        verdict = judge(self.model, x, self.options.feas_tol)
        if verdict.is_feasible or np.abs(x).max(initial=0.0) <= MODERATE:
            return verdict
        # Large values are also called for where they are what it takes to reach the bound, as in a fit over dates.
        value, tolerance = self.original.sign * verdict.value, self.options.feas_tol
        is_optimal = abs(value - self.bound) <= self.options.tolerance(value) and self.model.outer.objective.size > 0
        forced = float(np.abs(x).max()) if is_optimal and verdict.violation <= tolerance else self._forced_magnitude
        return judge(self.model, x, tolerance, forced=forced)

    def _is_worth_its_size(self, x: Vector, value: float) -> bool:
        """A point that ran away has to be clearly better than one that did not."""
        if self.incumbent is None or self.best_value - value > _CLEARLY_BETTER * self.options.tolerance(value):
            return True
        size, model = np.abs(x).max(initial=0.0), self.model
        if size <= max(MODERATE, HEADROOM * np.abs(self.incumbent).max(initial=0.0)):
            return True
        return bool(size <= largest_imposed(model, model.graph.evaluate(x)))

    @cached_property
    def _forced_magnitude(self) -> float:
        """The rows may force large values together that none of them does alone, as in compound growth."""
        problem, n = self.original.minimizing(), self.model.n
        box = FBBT(problem).tighten(problem.box, Deadline(), passes=20) or problem.box
        return float(np.abs(Box(box.lower[:n], box.upper[:n]).shifted(self.lifted.centre).nearest_to_origin).max())

    def prove_unbounded(self, y: Vector, ray: Vector) -> bool:
        path = self.presolved.postsolve_ray(y, ray)[:, : self.model.n]
        path[0] = self.model.rounded(self.lifted.postsolve(path[0]))

        def is_feasible(origin: Vector) -> bool:
            self.ray_origin = origin
            return self.verdict(origin).is_feasible

        self.is_unbounded = is_unbounded_along(self.model, path, is_feasible, self.deadline)
        return self.is_unbounded

    def polish(self, x: Vector, source: str, course: BarrierSettings = FROM_NEARBY, work: float = math.inf) -> Vector:
        began = self.deadline.work
        point = self.polisher.improve(x, self.rng, self.deadline, course._replace(cutoff=self._polish_cutoff), work)
        self._offer_polished(x, point, source, is_finished=self.deadline.work - began <= work)
        return point

    def polishing(self, x: Vector, source: str, course: BarrierSettings) -> Iterator[Vector]:
        for point in self.polisher.improving(x, self.rng, self.deadline, course._replace(cutoff=self._polish_cutoff)):
            yield point
        self._offer_polished(x, point, source, is_finished=True)

    @property
    def _polish_cutoff(self) -> float:
        return self.best_value + self.options.tolerance(self.best_value) if self.incumbent is not None else math.inf

    def _offer_polished(self, start: Vector, x: Vector, source: str, is_finished: bool) -> None:
        before, value, integer = self.incumbent, self.best_value, self.problem.integer
        if self.offer(x, source) and before is not None:
            gain, distance = value - self.problem.value(x), np.abs(x - start)[integer if integer.any() else ...]
            self.rediscoveries += abs(gain) <= self.options.tolerance(value) and distance.max(initial=0.0) > _FAR
        if self.incumbent is not before and is_finished:
            self._polished = self.incumbent
        self.deadline.check()

    def refine(self) -> None:
        """A point that a relaxation gave is only within the gap of a local optimum."""
        best, is_exact = self.best, self.best_value - self.bound <= 1e-9 * abs(self.best_value)
        if best is not None and self.incumbent is not self._polished and self.options.polish and not is_exact:
            self.polish(
                best, self._source, FROM_A_GOOD_POINT, _LEAST_REFINEMENT + _REFINEMENT_SHARE * self.deadline.work
            )
            self._polished = self.incumbent

    def prove(self, bound: float, phase: str) -> None:
        self.raise_bound(bound)
        self.emit("progress", phase)

    def raise_bound(self, bound: float) -> None:
        if self.granularity.round_up(bound) > self.bound:
            self.bound = self.granularity.round_up(bound)

    def record(self, method: str, number: int, x: Vector, penalty: float, relaxed: ConicSolution | None = None) -> None:
        original, point = self.original, self.postsolve(x)
        _, violation, value, *_ = judge(self.model, point, self.options.feas_tol)
        residual, spectrum = 0.0, None
        if relaxed is not None:
            radius = relaxed.assembled.frame.radius[: len(self.units)]
            residual = float(relaxed.variances[: len(self.units)] @ (radius * self.units) ** 2)
            spectrum = relaxed.spectra()[0][0, :10] if relaxed.lifting.has_block else None
        incumbent = None if self.incumbent is None else original.sign * self.best_value
        self.history.append(Round(method, number, point, value, violation, residual, penalty, incumbent, spectrum))
        self.last_round = x

    def default_start(self) -> Vector:
        """Where a named method begins if it has no point of its own."""
        if self.start is not None:
            return self.start
        is_random = self.options.start == "random"
        return random_point(self.problem, self.rng) if is_random else self.problem.box.nearest_to_origin

    def note_round_limit(self) -> None:
        limit = self.options.max_rounds
        self.hit_iteration_limit = limit is not None and bool(self.history) and self.history[-1].number >= limit

    def note(self, text: str) -> None:
        self.emit("note", text)

    def emit(self, kind: str, text: str) -> None:
        sign = self.original.sign
        objective = None if self.incumbent is None else sign * self.best_value + 0.0
        # A proof of infeasibility may yet be withdrawn, so only the conclusion tells of it.
        if (proved := min(self.bound, self.best_value)) < math.inf:
            self.logged_bound = max(self.logged_bound, proved)
        bound = float(sign * self.logged_bound) + 0.0
        event = Event(kind, text, self.deadline.elapsed, bound, objective, self.nodes, self.open_nodes)
        self.events.append(event)
        if self.options.callback is not None and self.options.callback(event):
            self.deadline.interrupt()

    def _improves(self, value: float) -> bool:
        return math.isfinite(value) and value < self.best_value

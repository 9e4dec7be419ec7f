"""What the methods, the heuristics and the tree see of a solve: the presolved problem, and ways to report on it."""

import math
from collections.abc import Iterator
from functools import cached_property
from itertools import product

import numpy as np

from ...base.options.options import Options
from ...base.runtime import Deadline, Vector, costs, tell_witness
from ...base.safe import Granularity
from ...bounds.relaxation.conic.conic_solution import ConicSolution
from ...problem.model.reformulation import Reformulation
from ...problem.results import Round
from ...reductions.presolve.pipeline import as_stated
from ...reductions.presolve.postsolve import Presolved
from ...reductions.structure.defined_variables import Definitions, find_definitions
from ...reductions.tightening.fbbt import FBBT
from ..local_search.polish import Polisher, rounded
from ..local_search.random_points import random_point
from ..nlp.barrier import BarrierSettings
from ..nlp.descent import FROM_A_GOOD_POINT, FROM_NEARBY
from ..nlp.projection import DOMAIN_MARGINS, pieces_to_try, repair
from ..nlp.restoration import exact_enough, restore_feasibility
from ..verify.feasibility import judge
from .progress import Progress
from .stated_state import StatedState

_NEARLY_FEASIBLE = 1e-4
_LEAST_REFINEMENT, _REFINEMENT_SHARE = 0.5, 0.2  # work, and a share of all the work so far
_HUGE_TERM = 1e9
_STEEP_SLOPE = 10.0
_FAR = 0.5  # in the units of the scaled problem
_NEARLY_THE_TOLERANCE = 0.999


class SolveState(StatedState):
    """Points are in the variables of `problem`, and values are those of the problem to minimise.

    Attributes:
        original: The model's reformulation as a `QCQP`.
        problem: That after presolve, always to be minimised.
        start: The user's warm start, or None.
        initial: The values that the user's variables had, or None.
        origins: For each variable, the one of `original` that it stands for.
        units: The size of each variable's unit there.
        least_violation: Among the points that were offered.
        last_round: The point of the latest entry of the history.
    """

    def __init__(
        self,
        reformulation: Reformulation,
        options: Options,
        deadline: Deadline,
        start: Vector | None = None,
        begun: StatedState | None = None,
        whole: Progress | None = None,
    ) -> None:
        """It carries on with the point, the bound and the log of `begun`."""
        super().__init__(reformulation.model, options, deadline, reformulation, whole)
        if begun is not None:
            self.bound, self.progress = begun.bound, begun.progress
            self.incumbent, self.descents = begun.incumbent, begun.descents
            self.first_descents, self._first_work = begun.first_descents, begun._first_work
        self.reformulation, self.original = reformulation, reformulation.problem
        self._stated_start = start
        self._polished: Vector | None = None
        self.use_presolved(as_stated(self.original))
        self.is_presolved = False

    def use_presolved(self, presolved: Presolved) -> None:
        self.presolved, self.problem, self.is_presolved = presolved, presolved.problem, True
        self.origins, self.units = presolved.origins()
        self.start = None if self._stated_start is None else self.reduce(self._stated_start)
        self.initial = None if self.model.initial is None else self.reduce(self.model.initial)
        self.polisher, self.least_violation, self.last_round = Polisher(self.problem), math.inf, self.problem.box.middle
        self._granularity = Granularity.of(self.problem.objective, self.problem.box, self.problem.integer)
        self._least_infeasible: Vector | None = None
        self._best: tuple[Vector | None, Vector | None] = (None, None)
        tell_witness("presolved", self)

    def reduce(self, x: Vector) -> Vector:
        """From the model's variables to the problem's."""
        return self.presolved.reduce(self.reformulation.reduce(x))

    def postsolve(self, y: Vector) -> Vector:
        return self.reformulation.postsolve(self.presolved.postsolve(y))

    @cached_property
    def definitions(self) -> Definitions | None:
        """Those of the stated model, if they leave few inputs."""
        return find_definitions(self.model)

    @property
    def fbbt(self) -> FBBT:
        return self.polisher.fbbt

    @property
    def best(self) -> Vector | None:
        """The incumbent in the problem's variables."""
        if (x := self.incumbent.x) is not None and self._best[0] is not x:
            self._best = (x, rounded(self.problem, self.reduce(x)))
        return self._best[1]

    @property
    def nearest(self) -> Vector | None:
        """The same or, until there is one, the offered point of least violation."""
        return self.best if self.incumbent.exists else self._least_infeasible

    @property
    def cutoff(self) -> float:
        """A bound from here on closes the gap."""
        if not self.incumbent.exists:
            return math.inf
        return self._granularity.least_rounding_to(
            self.incumbent.value - _NEARLY_THE_TOLERANCE * self.incumbent.tolerance
        )

    @property
    def objective_limit(self) -> float:
        """No point that is better than the incumbent has a value above this."""
        return self._granularity.least_rounding_to(self.incumbent.value)

    def prove(self, bound: float, phase: str | None = None) -> None:
        """Takes a safe bound, rounded up to a value that the objective can have. With a phase, the log shows it."""
        self.bound.raise_to(self._granularity.round_up(bound))
        if phase is not None:
            self.progress.report(phase)

    def prove_unbounded(self, y: Vector, ray: Vector) -> bool:
        path = self.presolved.postsolve_ray(y, ray)[:, : self.model.n]
        path[0] = self.model.rounded(self.reformulation.postsolve(path[0]))
        return self.incumbent.offer_ray(path)

    def offer(self, x: Vector, source: str) -> bool:
        """Rounds x and passes it on to the incumbent if it is feasible and better. Says whether it is feasible."""
        problem, polish = self.problem, self.options.polish
        x = x_as_given = rounded(problem, x)
        violation = problem.violation(x)
        if violation > _NEARLY_FEASIBLE and self.model.graph.count:
            # The model's own variables may be fine, whatever the values of their terms are.
            recomputed = rounded(problem, self.reduce(self.postsolve(x)))
            self.deadline.spend(costs.recomputation(self.model.graph.steps))
            x, violation = min((x, violation), (recomputed, problem.violation(recomputed)), key=lambda pair: pair[1])
            if violation > _NEARLY_FEASIBLE and problem.curves is not None:
                self._offer_by_inverses(x_as_given, source)
            # Huge terms lose digits in their defining rows that the model as stated keeps.
            if violation > _NEARLY_FEASIBLE and np.abs(self.units * recomputed).max() > _HUGE_TERM:
                return self.incumbent.is_improved_by(problem.value(recomputed)) and self.incumbent.offer(
                    self.postsolve(x), source
                )
        if violation < self.least_violation:
            self.least_violation, self._least_infeasible = violation, x
        if violation > (max(_NEARLY_FEASIBLE, self.options.feas_tol) if polish else self.options.feas_tol):
            return False
        if not self.incumbent.is_improved_by(problem.value(x)):
            return violation <= self.options.feas_tol
        # A point that uses the tolerance can beat the true optimum, so it is first moved onto the rows.
        if polish and violation > min(exact_enough(problem), self.options.feas_tol):
            x = restore_feasibility(problem, x, problem.box.fixing(problem.integer, x), self.deadline, 1e-13)
            violation = problem.violation(x)
        self.offer_on_pieces(x, source)
        if violation <= self.options.feas_tol and self.incumbent.offer(self.postsolve(x), source):
            return True
        if polish and self.model.graph.count:
            self.descents.recover(self.postsolve(x), source)
        return False

    def offer_on_pieces(self, y: Vector, source: str) -> None:
        """Offers a nearby point at which the stepwise functions have their values from y, which may be on a jump."""
        if not len(self.model.graph.jumps):
            return
        model, x = self.model, self.model.rounded(self.postsolve(y))
        jumps = self.reformulation.jumps_at(self.presolved.postsolve(y))
        for pieces, margin in product(pieces_to_try(model, x, jumps), (0.0, *DOMAIN_MARGINS)):
            inside = repair(model, x, self.deadline, margin=margin, jumps=pieces)
            is_on_pieces = np.array_equal(model.graph.evaluate(inside).symbols[model.n + model.graph.jumps], pieces)
            if is_on_pieces and self.incumbent.offer(inside, source):
                return

    def _offer_by_inverses(self, x: Vector, source: str) -> None:
        """Offers x with the arguments of steep curves taken from their values. One may be 1e-14 under a logarithm."""
        curves, problem = self.problem.curves, self.problem
        assert curves is not None
        arguments = curves.inverse(x[curves.values])
        is_near = np.abs(arguments - x[curves.arguments]) < np.abs(curves.residuals(x)) / _STEEP_SLOPE
        if is_near.any() and self.incumbent.is_improved_by(problem.value(x)):
            x = x.copy()
            x[curves.arguments[is_near]] = arguments[is_near]
            if problem.violation(x := problem.box.clip(x)) <= self.options.feas_tol:
                self.incumbent.offer(self.postsolve(x), source)

    def polish(self, x: Vector, source: str, barrier: BarrierSettings = FROM_NEARBY, work: float = math.inf) -> Vector:
        """Offers the local optimum that x leads to within this much work, and returns it. It may be infeasible."""
        began = self.deadline.work
        point = self.polisher.improve(x, self.rng, self.deadline, barrier._replace(cutoff=self._polish_cutoff), work)
        self._offer_polished(x, point, source, is_finished=self.deadline.work - began <= work)
        return point

    def polishing(self, x: Vector, source: str, barrier: BarrierSettings) -> Iterator[Vector]:
        """The same, with a pause after each step of the descent."""
        for point in self.polisher.improving(x, self.rng, self.deadline, barrier._replace(cutoff=self._polish_cutoff)):
            yield point
        self._offer_polished(x, point, source, is_finished=True)

    @property
    def _polish_cutoff(self) -> float:
        return self.incumbent.value + self.incumbent.tolerance if self.incumbent.exists else math.inf

    def _offer_polished(self, start: Vector, x: Vector, source: str, is_finished: bool) -> None:
        before, value, integer = self.incumbent.x, self.incumbent.value, self.problem.integer
        if self.offer(x, source) and before is not None:
            gain, distance = value - self.problem.value(x), np.abs(x - start)[integer if integer.any() else ...]
            self.incumbent.rediscoveries += (
                abs(gain) <= self.options.tolerance(value) and distance.max(initial=0.0) > _FAR
            )
        if self.incumbent.x is not before and is_finished:
            self._polished = self.incumbent.x
        self.deadline.check()

    def refine(self) -> None:
        """Descends from the incumbent, which may be a relaxation's point and so only near a local optimum."""
        best, is_exact = self.best, self.incumbent.value - self.bound.value <= 1e-9 * abs(self.incumbent.value)
        if best is not None and self.incumbent.x is not self._polished and self.options.polish and not is_exact:
            self.polish(
                best,
                self.incumbent.source,
                FROM_A_GOOD_POINT,
                _LEAST_REFINEMENT + _REFINEMENT_SHARE * self.deadline.work,
            )
            self._polished = self.incumbent.x

    def record(self, method: str, number: int, x: Vector, penalty: float, relaxed: ConicSolution | None = None) -> None:
        """Adds a round of a named method to the history."""
        original, point = self.original, self.postsolve(x)
        _, violation, value, *_ = judge(self.model, point, self.options.feas_tol)
        residual, spectrum = 0.0, None
        if relaxed is not None:
            radius = relaxed.assembled.frame.radius[: len(self.units)]
            residual = float(relaxed.variances[: len(self.units)] @ (radius * self.units) ** 2)
            spectrum = relaxed.spectra()[0][0, :10] if relaxed.lifting.has_block else None
        incumbent = None if not self.incumbent.exists else original.sign * self.incumbent.value
        self.progress.history.append(
            Round(method, number, point, value, violation, residual, penalty, incumbent, spectrum)
        )
        self.last_round = x

    def default_start(self) -> Vector:
        """Where a named method begins if it has no point of its own."""
        if self.start is not None:
            return self.start
        is_random = self.options.start == "random"
        return random_point(self.problem, self.rng) if is_random else self.problem.box.nearest_to_origin

    def note_round_limit(self) -> None:
        limit, history = self.options.max_rounds, self.progress.history
        self.progress.note_iteration_limit(limit is not None and bool(history) and history[-1].number >= limit)

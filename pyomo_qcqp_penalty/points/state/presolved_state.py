"""A solve as seen in the presolved problem: its variables, its cutoff and bound, and the rounds of a named method."""

import math
from functools import cached_property

from ...base.options.options import Options
from ...base.runtime import Deadline, Vector, tell_witness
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
from ..verify.feasibility import judge
from .progress import Progress
from .stated_state import StatedState

_NEARLY_THE_TOLERANCE = 0.999


class PresolvedState(StatedState):
    """Points are in the variables of `problem`, and values are those of the problem to minimise.

    Attributes:
        original: The model's reformulation as a `QCQP`.
        problem: That after presolve, always to be minimised.
        start: The user's warm start, or None.
        initial: The values that the user's variables had, or None.
        origins: For each variable, the one of `original` that it stands for.
        units: The size of each variable's unit there.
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
        self.use_presolved(as_stated(self.original))
        self.is_presolved = False

    def use_presolved(self, presolved: Presolved) -> None:
        self.presolved, self.problem, self.is_presolved = presolved, presolved.problem, True
        self.origins, self.units = presolved.origins()
        self.start = None if self._stated_start is None else self.reduce(self._stated_start)
        self.initial = None if self.model.initial is None else self.reduce(self.model.initial)
        self.polisher, self.last_round = Polisher(self.problem), self.problem.box.middle
        self._granularity = Granularity.of(self.problem.objective, self.problem.box, self.problem.integer)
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

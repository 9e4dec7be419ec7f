"""The best point of a solve, in the variables of the model as stated."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from ...base.options.options import Options
from ...base.runtime import Deadline, Matrix, Vector
from ...problem.model.reformulation import Reformulation
from ...problem.model.stated import Model
from ...problem.qcqp import HEADROOM, MODERATE
from ...reductions.tightening.fbbt import FBBT
from ..nlp.exact_points import nearly_exact_point
from ..nlp.projection import DOMAIN_MARGINS, off_the_bounds, onto_small_rows, repair
from ..verify.feasibility import Verdict, judge, largest_imposed
from ..verify.own_sizes import noise_in_data
from ..verify.unboundedness import is_unbounded_along
from .progress import Progress
from .proved_bound import ProvedBound

_CLEARLY_BETTER = 0.01  # of the gap's tolerance
_SETTLED = 0.003  # of the same, for a step towards an exact point
_WORTH_A_LINE = 1e-9  # the share by which a point must be better to appear in the log


class Incumbent:
    """The best point and its value, which is that of the problem to minimise.

    Attributes:
        rediscoveries: How many descents from afar have ended at its value.
        requires_exact_points: Whether only points count whose objective owes next to nothing to `feas_tol`.
        excused: For each row and cone, a violation that does not count against a small size.
        ray_origin: The feasible point from which a ray proves the model unbounded, if one does.
    """

    def __init__(
        self,
        model: Model,
        reformulate: Callable[[], Reformulation],
        options: Options,
        deadline: Deadline,
        bound: ProvedBound,
        progress: Progress,
    ) -> None:
        self._model, self._reformulate, self._sign = model, reformulate, model.outer.sign
        self._options, self._deadline, self._bound, self._progress = options, deadline, bound, progress
        self._x: Vector | None = None
        self._value, self.source, self.rediscoveries, self.requires_exact_points = math.inf, "", 0, False
        self._judged: tuple[Vector, Verdict] | None = None  # the last point, which is often judged again
        self.ray_origin: Vector | None = None
        self.excused = np.zeros(model.outer.rows.count + len(model.outer.cones))

    @property
    def x(self) -> Vector | None:
        return self._x

    @property
    def value(self) -> float:
        return self._value

    @property
    def exists(self) -> bool:
        return self._x is not None

    @property
    def tolerance(self) -> float:
        """The largest gap that counts as closed."""
        return self._options.tolerance(self._value)

    def is_improved_by(self, value: float) -> bool:
        return math.isfinite(value) and value < self._value

    def require_exact_points(self) -> None:
        self.requires_exact_points = True

    def note_rediscovery(self) -> None:
        """A descent from afar has ended at the incumbent's value."""
        self.rediscoveries += 1

    def offer(self, x: Vector, source: str, even_if_worse: bool = False) -> bool:
        """The one way in: the stated model judges the point. Says whether it, or its repair, is feasible."""
        if not np.isfinite(x).all():
            return False
        x = self._model.rounded(x)
        x, verdict = (x, self.judge(x)) if even_if_worse else self._repaired(x)
        value = self._sign * verdict.value
        if not verdict.is_feasible or not (even_if_worse or self._is_better(x, value)):
            return verdict.is_feasible
        if even_if_worse:  # boxes were cut off at the old value, so nothing beyond it is proved
            self._bound.retract_to(self._value)
        gain, self._x, self._value = self._value - value, x + 0.0, value
        self.rediscoveries *= not gain > self.tolerance
        is_shown = gain > _WORTH_A_LINE * abs(value) or gain < -self.tolerance
        self.source = source if is_shown else self.source
        self._progress.note_incumbent(value, source if is_shown else None)
        return True

    def offer_ray(self, path: Matrix) -> bool:
        """Says whether the path x + t·d + t²·e, whose rows these are, proves the model unbounded."""
        origins = []

        def is_feasible(origin: Vector) -> bool:
            origins.append(origin)
            return self.judge(origin).is_feasible

        if is_unbounded_along(self._model, path, is_feasible, self._deadline):
            self.ray_origin = origins[-1]
        return self.ray_origin is not None

    def excuse_noise_in_data(self) -> None:
        """From here on, a tiny constant that may be noise no longer makes its row a small one."""
        self.excused, self._judged = noise_in_data(self._model, self._options.feas_tol), None

    def judge(self, x: Vector) -> Verdict:
        model, tolerance = self._model, self._options.feas_tol
        if self._judged is None or not np.array_equal(x, self._judged[0]):
            self._judged = x.copy(), judge(model, x, tolerance, excused=self.excused)
        verdict = self._judged[1]
        if verdict.is_feasible or np.abs(x).max(initial=0.0) <= MODERATE:
            return verdict
        # Large values are also called for where they are what it takes to reach the bound, as in a fit over dates.
        value = self._sign * verdict.value
        is_optimal = abs(value - self._bound.value) <= self._options.tolerance(value) and model.outer.objective.size > 0
        forced = float(np.abs(x).max()) if is_optimal and verdict.violation <= tolerance else self._forced_magnitude
        return judge(model, x, tolerance, forced=forced, excused=self.excused)

    def exact_point_near(self, x: Vector, deadline: Deadline) -> Vector | None:
        """A feasible point whose objective owes next to nothing to `feas_tol`."""
        exact = nearly_exact_point(self._model, x, _SETTLED * self.tolerance, deadline)
        return exact if exact is not None and self.judge(exact).is_feasible else None

    def _repaired(self, x: Vector) -> tuple[Vector, Verdict]:
        """The point and its verdict. With polish, one that is just off the rows or a domain is projected onto them."""
        model, polish, verdict = self._model, self._options.polish, self.judge(x)
        if verdict.violation == math.inf and polish:
            verdict = self.judge(x := off_the_bounds(model, x))
        is_clean = verdict.is_feasible and verdict.violation <= self._options.feas_tol and not verdict.is_borderline
        for margin in DOMAIN_MARGINS if polish and not (is_clean or verdict.misses_small_row) else ():
            repaired = repair(model, x, self._deadline, margin=margin)
            if (second := self.judge(repaired)).is_feasible or second.misses_small_row:
                x, verdict = repaired, second
            if verdict.is_feasible or second.violation < math.inf:
                break
        if verdict.misses_small_row:
            x, verdict = self._onto_small_rows(x, verdict)
        if self.requires_exact_points and verdict.is_feasible and self.is_improved_by(self._sign * verdict.value):
            exact = self.exact_point_near(x, self._deadline)
            return (x, verdict._replace(is_feasible=False)) if exact is None else (exact, self.judge(exact))
        return x, verdict

    def _onto_small_rows(self, x: Vector, verdict: Verdict) -> tuple[Vector, Verdict]:
        """The first feasible point near x that is about as good, or else the best, or else x."""
        best, value = (x, verdict), self._sign * verdict.value
        for candidate in onto_small_rows(self._model, x, self._deadline):
            judged = self.judge(candidate)
            if judged.is_feasible and not (best[1].is_feasible and self._sign * (best[1].value - judged.value) <= 0):
                best = candidate, judged
                if self._sign * judged.value <= value + _CLEARLY_BETTER * self._options.tolerance(value):
                    break
        return best

    def _is_better(self, x: Vector, value: float) -> bool:
        """Whether x is better. One that has diverged has to be clearly better than one that has not."""
        if not self.is_improved_by(value):
            return False
        if self._x is None or self._value - value > _CLEARLY_BETTER * self._options.tolerance(value):
            return True
        size, model = np.abs(x).max(initial=0.0), self._model
        if size <= max(MODERATE, HEADROOM * np.abs(self._x).max(initial=0.0)):
            return True
        return bool(size <= largest_imposed(model, model.graph.evaluate(x)))

    @cached_property
    def _forced_magnitude(self) -> float:
        """The largest magnitude that FBBT proves a variable to need, as the rows of compound growth do together."""
        problem = self._reformulate().problem.minimizing()
        box = FBBT(problem).tighten(problem.box, Deadline(), passes=20) or problem.box
        return float(np.abs(box.take(slice(self._model.n)).shifted(self._reformulate().centre).nearest_to_origin).max())

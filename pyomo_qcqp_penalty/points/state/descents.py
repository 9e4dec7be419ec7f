"""The descents of a solve on the model as stated."""

from collections.abc import Callable, Generator
from functools import cached_property

import numpy as np

from ...base.options.options import Options
from ...base.runtime import Deadline, Vector, costs, in_slices
from ...base.safe import Box
from ...problem.model.stated import Model
from ...reductions.tightening.symbol_ranges import symbol_ranges
from ..nlp.exact_points import violation_beyond_rounding
from ..nlp.own_units import own_factors
from ..nlp.stated_descent import descend_as_stated
from ..nlp.stated_program import StatedProgram, is_smooth_program
from ..nlp.stopping import DEFAULT_ITERATIONS, DEFAULT_TOLERANCE, Descent, Ending, Limits
from .incumbent import Incumbent

_HARMLESS = 0.1  # of the gap's tolerance, for what the multipliers say that the violations gain
_NEARLY_FEASIBLE = 1e-5
_FORCED = 1e-9  # the width of a range
_LEAST_RECOVERY, _RECOVERY_SHARE = 0.1, 0.1


class StatedDescents:
    """Runs them and offers their points.

    Attributes:
        last: The latest.
        leading: The latest that converged to a feasible point as good as the incumbent. It has multipliers for that.
        inexact: A feasible point that was held back, since no exact one was found near it.
    """

    def __init__(self, model: Model, incumbent: Incumbent, options: Options, deadline: Deadline) -> None:
        self._model, self._incumbent, self._options, self._deadline = model, incumbent, options, deadline
        iterations = DEFAULT_ITERATIONS if options.max_iter is None else options.max_iter
        self._limits = Limits(options.tol or DEFAULT_TOLERANCE, options.feas_tol, iterations)
        self.inexact: Vector | None = None
        self._recovering = 0.0  # work
        self.last: Descent | None = None
        self.leading: Descent | None = None

    @cached_property
    def program(self) -> StatedProgram:
        return StatedProgram(self._model)

    def run_with_choices(self, x: Vector, source: str, work: float) -> Descent | None:
        """Descends with the integers fixed as in x. None if FBBT shows that they allow no point.

        What they force is fixed too, since a barrier method needs an interior, and a root has no derivative at 0.
        """
        model, x = self._model, self._model.rounded(x)
        box = model.box.fixing(model.integer, x)
        if model.integer.any():
            self._deadline.spend(costs.symbol_ranges(model.outer.size, model.graph.steps))
            if (ranges := symbol_ranges(model, self._deadline, within=box)) is None:
                return None
            ranges = ranges.take(slice(model.n))
            box = box.fixing(ranges.width <= _FORCED, box.clip(ranges.nearest_to_origin))
        return self.run(x, source, False, work, box)

    def recover(self, x: Vector, source: str) -> None:
        """Descends from a point that is good in the reformulation but not as stated, within a share of the work."""
        began = self._deadline.work
        if self._recovering <= _RECOVERY_SHARE * began and is_smooth_program(self._model):
            self.run_with_choices(x, source, _LEAST_RECOVERY + _RECOVERY_SHARE * began)
            self._recovering += self._deadline.work - began

    def run_in_own_units(self, x: Vector, objective_size: float, work: float) -> Descent:
        """Descends with the discrete choices held, in units that suit x. Tolerances then mean the same in any model."""
        program = StatedProgram(self._model, own_factors(self._model, x, objective_size))
        return self.run(x, "descent", False, work, self._model.box_near(x), program)

    def run(
        self,
        x: Vector,
        source: str,
        by_library: bool,
        work: float,
        box: Box | None = None,
        program: StatedProgram | None = None,
    ) -> Descent:
        """Descends from x within the box. A result that claims to have converged is feasible, integrality apart."""
        box, limits = self._model.box if box is None else box, self._limits._replace(work=work)
        return self._take(
            descend_as_stated(program or self.program, x, box, self._deadline, limits, by_library), source, box
        )

    def running(
        self, x: Vector, source: str, by_library: bool, work: Callable[[], float]
    ) -> Generator[None, None, Descent]:
        """`run` to its end, with a pause whenever it has spent `work()`."""
        program, box = self.program, self._model.box

        def descend(deadline: Deadline) -> Descent:
            return descend_as_stated(program, x, box, deadline, self._limits, by_library)

        return self._take((yield from in_slices(descend, self._deadline, work)), source, box)

    def _take(self, descent: Descent, source: str, box: Box) -> Descent:
        model, incumbent = self._model, self._incumbent
        if not (model.integer & (box.width > 0)).any():
            value = model.outer.sign * model.value(descent.x)
            is_wanted = descent.ending is Ending.CONVERGED or incumbent.is_improved_by(value)
            is_feasible = is_wanted and self._offer(descent, value, source)
            if descent.ending is Ending.CONVERGED and not is_feasible:
                descent = descent._replace(ending=Ending.FAILED)
            if descent.ending is Ending.CONVERGED and value <= incumbent.value + incumbent.tolerance:
                self.leading = descent
        self.last = descent
        return descent

    def _offer(self, descent: Descent, value: float, source: str) -> bool:
        """Says whether the point is feasible. In a search, one whose value may rest on `feas_tol` is first made exact.

        Presolve has not seen these rows. At one such as d² <= 0, it would have kept the descent from such a point.
        """
        model, incumbent, x = self._model, self._incumbent, descent.x
        if self._options.method == "local" or not (violation := violation_beyond_rounding(model, x)):
            return incumbent.offer(x, source)
        gain = np.abs(descent.multipliers) @ np.abs(model.outer.row_excess(model.graph.evaluate(x).symbols))
        if descent.ending is Ending.CONVERGED and gain <= _HARMLESS * self._options.tolerance(value):
            return incumbent.offer(x, source)
        if not violation <= _NEARLY_FEASIBLE or not incumbent.is_improved_by(value):
            return False
        if (exact := incumbent.exact_point_near(x, self._deadline)) is not None:
            return incumbent.offer(exact, source)
        self.inexact = x if incumbent.judge(x).is_feasible else self.inexact
        return False

"""The descents of a solve on the model as stated."""

from functools import cached_property

from ..model.stated import Model
from ..nlp.stated_descent import descend_as_stated
from ..nlp.stated_program import StatedProgram
from ..nlp.stopping import DEFAULT_ITERATIONS, DEFAULT_TOLERANCE, Descent, Ending, Limits
from ..problem.options import Options
from ..runtime import Deadline, Vector
from ..safe import Box
from .incumbent import Incumbent


class StatedDescents:
    """Runs them and offers their points.

    Attributes:
        count: How many have been run.
        by_library: How many of those by the library's barrier method.
        last: The latest.
        leading: The latest that converged to a feasible point as good as the incumbent. It has multipliers for that.
    """

    def __init__(self, model: Model, incumbent: Incumbent, options: Options, deadline: Deadline) -> None:
        self._model, self._incumbent, self._deadline = model, incumbent, deadline
        iterations = DEFAULT_ITERATIONS if options.max_iter is None else options.max_iter
        self._limits = Limits(options.tol or DEFAULT_TOLERANCE, options.feas_tol, iterations)
        self.count = self.by_library = 0
        self.last: Descent | None = None
        self.leading: Descent | None = None

    @cached_property
    def program(self) -> StatedProgram:
        return StatedProgram(self._model)

    def run(self, x: Vector, source: str, by_library: bool, work: float, box: Box | None = None) -> Descent:
        """Descends from x within the box. A result that claims to have converged is feasible, integrality apart."""
        model, incumbent, limits = self._model, self._incumbent, self._limits._replace(work=work)
        self.count, self.by_library = self.count + 1, self.by_library + by_library
        box = model.box if box is None else box
        descent = descend_as_stated(self.program, x, box, self._deadline, limits, by_library)
        if not (model.integer & (box.width > 0)).any():
            value = model.outer.sign * model.value(descent.x)
            is_wanted = descent.ending is Ending.CONVERGED or not incumbent.exists or incumbent.is_improved_by(value)
            is_feasible = is_wanted and incumbent.offer(descent.x, source)
            if descent.ending is Ending.CONVERGED and not is_feasible:
                descent = descent._replace(ending=Ending.FAILED)
            if descent.ending is Ending.CONVERGED and value <= incumbent.value + incumbent.tolerance:
                self.leading = descent
        self.last = descent
        return descent

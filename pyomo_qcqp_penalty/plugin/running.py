"""One solve of a Pyomo model, in the model's own terms. Both solver classes build on it."""

from __future__ import annotations

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, TextIO

from pyomo.core import Objective, Suffix, TraversalStrategy

from ..api import solve_with_log
from ..base.options.options import Options
from ..base.runtime import Deadline, Stopped, __version__, interrupt_ends
from ..problem.bound_suffixes import BOUND_SUFFIXES, bound_suffixes
from ..problem.results import Result, Status
from .evaluation import with_pyomos_objective
from .extraction import Extraction, extract
from .rereading import ReadingMemory

VERSION = tuple(int(part) for part in __version__.split("."))
SUFFIXES = ("dual", *BOUND_SUFFIXES)


@dataclass(frozen=True, eq=False)
class ModelResult:
    """A result with the Pyomo components that it refers to.

    `result` covers the user's variables and constraints only, in the order of the extraction.
    """

    result: Result
    extraction: Extraction | None  # None if the time ran out while the model was read
    maximize: bool

    def values(self, number: int = 0) -> list[tuple[Any, float]]:
        """Those of one of the solutions."""
        if self.extraction is None or self.result.x is None:
            return []
        return list(zip(self.extraction.variables, self.result.solutions[number].x.tolist()))

    def bound_multipliers(self, suffix: str) -> list[tuple[Any, float]] | None:
        if self.extraction is None or self.result.multipliers is None:
            return None
        values = bound_suffixes(self.result.multipliers.bounds, self.maximize)[suffix]
        return list(zip(self.extraction.variables, values.tolist()))

    def duals(self) -> list[tuple[Any, Any]] | None:
        extraction, multipliers = self.extraction, self.result.multipliers
        if extraction is None or multipliers is None:
            return None
        cones = [(constraint, dual.tolist()) for constraint, dual in zip(extraction.cones, multipliers.cones)]
        return [*zip(extraction.constraints, multipliers.rows.tolist()), *cones]

    def load_suffixes(self, model: Any, number: int) -> None:
        """Clear the import suffixes of every block, and fill the one of each name that is nearest the root.

        Only solution number 0 has multipliers.
        """
        nearest: dict[str, Any] = {}
        for suffix in model.component_objects(Suffix, active=True, descent_order=TraversalStrategy.BreadthFirstSearch):
            if suffix.import_enabled():
                suffix.clear()
                nearest.setdefault(suffix.local_name, suffix)
        for name in () if number else nearest.keys() & SUFFIXES:
            nearest[name].update((self.duals() if name == "dual" else self.bound_multipliers(name)) or [])


def solve_model(
    model: Any,
    options: Options,
    warmstart: bool,
    streams: Sequence[TextIO],
    logfile: str | os.PathLike[str] | None,
    multipliers: bool,
    memory: ReadingMemory,
) -> ModelResult:
    """Extract a Pyomo model and solve it. The model is not changed."""
    deadline = Deadline(options.timelimit)
    try:
        with interrupt_ends(deadline):
            extraction = extract(model, deadline, memory)
    except Stopped:
        maximize = any(not o.is_minimizing() for o in model.component_data_objects(Objective, active=True))
        status = Status.INTERRUPTED if deadline.interrupted else Status.TIME_LIMIT
        message = "Stopped while the model was being read: no feasible point was found, and no finite bound was proved."
        bound = math.inf if maximize else -math.inf
        return ModelResult(Result(status, None, None, bound, message, deadline.elapsed, 0), None, maximize)
    start = extraction.current_point() if warmstart else None
    result = solve_with_log(extraction.model, options, start, deadline, streams, logfile, multipliers)
    if (certificate := result.certificate) is not None:  # it is that of the reformulation
        rows, bounds = certificate.rows[: len(extraction.constraints)], certificate.bounds[: extraction.model.n]
        result = replace(result, certificate=replace(certificate, rows=rows, bounds=bounds))
    return ModelResult(with_pyomos_objective(result, extraction), extraction, extraction.model.outer.maximize)

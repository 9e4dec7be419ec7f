"""The solver behind Pyomo's newer interface, `pyomo.contrib.solver`."""

from __future__ import annotations

import datetime
import io
from collections.abc import Sequence
from typing import Any

from pyomo.common.collections import ComponentMap
from pyomo.common.config import ConfigValue
from pyomo.contrib.solver.common import solution_loader, util
from pyomo.contrib.solver.common.base import Availability, SolverBase
from pyomo.contrib.solver.common.config import BranchAndBoundConfig
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition
from pyomo.core.staleflag import StaleFlagManager

from ..base.options.options import Options
from ..problem.results import Status
from .rereading import ReadingMemory
from .running import VERSION, ModelResult, solve_model

_TERMINATIONS = {
    Status.OPTIMAL: TerminationCondition.convergenceCriteriaSatisfied,
    Status.LOCALLY_OPTIMAL: TerminationCondition.convergenceCriteriaSatisfied,
    # The method's own budget ended the search. Pyomo would refuse to load the point of an `unknown` end.
    Status.FEASIBLE: TerminationCondition.iterationLimit,
    Status.ITERATION_LIMIT: TerminationCondition.iterationLimit,
    # Not `locallyInfeasible`, which the classic interface reports as `infeasible`.
    Status.NO_SOLUTION: TerminationCondition.unknown,
    Status.TIME_LIMIT: TerminationCondition.maxTimeLimit,
    Status.INTERRUPTED: TerminationCondition.interrupted,
    Status.INFEASIBLE: TerminationCondition.provenInfeasible,
    Status.UNBOUNDED: TerminationCondition.unbounded,
}
# Pyomo renamed this class in 6.10.1.
_LoaderBase: Any = getattr(solution_loader, "SolutionLoader", None) or solution_loader.SolutionLoaderBase


class _Loader(_LoaderBase):
    def __init__(self, outcome: ModelResult, model: Any) -> None:
        self._outcome, self._model, self._solution_id = outcome, model, 0

    def get_number_of_solutions(self) -> int:
        return len(self._outcome.result.solutions)

    def get_solution_ids(self) -> list[int | None]:
        """The best point is Pyomo's default solution, which has the id None."""
        return [number or None for number in range(self.get_number_of_solutions())]

    def _set_solution_id(self, solution_id: int | None) -> int | None:
        if solution_id is not None and solution_id not in range(1, self.get_number_of_solutions()):
            raise ValueError(f"The ids of the solutions are {self.get_solution_ids()}, not {solution_id!r}.")
        before, self._solution_id = self._solution_id, solution_id or 0
        return before or None

    def get_vars(self, vars_to_load: Sequence[Any] | None = None) -> ComponentMap:
        if self._outcome.result.x is None:
            raise util.NoSolutionError
        return _selected(self._outcome.values(self._solution_id), vars_to_load)

    get_primals = get_vars

    def get_duals(self, cons_to_load: Sequence[Any] | None = None) -> dict[Any, Any]:
        duals = self._outcome.duals()
        if duals is None or self._solution_id:
            raise util.NoDualsError
        return dict(_selected(duals, cons_to_load).items())

    def get_reduced_costs(self, vars_to_load: Sequence[Any] | None = None) -> ComponentMap:
        costs = self._outcome.bound_multipliers("rc")
        if costs is None or self._solution_id:
            raise util.NoReducedCostsError
        return _selected(costs, vars_to_load)

    def load_vars(self, vars_to_load: Sequence[Any] | None = None) -> None:
        values = self.get_vars(vars_to_load)
        for variable, value in values.items():
            variable.set_value(value, skip_validation=True)
        StaleFlagManager.mark_all_as_stale(delayed=True)

    def load_import_suffixes(self) -> None:
        self._outcome.load_suffixes(self._model, self._solution_id)


def _selected(pairs: list[tuple[Any, Any]], wanted: Sequence[Any] | None) -> ComponentMap:
    known = ComponentMap(pairs)
    return known if wanted is None else ComponentMap((item, known[item]) for item in wanted if item in known)


@SolverFactory.register("psdp", legacy_name="psdp_v2", doc="Semidefinite branch and cut for nonconvex QCQPs")
class PsdpSolverV2(SolverBase):
    """`psdp` in `pyomo.contrib.solver`. Only a proved optimum has the solution status `optimal`."""

    CONFIG = BranchAndBoundConfig()
    CONFIG.declare("warmstart", ConfigValue(False, bool, "Start from the variables' values."))

    def __init__(self, **kwds: Any) -> None:
        super().__init__(**kwds)
        self._memory = ReadingMemory()

    def available(self) -> Availability:
        return Availability.FullLicense

    def version(self) -> tuple[int, ...]:
        return VERSION

    def solve(self, model: Any, **kwds: Any) -> Results:
        started, config = datetime.datetime.now(datetime.UTC), self.config(value=kwds, preserve_implicit=True)
        common = {
            "timelimit": config.time_limit,
            "threads": config.threads,
            "rel_gap": config.rel_gap,
            "abs_gap": config.abs_gap,
        }
        # The merged configuration keeps an old name's place, so this call's options come once more, as the latest.
        options = Options.parse(common, config.solver_options.value(), kwds.get("solver_options"))
        log = io.StringIO()
        StaleFlagManager.mark_all_as_stale()
        outcome = solve_model(model, options, config.warmstart, [log, *config.tee], None, True, self._memory)
        result, results = outcome.result, Results()
        has_objective = outcome.extraction is not None and outcome.extraction.objective is not None
        results.solver_name, results.solver_version = self.name, VERSION
        results.solver_config, results.solver_log = config, log.getvalue()
        results.termination_condition = _TERMINATIONS[result.status]
        if result.x is not None:
            is_optimal = result.status is Status.OPTIMAL
            results.solution_status = SolutionStatus.optimal if is_optimal else SolutionStatus.feasible
        results.incumbent_objective = result.objective if has_objective else None
        results.objective_bound = result.bound if has_objective else None
        results.timing_info.start_timestamp, results.timing_info.wall_time = started, result.seconds
        results.extra_info.details = result
        results.solution_loader = loader = _Loader(outcome, model)
        if config.raise_exception_on_nonoptimal_result and result.status is not Status.OPTIMAL:
            raise util.NoOptimalSolutionError
        if config.load_solutions:
            if result.x is None:
                raise util.NoFeasibleSolutionError
            loader.load_vars()
            loader.load_import_suffixes()
        return results

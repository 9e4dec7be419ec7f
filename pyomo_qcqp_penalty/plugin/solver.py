"""`SolverFactory('psdp')`."""

from __future__ import annotations

import logging
import os
import re
import sys
from collections.abc import Mapping, Sequence
from typing import Any

from pyomo.common.collections import Bunch
from pyomo.core import Suffix, maximize, minimize
from pyomo.core.base.PyomoModel import ModelSolutions
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.core.kernel.block import IBlock
from pyomo.opt import Solution, SolutionStatus, SolverFactory, SolverResults, SolverStatus, TerminationCondition
from pyomo.opt.base.solvers import OptSolver
from pyomo.opt.results.solution import SolutionSet

from ..base.options.foreign_options import our_name
from ..base.options.options import Options, describe_options, parse_assignments
from ..base.runtime import OptionError
from ..problem.bound_suffixes import BOUND_SUFFIXES
from ..problem.results import Status
from .rereading import ReadingMemory
from .running import SUFFIXES, VERSION, ModelResult, solve_model

_SOLUTION_STATUSES = {Status.OPTIMAL: SolutionStatus.optimal, Status.LOCALLY_OPTIMAL: SolutionStatus.locallyOptimal}
# Pyomo's scripts pass these to every solver. They concern files and an executable, and this one has neither.
_IGNORED_KEYWORDS = (
    "keepfiles",
    "report_timing",
    "file_determinism",
    "solver_io",
    "io_options",
    "solnfile",
    "use_signal_handling",
)
_logger = logging.getLogger("pyomo_qcqp_penalty")


class _OptionsInOrderOfSetting(Bunch):
    """An option that is set again goes to the end, so that it wins over a synonym that was set in between."""

    def __setattr__(self, name: str, value: Any) -> None:
        self.pop(name, None)
        super().__setattr__(name, value)


class _Sense:
    """The name under which stored results hold their sense. It opens as Pyomo's `minimize` or `maximize`."""

    def __new__(cls, name: str) -> Any:
        return maximize if name == "maximize" else minimize


class _SolutionsFromZero(SolutionSet):
    """Pyomo loads `results.solution(i)` from i = 0, but counts it from 1. The worst of several would come first."""

    def __call__(self, i: int = 0) -> Any:
        return self[i]


@SolverFactory.register("psdp", doc="Semidefinite bounds, penalty methods and branch and cut for nonconvex QCQPs")
class PsdpSolver(OptSolver):
    """The solver behind Pyomo's classic interface."""

    def __init__(self, **kwds: Any) -> None:
        unknown = kwds.keys() - {"options", "name", "doc", "type", "solver_io", "executable", "validate"}
        if unknown:
            raise OptionError(f"Unknown keyword {min(unknown)!r}. Solver options go in options={{...}}.")
        super().__init__(**{**kwds, "type": "psdp"})
        self.options: Bunch = _OptionsInOrderOfSetting(**self.options)
        self._memory = ReadingMemory()
        for capability in ("linear", "integer", "quadratic_objective", "quadratic_constraint", "sos1", "sos2"):
            self._capabilities[capability] = True

    def available(self, exception_flag: bool = True) -> bool:
        return True

    def version(self) -> tuple[int, ...]:
        return VERSION

    def warm_start_capable(self) -> bool:
        return True

    def solve(
        self,
        model: Any,
        *,
        tee: bool = False,
        logfile: str | os.PathLike[str] | None = None,
        timelimit: float | None = None,
        options: Mapping[str, Any] | None = None,
        options_string: str = "",
        load_solutions: bool = True,
        warmstart: bool = False,
        callback: Any = None,
        executor: Any = None,
        suffixes: Sequence[str] | None = (),
        select: int | None = 0,
        symbolic_solver_labels: bool = False,
        **others: Any,
    ) -> SolverResults:
        _refuse_unknown_keywords(others)
        keywords = {"timelimit": timelimit, "callback": callback, "executor": executor}
        given = {name: value for name, value in keywords.items() if value is not None}
        parsed = Options.parse(self.options, options, parse_assignments(options_string), given)
        if select is not None and select not in range(-1, parsed.solutions):
            count = "one solution" if parsed.solutions == 1 else f"up to {parsed.solutions} solutions"
            raise OptionError(f"psdp returns {count} here, so select cannot be {select!r}.")
        wanted = _wanted_suffixes(model, suffixes or ())
        outcome = solve_model(
            model, parsed, warmstart, [sys.stdout] if tee else [], logfile, bool(wanted), self._memory
        )
        results = _results(outcome)
        if outcome.result.x is not None:
            if wanted and outcome.result.multipliers is None:
                names = ", ".join(sorted(wanted))
                _logger.warning("psdp found no KKT multipliers at its point, so these suffixes are empty: %s.", names)
            _attach_solutions(results, outcome, model, wanted, symbolic_solver_labels)
            if load_solutions:
                _load(results, outcome, model, select)
        results.solver.status = _solver_status(outcome)
        return results


def _refuse_unknown_keywords(keywords: Mapping[str, Any]) -> None:
    for name in keywords.keys() - set(_IGNORED_KEYWORDS):
        if any(our_name(name) == entry[0] for entry in describe_options()):
            raise OptionError(f"solve() has no keyword {name!r}. Pass it as options={{{name!r}: ...}}.")
        raise OptionError(
            f"solve() has no keyword {name!r}. The keywords are tee, logfile, timelimit, options, options_string, "
            "load_solutions, select, suffixes, warmstart, callback and executor."
        )


def _wanted_suffixes(model: Any, patterns: Sequence[str]) -> set[str]:
    """The suffixes to return: those that the model imports, and those that a pattern matches.

    As in Pyomo's readers, each pattern is a regular expression that must match the start of a name.
    """
    wanted = set(_import_suffixes(model)).intersection(SUFFIXES)
    for pattern in [patterns] if isinstance(patterns, str) else patterns:
        try:
            wanted.update(name for name in SUFFIXES if re.match(pattern, name))
        except re.error as error:
            raise OptionError(f"suffixes holds {pattern!r}, which is no regular expression: {error}.") from None
    return wanted


def _import_suffixes(model: Any) -> list[str]:
    if not hasattr(model, "component_objects"):
        return []
    suffixes = model.component_objects(Suffix, active=True)
    return [suffix.local_name for suffix in suffixes if suffix.direction in (Suffix.IMPORT, Suffix.IMPORT_EXPORT)]


def _solver_status(outcome: ModelResult) -> SolverStatus:
    """Pyomo's solver status. It is `warning` without a point, since Pyomo refuses to load such results if `aborted`."""
    if outcome.result.x is None:
        return SolverStatus.warning
    is_finished = outcome.result.status in (Status.OPTIMAL, Status.LOCALLY_OPTIMAL, Status.FEASIBLE)
    return SolverStatus.ok if is_finished else SolverStatus.aborted


def _results(outcome: ModelResult) -> SolverResults:
    result, extraction, results = outcome.result, outcome.extraction, SolverResults()
    results.solver.name = "psdp"
    results.solver.status = SolverStatus.ok
    results.solver.termination_condition = TerminationCondition[result.status.value]
    results.solver.message = results.solver.termination_message = result.message
    results.solver.wallclock_time = results.solver.time = result.seconds
    results.solver.statistics.branch_and_bound.number_of_bounded_subproblems = result.nodes
    worst = -float("inf") if outcome.maximize else float("inf")
    value = -worst if result.status is Status.UNBOUNDED else worst if result.objective is None else result.objective
    problem = results.problem
    problem.sense = maximize if outcome.maximize else minimize
    problem.lower_bound, problem.upper_bound = (value, result.bound) if outcome.maximize else (result.bound, value)
    if extraction is not None:
        problem.name = extraction.model.outer.name
        problem.number_of_objectives = int(extraction.objective is not None)
        problem.number_of_constraints = len(extraction.constraints) + len(extraction.cones)
        problem.number_of_variables = len(extraction.variables)
    # Set past the container's own attributes, so that results.write() keeps to Pyomo's schema.
    names = () if extraction is None else tuple(variable.name for variable in extraction.variables)
    results.__dict__.update(details=result, history=result.history, variable_names=names, _smap=None, _smap_id=None)
    return results


def _attach_solutions(
    results: SolverResults, outcome: ModelResult, model: Any, wanted: set[str], symbolic: bool
) -> None:
    solution, symbols = Solution(), SymbolMap()
    solution.status = _SOLUTION_STATUSES.get(outcome.result.status, SolutionStatus.feasible)
    solution.gap = abs((outcome.result.objective or 0.0) - outcome.result.bound)

    def symbol(component: Any, prefix: str) -> str:
        if id(component) not in symbols.byObject:
            symbols.addSymbol(component, component.name if symbolic else f"{prefix}{len(symbols.byObject) + 1}")
        return symbols.byObject[id(component)]

    for variable, value in outcome.values():
        solution.variable[symbol(variable, "x")] = {"Value": value}
    for suffix in BOUND_SUFFIXES:
        for variable, value in (outcome.bound_multipliers(suffix) or []) if suffix in wanted else []:
            solution.variable[symbol(variable, "x")]["Rc" if suffix == "rc" else suffix] = value
    for constraint, value in (outcome.duals() or []) if "dual" in wanted else []:
        solution.constraint[symbol(constraint, "c")] = {"Dual": value}
    if outcome.extraction is not None and outcome.extraction.objective is not None:
        solution.objective[symbol(outcome.extraction.objective, "o")] = {"Value": outcome.result.objective}
    solutions = [solution]
    for number, further in enumerate(outcome.result.further_solutions, 1):
        solutions.append(other := Solution())
        other.status, other.gap = SolutionStatus.feasible, abs(further.objective - outcome.result.bound)
        for variable, value in outcome.values(number):
            other.variable[symbol(variable, "x")] = {"Value": value}
        for name in solution.objective:
            other.objective[name] = {"Value": further.objective}
    if len(solutions) > 1:
        object.__setattr__(results.solution, "__class__", _SolutionsFromZero)
    for each in solutions:
        results.solution.insert(each)
        if isinstance(model, IBlock):
            each.symbol_map, each.default_variable_value = symbols, None
    if not isinstance(model, IBlock):
        results.__dict__["_smap"] = symbols


def _load(results: SolverResults, outcome: ModelResult, model: Any, select: int | None) -> None:
    select = select and min(select, len(results.solution) - 1)  # fewer may exist than were asked for
    if isinstance(model, IBlock):
        model.load_solution(results.solution[select or 0])
    else:
        # A block within a model has no store of solutions of its own.
        (model.solutions if hasattr(model, "solutions") else ModelSolutions(model)).load_from(results, select=select)
        results.solution.clear()
        if select is not None:  # Pyomo leaves the suffixes of sub-blocks as they were
            outcome.load_suffixes(model, select % len(outcome.result.solutions))

"""`solve(problem, options)`: presolve, one strategy, and the conclusion."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..base.options.options import Options
from ..base.runtime import (
    Deadline,
    ModelError,
    OptionError,
    Steps,
    Stopped,
    Vector,
    compiling_told_to,
    interrupt_ends,
    numerical_environment,
    refusing_without_memory,
    release_frames,
    tell_witness,
    watched_by,
)
from ..bounds.engines.registry import require_engine
from ..bounds.engines.simplex import releasing_highs
from ..points.heuristics.first_descent import descend_first
from ..points.heuristics.given_matrix import points_from_matrix, round_given_points
from ..points.methods.exact_cases import solve_exact_case
from ..points.state.solve_state import SolveState
from ..points.state.stated_state import StatedState
from ..points.verify.feasibility import is_nearly_feasible, judge
from ..problem.model.stated import Model
from ..problem.qcqp import MODERATE, QCQP
from ..problem.results import Result
from ..reductions.presolve.pipeline import as_stated, presolve, presolve_lightly
from ..reductions.presolve.postsolve import Presolved
from ..reductions.presolve.row_reductions import bounds_from_short_rows
from ..reductions.tightening.symbol_ranges import require_nonnegative_bases
from .answer.conclusion import conclude
from .answer.explanation import explained, note_open_ranges
from .answer.moderate import prefer_moderate_point, restore_as_stated, wants_any_point
from .answer.review import review
from .named.local import descend_locally
from .named.named_methods import RUNNERS, run_spectral
from .portfolio.kept_search import SearchRecord
from .portfolio.portfolio import searching
from .portfolio.rectangular_task import RectangularTask, may_have_a_rectangular_form
from .portfolio.resuming import Checkpoint, leave_checkpoint, take_checkpoint
from .solutions.further_solutions import time_for_the_first, with_further_solutions

_ON_THE_MODEL_AS_STATED = ("cppa", "admm", "conic_dual")
_OUT_OF_MEMORY = "The memory ran out, which cut the solve short."
_EXACT = 1e-3  # of feas_tol: a point that uses the tolerance can beat the true optimum
_DEFAULT_NAMES = ("unknown", "problem")  # Pyomo's, and ours


class _Given(NamedTuple):
    """What a solve begins with: a warm start, points to round, and what the last solve has left."""

    start: Vector | None
    samples: Sequence[Vector] = ()
    checkpoint: Checkpoint | None = None


def solve(
    model: Model,
    options: Options,
    start: Vector | None = None,
    deadline: Deadline | None = None,
    multipliers: bool = True,
) -> Result:
    """Solves the model, and explains a result that falls short. A caller that has used time passes its deadline."""
    require_engine(options.engine)
    if options.relaxation == "spectral" and options.method not in ("auto", "relax"):
        raise OptionError(f"The relaxation spectral goes with method auto or relax, not {options.method}.")
    deadline = deadline or Deadline(options.timelimit)
    samples = [] if options.matrix is None else points_from_matrix(model, options.matrix, options.seed)
    given = _Given(samples[0] if start is None and samples else start, samples, take_checkpoint(model, options))
    options, record = replace(options, matrix=None), SearchRecord()
    with (
        refusing_without_memory("solving the model"),
        numerical_environment(),
        releasing_highs(),
        interrupt_ends(deadline),
    ):
        with time_for_the_first(options, deadline) as of_the_first:
            result, state = _solve(model, of_the_first, given, deadline, multipliers, record)
        result = with_further_solutions(result, state, _solve_part, multipliers)
        leave_checkpoint(state, record.kept, given.checkpoint)
        with suppress(MemoryError):
            return explained(result, state, _solve_part)
        return result


def _solve_part(model: Model, options: Options, deadline: Deadline, start: Vector | None = None) -> Result:
    with watched_by(None):
        return _solve(model, replace(options, resume=False), _Given(start), deadline, multipliers=False)[0]


def _solve(
    model: Model,
    options: Options,
    given: _Given,
    deadline: Deadline,
    multipliers: bool,
    record: SearchRecord | None = None,
) -> tuple[Result, StatedState]:
    kept = None
    if given.checkpoint is not None and record is not None:
        stated, kept = given.checkpoint.begin(model, options, deadline)
        record.keep(kept)
    else:
        stated = StatedState(model, options, deadline)
        _announce(stated)
    try:
        return _solve_from(stated, given, kept is not None, multipliers, record)
    finally:
        for task in stated.first_descents:
            task.close()


def _solve_from(
    stated: StatedState, given: _Given, is_resumed: bool, multipliers: bool, record: SearchRecord | None
) -> tuple[Result, StatedState]:
    model, options, deadline, start = stated.model, stated.options, stated.deadline, given.start
    if options.method != "local":
        require_nonnegative_bases(model, Deadline())
    if options.method in _ON_THE_MODEL_AS_STATED and stated.reformulate().problem.curves is not None:
        raise ModelError(
            f"Method {options.method} takes only quadratic rows, and this model has a function such as exp, sin or a "
            "real power. Use method='auto'."
        )
    is_settled, is_searched, out_of_memory = False, False, _OutOfMemory(stated)
    with _until_stopped(deadline), out_of_memory.ends_step(), compiling_told_to(stated.progress.note):
        # A gap that an inherited bound closes needs the review, as any other does.
        is_settled = _solve_as_stated(stated, start, is_resumed) and given.checkpoint is None
    if is_settled or (options.method == "local" and deadline.expired):
        return out_of_memory.conclude(stated, multipliers), stated
    if options.method == "local":  # its descent needed no such bound
        require_nonnegative_bases(model, Deadline())
    tell_witness("reformulated", stated.reformulate())
    state = SolveState(stated.reformulate(), options, deadline, start, stated)
    with _until_stopped(deadline), out_of_memory.ends_step(), compiling_told_to(stated.progress.note):
        _accept_any_point(state)
        round_given_points(state, given.samples)
        if is_searched := not state.is_closed:
            _search(state, state.original, record)
    with _until_stopped(deadline), out_of_memory.ends_step(), compiling_told_to(stated.progress.note):
        if state.descents.inexact is not None and not state.incumbent.exists:
            state.incumbent.offer(state.descents.inexact, "descent")
        review(state, _search)
        if not state.incumbent.exists and not state.is_closed and options.polish and not deadline.expired:
            restore_as_stated(state, model.box.nearest_to_origin)
        if wants_any_point(state) and is_searched:
            prefer_moderate_point(state, _search)
    return out_of_memory.conclude(state, multipliers), state


class _OutOfMemory:
    """When the memory runs out, the search ends and what it has found is kept."""

    def __init__(self, state: StatedState) -> None:
        self._progress, self._has_occurred = state.progress, False

    @contextmanager
    def ends_step(self) -> Iterator[None]:
        try:
            yield
        except MemoryError as error:
            release_frames(error)
            if not self._has_occurred:
                self._progress.note(_OUT_OF_MEMORY)
            self._has_occurred = True

    def conclude(self, state: StatedState, multipliers: bool) -> Result:
        deadline, result = state.deadline, None
        if self._has_occurred and not state.incumbent.exists and state.bound.value == -math.inf and not state.is_closed:
            raise MemoryError
        was_stopped = deadline.expired
        with self.ends_step():
            result = conclude(state, was_stopped, multipliers)
        if result is None:
            result = conclude(state, was_stopped, False)
        return replace(result, message=f"{result.message} {_OUT_OF_MEMORY}") if self._has_occurred else result


@contextmanager
def _until_stopped(deadline: Deadline) -> Iterator[None]:
    try:
        yield
    except Stopped:
        deadline.expire()
    except KeyboardInterrupt:
        deadline.interrupt()


def _announce(state: StatedState) -> None:
    model, name = state.model, state.model.outer.name
    named = "the model" if name in _DEFAULT_NAMES else name
    state.progress.note(f"{'Maximise' if model.outer.maximize else 'Minimise'} {named}: {model.summary()}.")
    for note in model.notes:
        state.progress.note(note)
    if state.options.resume:
        state.progress.note("The last solve has left nothing to resume, so this one starts anew.")


def _solve_as_stated(state: StatedState, start: Vector | None, is_resumed: bool) -> bool:
    """Does what needs no reformulation, and says whether that settles the solve."""
    options, outer = state.options, state.model.outer
    if start is not None and options.method != "relax":
        x = state.model.rounded(start)
        if np.abs(x - start).max(initial=0.0) <= options.feas_tol and state.incumbent.judge(x).is_feasible:
            state.incumbent.offer(x, "warm start")
    if is_resumed:
        return state.is_closed
    if options.method == "local":
        return descend_locally(state, start)
    if options.searches and (outer.is_unconstrained or not state.deadline.expired):
        _try_obvious_points(state)
    if options.searches and options.polish and not state.deadline.expired:
        descend_first(state, start)
    return state.is_closed


def _accept_any_point(state: SolveState) -> None:
    if wants_any_point(state):
        state.prove(state.reformulation.floor)
        # Presolve's units, and the vertices of a relaxation, know nothing of what is moderate to the user.
        if not state.incumbent.exists and not state.model.integer.any():
            restore_as_stated(state, state.model.box.nearest_to_origin)


def _try_obvious_points(state: StatedState) -> None:
    """Offers a few points that cost one evaluation each, before anything is compiled or factored."""
    model = state.model
    zero = model.box.nearest_to_origin
    corner = np.where(np.abs(model.box.lower) <= MODERATE, model.box.lower, zero)
    middle = np.where(model.box.reach <= MODERATE, model.box.middle, zero)
    points = {"zero": zero, "corner of the box": corner, "middle of the box": middle, "initial values": model.initial}
    for source, point in points.items():
        if point is None or not is_nearly_feasible(model, x := model.rounded(point), state.options.feas_tol):
            continue
        if judge(model, x, _EXACT * state.options.feas_tol).is_feasible:
            state.incumbent.offer(x, source)


def _search(state: SolveState, problem: QCQP, record: SearchRecord | None = None) -> None:
    for _ in _searching(state, problem, record):
        pass


def _searching(state: SolveState, problem: QCQP | None = None, record: SearchRecord | None = None) -> Steps:
    """Presolves the problem and runs the method on it, or goes on with the search in the record."""
    options, problem = state.options, problem or state.original
    state.deadline.check()
    if record is not None and record.kept is not None:
        state.use_presolved(record.kept.whole)
        yield from searching(state, _searching, record)
        return
    if options.method == "relax" and may_have_a_rectangular_form(state):
        task = RectangularTask(state, [], _searching)
        yield from task.steps()
        if task.is_complete:
            return
    presolved = _presolved(problem, options, state.deadline)
    state.progress.note_presolve(presolved is not None)
    if presolved is None:
        state.prove(math.inf, "presolve")
        return
    if presolved.has_new_axes and options.polish and options.searches:
        _descend_on_old_axes(state, problem)
    state.use_presolved(presolved)
    state.progress.stopwatch.switch("relaxations" if options.searches else options.method)
    state.prove(state.reformulation.floor if options.searches else -math.inf)
    if presolved.problem.summary() != state.model.summary():
        steps = "Lifted and presolved" if state.original.n > state.model.n else "Presolved"
        state.progress.note(f"{steps}: {presolved.problem.summary()}.")
    if options.method not in (*_ON_THE_MODEL_AS_STATED, "local"):
        note_open_ranges(state)
    if state.problem.n == 0:
        _solve_constant(state)
    elif options.relaxation == "spectral":
        run_spectral(state)
    elif options.method in RUNNERS:
        RUNNERS[options.method](state)
    elif not _solve_exact_case(state, problem):
        yield from searching(state, _searching, record)


def _descend_on_old_axes(state: SolveState, problem: QCQP) -> None:
    """Descends before presolve changes the axes. On new ones a point is far out, even if a moderate one is as good."""
    plain = presolve(problem, state.options.feas_tol, state.deadline, new_axes=False)
    if plain is not None:
        state.use_presolved(plain)
        state.polish(state.problem.box.nearest_to_origin, "descent")


def _presolved(problem: QCQP, options: Options, deadline: Deadline) -> Presolved | None:
    """As much presolve as the options allow. A named method or relaxation needs the stated problem's relaxation."""
    if options.method in _ON_THE_MODEL_AS_STATED:
        state = as_stated(problem)
        return None if bounds_from_short_rows(state, options.feas_tol) is None else state
    is_named = (options.method in RUNNERS and not options.polish) or options.relaxation == "spectral"
    if is_named or (options.method == "relax" and options.relaxation != "auto"):
        return presolve_lightly(problem, options.feas_tol, deadline)
    return presolve(problem, options.feas_tol, deadline)


def _solve_constant(state: SolveState) -> None:
    problem, nothing = state.problem, np.zeros(0)
    errors = problem.functions.error_within(nothing)
    if problem.violation(nothing) > errors[1:].sum():
        state.prove(math.inf, "presolve")
        return
    if state.options.method != "relax":
        state.incumbent.offer(state.postsolve(nothing), "presolve")
        state.offer_on_pieces(nothing, "presolve")
    state.prove(problem.value(nothing) - errors[0], "presolve")


def _solve_exact_case(state: SolveState, problem: QCQP) -> bool:
    """Says whether that closed the gap. It takes the problem before presolve, whose bounds would hide the class."""
    if not state.options.is_automatic:
        return False
    case = solve_exact_case(problem.minimizing(), state.deadline)
    if case is None:
        return False
    state.prove(case.bound)
    for point in case.points:
        x = state.presolved.reduce(point)
        if not state.is_closed and np.isfinite(x).all():
            state.offer(x, "exact case")
        if not state.is_closed and np.isfinite(x).all() and state.options.polish:
            state.polish(x, "exact case")
    if state.is_closed:
        state.progress.note(f"Exact case: {case.name}.")
        state.progress.report("exact case")
    return state.is_closed

"""`solve(problem, options)`: presolve, one strategy, and the conclusion."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace

import numpy as np

from ..engines.registry import require_engine
from ..engines.simplex import releasing_highs
from ..methods.exact_cases import solve_exact_case
from ..model.reformulation import reformulate
from ..model.stated import Model
from ..nlp.restoration import exact_enough
from ..presolve.pipeline import as_stated, presolve, presolve_lightly
from ..presolve.postsolve import Presolved
from ..presolve.row_reductions import bounds_from_short_rows
from ..problem.options import Options
from ..problem.qcqp import MODERATE, QCQP
from ..problem.results import Result
from ..runtime.deadline import Deadline, Stopped
from ..runtime.environment import interrupt_ends, numerical_environment
from ..runtime.errors import ModelError, OptionError
from ..runtime.memory import refusing_without_memory, release_frames
from ..runtime.types import Vector
from ..verify.feasibility import judge
from .conclusion import conclude
from .explanation import explained
from .leaning_points import repeat_if_leaning
from .moderate import prefer_moderate_point, restore_as_stated, wants_any_point
from .named_methods import RUNNERS, run_spectral
from .rounded_data import repeat_if_vacuous
from .session import Session
from .strategy import Search

_ON_THE_MODEL_AS_STATED = ("cppa", "admm", "conic_dual")
_OUT_OF_MEMORY = "The memory ran out, which cut the solve short."
_EXACT = 1e-3  # of feas_tol: a point that leans on the tolerance can beat the true optimum


def solve(
    model: Model,
    options: Options,
    start: Vector | None = None,
    deadline: Deadline | None = None,
    multipliers: bool = True,
) -> Result:
    """A caller that has already spent part of the time limit passes its own deadline."""
    require_engine(options.engine)
    if options.relaxation == "spectral" and options.method not in ("auto", "relax"):
        raise OptionError(f"The relaxation spectral goes with method auto or relax, not {options.method}.")
    deadline = deadline or Deadline(options.timelimit)
    with (
        refusing_without_memory("solving the model"),
        numerical_environment(),
        releasing_highs(),
        interrupt_ends(deadline),
    ):
        result, session = _solve(model, options, start, deadline, multipliers)
        with suppress(MemoryError):
            return explained(result, session, _solve_part)
        return result


def _solve_part(model: Model, options: Options, deadline: Deadline) -> Result:
    return _solve(model, options, None, deadline, multipliers=False)[0]


def _solve(
    model: Model, options: Options, start: Vector | None, deadline: Deadline, multipliers: bool
) -> tuple[Result, Session]:
    lifted = reformulate(model)
    if lifted.problem.curves is not None and options.method in _ON_THE_MODEL_AS_STATED:
        raise ModelError(
            f"Method {options.method} takes only quadratic rows, and this model has exp, log or a real power. "
            "Use method='auto'."
        )
    session = Session(lifted, options, deadline, start)
    is_searched, shortage = False, _Shortage(session)
    with _until_stopped(deadline), shortage.ends_step():
        _begin(session, start)
        if is_searched := not session.is_closed:
            _search(session, session.original)
    with _until_stopped(deadline), shortage.ends_step():
        repeat_if_leaning(session, _search, exact_enough(session.original))
        repeat_if_vacuous(session, _search)
        if session.incumbent is None and not session.is_closed and options.polish and not deadline.expired:
            restore_as_stated(session, model.box.nearest_to_origin)
        if wants_any_point(session) and is_searched:
            prefer_moderate_point(session, _search)
    return shortage.conclude(multipliers), session


class _Shortage:
    """When the memory runs out, the search ends and what it has found is kept."""

    def __init__(self, session: Session) -> None:
        self._session, self._has_occurred = session, False

    @contextmanager
    def ends_step(self) -> Iterator[None]:
        try:
            yield
        except MemoryError as error:
            release_frames(error)
            if not self._has_occurred:
                self._session.note(_OUT_OF_MEMORY)
            self._has_occurred = True

    def conclude(self, multipliers: bool) -> Result:
        session, deadline, result = self._session, self._session.deadline, None
        if self._has_occurred and session.incumbent is None and session.bound == -math.inf and not session.is_closed:
            raise MemoryError
        was_stopped = deadline.expired
        with self.ends_step():
            result = conclude(session, was_stopped, multipliers)
        if result is None:
            result = conclude(session, was_stopped, False)
        return replace(result, message=f"{result.message} {_OUT_OF_MEMORY}") if self._has_occurred else result


@contextmanager
def _until_stopped(deadline: Deadline) -> Iterator[None]:
    try:
        yield
    except Stopped:
        deadline.expire()
    except KeyboardInterrupt:
        deadline.interrupt()


def _begin(session: Session, start: Vector | None) -> None:
    options, original = session.options, session.original
    session.note(f"{'Maximise' if original.maximize else 'Minimise'} {original.name}: {original.summary()}.")
    for note in session.model.notes:
        session.note(note)
    if start is not None and options.method != "relax":
        x = session.model.rounded(start)
        if np.abs(x - start).max(initial=0.0) <= options.feas_tol and session.verdict(x).is_feasible:
            session.offer_stated(x, "warm start")
    if options.method in ("auto", "global") and (original.is_unconstrained or not session.deadline.expired):
        _try_obvious_points(session)
    if wants_any_point(session):
        session.raise_bound(session.lifted.floor)
        # Presolve's units, and the vertices of a relaxation, know nothing of what is moderate to the user.
        if session.incumbent is None and not session.model.integer.any():
            restore_as_stated(session, session.model.box.nearest_to_origin)


def _try_obvious_points(session: Session) -> None:
    """They cost one evaluation each, and so come before anything is compiled or factored."""
    model = session.model
    zero = model.box.nearest_to_origin
    corner = np.where(np.abs(model.box.lower) <= MODERATE, model.box.lower, zero)
    middle = np.where(model.box.reach <= MODERATE, model.box.middle, zero)
    points = {"zero": zero, "corner of the box": corner, "middle of the box": middle, "initial values": model.initial}
    for source, point in points.items():
        if point is not None and judge(model, x := model.rounded(point), _EXACT * session.options.feas_tol).is_feasible:
            session.offer_stated(x, source)


def _search(session: Session, problem: QCQP) -> None:
    options = session.options
    session.deadline.check()
    presolved = _presolved(problem, options, session.deadline)
    session.is_presolved_away = presolved is None
    if presolved is None:
        session.prove(math.inf, "presolve")
        return
    if presolved.has_new_axes and options.polish and options.method in ("auto", "global"):
        _descend_on_old_axes(session, problem)
    session.adopt(presolved)
    session.raise_bound(session.lifted.floor if options.method in ("auto", "global") else -math.inf)
    if presolved.problem.summary() != problem.summary():
        session.note(f"Presolved: {presolved.problem.summary()}.")
    if options.method not in _ON_THE_MODEL_AS_STATED:
        _note_unbounded_variables(session)
    if session.problem.n == 0:
        _solve_constant(session)
    elif options.relaxation == "spectral":
        run_spectral(session)
    elif options.method in RUNNERS:
        RUNNERS[options.method](session)
    elif not _solve_exact_case(session, problem):
        Search(session).run()


def _descend_on_old_axes(session: Session, problem: QCQP) -> None:
    """On new axes every point is far out in the old ones, also where a moderate one is as good."""
    plain = presolve(problem, session.options.feas_tol, session.deadline, new_axes=False)
    if plain is not None:
        session.adopt(plain)
        session.polish(session.problem.box.nearest_to_origin, "descent")


def _presolved(problem: QCQP, options: Options, deadline: Deadline) -> Presolved | None:
    """A paper's method, or a named relaxation, must see a problem whose relaxation is the stated one's."""
    if options.method in _ON_THE_MODEL_AS_STATED:
        state = as_stated(problem)
        return None if bounds_from_short_rows(state, options.feas_tol) is None else state
    is_named = (options.method in RUNNERS and not options.polish) or options.relaxation == "spectral"
    if is_named or (options.method == "relax" and options.relaxation != "auto"):
        return presolve_lightly(problem, options.feas_tol, deadline)
    return presolve(problem, options.feas_tol, deadline)


def _note_unbounded_variables(session: Session) -> None:
    problem = session.problem
    missing = np.flatnonzero(problem.functions.in_products & ~problem.box.is_finite)
    if len(missing):
        names = [session.original.variable_name(index) for index in session.origins[missing[:8]]]
        more = f" and {len(missing) - len(names)} more" if len(missing) > len(names) else ""
        session.note(f"No finite range is given or implied for {', '.join(names)}{more}. The bound may be infinite.")


def _solve_constant(session: Session) -> None:
    problem, nothing = session.problem, np.zeros(0)
    errors = problem.functions.error_within(nothing)
    if problem.violation(nothing) > session.options.feas_tol + errors[1:].sum():
        session.prove(math.inf, "presolve")
        return
    if session.options.method != "relax":
        session.offer_stated(session.postsolve(nothing), "presolve")
    session.prove(problem.value(nothing) - errors[0], "presolve")


def _solve_exact_case(session: Session, problem: QCQP) -> bool:
    """Tried before presolve, since implied bounds would hide the class."""
    if (session.options.relaxation, session.options.engine) != ("auto", "auto"):
        return False
    case = solve_exact_case(problem.minimizing(), session.deadline)
    if case is None:
        return False
    session.raise_bound(case.bound)
    for point in case.points:
        x = session.presolved.reduce(point)
        if not session.is_closed and np.isfinite(x).all():
            session.offer(x, "exact case")
        if not session.is_closed and np.isfinite(x).all() and session.options.polish:
            session.polish(x, "exact case")
    if session.is_closed:
        session.note(f"Exact case: {case.name}.")
        session.emit("progress", "exact case")
    return session.is_closed

"""`solve(problem, options)`: presolve, one strategy, and the conclusion."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..engines.registry import require_engine
from ..methods.exact_cases import solve_exact_case
from ..presolve.pipeline import presolve, presolve_lightly
from ..presolve.rows import bounds_from_short_rows, widened_by_tolerance
from ..problem.deadline import Deadline, Stopped
from ..problem.errors import OptionError
from ..problem.options import Options
from ..problem.qcqp import QCQP
from ..problem.results import Result
from ..problem.types import Vector
from .conclusion import conclude
from .environment import interrupt_ends, numerical_environment
from .named import RUNNERS, run_spectral
from .session import Session
from .strategy import Search

_ON_THE_MODEL_AS_STATED = ("cppa", "admm", "conic_dual")


def solve(
    problem: QCQP,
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
    with numerical_environment(), interrupt_ends(deadline):
        session = Session(problem, options, deadline, start)
        try:
            _run(session, start)
            was_stopped = deadline.expired
        except Stopped:
            was_stopped = True
        except KeyboardInterrupt:
            deadline.interrupt()
            was_stopped = True
        return conclude(session, was_stopped, multipliers)


def _run(session: Session, start: Vector | None) -> None:
    options, original = session.options, session.original
    session.note(f"{'Maximise' if original.maximize else 'Minimise'} {original.name}: {original.summary()}.")
    if start is not None and options.method != "relax" and original.violation(start) <= options.feas_tol:
        session.offer_original(start, "warm start")
    session.deadline.check()
    if options.method in _ON_THE_MODEL_AS_STATED:
        _run_as_stated(session)
        return
    _presolve_and_run(session, original)
    # Rounded data, such as measured distances, can leave no exact point and yet points within the tolerance.
    widened = (
        widened_by_tolerance(original, options.feas_tol)
        if session.bound == math.inf and session.incumbent is None
        else None
    )
    if widened is not None:
        session.bound = -math.inf
        session.note("No point meets the rows exactly. Checking again with the rows widened within feas_tol.")
        _presolve_and_run(session, widened)


def _run_as_stated(session: Session) -> None:
    if bounds_from_short_rows(session.problem, session.options.feas_tol) is None:
        session.prove(math.inf, "presolve")
    elif session.problem.n == 0:
        _solve_constant(session)
    else:
        RUNNERS[session.options.method](session)


def _presolve_and_run(session: Session, problem: QCQP) -> None:
    options = session.options
    # A paper's method, or a named relaxation, must see a model whose relaxation is the stated one's.
    is_named = (options.method in RUNNERS and not options.polish) or options.relaxation == "spectral"
    if is_named or (options.method == "relax" and options.relaxation != "auto"):
        presolved = presolve_lightly(problem, options.feas_tol)
    else:
        presolved = presolve(problem, options.feas_tol, session.deadline)
    if presolved is None:
        session.prove(math.inf, "presolve")
        return
    session.adopt(replace(presolved, original=session.original))
    if presolved.problem.summary() != problem.summary():
        session.note(f"Presolved: {presolved.problem.summary()}.")
    _note_unbounded_variables(session)
    if session.problem.n == 0:
        _solve_constant(session)
    elif options.relaxation == "spectral":
        run_spectral(session)
    elif options.method in RUNNERS:
        RUNNERS[options.method](session)
    elif not _solve_exact_case(session):
        Search(session).run()


def _note_unbounded_variables(session: Session) -> None:
    problem = session.problem
    missing = np.flatnonzero(problem.functions.in_products & ~problem.box.is_finite)
    if len(missing):
        names = [session.original.variable_name(index) for index in session.origins[missing[:8]]]
        more = f" and {len(missing) - len(names)} more" if len(missing) > len(names) else ""
        session.note(f"No finite range is given or implied for {', '.join(names)}{more}. The bound may be infinite.")


def _solve_constant(session: Session) -> None:
    problem, nothing = session.problem, np.zeros(0)
    if problem.violation(nothing) > session.options.feas_tol:
        session.prove(math.inf, "presolve")
        return
    if session.options.method != "relax":
        session.offer(nothing, "presolve")
    session.prove(problem.value(nothing), "presolve")


def _solve_exact_case(session: Session) -> bool:
    """Tried on the model as stated, since implied bounds would hide its class."""
    if (session.options.relaxation, session.options.engine) != ("auto", "auto"):
        return False
    case = solve_exact_case(session.original.minimizing(), session.deadline)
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

"""Running one published method, or a relaxation alone."""

from __future__ import annotations

import math
from collections.abc import Callable
from itertools import islice

import numpy as np

from ..engines.program import Stop
from ..heuristics.rays import look_for_ray
from ..local_search.linear_models import LinearModels
from ..methods.admm import admm
from ..methods.conic_dual import conic_dual
from ..methods.cppa import cppa
from ..methods.penalty_milp import penalty_milp
from ..nlp.descent import descend
from ..problem.results import Multipliers
from ..relaxation.conic.assembly import Assembler
from ..relaxation.conic.conic_relaxation import ConicRelaxation
from ..relaxation.conic.conic_solution import ConicSolution
from ..relaxation.planner import Plan, Planner, root_tolerance
from ..relaxation.spectral import spectral_relaxation
from ..runtime.types import Vector
from .penalty_rounds import run_psdp, run_sequential
from .session import Session

_MILP_WORK = 1.0  # for each round of penalty_milp, and as much again for its descent


def solve_root(session: Session, cuts: bool) -> tuple[ConicRelaxation, ConicSolution]:
    planner = Planner(session.problem, session.options, is_plain=not cuts)
    return _solve_plan(session, planner, planner.main_plan(cuts))


def _solve_plan(session: Session, planner: Planner, plan: Plan) -> tuple[ConicRelaxation, ConicSolution]:
    session.note(plan.announcement)
    relaxation = ConicRelaxation(Assembler(planner.lifting(plan)), plan.engine, session.problem.box, session.deadline)
    if plan.engine == "splitting" and relaxation.has_lazy_cuts and session.options.relaxation == "auto":
        bound, relaxed = relaxation.bound_towards(math.inf, patience=10)
    else:
        bound, relaxed = relaxation.solve_fully(tolerance=root_tolerance(plan, session.problem, session.options))
    session.prove(bound, plan.name)
    # An engine gives up a little before the deadline, to have time for the proof of its bound.
    if relaxed.solution.stop is Stop.LIMIT and session.deadline.remaining < session.deadline.elapsed:
        session.deadline.expire()
    return relaxation, relaxed


def run_relax(session: Session) -> None:
    solve_root(session, cuts=True)


def run_spectral(session: Session) -> None:
    bound, x, _ = spectral_relaxation(session.problem, session.deadline)
    session.prove(bound, "spectral")
    if session.options.method == "auto":
        _finish(session, session.problem.box.middle if x is None else x, "rounding")


def run_penalty_milp(session: Session) -> None:
    problem, options, deadline = session.problem, session.options, session.deadline
    planner = Planner(problem, options)
    is_chosen = (options.relaxation, options.engine, options.block_size) != ("auto", "auto", None)
    plan = planner.main_plan(cuts=False) if is_chosen or problem.cones else planner.linear_plan()
    _, root = _solve_plan(session, planner, plan)
    if session.bound == math.inf:
        return
    x = root.x if root.has_point and session.start is None and options.start == "auto" else session.default_start()
    models = LinearModels(problem, planner.convexity, deadline, session.rng)
    work = max(_MILP_WORK, models.expected_work)

    def settle(point: Vector) -> Vector:
        point = descend(problem, point, problem.box.fixing(problem.integer, point), deadline, insist=True, work=work)
        session.offer(point, "penalty_milp")
        return point

    for _ in islice(penalty_milp(session, models, settle, problem.box, x, lambda: work), session.options.rounds(200)):
        session.emit("progress", "penalty_milp")
        if session.is_closed:
            return
    session.note_round_limit()
    _finish(session, session.last_round, "penalty_milp")


def run_cppa(session: Session) -> None:
    cppa(session, session.options.rounds(1000))
    session.note_round_limit()
    _finish(session, session.last_round, "cppa")


def run_admm(session: Session) -> None:
    admm(session, session.options.rounds(2000))
    session.note_round_limit()
    _finish(session, session.last_round, "admm")


def run_conic_dual(session: Session) -> None:
    certificate, sign = conic_dual(session), session.original.sign
    if certificate is not None:
        cones = tuple(sign * cone for cone in certificate.cones)
        session.certificate = Multipliers(sign * certificate.rows, sign * certificate.bounds, cones)
        _finish(session, session.last_round, "conic_dual")


RUNNERS: dict[str, Callable[[Session], None]] = {
    "relax": run_relax,
    "psdp": run_psdp,
    "sequential": run_sequential,
    "penalty_milp": run_penalty_milp,
    "cppa": run_cppa,
    "admm": run_admm,
    "conic_dual": run_conic_dual,
}


def _finish(session: Session, x: Vector, source: str) -> None:
    """With polish on: descend from the method's last and best points."""
    session.offer(x, source)
    if not session.options.polish:
        return
    for point in (x, session.best):
        if point is not None and np.isfinite(point).all():
            session.polish(point, f"{source} + descent")
    look_for_ray(session)

"""Running one published method, or a relaxation alone."""

from __future__ import annotations

import math
from collections.abc import Callable
from itertools import islice

import numpy as np

from ...base.runtime import Vector
from ...bounds.engines.interface import Stop
from ...bounds.relaxation.conic.assembly import Assembler
from ...bounds.relaxation.conic.conic_relaxation import ConicRelaxation
from ...bounds.relaxation.conic.conic_solution import ConicSolution
from ...bounds.relaxation.planner import Plan, Planner, root_tolerance
from ...bounds.relaxation.spectral import spectral_relaxation
from ...points.heuristics.rays import look_for_ray
from ...points.local_search.linear_models import LinearModels
from ...points.methods.admm import admm
from ...points.methods.conic_dual import conic_dual
from ...points.methods.cppa import cppa
from ...points.methods.penalty_milp import penalty_milp
from ...points.nlp.descent import descend
from ...points.state.solve_state import SolveState
from ...problem.results import Multipliers
from .local import run_local
from .penalty_rounds import run_psdp, run_sequential

_MILP_WORK = 1.0  # for each round of penalty_milp, and as much again for its descent


def solve_root(state: SolveState, cuts: bool) -> tuple[ConicRelaxation, ConicSolution]:
    planner = Planner(state.problem, state.options, is_plain=not cuts)
    return _solve_plan(state, planner, planner.main_plan(cuts))


def _solve_plan(state: SolveState, planner: Planner, plan: Plan) -> tuple[ConicRelaxation, ConicSolution]:
    state.progress.announce(plan.announcement)
    relaxation = ConicRelaxation(Assembler(planner.lifting(plan)), plan.engine, state.problem.box, state.deadline)
    if plan.engine == "splitting" and relaxation.has_lazy_cuts and state.options.relaxation == "auto":
        bound, relaxed = relaxation.bound_towards(math.inf, patience=10)
    else:
        bound, relaxed = relaxation.solve_fully(tolerance=root_tolerance(plan, state.problem, state.options))
    state.prove(bound, plan.name)
    # An engine gives up a little before the deadline, to have time for the proof of its bound.
    if relaxed.solution.stop is Stop.LIMIT and state.deadline.remaining < state.deadline.elapsed:
        state.deadline.expire()
    return relaxation, relaxed


def run_relax(state: SolveState) -> None:
    solve_root(state, cuts=True)


def run_spectral(state: SolveState) -> None:
    bound, x, _ = spectral_relaxation(state.problem, state.deadline)
    state.prove(bound, "spectral")
    if state.options.method == "auto":
        _finish(state, state.problem.box.middle if x is None else x, "rounding")


def run_penalty_milp(state: SolveState) -> None:
    problem, options, deadline = state.problem, state.options, state.deadline
    planner = Planner(problem, options)
    plan = planner.main_plan(cuts=False) if not options.is_automatic or problem.cones else planner.linear_plan()
    _, root = _solve_plan(state, planner, plan)
    if state.bound.value == math.inf:
        return
    x = root.x if root.has_point and state.start is None and options.start == "auto" else state.default_start()
    models = LinearModels(problem, planner.convexity, deadline, state.rng)
    work = max(_MILP_WORK, models.expected_work(state.problem.box))

    def improve(point: Vector) -> Vector:
        point = descend(problem, point, problem.box.fixing(problem.integer, point), deadline, insist=True, work=work)
        state.offer(point, "penalty_milp")
        return point

    for _ in islice(penalty_milp(state, models, improve, problem.box, x, lambda: work), state.options.rounds(200)):
        state.progress.report("penalty_milp")
        if state.is_closed:
            return
    state.note_round_limit()
    _finish(state, state.last_round, "penalty_milp")


def run_cppa(state: SolveState) -> None:
    cppa(state, state.options.rounds(1000))
    state.note_round_limit()
    _finish(state, state.last_round, "cppa")


def run_admm(state: SolveState) -> None:
    admm(state, state.options.rounds(2000))
    state.note_round_limit()
    _finish(state, state.last_round, "admm")


def run_conic_dual(state: SolveState) -> None:
    certificate, sign = conic_dual(state), state.original.sign
    if certificate is not None:
        cones = tuple(sign * cone for cone in certificate.cones)
        state.progress.note_certificate(Multipliers(sign * certificate.rows, sign * certificate.bounds, cones))
        _finish(state, state.last_round, "conic_dual")
    elif state.options.polish and not state.is_closed:  # an unbounded model has no dual
        _finish(state, state.problem.box.nearest_to_origin, "zero")


RUNNERS: dict[str, Callable[[SolveState], None]] = {
    "local": run_local,
    "relax": run_relax,
    "psdp": run_psdp,
    "sequential": run_sequential,
    "penalty_milp": run_penalty_milp,
    "cppa": run_cppa,
    "admm": run_admm,
    "conic_dual": run_conic_dual,
}


def _finish(state: SolveState, x: Vector, source: str) -> None:
    """With polish on: descend from the method's last and best points."""
    state.offer(x, source)
    if not state.options.polish:
        return
    for point in (x, state.best):
        if point is not None and np.isfinite(point).all():
            state.polish(point, f"{source} + descent")
    look_for_ray(state)

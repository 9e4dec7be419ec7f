"""Rough rounds of the semidefinite penalty methods from one centre after another, each round polished."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice

from ..local_search.polish import FEASIBLE
from ..methods.psdp import psdp
from ..methods.sequential import is_tight, sequential
from ..relaxation.conic.conic_relaxation import ConicRelaxation
from ..relaxation.conic.conic_solution import ConicSolution
from ..relaxation.conic.penalty import Penalty
from ..state.solve_state import SolveState
from .context import Context, Heuristic, has_rows

_PSDP_ROUNDS, _SEQUENTIAL_ROUNDS = 6, 3
_PROXIMAL_WEIGHT = 0.01  # in units of the objective's scale
_WEIGHT = 0.3  # a round costs as much as many descents
_ETAS = (0.1, 1.0, 10.0, 100.0)  # in units of the objective's scale


def psdp_rounds(
    state: SolveState, relaxation: ConicRelaxation, relaxed: ConicSolution, rounds: int = _PSDP_ROUNDS
) -> Iterator[None]:
    for solved in islice(psdp(state, relaxation.solve_roughly, relaxed, rounds, proximal_steps=1), 1, None):
        if state.options.polish and not state.is_closed:
            state.polish(solved.x, "psdp")
        yield


def _psdp_steps(context: Context) -> Iterator[None]:
    while context.semidefinite is not None:
        relaxation, root = context.semidefinite
        unit = Penalty.diagonal(relaxation.lifting, _PROXIMAL_WEIGHT * relaxation.assembled.cost_scale)
        relaxed = relaxation.solve_roughly(unit, root.samples(1, context.rng)[0])
        yield
        if relaxed.has_point:
            yield from psdp_rounds(context.state, relaxation, relaxed)


def _sequential_steps(context: Context) -> Iterator[None]:
    state, x = context.state, None
    while context.semidefinite is not None:
        relaxation, root = context.semidefinite
        x = root.x if x is None else context.fresh_point()
        unit = Penalty.diagonal(relaxation.lifting, relaxation.assembled.cost_scale)
        for eta in _ETAS:
            is_done = False
            for solved in sequential(
                state, relaxation.solve_roughly, unit, eta, x, _SEQUENTIAL_ROUNDS, stop_early=True
            ):
                x = solved.x
                is_done = context.problem.violation(context.improve(x, "sequential")) <= FEASIBLE or is_tight(solved)
                yield
                if is_done:
                    break
            if is_done:
                break
        yield


def _solve_work(context: Context) -> float:
    return 2 * context.planner.main_plan().seconds


def _is_ready(context: Context) -> bool:
    return context.semidefinite is not None


PSDP = Heuristic("psdp", _psdp_steps, has_rows, _is_ready, _WEIGHT, _solve_work)
SEQUENTIAL = Heuristic("sequential", _sequential_steps, has_rows, _is_ready, _WEIGHT, _solve_work)

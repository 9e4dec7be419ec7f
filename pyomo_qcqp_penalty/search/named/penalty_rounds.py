"""The methods `psdp` and `sequential`: a root, the rounds, and with polish the search for points along the way."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np

from ...base.runtime import OptionError, Vector
from ...bounds.engines.interface import Stop
from ...bounds.relaxation.conic.assembly import Assembler
from ...bounds.relaxation.conic.conic_relaxation import ConicRelaxation, Inheritance
from ...bounds.relaxation.conic.conic_solution import ConicSolution
from ...bounds.relaxation.conic.integer_secants import with_first_secants
from ...bounds.relaxation.conic.lifting import Shape
from ...bounds.relaxation.conic.penalty import Penalty
from ...bounds.relaxation.planner import Planner, root_tolerance
from ...points.heuristics.multistart.starts import central_point
from ...points.heuristics.randomised_rounding import round_and_sample
from ...points.heuristics.rays import look_for_ray
from ...points.heuristics.repair import Repair
from ...points.local_search.polish import FEASIBLE
from ...points.local_search.random_points import random_point
from ...points.methods.psdp import penalty_unit, psdp
from ...points.methods.sequential import FIRST_ETA, continuation, identity_in_user_units, sequential
from ...points.nlp.descent import FROM_AFAR, FROM_NEARBY
from ...points.state.solve_state import SolveState

_ROUNDS = 200
_RESTARTS = 3  # while there is no point
_FIRST_PENALTIES = (0.1, 3.0, 1e3)  # of psdp where it cannot begin at the root, in units of the objective's scale
_ROOT_SHARE = 0.4  # of the time that is left
_SLOW_ROOT = 0.5  # its estimated seconds
_SAMPLES = 10
_SAMPLING_WORK, _DESCENT_WORK, _SHARE_OF_THE_WORK = 0.3, 1.0, 0.5  # the least of each, and their share of all so far


def run_psdp(state: SolveState) -> None:
    run = _Run(state)

    def rounds(restart: Vector | None) -> Iterator[ConicSolution]:
        relaxed = run.root
        if relaxed is None or restart is not None:
            # With P = 0 the relaxation may be unbounded, so the first round is proximal.
            unit = Penalty.diagonal(run.relaxation.lifting, run.relaxation.assembled.cost_scale)
            centre = state.default_start() if restart is None else restart
            attempts = (run.solve(unit.times(size), centre) for size in _FIRST_PENALTIES)
            relaxed = next((attempt for attempt in attempts if attempt.has_point), None)
        if relaxed is not None:
            yield from psdp(state, run.solve, relaxed, state.options.rounds(_ROUNDS))

    run.follow(rounds, may_restart=state.options.step_rule == "auto")


def run_sequential(state: SolveState) -> None:
    run, options = _Run(state), state.options
    relaxation, limit, stop_early = run.relaxation, options.rounds(_ROUNDS), options.max_rounds is None

    def rounds(restart: Vector | None) -> Iterator[ConicSolution]:
        x, lifting = restart, relaxation.lifting
        if x is None:
            has_own_start = state.start is not None or options.start != "auto"
            x = state.default_start() if has_own_start or run.root is None else run.root.x
        if options.eta is not None:
            unit = identity_in_user_units(state, lifting, relaxation.frame.radius)
            return sequential(state, run.solve, unit, options.eta, x, limit, stop_early)
        eta = FIRST_ETA * penalty_unit(lifting, relaxation.assembled)
        return continuation(state, run.solve, Penalty.diagonal(lifting, 1.0), eta, x, limit, stop_early)

    run.follow(rounds, may_restart=options.eta is None)


class _Run:
    """One run of a penalty method. Its constructor solves the root.

    Attributes:
        root: Its solution, or None where it has none to start from.
    """

    def __init__(self, state: SolveState) -> None:
        options, self._name = state.options, state.options.method
        if options.relaxation == "lp":
            raise OptionError(f"Method {self._name} needs a semidefinite relaxation, not lp. Use relaxation='auto'.")
        planner = Planner(with_first_secants(state.problem), options)
        self._state, self._plan, self._repair = state, planner.penalty_plan(), Repair(state)
        state.progress.note(self._plan.announcement)
        self._assembler = Assembler(planner.lifting(self._plan))
        self._change, self._credit = 1.0, 0.0  # in the last round, and the work that is owed to the polish
        self.root: ConicSolution | None = None
        self._inheritance: Inheritance | None = None
        self._is_root_cut_short = False
        self._solve_root(_ROOT_SHARE)
        if state.bound.value == -math.inf:
            state.prove(state.fbbt.ranges(state.problem.box, state.deadline).lower[0])
        self.relaxation = ConicRelaxation(
            self._assembler, self._plan.engine, state.problem.box, state.deadline, self._inheritance
        )

    def solve(self, penalty: Penalty, centre: Vector) -> ConicSolution:
        self._state.deadline.check()
        relaxed = self.relaxation.solve_fully(penalty, centre, self._tolerance)[1]
        if relaxed.has_point:
            self._change = max(relaxed.residuals.max(), np.abs(relaxed.step_from(centre)).max())
        return relaxed

    def follow(self, rounds: Callable[[Vector | None], Iterator[ConicSolution]], may_restart: bool) -> None:
        """Runs the rounds, with their restarts. `rounds` begins at the method's own start, or else at the given one."""
        state = self._state
        if state.options.polish and not state.is_closed:
            self._polish_root()
        if not self._is_done:
            self._follow(rounds(None))
        elif self.root is not None:
            state.record(self._name, 0, self.root.x, 0.0, self.root)
        for _ in range(_RESTARTS if may_restart and state.options.max_rounds is None else 0):
            if not state.incumbent.exists and not state.is_closed:
                self._follow(rounds(self._sample(self.root)))
        state.note_round_limit()
        if self._is_root_cut_short and not state.is_closed:
            self._solve_root(1.0)
        if state.options.polish:
            look_for_ray(state)
        state.refine()

    @property
    def _is_done(self) -> bool:
        """Whether the gap is closed, unless the user has set both their number and eta."""
        state, options = self._state, self._state.options
        is_prescribed = self._name == "sequential" and options.eta is not None and options.max_rounds is not None
        return state.is_closed and not (is_prescribed and math.isfinite(state.bound.value))

    @property
    def _tolerance(self) -> float:
        problem = self._state.problem
        if self._plan.shape is not Shape.FACTORED:
            # The test of tightness in sequential needs more digits than the rounding in psdp does.
            return 1e-6 if self._name == "psdp" and problem.integer.all() else 1e-9
        # Newton's method on the factor need be no more exact than the rounds have become.
        return 1e-5 if problem.is_box_problem else float(np.clip(1e-3 * self._change**2, 1e-10, 1e-4))

    def _solve_root(self, share: float) -> None:
        state, plan, problem = self._state, self._plan, self._state.problem
        if plan.shape is Shape.FACTORED and plan.seconds > _SLOW_ROOT and not self._assembler.lifting.may_give_a_bound:
            state.progress.note(
                "The root is left out. A factor has neither a range nor a square, so it would give no bound."
            )
            return
        self._is_root_cut_short = True
        with state.deadline.part(share) as deadline:
            relaxation = ConicRelaxation(self._assembler, plan.engine, problem.box, deadline, self._inheritance)
            bound, relaxed = relaxation.solve_fully(tolerance=root_tolerance(plan, problem, state.options))
            self._inheritance = relaxation.inheritance
            self._is_root_cut_short = relaxed.solution.stop is Stop.LIMIT and deadline.remaining < deadline.elapsed
            state.prove(bound, plan.name)
            if relaxed.has_point and (bound > -math.inf or self._is_root_cut_short):
                self.root = relaxed
        if self.root is not None:
            state.offer(self.root.x, "rounding")
        if self._is_root_cut_short and share == 1:
            state.deadline.expire()

    def _polish_root(self) -> None:
        state, root = self._state, self.root
        if root is None:
            x = central_point(state.problem, state.rng) if state.start is None else state.start
            state.polish(x, "descent", FROM_AFAR, self._descent_work)
        else:
            x = root.x
            round_and_sample(state, root, _SAMPLES, max(_SAMPLING_WORK, _SHARE_OF_THE_WORK * state.deadline.work))
        if not state.is_closed:
            self._repair.run(x, "rounding + repair")

    def _follow(self, rounds: Iterator[ConicSolution]) -> None:
        """Alternates rounds and polish. The polish gets as much work as the rounds, and always the last point."""
        state, deadline, polished = self._state, self._state.deadline, self.root
        relaxed, began = self.root, deadline.work
        for relaxed in rounds:
            state.progress.report(self._name)
            if self._is_done:
                return
            self._credit += deadline.work - began
            began = deadline.work
            if state.options.polish and relaxed is not polished and self._credit > 0 and not state.is_closed:
                self._polish(polished := relaxed)
                if deadline.work - began < self._credit and not state.is_closed:
                    sample = self._sample(self.root if state.rng.random() < 0.5 else relaxed)
                    state.polish(sample, "sampling", FROM_NEARBY, self._descent_work)
            self._credit, began = self._credit - (deadline.work - began), deadline.work
            if self._is_done:
                return
        if state.options.polish and relaxed is not None and relaxed is not polished:
            self._polish(relaxed)

    def _polish(self, relaxed: ConicSolution) -> None:
        state = self._state
        point = state.polish(relaxed.x, f"{self._name} + descent", FROM_NEARBY, self._descent_work)
        if state.problem.violation(point) > FEASIBLE and not state.is_closed:
            self._repair.run(relaxed.x, f"{self._name} + repair")

    def _sample(self, relaxed: ConicSolution | None) -> Vector:
        state = self._state
        return random_point(state.problem, state.rng) if relaxed is None else relaxed.samples(1, state.rng)[0]

    @property
    def _descent_work(self) -> float:
        return max(_DESCENT_WORK, _SHARE_OF_THE_WORK * self._state.deadline.work)

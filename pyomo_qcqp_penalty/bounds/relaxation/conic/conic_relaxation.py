"""A relaxation on one box: solved, tightened by cuts, and solved again under a penalty."""

from __future__ import annotations

import copy
import math
from dataclasses import dataclass, replace

import numpy as np

from ....base.runtime import Deadline, Mask, Vector, tell_witness
from ....base.safe import NO_ROWS, Box, ConicProgram, Rows
from ...cuts.pool import CutPool
from ...engines.certificate import certified
from ...engines.interface import Goal, Solution, Stop, WarmStart
from ...engines.registry import solve_program
from .assembly import Assembler
from .conic_solution import ConicSolution
from .integer_secants import secants_near
from .lifting import Shape, Strength
from .penalty import Penalty
from .separation import separate
from .whole_block import solve_as_one_block

_SPLITTING_STEPS = 50  # between two rounds of cuts
# Within this share of the cutoff, an iterate's error would be as large as the gap, and the tree would branch on it.
_NARROW_GAP, _STEPS_IN_A_NARROW_GAP = 0.005, 125
_ROUGH_NEWTON_STEPS = 40
_LEAST_BLOCK_VIOLATION, _LEAST_VIOLATION, _IDLE_SLACK = 1e-3, 1e-5, 1e-2
_NEW_CUTS_FOR_SPLITTING, _NEW_CUTS, _FEW_CUTS = 20, 4, 40  # the first two for each row of the block


@dataclass(frozen=True, eq=False)
class Inheritance:
    """The cuts and the warm start that a relaxation passes to its child nodes, and the bounds that they rely on."""

    cuts: Rows
    warm: WarmStart | None
    sides: Mask


class _CutProgress:
    """Judges whether rounds of cuts still close enough of the distance to the cutoff.

    Splitting gets only a few steps between rounds, so its progress is judged over three of them.
    """

    def __init__(self, is_splitting: bool, cutoff: float, patience: float, known: float = -math.inf) -> None:
        self.is_splitting, self._patience = is_splitting, patience
        steps = _STEPS_IN_A_NARROW_GAP if cutoff - known < _NARROW_GAP * abs(cutoff) else _SPLITTING_STEPS
        self.goal = Goal(cutoff, 1e-6, steps) if is_splitting else Goal(cutoff, rough=True)
        self._span, self._least_share, self._most_rounds = (3, 0.3, 400) if is_splitting else (1, 0.15, 30)
        self._bounds = [-math.inf]

    @property
    def bound(self) -> float:
        return self._bounds[-1]

    def is_worth_another_round(self, relaxed: ConicSolution) -> bool:
        self._bounds.append(max(self.bound, relaxed.bound))
        rounds, cutoff = len(self._bounds) - 1, self.goal.cutoff
        if self.bound >= cutoff or not relaxed.has_point or rounds >= self._most_rounds:
            return False
        if rounds <= self._span:
            return True
        target = cutoff if cutoff < math.inf else relaxed.value + 0.02 * abs(relaxed.value) + 1e-6
        distance = target - self.bound
        # A safe bound far below the iterate's own value has yet to catch up.
        if self.is_splitting and relaxed.value - self.bound > 0.7 * distance and rounds < 40:
            return True
        return (self.bound - self._bounds[-1 - self._span]) * self._patience > self._least_share * distance


class ConicRelaxation:
    """The conic program of a lifting on one box, with its cut pool and its warm start."""

    def __init__(
        self,
        assembler: Assembler,
        engine: str,
        box: Box,
        deadline: Deadline,
        inheritance: Inheritance | None = None,
        reports: bool = False,
    ) -> None:
        """With `reports`, the engine passes on its iterates for `bound_so_far`."""
        self.lifting, self._reports = assembler.lifting, reports
        self.engine = "clarabel" if engine == "simplex" and self.lifting.problem.cones else engine
        self.assembled = assembler.assemble(box)
        self.frame = self.assembled.frame
        self.deadline = deadline
        self.box, cuts, self._warm = box, NO_ROWS, None
        if inheritance is not None and not (inheritance.sides & ~self.frame.sides).any():
            cuts, self._warm = inheritance.cuts, inheritance.warm
        self.pool = CutPool(self, self.lifting.size, cuts)
        self._bound = -math.inf
        self._iterate: Solution | None = None
        deadline.spend(assembler.work)

    def bound_so_far(self, deadline: Deadline) -> float:
        """The best safe bound of the solves that have ended, and of the last iterate of one that has paused."""
        if self._iterate is not None:
            solution, self._iterate = certified(self.program, self._iterate, deadline), None
            self._bound = max(self._bound, solution.bound * self.assembled.cost_scale)
        return self._bound

    def _keep_iterate(self, iterate: Solution) -> None:
        self._iterate = iterate

    @property
    def inheritance(self) -> Inheritance:
        return Inheritance(self.pool.active, self._warm, self.frame.sides)

    @property
    def has_lazy_cuts(self) -> bool:
        lifting = self.lifting
        if lifting.shape is Shape.LINEAR:
            return len(lifting.squares) > 0
        return lifting.shape is Shape.DENSE and lifting.strength > Strength.PLAIN

    @property
    def program(self) -> ConicProgram:
        return self.assembled.program.with_rows(self.pool.active)

    def for_extra_rows(self, count: int) -> ConicRelaxation:
        """A copy with a warm start of its own, for variants of the program that have `count` more rows."""
        variant = copy.copy(self)
        if self._warm is not None:
            variant._warm = self._warm.for_rows(np.ones(len(self._warm.rows), dtype=bool), count)
        return variant

    def solve(self, goal: Goal, program: ConicProgram | None = None) -> ConicSolution:
        """One call of the engine, on this relaxation or on a variant with the same rows."""
        program, is_own = self.program if program is None else program, program is None
        goal = replace(goal, cutoff=goal.cutoff / self.assembled.cost_scale)
        if self.engine == "lowrank" and not self.lifting.has_block:
            solution = solve_as_one_block(self.lifting, program, goal, self.deadline, self._warm)
        else:
            solution = solve_program(
                self.engine,
                program,
                replace(goal, report=self._keep_iterate if is_own and self._reports else None),
                self.deadline,
                self._warm,
            )
        if solution.stop not in (Stop.FAILED, Stop.INFEASIBLE):
            self._warm = solution.warm
        relaxed = ConicSolution(self.lifting, self.assembled, program, solution)
        self._bound, self._iterate = max(self._bound, relaxed.bound if is_own else -math.inf), None
        tell_witness("solved_conic", self, relaxed)
        return relaxed

    def solve_fully(
        self, penalty: Penalty | None = None, centre: Vector | None = None, tolerance: float = 1e-8
    ) -> tuple[float, ConicSolution]:
        """The bound and the solution once no cut is violated. With a penalty about `centre` there is no bound."""
        goal, bound = Goal(tolerance=tolerance, bound=penalty is None), -math.inf
        if centre is not None:
            self._add_secants(centre)
        for _ in range(60):
            relaxed = self.solve(goal, self._penalised(penalty, centre))
            bound = max(bound, relaxed.bound)
            threshold = max(100 * tolerance, 1e-4 if self.engine == "splitting" else 0.0)
            if self.deadline.expired or not (relaxed.has_point and self._renew_cuts(relaxed, threshold, slack=0.05)):
                break
        return bound, relaxed

    def solve_roughly(self, penalty: Penalty, centre: Vector) -> ConicSolution:
        """A penalised solve in factored form: no new cuts, and no more accuracy than a starting point needs."""
        goal = Goal(tolerance=1e-4, max_iterations=_ROUGH_NEWTON_STEPS, rough=True, bound=False)
        return self.solve(goal, self._penalised(penalty, centre))

    def bound_towards(
        self, cutoff: float, work_limit: float = math.inf, patience: float = 1.0, known: float = -math.inf
    ) -> tuple[float, ConicSolution]:
        """The best safe bound and the last point, from rounds of cuts for as long as they gain more than branching.

        `known` is a bound that the box has already.
        """
        progress = _CutProgress(self.engine == "splitting", cutoff, patience, known)
        threshold = _LEAST_BLOCK_VIOLATION if self.lifting.has_block else _LEAST_VIOLATION
        last = relaxed = self.solve(progress.goal)
        while progress.is_worth_another_round(relaxed) and not self.deadline.expired:
            if self.deadline.work > work_limit:
                break
            has_new_cuts = self.has_lazy_cuts and self._renew_cuts(relaxed, threshold, _IDLE_SLACK)
            if not has_new_cuts and not (progress.is_splitting and relaxed.solution.stop is Stop.LIMIT):
                break
            relaxed = self.solve(progress.goal)
            last = relaxed if relaxed.has_point else last
        return progress.bound, last

    def bound_in_rounds(self, cutoff: float, rounds: int) -> tuple[float, ConicSolution]:
        """The best safe bound and the last point of so many rounds of splitting and cuts, however little they gain."""
        goal, bound = _CutProgress(True, cutoff, 1.0).goal, -math.inf
        for _ in range(rounds):
            relaxed = self.solve(goal)
            bound = max(bound, relaxed.bound)
            if bound >= cutoff or not relaxed.has_point or self.deadline.expired:
                break
            self._renew_cuts(relaxed, _LEAST_BLOCK_VIOLATION, _IDLE_SLACK)
        return bound, relaxed

    def _penalised(self, penalty: Penalty | None, centre: Vector | None) -> ConicProgram:
        if penalty is None or centre is None:
            return self.program
        y = self.frame.to_y(self.lifting.extension.point(centre))
        # Newton's method on a factor scales the cost itself, and keeps its multipliers from round to round.
        rescale = self.engine != "lowrank" or self.lifting.is_for_mixing
        return penalty.added_to(self.program, y, self.assembled.cost_scale, rescale)

    def _add_secants(self, centre: Vector) -> None:
        """Adds the secants that make the penalty on a general integer exact near the centre. Mixing takes no rows."""
        if self.lifting.is_for_mixing:
            return
        secants = secants_near(self.lifting, self.frame, centre)
        if secants.count and len(new := self.pool.new_among(secants)):
            self._replace_cuts(np.ones(self.pool.active.count, dtype=bool), secants.take(new), "integer secants")

    def _renew_cuts(self, relaxed: ConicSolution, threshold: float, slack: float) -> bool:
        """Add violated cuts and drop the inactive ones. False if none is violated.

        Without multipliers, a cut is inactive if its slack is at least `slack`.
        """
        order = len(self.lifting.members) + 1
        most = _NEW_CUTS_FOR_SPLITTING * order if self.engine == "splitting" else max(_NEW_CUTS * order, _FEW_CUTS)
        fresh = separate(self.lifting, self.frame, relaxed.z, self.pool, most, threshold, self.deadline)
        if not fresh.count:
            return False
        self._replace_cuts(self._active_cuts(relaxed.solution, slack), fresh, "separation")
        return True

    def _replace_cuts(self, kept: Mask, fresh: Rows, source: str) -> None:
        self.pool.remove(~kept)
        added = self.pool.add(fresh, source)
        if self._warm is not None:
            fixed_rows = np.ones(len(self.assembled.program.row_lower), dtype=bool)
            self._warm = self._warm.for_rows(np.concatenate([fixed_rows, kept]), added.count)

    def _active_cuts(self, solution: Solution, slack: float) -> Mask:
        assert solution.z is not None
        if self._warm is None:
            return self.pool.active.violations(solution.z) > -slack
        return self._warm.rows[len(self.assembled.program.row_lower) :] != 0

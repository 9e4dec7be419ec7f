"""What the methods, the heuristics and the tree see of a solve. It adds the way from their points to the incumbent."""

import math
from collections.abc import Iterator
from itertools import product

import numpy as np

from ...base.runtime import Vector, costs
from ...reductions.presolve.postsolve import Presolved
from ..local_search.polish import rounded
from ..nlp.barrier import BarrierSettings
from ..nlp.descent import FROM_A_GOOD_POINT, FROM_NEARBY
from ..nlp.projection import DOMAIN_MARGINS, pieces_to_try, repair
from ..nlp.restoration import exact_enough, restore_feasibility
from .presolved_state import PresolvedState

_NEARLY_FEASIBLE = 1e-4
_LEAST_REFINEMENT, _REFINEMENT_SHARE = 0.5, 0.2  # work, and a share of all the work so far
_HUGE_TERM = 1e9
_STEEP_SLOPE = 10.0
_FAR = 0.5  # in the units of the scaled problem


class SolveState(PresolvedState):
    """`least_violation` is that among the points that were offered."""

    _polished: Vector | None = None

    def use_presolved(self, presolved: Presolved) -> None:
        self.least_violation = math.inf
        self._least_infeasible: Vector | None = None
        super().use_presolved(presolved)

    @property
    def nearest(self) -> Vector | None:
        """The same or, until there is one, the offered point of least violation."""
        return self.best if self.incumbent.exists else self._least_infeasible

    def offer(self, x: Vector, source: str) -> bool:
        """Rounds x and passes it on to the incumbent if it is feasible and better. Says whether it is feasible."""
        problem, polish = self.problem, self.options.polish
        x = x_as_given = rounded(problem, x)
        violation = problem.violation(x)
        if violation > _NEARLY_FEASIBLE and self.model.graph.count:
            # The model's own variables may be fine, whatever the values of their terms are.
            recomputed = rounded(problem, self.reduce(self.postsolve(x)))
            self.deadline.spend(costs.recomputation(self.model.graph.steps))
            x, violation = min((x, violation), (recomputed, problem.violation(recomputed)), key=lambda pair: pair[1])
            if violation > _NEARLY_FEASIBLE and problem.curves is not None:
                self._offer_by_inverses(x_as_given, source)
            # Huge terms lose digits in their defining rows that the model as stated keeps.
            if violation > _NEARLY_FEASIBLE and np.abs(self.units * recomputed).max() > _HUGE_TERM:
                return self.incumbent.is_improved_by(problem.value(recomputed)) and self.incumbent.offer(
                    self.postsolve(x), source
                )
        if violation < self.least_violation:
            self.least_violation, self._least_infeasible = violation, x
        if violation > (max(_NEARLY_FEASIBLE, self.options.feas_tol) if polish else self.options.feas_tol):
            return False
        if not self.incumbent.is_improved_by(problem.value(x)):
            return violation <= self.options.feas_tol
        # A point that uses the tolerance can beat the true optimum, so it is first moved onto the rows.
        if polish and violation > min(exact_enough(problem), self.options.feas_tol):
            x = restore_feasibility(problem, x, problem.box.fixing(problem.integer, x), self.deadline, 1e-13)
            violation = problem.violation(x)
        self.offer_on_pieces(x, source)
        if violation <= self.options.feas_tol and self.incumbent.offer(self.postsolve(x), source):
            return True
        if polish and self.model.graph.count:
            self.descents.recover(self.postsolve(x), source)
        return False

    def offer_on_pieces(self, y: Vector, source: str) -> None:
        """Offers a nearby point at which the stepwise functions have their values from y, which may be on a jump."""
        if not len(self.model.graph.jumps):
            return
        model, x = self.model, self.model.rounded(self.postsolve(y))
        jumps = self.reformulation.jumps_at(self.presolved.postsolve(y))
        for pieces, margin in product(pieces_to_try(model, x, jumps), (0.0, *DOMAIN_MARGINS)):
            inside = repair(model, x, self.deadline, margin=margin, jumps=pieces)
            is_on_pieces = np.array_equal(model.graph.evaluate(inside).symbols[model.n + model.graph.jumps], pieces)
            if is_on_pieces and self.incumbent.offer(inside, source):
                return

    def _offer_by_inverses(self, x: Vector, source: str) -> None:
        """Offers x with the arguments of steep curves taken from their values. One may be 1e-14 under a logarithm."""
        curves, problem = self.problem.curves, self.problem
        assert curves is not None
        arguments = curves.inverse(x[curves.values])
        is_near = np.abs(arguments - x[curves.arguments]) < np.abs(curves.residuals(x)) / _STEEP_SLOPE
        if is_near.any() and self.incumbent.is_improved_by(problem.value(x)):
            x = x.copy()
            x[curves.arguments[is_near]] = arguments[is_near]
            if problem.violation(x := problem.box.clip(x)) <= self.options.feas_tol:
                self.incumbent.offer(self.postsolve(x), source)

    def polish(self, x: Vector, source: str, barrier: BarrierSettings = FROM_NEARBY, work: float = math.inf) -> Vector:
        """Offers the local optimum that x leads to within this much work, and returns it. It may be infeasible."""
        began = self.deadline.work
        point = self.polisher.improve(x, self.rng, self.deadline, barrier._replace(cutoff=self._polish_cutoff), work)
        self._offer_polished(x, point, source, is_finished=self.deadline.work - began <= work)
        return point

    def polishing(self, x: Vector, source: str, barrier: BarrierSettings) -> Iterator[Vector]:
        """The same, with a pause after each step of the descent."""
        for point in self.polisher.improving(x, self.rng, self.deadline, barrier._replace(cutoff=self._polish_cutoff)):
            yield point
        self._offer_polished(x, point, source, is_finished=True)

    @property
    def _polish_cutoff(self) -> float:
        return self.incumbent.value + self.incumbent.tolerance if self.incumbent.exists else math.inf

    def _offer_polished(self, start: Vector, x: Vector, source: str, is_finished: bool) -> None:
        before, value, integer = self.incumbent.x, self.incumbent.value, self.problem.integer
        if self.offer(x, source) and before is not None:
            gain, distance = value - self.problem.value(x), np.abs(x - start)[integer if integer.any() else ...]
            if abs(gain) <= self.options.tolerance(value) and distance.max(initial=0.0) > _FAR:
                self.incumbent.note_rediscovery()
        if self.incumbent.x is not before and is_finished:
            self._polished = self.incumbent.x
        self.deadline.check()

    def refine(self) -> None:
        """Descends from the incumbent, which may be a relaxation's point and so only near a local optimum."""
        best, is_exact = self.best, self.incumbent.value - self.bound.value <= 1e-9 * abs(self.incumbent.value)
        if best is not None and self.incumbent.x is not self._polished and self.options.polish and not is_exact:
            self.polish(
                best,
                self.incumbent.source,
                FROM_A_GOOD_POINT,
                _LEAST_REFINEMENT + _REFINEMENT_SHARE * self.deadline.work,
            )
            self._polished = self.incumbent.x

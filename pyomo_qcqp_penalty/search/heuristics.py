"""When each heuristic runs, and for how much work."""

from __future__ import annotations

import math
from itertools import islice

import numpy as np

from ..local.polish import rounded, standing
from ..local.rays import find_rays
from ..local.repair import solve_linearised
from ..methods.psdp import psdp
from ..methods.sequential import is_tight, sequential
from ..methods.workspace import random_point
from ..problem.types import Vector
from ..relaxation.choice import Plan
from ..relaxation.lifting import Shape
from ..relaxation.penalty import Penalty
from ..relaxation.relaxation import Relaxation
from ..relaxation.relaxed import Relaxed
from .session import Session

_DEAR_ROUND = 0.3
_SAMPLE_ENTRIES = 1_000_000
_MOST_RAYS = 12  # from one point


class Heuristics:
    def __init__(self, session: Session) -> None:
        self._session = session
        self._turn = 0
        self._sweeps = 50
        self._repair_work = self._other_work = 0.0
        self._guide: Relaxed | None = None  # the relaxation that samples are drawn from

    @property
    def _wanted(self) -> bool:
        return self._session.options.polish and not self._session.is_closed

    def first_points(self) -> None:
        """A quick incumbent gives the first relaxation a cutoff."""
        session = self._session
        if not self._wanted:
            return
        if session.start is not None:
            session.polish(session.start, "warm start", mu=1e-4)
        problem = session.problem
        middle = np.where(problem.box.width <= 1e3, problem.box.middle, problem.box.nearest_to_origin)
        # The very middle of a symmetric model is a saddle point.
        session.polish(middle + 0.02 * (random_point(problem, session.rng) - middle), "descent", mu=0.1)
        if problem.is_unconstrained and problem.n > 20:
            self._anneal()

    def at_root(self, plan: Plan, relaxation: Relaxation, relaxed: Relaxed) -> None:
        self._guide = relaxed
        samples = min(2 if plan.shape is Shape.LINEAR else 10, self._session.problem.n // 6)
        self.from_relaxation(relaxed, samples, 0.3)
        # Penalty rounds cost more than they add on tiny models and on dear ones, unless no point is known.
        if (samples > 1 and plan.seconds < _DEAR_ROUND) or self._session.incumbent is None:
            self.penalty_rounds(relaxation, relaxed, 0.2 + 4 * plan.seconds)

    def from_relaxation(self, relaxed: Relaxed, samples: int, work: float) -> None:
        """Round and polish the relaxation's point, then the most promising of its Gaussian samples."""
        session, problem = self._session, self._session.problem
        limit = session.deadline.work + work
        session.offer(relaxed.x, "rounding")
        if self._wanted:
            session.polish(relaxed.x, "rounding")
        if not self._wanted or not samples or session.deadline.work > limit:
            return
        count = max(samples, min(8 * samples, _SAMPLE_ENTRIES // (problem.size + 50 * problem.n)))
        drawn = [rounded(problem, x) for x in relaxed.samples(count, session.rng)]
        if problem.is_unconstrained:
            drawn.sort(key=lambda x: standing(problem, x))
        for x in drawn[:samples]:
            if self._wanted and session.deadline.work <= limit:
                session.polish(x, "sampling", mu=0.1)

    def penalty_rounds(self, relaxation: Relaxation, relaxed: Relaxed, work: float, rounds: int = 6) -> None:
        """A few rough rounds of psdp, each polished; then, while nothing is feasible, of sequential."""
        session = self._session
        if relaxation.lifting.shape is Shape.LINEAR or not relaxation.lifting.nonconvex.any() or session.is_closed:
            return
        limit = session.deadline.work + work
        for number, solved in enumerate(psdp(session, relaxation.solve_roughly, relaxed, rounds, proximal_steps=1)):
            if number and self._wanted:
                session.polish(solved.x, "psdp")
            if session.is_closed or session.deadline.work > limit:
                break
        unit, x = Penalty.diagonal(relaxation.lifting, relaxation.assembled.cost_scale), relaxed.x
        for eta in (0.1, 1.0, 10.0, 100.0):
            if session.incumbent is not None or session.deadline.work > limit + work:
                break
            for solved in sequential(session, relaxation.solve_roughly, unit, eta, x, 3, stop_early=True):
                x = solved.x
                if self._wanted and (session.polish(x, "sequential") or is_tight(solved)):
                    break

    def look_for_ray(self) -> None:
        session, problem, best = self._session, self._session.problem, self._session.best
        if best is None or session.bound > -math.inf or problem.box.is_finite.all():
            return
        # The origin is tried too: rounding is kinder to it than to a point that has run far along the ray.
        for x in (best, rounded(problem, np.zeros(problem.n))):
            rays = find_rays(problem, x, session.rng, session.deadline) if problem.violation(x) <= 1e-9 else ()
            if any(session.prove_unbounded(x, ray) for ray in islice(rays, _MOST_RAYS)):
                return

    def improve(self, work: float) -> None:
        """Spend about this much work on the point, with the heuristics that suit the model in turn."""
        session, deadline = self._session, self._session.deadline
        limit = deadline.work + work
        while self._wanted and deadline.work < limit:
            before = deadline.work
            self._turn += 1
            if session.problem.is_unconstrained:
                self._anneal()
            elif (
                session.problem.integer.any()
                and self._repair_work <= 2 * self._other_work
                and session.problem.size < 2e5
            ):
                self._repair()
                self._repair_work += deadline.work - before
                continue
            else:
                session.polish(self._fresh_start(), "multistart", mu=0.1 if self._turn % 5 else 1e-3)
            deadline.spend(1e-3)
            self._other_work += deadline.work - before

    def _fresh_start(self) -> Vector:
        """By turns: a random point, the incumbent with part of it redrawn, and a sample of the relaxation."""
        session = self._session
        random, best = random_point(session.problem, session.rng), session.best
        if self._turn % 3 == 1 and best is not None:
            return np.where(session.rng.random(len(best)) < session.rng.uniform(0.1, 0.5), random, best)
        if self._turn % 6 != 0 and self._guide is not None:
            return self._guide.samples(1, session.rng)[0]
        return random

    def _anneal(self) -> None:
        """By turns from a random point, from the incumbent and from a sample, in runs that grow longer."""
        session, problem = self._session, self._session.problem
        search, best = session.polisher.coordinates, session.best
        x, heat = random_point(problem, session.rng), 1.0
        if self._turn % 3 == 1 and best is not None:
            x, heat = best, session.rng.uniform(0.3, 0.8)
        elif self._turn % 3 == 2 and self._guide is not None:
            x, heat = self._guide.samples(1, session.rng)[0], session.rng.uniform(0.1, 0.6)
        x = search.descend(rounded(problem, x), problem.box, session.deadline)
        x = search.anneal(x, self._sweeps, heat, session.rng, session.deadline)
        if best is not None:
            # A cut equals its mirror image, whose differences from the incumbent fall into other groups.
            mirrored = np.where(problem.binary, 1 - x, x)
            x = min(x, search.recombine(search.recombine(best, x), mirrored), key=problem.value)
            session.deadline.spend(1.5e-3 + 1e-7 * problem.size)
        session.offer(x, "annealing")
        session.refine()
        session.deadline.check()
        self._sweeps = int(min(1.3 * self._sweeps, 10 * problem.n + 50))

    def _repair(self) -> None:
        """A linearised model of the whole problem, or of a neighbourhood of the incumbent."""
        session, problem = self._session, self._session.problem
        box, x = problem.box, session.best
        if x is None:
            x = self._fresh_start()
        elif self._repair_work > 0 and session.rng.random() < 0.8:
            kept = session.rng.random(problem.n) < session.rng.uniform(0.2, 0.7)
            box = box.fixing(problem.integer & kept, x)
        work = 0.15 + 0.3 * self._repair_work
        tight = session.polisher.propagator.tighten(box, session.deadline, session.improvement_ceiling)
        point = None if tight is None else solve_linearised(problem, tight.clip(x), tight, work, session.deadline)
        session.deadline.spend(1e-3)
        if point is not None:
            session.offer(point, "repair")
            session.polish(point, "repair")

"""The work at the root of a linear tree that a small one does not repay: probing, cuts on integers, and tightening."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from ..cuts import integer_cuts
from ..engines.persistent_lp import Vertex
from ..engines.program import Stop
from ..heuristics.state import SolveState
from ..linalg.sparse import RowBlock
from ..relaxation.planner import Plan, Planner
from ..runtime import costs
from ..safe.box import Box
from ..tightening.probing import Implications, probe
from .linear_nodes import LinearNodeSolver
from .nodes import NodeSolver, shrinkage

ROOT_ROUNDS = 30
_PROBING_WORK, _CUTTING_WORK, _TIGHTENING_WORK = 0.2, 0.4, 0.3
_CUTTING_ROUNDS, _FRUITLESS_ROUNDS, _WORTH_A_ROUND = 12, 2, 0.01  # the last is a share of the gap
_MOST_COMBINATIONS = 60
_SHORT_CUT, _CUT_DENSITY = 20, 0.1  # a cut may have this many entries, and this share of the columns
_TIGHTENING_ROUNDS, _LEAST_TIGHTENING = 7, 0.03


def solver_for(session: SolveState, planner: Planner, plan: Plan, box: Box) -> LinearNodeSolver | NodeSolver:
    if plan.engine == "simplex":
        with suppress(OverflowError):  # frames scale data that HiGHS cannot take as they are
            return LinearNodeSolver(session, planner, plan, box)
    return NodeSolver(session, planner, plan)


def strengthen(solver: LinearNodeSolver) -> Iterator[float]:
    """Yields a bound after each step. It is infinite if no better point than the incumbent is left."""
    root = _Root(solver)
    root.solve()
    if solver.outer.problem.integer.any() and root.is_open:
        root.probe()
        yield root.bound
    for _ in range(_TIGHTENING_ROUNDS):
        if not root.is_open or solver.is_leaf(root.vertex) or solver.acts_convex(root.vertex):
            break
        progress = root.tighten()
        yield root.bound
        if progress < _LEAST_TIGHTENING:
            break
    if solver.outer.problem.integer.any() and root.is_open:
        root.cut()
    yield root.bound


class _Root:
    def __init__(self, solver: LinearNodeSolver) -> None:
        self.solver, self.session, self.relaxation = solver, solver.session, solver.relaxation
        self.bound, self.implications = -math.inf, Implications(None)
        self.vertex: Vertex

    @property
    def is_open(self) -> bool:
        return self.bound < self.session.cutoff and self.vertex.stop in (Stop.SOLVED, Stop.UNBOUNDED)

    def solve(self, rounds: int = ROOT_ROUNDS) -> None:
        box = self.solver.propagate(self.relaxation.root)
        if box is None:
            self.bound, self.vertex = (
                math.inf,
                Vertex(Stop.INFEASIBLE, math.inf, math.inf, np.zeros(0), np.zeros(0), None),
            )
            return
        self.relaxation.root = box
        bound, self.vertex = self.solver.bound_on(box, rounds)
        self.bound = max(self.bound, bound)
        self.session.deadline.check()

    def probe(self) -> None:
        solver, session, relaxation, binary = (
            self.solver,
            self.session,
            self.relaxation,
            self.solver.outer.problem.binary,
        )
        order = np.flatnonzero(binary)
        if self.vertex.stop is Stop.SOLVED:
            order = order[np.argsort(np.abs(self.vertex.z[order] - 0.5), kind="stable")]
        ceiling = session.objective_limit
        found = probe(solver.fbbt, relaxation.root, binary, order, ceiling, session.deadline, _PROBING_WORK)
        if found.box is None:
            self.bound = math.inf
            return
        self.implications, relaxation.root = found, found.box
        relaxation.parabolas = solver.outer.parabolas(found.box, found.switches)
        relaxation.add_to_pool(found.rows)
        relaxation.load(found.box)
        relaxation.add_to_pool(integer_cuts.with_smaller_coefficients(relaxation.polyhedron(only_fixed_rows=True)))
        self.solve()

    def tighten(self) -> float:
        """Returns the share of their width that the nonconvex variables lost."""
        solver, before = self.solver, self.relaxation.root
        box = solver.optimise_bounds(self.vertex, before, _TIGHTENING_WORK)
        if box is None:
            self.bound = math.inf
            return 0.0
        self.relaxation.root = box
        self.solve()
        return shrinkage(before, box, solver.outer.nonconvex)

    def cut(self) -> None:
        deadline, relaxation, fruitless = self.session.deadline, self.relaxation, 0
        limit = deadline.work + _CUTTING_WORK
        for _ in range(_CUTTING_ROUNDS):
            before = self.bound
            if (
                not self.is_open
                or deadline.work > limit
                or not relaxation.add_cuts(self._violated_cuts(), are_kept=True)
            ):
                break
            self.solve(rounds=2)
            relaxation.drop_old_cuts(age=2)
            self.solve(rounds=1)
            gap = min(self.session.cutoff - before, abs(before) + 1e-6)
            fruitless = 0 if self.bound - before > _WORTH_A_ROUND * gap else fruitless + 1
            if fruitless >= _FRUITLESS_ROUNDS:
                break

    def _violated_cuts(self) -> RowBlock:
        program, z, basis = self.relaxation.program, self.vertex.z, self.relaxation.program.basis()
        if self.vertex.stop is not Stop.SOLVED or basis is None:
            return RowBlock.none()
        polyhedron = self.relaxation.polyhedron()
        distance = np.append(np.abs(z - np.rint(z)) * polyhedron.integer, 0.0)[np.maximum(basis.basic, -1)]
        positions = np.argsort(-distance, kind="stable")[:_MOST_COMBINATIONS]
        tableau = [program.tableau_multipliers(int(each)) for each in positions if distance[each] > 0.01]
        multipliers = np.vstack([*tableau, integer_cuts.single_row_multipliers(polyhedron, z, _MOST_COMBINATIONS)])
        self.session.deadline.spend(costs.integer_cuts(len(multipliers), program.size))
        cuts = integer_cuts.rounding_cuts(polyhedron, multipliers, z, _SHORT_CUT + int(_CUT_DENSITY * len(z)))
        cuts = cuts.joined(integer_cuts.cover_cuts(polyhedron, z))
        return cuts.joined(integer_cuts.clique_cuts(self.implications.conflicts, z))

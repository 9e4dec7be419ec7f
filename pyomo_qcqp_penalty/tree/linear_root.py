"""The work at the root of a linear tree that a small one does not repay: probing, OBBT and cuts on integers."""

import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from ..cuts.coefficient_tightening import tightened_coefficients
from ..engines.interface import Stop
from ..relaxation.planner import Plan, Planner
from ..runtime import Vector
from ..safe import Box
from ..state.solve_state import SolveState
from ..tightening.domain import Domain, shrinkage
from ..tightening.probing import Implications, probe
from .conic_nodes import ConicNodes
from .linear_nodes import LinearNodes
from .propagators.obbt import obbt

ROOT_ROUNDS = 30
_PROBING_WORK, _CUTTING_WORK, _OBBT_WORK = 0.2, 0.4, 0.3
_CUTTING_ROUNDS, _FRUITLESS_ROUNDS, _WORTH_A_ROUND = 12, 2, 0.01  # the last is a share of the gap
_OBBT_ROUNDS, _LEAST_SHRINKAGE = 7, 0.03


def nodes_for(state: SolveState, planner: Planner, plan: Plan, box: Box) -> LinearNodes | ConicNodes:
    if plan.engine == "simplex":
        with suppress(OverflowError):  # frames scale data that HiGHS cannot take as they are
            return LinearNodes(state, planner, plan, box)
    return ConicNodes(state, planner, plan)


def strengthen(nodes: LinearNodes) -> Iterator[float]:
    """Yields a bound after each step. It is infinite if no better point than the incumbent is left."""
    root, has_integers = _Root(nodes), nodes.problem.integer.any()
    if has_integers and root.is_open:
        root.probe()
        yield root.bound
    for _ in range(_OBBT_ROUNDS):
        if not root.is_open or nodes.is_leaf() or nodes.acts_convex():
            break
        progress = root.tighten()
        yield root.bound
        if progress < _LEAST_SHRINKAGE:
            break
    if has_integers:
        root.cut()
    yield root.bound


class _Root:
    def __init__(self, nodes: LinearNodes) -> None:
        self.nodes, self.state, self.linear = nodes, nodes.state, nodes.linear
        self.domain = Domain(nodes.fbbt, self.linear.root, self.state.objective_limit, self.state.deadline)
        self.bound, self.conflicts = -math.inf, Implications(None).conflicts
        self.solve()

    @property
    def is_open(self) -> bool:
        return self.bound < self.state.cutoff and self.nodes.vertex.stop in (Stop.SOLVED, Stop.UNBOUNDED)

    @property
    def x(self) -> Vector | None:
        return self.nodes.vertex.z[: self.nodes.problem.n] if self.nodes.vertex.stop is Stop.SOLVED else None

    def solve(self, rounds: int = ROOT_ROUNDS) -> None:
        self.domain.objective_limit = self.state.objective_limit
        self.domain.propagate()
        self.linear.root = self.domain.box
        self.bound = math.inf if self.domain.is_empty else max(self.bound, self.nodes.bound_on(self.domain.box, rounds))
        self.state.deadline.check()

    def probe(self) -> None:
        nodes, state, linear, binary = self.nodes, self.state, self.linear, self.nodes.problem.binary
        order = np.flatnonzero(binary)
        if self.x is not None:
            order = order[np.argsort(np.abs(self.x[order] - 0.5), kind="stable")]
        found = probe(nodes.fbbt, linear.root, binary, order, state.objective_limit, state.deadline, _PROBING_WORK)
        self.domain.objective_limit = state.objective_limit
        self.domain.restrict(found.box, "probing")
        if found.box is not None:
            self.conflicts, linear.root = found.conflicts, found.box
            linear.rotated_cones = nodes.outer.rotated_cones(found.box, found.switches)
            linear.pool.store(found.rows, "implied bounds")
            linear.load(found.box)
            linear.pool.store(tightened_coefficients(linear.polyhedron(only_fixed_rows=True)), "coefficient tightening")
        self.solve()

    def tighten(self) -> float:
        """Returns the share of their width that the nonconvex variables lost."""
        before, self.domain.objective_limit = self.domain.box, self.state.objective_limit
        obbt(self.nodes, self.domain, self.x, self.state.deadline, _OBBT_WORK)
        progress = shrinkage(before, self.domain.box, self.nodes.nonconvex)
        self.solve()
        return progress

    def cut(self) -> None:
        deadline, fruitless = self.state.deadline, 0
        limit = deadline.work + _CUTTING_WORK
        for _ in range(_CUTTING_ROUNDS):
            before = self.bound
            if not self.is_open or self.x is None or deadline.work > limit or fruitless >= _FRUITLESS_ROUNDS:
                break
            if not self.linear.separate_root(self.nodes.vertex.z, self.conflicts, self.state.rng, self.state.settings):
                break
            self.solve(rounds=2)
            self.linear.drop_old_cuts(age=2)
            self.solve(rounds=1)
            gap = min(self.state.cutoff - before, abs(before) + 1e-6)
            fruitless = 0 if self.bound - before > _WORTH_A_ROUND * gap else fruitless + 1

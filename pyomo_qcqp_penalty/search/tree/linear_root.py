"""The work at the root of a linear tree that a small one does not repay: probing, OBBT and cuts on integers."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np

from ...base.runtime import Vector
from ...base.safe import Box
from ...bounds.engines.interface import Stop
from ...bounds.relaxation.planner import Plan, Planner
from ...points.state.solve_state import SolveState
from ...reductions.tightening.domain import Domain, shrinkage
from ...reductions.tightening.probing import Implications, probe
from .conic_nodes import ConicNodes
from .linear_nodes import LinearNodes
from .propagators.obbt import obbt

ROOT_ROUNDS = 30
_PROBING_WORK, _OBBT_WORK = 0.2, 0.3
_MUCH_SHRINKAGE = 0.12
_OBBT_ROUNDS, _LEAST_SHRINKAGE, _WORTH_A_DEAR_ROUND = 7, 0.03, 0.1  # the last is a share of the gap
# Cuts go on while the last few rounds have closed this share of the gap, and this share of what all rounds have.
_MOST_CUTTING_ROUNDS, _LAST_ROUNDS, _SHARE_OF_THE_GAP, _SHARE_OF_THE_GAIN = 60, 3, 0.01, 0.04
_USUAL_GAP = 0.2
_WORTH_KEEPING = 0.02  # of the gap; cuts that have closed less would only slow the nodes


def nodes_for(state: SolveState, planner: Planner, plan: Plan, root: Callable[[], Box]) -> LinearNodes | ConicNodes:
    if plan.engine == "simplex":
        with suppress(OverflowError):  # frames scale data that HiGHS cannot take as they are
            return LinearNodes(state, planner, plan, root())
    return ConicNodes(state, planner, plan, root)


def strengthen(nodes: LinearNodes) -> Iterator[float]:
    """Yields a bound after each step. It is infinite if no better point than the incumbent is left.

    Others may use the program between two steps.
    """
    root, has_integers, deadline = _Root(nodes), nodes.problem.integer.any(), nodes.state.deadline
    if has_integers and root.is_open:
        root.probe()
        yield root.bound
        yield from root.cut()
    before = root.domain.box
    for _ in range(_OBBT_ROUNDS):
        root.resume()
        if not root.is_open or nodes.is_leaf() or nodes.acts_convex():
            break
        bound, began = root.bound, deadline.work
        progress = root.tighten()
        # With integers, the tree may be the cheaper way to a bound.
        is_dear = has_integers and deadline.work - began > _OBBT_WORK / 2 and bound > -math.inf
        is_dear = is_dear and progress < _MUCH_SHRINKAGE
        has_paid = not is_dear or root.bound - bound > _WORTH_A_DEAR_ROUND * root.gap_at(bound)
        yield root.bound
        if progress < _LEAST_SHRINKAGE or not has_paid:
            break
    if has_integers and shrinkage(before, root.domain.box, nodes.nonconvex) > _LEAST_SHRINKAGE:
        yield from root.cut()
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
        self.domain.lower_limit(self.state.objective_limit)
        self.domain.propagate()
        self.linear.shrink_root(self.domain.box)
        self.bound = math.inf if self.domain.is_empty else max(self.bound, self.nodes.bound_on(self.domain.box, rounds))
        if self.is_open and self.x is not None and self.domain.objective_limit < math.inf:
            self._fix_by_reduced_costs()
        self._solves, self._basis = self.linear.program.solves, self.linear.program.basis()
        self.state.deadline.check()

    def _fix_by_reduced_costs(self) -> None:
        ranges = self.nodes.reduced_cost_ranges(self.domain.objective_limit)
        self.domain.tighten(Box(*np.where(self.nodes.problem.integer, ranges, self.domain.box)), "reduced costs")
        self.linear.shrink_root(self.domain.box)

    def resume(self) -> None:
        """Returns to the root's vertex, if another has used the program."""
        if self.linear.program.solves != self._solves and not self.domain.is_empty:
            if self._basis is not None:
                self.linear.program.set_basis(self._basis)
            self.solve(rounds=1)

    def probe(self) -> None:
        nodes, state, linear, binary = self.nodes, self.state, self.linear, self.nodes.problem.binary
        order = np.flatnonzero(binary)
        if self.x is not None:
            order = order[np.argsort(np.abs(self.x[order] - 0.5), kind="stable")]
        found = probe(nodes.fbbt, linear.root, binary, order, state.objective_limit, state.deadline, _PROBING_WORK)
        self.domain.lower_limit(state.objective_limit)
        self.domain.restrict(found.box, "probing")
        if found.box is not None:
            self.conflicts = found.conflicts
            linear.shrink_root(found.box, nodes.outer.rotated_cones(found.box, found.switches))
            linear.pool.store(found.rows, "implied bounds")
            linear.load(found.box)
        self.solve()

    def tighten(self) -> float:
        """Returns the share of their width that the nonconvex variables lost."""
        before = self.domain.box
        self.domain.lower_limit(self.state.objective_limit)
        obbt(self.nodes, self.domain, self.x, self.state.deadline, _OBBT_WORK)
        progress = shrinkage(before, self.domain.box, self.nodes.nonconvex)
        if self._basis is not None:  # OBBT's last vertex may be as far from the optimum as any
            self.linear.program.set_basis(self._basis)
        self.solve()
        return progress

    def cut(self) -> Iterator[float]:
        state, linear, bounds, known = self.state, self.linear, [self.bound], self.linear.pool.stored
        for _ in range(_MOST_CUTTING_ROUNDS):
            self.resume()
            if not self.is_open or self.x is None:
                return
            if not linear.separate_root(self.nodes.vertex.z, self.conflicts, state.rng, state.settings):
                break
            self.solve(rounds=2)
            linear.drop_old_cuts(age=2)
            self.solve(rounds=1)
            bounds.append(self.bound)
            yield self.bound
            least = max(_SHARE_OF_THE_GAP * self.gap_at(self.bound), _SHARE_OF_THE_GAIN * (self.bound - bounds[0]))
            if len(bounds) > _LAST_ROUNDS and not self.bound - bounds[-1 - _LAST_ROUNDS] > least:
                break
        if self.bound - bounds[0] < _WORTH_KEEPING * self.gap_at(bounds[0]):
            linear.pool.store_only(known)

    def gap_at(self, bound: float) -> float:
        """An estimate, which allows for a poor incumbent or none."""
        return min(self.state.cutoff - bound, _USUAL_GAP * abs(bound) + 1e-6)

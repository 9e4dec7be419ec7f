"""Optimisation-based bound tightening: each nonconvex variable is minimised and maximised over the relaxation."""

import math
from itertools import product

import numpy as np

from ....base.runtime import Deadline, Vector
from ....reductions.tightening.domain import Domain, shrinkage
from ..node_relaxation import NodeRelaxation
from ..solved_node import SolvedNode

_SHARE = 0.1  # of a tree's work
_WORK_AT_A_NODE = 0.05
_WORTH_A_NEW_SOLVE = 0.1  # the share of its width that a box has lost
_FRUITLESS_SHARE = 0.35  # of the work, after which it ends if no bound has moved
_NARROWEST, _TOUCHING = 1e-7, 1e-3  # the second is a share of the range


def tighten_by_obbt(node: SolvedNode) -> None:
    if node.shares.allow("OBBT", _SHARE) and node.shares.work["nodes"] and node.relaxation.suits_obbt():
        before = node.box
        with node.shares.charging("OBBT"):
            obbt(node.relaxation, node.domain, node.solution.x, node.state.deadline, _WORK_AT_A_NODE)
        node.is_stale = shrinkage(before, node.box, node.relaxation.nonconvex) > _WORTH_A_NEW_SOLVE


def obbt(relaxation: NodeRelaxation, domain: Domain, x: Vector | None, deadline: Deadline, work: float) -> None:
    """Open ranges go first. A side that x or a later solution touches cannot move (Gleixner et al. 2017)."""
    box, ranges, limit = domain.box, domain.box.copy(), deadline.work + work
    variables = np.flatnonzero(relaxation.nonconvex & (box.width > _NARROWEST) & ~relaxation.problem.binary)
    variables = variables[np.argsort(box.is_finite[variables], kind="stable")]
    if not len(variables):
        return
    may_move, near = np.ones((2, len(box.lower)), dtype=bool), _TOUCHING * np.where(box.is_finite, box.width, 0.0)
    has_gained = not relaxation.problem.integer.any()  # without integers there is no better use for the work
    with relaxation.minimising(box, domain.objective_limit, work) as minimise:
        for variable, (side, sign) in product(variables.tolist(), enumerate((1.0, -1.0))):
            if x is not None:
                may_move, x = may_move & [x > box.lower + near, x < box.upper - near], None
            if deadline.expired or deadline.work > limit - (1 - _FRUITLESS_SHARE) * work * (not has_gained):
                break
            if may_move[side, variable]:
                bound, x = minimise(variable, sign)
                if bound == math.inf:
                    return domain.restrict(None, "OBBT")
                has_gained |= bound > sign * ranges[side][variable] + near[variable]
                ranges[side][variable] = sign * max(sign * ranges[side][variable], bound)
    domain.tighten(ranges, "OBBT")
    domain.propagate()

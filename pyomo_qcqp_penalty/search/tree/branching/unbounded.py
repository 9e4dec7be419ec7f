"""Where the relaxation gives no bound, branches on whatever may give one."""

import math

from ..nodes import Branch
from ..solved_node import SolvedNode
from .bisection import bisect_widest, split_on_a_sign
from .either_factor import either_factor_zero


def branch_for_a_bound(node: SolvedNode) -> list[Branch]:
    """A complementarity, the sign of a factor, or a variable with an open side."""
    has_point = node.solution.x is not None
    if has_point and node.solution.bound > -math.inf:
        return []
    undecided = None if has_point else node.complementarities.first_undecided(node.box)
    if branches := either_factor_zero(node, undecided) or split_on_a_sign(node, node.candidates):
        return branches
    return [] if has_point and node.box.is_finite[node.candidates].all() else bisect_widest(node)

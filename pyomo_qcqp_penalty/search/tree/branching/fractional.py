"""Branching on a fractional integer. On a semidefinite block the errors of its products say more than pseudocosts."""

import numpy as np

from ..nodes import Branch
from ..solved_node import SolvedNode
from .reliability import best_bisection


def branch_on_a_fraction(node: SolvedNode) -> list[Branch]:
    if node.relaxation.is_semidefinite or not len(node.fractional):
        return []
    fraction = node.x[node.fractional] % 1.0
    return best_bisection(node, node.fractional, np.array([fraction, 1 - fraction]))

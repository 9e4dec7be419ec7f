"""Under a big M, a fraction far below the tolerance still switches its variable on."""

import numpy as np

from ..nodes import Branch
from ..solved_node import SolvedNode
from .bisection import bisect


def branch_on_a_tiny_fraction(node: SolvedNode) -> list[Branch]:
    x, box = node.x, node.box
    distances = np.abs(x - np.rint(x)) * (node.relaxation.problem.integer & (box.lower < x) & (x < box.upper))
    return bisect(node, int(np.argmax(distances))) if distances.any() else []

"""Spatial branching in the linear tree, among the variables whose products do the most harm."""

import numpy as np

from ..nodes import Branch
from ..solved_node import SolvedNode
from .bisection import split_on_a_sign
from .reliability import best_bisection

_CANDIDATES = 8


def branch_spatially(node: SolvedNode) -> list[Branch]:
    scores = node.relaxation.spatial_scores() * (node.box.width > 0)
    candidates = np.argsort(-scores, kind="stable")[: min(_CANDIDATES, np.count_nonzero(scores > 0))]
    if not len(candidates):
        return []
    return split_on_a_sign(node, scores > 0) or best_bisection(node, candidates, np.tile(scores[candidates], (2, 1)))

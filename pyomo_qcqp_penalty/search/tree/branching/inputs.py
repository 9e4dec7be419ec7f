"""Branching on the few inputs that define the other variables. One split narrows every term that follows."""

import numpy as np

from ..nodes import Branch
from ..solved_node import SolvedNode, splittable
from .bisection import bisect

_MOST_INPUTS = 6
_ROWS_PER_BOX = 2  # halving k inputs once takes 2^k boxes, which pays only if it narrows many more nonlinear rows
_NARROWEST = 1e-4  # of the root's range; if the gap is still open then, the inputs are not its cause


def branch_on_an_input(node: SolvedNode) -> list[Branch]:
    """Halves the input that has the largest share of its first range left."""
    state, definitions = node.state, node.state.definitions
    if definitions is None or len(definitions.inputs) > _MOST_INPUTS:
        return []
    has_many_rows = definitions.nonlinear_rows > _ROWS_PER_BOX * 2 ** len(definitions.inputs)
    if not has_many_rows or not state.settings.allows("input branching"):
        return []
    inputs = np.flatnonzero(np.isin(state.origins, definitions.inputs))
    if not len(inputs) or not state.problem.box.is_finite[inputs].all():
        return []
    shares = np.nan_to_num(node.box.width[inputs] / state.problem.box.width[inputs]) * splittable(node.box)[inputs]
    if shares.max() < _NARROWEST or not (node.relaxation.spatial_scores() > 0).any():
        return []
    return bisect(node, int(inputs[np.argmax(shares)]), x=node.box.middle)

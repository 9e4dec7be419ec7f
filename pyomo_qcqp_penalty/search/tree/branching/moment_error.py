"""Branching in a conic relaxation, on the variable whose row of Y - yy' does the most harm."""

import numpy as np

from ..nodes import Branch
from ..solved_node import SolvedNode
from .bisection import bisect, bisect_widest

_CONTINUOUS_DISCOUNT = 0.3  # half a range of a continuous variable gains far less than a fixed binary does
# The weight of a fraction. An integer that is in no product has no error of its own, so its fraction must carry it.
_FRACTION_IN_A_PRODUCT, _FRACTION_ALONE = 0.2, 4.0
_NO_ERROR = 1e-14


def branch_on_moment_error(node: SolvedNode) -> list[Branch]:
    relaxed, problem, x, fractional = node.solution.conic, node.relaxation.problem, node.x, node.fractional
    if relaxed is None:
        return []
    scores = node.relaxation.spatial_scores() * node.candidates
    weights = np.where(relaxed.lifting.nonconvex[fractional], _FRACTION_IN_A_PRODUCT, _FRACTION_ALONE)
    scores[fractional] += (scores.max() + 1e-9) * np.abs(x - np.rint(x))[fractional] * weights
    if scores.max() <= _NO_ERROR:
        return bisect_widest(node)
    best = int(np.argmax(scores * np.where(problem.integer, 1.0, _CONTINUOUS_DISCOUNT)))
    if relaxed.lifting.is_nonnegative and (halves := _halves_of_a_choice(node, best)):
        return halves
    return bisect(node, best, x=np.rint(x) if problem.integer[best] and best not in fractional else x)


def _halves_of_a_choice(node: SolvedNode, variable: int) -> list[Branch]:
    """The 1 of a row that chooses one binary is among its likeliest, of about half the weight, or among the rest.

    A child for each binary gave larger trees.
    """
    box, x, choices = node.box, node.x, node.state.polisher.choice_rows
    row = next((row[box.width[row] > 0] for row in choices if variable in row and not box.lower[row].any()), None)
    if row is None or len(row) < 2:
        return []
    row = row[np.argsort(-x[row], kind="stable")]
    likely, others = np.split(row, [1 + int(np.argmin(np.abs(np.cumsum(x[row])[:-1] - 0.5)))])
    zeros = (np.bincount(part, minlength=len(x)) > 0 for part in (others, likely))
    return [Branch(box.fixing(zero, box.lower), variable, 0, 0.0) for zero in zeros]

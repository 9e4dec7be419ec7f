"""Reliability branching: pseudocosts, with strong branching until they are known (Achterberg, Koch and Martin 2005)."""

import math

import numpy as np

from ....base.runtime import Indices, Matrix
from ....base.safe import Box
from ..nodes import Branch
from ..solved_node import SolvedNode
from .bisection import bisect

_SHARE = 0.4  # of a tree's work
_RELIABLE = 2  # observations on each side
_MOST_TRIALS, _FRUITLESS_TRIALS = 12, 4
_FIRST_TRIALS = 0.02  # work
_LEAST_GAIN = 1e-3  # of the mean gain, so that a side that gains nothing does not hide the other


def best_bisection(node: SolvedNode, candidates: Indices, distances: Matrix) -> list[Branch]:
    """The one with the largest product of its two gains. `distances` has a row for each side."""
    gains = node.pseudocosts.estimates(candidates) * distances
    floor = _LEAST_GAIN * float(gains.mean())
    scores = (gains + floor).prod(axis=0)
    if not len(node.fractional):  # an integer's pseudocosts are for its fractions alone
        distances = distances * ~node.relaxation.problem.integer[candidates]
    order = np.argsort(-scores, kind="stable")
    is_unknown = node.pseudocosts.observations[:, candidates[order]].min(axis=0) < _RELIABLE
    is_affordable = node.shares.allow("strong branching", _SHARE, _FIRST_TRIALS)
    is_unknown &= is_affordable and node.relaxation.estimate is not None and len(order) > 1
    best, fruitless = int(order[np.argmin(is_unknown)]), 0
    best_score, most_gain = (
        scores[order[~is_unknown]].max(initial=-1.0),
        node.state.incumbent.value - node.solution.value,
    )
    for place in order[is_unknown][:_MOST_TRIALS].tolist():
        children = bisect(node, int(candidates[place]), distances[:, place])
        found = [max(min(_strong_branch(node, child.box), most_gain), 0.0) for child in children]
        for child, gain in zip(children, found):
            node.pseudocosts.learn(child, gain)
        score = math.prod(gain + floor for gain in found)
        best, best_score, fruitless = (place, score, 0) if score > best_score else (best, best_score, fruitless + 1)
        if fruitless >= _FRUITLESS_TRIALS or max(found) >= most_gain:
            break
    return bisect(node, int(candidates[best]), distances[:, best])


def _strong_branch(node: SolvedNode, box: Box) -> float:
    """An estimate of the gain in a child's box. It proves nothing."""
    relaxation, state = node.relaxation, node.state
    assert relaxation.estimate is not None
    with node.shares.charging("strong branching"):
        tightened = relaxation.fbbt.tighten(box, state.deadline, state.objective_limit)
        return math.inf if tightened is None else relaxation.estimate(tightened) - node.solution.value

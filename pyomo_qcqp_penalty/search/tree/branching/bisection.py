"""The two children of a split of one variable's range."""

import math

import numpy as np

from ....base.runtime import Mask, Vector
from ..nodes import Branch
from ..solved_node import SolvedNode

_TOWARDS_THE_POINT = 0.7  # from the middle of a range towards the relaxation's value


def bisect(node: SolvedNode, variable: int, distances: Vector | None = None, x: Vector | None = None) -> list[Branch]:
    """Splits near x, which by default is the node's. `distances` are those from which pseudocosts learn."""
    box, is_integer, value = node.box, node.relaxation.problem.integer[variable], (node.x if x is None else x)[variable]
    lower, upper, distances = box.lower[variable], box.upper[variable], np.zeros(2) if distances is None else distances
    nearest = min(max(0.0, lower), upper)
    reach = 4 * max(1.0, abs(nearest))
    if is_integer and value != round(value) and lower < value < upper:
        point = value
    elif upper - lower <= 1e4 * reach:
        point = _TOWARDS_THE_POINT * value + (1 - _TOWARDS_THE_POINT) * (lower + upper) / 2
    else:
        # A huge range is cut at a moderate distance, and an open one first where its sign changes.
        point = 0.0 if lower < -reach and upper > reach else nearest + math.copysign(reach, upper + lower)
    down, up = box.copy(), box.copy()
    down.upper[variable] = up.lower[variable] = point
    if is_integer:
        down.upper[variable] = min(math.floor(point), upper - 1)
        up.lower[variable] = down.upper[variable] + 1
    children = [Branch(down, variable, 0, distances[0]), Branch(up, variable, 1, distances[1])]
    return children if value - down.upper[variable] < up.lower[variable] - value - 0.2 * is_integer else children[::-1]


def bisect_widest(node: SolvedNode) -> list[Branch]:
    """Splits the widest range. Among open ones the nearest to 0 goes first, so that none is split for ever."""
    widths = np.where(node.box.is_finite, node.box.width, 1e3 / (1 + np.abs(node.box.nearest_to_origin)))
    return bisect(node, int(np.argmax(np.where(node.candidates, widths, -1.0))), x=node.box.middle)


def split_on_a_sign(node: SolvedNode, among: Mask) -> list[Branch]:
    """Splits at 0 a factor whose partner is free, as a denominator is. Its sign may give the partner a bound."""
    problem, box = node.relaxation.problem, node.box
    left, right, is_open = problem.functions.left, problem.functions.right, np.isinf(box.lower) & np.isinf(box.upper)
    factors = np.append(left[is_open[right] & (left != right)], right[is_open[left] & (left != right)])
    factors = factors[(among & (box.lower < 0) & (box.upper > 0) & ~is_open & ~problem.integer)[factors]]
    if not len(factors):
        return []
    down, up = box.copy(), box.copy()
    down.upper[factors[0]] = up.lower[factors[0]] = 0.0
    return [Branch(up, int(factors[0]), 1, 0.0), Branch(down, int(factors[0]), 0, 0.0)]

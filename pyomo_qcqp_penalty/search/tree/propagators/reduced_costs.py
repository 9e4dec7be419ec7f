"""Reduced-cost tightening: a variable that leaves its bound raises the objective by its reduced cost."""

import math

from ..solved_node import SolvedNode


def tighten_by_reduced_costs(node: SolvedNode) -> None:
    limit = node.domain.objective_limit
    if node.solution.x is not None and limit < math.inf:
        node.domain.tighten(node.relaxation.reduced_cost_ranges(limit), "reduced costs")

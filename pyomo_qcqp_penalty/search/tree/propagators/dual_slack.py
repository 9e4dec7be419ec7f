"""Reduced-cost tightening for a semidefinite block: the better points lie in an ellipsoid of its dual slack."""

import math

from ....base.runtime import costs
from ....base.safe import dual_slack_ranges
from ....bounds.relaxation.conic.lifting import Shape
from ..solved_node import SolvedNode


def tighten_by_dual_slack(node: SolvedNode) -> None:
    relaxed = node.solution.conic
    if relaxed is None or relaxed.lifting.shape is not Shape.DENSE:
        return
    reduced, block, frame = relaxed.solution.reduced, relaxed.program.block, relaxed.assembled.frame
    room, members = (
        (node.domain.objective_limit - relaxed.bound) / relaxed.assembled.cost_scale,
        relaxed.lifting.members,
    )
    if reduced is None or block is None or not (0 <= room < math.inf and (frame.floor & frame.ceiling)[members].all()):
        return
    node.state.deadline.spend(costs.dual_slack(block.order))
    ranges = frame.box.copy()
    ranges.lower[members], ranges.upper[members] = dual_slack_ranges(block, reduced, room, frame.box.take(members))
    node.domain.tighten(frame.ranges_of_x(ranges).take(slice(node.relaxation.problem.n)), "dual slack")

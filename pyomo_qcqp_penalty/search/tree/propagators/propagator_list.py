"""Every propagator, in the order in which they run on a solved node."""

from collections.abc import Callable

from ..solved_node import SolvedNode
from .dual_slack import tighten_by_dual_slack
from .obbt import tighten_by_obbt
from .reduced_costs import tighten_by_reduced_costs

PROPAGATORS: dict[str, Callable[[SolvedNode], None]] = {
    "reduced costs": tighten_by_reduced_costs,
    "dual slack": tighten_by_dual_slack,
    "OBBT": tighten_by_obbt,
}

"""Every branching rule. The first that returns children decides, and puts the more promising child first."""

from collections.abc import Callable

from ..nodes import Branch
from ..solved_node import SolvedNode
from .either_factor import branch_on_complementarity
from .fractional import branch_on_a_fraction
from .inputs import branch_on_an_input
from .moment_error import branch_on_moment_error
from .nearly_integral import branch_on_a_tiny_fraction
from .spatial import branch_spatially
from .unbounded import branch_for_a_bound

BRANCHING_RULES: dict[str, Callable[[SolvedNode], list[Branch]]] = {
    "unbounded": branch_for_a_bound,
    "complementarity": branch_on_complementarity,
    "fractional": branch_on_a_fraction,
    "inputs": branch_on_an_input,
    "moment error": branch_on_moment_error,
    "spatial": branch_spatially,
    "nearly integral": branch_on_a_tiny_fraction,
}

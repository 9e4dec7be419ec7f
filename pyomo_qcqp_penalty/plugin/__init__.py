"""Everything that touches Pyomo. Importing it registers the solvers `psdp` and `psdp_v2`."""

from . import quick_import, solver, solver_v2
from .comparing import compare
from .cones import PSDConstraint, SOCConstraint
from .export import to_pyomo
from .extraction import from_pyomo

__all__ = [
    "PSDConstraint",
    "SOCConstraint",
    "compare",
    "from_pyomo",
    "quick_import",
    "solver",
    "solver_v2",
    "to_pyomo",
]

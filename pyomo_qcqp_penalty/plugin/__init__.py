"""The solver as Pyomo sees it. Importing it registers the solvers `psdp` and `psdp_v2`."""

from . import quick_import, solver, solver_v2
from .conic_components import PSDConstraint, SOCConstraint
from .export import to_pyomo
from .extraction import from_pyomo

__all__ = ["PSDConstraint", "SOCConstraint", "from_pyomo", "quick_import", "solver", "solver_v2", "to_pyomo"]

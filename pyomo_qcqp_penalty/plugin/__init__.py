"""The solver as Pyomo sees it. Importing it registers the solvers `psdp` and `psdp_v2`."""

from . import quick_import, solver, solver_v2
from .conic_components import PSDConstraint, SOCConstraint
from .export import to_pyomo
from .extraction import from_pyomo
from .relaxations import ModelRelaxation, lift, relax

__all__ = [
    "ModelRelaxation",
    "PSDConstraint",
    "SOCConstraint",
    "from_pyomo",
    "lift",
    "quick_import",
    "relax",
    "solver",
    "solver_v2",
    "to_pyomo",
]

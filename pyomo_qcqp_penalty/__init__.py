"""A Pyomo solver for nonconvex QCQPs. Importing the package registers `SolverFactory('psdp')`."""

# The plugin comes first, so that it decides how SciPy is imported.
from .plugin import ModelRelaxation, PSDConstraint, SOCConstraint, from_pyomo, lift, relax, to_pyomo

# isort: split
from . import moved_modules  # noqa: F401
from .api import read_problem, solve, tightness
from .base.runtime import FormatError, ModelError, OptionError, __version__
from .bounds.relaxation.cvxpy_lifting import LiftedProblem
from .io.formats.qplib import read_qplib
from .io.report.comparison import Comparison, Run
from .io.report.plots import plot_profile, plot_progress, plot_rounds
from .plugin.comparison import compare
from .points.methods.tightness import Tightness
from .problem.arrays import ConicConstraint, QuadraticConstraint
from .problem.qcqp import QCQP
from .problem.results import Event, Multipliers, RelaxationResult, Result, Round, Solution, Status

__all__ = [
    "QCQP",
    "Comparison",
    "ConicConstraint",
    "Event",
    "FormatError",
    "LiftedProblem",
    "ModelError",
    "ModelRelaxation",
    "Multipliers",
    "OptionError",
    "PSDConstraint",
    "QuadraticConstraint",
    "RelaxationResult",
    "Result",
    "Round",
    "Run",
    "SOCConstraint",
    "Solution",
    "Status",
    "Tightness",
    "__version__",
    "compare",
    "from_pyomo",
    "lift",
    "plot_profile",
    "plot_progress",
    "plot_rounds",
    "read_problem",
    "read_qplib",
    "relax",
    "solve",
    "tightness",
    "to_pyomo",
]

"""Former names of modules, under which the pickles of earlier releases look for their classes."""

import sys

from .base import runtime, safe
from .base.runtime import errors
from .base.safe import quadratics
from .io import report
from .io.report import comparison
from .points import methods
from .points.methods import tightness

_MOVED = {
    "methods": methods,
    "methods.tightness": tightness,
    "problem.errors": errors,
    "problem.quadratics": quadratics,
    "report": report,
    "report.comparison": comparison,
    "runtime": runtime,
    "runtime.errors": errors,
    "safe": safe,
    "safe.quadratics": quadratics,
}
sys.modules.update({f"{__package__}.{name}": module for name, module in _MOVED.items()})

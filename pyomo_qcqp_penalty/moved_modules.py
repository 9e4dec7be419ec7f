"""Former names of modules, under which the pickles of earlier releases look for their classes."""

import sys

from .runtime import errors
from .safe import quadratics

sys.modules.update({f"{__package__}.problem.errors": errors, f"{__package__}.problem.quadratics": quadratics})

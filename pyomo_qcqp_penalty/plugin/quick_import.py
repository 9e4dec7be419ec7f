"""Imports SciPy without `scipy.stats`, which would be a third of a new process's start-up.

Pyomo watches for the import of SciPy and then loads `scipy.stats` too. Unwatched, it still does so the
first time that it needs SciPy itself.
"""

import sys

import pyomo.core  # noqa: F401 (Pyomo loads scipy.stats at once if SciPy came first)
from pyomo.common.dependencies import DeferredImportCallbackFinder

_finders = list(sys.meta_path)
sys.meta_path[:] = [finder for finder in _finders if not isinstance(finder, DeferredImportCallbackFinder)]
try:
    import scipy  # noqa: F401
finally:
    sys.meta_path[:] = _finders

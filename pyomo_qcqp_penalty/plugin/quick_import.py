"""Imports SciPy without `scipy.stats`, which would be a third of a new process's start-up.

Pyomo watches for the import of SciPy and then loads `scipy.stats` too. Unwatched, it still does so the
first time that it needs SciPy itself. It stays free to see every other import: that of NumPy makes it
register NumPy's types.
"""

import sys
from typing import Any

import pyomo.core  # noqa: F401 (Pyomo loads scipy.stats at once if SciPy came first)


class _AheadOfPyomo:
    """Finds SciPy as the finders behind Pyomo's would."""

    def find_spec(self, name: str, path: Any, target: Any = None) -> Any:
        if name != "scipy":
            return None
        others = [finder for finder in sys.meta_path if finder is not self and not _is_pyomos(finder)]
        specs = (finder.find_spec(name, path, target) for finder in others if hasattr(finder, "find_spec"))
        return next((spec for spec in specs if spec is not None), None)


def _is_pyomos(finder: object) -> bool:
    return type(finder).__module__.startswith("pyomo.")


_finder = _AheadOfPyomo()
sys.meta_path.insert(0, _finder)
try:
    import scipy  # noqa: F401
finally:
    sys.meta_path.remove(_finder)

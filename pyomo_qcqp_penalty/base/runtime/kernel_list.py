"""Finds every kernel of the package in its source, so that none has to be listed by hand."""

from __future__ import annotations

import importlib
import re
from pathlib import Path
from typing import Any

PACKAGE = __name__.partition(".")[0]
FOLDER = Path(__file__).parents[__name__.count(".") - 1]
_DECORATED = re.compile(r"^@(?:Kernel|vector_kernel)\ndef (\w+)", re.MULTILINE)
# Files whose kernels are needed together are neighbours. Those that are too slow to interpret come first.
_ORDER_OF_NEED = (
    "coordinate", "tabu", "splitting", "psd_projection", "triangle", "hypermetric", "interval_propagation", "mccormick",
    "linear_bound", "mixed_integer_rounding", "aggregated_rows", "schur", "row_products", "feasibility_jump", "swaps",
    "mixing", "form", "ordering", "cholesky",
)  # fmt: skip


def kernel_names() -> list[str]:
    """The name of each kernel as `module:function`, in the order in which solves tend to need them."""
    rank = {stem: place for place, stem in enumerate(_ORDER_OF_NEED)}
    return [
        f"{'.'.join((PACKAGE, *file.relative_to(FOLDER).with_suffix('').parts))}:{function}"
        for file in sorted(FOLDER.rglob("*.py"), key=lambda file: (rank.get(file.stem, len(rank)), file))
        for function in _DECORATED.findall(file.read_text(encoding="utf-8"))
    ]


def kernel_named(name: str) -> Any:
    module, function = name.split(":")
    return getattr(importlib.import_module(module), function)

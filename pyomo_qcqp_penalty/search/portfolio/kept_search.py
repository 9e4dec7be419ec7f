"""The state of a search as plain data, from which a later solve can go on."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from ...base.runtime import Vector
from ...bounds.relaxation.conic.lifting import Shape
from ...reductions.presolve.postsolve import Presolved
from .component_task import KeptComponent
from .tree_task import KeptTree


@dataclass(frozen=True, eq=False)
class KeptSearch:
    """The problem and each tree hold every point that is better than `x`, whose value is `value`."""

    whole: Presolved  # before any restart
    presolved: Presolved
    trees: list[KeptTree]
    components: Sequence[KeptComponent]
    x: Vector | None
    value: float

    def trees_by_shape(self) -> dict[Shape, KeptTree]:
        """The trees, whose boxes were cut at `value`, so that they bound nothing above it."""
        return {each.plan.shape: replace(each, pruned_bound=min(each.pruned_bound, self.value)) for each in self.trees}


@dataclass
class SearchRecord:
    """A search begins with what this holds, and leaves here what it has when it ends or is stopped."""

    kept: KeptSearch | None = None

    def keep(self, search: KeptSearch | None) -> None:
        self.kept = search

"""The nodes of a tree."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

from ...base.safe import Box


class Branch(NamedTuple):
    """A child's box, and what its gain in bound will teach: side 0 is down and 1 is up."""

    box: Box
    variable: int
    side: int
    distance: float


@dataclass(frozen=True, eq=False)
class Node:
    """A box that is yet to be searched.

    Attributes:
        warm_start: What its relaxation has from the parent.
        unbounded_ancestors: The ancestors in a row whose relaxation proved nothing.
        root_bounds: At a root whose bound may still rise, that bound after each stage so far.
    """

    box: Box
    bound: float = -math.inf
    warm_start: Any = None
    branch: Branch | None = None
    unbounded_ancestors: int = 0
    root_bounds: tuple[float, ...] = ()


@dataclass(frozen=True)
class Outcome:
    """Children that cover what is left of a node. Without any, `bound` is final for its box."""

    bound: float
    children: tuple[Node, ...] = ()

    @property
    def is_unfinished_root(self) -> bool:
        return any(child.root_bounds for child in self.children)

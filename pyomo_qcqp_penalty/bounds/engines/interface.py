"""What is asked of an engine, and what it answers."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

import numpy as np

from ...base.runtime import Mask, Matrix, Vector
from ...base.safe import Duals


@dataclass(frozen=True)
class Goal:
    """When an engine may stop.

    Attributes:
        cutoff: Stop once the safe bound reaches this.
        tolerance: The relative accuracy wanted.
        rough: Stop early where the cutoff is plainly out of reach, or keep a factor narrow.
        bound: Whether a bound is wanted at all.
        report: Is given iterates along the way, whose multipliers `certified` can turn into a safe bound.
    """

    cutoff: float = math.inf
    tolerance: float = 1e-8
    max_iterations: int | None = None
    rough: bool = False
    bound: bool = True
    report: Callable[[Solution], None] | None = None


@dataclass(frozen=True, eq=False)
class WarmStart:
    """An engine's own state, and one number for each row, where 0 stands for a row that is not active."""

    rows: Vector
    state: Any

    def for_rows(self, kept: Mask, added: int) -> WarmStart:
        return WarmStart(np.concatenate([self.rows[kept], np.zeros(added)]), self.state)


class Stop(Enum):
    """Why an engine stopped. Only `Solution.bound` is proved."""

    SOLVED = auto()
    CUTOFF = auto()
    LIMIT = auto()
    INFEASIBLE = auto()
    UNBOUNDED = auto()
    FAILED = auto()


@dataclass(frozen=True, eq=False)
class Solution:
    """An engine's answer.

    Attributes:
        bound: A safe bound: -inf where none is proved, +inf where infeasibility is.
        reduced: The cost less what the multipliers account for, where the bound is finite. On the block it is the
            dual slack.
        factor: V with M = VV', from engines that keep the block in that form.
    """

    stop: Stop
    bound: float = -math.inf
    z: Vector | None = None
    duals: Duals | None = None
    reduced: Vector | None = None
    warm: WarmStart | None = None
    factor: Matrix | None = None

"""When a descent on the stated model stops, and what it gives."""

from __future__ import annotations

import math
from enum import Enum, auto
from typing import NamedTuple

from ...base.runtime import Vector

DEFAULT_TOLERANCE, DEFAULT_ITERATIONS = 1e-8, 3000  # Ipopt's


class Limits(NamedTuple):
    """`tolerance` is for the scaled error in the KKT conditions, and `violation` for the rows as stated."""

    tolerance: float = DEFAULT_TOLERANCE
    violation: float = 1e-6
    iterations: int = DEFAULT_ITERATIONS
    work: float = math.inf


class Ending(Enum):
    CONVERGED = auto()
    ITERATION_LIMIT = auto()
    OUT_OF_WORK = auto()  # or of time
    FAILED = auto()


class Descent(NamedTuple):
    """The last point, and the weights y of the rows in the Lagrangian f + y'g, for the f to minimise."""

    x: Vector
    multipliers: Vector
    ending: Ending
    iterations: int

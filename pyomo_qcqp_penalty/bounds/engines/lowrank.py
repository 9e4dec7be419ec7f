"""The engine `lowrank`: the block as M = VV' with few columns, in memory that is linear in the program's entries."""

from __future__ import annotations

import numpy as np

from ...base.runtime import Deadline
from ...base.safe import ConicProgram
from . import mixing
from .factored import staircase
from .interface import Goal, Solution, WarmStart


def solve(program: ConicProgram, goal: Goal, deadline: Deadline, warm: WarmStart | None) -> Solution:
    """Solve by the mixing method if the rows only bound the diagonal, and else by the augmented Lagrangian method."""
    return (mixing if _bounds_only_the_diagonal(program) else staircase).solve(program, goal, deadline, warm)


def _bounds_only_the_diagonal(program: ConicProgram) -> bool:
    """Whether row i reads M_ii <= 1 or M_ii = 1, and there is nothing else."""
    block, rows = program.block, program.rows
    assert block is not None
    if program.cones or rows.shape != (block.order, block.size) or (np.diff(rows.indptr) != 1).any():
        return False
    is_own = (block.left[rows.indices] == np.arange(block.order)) & (block.left == block.right)[rows.indices]
    has_sides = (program.row_upper == 1) & np.isin(program.row_lower, (1, -np.inf))
    return bool((is_own & has_sides & (rows.data == 1)).all())

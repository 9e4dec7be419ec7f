"""A chordal relaxation as the one sparse block whose cliques it holds, for the engine `lowrank`.

Both have the same optimum, since semidefinite cliques of a chordal pattern can be completed (Grone et al. 1984).
Where a product has an open range, the cliques' own multipliers would have to cancel its cost exactly to prove a
bound. For the one block it is enough that their sum is semidefinite.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ....base.runtime import Deadline
from ....base.safe import Block, Box, ConicProgram, Duals
from ...engines.interface import Goal, Solution, WarmStart
from ...engines.registry import solve_program
from .lifting import Lifting


def solve_as_one_block(
    lifting: Lifting, program: ConicProgram, goal: Goal, deadline: Deadline, warm: WarmStart | None
) -> Solution:
    """The solution in the columns and rows of the given program, with no multipliers for its cliques."""
    members = np.unique(np.concatenate([cliques.ravel() for cliques in lifting.cliques]))
    place = np.full(lifting.problem.n + 1, -1)
    place[members], place[-1] = 1 + np.arange(len(members)), 0  # index ONE gives 0
    is_entry = (place[lifting.left] >= 0) & (place[lifting.right] >= 0)
    order = np.argsort(~is_entry, kind="stable")
    inverse, error, count = np.argsort(order), program.open_error, len(program.row_lower)
    cones = tuple(replace(cone, matrix=cone.matrix[:, order]) for cone in program.cones[: len(lifting.problem.cones)])
    # An entry of a block has no bounds of its own, so they become rows. The first is M_00 = 1.
    bounded = np.flatnonzero(is_entry & ~program.implied)
    whole = replace(
        program,
        cost=program.cost[order],
        rows=sp.vstack([program.rows, sp.eye_array(lifting.size, format="csr")[bounded]], format="csr")[:, order],
        row_lower=np.append(program.row_lower, program.box.lower[bounded]),
        row_upper=np.append(program.row_upper, program.box.upper[bounded]),
        row_error=np.pad(np.broadcast_to(program.row_error, count), (0, len(bounded))),
        box=Box(program.box.lower[order], program.box.upper[order]),
        implied=(program.implied | is_entry)[order],
        block=Block(len(members) + 1, place[lifting.left[is_entry]], place[lifting.right[is_entry]]),
        cones=cones,
        open_error=None if error is None else error._replace(columns=inverse[error.columns]),
    )
    solution = solve_program("lowrank", whole, goal, deadline, warm)
    if solution.z is None or solution.duals is None or solution.warm is None:
        return Solution(solution.stop, solution.bound)
    duals = Duals(solution.duals.rows[:count], solution.duals.cones)
    warm = WarmStart(duals.rows, solution.warm.state)
    return Solution(solution.stop, solution.bound, solution.z[inverse], duals, warm=warm)

"""Algorithm 4.1 of Jin, Fang, Lu and Xing (Pacific J. Optim. 10, 2014), for conic quadratic constraints."""

from __future__ import annotations

import numpy as np

from ...base.linalg.cone_algebra import cone_multiplier
from ...base.runtime import ModelError
from ...problem.results import Multipliers
from ..nlp.descent import FROM_A_GOOD_POINT, descend
from ..state.solve_state import SolveState
from .lagrangian_dual import solve_lagrangian_dual


def conic_dual(state: SolveState) -> Multipliers | None:
    """Prove the dual bound, offer the Lagrangian's stationary point, and return the multipliers."""
    problem = state.problem
    general = np.flatnonzero(problem.integer & ~problem.binary)
    if len(general):
        raise ModelError(
            f"Method conic_dual takes continuous and binary variables, but {problem.variable_name(general[0])} "
            "is a general integer. Use method='auto'."
        )
    nonnegative = (problem.lower >= 0) & (state.options.relaxation != "sdp")
    bound, dual = solve_lagrangian_dual(problem, nonnegative, state.deadline)  # steps 1 and 2
    state.prove(bound, "conic_dual")
    if dual is None:
        state.progress.note("The conic dual has no solution, so this approximation cannot solve the model.")
        return None
    x = -np.linalg.pinv(dual.A, 1e-7, hermitian=True) @ dual.b  # step 3
    state.record("conic_dual", 1, x, 0.0)
    # The second stage backs off from σ*, which leaves x off by about 1e-3. Only that much is repaired.
    nearby = descend(problem, x, problem.box, state.deadline, FROM_A_GOOD_POINT)
    is_near = np.abs(nearby - x).max(initial=0.0) <= 1e-2 * (1 + np.abs(x).max(initial=0.0))
    state.offer(nearby if is_near else x, "conic_dual")  # step 4
    cones = tuple(cone_multiplier(cone.kind, values) for cone, values in zip(problem.cones, dual.cones))
    return Multipliers(dual.rows, dual.bounds, cones)

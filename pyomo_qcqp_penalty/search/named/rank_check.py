"""The check behind a reported rank of 1: the relaxation's point must solve the model as stated.

Eigenvalues cannot tell. They know nothing of integers, curves or products outside the blocks, and on a wide box a
whole spread of points is below their threshold.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...base.options.options import Options
from ...base.runtime import Deadline, ModelError, Stopped, Vector
from ...points.nlp.projection import repair
from ...points.state.stated_state import StatedState
from ...problem.model.public_problem import as_model
from ...problem.model.stated import Model
from ...problem.qcqp import QCQP
from ...problem.results import RelaxationResult

_NEAR = 1e-3  # how far a point may move: a share of its largest entry or of 1, and of each range and each integer step


def with_rank_one_checked(
    result: RelaxationResult, problem: QCQP, options: Options, deadline: Deadline
) -> RelaxationResult:
    """The result with a rank of 1 confirmed and its point cleaned, or else raised to 2."""
    if result.rank != 1 or result.x is None:
        return result
    x = problem.real(result.x).copy()
    with suppress(Stopped, ModelError):  # the latter if the problem was changed so that no model stands behind it
        model = as_model(problem)
        if (solution := _solution_near(model, x[: model.n], result.bound, options, deadline)) is not None:
            x[: model.n] = solution
            return replace(result, x=problem.as_given(x) if np.iscomplexobj(result.x) else x)
    return replace(result, rank=2)


def _solution_near(model: Model, x: Vector, bound: float, options: Options, deadline: Deadline) -> Vector | None:
    """A feasible point next to x that closes the gap to the bound, and owes that to no tolerance."""
    state = StatedState(model, replace(options, callback=None, polish=True), deadline)
    state.incumbent.offer(repair(model, model.rounded(x), deadline), "relaxation")
    if state.incumbent.x is None or (solution := state.incumbent.exact_point_near(state.incumbent.x, deadline)) is None:
        return None
    sizes = np.where(model.integer, 1.0, np.minimum(np.abs(x).max(initial=1.0), model.box.width))
    is_near = (np.abs(solution - model.box.clip(x)) <= _NEAR * sizes).all()
    value = model.value(solution)
    return solution if is_near and model.outer.sign * (value - bound) <= options.tolerance(value) else None

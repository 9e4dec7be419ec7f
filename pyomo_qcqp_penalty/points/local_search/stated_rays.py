"""The search for a straight ray in the model's own variables.

Under a power such a ray is a curve of the reformulation, so the search there cannot find it.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...base.runtime import Deadline, Vector
from ...base.safe import ConicProgram
from ...bounds.engines.interface import Goal
from ...bounds.engines.registry import solve_program
from ...problem.model.stated import Model
from ..verify.unboundedness import is_linear_row
from .ray_search import MOST_AXES, open_directions, whole_variants

_RANDOM_DIRECTIONS = 8
_LARGEST_LINEAR_SEARCH = 20_000  # terms
_FAR = (1e12, 1e3)  # steps, in multiples of the start's size; the second is for a power that overflows
_ON_A_ROW = 1e-6  # relative to the size of its terms


def find_stated_rays(model: Model, x: Vector, best: Vector, deadline: Deadline) -> Iterator[Vector]:
    """Directions that look like rays from the feasible point x. `best` may have run far along one."""
    value = model.outer.sign * model.value(x)
    for direction in _candidates(model, best - x, deadline):
        deadline.check()
        yield from (each for each in whole_variants(direction) if _looks_like_a_ray(model, x, value, each))


def _looks_like_a_ray(model: Model, x: Vector, value: float, direction: Vector) -> bool:
    """Whether a point far along the direction keeps to the rows, and is better than this value."""
    outer = model.outer
    if (direction != np.rint(direction))[model.integer].any():
        return False
    for step in _FAR:
        symbols = model.graph.evaluate(x + step * (1 + np.abs(x).max()) * direction).symbols
        if np.isfinite(sizes := outer.functions.absolute.values(np.abs(symbols))).all():
            allowed = _ON_A_ROW * (1 + sizes[1 : 1 + outer.rows.count])
            return outer.sign * outer.value(symbols) < value and (np.abs(outer.row_excess(symbols)) <= allowed).all()
    return False


def _candidates(model: Model, run: Vector, deadline: Deadline) -> Iterator[Vector]:
    n, cone = model.n, open_directions(model.box)
    # A generator of its own leaves the rest of the search as it would be without this one.
    drawn = np.random.default_rng(0).uniform(-1, 1, (_RANDOM_DIRECTIONS, n))
    guesses = [run / (np.abs(run).max() or 1.0), np.ones(n), -np.ones(n), *drawn]
    yield from map(cone.clip, guesses)
    for index in np.flatnonzero(cone.width > 0)[:MOST_AXES]:
        yield from (side * (np.arange(n) == index) for side in cone)
    is_linear, outer = is_linear_row(model), model.outer
    if is_linear.any() and model.size <= _LARGEST_LINEAR_SEARCH:
        rows = outer.rows.linear[is_linear][:, :n]
        lower, upper = (np.where(np.isfinite(s), 0.0, s)[is_linear] for s in (outer.row_lower, outer.row_upper))
        for guess in guesses:
            program = ConicProgram(-guess, 0.0, rows, lower, upper, cone, np.zeros(n, dtype=bool))
            if (furthest := solve_program("simplex", program, Goal(bound=False), deadline).z) is not None:
                yield cone.clip(furthest)

"""Points from the matrix of a relaxation that the user has solved. It proves nothing, and so gives no bound."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...base.runtime import Matrix, OptionError, Vector
from ...problem.model.stated import Model
from ..nlp.descent import FROM_AFAR
from ..state.solve_state import SolveState

_SAMPLES, _WORK, _DESCENT_WORK = 20, 2.0, 0.5
_CORNER_ERROR = 1e-2


def points_from_matrix(model: Model, matrix: Matrix, seed: int) -> list[Vector]:
    """The matrix's leading point, and Gaussian samples with the mean x and the covariance X - xx*."""
    outer, rng = model.outer, np.random.default_rng(seed)
    x, X = _mean_and_moments(model, matrix)
    if not len(x):
        return []
    # A relaxation leaves the entries of a variable that occurs only linearly to chance.
    is_lifted = (outer.functions.in_products | model.graph.arguments.occurs)[: len(x)]
    values, vectors = np.linalg.eigh(((X + X.conj().T) / 2 - np.outer(x, x.conj())) * np.outer(is_lifted, is_lifted))
    spread = vectors * np.sqrt(np.maximum(values, 0.0))
    # Where the model is symmetric, x rests at the centre, and the point is in the first eigenvector.
    leading = x + spread[:, -1] * (values[-1] > np.linalg.norm(x[is_lifted]) ** 2)
    noise = rng.standard_normal((2, _SAMPLES, len(x)))
    samples = x + ((noise[0] + 1j * noise[1]) / np.sqrt(2) if outer.is_complex else noise[0]) @ spread.T
    return [model.box.clip(outer.real(point)) for point in (leading, *samples)]


def _mean_and_moments(model: Model, matrix: Matrix) -> tuple[Vector, Matrix]:
    n = model.n // 2 if model.outer.is_complex else model.n
    if np.iscomplexobj(matrix) and not model.outer.is_complex:
        raise OptionError("The option matrix is complex, but the variables are real.")
    if len(matrix) not in (n, n + 1):
        raise OptionError(
            f"The option matrix has order {len(matrix)}. For {n} variables, X has order {n}, and [[1, x'], [x, X]] "
            "one more."
        )
    if len(matrix) == n:
        return np.zeros(n), matrix
    if abs(matrix[0, 0] - 1) > _CORNER_ERROR:
        raise OptionError(f"The option matrix stands for [[1, x'], [x, X]], but its first entry is {matrix[0, 0]}.")
    return matrix[1:, 0], matrix[1:, 1:]


def round_given_points(state: SolveState, points: Sequence[Vector]) -> None:
    """Offers each, and with polish descends from as many as the work allows."""
    limit = state.deadline.work + _WORK
    for point in map(state.reduce, points):
        state.offer(point, "given matrix")
        if state.options.polish and state.deadline.work < limit:
            state.polish(point, "given matrix", FROM_AFAR, _DESCENT_WORK)

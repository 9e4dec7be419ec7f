"""Eigenvectors of the dual slack with negative eigenvalues. They become new columns of the factor."""

from __future__ import annotations

import numpy as np
from scipy.linalg import eigh

from ....base.linalg.cholesky import Cholesky
from ....base.runtime import Deadline, Matrix, Sparse, Vector, costs
from .form import FactoredForm

_LARGEST_DENSE = 300
_SHIFT_RISE, _LARGEST_SHIFT = 8.0, 1e20
_PRECONDITIONED_STEPS, _PLAIN_STEPS, _EXTRA_VECTORS = 6, 60, 3


class NegativeDirections:
    """Finds directions of negative curvature of the dual slack S without its first row and column.

    At a stationary V, where SV = 0, all of S is semidefinite if that submatrix is.
    """

    def __init__(self, form: FactoredForm) -> None:
        self._form = form
        self._cholesky: Cholesky | None = None
        self._is_ordered = False

    def below(self, threshold: float, coefficients: Vector, most: int, deadline: Deadline) -> tuple[Vector, Matrix]:
        """Up to `most` curvatures below -threshold, the least first, and their directions as orthonormal columns."""
        block, n = self._form.block, self._form.block.order - 1
        if most <= 0 or not n:
            return np.zeros(0), np.zeros((n, 0))
        slack = self._form.symmetric(coefficients)[1:, 1:]
        if n <= _LARGEST_DENSE:
            deadline.spend(costs.dense_eigenvectors(n))
            if not np.isfinite(slack.data).all():
                raise np.linalg.LinAlgError
            values, vectors = eigh(slack.toarray(), subset_by_index=(0, min(most, n) - 1))
            return values[values < -threshold], vectors[:, values < -threshold]
        cholesky, shift = self._planned(deadline), threshold
        entries = (coefficients[: block.size] * np.where(block.left == block.right, 1.0, 0.5))[block.left > 0]
        while cholesky is not None and not cholesky.factor(np.append(entries, np.full(n, shift)), deadline):
            shift *= _SHIFT_RISE
            if not 0 < shift < _LARGEST_SHIFT:
                raise np.linalg.LinAlgError
        if cholesky is not None and shift == threshold:
            return np.zeros(0), np.zeros((n, 0))
        values, vectors = _least_eigenpairs(slack, most + _EXTRA_VECTORS, cholesky, deadline)
        chosen = np.flatnonzero(values < -threshold)[:most]
        return values[chosen], vectors[:, chosen]

    def _planned(self, deadline: Deadline) -> Cholesky | None:
        if not self._is_ordered:
            block, n = self._form.block, self._form.block.order - 1
            left, right = (np.append(side[block.left > 0] - 1, np.arange(n)) for side in (block.left, block.right))
            self._cholesky = Cholesky.of_pattern(n, left, right, self._form.largest_factor, deadline)
            self._is_ordered = True
        return self._cholesky


def _least_eigenpairs(slack: Sparse, count: int, factor: Cholesky | None, deadline: Deadline) -> tuple[Vector, Matrix]:
    """The `count` least Ritz values and their vectors, after a fixed number of steps of Knyazev's LOBPCG.

    Each value is a Rayleigh quotient, so a true curvature, however far from converged.
    """
    n = slack.shape[0]
    basis, previous = np.random.default_rng(0).standard_normal((n, count)), np.zeros((n, 0))
    for _ in range(_PLAIN_STEPS if factor is None else _PRECONDITIONED_STEPS):
        basis = np.linalg.qr(basis)[0]
        image = slack @ basis
        values, mixture = (part[..., :count] for part in np.linalg.eigh(basis.T @ image))
        vectors = basis @ mixture
        residuals = image @ mixture - vectors * values
        deadline.spend(costs.conjugate_gradient_step((slack.nnz + 2 * basis.size) * basis.shape[1], basis.size))
        if deadline.expired:
            break
        search = residuals if factor is None else factor.solve(residuals.T, deadline).T
        basis, previous = np.hstack([vectors, search, previous]), vectors
    return values, vectors

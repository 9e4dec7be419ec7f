"""Proofs that a symmetric matrix has no eigenvalue below a number."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack

from ..problem.deadline import Deadline
from ..problem.sparse import row_of_entries
from ..problem.types import EPSILON, Mask, Matrix, Sparse

_LARGEST_CORE = 8000  # a dense matrix of this order takes 512 MB
_LARGEST_FILL = 2e7
_DENSE_SHARE = 0.08


def dense_eigenvalue_floor(matrix: Matrix) -> float:
    """A number at or below every eigenvalue. LAPACK's error is a small multiple of eps·‖A‖."""
    if not np.isfinite(matrix).all():
        return -np.inf
    values = np.linalg.eigvalsh(matrix)
    return float(values[0] - 4 * len(values) * EPSILON * np.abs(values).max()) if len(values) else 0.0


def sparse_eigenvalue_floor(matrix: Sparse, deadline: Deadline) -> float:
    """The same for a large matrix: a Lanczos estimate, lowered until a Cholesky factorisation confirms it."""
    order, diagonal = matrix.shape[0], matrix.diagonal()
    sums = abs(matrix).sum(axis=1)
    gershgorin = float((diagonal + np.abs(diagonal) - sums).min() - 4 * order * EPSILON * sums.max())
    estimate = _lanczos_estimate(matrix, deadline)
    margin = 0.05 * abs(estimate) + 1e-9 * sums.max()
    while estimate - margin > gershgorin and not deadline.expired:
        shift = estimate - margin
        definite = _factorises(sp.csr_array(matrix - shift * sp.eye_array(order)), deadline)
        if definite is None:
            break
        if definite:
            # A Cholesky run that ends factors A + E with ‖E‖ <= gamma(n+1)·trace(A) (Demmel; Rump 2006).
            return shift - 2 * (order + 1) * EPSILON * float((diagonal - shift).sum())
        margin *= 8
    return gershgorin


def _lanczos_estimate(matrix: Sparse, deadline: Deadline, steps: int = 500) -> float:
    from scipy.linalg import eigvalsh_tridiagonal

    vector = np.random.default_rng(0).standard_normal(matrix.shape[0])
    vector /= np.linalg.norm(vector)
    previous, diagonal, beside = np.zeros_like(vector), [], [0.0]
    for _ in range(steps):
        image = matrix @ vector - beside[-1] * previous
        diagonal.append(float(image @ vector))
        image -= diagonal[-1] * vector
        beside.append(float(np.linalg.norm(image)))
        if beside[-1] < 1e-12 or deadline.expired:
            break
        previous, vector = vector, image / beside[-1]
    deadline.spend(steps * (2e-5 + 1.5e-9 * matrix.nnz))
    return float(eigvalsh_tridiagonal(np.array(diagonal), np.array(beside[1:-1]))[0])


def _factorises(matrix: Sparse, deadline: Deadline) -> bool | None:
    """Whether Cholesky's method ends with positive pivots; None if it would take too much time or memory.

    Rounds of independent low-degree pivots shrink the matrix, and LAPACK takes the dense core that
    remains. On random graphs that is several times faster than a scalar sparse factorisation.
    """
    while matrix.shape[0] > 300 and matrix.nnz < min(_DENSE_SHARE * matrix.shape[0] ** 2, _LARGEST_FILL):
        if deadline.expired:
            return None
        chosen = _independent_pivots(matrix)
        pivots = matrix.diagonal()[chosen]
        if pivots.min() <= 0:
            return False
        rest = matrix[~chosen]
        columns = rest[:, chosen] @ sp.diags_array(1 / np.sqrt(pivots))
        matrix = sp.csr_array(rest[:, ~chosen] - columns @ columns.T)
        deadline.spend(1e-3 + 3e-8 * matrix.nnz)
    order = matrix.shape[0]
    work = order**3 / 1e11
    if order > _LARGEST_CORE or work > deadline.remaining:
        return None
    deadline.spend(work)
    return bool(order == 0 or lapack.dpotrf(matrix.toarray().T, overwrite_a=True, clean=False)[1] == 0)


def _independent_pivots(matrix: Sparse) -> Mask:
    """Nodes of low degree that come before all their neighbours, so that no two are adjacent."""
    degree = np.diff(matrix.indptr)
    priority = degree + np.random.default_rng(0).random(len(degree))
    rows = row_of_entries(matrix)
    chosen = degree <= max(np.quantile(degree, 0.3), 2 * degree.min())
    chosen[rows[priority[matrix.indices] < priority[rows]]] = False
    return chosen

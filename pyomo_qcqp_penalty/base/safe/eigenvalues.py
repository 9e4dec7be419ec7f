"""Proofs that a symmetric matrix has no eigenvalue below a number."""

from __future__ import annotations

import math

import numpy as np
import scipy.sparse as sp
from scipy.linalg import eigvalsh_tridiagonal

from ..linalg.cholesky import LARGEST_FACTOR, Cholesky
from ..runtime import Deadline, Mask, Matrix, Sparse, Vector, costs
from .margins import EPSILON, LAST_DIGIT, eigenvalue_error
from .rounding import accurate_product

_ABOVE_LANCZOS, _SHIFT_RISE, _MARGIN_OVER_ERRORS = 1.05, 4.0, 1.25
_LEAST_SHIFT, _LARGEST_SHIFT = 1e-13, 1e3  # of the largest entry
_NEARLY_FLAT = 1e-8  # of the largest eigenvalue


DenseQuadratic = tuple[Matrix, Vector, float]  # x'Qx + c'x + d


def dense_eigenvalue_floor(matrix: Matrix) -> float:
    """A number at or below every eigenvalue. LAPACK's error is a small multiple of eps·‖A‖."""
    if not np.isfinite(matrix).all():
        return -np.inf
    values = np.linalg.eigvalsh(matrix)
    return float(values[0] - eigenvalue_error(np.abs(values).max(), len(values))) if len(values) else 0.0


def is_semidefinite_to_its_last_digit(matrix: Matrix, roundoff: float) -> bool:
    """Whether the last digits of the entries, and their relative error `roundoff`, explain each negative eigenvalue.

    LAPACK's eigenvalues are too coarse for that. Those near 0 are computed again on the span of their vectors.
    """
    unit = np.ldexp(1.0, -(np.frexp(matrix.diagonal())[1] // 2))
    matrix = matrix * np.outer(unit, unit)
    values, vectors = np.linalg.eigh(matrix)
    flat = vectors[:, values < _NEARLY_FLAT * values[-1]]
    # The digits of a large, dense part explain nothing along variables whose own rows are short.
    sizes = np.minimum(np.abs(matrix).sum(axis=1, keepdims=True), np.linalg.eigvalsh(np.abs(matrix))[-1])
    room = (LAST_DIGIT + roundoff) * sizes
    return bool((np.linalg.eigvalsh(flat.T @ (accurate_product(matrix, flat) + room * flat)) >= 0).all())


def sparse_eigenvalue_floor(matrix: Sparse, deadline: Deadline) -> float:
    """A lower bound on the eigenvalues: a Lanczos estimate, lowered until a Cholesky factorisation confirms it."""
    order, diagonal = matrix.shape[0], matrix.diagonal()
    sums = abs(matrix).sum(axis=1)
    gershgorin = float((diagonal + np.abs(diagonal) - sums).min() - 4 * order * EPSILON * sums.max())
    least = -_ABOVE_LANCZOS * _lanczos_estimate(matrix, deadline)
    everywhere = np.ones(order, dtype=bool)
    return max(gershgorin, -sparse_shift_to_definite(matrix, everywhere, np.zeros(order), deadline, least, -gershgorin))


def sparse_shift_to_definite(
    matrix: Sparse,
    shifted: Mask,
    diagonal_error: Vector,
    deadline: Deadline,
    least: float = 0.0,
    most: float = math.inf,
) -> float:
    """A small e > 0 for which matrix + e·diag(shifted) - diag(diagonal_error) is proved positive semidefinite, or inf.

    A Cholesky run that ends has factored A + E, and a symmetric E is at most the diagonal of its rows' sums. So A is
    factored with a margin taken off its diagonal, and the proof holds if the margin covers those sums.
    """
    order, diagonal, off = matrix.shape[0], matrix.diagonal(), sp.triu(matrix, 1, format="coo")
    left, right = np.append(off.row, np.arange(order)), np.append(off.col, np.arange(order))
    cholesky = Cholesky.of_pattern(order, left, right, LARGEST_FACTOR, deadline)
    largest = float(np.abs(matrix.data).max(initial=0.0)) or 1.0
    amount, margin = max(least, _LEAST_SHIFT * largest), np.zeros(order)
    margin[shifted] = amount / 100
    while cholesky is not None and amount < min(most, _LARGEST_SHIFT * largest):
        if cholesky.size.work > deadline.remaining:
            break
        if not cholesky.factor(np.append(off.data, diagonal + amount * shifted - diagonal_error - margin), deadline):
            amount *= _SHIFT_RISE
            continue
        diagonal_size = np.abs(diagonal) + amount * shifted + diagonal_error + margin
        errors = EPSILON * cholesky.backward_error() + 4 * EPSILON * diagonal_size
        if (errors <= margin).all():
            return amount
        margin = np.maximum(margin, _MARGIN_OVER_ERRORS * errors)
        amount += margin[shifted].max(initial=0.0)
    return math.inf


def _lanczos_estimate(matrix: Sparse, deadline: Deadline, steps: int = 500) -> float:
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
    deadline.spend(steps * costs.lanczos_step(matrix.nnz))
    return float(eigvalsh_tridiagonal(np.array(diagonal), np.array(beside[1:-1]))[0])


def convex_minimum(function: DenseQuadratic, sizes: DenseQuadratic, errors: DenseQuadratic, x: Vector) -> float:
    """The lower bound q(x) - ‖∇q(x)‖² / (4·λmin) on a quadratic q; -inf unless q is proved strictly convex.

    `sizes` has the magnitudes from which its coefficients were summed, and `errors` what they may be off by besides.
    """
    Q, c, d = function
    noise = 4 * (len(x) + 2) * EPSILON
    floor = dense_eigenvalue_floor(Q) - 2 * EPSILON * float(np.linalg.norm(sizes[0])) - float(np.linalg.norm(errors[0]))
    if floor <= 0:
        return -math.inf
    dQ, dc, dd = noise * sizes[0] + errors[0], noise * sizes[1] + errors[1], noise * sizes[2] + errors[2]
    slope = np.abs(2 * Q @ x + c) + 2 * dQ @ np.abs(x) + dc
    rounding = np.abs(x) @ (dQ @ np.abs(x) + dc) + dd
    return float(x @ (Q @ x + c) + d - slope @ slope / (4 * floor) - rounding)

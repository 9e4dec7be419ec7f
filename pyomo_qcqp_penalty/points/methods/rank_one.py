"""Rank-one reduction: from a matrix X >= 0 to a vector x with x'Ax = <A, X> for given forms A."""

from __future__ import annotations

import numpy as np
from scipy.linalg import hankel, null_space, toeplitz

from ...base.runtime import Matrix, Vector


def reduce_rank(X: Matrix, objective: Matrix, forms: list[Matrix]) -> Vector:
    """x with x'Ax = <A, X> for up to two forms A (Pataki 1998). At an optimal X the objective is kept too.

    Two columns U span three symmetric matrices, so some D has <U'AU, D> = 0 for both forms, and
    U(I + tD)U' loses rank at the t where I + tD turns singular.
    """
    values, vectors = np.linalg.eigh(X)
    columns = (vectors * np.sqrt(np.maximum(values, 0.0))).T[::-1]
    x = columns[0]
    for column in columns[1:][values[-2::-1] > 1e-12 * values[-1]]:
        pair = np.column_stack([x, column])
        small = [pair.T @ form @ pair for form in (objective, *forms)]
        rows = np.array([[m[0, 0], 2 * m[0, 1], m[1, 1]] for m in small])
        d = null_space(rows[1:])[:, -1]
        ends, directions = np.linalg.eigh([[d[0], d[1]], [d[1], d[2]]])
        # Of the one or two ways to the boundary, take the one that is better for the objective.
        ways = [k for k in (0, 1) if ends[k] != 0 and ends[1 - k] / ends[k] <= 1]
        k = min(ways, key=lambda k: -(rows[0] @ d) / ends[k])
        x = pair @ directions[:, 1 - k] * np.sqrt(1 - ends[1 - k] / ends[k])
    return x


def spectral_factor(X: Matrix) -> Vector:
    """z with the same sums along diagonals as X: Σ_i z[i+k]·conj(z[i]) = Σ_i X[i+k, i].

    This is Wilson's Newton iteration (1969), which also converges where the spectrum touches zero.
    """
    n = len(X)
    wanted = np.array([np.trace(X, -k) for k in range(n)], dtype=complex)
    z = np.zeros(n, dtype=complex)
    z[0] = np.sqrt(max(wanted[0].real, 0.0))
    for _ in range(80 if z[0] else 0):
        # The autocorrelation changes by  ahead @ dz + behind @ conj(dz).
        ahead, behind = np.triu(toeplitz(z.conj(), z.conj())), hankel(z)
        residual = wanted - ahead @ z
        if np.abs(residual).max() <= 1e-13 * wanted[0].real:
            break
        total = ahead + behind
        system = np.block([[total.real, (behind - ahead).imag], [total.imag, (ahead - behind).real]])
        step = np.linalg.lstsq(system, np.concatenate([residual.real, residual.imag]), rcond=None)[0]
        z += step[:n] + 1j * step[n:]
    return z

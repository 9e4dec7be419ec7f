"""Continuous variables that a binary switches off, as x <= M·z does."""

import numpy as np

from ...base.runtime import Indices
from ...problem.qcqp import QCQP


def switching_binaries(problem: QCQP) -> Indices:
    """For each variable, a binary at whose 0 the bounds and one row of two terms make it exactly 0; or else -1."""
    rows, switches = problem.rows, np.full(problem.n, -1)
    short = np.flatnonzero(rows.is_linear & (np.diff(rows.linear.indptr) == 2))
    short = short[~np.isin(short, rows.error.row)]
    for own, other in ((0, 1), (1, 0)):
        x, z = (rows.linear.indices[rows.linear.indptr[short] + place] for place in (own, other))
        a = rows.linear.data[rows.linear.indptr[short] + own]
        is_capped = [problem.row_upper[short] == rows.constant[short], problem.row_lower[short] == rows.constant[short]]
        never_rises, never_falls = np.where(a > 0, is_capped, is_capped[::-1])
        is_off = (never_rises | (problem.upper[x] <= 0)) & (never_falls | (problem.lower[x] >= 0))
        chosen = is_off & (a != 0) & problem.binary[z] & ~problem.binary[x]
        switches[x[chosen]] = z[chosen]
    return switches

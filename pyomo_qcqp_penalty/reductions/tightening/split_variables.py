"""Bounds on the two parts of a split p = u - v with u·v = 0. FBBT finds none, since each part waits for the other's."""

import numpy as np

from ...base.linalg.sparse import row_of_entries
from ...base.safe import Box, collected, enclosure
from ...problem.qcqp import QCQP


def split_bounds(problem: QCQP, box: Box) -> Box:
    """The box with u <= max(0, -rest/a) from each row a·u + b·v + rest = 0 with a·b < 0, and likewise for v."""
    rows, (row, u, v, _) = problem.rows, problem.rows.products
    is_exact_equality = (problem.row_lower == problem.row_upper) & ~np.isin(np.arange(rows.count), rows.error.row)
    is_product = (np.diff(rows.quadratic.indptr) == 1) & (np.diff(rows.linear.indptr) == 0)
    is_pair = (is_exact_equality & is_product & (problem.row_upper == rows.constant))[row] & (u != v)
    is_pair &= (box.lower[u] >= 0) & (box.lower[v] >= 0)
    if not is_pair.any():
        return box
    u, v, equalities = u[is_pair], v[is_pair], np.flatnonzero(is_exact_equality & rows.is_linear)
    linear = rows.linear[equalities]
    both = linear[:, u].multiply(linear[:, v]).tocsr()
    row, pair = equalities[row_of_entries(both)[both.data < 0]], both.indices[both.data < 0]
    terms = rows.take(row).scaled(1.0, -problem.row_upper[row]).safe_terms
    is_own = (terms.right == u[pair][terms.row]) | (terms.right == v[pair][terms.row])
    rest, derived = enclosure(collected(terms.take(~is_own), len(row), problem.n), box), box.copy()
    for part in (u[pair], v[pair]) if len(row) else ():
        np.fmin.at(derived.upper, part, np.max(-np.array(rest) / rows.linear[row, part], axis=0, initial=0.0))
    return box.tightened(derived, problem.integer)

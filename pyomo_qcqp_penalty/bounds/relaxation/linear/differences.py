"""A variable d = x + r·y wherever a row holds exactly a·d² on its concave side, as the distances of a packing do.

The tree can then split the range of d, and propagate through its square.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ....base.linalg.sparse import from_entries
from ....base.runtime import Indices, Vector
from ....base.safe import Box, SafeTerms, collected
from ....problem.qcqp import QCQP
from ..extension import Extension


def with_differences(extension: Extension) -> Extension:
    """Adds the variables d and writes those rows in d². The row d² <= (x + r·y)² keeps the old products' envelopes."""
    old, products = extension.problem, extension.problem.rows.products
    places, ratio = _concave_squares(old, extension.base.n)
    if not len(ratio):
        return extension
    mixed = products.take(places[0])
    pairs, which = np.unique(np.column_stack([mixed.left, mixed.right, ratio]), axis=0, return_inverse=True)
    (x, y), r, new, ones = pairs[:, :2].T.astype(int), pairs[:, 2], np.arange(len(pairs)), np.ones(len(pairs))
    forms = from_entries(np.tile(new, 2), np.append(x, y), np.append(ones, r), (len(r), extension.base.n))
    extension = extension.with_forms(forms, Box(-np.inf * ones, np.inf * ones))

    problem, rows, d = extension.problem, extension.problem.rows, old.n + new
    renamed = SafeTerms(mixed.row, d[which.ravel()], d[which.ravel()], products.value[places[1]])
    link_terms = (d, d, ones), (x, x, -ones), (x, y, -2 * r), (y, y, -r * r)
    links = [SafeTerms(rows.count + new, *term) for term in link_terms]
    # The errors of the old coefficients stay, since they do not cancel as their terms do.
    terms = rows.safe_terms
    terms = SafeTerms.join([terms.zeroed(np.isin(np.arange(len(terms.row)), places)), renamed, *links])
    rewritten = collected(terms, rows.count + len(r), problem.n)
    lower, upper = np.append(problem.row_lower, -np.inf * ones), np.append(problem.row_upper, 0 * ones)
    return replace(extension, problem=replace(problem, rows=rewritten, row_lower=lower, row_upper=upper))


def _concave_squares(problem: QCQP, base_count: int) -> tuple[Indices, Vector]:
    """The places of x·y, x² and y² among the rows' products, as three rows; and r, which is ± a power of two."""
    row, left, right, value = problem.rows.products
    ends, uses = np.unique(np.append(row * problem.n + left, row * problem.n + right), return_inverse=True)
    first, second = uses.reshape(2, -1)
    square_at = np.full(len(ends), -1)
    square_at[first[left == right]] = np.flatnonzero(left == right)
    # Each of the two variables occurs in its square, which counts twice, and in this product alone.
    is_alone = (np.bincount(uses, minlength=len(ends)) == 3) & (square_at >= 0)
    suits = (left != right) & is_alone[first] & is_alone[second] & ~problem.binary[left] & (right < base_count)
    mixed = np.flatnonzero(suits)
    places = np.array([mixed, square_at[first[mixed]], square_at[second[mixed]]])
    b, a, c = value[places]
    ratio, other_side = b / (2 * a), np.where(a > 0, problem.row_upper[row[mixed]], problem.row_lower[row[mixed]])
    is_exact = (np.abs(np.frexp(ratio)[0]) == 0.5) & (2 * a * ratio == b) & (a * ratio**2 == c) & np.isinf(other_side)
    return places[:, is_exact], ratio[is_exact]

"""Whether multipliers are determined by the point, or only by its distance from a degenerate constraint.

Where the active gradients vanish or are dependent, as at a cusp, no multipliers need exist. A point a distance d away
still has some, of a size like 1/d. The sign of this is that the gradients change wholly within one Newton step.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from ...base.linalg.sparse import row_maxima, row_of_entries, sum_by, transposed_product
from ...base.runtime import Indices, Mask, Vector
from ...base.safe import rounding_error
from .linearisation import Linearisation

_LARGEST_CHANGE = 0.1  # relative to a gradient; at a zero of order k a Newton step changes it by 1/2 or more
_LEAST_SLOPE = 1e-7  # relative to the objective's largest
_LONGEST_STEP = 1e5  # times the distance that counts as none


def is_degenerate(local: Linearisation, duals: Vector, is_free: Mask) -> bool:
    """Whether the constraint qualification fails: an active gradient changes much within one Newton step.

    `duals` are those of the rows, and `is_free` marks the columns that no bound holds.
    """
    m, n = local.model.outer.rows.count, local.model.n
    rows, duals = np.flatnonzero(duals[:m]), duals[:m][duals[:m] != 0]
    if not len(rows) or (local.model.outer.rows.is_linear[rows].all() and not local.model.graph.count):
        return False
    from scipy.sparse.csgraph import connected_components

    units = sp.diags_array((local.near * is_free)[:n], shape=(len(is_free), n))
    gradients, objective = (sp.csr_array(local.jacobian[part] @ units) for part in (1 + rows, [0]))
    sizes = local.model.outer.rows.absolute.values(np.abs(local.model.graph.evaluate(local.point[:n]).symbols))
    residuals = np.abs(np.array(local.room))[:, rows].min(axis=0) + rounding_error(sizes[rows])

    def changes(step: Vector) -> list[sp.csr_array]:
        step = np.clip(step, -_LONGEST_STEP, _LONGEST_STEP) * local.near[:n]
        return [sp.csr_array(local.jacobian_after(sign * step)[1 + rows] @ units) - gradients for sign in (1, -1)]

    # Each row alone: its gradient may vanish.
    lengths = row_maxima(gradients)
    shares = residuals / np.maximum((gradients * gradients).sum(axis=1), 1e-300)
    step = _largest_in(gradients.indices, np.abs(gradients.data) * shares[row_of_entries(gradients)], n)
    step *= np.where(transposed_product(gradients, duals) < 0, -1.0, 1.0)
    if (np.fmin(*map(row_maxima, changes(step))) > _LARGEST_CHANGE * lengths)[lengths > 0].any():
        return True
    # Together their gradients may be dependent. In each connected part, their weighted sum is the objective's.
    count, parts = connected_components(sp.block_array([[None, gradients.T], [gradients, None]]), directed=False)
    slope, part = objective.toarray()[0], parts[:n]
    sizes, gap = _largest_in(part, np.abs(slope), count), sum_by(parts[n:], np.abs(duals) * residuals, count)
    is_sloped = sizes > _LEAST_SLOPE * np.abs(local.jacobian[[0]].toarray()[0] * local.near).max()
    step = slope * (gap * is_sloped / np.maximum(sum_by(part, slope**2, count), 1e-300))[part]
    moved = (_largest_in(part, np.abs(transposed_product(each, duals)), count) for each in changes(step))
    return bool((np.fmin(*moved) > _LARGEST_CHANGE * sizes)[is_sloped].any())


def _largest_in(groups: Indices, values: Vector, count: int) -> Vector:
    largest = np.zeros(count)
    np.maximum.at(largest, groups, values)
    return largest

"""Which sums the reformulation may multiply out, and about which centre, without losing digits.

Multiplying out gives the smaller and the stronger relaxation. But (x - 1e8)² <= 1 turns into terms of 1e16
that cancel, and a least-squares fit squares its condition number.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from ...base.linalg.sparse import row_maxima, row_of_entries
from ...base.runtime import Mask, Sparse, Vector
from ...base.safe import Box, Quadratics, enclosure
from ..functions.algebraic import Identity
from .stated import Model

# A product whose terms are this many times its function's value is not multiplied out.
_CANCELLATION = 1e7
_CANCELLATION_ON_INTEGERS = 1e12  # only whole steps count there, and one more variable would cost more
_OPEN = 1e9  # a wider range says nothing of where its variable will be
_LEAST_SHIFT = 100.0
_ILL_CONDITIONED, _SINGULAR = 1e-4, 1e-15  # singular values, relative to the largest
_LARGEST_DENSE_FIT = 2e8  # flops
_LONGEST_PRODUCT = 1_000_000  # terms
_LONGEST_WITHIN_A_POLYNOMIAL = 400


class Sums:
    """The affine sums of a model. `forms` has each symbol as an affine function of those that are not `is_sum`."""

    def __init__(self, model: Model, forms: Quadratics, is_sum: Mask, ranges: Box) -> None:
        self._model, self._forms, self._is_sum, self._ranges = model, forms, is_sum, ranges
        self._functions = Quadratics.stack([model.outer.functions, model.graph.arguments])
        self._products = self._functions.products
        self._is_factor = is_sum & self._functions.in_products
        self._box = _with_singleton_rows(model)

    def too_long(self) -> Mask:
        """The sums in products that would have too many terms if multiplied out."""
        row, left, right, _ = self._products
        graph, lengths = self._model.graph, np.diff(self._forms.linear.indptr)
        is_polynomial = np.append(np.zeros(self._model.outer.functions.count, dtype=bool), graph.applying(Identity))
        limit = np.where(is_polynomial[row], _LONGEST_WITHIN_A_POLYNOMIAL, _LONGEST_PRODUCT)
        return self._factors_of(lengths[left] * lengths[right] > limit)

    def centre(self) -> Vector:
        """The point about which to multiply out.

        It is a far box's nearest corner; and for variables that are multiplied only within sums, where those are least.
        """
        model, box, n = self._model, self._box, self._model.n
        nearest = box.nearest_to_origin
        is_far = box.is_far & (np.abs(nearest) > _LEAST_SHIFT) & model.graph.arguments.occurs[:n]
        centre = np.where(is_far, nearest, 0.0)
        sums = self._is_factor & (row_maxima(self._forms.linear[:, n:]) == 0)
        forms = self._forms.take(sums)
        cancelling = self._forms.take(sums & self._cancelling(centre, np.zeros(n)))
        movable = cancelling.occurs[:n] & ~self._functions.in_products[:n]
        if movable.any():
            for _ in range(2):  # the second fit corrects the last digits of the first
                residuals = forms.accurate_values(np.pad(centre, (0, model.graph.count)))
                centre[movable] -= _least_squares(forms.linear[:, np.flatnonzero(movable)], residuals)
            centre = np.where(movable & (np.abs(centre) > _LEAST_SHIFT), box.clip(centre), nearest * is_far)
        return np.where(model.integer, np.rint(centre), centre)

    def worth_keeping(self, centre: Vector) -> Mask:
        """The sums that would lose digits if multiplied out about the centre."""
        reach = self._box.shifted(-centre).reach
        is_open = ~(reach <= _OPEN)
        kept = self._cancelling(centre, np.where(is_open, 1.0, reach)) | self._vanishing()
        return kept | self._ill_conditioned(is_open)

    def _factors_of(self, products: Mask) -> Mask:
        _, left, right, _ = self._products.take(products)
        return self._is_sum & (np.bincount(np.append(left, right), minlength=len(self._is_sum)) > 0)

    def _cancelling(self, centre: Vector, reach: Vector) -> Mask:
        """The sums in products whose terms, within `reach` of the centre, are far above the function's value."""
        model, forms, (row, left, right, value) = self._model, self._forms, self._products
        nodes = (0, model.graph.count)
        sizes = np.abs(forms.values(np.pad(centre, nodes))) + abs(forms.linear) @ np.pad(reach, nodes)
        sizes = np.where(self._is_sum, sizes, 1.0)
        is_whole = abs(forms.linear) @ ~model.outer.integer == 0
        limit = np.where(is_whole[left] & is_whole[right], _CANCELLATION_ON_INTEGERS, _CANCELLATION)
        least = np.abs(enclosure(self._functions, self._ranges).nearest_to_origin)
        scale = np.maximum(np.maximum(least, np.abs(self._targets())), 1.0)
        return self._factors_of(np.abs(value) * sizes[left] * sizes[right] > limit * scale[row])

    def _targets(self) -> Vector:
        """What the other terms of each function must add up to: its side less its constant."""
        outer = self._model.outer
        targets = -self._functions.constant
        targets[1 : 1 + outer.rows.count] += outer.nearest_sides(outer.rows.constant)
        return targets

    def _vanishing(self) -> Mask:
        """The sums in rows such as d² <= 0. Kept, they are seen to be 0; multiplied out, only to half the digits."""
        functions, (row, left, right, value) = self._functions, self._products
        outer, count = self._model.outer, self._functions.count
        is_forced_zero = np.zeros(count, dtype=bool)
        for sign, sides in ((1, outer.row_upper), (-1, outer.row_lower)):
            only_squares = np.bincount(row, (left != right) | (sign * value < 0), count) == 0
            is_forced_zero[1 : 1 + len(sides)] |= only_squares[1 : 1 + len(sides)] & (sides == outer.rows.constant)
        return self._factors_of((is_forced_zero & (np.diff(functions.linear.indptr) == 0))[row])

    def _ill_conditioned(self, is_open: Mask) -> Mask:
        """The sums in free variables, if those are nearly dependent, as 1, t and t² are over calendar years."""
        matrix = self._forms.linear[:, np.flatnonzero(is_open)]
        sums = self._is_factor & (np.diff(matrix.indptr) > 1)
        matrix = matrix[sums]
        matrix = matrix[:, np.unique(matrix.indices)]
        if not sums.any() or not _is_small(matrix):
            return np.zeros(len(sums), dtype=bool)
        values = np.linalg.svd(_balanced(matrix)[0].toarray(), compute_uv=False)
        return sums & ((values < _ILL_CONDITIONED * values[0]) & (values > _SINGULAR * len(values) * values[0])).any()


def _with_singleton_rows(model: Model) -> Box:
    """The bounds, with those that are written as rows. It only guides the choices here, and proves nothing."""
    outer, (lower, upper) = model.outer, model.outer.box.copy()
    rows = outer.rows
    is_single = rows.is_linear & (np.diff(rows.linear.indptr) == 1)
    entry = is_single[row_of_entries(rows.linear)]
    ends = (np.array([outer.row_lower, outer.row_upper]) - rows.constant)[:, is_single] / rows.linear.data[entry]
    np.maximum.at(lower, rows.linear.indices[entry], ends.min(axis=0))
    np.minimum.at(upper, rows.linear.indices[entry], ends.max(axis=0))
    return Box(np.minimum(lower, upper)[: model.n], upper[: model.n])


def _is_small(matrix: Sparse) -> bool:
    return matrix.shape[0] * matrix.shape[1] * min(matrix.shape) <= _LARGEST_DENSE_FIT


def _balanced(matrix: Sparse) -> tuple[Sparse, Vector, Vector]:
    """Columns, then rows, divided by their largest entries; and the two factors."""
    columns = 1 / np.maximum(row_maxima(sp.csr_array(matrix.T)), 1e-300)
    matrix = sp.csr_array(matrix @ sp.diags_array(columns))
    rows = 1 / np.where(np.diff(matrix.indptr) > 0, row_maxima(matrix), np.inf)
    return sp.diags_array(rows) @ matrix, rows, columns


def _least_squares(matrix: Sparse, target: Vector) -> Vector:
    matrix, rows, columns = _balanced(matrix)
    if _is_small(matrix):
        return columns * np.linalg.lstsq(matrix.toarray(), rows * target)[0]
    from scipy.sparse.linalg import lsqr

    return columns * lsqr(matrix, rows * target, atol=1e-12, btol=1e-12, iter_lim=300)[0]

"""A list of quadratic functions of the same variables, stored sparsely."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .sparse import from_entries, row_of_entries, row_starts, sum_by, transposed_product, with_data
from .types import EPSILON, Indices, Mask, Matrix, Sparse, Vector

ONE = -1  # in a term, the index of the constant factor 1
_UNIT = np.ones(1)


class Terms(NamedTuple):
    """Term t adds value[t] · x[left[t]] · x[right[t]] to function row[t]. A factor may be `ONE`."""

    row: Indices
    left: Indices
    right: Indices
    value: Vector

    def take(self, which: Mask | Indices | slice) -> Terms:
        return Terms(self.row[which], self.left[which], self.right[which], self.value[which])

    @staticmethod
    def join(parts: Sequence[Terms]) -> Terms:
        return Terms(*(np.concatenate(column) for column in zip(*parts)))


@dataclass(frozen=True, eq=False)
class Quadratics:
    """f(x) = quadratic @ (x[left] · x[right]) + linear @ x + constant, with left <= right.

    `error` is how far rounding in earlier rewrites may have moved each function. Proofs allow for it.
    """

    quadratic: Sparse
    left: Indices
    right: Indices
    linear: Sparse
    constant: Vector
    error: Vector

    @staticmethod
    def from_terms(terms: Terms, count: int, n: int, error: Vector | None = None) -> Quadratics:
        """Collect terms in any order; equal ones are summed."""
        row, first, second = (np.asarray(part, dtype=np.int64) for part in terms[:3])
        value = np.asarray(terms.value, dtype=float)
        left, right = np.minimum(first, second), np.maximum(first, second)
        is_constant, is_product = right == ONE, left != ONE
        is_linear = ~is_constant & ~is_product
        keys, column = np.unique(left[is_product] * n + right[is_product], return_inverse=True)
        quadratic = from_entries(row[is_product], column, value[is_product], (count, len(keys)))
        used = np.bincount(quadratic.indices, minlength=len(keys)) > 0
        if not used.all():
            quadratic, keys = quadratic[:, used], keys[used]
        linear = from_entries(row[is_linear], right[is_linear], value[is_linear], (count, n))
        constant = sum_by(row[is_constant], value[is_constant], count)
        error = np.zeros(count) if error is None else error
        return Quadratics(quadratic, keys // max(n, 1), keys % max(n, 1), linear, constant, error)

    @staticmethod
    def from_dense(Q: Matrix, c: Vector, constant: float = 0.0) -> Quadratics:
        """The one function x'Qx + c'x + constant."""
        left, right = np.nonzero(Q)
        left, right = (
            np.append(left, np.full(len(c) + 1, ONE)),
            np.concatenate([right, np.arange(len(c)), [ONE]]),
        )
        values = np.concatenate([Q[Q != 0], c, [constant]])
        return Quadratics.from_terms(Terms(np.zeros_like(left), left, right, values), 1, len(c))

    @staticmethod
    def affine(linear: Sparse, constant: Vector | None = None) -> Quadratics:
        count, none = linear.shape[0], np.zeros(0, dtype=np.int64)
        constant = np.zeros(count) if constant is None else constant
        return Quadratics(
            sp.csr_array((count, 0)), none, none, sp.csr_array(linear, dtype=float), constant, np.zeros(count)
        )

    @staticmethod
    def stack(parts: Sequence[Quadratics]) -> Quadratics:
        """One list of all the functions, over as many variables as the widest part has."""
        offsets = np.cumsum([0] + [part.count for part in parts])
        shifted = [p.terms._replace(row=p.terms.row + offset) for p, offset in zip(parts, offsets)]
        error = np.concatenate([part.error for part in parts])
        return Quadratics.from_terms(Terms.join(shifted), len(error), max(part.n for part in parts), error)

    @property
    def count(self) -> int:
        return len(self.constant)

    @property
    def n(self) -> int:
        return self.linear.shape[1]

    @property
    def size(self) -> int:
        """The number of terms that hold a variable."""
        return self.quadratic.nnz + self.linear.nnz

    @cached_property
    def _is_tiny(self) -> bool:
        """Whether SciPy's overhead for each call outweighs the arithmetic."""
        return self.size < 400

    @cached_property
    def is_linear(self) -> Mask:
        return np.diff(self.quadratic.indptr) == 0

    @cached_property
    def products(self) -> Terms:
        """The terms of degree two, sorted by row."""
        column = self.quadratic.indices
        return Terms(row_of_entries(self.quadratic), self.left[column], self.right[column], self.quadratic.data)

    @cached_property
    def terms(self) -> Terms:
        linear, offset = self.linear, np.flatnonzero(self.constant)
        ones = np.full(len(offset), ONE)
        degree_one = Terms(row_of_entries(linear), np.full(linear.nnz, ONE), linear.indices, linear.data)
        return Terms.join([self.products, degree_one, Terms(offset, ones, ones, self.constant[offset])])

    @cached_property
    def in_products(self) -> Mask:
        """The variables that occur in a term of degree two."""
        return np.bincount(np.concatenate([self.left, self.right]), minlength=self.n) > 0

    @cached_property
    def occurs(self) -> Mask:
        return self.in_products | (np.bincount(self.linear.indices, minlength=self.n) > 0)

    def values(self, x: Vector) -> Vector:
        if self._is_tiny:
            row, left, right, value = self.terms
            factors = np.concatenate((x, _UNIT))
            return sum_by(row, value * factors[left] * factors[right], self.count)
        return self.quadratic @ (x[self.left] * x[self.right]) + self.linear @ x + self.constant

    @cached_property
    def absolute(self) -> Quadratics:
        """Every coefficient's magnitude: at |x| it gives the size of the sums, hence of their rounding."""
        return replace(self, quadratic=abs(self.quadratic), linear=abs(self.linear), constant=np.abs(self.constant))

    @cached_property
    def _derivative(self) -> tuple[Sparse, Sparse, Indices]:
        """The Jacobian's linear part, the map from x to the rest of its entries, and their flat places."""
        row, left, right, value = self.products
        n = max(self.n, 1)
        keys = [row * n + left, row * n + right, row_of_entries(self.linear) * n + self.linear.indices]
        places, entry = np.unique(np.concatenate(keys), return_inverse=True)
        split = 2 * len(row)
        slope = from_entries(entry[:split], np.concatenate([right, left]), np.tile(value, 2), (len(places), self.n))
        fixed = sum_by(entry[split:], self.linear.data, len(places))
        pattern = sp.csr_array((fixed, places % n, row_starts(places // n, self.count)), shape=self.linear.shape)
        return pattern, slope.toarray() if self._is_tiny and self.n < 40 else slope, places

    def jacobian(self, x: Vector) -> Sparse:
        """The gradients as rows. The pattern does not depend on x."""
        pattern, slope, _ = self._derivative
        return with_data(pattern, pattern.data + slope @ x)

    def dense_jacobian(self, x: Vector) -> Matrix:
        pattern, slope, places = self._derivative
        flat = np.zeros(self.count * self.n)
        flat[places] = pattern.data + slope @ x
        return flat.reshape(self.count, self.n)

    def form(self, weights: Vector) -> Sparse:
        """The symmetric Q for which x'Qx is the quadratic part of weights'f(x)."""
        half = np.tile(transposed_product(self.quadratic, weights) / 2, 2)
        rows, columns = np.concatenate([self.left, self.right]), np.concatenate([self.right, self.left])
        return from_entries(rows, columns, half, (self.n, self.n))

    def support_form(self, row: int) -> tuple[Indices, Sparse]:
        """The variables in one function's products, and its symmetric Q on those alone."""
        span = slice(self.quadratic.indptr[row], self.quadratic.indptr[row + 1])
        _, left, right, value = self.products.take(span)
        support, place = np.unique(np.concatenate([left, right]), return_inverse=True)
        mirrored = np.roll(place, len(left))
        return support, from_entries(place, mirrored, np.tile(value / 2, 2), (len(support), len(support)))

    def dense(self, row: int) -> tuple[Matrix, Vector, float]:
        """One function as (Q, c, d) of x'Qx + c'x + d."""
        weights = np.zeros(self.count)
        weights[row] = 1.0
        return (
            self.form(weights).toarray(),
            transposed_product(self.linear, weights),
            float(self.constant[row]),
        )

    def take(self, rows: Indices | Mask) -> Quadratics:
        quadratic = self.quadratic[rows]
        used = np.bincount(quadratic.indices, minlength=len(self.left)) > 0
        return Quadratics(
            quadratic[:, used],
            self.left[used],
            self.right[used],
            self.linear[rows],
            self.constant[rows],
            self.error[rows],
        )

    def scaled(self, factors: Vector | float, shift: Vector | float = 0.0) -> Quadratics:
        """factors · f + shift."""
        factors = np.broadcast_to(factors, self.count)
        quadratic, linear = (
            with_data(part, part.data * np.repeat(factors, np.diff(part.indptr)))
            for part in (self.quadratic, self.linear)
        )
        error = np.abs(factors) * self.error + EPSILON * np.abs(shift)
        return Quadratics(quadratic, self.left, self.right, linear, factors * self.constant + shift, error)

    def substituted(self, keep: Mask, shift: Vector, scale: Vector) -> Quadratics:
        """The functions of y, where x = shift + scale·y on the kept variables and x = shift elsewhere."""
        row, left, right, value = self.terms
        error = self.error + 4 * EPSILON * self.absolute.values(np.abs(shift)) * shift.any()
        # With an entry appended, index ONE reads as a factor that is fixed at 1.
        place = np.append(np.where(keep, np.cumsum(keep) - 1, ONE), ONE)
        shift, scale = np.append(shift, 1.0), np.append(np.where(keep, scale, 0.0), 0.0)
        none = np.full(len(row), ONE)
        expanded = Terms.join([
            Terms(row, place[left], place[right], value * scale[left] * scale[right]),
            Terms(row, none, place[right], value * shift[left] * scale[right]),
            Terms(row, none, place[left], value * scale[left] * shift[right]),
            Terms(row, none, none, value * shift[left] * shift[right]),
        ])  # fmt: skip
        present = expanded.value != 0
        return Quadratics.from_terms(expanded.take(present), self.count, int(keep.sum()), error)

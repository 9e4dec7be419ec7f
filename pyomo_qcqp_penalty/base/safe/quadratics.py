"""Sparse quadratic functions that carry the errors of their coefficients."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..linalg.sparse import from_entries, row_of_entries, row_starts, sum_by, transposed_product, with_data
from ..runtime import Indices, Mask, Matrix, Sparse, Vector
from .margins import EPSILON
from .rounding import accurate_sums, product_error, sum_error, triple_product

ONE = -1  # in a term, the index of the constant factor 1
_UNIT = np.ones(1)


class Terms(NamedTuple):
    """Term t adds value[t] · x[left[t]] · x[right[t]] to function row[t]. A factor may be `ONE`.

    These are for reading. Functions are built from `SafeTerms`, so that no error is left behind.
    """

    row: Indices
    left: Indices
    right: Indices
    value: Vector

    def take(self, which: Mask | Indices | slice) -> Terms:
        return Terms(self.row[which], self.left[which], self.right[which], self.value[which])

    @staticmethod
    def join(parts: Sequence[Terms]) -> Terms:
        return Terms(*(np.concatenate(column) for column in zip(*parts)))

    @staticmethod
    def constants(values: Vector) -> Terms:
        """One constant for each function, with the zeros left out."""
        row = np.flatnonzero(values)
        ones = np.full(len(row), ONE)
        return Terms(row, ones, ones, values[row])

    def sums(self, x: Vector, count: int) -> Vector:
        """The value of each function, where 0 times anything is 0."""
        factors = np.concatenate((x, _UNIT))
        first, second = factors[self.left], factors[self.right]
        return sum_by(self.row, np.where((first == 0) | (second == 0), 0.0, self.value * first * second), count)


class SafeTerms(NamedTuple):
    """`Terms` whose exact values are each within `error` of `value`. By default they are exact."""

    row: Indices
    left: Indices
    right: Indices
    value: Vector
    error: Vector | float = 0.0

    @staticmethod
    def join(parts: Sequence[SafeTerms]) -> SafeTerms:
        errors = np.concatenate([part.errors for part in parts]) if any(np.any(p.error) for p in parts) else 0.0
        return SafeTerms(*Terms.join([Terms(*part[:4]) for part in parts]), errors)

    @staticmethod
    def constants(values: Vector) -> SafeTerms:
        return SafeTerms(*Terms.constants(values))

    @property
    def errors(self) -> Vector:
        return np.broadcast_to(self.error, len(self.row))

    def take(self, which: Mask | Indices) -> SafeTerms:
        return SafeTerms(*Terms(*self[:4]).take(which), self.errors[which])

    def zeroed(self, which: Mask) -> SafeTerms:
        """The terms with these values set to 0. Their errors stay."""
        return self._replace(value=np.where(which, 0.0, self.value))

    def times(self, factors: Vector) -> SafeTerms:
        """Each term times its factor. The rounding error is a second term, so that later cancellation is exact."""
        error = np.abs(factors) * self.error * (1 + 2 * EPSILON)
        rests = self._replace(value=product_error(factors, self.value), error=0.0)
        return SafeTerms.join([self._replace(value=factors * self.value, error=error), rests])


NO_TERMS = Terms.constants(np.zeros(0))


@dataclass(frozen=True, eq=False)
class Quadratics:
    """f(x) = quadratic @ (x[left] · x[right]) + linear @ x + constant, with left <= right.

    Rewrites round, so a function may differ from the exact one that it stands for. Proofs allow for that.

    Attributes:
        roundoff: For each function, a bound on the relative error of every coefficient.
        error: Terms whose values are the amounts by which single coefficients may be off besides.
    """

    quadratic: Sparse
    left: Indices
    right: Indices
    linear: Sparse
    constant: Vector
    roundoff: Vector
    error: Terms = NO_TERMS

    @staticmethod
    def _from_terms(terms: Terms, count: int, n: int) -> Quadratics:
        """Functions from terms, with no record of errors, even where equal terms are summed. See `collected`."""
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
        return Quadratics(quadratic, keys // max(n, 1), keys % max(n, 1), linear, constant, np.zeros(count))

    @staticmethod
    def from_dense(Q: Matrix, c: Vector, constant: float = 0.0) -> Quadratics:
        """The one function x'Qx + c'x + constant."""
        left, right = np.nonzero(Q)
        left = np.append(left, np.full(len(c) + 1, ONE))
        right = np.concatenate([right, np.arange(len(c)), [ONE]])
        values = np.concatenate([Q[Q != 0], c, [constant]])
        return Quadratics._from_terms(Terms(np.zeros_like(left), left, right, values), 1, len(c))

    @staticmethod
    def affine(linear: Sparse, constant: Vector | None = None) -> Quadratics:
        count, none = linear.shape[0], np.zeros(0, dtype=np.int64)
        constant = np.zeros(count) if constant is None else constant
        linear = sp.csr_array(linear, dtype=float)
        return Quadratics(sp.csr_array((count, 0)), none, none, linear, constant, np.zeros(count))

    @staticmethod
    def stack(parts: Sequence[Quadratics]) -> Quadratics:
        """One list of all the functions, over as many variables as the widest part has."""
        offsets = np.cumsum([0] + [part.count for part in parts])
        shifted = [p.terms._replace(row=p.terms.row + offset) for p, offset in zip(parts, offsets)]
        errors = [p.error._replace(row=p.error.row + offset) for p, offset in zip(parts, offsets)]
        stacked = Quadratics._from_terms(Terms.join(shifted), int(offsets[-1]), max(part.n for part in parts))
        return replace(stacked, roundoff=np.concatenate([part.roundoff for part in parts]), error=Terms.join(errors))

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
        linear = self.linear
        degree_one = Terms(row_of_entries(linear), np.full(linear.nnz, ONE), linear.indices, linear.data)
        return Terms.join([self.products, degree_one, Terms.constants(self.constant)])

    @property
    def safe_terms(self) -> SafeTerms:
        """`terms` with their relative errors, and after them the terms of `error` with the value 0."""
        terms, error = self.terms, self.error
        relative = np.where(terms.right == ONE, 0.0, self.roundoff[terms.row] * np.abs(terms.value))
        joined = Terms.join([terms, error._replace(value=np.zeros(len(error.row)))])
        return SafeTerms(*joined, np.append(relative, error.value))

    @property
    def all_errors(self) -> Terms:
        """Terms whose values are the amounts by which the coefficients may be off, for either reason."""
        if not self.roundoff.any():
            return self.error
        terms = self.safe_terms
        return Terms(*terms[:3], terms.errors).take(terms.errors > 0)

    def error_within(self, reach: Vector) -> Vector:
        """How far each function may be from the exact one where |x| <= reach."""
        return self.all_errors.sums(reach, self.count)

    def with_more_roundoff(self, share: Vector) -> Quadratics:
        """Each function times a factor that is within `share` of 1."""
        return replace(self, roundoff=self.roundoff + share).with_error(Terms.constants(share * np.abs(self.constant)))

    def with_error(self, added: Terms) -> Quadratics:
        return replace(self, error=Terms.join([self.error, added.take(added.value > 0)]))

    @cached_property
    def in_products(self) -> Mask:
        """The variables that occur in a term of degree two."""
        return np.bincount(np.concatenate([self.left, self.right]), minlength=self.n) > 0

    @cached_property
    def is_squared(self) -> Mask:
        return np.bincount(self.left[self.left == self.right], minlength=self.n) > 0

    @cached_property
    def occurs(self) -> Mask:
        return self.in_products | (np.bincount(self.linear.indices, minlength=self.n) > 0)

    @cached_property
    def is_held(self) -> Mask:
        """The variables that occur, if only with a coefficient that was smaller than its error."""
        factors = np.append(self.error.left, self.error.right)
        return self.occurs | (np.bincount(factors[factors != ONE], minlength=self.n) > 0)

    def holding(self, variables: Mask) -> Mask:
        """The functions that hold one of these variables."""
        row, left, right, _ = Terms.join([self.terms, self.error])
        is_among = np.append(variables, False)
        return np.bincount(row[is_among[left] | is_among[right]], minlength=self.count) > 0

    def over(self, n: int) -> Quadratics:
        """The same functions of more variables."""
        linear = self.linear
        return replace(self, linear=sp.csr_array((linear.data, linear.indices, linear.indptr), shape=(self.count, n)))

    def values(self, x: Vector) -> Vector:
        if self._is_tiny:
            row, left, right, value = self.terms
            factors = np.concatenate((x, _UNIT))
            return sum_by(row, value * factors[left] * factors[right], self.count)
        return self.quadratic @ (x[self.left] * x[self.right]) + self.linear @ x + self.constant

    def accurate_values(self, x: Vector, offset: Vector | None = None) -> Vector:
        """The values plus an offset, to their last digit, whatever cancels."""
        row, left, right, value = self.terms if offset is None else Terms.join([self.terms, Terms.constants(offset)])
        factors = np.concatenate((x, _UNIT))
        parts = triple_product(value, factors[left], factors[right])
        return accurate_sums(np.tile(row, 2), np.concatenate(parts), self.count)[0]

    @cached_property
    def absolute(self) -> Quadratics:
        """The functions with the magnitudes of their coefficients. At |x| they give the size of the sums."""
        return replace(self, quadratic=abs(self.quadratic), linear=abs(self.linear), constant=np.abs(self.constant))

    def balancing_size(self, targets: Vector) -> Vector:
        """For each function, the least size of x at which its terms can add up to the target; 0 for a constant."""
        a, b = (sum_by(row_of_entries(part), np.abs(part.data), self.count) for part in (self.quadratic, self.linear))
        gap = np.abs(targets - self.constant)
        slope = b + np.sqrt(b * b + 4 * a * gap)
        return 2 * gap / np.where(slope > 0, slope, np.inf)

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
        return with_data(self._derivative[0], self.jacobian_entries(x))

    def jacobian_entries(self, x: Vector) -> Vector:
        pattern, slope, _ = self._derivative
        return pattern.data + slope @ x

    def dense_jacobian(self, x: Vector) -> Matrix:
        flat = np.zeros(self.count * self.n)
        flat[self._derivative[2]] = self.jacobian_entries(x)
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
        return self.form(weights).toarray(), transposed_product(self.linear, weights), float(self.constant[row])

    def take(self, rows: Indices | Mask) -> Quadratics:
        quadratic, error = self.quadratic[rows], self.error
        used = np.bincount(quadratic.indices, minlength=len(self.left)) > 0
        if len(error.row):
            count = len(error.row)
            chosen = from_entries(error.row, np.arange(count), np.ones(count), (self.count, count))[rows]
            error = error.take(chosen.indices)._replace(row=row_of_entries(chosen))
        products = quadratic[:, used], self.left[used], self.right[used]
        return Quadratics(*products, self.linear[rows], self.constant[rows], self.roundoff[rows], error)

    def scaled(self, factors: Vector | float, shift: Vector | float = 0.0) -> Quadratics:
        """factors · f + shift."""
        factors = np.broadcast_to(factors, self.count)
        quadratic, linear = (
            with_data(part, part.data * np.repeat(factors, np.diff(part.indptr)))
            for part in (self.quadratic, self.linear)
        )
        constant, inexact = factors * self.constant, EPSILON * (np.abs(np.frexp(factors)[0]) != 0.5)
        error = self.error._replace(value=self.error.value * np.abs(factors)[self.error.row])
        scaled = Quadratics(quadratic, self.left, self.right, linear, constant + shift, self.roundoff + inexact, error)
        return scaled.with_error(Terms.constants(inexact * np.abs(constant) + np.abs(sum_error(constant, shift))))

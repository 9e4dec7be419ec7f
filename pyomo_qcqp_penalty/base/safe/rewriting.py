"""Rewrites of quadratic functions that record what their rounding may have changed."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..linalg.sparse import from_entries, row_of_entries, row_starts, sum_by
from ..runtime import Indices, Mask, Matrix, Sparse, Vector
from .margins import EPSILON, LAST_DIGIT, rounding_error
from .quadratics import ONE, Quadratics, SafeTerms, Terms
from .rounding import accurate_sums, triple_product

_LARGEST_ROUNDOFF = 1e-12  # a larger relative error is kept as an absolute one, on its coefficient alone
_LONG_EXPANSION = 64
_MANY_PRODUCTS = 100_000


@np.errstate(all="ignore")  # infinite data are refused by name afterwards
def collected(given: SafeTerms, count: int, n: int) -> Quadratics:
    """`count` functions of n variables, from their terms in any order.

    A coefficient that cancels to its last digits is a residue. It becomes 0, and moves into the error.
    """
    terms = Terms(*given[:4])
    merged, group = _grouped(terms, n)
    size = len(merged.row)
    error = sum_by(group, given.errors, size) if np.any(given.error) else np.zeros(size)
    value, noise = merged.value, np.zeros(size)
    if size < len(group):
        shared = np.bincount(group)[group] > 1
        group, parts = group[shared], terms.value[shared]
        sums, rounding = accurate_sums(group, parts, size)
        value[group], error = sums[group], error + rounding
        noise = LAST_DIGIT * sum_by(group, np.abs(parts), size)
    is_constant = merged.right == ONE
    is_residue = (np.abs(value) <= error + np.where(is_constant, 0.0, noise)) & np.isfinite(value)
    error[is_residue] += np.abs(value[is_residue])
    value[is_residue] = 0.0
    is_relative = (error > 0) & (error <= _LARGEST_ROUNDOFF * np.abs(value)) & ~is_constant
    roundoff = np.zeros(count)
    np.maximum.at(roundoff, merged.row[is_relative], error[is_relative] / np.abs(value[is_relative]))
    absolute = merged._replace(value=error).take((error > 0) & ~is_relative)
    return replace(Quadratics._from_terms(merged, count, n), roundoff=roundoff, error=absolute)


def _grouped(terms: Terms, n: int) -> tuple[Terms, Indices]:
    """One term of each kind, in order, and the place among them of every given term."""
    row, first, second = (np.asarray(part, dtype=np.int64) for part in terms[:3])
    left, right = np.minimum(first, second), np.maximum(first, second)
    pair, pairs = (left + 1) * (n + 1) + right + 1, (n + 1) ** 2
    if pairs * (int(row.max(initial=0)) + 1) >= 2**63:
        pair, pairs = np.unique(pair, return_inverse=True)[1], len(pair)
    keys, group = np.unique(row * pairs + pair, return_inverse=True)
    example = np.empty(len(keys), dtype=np.int64)
    example[group] = np.arange(len(group))
    return Terms(row, left, right, np.asarray(terms.value, dtype=float)).take(example), group


def substitution_forms(keep: Mask, shift: Vector, scale: Vector, error: Vector | float = 0.0) -> Quadratics:
    """The affine forms x = shift + scale·y on the kept variables and x = shift elsewhere, each to within `error`."""
    n, kept = len(keep), np.flatnonzero(keep)
    everyone, ones = np.arange(n), np.full(n, ONE)
    slopes = Terms(kept, ones[kept], np.arange(len(kept)), scale[kept])
    forms = Quadratics._from_terms(Terms.join([slopes, Terms(everyone, ones, ones, shift)]), n, len(kept))
    return forms.with_error(Terms(everyone, ones, ones, np.broadcast_to(error, n)))


def composed(functions: Quadratics, forms: Quadratics, offset: Vector | None = None) -> Quadratics:
    """functions(forms(y)) + offset, for affine forms."""
    terms = functions.safe_terms
    if offset is not None:
        terms = SafeTerms.join([terms, SafeTerms.constants(offset)])
    lengths = np.append(np.diff(forms.linear.indptr), 0)
    counts = lengths[terms.left] * lengths[terms.right]
    is_long = counts >= _LONG_EXPANSION
    if counts[is_long].sum() < _MANY_PRODUCTS:
        return collected(_expanded(terms, forms), functions.count, forms.n)
    parts = [_expanded(terms.take(~is_long), forms), _expanded_as_matrices(terms.take(is_long), forms)]
    return collected(SafeTerms.join(parts), functions.count, forms.n)


def _expanded(terms: SafeTerms, forms: Quadratics) -> SafeTerms:
    """Each term with its two factors replaced by their forms and multiplied out."""
    entries = forms.safe_terms
    order = np.argsort(entries.row, kind="stable")
    # With an entry appended, index ONE reads as the form that is constant at 1.
    starts = row_starts(entries.row[order], forms.count)
    lengths = np.append(np.diff(starts), 1)
    symbol, value = np.append(entries.right[order], ONE), np.append(entries.value[order], 1.0)
    entry_error = np.append(entries.errors[order], 0.0)

    counts = lengths[terms.left] * lengths[terms.right]
    source = np.repeat(np.arange(len(counts)), counts)
    row, left, right, weight, error = terms.take(source)
    first, second = np.divmod(np.arange(len(source)) - (np.cumsum(counts) - counts)[source], lengths[right])
    first, second = first + starts[left], second + starts[right]
    a, b, a_error, b_error = value[first], value[second], entry_error[first], entry_error[second]
    product, rest = triple_product(weight, a, b)
    error = (
        error * (np.abs(a) + a_error) * (np.abs(b) + b_error)
        + np.abs(weight) * (a_error * (np.abs(b) + b_error) + np.abs(a) * b_error)
        + 2 * EPSILON * np.abs(rest)
    )
    rests = SafeTerms(row, symbol[first], symbol[second], rest)
    return SafeTerms.join([rests._replace(value=product, error=error), rests.take(rest != 0)])


def _expanded_as_matrices(terms: SafeTerms, forms: Quadratics) -> SafeTerms:
    """The terms multiplied out as A'WB, which suits least squares. Its sums round, so the errors are estimates."""
    entries = forms.safe_terms
    width = forms.n + 1
    value, entry_error = (
        from_entries(entries.row, entries.right - ONE, data, (forms.count, width))
        for data in (entries.value, entries.errors)
    )

    def products(weights: Vector, first: Sparse, second: Sparse) -> Terms:
        left = first[terms.left]
        term = row_of_entries(left)
        keys, key = np.unique(terms.row[term] * width + left.indices, return_inverse=True)
        sums = (
            from_entries(key, term, left.data * weights[term], (len(keys), len(weights))) @ second[terms.right]
        ).tocoo()
        return Terms(keys[sums.row] // width, keys[sums.row] % width + ONE, sums.col + ONE, sums.data)

    size, weight = abs(value) + entry_error, np.abs(terms.value)
    rounding = EPSILON * (2 + np.sqrt(np.bincount(terms.row)))[terms.row] * weight
    values = products(terms.value, value, value)
    of_weights = products(terms.errors + rounding, size, size)
    errors = Terms.join([of_weights, products(weight, entry_error, size), products(weight, size, entry_error)])
    return SafeTerms.join([SafeTerms(*values), SafeTerms(*errors[:3], 0 * errors.value, errors.value)])


def rotated(functions: Quadratics, axes: Matrix, reach: Vector) -> Quadratics:
    """The functions of y, where x = axes @ y for orthonormal axes and |x| <= reach. They are dense."""
    forms = (functions.dense(k) for k in range(functions.count))
    result = Quadratics.stack([Quadratics.from_dense(axes.T @ Q @ axes, c @ axes, d) for Q, c, d in forms])
    summed_reach = np.abs(axes) @ (np.abs(axes.T) @ reach)  # of the terms of axes @ y
    rounding = rounding_error(functions.absolute.values(summed_reach) - np.abs(functions.constant), 2)
    return result.with_error(Terms.constants(functions.error_within(reach) + rounding))

"""Rewrites of quadratic functions that record what their rounding may have changed."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..linalg.sparse import from_entries, row_of_entries, row_starts, sum_by
from ..runtime.types import EPSILON, Indices, Mask, Sparse, Vector
from .quadratics import ONE, Quadratics, Terms
from .rounding import accurate_sums, triple_product

_RESIDUE = 4 * EPSILON  # of the terms that cancelled: data such as 0.1 are not known any better
_LARGEST_ROUNDOFF = 1e-12  # a coefficient in more doubt gets an error of its own, and spares the others
_LONG_EXPANSION = 64
_MANY_PRODUCTS = 100_000


@np.errstate(all="ignore")  # infinite data are refused by name afterwards
def collected(terms: Terms, count: int, n: int, doubt: Vector | None = None) -> Quadratics:
    """The functions of terms in any order, each of whose values may be off by its `doubt`.

    A coefficient that cancels to its last digits is a residue. It becomes 0, and moves into the error.
    """
    merged, group = _grouped(terms, n)
    size = len(merged.row)
    doubt = np.zeros(size) if doubt is None else sum_by(group, doubt, size)
    value, noise = merged.value, np.zeros(size)
    if size < len(group):
        shared = np.bincount(group)[group] > 1
        group, parts = group[shared], terms.value[shared]
        sums, rounding = accurate_sums(group, parts, size)
        value[group], doubt = sums[group], doubt + rounding
        noise = _RESIDUE * sum_by(group, np.abs(parts), size)
    is_constant = merged.right == ONE
    is_residue = (np.abs(value) <= doubt + np.where(is_constant, 0.0, noise)) & np.isfinite(value)
    doubt[is_residue] += np.abs(value[is_residue])
    value[is_residue] = 0.0
    is_relative = (doubt > 0) & (doubt <= _LARGEST_ROUNDOFF * np.abs(value)) & ~is_constant
    roundoff = np.zeros(count)
    np.maximum.at(roundoff, merged.row[is_relative], doubt[is_relative] / np.abs(value[is_relative]))
    error = merged._replace(value=doubt).take((doubt > 0) & ~is_relative)
    return replace(Quadratics.from_terms(merged, count, n), roundoff=roundoff, error=error)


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


def substitution_forms(keep: Mask, shift: Vector, scale: Vector, blur: Vector | float = 0.0) -> Quadratics:
    """x = shift + scale·y on the kept variables, and x = shift elsewhere, each to within `blur`."""
    n, kept = len(keep), np.flatnonzero(keep)
    everyone, ones = np.arange(n), np.full(n, ONE)
    slopes = Terms(kept, ones[kept], np.arange(len(kept)), scale[kept])
    forms = Quadratics.from_terms(Terms.join([slopes, Terms(everyone, ones, ones, shift)]), n, len(kept))
    return forms.with_error(Terms(everyone, ones, ones, np.broadcast_to(blur, n)))


def composed(functions: Quadratics, forms: Quadratics, offset: Vector | None = None) -> Quadratics:
    """functions(forms(y)) + offset, for affine forms."""
    terms, doubt = functions.doubtful_terms
    if offset is not None:
        terms = Terms.join([terms, Terms.constants(offset)])
        doubt = np.pad(doubt, (0, len(terms.row) - len(doubt)))
    lengths = np.append(np.diff(forms.linear.indptr), 0)
    counts = lengths[terms.left] * lengths[terms.right]
    is_long = counts >= _LONG_EXPANSION
    if counts[is_long].sum() < _MANY_PRODUCTS:
        terms, doubt = _expanded(terms, doubt, forms)
    else:
        short, short_doubt = _expanded(terms.take(~is_long), doubt[~is_long], forms)
        long, long_doubt = _expanded_as_matrices(terms.take(is_long), doubt[is_long], forms)
        terms, doubt = Terms.join([short, long]), np.append(short_doubt, long_doubt)
    return collected(terms, functions.count, forms.n, doubt)


def _expanded(terms: Terms, doubt: Vector, forms: Quadratics) -> tuple[Terms, Vector]:
    """Each term with its two factors replaced by their forms and multiplied out, and the doubt of each product."""
    entries, entry_doubt = forms.doubtful_terms
    order = np.argsort(entries.row, kind="stable")
    # With an entry appended, index ONE reads as the form that is constant at 1.
    starts = row_starts(entries.row[order], forms.count)
    lengths = np.append(np.diff(starts), 1)
    symbol, value = np.append(entries.right[order], ONE), np.append(entries.value[order], 1.0)
    entry_doubt = np.append(entry_doubt[order], 0.0)

    counts = lengths[terms.left] * lengths[terms.right]
    source = np.repeat(np.arange(len(counts)), counts)
    row, left, right, weight = terms.take(source)
    first, second = np.divmod(np.arange(len(source)) - (np.cumsum(counts) - counts)[source], lengths[right])
    first, second = first + starts[left], second + starts[right]
    a, b, a_doubt, b_doubt = value[first], value[second], entry_doubt[first], entry_doubt[second]
    product, rest = triple_product(weight, a, b)
    doubt = (
        doubt[source] * (np.abs(a) + a_doubt) * (np.abs(b) + b_doubt)
        + np.abs(weight) * (a_doubt * (np.abs(b) + b_doubt) + np.abs(a) * b_doubt)
        + 2 * EPSILON * np.abs(rest)
    )
    products = Terms(row, symbol[first], symbol[second], product)
    rests = products._replace(value=rest).take(rest != 0)
    return Terms.join([products, rests]), np.pad(doubt, (0, len(rests.row)))


def _expanded_as_matrices(terms: Terms, doubt: Vector, forms: Quadratics) -> tuple[Terms, Vector]:
    """The same as A'WB, which suits least squares. Its sums are rounded, so the doubts are estimates."""
    entries, entry_doubt = forms.doubtful_terms
    width = forms.n + 1
    value, blur = (
        from_entries(entries.row, entries.right - ONE, data, (forms.count, width))
        for data in (entries.value, entry_doubt)
    )

    def products(weights: Vector, first: Sparse, second: Sparse) -> Terms:
        left = first[terms.left]
        term = row_of_entries(left)
        keys, key = np.unique(terms.row[term] * width + left.indices, return_inverse=True)
        sums = (
            from_entries(key, term, left.data * weights[term], (len(keys), len(weights))) @ second[terms.right]
        ).tocoo()
        return Terms(keys[sums.row] // width, keys[sums.row] % width + ONE, sums.col + ONE, sums.data)

    size, weight = abs(value) + blur, np.abs(terms.value)
    rounding = EPSILON * (2 + np.sqrt(np.bincount(terms.row)))[terms.row] * weight
    values = products(terms.value, value, value)
    doubts = Terms.join(
        [products(doubt + rounding, size, size), products(weight, blur, size), products(weight, size, blur)]
    )
    return Terms.join([values, doubts._replace(value=0 * doubts.value)]), np.pad(doubts.value, (len(values.row), 0))

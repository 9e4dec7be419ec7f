"""Cuts that rest on integrality: rounding, covers, cliques, and smaller coefficients for binaries.

Each is derived from rows lower <= matrix @ z <= upper and a box, and gives up a margin that covers its own rounding.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..linalg.sparse import RowBlock, row_of_entries, sum_by, with_data
from ..runtime.types import Indices, Mask, Matrix, Sparse, Vector
from ..safe.box import Box

_MARGIN = 1e-13  # of the sizes of the terms that were summed
_WIDEST = 1e7
_LEAST_FRACTION = 0.02
_SMALLEST_COEFFICIENT = 1e-5  # of the largest in a cut
_LEAST_DEPTH, _MOST_PARALLEL = 1e-4, 0.95
_TIGHT = 1e-6


class Polyhedron(NamedTuple):
    """`sides` already allows for the errors of the rows."""

    matrix: Sparse
    sides: Box
    box: Box
    integer: Mask

    @property
    def is_binary(self) -> Mask:
        return self.integer & (self.box.lower == 0) & (self.box.upper == 1)

    def one_sided(self) -> tuple[Sparse, Vector]:
        """As matrix @ z <= side."""
        below, above = (np.flatnonzero(np.isfinite(side)) for side in self.sides)
        matrix = sp.vstack([-self.matrix[below], self.matrix[above]], format="csr")
        return matrix, np.append(-self.sides.lower[below], self.sides.upper[above])


def with_smaller_coefficients(polyhedron: Polyhedron) -> RowBlock:
    """A row that can be broken by at most d needs no coefficient above d on a binary. That shrinks a big M."""
    (matrix, side), (lower, upper) = polyhedron.one_sided(), polyhedron.box
    row, column, a = row_of_entries(matrix), matrix.indices, matrix.data
    terms = np.where(a == 0, 0.0, a * np.where(a > 0, upper[column], lower[column]))
    margin = _MARGIN * (sum_by(row, np.abs(terms), len(side)) + np.abs(side))
    excess = sum_by(row, terms, len(side)) - side + margin
    shrinks = polyhedron.is_binary[column] & (np.abs(a) > 1.01 * excess[row]) & (excess[row] > 2 * margin[row])
    smaller = np.where(shrinks, np.sign(a) * excess[row], a)
    side = side - sum_by(row, np.where(a > 0, a - smaller, 0.0), len(side)) + margin
    changed = np.unique(row[shrinks])
    return RowBlock.from_sparse(-with_data(matrix, smaller)[changed], -side[changed]).normalised()


def single_row_multipliers(polyhedron: Polyhedron, z: Vector, most: int) -> Matrix:
    """Each tight row over the coefficient of one of its fractional integers."""
    matrix, activity = polyhedron.matrix, polyhedron.matrix @ z
    is_tight = np.minimum(activity - polyhedron.sides.lower, polyhedron.sides.upper - activity) < _TIGHT
    row, distance = row_of_entries(matrix), np.abs(z - np.rint(z)) * polyhedron.integer
    entries = np.flatnonzero(is_tight[row] & (distance[matrix.indices] > _LEAST_FRACTION) & (matrix.data != 0))
    entries = entries[np.argsort(-distance[matrix.indices[entries]], kind="stable")[:most]]
    multipliers = np.zeros((len(entries), matrix.shape[0]))
    multipliers[np.arange(len(entries)), row[entries]] = 1 / matrix.data[entries]
    return multipliers


def rounding_cuts(polyhedron: Polyhedron, multipliers: Matrix, z: Vector, longest: int) -> RowBlock:
    """Gomory's mixed-integer cut from each combination of the rows. Any multipliers give a valid one.

    With the slacks s = matrix @ z, a combination reads c'v = 0 in v = (z, s). Each v is measured from its nearer bound.
    """
    matrix, sides, box, integer = polyhedron
    n, sizes = len(z), abs(matrix)
    multipliers = np.where(np.abs(multipliers) > 1e-10, multipliers, 0.0)
    c = np.hstack([multipliers @ matrix, -multipliers])
    v, lower, upper = np.append(z, matrix @ z), np.append(box.lower, sides.lower), np.append(box.upper, sides.upper)
    sign = np.where(upper - v < v - lower, -1.0, 1.0)
    anchor, reach = np.where(sign > 0, lower, upper), np.where(box.reach <= _WIDEST, box.reach, 1e30)
    anchor = np.where(np.abs(anchor) <= _WIDEST, anchor, 1e30)
    side, slopes = -c @ anchor, c * sign
    doubt = _MARGIN * (np.abs(multipliers) @ (sizes @ reach) + np.abs(c) @ np.abs(anchor))
    share = (side - np.floor(side))[:, None]
    fraction = np.where(np.append(integer, np.zeros(len(v) - n, dtype=bool)), slopes - np.floor(slopes), np.nan)
    weights = np.where(
        np.isnan(fraction),
        np.maximum(slopes / share, -slopes / (1 - share)),
        np.minimum(fraction / share, (1 - fraction) / (1 - share)),
    )
    room = np.minimum(share, 1 - share)[:, 0]
    usable = (room > _LEAST_FRACTION) & (doubt < 1e-4)
    weights = weights[usable] * sign * (lower < upper)
    cuts = weights[:, :n] + weights[:, n:] @ matrix
    size = np.abs(weights) @ (np.abs(anchor) + np.append(reach, sizes @ reach))
    floor = 1 - doubt[usable] / room[usable] + weights @ anchor - _MARGIN * size
    # A tiny coefficient gives way to its bound.
    is_tiny = np.abs(cuts) < _SMALLEST_COEFFICIENT * np.abs(cuts).max(axis=1, initial=0.0)[:, None]
    floor -= np.where(is_tiny & (cuts != 0), np.maximum(cuts * box.lower, cuts * box.upper), 0.0).sum(axis=1)
    cuts[is_tiny] = 0.0
    return _most_useful(cuts, floor, z, longest)


def _most_useful(cuts: Matrix, floor: Vector, z: Vector, longest: int) -> RowBlock:
    """Deep and sparse ones, of which no two are nearly parallel."""
    norms = np.linalg.norm(cuts, axis=1) + 1e-300
    depths = (floor - cuts @ z) / norms
    chosen: list[int] = []
    candidates = np.flatnonzero((depths > _LEAST_DEPTH) & (np.count_nonzero(cuts, axis=1) <= longest) & (norms > 1e-9))
    candidates = candidates[np.argsort(-depths[candidates], kind="stable")]
    directions = cuts[candidates] / norms[candidates, None]
    cosines = directions @ directions.T
    for place in range(len(candidates)):
        if cosines[place, chosen].max(initial=0.0) < _MOST_PARALLEL:
            chosen.append(place)
    return RowBlock.from_sparse(sp.csr_array(cuts[candidates[chosen]]), floor[candidates[chosen]]).normalised()


def cover_cuts(polyhedron: Polyhedron, z: Vector) -> RowBlock:
    """Of binaries that together overfill a row, and of any heavier ones, not that many are set."""
    (matrix, side), (lower, upper), is_binary = polyhedron.one_sided(), polyhedron.box, polyhedron.is_binary
    row, column, a = row_of_entries(matrix), matrix.indices, matrix.data
    least = np.where(a == 0, 0.0, a * np.where(a > 0, lower[column], upper[column]))
    room = side - sum_by(row, least, len(side)) + 1e-9 * (np.abs(side) + sum_by(row, np.abs(least), len(side)))
    is_fractional = is_binary & (np.abs(z - 0.5) < 0.5 - _LEAST_FRACTION)
    cuts = []
    for each in np.flatnonzero((sum_by(row, is_fractional[column], len(side)) > 0) & (side - matrix @ z < _TIGHT)):
        entries = np.arange(matrix.indptr[each], matrix.indptr[each + 1])
        entries = entries[is_binary[column[entries]] & (a[entries] != 0)]
        weights, is_set = np.abs(a[entries]), np.where(a[entries] > 0, z[column[entries]], 1 - z[column[entries]])
        order = np.argsort((1 - is_set) / weights, kind="stable")
        count = int(np.searchsorted(np.cumsum(weights[order]), room[each], side="right")) + 1
        if count <= len(order):
            members = np.union1d(order[:count], np.flatnonzero(weights >= weights[order[:count]].max()))
            if is_set[members].sum() > count - 1 + _LEAST_FRACTION:
                cuts.append((2 * column[entries[members]] + (a[entries[members]] > 0), count - 1))
    return _at_most(cuts)


def clique_cuts(conflicts: Indices, z: Vector) -> RowBlock:
    """At most one of literals that all conflict. Each clique grows from a fractional one, by the largest values."""
    literals, ends = np.unique(conflicts, return_inverse=True)
    values = np.where(literals % 2, z[literals // 2], 1 - z[literals // 2])
    first, second = ends.reshape(2, -1)
    pairs = (np.append(first, second), np.append(second, first))
    adjacent = sp.csr_array((np.ones(len(pairs[0])), pairs), (len(literals),) * 2)
    cliques = set()
    for seed in np.flatnonzero(np.abs(values - 0.5) < 0.5 - _LEAST_FRACTION).tolist():
        clique, candidates = [seed], adjacent.indices[adjacent.indptr[seed] : adjacent.indptr[seed + 1]]
        while len(candidates) and values[clique].sum() + values[candidates].sum() > 1 + _LEAST_FRACTION:
            clique.append(best := int(candidates[np.argmax(values[candidates])]))
            neighbours = adjacent.indices[adjacent.indptr[best] : adjacent.indptr[best + 1]]
            candidates = np.intersect1d(candidates, neighbours, assume_unique=True)
        if values[clique].sum() > 1 + _LEAST_FRACTION:
            cliques.add(tuple(sorted(clique)))
    return _at_most([(literals[list(clique)], 1) for clique in sorted(cliques)])


def _at_most(cuts: list[tuple[Indices, int]]) -> RowBlock:
    """At most so many of these literals are true."""
    if not cuts:
        return RowBlock.none()
    literals, limits = np.concatenate([each for each, _ in cuts]), np.array([limit for _, limit in cuts])
    row, is_negated = np.repeat(np.arange(len(cuts)), [len(each) for each, _ in cuts]), literals % 2 == 0
    matrix = sp.csr_array((2.0 * is_negated - 1, (row, literals // 2)))
    return RowBlock.from_sparse(matrix, sum_by(row, is_negated, len(cuts)) - limits)

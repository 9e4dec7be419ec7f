"""The triangle inequalities of the cut polytope (Padberg 1989), which also hold inside the box."""

from typing import Annotated

import numpy as np

from ...base.runtime import IndexTable, Indices, Kernel, Matrix, Vector, costs
from ...base.safe import NO_ROWS, Rows
from .separator import BlockPoint

_INDEX_BITS, FIXED_POINT_UNIT = 11, 2**27  # a dozen entries of 1.1 units fit into 31 bits
INDEX_MASK = 2**_INDEX_BITS - 1
FixedPoint = Annotated[Indices, "int32[:, ::1]"]


def in_fixed_point(moments: Matrix, among: Indices) -> Indices:
    """The submatrix in fixed point. Its low bits can carry an index, so max and argmax are one SIMD loop."""
    part = np.clip(moments[np.ix_(among, among)], -1.1, 1.1)
    return np.rint(part * (FIXED_POINT_UNIT >> _INDEX_BITS)).astype(np.int32) << _INDEX_BITS


def triangle_cuts(point: BlockPoint) -> Rows:
    among, count = point.boxed, len(point.boxed)
    if not 3 <= count < INDEX_MASK:
        return NO_ROWS
    pairs = count * (count - 1) // 2
    coordinates, signs, violations = np.zeros((pairs, 3), dtype=np.int64), np.ones((pairs, 3)), np.zeros(pairs)
    part = in_fixed_point(point.moments, among)
    np.fill_diagonal(part, FIXED_POINT_UNIT)  # which makes a triangle with a repeated corner hold
    _worst_triangle_of_each_pair.run(point.deadline, 3 * count**3, part, coordinates, signs, violations)
    point.deadline.spend(costs.triangle_separation(count))
    has_three_corners = (coordinates[:, :2] != coordinates[:, 2:]).all(axis=1)
    return point.odd_clique_cuts(among[coordinates], signs, violations * has_three_corners)


@Kernel
def _worst_triangle_of_each_pair(
    moments: FixedPoint, coordinates: IndexTable, signs: Matrix, violations: Vector
) -> None:
    """Finds each pair's most violated triangle. These spread over the matrix better than the worst overall would."""
    pair = 0
    for i in range(len(moments)):
        for j in range(i):
            first, second, alike, unlike = moments[i], moments[j], np.int32(0), np.int32(0)
            for k in range(len(moments)):
                alike = max(alike, np.int32(abs(np.int32(first[k] + second[k])) + k))
                unlike = max(unlike, np.int32(abs(np.int32(first[k] - second[k])) + k))
            sign, key = (1, alike) if alike - first[j] > unlike + first[j] else (-1, unlike)
            third = key & INDEX_MASK
            signs[pair, 1], signs[pair, 2] = sign, -1 if first[third] + sign * second[third] > 0 else 1
            coordinates[pair, 0], coordinates[pair, 1], coordinates[pair, 2] = i, j, third
            violations[pair] = (key - third - sign * first[j]) / FIXED_POINT_UNIT - 1.0
            pair += 1

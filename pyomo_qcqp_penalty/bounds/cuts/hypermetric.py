"""Hypermetric inequalities on 5, 7 and 9 coordinates, found by local search from random sets."""

import numpy as np

from ...base.runtime import IndexTable, Indices, Kernel, Matrix, Vector, costs, kernel_helper
from ...base.safe import NO_ROWS, Rows
from .separator import BlockPoint
from .triangle import FIXED_POINT_UNIT, INDEX_MASK, FixedPoint, in_fixed_point

_MOST_PASSES = 6
_NEARLY_METRIC = 0.12  # the violation of triangles and products below which these pay
_SIZES = {5: 20, 7: 20, 9: 160}  # and the number of variables from which each pays


def hypermetric_cuts(point: BlockPoint) -> Rows:
    if point.largest_violation >= _NEARLY_METRIC or point.is_nonnegative or len(point.boxed) >= INDEX_MASK:
        return NO_ROWS
    sizes = [size for size, least in _SIZES.items() if len(point.boxed) > least]
    # The larger ones are tight near the middle of the cube's faces, so they need many variables at either bound.
    return Rows.join([_of_size(point, size) for size in (sizes if point.two_valued_share > 0.5 else sizes[:1])])


def _of_size(point: BlockPoint, size: int) -> Rows:
    among, tries = np.append(0, point.boxed), point.most
    part = in_fixed_point(point.moments, among)
    rng = np.random.default_rng(int(np.abs(part).sum(dtype=np.int64)))
    coordinates = np.sort(rng.integers(len(among) - size + 1, size=(tries, size)), axis=1) + np.arange(size)
    signs, violations = np.ones((tries, size)), np.zeros(tries)
    _improve_cliques.run(
        point.deadline, 10 * size * tries * len(among), part, coordinates, signs, violations, part[:2].copy()
    )
    point.deadline.spend(costs.clique_growth(tries * size, len(among)))
    return point.odd_clique_cuts(among[coordinates], signs, violations)


@Kernel
def _improve_cliques(
    moments: FixedPoint, coordinates: IndexTable, signs: Matrix, violations: Vector, scratch: FixedPoint
) -> None:
    """Replace one member at a time by the coordinate, and the sign, that lowers the sum most."""
    count, size = coordinates.shape
    row_sum, is_free = scratch[0], scratch[1]
    for clique in range(count):
        members, b = coordinates[clique], signs[clique]
        for k in range(len(moments)):
            row_sum[k], is_free[k] = 0, -1
        for place in range(size):
            is_free[members[place]] = 0
            _add_row(row_sum, moments[members[place]], b[place])
        unchanged = step = 0
        while unchanged < size and step < _MOST_PASSES * size:
            place = step % size
            old, step, key = members[place], step + 1, np.int32(-1)
            is_free[old] = -1
            _add_row(row_sum, moments[old], -b[place])
            for k in range(len(moments)):
                key = max(key, np.int32((abs(row_sum[k]) + k + 1) & is_free[k]))
            best = (key - 1) & INDEX_MASK
            sign = -1.0 if row_sum[best] > 0 else 1.0
            unchanged = unchanged + 1 if best == old and sign == b[place] else 0
            members[place], b[place], is_free[best] = best, sign, 0
            _add_row(row_sum, moments[best], sign)
        total = 0.0
        for place in range(size):
            for other in range(place):
                total += b[place] * b[other] * moments[members[place], members[other]]
        violations[clique] = -(size - 1) / 2 - total / FIXED_POINT_UNIT


@kernel_helper
def _add_row(total: Indices, row: Indices, sign: float) -> None:
    factor = np.int32(sign)
    for k in range(len(total)):
        total[k] += np.int32(factor * row[k])

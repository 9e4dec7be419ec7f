"""The search for violated inequalities on three or more coordinates. Each is given by its coordinates and signs."""

from __future__ import annotations

import numpy as np

from ..runtime import costs
from ..runtime.deadline import Deadline
from ..runtime.kernels import Kernel, kernel_helper
from ..runtime.types import Indices, Matrix, Vector

_MOST_PASSES = 6
_INDEX_BITS, _UNIT = 11, 2**27  # a dozen entries of 1.1 units fit into 31 bits
MOST_COORDINATES = _INDEX_MASK = 2**_INDEX_BITS - 1


def _in_fixed_point(moments: Matrix, among: Indices) -> Indices:
    """Whole numbers whose low bits are free to carry an index, so that a maximum and its place are one SIMD loop."""
    return (
        np.rint(np.clip(moments[np.ix_(among, among)], -1.1, 1.1) * (_UNIT >> _INDEX_BITS)).astype(np.int32)
        << _INDEX_BITS
    )


def violated_triangles(
    moments: Matrix, among: Indices, threshold: float, deadline: Deadline
) -> tuple[Indices, Vector, Vector]:
    count = len(among)
    pairs = count * (count - 1) // 2
    coordinates, signs, violations = np.zeros((pairs, 3), dtype=np.int64), np.ones((pairs, 3)), np.zeros(pairs)
    part = _in_fixed_point(moments, among)
    np.fill_diagonal(part, _UNIT)  # which makes a triangle with a repeated corner hold
    _worst_triangle_of_each_pair.run(deadline, count**3, part, coordinates, signs, violations)
    deadline.spend(costs.triangle_separation(count))
    violated = (violations > threshold) & (coordinates[:, :2] != coordinates[:, 2:]).all(axis=1)
    return among[coordinates[violated]], signs[violated], violations[violated]


@Kernel
def _worst_triangle_of_each_pair(moments: Indices, coordinates: Indices, signs: Matrix, violations: Vector) -> None:
    """One cut for each pair spreads the cuts over the matrix better than the worst ones overall would."""
    pair = 0
    for i in range(len(moments)):
        for j in range(i):
            first, second, alike, unlike = moments[i], moments[j], np.int32(0), np.int32(0)
            for k in range(len(moments)):
                alike = max(alike, np.int32(abs(np.int32(first[k] + second[k])) + k))
                unlike = max(unlike, np.int32(abs(np.int32(first[k] - second[k])) + k))
            sign, key = (1, alike) if alike - first[j] > unlike + first[j] else (-1, unlike)
            third = key & _INDEX_MASK
            signs[pair, 1], signs[pair, 2] = sign, -1 if first[third] + sign * second[third] > 0 else 1
            coordinates[pair, 0], coordinates[pair, 1], coordinates[pair, 2] = i, j, third
            violations[pair] = (key - third - sign * first[j]) / _UNIT - 1.0
            pair += 1


def violated_cliques(
    moments: Matrix, among: Indices, size: int, tries: int, threshold: float, deadline: Deadline
) -> tuple[Indices, Vector, Vector]:
    """There are too many to list, so a local search runs from random sets."""
    part = _in_fixed_point(moments, among)
    rng = np.random.default_rng(int(np.abs(part).sum(dtype=np.int64)))
    coordinates = np.sort(rng.integers(len(among) - size + 1, size=(tries, size)), axis=1) + np.arange(size)
    signs, violations = np.ones((tries, size)), np.zeros(tries)
    _improve_cliques.run(deadline, 10 * size * tries * len(among), part, coordinates, signs, violations)
    deadline.spend(costs.clique_growth(tries * size, len(among)))
    violated = violations > threshold
    return among[coordinates[violated]], signs[violated], violations[violated]


@Kernel
def _improve_cliques(moments: Indices, coordinates: Indices, signs: Matrix, violations: Vector) -> None:
    """Replace one member at a time by the coordinate, and the sign, that lowers the sum most."""
    count, size = coordinates.shape
    pull, is_free = np.empty(len(moments), dtype=np.int32), np.full(len(moments), -1, dtype=np.int32)
    for clique in range(count):
        members, b = coordinates[clique], signs[clique]
        pull[:] = 0
        for place in range(size):
            is_free[members[place]] = 0
            _add_row(pull, moments[members[place]], b[place])
        settled = step = 0
        while settled < size and step < _MOST_PASSES * size:
            place = step % size
            old, step, key = members[place], step + 1, np.int32(-1)
            is_free[old] = -1
            _add_row(pull, moments[old], -b[place])
            for k in range(len(moments)):
                key = max(key, np.int32((abs(pull[k]) + k + 1) & is_free[k]))
            best = (key - 1) & _INDEX_MASK
            sign = -1.0 if pull[best] > 0 else 1.0
            settled = settled + 1 if best == old and sign == b[place] else 0
            members[place], b[place], is_free[best] = best, sign, 0
            _add_row(pull, moments[best], sign)
        total = 0.0
        for place in range(size):
            is_free[members[place]] = -1
            for other in range(place):
                total += b[place] * b[other] * moments[members[place], members[other]]
        violations[clique] = -(size - 1) / 2 - total / _UNIT


@kernel_helper
def _add_row(total: Indices, row: Indices, sign: float) -> None:
    factor = np.int32(sign)
    for k in range(len(total)):
        total[k] += np.int32(factor * row[k])

"""Complemented mixed-integer rounding cuts with variable bounds (Marchand and Wolsey 2001).

With a slack s = matrix @ z for each row, any multipliers give an equation c'v = 0 in v = (z, s). Each continuous v is
written as its distance t >= 0 from a bound, and each integer as its distance x >= 0 from one. That gives a knapsack row
Σ a·x + Σ g·t <= b. For any δ > 0, with f for the fraction of b/δ, all its points meet

    Σ (floor(a/δ) + max(0, frac(a/δ) - f)/(1 - f))·x + Σ min(0, g)/(δ·(1 - f))·t <= floor(b/δ).

So the multipliers, the bounds and δ are free choices. b and the cut's side are raised by the rounding of their sums.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np

from ..runtime import Deadline, Indices, Kernel, Mask, Matrix, Sparse, SparseArrays, Vector, kernel_helper
from .box import Box
from .margins import EPSILON
from .rows import Rows

_SUMS = 1024 * EPSILON  # of the magnitudes of all the terms that a number was derived from
_RESIDUE = 256 * EPSILON  # a coefficient that has cancelled to this share of its terms is dropped, within that margin
_FARTHEST = 1e6  # an open or wider range counts as this wide, or as far as the solution lies
_LEAST_FRACTION, _AT_A_BOUND = 0.02, 1e-6
_MOST_DIVISORS, _SMALLEST_DIVISOR = 8, 1e-6
_SMALLEST_COEFFICIENT = 1e-6  # of the largest in a cut
_LEAST_EFFICACY = 1e-4
# The rows of the kernel's table of variables, of its table of variable bounds, and of its knapsack.
_VALUE, _LOWER, _UPPER, _REACH = 0, 1, 2, 3
_INTEGER, _SLOPE, _OFFSET = 0, 1, 2
_COEFFICIENT, _DISTANCE, _SIGN, _BY_VARIABLE_BOUND = 0, 1, 2, 3
_BoundTable = Annotated[Matrix, "float64[:, :, ::1]"]  # by side, row and variable


class VariableBounds(NamedTuple):
    """z >= slope·z[integer] + offset in row 0 of each array, and z <= that in row 1. An integer of -1 means none."""

    integers: Indices
    slopes: Matrix
    offsets: Matrix


class RoundingProblem(NamedTuple):
    """The rows, and the bounds and integrality of the columns and then of the slacks."""

    matrix: Sparse
    box: Box
    integer: Mask
    variable_bounds: VariableBounds


def rounding_cuts(
    problem: RoundingProblem,
    z: Vector,
    multipliers: Sparse,
    groups: Indices,
    longest: int,
    deadline: Deadline,
) -> tuple[Rows, int]:
    """Cuts that z violates, at most one for each run of equal `groups` among the multipliers' rows; and the steps."""
    matrix, box, integer, variable_bounds = problem
    reach = np.minimum(box.reach[: len(z)], np.maximum(np.abs(z), _FARTHEST))
    variables = np.array([box.clip(np.append(z, matrix @ z)), *box, np.append(reach, abs(matrix) @ reach)])
    bounds = np.ascontiguousarray(np.array(variable_bounds, dtype=float).transpose(1, 0, 2))
    count = len(np.unique(groups))
    room = min(count * longest, 20 * matrix.nnz) + longest
    out = np.zeros(count + 1, dtype=np.int64), np.empty(room, dtype=np.int64), np.empty(room), np.empty(count)
    rows, sums = (
        (each.indptr.astype(np.int64), each.indices.astype(np.int64), each.data) for each in (matrix, multipliers)
    )
    size = int(np.diff(matrix.indptr)[multipliers.indices].sum())
    arguments = rows, sums, groups.astype(np.int64), variables, integer, bounds, longest, out
    count, steps = _separate.run(deadline, 30 * size, *arguments)
    starts, columns, values, lower = out[0][: count + 1], out[1], out[2], out[3][:count]
    cuts = Rows(starts, columns[: starts[-1]], values[: starts[-1]], lower, np.full(count, np.inf), np.zeros(count))
    return cuts.normalised(), steps


@kernel_helper
def _add(j: int, value: float, sums: Matrix, members: Indices, count: int) -> int:
    """Adds to entry j of a sparse sum, whose second row holds the magnitudes. Returns the new number of members."""
    if sums[1, j] == 0.0 and value != 0.0:
        members[count] = j
        count += 1
    sums[0, j] += value
    sums[1, j] += abs(value)
    return count


@kernel_helper
def _collect(sums: Matrix, members: Indices, count: int, variables: Matrix, values: Vector) -> tuple[int, float]:
    """Moves a sparse sum without its residues to the front of `members` and `values`. Returns its length and size."""
    kept, size = 0, 0.0
    for k in range(count):
        j = members[k]
        size += sums[1, j] * variables[_REACH, j]
        if abs(sums[0, j]) > _RESIDUE * sums[1, j]:
            members[kept], values[kept] = j, sums[0, j]
            kept += 1
        sums[0, j] = sums[1, j] = 0.0
    return kept, size


@kernel_helper
def _nearest_bound(j: int, side: int, variables: Matrix, bounds: Matrix) -> tuple[float, bool]:
    """The distance of a continuous variable from its bound on this side, and whether that is the variable bound."""
    sign = 1.0 - 2.0 * side
    distance = sign * (variables[_VALUE, j] - variables[_LOWER + side, j])
    if j < bounds.shape[2] and bounds[side, _INTEGER, j] >= 0:
        bound = bounds[side, _SLOPE, j] * variables[_VALUE, int(bounds[side, _INTEGER, j])] + bounds[side, _OFFSET, j]
        if sign * (variables[_VALUE, j] - bound) <= distance + _AT_A_BOUND:
            return max(sign * (variables[_VALUE, j] - bound), 0.0), True
    return distance, False


@kernel_helper
def _rounded(a: float, fraction: float) -> float:
    return np.floor(a) + max(0.0, a - np.floor(a) - fraction) / (1.0 - fraction)


@kernel_helper
def _efficacy(knapsack: Matrix, first: int, last: int, b: float, divisor: float, slack: float, squares: float) -> float:
    """That of the cut for this divisor. The continuous terms add up to `slack`, and their squares to `squares`."""
    fraction = b / divisor - np.floor(b / divisor)
    if not _LEAST_FRACTION < fraction < 1.0 - _LEAST_FRACTION or abs(b) > 1e9 * divisor:
        return 0.0
    scale = 1.0 / (divisor * (1.0 - fraction))
    violation, norm = slack * scale - np.floor(b / divisor), squares * scale * scale + 1e-12
    for k in range(first, last):
        weight = _rounded(knapsack[_COEFFICIENT, k] / divisor, fraction)
        violation, norm = violation + weight * knapsack[_DISTANCE, k], norm + weight * weight
    return violation / math.sqrt(norm)


@kernel_helper
def _complement(knapsack: Matrix, k: int, width: float) -> float:
    """Measures integer k of the knapsack from its other bound. Returns the change of b."""
    change = -knapsack[_COEFFICIENT, k] * width
    knapsack[_COEFFICIENT, k], knapsack[_SIGN, k] = -knapsack[_COEFFICIENT, k], -knapsack[_SIGN, k]
    knapsack[_DISTANCE, k] = width - knapsack[_DISTANCE, k]
    return change


@kernel_helper
def _as_knapsack(
    row: tuple[Indices, Vector, int, float],
    variables: Matrix,
    integer: Mask,
    bounds: Matrix,
    scratch: tuple[Matrix, Indices, Vector],
    knapsack: Matrix,
    members: Indices,
) -> tuple[int, int, float, float]:
    """Writes the knapsack of sign·row <= 0: the continuous terms with g < 0, and then the integers.

    Returns where the integers begin and end, b, and the size of its terms. b is NaN if a variable has no bound.
    """
    (columns, values, length, sign), (sums, integers, weights) = row, scratch
    first, count, b, size = 0, 0, 0.0, 0.0
    for k in range(length):
        j, g = columns[k], sign * values[k]
        if integer[j]:
            count = _add(j, g, sums, integers, count)
            continue
        below, by_lower = _nearest_bound(j, 0, variables, bounds)
        above, by_upper = _nearest_bound(j, 1, variables, bounds)
        side = 1 if above < below - _AT_A_BOUND or (above <= below + _AT_A_BOUND and g < 0.0) else 0
        is_variable = by_upper if side else by_lower
        offset = bounds[side, _OFFSET, j] if is_variable else variables[_LOWER + side, j]
        b, size = b - g * offset, size + abs(g * offset)
        if is_variable:
            count = _add(int(bounds[side, _INTEGER, j]), g * bounds[side, _SLOPE, j], sums, integers, count)
        if (g > 0.0) == (side == 1) and (is_variable or variables[_LOWER, j] < variables[_UPPER, j]):
            members[first], knapsack[_COEFFICIENT, first] = j, -abs(g)
            knapsack[_DISTANCE, first], knapsack[_SIGN, first] = above if side else below, 1.0 - 2.0 * side
            knapsack[_BY_VARIABLE_BOUND, first] = is_variable
            first += 1
    count, added = _collect(sums, integers, count, variables, weights)
    for k in range(count):
        j = integers[k]
        below, above = variables[_VALUE, j] - variables[_LOWER, j], variables[_UPPER, j] - variables[_VALUE, j]
        side = 1 if above < below else 0
        b, added = b - weights[k] * variables[_LOWER + side, j], added + abs(weights[k] * variables[_LOWER + side, j])
        members[first + k], knapsack[_COEFFICIENT, first + k] = j, (1.0 - 2.0 * side) * weights[k]
        knapsack[_DISTANCE, first + k], knapsack[_SIGN, first + k] = min(below, above), 1.0 - 2.0 * side
        knapsack[_BY_VARIABLE_BOUND, first + k] = 0.0
    return first, first + count, b if size + added < math.inf else math.nan, size + added


@kernel_helper
def _best_divisor(
    knapsack: Matrix, members: Indices, first: int, last: int, b: float, variables: Matrix
) -> tuple[float, float, float, int]:
    """Chooses δ, and complements the integers for which that pays. Returns δ, the efficacy, b and the trials made."""
    slack = squares = largest = 0.0
    for k in range(first):
        slack += knapsack[_COEFFICIENT, k] * knapsack[_DISTANCE, k]
        squares += knapsack[_COEFFICIENT, k] ** 2
    best, most, trials, tried = 0.0, 0.0, 0, 0.0
    for k in range(first, last + 2):
        if k < last and (knapsack[_DISTANCE, k] <= _AT_A_BOUND or trials >= _MOST_DIVISORS):
            continue
        divisor = abs(knapsack[_COEFFICIENT, k]) if k < last else 1.0 if k == last else 1.125 * largest
        largest = max(largest, divisor) if k < last else largest
        if divisor > _SMALLEST_DIVISOR and divisor != tried and divisor != best and largest > 0.0:
            trials, tried, efficacy = trials + 1, divisor, _efficacy(knapsack, first, last, b, divisor, slack, squares)
            best, most = (divisor, efficacy) if efficacy > most else (best, most)
    if most <= 0.0:
        return 0.0, 0.0, b, trials
    whole = best
    for share in (0.5, 0.25, 0.125):
        efficacy = _efficacy(knapsack, first, last, b, share * whole, slack, squares)
        best, most = (share * whole, efficacy) if efficacy > most else (best, most)
    for k in range(first, last):
        width = variables[_UPPER, members[k]] - variables[_LOWER, members[k]]
        if knapsack[_DISTANCE, k] > _AT_A_BOUND and width <= _FARTHEST and trials < 5 * _MOST_DIVISORS:
            trials, other = trials + 1, b + _complement(knapsack, k, width)
            efficacy = _efficacy(knapsack, first, last, other, best, slack, squares)
            if efficacy > most:
                b, most = other, efficacy
            else:
                _complement(knapsack, k, width)
    return best, most, b, trials + 3


@kernel_helper
def _in_columns(
    knapsack: Matrix,
    members: Indices,
    span: tuple[int, int],
    b: float,
    divisor: float,
    rows: tuple[Vector, ...],
    variables: Matrix,
    bounds: Matrix,
    scratch: tuple[Matrix, Indices, Vector],
) -> tuple[int, float]:
    """Writes the cut Σ values·z[columns] <= side into the scratch arrays. Returns its length and its side."""
    (starts, entries, data), (sums, columns, values), (first, last) = rows, scratch, span
    fraction, n = b / divisor - np.floor(b / divisor), bounds.shape[2]
    side, size, count = np.floor(b / divisor), abs(b / divisor), 0
    if not _LEAST_FRACTION / 2 < fraction < 1.0 - _LEAST_FRACTION / 2:
        return 0, math.inf
    for k in range(last):
        j, a, bound = members[k], knapsack[_COEFFICIENT, k] / divisor, 0 if knapsack[_SIGN, k] > 0.0 else 1
        weight = knapsack[_SIGN, k] * (a / (1.0 - fraction) if k < first else _rounded(a, fraction))
        offset = variables[_LOWER + bound, j]
        if knapsack[_BY_VARIABLE_BOUND, k]:
            offset = bounds[bound, _OFFSET, j]
            count = _add(int(bounds[bound, _INTEGER, j]), -weight * bounds[bound, _SLOPE, j], sums, columns, count)
        side, size = side + weight * offset, size + (abs(a) + abs(weight)) * (abs(offset) + variables[_REACH, j])
        if j < n:
            count = _add(j, weight, sums, columns, count)
        else:
            for entry in range(starts[j - n], starts[j - n + 1]):
                count = _add(entries[entry], weight * data[entry], sums, columns, count)
    count, added = _collect(sums, columns, count, variables, values)
    kept, largest = 0, 0.0
    for k in range(count):
        largest = max(largest, abs(values[k]))
    for k in range(count):  # a term that is tiny or fixed goes to the side, at its least
        j = columns[k]
        if abs(values[k]) < _SMALLEST_COEFFICIENT * largest or variables[_LOWER, j] == variables[_UPPER, j]:
            least = values[k] * variables[_LOWER if values[k] > 0.0 else _UPPER, j]
            side, added = side - least, added + abs(least)
        else:
            columns[kept], values[kept] = j, values[k]
            kept += 1
    return kept, side + _SUMS * (size + added)


@Kernel
def _separate(
    rows: SparseArrays,
    multipliers: SparseArrays,
    groups: Indices,
    variables: Matrix,
    integer: Mask,
    bounds: _BoundTable,
    longest: int,
    out: tuple[Indices, Indices, Vector, Vector],
) -> tuple[int, int]:
    (starts, entries, data), (cut_starts, cut_columns, cut_values, cut_lower) = rows, out
    total, n = variables.shape[1], bounds.shape[2]
    sums, knapsack = np.zeros((2, total)), np.empty((4, total))
    columns, members, values = np.empty(total, np.int64), np.empty(total, np.int64), np.empty(total)
    scratch = sums, np.empty(total, np.int64), np.empty(total)
    found, steps, done = 0, 0, -1
    for each in range(len(groups)):
        if groups[each] == done or cut_starts[found] + longest > len(cut_values):
            continue
        length = 0
        for k in range(multipliers[0][each], multipliers[0][each + 1]):
            row, y = multipliers[1][k], multipliers[2][k]
            length = _add(n + row, -y, sums, columns, length)
            for entry in range(starts[row], starts[row + 1]):
                length = _add(entries[entry], y * data[entry], sums, columns, length)
        length, row_size = _collect(sums, columns, length, variables, values)
        most = _LEAST_EFFICACY
        for sign in (1.0, -1.0):
            signed = columns, values, length, sign
            first, last, b, size = _as_knapsack(signed, variables, integer, bounds, scratch, knapsack, members)
            steps += 6 * length
            if first == last or math.isnan(b):
                continue
            divisor, efficacy, b, trials = _best_divisor(knapsack, members, first, last, b, variables)
            steps += trials * (last - first)
            if efficacy <= 0.0:
                continue
            b += _SUMS * (row_size + size + abs(b))
            count, side = _in_columns(knapsack, members, (first, last), b, divisor, rows, variables, bounds, scratch)
            violation, squares = -side, 1e-300
            for k in range(count):
                violation += scratch[2][k] * variables[_VALUE, scratch[1][k]]
                squares += scratch[2][k] ** 2
            steps += 10 * count
            if 0 < count <= longest and violation > most * math.sqrt(squares):
                most, start = violation / math.sqrt(squares), cut_starts[found]
                for k in range(count):
                    cut_columns[start + k], cut_values[start + k] = scratch[1][k], -scratch[2][k]
                cut_starts[found + 1], cut_lower[found] = start + count, -side
        if most > _LEAST_EFFICACY:
            found, done = found + 1, groups[each]
    return found, steps

"""Interval arithmetic on quadratic rows, forwards to their ranges and backwards to the variables."""

import math
from typing import NamedTuple

import numpy as np

from ..linalg.sparse import row_of_entries, row_starts, sum_by
from ..runtime import Indices, Kernel, Mask, Vector, kernel_helper
from .margins import DERIVED_NEARLY_WHOLE, EPSILON, LARGEST_DERIVED_BOUND
from .quadratics import ONE, Quadratics
from .rounding import product_error

_SLACK = 1e-12  # relative widening, far above the rounding error of a row's sum
_CROSSING = 1e-9  # relative overlap by which a row must fail to prove infeasibility
_PieceArrays = tuple[Indices, Vector, Indices, Vector, Indices, Vector, Vector, Vector, Vector]


class Pieces(NamedTuple):
    """Functions as sums of weight · (x[left] + left_shift) · (x[right] + right_shift), plus a constant.

    A linear piece has right = ONE. Each linear term is folded into a product of its variable where there
    is one, because an interval is exact for a single piece and not for a sum. The shifts that this gives may
    have the relative error `shift_error`, and the weights the relative error `roundoff`.
    """

    starts: Indices
    weight: Vector
    left: Indices
    left_shift: Vector
    right: Indices
    right_shift: Vector
    shift_error: Vector
    constant: Vector
    roundoff: Vector

    def incidence(self, n: int) -> tuple[Indices, Indices]:
        """The functions that hold each variable, with their starts."""
        count, variables = len(self.constant), np.append(self.left, self.right)
        rows = np.tile(np.repeat(np.arange(count), np.diff(self.starts)), 2)
        keys = np.unique((variables * count + rows)[variables != ONE])
        return row_starts(keys // count, n).astype(np.int64), keys % count


def split_into_pieces(functions: Quadratics) -> Pieces:
    row, left, right, weight = functions.products
    count, linear, n = len(row), functions.linear, functions.n
    linear_row = row_of_entries(linear)
    # Slots 0..count-1 are left factors and the rest right factors. A square's slot is preferred.
    keys = np.concatenate([row * n + left, row * n + right])
    preference = np.lexsort((np.tile(left != right, 2), keys))
    wanted = linear_row * n + linear.indices
    place = np.searchsorted(keys[preference], wanted)
    folded = np.append(keys[preference], -1)[place] == wanted
    slot = preference[place[folded]]
    piece = slot % max(count, 1)
    ratio = linear.data[folded] / weight[piece]
    is_exact = (ratio * weight[piece] == linear.data[folded]) & (product_error(ratio, weight[piece]) == 0)
    shift_error = 2 * functions.roundoff[row] + 2 * EPSILON * np.minimum(sum_by(piece, ~is_exact, count), 1)
    shifts = np.zeros(2 * count)
    shifts[(slot + count) % max(2 * count, 1)] = ratio  # b·x beside q·x·y shifts y by b/q
    left_shift, right_shift = shifts[:count], shifts[count:]
    square = left == right
    left_shift[square] = right_shift[square] = right_shift[square] / 2
    constant = functions.constant - sum_by(row, weight * left_shift * right_shift, functions.count)
    rest = ~folded
    zeros, rows = np.zeros(rest.sum()), np.concatenate([row, linear_row[rest]])
    order = np.argsort(rows, kind="stable")
    return Pieces(
        row_starts(rows[order], functions.count).astype(np.int64),
        np.concatenate([weight, linear.data[rest]])[order],
        np.concatenate([left, linear.indices[rest]]).astype(np.int64)[order],
        np.concatenate([left_shift, zeros])[order],
        np.concatenate([right, np.full(len(zeros), ONE)]).astype(np.int64)[order],
        np.concatenate([right_shift, zeros])[order],
        np.concatenate([shift_error, zeros])[order],
        constant,
        functions.roundoff,
    )


@kernel_helper
def _times(a: float, b: float) -> float:
    return 0.0 if a == 0.0 or b == 0.0 else a * b


@kernel_helper
def _shifted(index: int, shift: float, shift_error: float, lower: Vector, upper: Vector) -> tuple[float, float]:
    return lower[index] + shift - shift_error * abs(shift), upper[index] + shift + shift_error * abs(shift)


@kernel_helper
def _piece_range(
    weight: float,
    left: int,
    left_shift: float,
    right: int,
    right_shift: float,
    shift_error: float,
    lower: Vector,
    upper: Vector,
) -> tuple[float, float]:
    a, b = _shifted(left, left_shift, shift_error, lower, upper)
    if right == ONE:
        least, most = a, b
    elif right == left:
        least, most = (0.0 if a <= 0.0 <= b else min(a * a, b * b)), max(a * a, b * b)
    else:
        c, d = _shifted(right, right_shift, shift_error, lower, upper)
        ac, ad, bc, bd = _times(a, c), _times(a, d), _times(b, c), _times(b, d)
        least, most = min(min(ac, ad), min(bc, bd)), max(max(ac, ad), max(bc, bd))
    return (weight * least, weight * most) if weight > 0.0 else (weight * most, weight * least)


@kernel_helper
def _over_positive(least: float, most: float, smallest: float, largest: float) -> tuple[float, float]:
    """[least, most] / (smallest, largest], for 0 <= smallest <= largest and largest > 0."""
    low = least / largest if least >= 0.0 else (least / smallest if smallest > 0.0 else -math.inf)
    high = most / largest if most <= 0.0 else (most / smallest if smallest > 0.0 else math.inf)
    return low, high


@kernel_helper
def _hull_within(a: float, b: float, c: float, d: float, low: float, high: float) -> tuple[float, float]:
    """The hull of those of [a, b] and [c, d] that meet [low, high]; of both if neither does."""
    margin = _CROSSING * (1.0 + min(abs(low), abs(high))) if high - low < math.inf else _CROSSING
    first = a <= b and a <= high + margin and b >= low - margin
    second = c <= d and c <= high + margin and d >= low - margin
    if first == second:
        return min(a, c), max(b, d)
    return (a, b) if first else (c, d)


@kernel_helper
def _factor_range(least: float, most: float, c: float, d: float, low: float, high: float) -> tuple[float, float]:
    """Where u in [low, high] can be, if u·v is in [least, most] for some v in [c, d]."""
    if (least <= 0.0 <= most and c <= 0.0 <= d) or c == d == 0.0:
        return -math.inf, math.inf
    a, b, e, f = math.inf, -math.inf, math.inf, -math.inf
    if d > 0.0:
        a, b = _over_positive(least, most, max(c, 0.0), d)
    if c < 0.0:
        e, f = _over_positive(-most, -least, max(-d, 0.0), -c)
    return _hull_within(a, b, e, f, low, high)


@kernel_helper
def _narrow(
    index: int, low: float, high: float, shift: float, slack: float, integer: Mask, lower: Vector, upper: Vector
) -> int:
    """Intersect with [low, high] - shift. Returns 1 for a real gain, 0 for none, -1 for an empty result."""
    low = low - shift - slack * (abs(low) + abs(shift))
    high = high - shift + slack * (abs(high) + abs(shift))
    if integer[index]:
        low, high = np.ceil(low - DERIVED_NEARLY_WHOLE), np.floor(high + DERIVED_NEARLY_WHOLE)
        if low > upper[index] or high < lower[index] or low > high:
            return -1
    width = upper[index] - lower[index]
    gained = 0
    if low > lower[index] and abs(low) < LARGEST_DERIVED_BOUND:
        step = low - lower[index]
        if step > (1e-3 * width if width < math.inf else 1e-3 * abs(low) + 1e-9) and width > 1e-9 * abs(low):
            lower[index], gained = min(low, upper[index]), 1
    if high < upper[index] and abs(high) < LARGEST_DERIVED_BOUND:
        step = upper[index] - high
        if step > (1e-3 * width if width < math.inf else 1e-3 * abs(high) + 1e-9) and width > 1e-9 * abs(high):
            upper[index], gained = max(high, lower[index]), 1
    return gained


@kernel_helper
def _enqueue_rows(
    variable: int, incidence: tuple[Indices, Indices], queue: Indices, is_queued: Mask, head: int, waiting: int
) -> int:
    """Adds a variable's rows to a circular queue, and returns its new length."""
    starts, rows = incidence
    for entry in range(starts[variable], starts[variable + 1]):
        if not is_queued[rows[entry]]:
            queue[(head + waiting) % len(queue)], is_queued[rows[entry]] = rows[entry], True
            waiting += 1
    return waiting


@Kernel
def propagate_pieces(
    pieces: _PieceArrays,
    incidence: tuple[Indices, Indices],
    sides: tuple[Vector, Vector, Vector],
    integer: Mask,
    box: tuple[Vector, Vector],
    settled: tuple[Vector, Vector],
    fixings: tuple[Indices, Vector],
    most_steps: int,
) -> tuple[int, int, bool]:
    """FBBT, which tightens the box in place. It then fixes some variables in turn, each followed by FBBT again.

    `sides` has the lower and the upper ones, and the rows' errors. A row is passed over for as long as its variables
    have the ranges of `settled`, a box that FBBT has left as it was. A variable is fixed at the nearest value in its
    range. Each run of FBBT ends after `most_steps` pieces.

    Returns how many runs have left a box that is not empty, the steps, and whether the last one came to its end.
    """
    starts, weight, left, left_shift, right, right_shift, shift_error, constant, roundoff = pieces
    (column_starts, column_rows), (row_lower, row_upper, error), (lower, upper) = incidence, sides, box
    piece_least, piece_most = np.empty(len(weight)), np.empty(len(weight))
    count, steps = len(constant), 0
    queue, is_queued, head, waiting = np.empty(count, dtype=np.int64), np.zeros(count, dtype=np.bool_), 0, 0
    for variable in range(len(lower)):
        if lower[variable] != settled[0][variable] or upper[variable] != settled[1][variable]:
            for entry in range(column_starts[variable], column_starts[variable + 1]):
                is_queued[column_rows[entry]] = True
    for row in range(count):
        if is_queued[row] or row == 0 or starts[row] == starts[row + 1]:
            queue[waiting], is_queued[row], waiting = row, True, waiting + 1

    for run in range(1 + len(fixings[0])):
        if run > 0 and lower[fixings[0][run - 1]] < upper[fixings[0][run - 1]]:
            variable = fixings[0][run - 1]
            lower[variable] = upper[variable] = min(max(fixings[1][run - 1], lower[variable]), upper[variable])
            waiting = _enqueue_rows(variable, incidence, queue, is_queued, head, waiting)
        last_step = steps + most_steps
        while waiting > 0 and steps < last_step:
            row = queue[head]
            head, waiting, is_queued[row] = (head + 1 if head + 1 < count else 0), waiting - 1, False
            if (row_lower[row] == -math.inf and row_upper[row] == math.inf) or error[row] == math.inf:
                continue
            steps += 1 + starts[row + 1] - starts[row]
            # The row's range: finite parts, how many parts are infinite, and the size of what was summed.
            least, most = constant[row] - error[row], constant[row] + error[row]
            size_below = size_above = abs(constant[row])
            open_below = open_above = 0
            for p in range(starts[row], starts[row + 1]):
                a, b = _piece_range(
                    weight[p], left[p], left_shift[p], right[p], right_shift[p], shift_error[p], lower, upper
                )
                piece_least[p], piece_most[p] = a, b
                folded = abs(weight[p] * left_shift[p] * right_shift[p])
                size_below, size_above = size_below + folded, size_above + folded
                if a == -math.inf:
                    open_below += 1
                else:
                    least, size_below = least + a, size_below + abs(a)
                if b == math.inf:
                    open_above += 1
                else:
                    most, size_above = most + b, size_above + abs(b)
            if open_below == 0 and least - row_upper[row] > _CROSSING * (size_below + 1e-3):
                return run, steps, False
            if open_above == 0 and row_lower[row] - most > _CROSSING * (size_above + 1e-3):
                return run, steps, False
            slack = _SLACK + 4 * roundoff[row]
            room_above = row_upper[row] - least + slack * size_below
            room_below = row_lower[row] - most - slack * size_above

            for p in range(starts[row], starts[row + 1]):
                a, b = -math.inf, math.inf
                if open_below == 0:
                    b = max(room_above, 0.0) + piece_least[p]
                elif open_below == 1 and piece_least[p] == -math.inf:
                    b = room_above
                if open_above == 0:
                    a = min(room_below, 0.0) + piece_most[p]
                elif open_above == 1 and piece_most[p] == math.inf:
                    a = room_below
                if a <= piece_least[p] and b >= piece_most[p]:
                    continue
                a, b = (a / weight[p], b / weight[p]) if weight[p] > 0.0 else (b / weight[p], a / weight[p])
                for i, i_shift, j, j_shift in (
                    (left[p], left_shift[p], right[p], right_shift[p]),
                    (right[p], right_shift[p], left[p], left_shift[p]),
                ):
                    if i == ONE:
                        continue
                    low, high = _shifted(i, i_shift, shift_error[p], lower, upper)
                    if j == ONE:
                        low, high = a, b
                    elif j == i:
                        inner, outer = math.sqrt(max(a, 0.0)), math.sqrt(max(b, 0.0))
                        low, high = _hull_within(-outer, -inner, inner, outer, low, high)
                    else:
                        c, d = _shifted(j, j_shift, shift_error[p], lower, upper)
                        low, high = _factor_range(a, b, c, d, low, high)
                    outcome = _narrow(i, low, high, i_shift, slack, integer, lower, upper)
                    if outcome < 0:
                        return run, steps, False
                    if outcome > 0:
                        waiting = _enqueue_rows(i, incidence, queue, is_queued, head, waiting)
    return 1 + len(fixings[0]), steps, waiting == 0


@Kernel
def enclose_pieces(
    pieces: _PieceArrays, error: Vector, lower: Vector, upper: Vector, least: Vector, most: Vector
) -> None:
    """Fills in the range of each function."""
    starts, weight, left, left_shift, right, right_shift, shift_error, constant, roundoff = pieces
    for row in range(len(constant)):
        slack = _SLACK + 4 * roundoff[row]
        margin = error[row] + slack * abs(constant[row])
        low, high = constant[row] - margin, constant[row] + margin
        for p in range(starts[row], starts[row + 1]):
            a, b = _piece_range(
                weight[p], left[p], left_shift[p], right[p], right_shift[p], shift_error[p], lower, upper
            )
            folded = abs(weight[p] * left_shift[p] * right_shift[p])
            low, high = low + a - slack * (abs(a) + folded), high + b + slack * (abs(b) + folded)
        least[row], most[row] = low, high

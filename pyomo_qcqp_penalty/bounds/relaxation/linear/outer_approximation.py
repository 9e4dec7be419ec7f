"""The linear relaxation that a tree keeps: the same columns and rows on every box, in the problem's own units.

The columns are the variables, their products, the auxiliary variables (`shares`) of the disaggregated cones, and the
constant 1. Only the numbers in the envelopes depend on the box. Convex sets enter by globally valid tangents.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ....base.linalg.cone_algebra import ConeKind
from ....base.linalg.sparse import from_entries, sum_by
from ....base.runtime import Deadline, Mask, Matrix, Sparse, Vector, costs
from ....base.safe import NO_ROWS, ONE, Box, McCormick, Rows, inflated, product_ranges
from ....problem.qcqp import QCQP
from ....reductions.structure.convexity import Convexity, analyse_convexity, needed_envelopes
from ....reductions.structure.second_order import SecondOrderCone, second_order_cones
from ....reductions.structure.separable_parts import with_diagonals
from ....reductions.structure.switches import switching_binaries
from ...cuts.rotated_cones import Forms, RotatedCones
from ..extension import Extension, with_convex_squares, with_row_products
from .differences import with_differences

_ROW_PRODUCTS = 2000  # terms, and as many as the problem has
_CURVE_TANGENTS = (0.0, 0.5, 1.0)  # shares of the range


class _Cone(NamedTuple):
    """‖entries[1:] @ z‖ <= entries[0] @ z, over the variables, the products and the constant."""

    entries: Sparse

    @property
    def shares(self) -> int:
        return 0 if self.entries.shape[0] <= 3 else self.entries.shape[0] - 1


class OuterApproximation:
    """The columns and rows of the linear relaxation, for any box.

    Attributes:
        problem: The problem with its extra variables. Rows that are cones and nothing else are left out.
        whole: That problem with those rows, for FBBT.
        functions: The objective and the rows over the columns.
        is_spatial: The products that need spatial branching, from below and from above.
        nonconvex: Their factors.
        switches: For a variable, a binary and its value at which the variable is 0, as far as single rows show them.
    """

    def __init__(self, base: QCQP, convexity: Convexity) -> None:
        found = second_order_cones(base, _sides_not_convex(base, convexity))
        is_cone = _covered_rows(base, found)
        rest = base.with_rows(~is_cone) if is_cone.any() else base
        convexity = analyse_convexity(rest) if is_cone.any() else convexity
        switches = switching_binaries(base)
        parts = with_diagonals(rest, convexity.parts, base.binary | (switches >= 0))
        self.switches = {int(each): (int(switches[each]), False) for each in np.flatnonzero(switches >= 0)}
        extension = with_differences(with_convex_squares(rest, parts))
        budget = _ROW_PRODUCTS + base.size
        self.extension: Extension = extension if convexity.is_convex else with_row_products(extension, budget)
        self.problem = problem = self.extension.problem
        self.whole = problem
        if is_cone.any():
            sides = (base.row_lower[is_cone], base.row_upper[is_cone])
            self.whole = problem.with_more_rows(base.rows.take(is_cone).over(problem.n), *sides)
        functions, n = problem.functions, problem.n
        self.n, self.left, self.right = n, functions.left, functions.right
        self.products = slice(n, n + len(self.left))
        lifted = sp.hstack([functions.linear, functions.quadratic, sp.csr_array(functions.constant[:, None])], "csr")
        self._cones = [_detected_cone(cone, lifted.shape[1]) for cone in found] + _stated_cones(problem, lifted)
        self.width = self.products.stop + sum(cone.shares for cone in self._cones) + 1
        self.functions = sp.csr_array(lifted[: 1 + problem.rows.count, :-1])
        self.functions.resize(1 + problem.rows.count, self.width)

        down, up = needed_envelopes(problem)
        is_square = self.left == self.right
        self._binary_squares = np.flatnonzero(is_square & problem.binary[self.left])
        is_curved = is_square & ~problem.binary[self.left]
        self.is_spatial = np.array([down & ~is_square, up & (~is_square | is_curved)])
        is_branched = self.is_spatial.any(axis=0)
        self.nonconvex = np.bincount(np.append(self.left[is_branched], self.right[is_branched]), minlength=n) > 0
        if problem.curves is not None:
            self.nonconvex[problem.curves.arguments] = True
        self.convex_squares = np.flatnonzero(is_curved & down)
        # A square whose variable is branched on has tangents at both bounds and between them, which follow the box.
        tangents = is_curved & down & (self.nonconvex & ~problem.integer)[self.left]
        columns = np.array([n + np.arange(len(self.left)), self.left, self.right])
        below, above = self.is_spatial
        self._mccormick = McCormick(columns[1:], columns, below | tangents, above, tangents, 1)
        self.first_secant, self._is_binary = self._mccormick.count, problem.binary
        self._last_columns = Box(np.zeros(self.width), np.full(self.width, np.inf))
        self._last_columns.lower[-1] = self._last_columns.upper[-1] = 1.0
        self._last_curves: tuple[Box, Rows] | None = None  # their arguments' ranges, and their envelopes
        self._cone_forms, self._share_rows = self._disaggregated()

    @property
    def is_convex(self) -> bool:
        """Whether the problem is convex but for its integers. A product with a binary counts as linear."""
        is_open = self.is_spatial.any(axis=0) & ~self.problem.binary[self.left] & ~self.problem.binary[self.right]
        return not is_open.any() and self.problem.curves is None

    def point(self, x: Vector) -> Vector:
        """The columns at a point of the extended problem."""
        lifted = np.concatenate([x, x[self.left] * x[self.right], [1.0]])
        entries = (cone.entries @ lifted for cone in self._cones if cone.shares)
        return np.concatenate([lifted[:-1], *(each[1:] ** 2 / max(each[0], 1e-300) for each in entries), [1.0]])

    def column_box(self, box: Box, deadline: Deadline) -> Box:
        columns = self._last_columns.copy()
        product_ranges.run(deadline, 10 * len(self.left), self.left, self.right, *box, *columns)
        return columns

    def fixed_rows(self) -> Rows:
        """The problem's rows, then x² = x for the binaries, and the sums of the cones' shares."""
        problem, squares = self.problem, self._binary_squares
        sides = Box(problem.row_lower, problem.row_upper).shifted(-problem.rows.constant)
        columns, zeros = np.column_stack([self.n + squares, self.left[squares]]), np.zeros(len(squares))
        equalities = Rows.uniform(columns, np.tile([1.0, -1.0], len(squares)), zeros, zeros)
        return Rows.join([Rows.from_sparse(self.functions[1:], *sides), equalities, self._share_rows])

    def rotated_cones(self, box: Box, switches: dict[int, tuple[int, bool]]) -> RotatedCones:
        """The convex squares, with their perspectives, and the disaggregated cones.

        `switches` are more of them, from probing.
        """
        squares, one, switches = self.convex_squares, self.width - 1, switches | self.switches
        variables = self.left[squares]
        switched = [(row, *switches[each]) for row, each in enumerate(variables.tolist()) if each in switches]
        row, binary, is_off_at_one = np.array(switched, dtype=int).reshape(-1, 3).T
        constant = np.ones(len(squares))
        constant[row] = is_off_at_one
        shape, rows = (len(squares), self.width), np.arange(len(squares))
        a, s = (from_entries(rows, columns, np.ones(len(rows)), shape) for columns in (variables, self.n + squares))
        places = np.append(rows, row), np.append(np.full(len(rows), one), binary)
        b = from_entries(*places, np.append(constant, 1 - 2 * is_off_at_one), shape)
        is_whole = self.problem.integer[variables]
        is_whole[row] = False
        forms = Forms(a, s, b, is_whole, np.zeros(len(rows), dtype=bool))
        forms = forms if self._cone_forms is None else Forms.joined([forms, self._cone_forms])
        return RotatedCones(forms, self.column_box(box, Deadline()).reach)

    def envelopes(self, box: Box, deadline: Deadline) -> Rows:
        """The envelopes of the products on a box, and from `first_secant` on those of the curves.

        A binary keeps the range [0, 1], on which its envelopes are exact.
        """
        whole = Box(np.where(self._is_binary, 0.0, box.lower), np.where(self._is_binary, 1.0, box.upper))
        rows = self._mccormick.rows(whole, [(whole.lower + whole.upper) / 2])
        if (curves := self.problem.curves) is None:
            return rows
        if self._last_curves is None or not np.array_equal(self._last_curves[0], box.take(curves.arguments)):
            deadline.spend(costs.curve_rows(curves.count, bool(curves.has_inflections.any())))
            self._last_curves = box.take(curves.arguments), curves.envelopes(box, _CURVE_TANGENTS)
        return Rows.join([rows, self._last_curves[1]])

    def _disaggregated(self) -> tuple[Forms | None, Rows]:
        """The cones as rotated cones, and the rows on their shares.

        ‖(f, h)‖ <= g is f² <= (g - h)(g + h). A larger cone is f_i² <= s_i·g with shares that have Σs <= g.
        """
        if not self._cones:
            return None, NO_ROWS
        entries = sp.vstack([cone.entries for cone in self._cones], format="csr")
        count, first_share = entries.shape[0], self.products.stop
        columns = np.where(entries.indices == first_share, self.width - 1, entries.indices)
        entries = sp.csr_array((entries.data, columns, entries.indptr), (count, self.width))
        sizes = np.array([cone.entries.shape[0] for cone in self._cones])
        heads = np.cumsum(sizes) - sizes
        small, large = heads[sizes <= 3], heads[sizes > 3]
        head = entries[small]
        second = sp.diags_array(1.0 * (sizes[sizes <= 3] == 3)) @ entries[np.minimum(small + 2, count - 1)]
        owner = np.repeat(np.arange(len(large)), sizes[sizes > 3] - 1)
        tails = np.flatnonzero(np.repeat(sizes > 3, sizes) & ~np.isin(np.arange(count), heads))
        shares = sp.eye_array(len(tails), self.width, k=first_share, format="csr")
        parts = ((entries[small + 1], entries[tails]), (head - second, shares), (head + second, entries[large[owner]]))
        total = len(small) + len(tails)
        a, s, b = (sp.vstack(part, format="csr") for part in parts)
        forms = Forms(a, s, b, np.zeros(total, dtype=bool), np.ones(total, dtype=bool))
        sums = sp.csr_array(entries[large] - from_entries(owner, shares.indices, shares.data, (len(large), self.width)))
        limits = inflated(abs(entries[large]) @ self.column_box(self.problem.box, Deadline()).reach)
        self._last_columns.upper[first_share:-1] = limits[owner]
        return forms, Rows.from_sparse(sums[:, :-1], -sums[:, [-1]].toarray().ravel())


def _sides_not_convex(problem: QCQP, convexity: Convexity) -> tuple[Mask, Mask]:
    """The upper and the lower sides that hold a product which is neither in a convex part nor a convex square."""
    row, left, right, value = problem.functions.products
    is_plain = np.zeros(len(row), dtype=bool)
    for part in convexity.parts:
        is_plain[part.terms] = True
    is_plain |= problem.binary[left] & problem.binary[right]
    count, rows = problem.functions.count, slice(1, 1 + problem.rows.count)
    upper, lower = (sum_by(row, ~is_plain & ((left != right) | (sign * value < 0)), count) > 0 for sign in (1, -1))
    return upper[rows] & np.isfinite(problem.row_upper), lower[rows] & np.isfinite(problem.row_lower)


def _covered_rows(problem: QCQP, cones: list[SecondOrderCone]) -> Mask:
    """The rows that have no other side than a cone."""
    is_cone = np.bincount([cone.row for cone in cones], minlength=problem.rows.count) > 0
    return is_cone & (np.isinf(problem.row_lower) | np.isinf(problem.row_upper))


def _detected_cone(cone: SecondOrderCone, width: int) -> _Cone:
    has_one = cone.symbols[0] == ONE
    forms: Matrix = np.roll(cone.forms, -1, axis=1) if has_one else np.pad(cone.forms, ((0, 0), (0, 1)))
    forms[0, -1] += inflated(cone.offset)
    columns, (row, place) = np.append(cone.symbols[int(has_one) :], width - 1), np.nonzero(forms)
    starts = np.searchsorted(row, np.arange(len(forms) + 1))
    return _Cone(sp.csr_array((forms[row, place], columns[place], starts), (len(forms), width)))


def _stated_cones(problem: QCQP, lifted: Sparse) -> list[_Cone]:
    """The problem's own second-order cones, with the first entry raised by the errors of all the entries."""
    cones, start = [], 1 + problem.rows.count
    for cone in problem.cones:
        count, offset = cone.entries.count, cone.entries.error.sums(problem.box.reach, cone.entries.count).sum()
        if cone.kind is ConeKind.SOC and count > 1 and offset < np.inf:
            width = lifted.shape[1]
            corner = from_entries(np.zeros(1, dtype=int), np.array([width - 1]), np.array([offset]), (count, width))
            cones.append(_Cone(sp.csr_array(lifted[start : start + count] + corner)))
        start += count
    return cones

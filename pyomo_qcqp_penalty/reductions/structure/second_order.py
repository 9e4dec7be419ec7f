"""Quadratic rows that are second-order cones, however they are written.

With v = (x, 1), a side of a row reads v'Mv <= 0. If M has exactly one negative eigenvalue, that is ‖Fv‖ <= |g'v|: two
cones that meet at their apex. Norms, x'x <= yz and xy >= 1 are of this kind. The bounds or the rows must rule out
one of the two.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...base.runtime import Indices, Mask, Matrix, Sparse, Vector
from ...base.safe import ONE, Box, Terms, eigenvalue_error, inflated_after_inverse
from ...problem.qcqp import QCQP
from .binary_rows import Slacks

_LARGEST = 150  # symbols of one row
_MOST_WORK = 3e8  # the sum of their cubes
_MOST_SEARCHED = 2000  # rows whose side takes a search
_MOST_PAIRED = 20  # linear rows in one search
_DIAGONAL_SHIFTS = (4.0, 64.0)  # what is added to a singular form, in units of the noise
_NEGLIGIBLE = 1e-9


class SecondOrderCone(NamedTuple):
    """‖forms[1:] @ v‖ <= forms[0] @ v + offset, where v holds the symbols, of which the first may be ONE."""

    row: int
    is_upper: bool
    symbols: Indices
    forms: Matrix
    offset: float


class _Sides(NamedTuple):
    """Sides of rows with equally many symbols. Each reads v'Mv <= error."""

    row: Indices
    is_upper: Mask
    symbols: Indices
    matrix: Matrix
    error: Vector

    def take(self, which: Mask) -> _Sides:
        return _Sides(*(part[which] for part in self))


def second_order_cones(problem: QCQP, among: tuple[Mask, Mask]) -> list[SecondOrderCone]:
    """The sides of rows that are second-order cones. `among` marks the upper sides and the lower sides to try."""
    cones, work, orientation = [], 0.0, _Orientation(problem)
    for sides in _sides_by_size(problem, among):
        work += sides.matrix.size * sides.matrix.shape[1]
        if work > _MOST_WORK:
            break
        for side, forms, error in _factored(problem, sides):
            offset = orientation.orient(sides.symbols[side], forms, float(np.sqrt(error)))
            if offset < np.inf:
                cones.append(SecondOrderCone(sides.row[side], sides.is_upper[side], sides.symbols[side], forms, offset))
    return cones


def _sides_by_size(problem: QCQP, among: tuple[Mask, Mask]) -> list[_Sides]:
    rows, width = problem.rows, problem.n + 1
    errors = rows.error.sums(problem.box.reach, rows.count)
    is_short = np.diff(rows.linear.indptr) + np.diff(rows.quadratic.indptr) <= _LARGEST * (_LARGEST + 1) // 2
    upper, lower = (np.flatnonzero(each & is_short & np.isfinite(errors)) for each in among)
    row, sign = np.append(upper, lower), np.repeat([1.0, -1.0], [len(upper), len(lower)])
    side = np.append(problem.row_upper[upper], problem.row_lower[lower])
    functions = rows.take(row).scaled(sign, -sign * side)
    errors = functions.error.sums(problem.box.reach, len(row))
    terms: Terms = functions.terms
    keys, place = np.unique(np.tile(terms.row, 2) * width + np.append(terms.left, terms.right) + 1, return_inverse=True)
    starts = np.searchsorted(keys // width, np.arange(len(row) + 1))
    sizes, (left, right) = np.diff(starts), place.reshape(2, -1) - starts[terms.row]
    groups = []
    for size in np.unique(sizes[(sizes >= 2) & (sizes <= _LARGEST)]):
        members, is_member = np.flatnonzero(sizes == size), sizes[terms.row] == size
        matrix = np.zeros((len(members), size, size))
        owner = np.searchsorted(members, terms.row[is_member])
        matrix[owner, left[is_member], right[is_member]] = terms.value[is_member] / 2
        symbols = keys[starts[members, None] + np.arange(size)] % width - 1
        groups.append(_Sides(row[members], sign[members] > 0, symbols, matrix + matrix.swapaxes(1, 2), errors[members]))
    return groups


def _factored(problem: QCQP, sides: _Sides) -> list[tuple[int, Matrix, float]]:
    """For each side with one negative eigenvalue: its place, the forms g and F, and d with ‖Fv‖² <= (g'v)² + d."""
    matrix, size = sides.matrix, sides.matrix.shape[1]
    scale = np.ones(sides.symbols.shape)
    for _ in range(4):
        largest = np.abs(matrix * scale[:, :, None] * scale[:, None, :]).max(axis=2)
        scale /= np.exp2(np.rint(np.log2(largest) / 2))
    matrix = matrix * scale[:, :, None] * scale[:, None, :]
    reach = np.append(problem.box.reach, 1.0)[sides.symbols] / scale
    norm = np.abs(matrix).sum(axis=2).max(axis=1)
    noise = norm * (eigenvalue_error(2.0, size) + size * problem.rows.roundoff[sides.row])
    # Rounding hides the sign of a zero eigenvalue, so the diagonal is raised where a bound limits the error of that.
    raised = [np.zeros(scale.shape)]
    raised += [shift * each for each in (sides.symbols == ONE, np.isfinite(reach)) for shift in _DIAGONAL_SHIFTS]
    found: list[tuple[int, Matrix, float]] = []
    pending = np.arange(len(matrix))
    for units in raised:
        added = units[pending] * noise[pending, None]
        values, vectors = np.linalg.eigh(matrix[pending] + added[:, :, None] * np.eye(size))
        margin = noise[pending, None]
        may_suit = (values[:, 0] < -margin[:, 0]) & (values[:, 1] > -margin[:, 0])
        suits = may_suit & (values[:, 1] > 1.2 * margin[:, 0])
        forms = (vectors * np.sqrt(np.abs(values - margin))[:, None, :]).swapaxes(1, 2) / scale[pending, None, :]
        errors = sides.error[pending] + (added * np.where(added > 0, reach[pending], 0.0) ** 2).sum(axis=1)
        found += zip(pending[suits].tolist(), forms[suits], errors[suits].tolist())
        pending = pending[may_suit & ~suits]
        if not len(pending):
            break
    return found


class _Orientation:
    """Rules out the cone g'v < 0 by a form u'v = α·g'v + β'Fv that is not negative, with α > ‖β‖.

    There u'v <= -(α - ‖β‖)·|g'v| + ‖β‖·offset, so a point can only be near the apex.
    """

    def __init__(self, problem: QCQP) -> None:
        self._problem, self._searches = problem, 0
        self._box = Box(np.append(problem.lower, 1.0), np.append(problem.upper, 1.0))

    def orient(self, symbols: Indices, forms: Matrix, offset: float) -> float:
        """Gives forms[0] the sign of the cone that is left, and returns its offset; inf if both may hold points."""
        inverse, signs = np.linalg.inv(forms), (self._box.lower[symbols] >= 0) * 1.0 - (self._box.upper[symbols] <= 0)
        for is_search in (False, True):
            for sign in (1.0, -1.0):
                if is_search:
                    u, slack = self._nearest_to_axis(symbols, inverse, sign)
                else:
                    u, slack = sign * forms[0] * (sign * forms[0] * signs > 0), 0.0
                alpha, *beta = u @ inverse
                across = inflated_after_inverse(float(np.linalg.norm(beta)))
                if sign * alpha > inflated_after_inverse(across):
                    forms[0] *= sign
                    return offset + 2 * (across * offset + slack) / (sign * alpha - across)
        return np.inf

    def _nearest_to_axis(self, symbols: Indices, inverse: Matrix, sign: float) -> tuple[Vector, float]:
        """The sum u of bounds and rows in these symbols that is nearest to the cone's axis; and s with u'v >= -s."""
        from scipy.optimize import nnls

        self._searches += 1
        if self._searches > 2 * _MOST_SEARCHED:
            return np.zeros(len(symbols)), 0.0
        slopes, constants = self._forms_within(symbols[symbols != ONE])
        if symbols[0] == ONE:
            known = np.vstack([np.column_stack([constants, slopes]), np.eye(1, len(symbols))])
            constants = np.zeros(len(known))
        else:
            known, constants = slopes[constants <= _NEGLIGIBLE], np.maximum(constants[constants <= _NEGLIGIBLE], 0.0)
        if not len(known):
            return np.zeros(len(symbols)), 0.0
        try:
            weights = nnls((known @ inverse).T, sign * np.eye(len(symbols))[0])[0]
        except RuntimeError:  # its limit on iterations
            weights = np.zeros(len(known))
        return weights @ known, float(weights @ constants)

    @cached_property
    def _slacks(self) -> tuple[Slacks, Sparse]:
        slacks = Slacks.of(self._problem)
        return slacks, slacks.matrix.tocsc()

    def _forms_within(self, variables: Indices) -> tuple[Matrix, Vector]:
        """The inequalities slopes @ x[variables] + constants >= 0 that rows, pairs of rows and bounds give."""
        slacks, by_column = self._slacks
        part = by_column[:, variables].tocsr()
        inside, lengths = np.diff(part.indptr), np.diff(slacks.matrix.indptr)
        rows, partial = (np.flatnonzero((inside > 0) & each) for each in (inside == lengths, inside < lengths))
        weights = _cancelling_pairs(slacks.matrix, partial := partial[:_MOST_PAIRED], variables)
        identity, (lower, upper) = np.eye(len(variables)), self._box.take(variables)
        slopes = np.vstack([part[rows].toarray(), weights @ part[partial].toarray(), identity, -identity])
        constants = np.concatenate([slacks.constant[rows], weights @ slacks.constant[partial], -lower, upper])
        return slopes[np.isfinite(constants)], constants[np.isfinite(constants)]


def _cancelling_pairs(matrix: Sparse, rows: Indices, variables: Indices) -> Matrix:
    """Positive weights on two of these rows each, under which all other variables cancel.

    The margin of a slack covers the rounding.
    """
    inside, seen, pairs = set(variables.tolist()), dict[tuple, tuple[int, float]](), []
    for place, row in enumerate(rows):
        entries = slice(matrix.indptr[row], matrix.indptr[row + 1])
        terms = zip(matrix.indices[entries].tolist(), matrix.data[entries].tolist())
        columns, values = zip(*sorted(term for term in terms if term[0] not in inside))
        size = max(map(abs, values)) or 1.0
        if (opposite := seen.get((columns, tuple(-value / size for value in values)))) is not None:
            pairs.append(np.bincount([place, opposite[0]], [1 / size, 1 / opposite[1]], len(rows)))
        seen[columns, tuple(value / size for value in values)] = (place, size)
    return np.reshape(pairs, (len(pairs), len(rows)))

"""What linear rows say about the products of binaries: conflicts, two-valued forms, and a limit on the trace."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ...base.linalg.sparse import row_maxima, row_of_entries, sum_by, with_data
from ...base.runtime import Indices, Mask, Matrix, Sparse, Vector
from ...base.safe import NEARLY_WHOLE, ONE, Quadratics, SafeTerms, collected, derivation_margin
from ...problem.qcqp import QCQP

_MOST_PAIRS = 5_000_000
_LONGEST_TWO_VALUED = 4  # the square of a longer row is a dense one


@dataclass(frozen=True, eq=False)
class Slacks:
    """The finite sides of the linear rows, as forms matrix @ x + constant that are surely not negative."""

    matrix: Sparse
    constant: Vector
    row: Indices

    @staticmethod
    def of(problem: QCQP) -> Slacks:
        rows, reach = problem.rows, problem.box.reach
        size = rows.absolute.terms.sums(reach, rows.count)
        margin = rows.error_within(reach) + derivation_margin(size)
        usable = rows.is_linear & np.isfinite(margin)
        above, below = (np.flatnonzero(usable & np.isfinite(side)) for side in (problem.row_lower, problem.row_upper))
        row, sign = np.append(above, below), np.repeat([1.0, -1.0], [len(above), len(below)])
        side, matrix = np.append(problem.row_lower[above], problem.row_upper[below]), rows.linear[row]
        constant = sign * (rows.constant[row] - side) + margin[row] + derivation_margin(side)
        return Slacks(with_data(matrix, matrix.data * sign[row_of_entries(matrix)]), constant, row)

    def take(self, which: Mask) -> Slacks:
        return Slacks(self.matrix[which], self.constant[which], self.row[which])

    def only_in(self, variables: Mask) -> Mask:
        """Which forms hold no other variables than these."""
        return abs(self.matrix) @ ~variables == 0


class BinaryRows:
    """What the linear rows imply for the products in a semidefinite block, whose variables `members` marks."""

    def __init__(self, problem: QCQP, members: Mask) -> None:
        self._problem, self.members = problem, members
        self._binary = problem.binary & members
        self.slacks = Slacks.of(problem)

    @cached_property
    def conflicts(self) -> Matrix:
        """The pairs i < j of binaries that some row forbids to be 1 together, as an array of shape (2, count)."""
        (lower, upper), matrix = self._problem.box, self.slacks.matrix
        row, variable, a = row_of_entries(matrix), matrix.indices, matrix.data
        largest_terms = a * np.where(a > 0, upper[variable], lower[variable])
        room = self.slacks.constant + sum_by(row, largest_terms, matrix.shape[0])
        costs = np.where(self._binary[variable], np.maximum(-a, 0.0), 0.0)
        may_conflict = (costs > 0) & (costs + row_maxima(with_data(matrix, costs))[row] > room[row])
        first, second = _pairs_within(row[may_conflict])
        row, variable, costs = row[may_conflict], variable[may_conflict].astype(np.int64), costs[may_conflict]
        is_conflict = costs[first] + costs[second] > room[row[first]] + NEARLY_WHOLE * costs[first]
        pairs = np.sort([variable[first[is_conflict]], variable[second[is_conflict]]], axis=0)
        return np.array(np.divmod(np.unique(pairs[0] * len(lower) + pairs[1]), len(lower)))

    def two_valued_forms(self, without_conflicts: bool) -> Quadratics:
        """(l - k)(l - k - 1), which is 0, for each short form l = Σ ±x that the rows confine to k and k + 1.

        The two sides of an ordering's 0 <= x + y - z <= 1 may come as two rows.
        """
        slacks, n = self.slacks, self._problem.n
        lengths, unit = np.diff(slacks.matrix.indptr), row_maxima(slacks.matrix)
        is_uneven = np.abs(slacks.matrix.data) != np.repeat(unit, lengths)
        suits = slacks.only_in(self._binary) & (lengths >= 2) & (lengths <= _LONGEST_TWO_VALUED)
        suits &= sum_by(row_of_entries(slacks.matrix), is_uneven, len(unit)) == 0
        matrix, least = slacks.matrix[suits].sorted_indices(), np.ceil(-(slacks.constant / unit)[suits] - NEARLY_WHOLE)
        # A form is a row of signed numbers of variables, padded with zeros, whose first is positive.
        row, sign = row_of_entries(matrix), np.sign(matrix.data[matrix.indptr[:-1]])
        forms = np.zeros((len(least), _LONGEST_TWO_VALUED), dtype=np.int64)
        forms[row, np.arange(matrix.nnz) - matrix.indptr[row]] = sign[row] * np.sign(matrix.data) * (matrix.indices + 1)
        forms, same = np.unique(forms, axis=0, return_inverse=True)
        low, high = -(forms < 0).sum(axis=1) + 0.0, (forms > 0).sum(axis=1) + 0.0
        np.maximum.at(low, same.ravel()[sign > 0], least[sign > 0])
        np.minimum.at(high, same.ravel()[sign < 0], -least[sign < 0])
        kept = high == low + 1
        if without_conflicts:
            kept &= (forms < 0).any(axis=1) | (low > 0)
        forms, low = forms[kept], low[kept]
        variables = np.column_stack([np.abs(forms) - 1, np.full(len(low), ONE)])
        first, second = (np.column_stack([np.sign(forms), -side]) for side in (low, low + 1))
        row, i, j = np.nonzero(first[:, :, None] * second[:, None, :])
        terms = SafeTerms(row, variables[row, i], variables[row, j], first[row, i] * second[row, j])
        return collected(terms, len(low), n)

    @cached_property
    def budgets(self) -> Sparse:
        """Knapsack rows weights @ (x - lower) <= 1 with no variable in common, as a matrix of their weights.

        They are cliques of conflicts, or else rows such as that of a simplex.
        """
        problem, slacks = self._problem, self.slacks
        groups = [(clique, np.ones(len(clique))) for clique in _clique_cover(self.conflicts)]
        is_free = self.members & ~np.isin(np.arange(problem.n), self.conflicts)
        matrix, room = slacks.matrix, slacks.constant + slacks.matrix @ problem.lower
        falls = sum_by(row_of_entries(matrix), matrix.data > 0, len(room)) == 0
        candidates = np.flatnonzero(falls & (room > 0) & (abs(matrix) @ is_free > room))
        for row in candidates[np.argsort(-np.diff(matrix.indptr)[candidates], kind="stable")][: problem.n]:
            span = slice(matrix.indptr[row], matrix.indptr[row + 1])
            variables, is_new = matrix.indices[span], is_free[matrix.indices[span]]
            if is_new.sum() > len(variables) / 2:
                groups.append((variables[is_new], -matrix.data[span][is_new] / room[row]))
                is_free[variables] = False
        if not groups:
            return sp.csr_array((0, problem.n))
        variables, weights = (np.concatenate(each) for each in zip(*groups))
        starts = np.cumsum([0] + [len(group) for group, _ in groups])
        return sp.csr_array((weights, variables, starts), (len(groups), problem.n))


def largest_sum(budgets: Sparse, radius: Vector, is_live: Mask) -> float:
    """An upper bound on Σy over the y in [0, 1] that `is_live` marks, by a continuous knapsack for each budget.

    Each x is at least its lower bound plus radius·y.
    """
    row, counts = row_of_entries(budgets), is_live[budgets.indices]
    weights = np.minimum(budgets.data * radius[budgets.indices], 1.0) * counts
    order = np.lexsort((weights, row))
    weights, counts = weights[order], counts[order]
    before = np.cumsum(weights) - weights
    left = 1 + NEARLY_WHOLE - (before - before[budgets.indptr[row]])
    taken = np.clip(left / np.maximum(weights, 1e-300), 0.0, 1.0)
    return float(taken @ counts + is_live.sum() - counts.sum())


def _pairs_within(sorted_groups: Indices) -> tuple[Indices, Indices]:
    """The pairs of places that hold the same group. The latest are left out if there are too many."""
    places = np.arange(len(sorted_groups))
    later = np.searchsorted(sorted_groups, sorted_groups, side="right") - places - 1
    later[np.cumsum(later) > _MOST_PAIRS] = 0
    first = np.repeat(places, later)
    return first, first + 1 + np.arange(len(first)) - (np.cumsum(later) - later)[first]


def _clique_cover(conflicts: Matrix) -> list[Indices]:
    """A greedy clique cover: each clique grows by the candidate that conflicts with the most other candidates."""
    variables, ends = np.unique(conflicts, return_inverse=True)
    adjacent = np.zeros((len(variables),) * 2, dtype=bool)
    adjacent[tuple(ends.reshape(2, -1))] = True
    adjacent |= adjacent.T
    is_left, cliques = np.ones(len(variables), dtype=bool), []
    while is_left.any():
        clique = [int(np.argmax(is_left))]
        candidates = np.flatnonzero(is_left & adjacent[clique[0]])
        while len(candidates):
            degrees = adjacent[np.ix_(candidates, candidates)].sum(axis=1)
            joining = candidates[degrees == len(candidates) - 1]
            clique.extend(joining if len(joining) else [candidates[np.argmax(degrees)]])
            candidates = candidates[adjacent[clique[-1], candidates] & ~np.isin(candidates, joining)]
        is_left[clique] = False
        cliques.append(variables[clique])
    return cliques

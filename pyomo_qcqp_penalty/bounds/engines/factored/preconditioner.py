"""Cholesky factors of the Hessian, or of as much of it as fits in memory that is linear in the program's entries."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from ....base.linalg.cholesky import Cholesky, cliques_of, factor_size
from ....base.linalg.ordering import Ordering, minimum_degree
from ....base.linalg.sparse import row_of_entries, sum_by, with_data
from ....base.runtime import Deadline, Mask, Matrix, Vector, costs
from .augmented_lagrangian import ON_THE_SPHERE, Hessian
from .form import FactoredForm

_LONG_ROW = 100  # nodes; a longer row would make a dense block of the factor
_MOST_LONG_ROWS = 1500


class Parts(NamedTuple):
    """What a factor holds of the Hessian beyond its diagonal."""

    slack: bool
    rows: bool


BY_EXACTNESS = (Parts(slack=False, rows=False), Parts(slack=False, rows=True), Parts(slack=True, rows=True))


class Preconditioners:
    """Makes preconditioners and estimates their work.

    The orderings are those of the nodes, so each serves every rank.
    """

    def __init__(self, form: FactoredForm) -> None:
        self._form, self._is_long = form, np.diff(form.row_nodes.indptr) > _LONG_ROW
        self._orderings: dict[Parts, Ordering | None] = {}

    def work(self, parts: Parts, rank: int, deadline: Deadline) -> float:
        """The work of one factorisation, or inf if the factor is too large."""
        form, rows = self._form, self._form.row_nodes[parts.rows & ~self._is_long]
        if parts not in self._orderings:
            left, right = (side[: form.block.size * parts.slack] for side in (form.block.left, form.block.right))
            cliques = cliques_of(form.nodes, left, right, rows)
            self._orderings[parts] = minimum_degree(cliques, form.largest_factor, deadline)
        if (ordering := self._orderings[parts]) is None:
            return math.inf
        size = factor_size(ordering, form.unknowns(rank), rows @ form.unknowns(rank))
        return size.work if size.entries < form.largest_factor or not any(parts) else math.inf

    def largest_rank(self, most: int, deadline: Deadline) -> int:
        """About the largest rank up to `most` at which a factor with the rows fits in memory; else `most`."""
        rank, with_rows = most, BY_EXACTNESS[1]
        while rank and self.work(with_rows, rank, deadline) == math.inf:
            rank = rank * 3 // 4
        return rank or most

    def make(self, parts: Parts, rank: int) -> Preconditioner:
        ordering = self._orderings[parts]
        assert ordering is not None
        return Preconditioner(self._form, ordering, parts, self._is_long, rank)


class Preconditioner:
    """A Cholesky factor of parts of the Hessian. Long rows enter by Woodbury's formula, the rest by its diagonal."""

    def __init__(self, form: FactoredForm, ordering: Ordering, parts: Parts, is_long: Mask, rank: int) -> None:
        block, pattern = form.block, form.jacobian_pattern(rank)
        self.parts, self.rank, self._size = parts, rank, pattern.shape[1]
        is_kept = is_long & (is_long.sum() <= min(_MOST_LONG_ROWS, form.largest_factor / (2 * self._size)))
        is_short, self._row = ~is_long & parts.rows, row_of_entries(pattern)
        self._long_rows, self._of_short_rows = np.flatnonzero(is_kept), is_short[self._row]
        self._of_other_rows = (~is_kept & ~is_short)[self._row]
        self._off_diagonal = np.flatnonzero((block.left != block.right) & parts.slack)
        left, right = (
            np.append((side[self._off_diagonal, None] * rank + np.arange(rank)).ravel(), np.arange(self._size))
            for side in (block.left, block.right)
        )
        self._cholesky = Cholesky(ordering, form.unknowns(rank), left, right, pattern[is_short])
        self._woodbury: tuple[Matrix, Matrix] | None = None

    def factor(self, hessian: Hessian, shift: Vector, deadline: Deadline) -> bool:
        """Factor the Hessian's parts plus diag(shift). False if that is not positive definite."""
        slack, jacobian = hessian.slack, hessian.jacobian
        on_rows = slack.diagonal()
        if not self.parts.slack:  # the diagonal alone may be near 0 or below it, though S is large
            on_rows = np.maximum(np.abs(on_rows), np.sqrt(np.abs((slack * slack).sum(axis=1) - on_rows**2)))
        scaled, others = jacobian.data * np.sqrt(hessian.weights)[self._row], self._of_other_rows
        diagonal = np.append(np.repeat(2 * on_rows, self.rank), hessian.diagonal) + shift
        diagonal += sum_by(jacobian.indices[others], scaled[others] ** 2, self._size)
        diagonal[0] = ON_THE_SPHERE
        entries = np.append(np.repeat(hessian.coefficients[self._off_diagonal], self.rank), diagonal)
        if not self._cholesky.factor(entries, deadline, scaled[self._of_short_rows]):
            return False
        if not len(self._long_rows):
            return True
        rows = with_data(jacobian, scaled)[self._long_rows].toarray()
        images = self._cholesky.solve(rows, deadline)
        deadline.spend(costs.dense_least_squares(*rows.shape))
        capacitance, failed = lapack.dpotrf(rows @ images.T + np.eye(len(rows)))
        self._woodbury = images, capacitance
        return not failed

    def solve(self, side: Vector, deadline: Deadline) -> Vector:
        step = self._cholesky.solve(side, deadline)
        if self._woodbury is not None:
            images, capacitance = self._woodbury
            step -= lapack.dpotrs(capacitance, images @ side)[0] @ images
            deadline.spend(costs.conjugate_gradient_step(images.size, 0))
        return step

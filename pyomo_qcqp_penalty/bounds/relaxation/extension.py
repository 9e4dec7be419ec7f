"""Extra variables w = Ex and extra rows, which let a relaxation state more in a few sparse terms."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
import scipy.sparse as sp

from ...base.linalg.sparse import from_entries, row_of_entries, sum_by
from ...base.runtime import Indices, Mask, Sparse, Vector
from ...base.safe import ONE, Box, Quadratics, SafeTerms, collected, sum_margin
from ...problem.qcqp import QCQP
from ...reductions.structure.convexity import ConvexPart

_COVERED_ROUNDOFF = sum_margin(1.0) / 4  # a relaxation allows for this much in each of its rows


@dataclass(frozen=True, eq=False)
class Extension:
    """An equivalent problem whose variables are the base problem's, then the linear forms w = forms @ x.

    The base problem's rows come first and in their order, but for those that a lifting adds lazily.
    The products of the `defined` variables are set by rows, and lie in no semidefinite block.
    """

    problem: QCQP
    base: QCQP
    forms: Sparse
    defined: Indices = field(default_factory=lambda: np.zeros(0, dtype=int))

    @staticmethod
    def trivial(problem: QCQP) -> Extension:
        return Extension(problem, problem, sp.csr_array((0, problem.n)))

    @property
    def block_products(self) -> tuple[Indices, Indices]:
        """The factors of the products that no row sets."""
        left, right = self.problem.functions.left, self.problem.functions.right
        is_free = ~np.isin(left, self.defined) & ~np.isin(right, self.defined)
        return left[is_free], right[is_free]

    def point(self, x: Vector) -> Vector:
        return np.concatenate([x, self.forms @ x])

    def box(self, box: Box) -> Box:
        """The box of all the variables, given that of the base ones."""
        if self.problem.n == self.base.n:
            return box
        row, a, column = row_of_entries(self.forms), self.forms.data, self.forms.indices
        ends = []
        for outward, (near, far) in ((-1, box), (1, box[::-1])):
            terms = a * np.where(a > 0, near[column], far[column])
            ends.append(sum_by(row, terms + outward * sum_margin(terms), self.forms.shape[0]))
        stated = Box(self.problem.lower[self.base.n :], self.problem.upper[self.base.n :])
        return Box(np.concatenate([box.lower, stated.clip(ends[0])]), np.concatenate([box.upper, stated.clip(ends[1])]))

    def with_rows(self, rows: Quadratics) -> Extension:
        """Add the equalities rows(x) = 0."""
        zeros = np.zeros(rows.count)
        return replace(self, problem=self.problem.with_more_rows(rows, zeros, zeros))

    def with_forms(self, forms: Sparse, limits: Box) -> Extension:
        """Add variables w = forms @ x, for forms over the base variables."""
        old, count = self.problem, forms.shape[0]
        if count == 0:
            return self
        n = old.n + count
        box = Box(np.concatenate([old.lower, limits.lower]), np.concatenate([old.upper, limits.upper]))
        problem = old.with_variables(box, np.pad(old.integer, (0, count)))
        definitions = Quadratics.affine(forms).over(n).linear - sp.eye_array(count, n, k=old.n)
        extension = replace(self, problem=problem, forms=sp.vstack([self.forms, forms], format="csr"))
        return extension.with_rows(Quadratics.affine(definitions))


def with_convex_squares(problem: QCQP, parts: list[ConvexPart]) -> Extension:
    """Write each convex part as a sum of squares of new variables, so that none of its products is lifted."""
    if not parts:
        return Extension.trivial(problem)
    blocks = [
        sp.csr_array((p.factor.data, p.variables[p.factor.indices], p.factor.indptr), (p.factor.shape[0], problem.n))
        for p in parts
    ]
    sizes = [block.shape[0] for block in blocks]
    count, terms = sum(sizes), problem.functions.safe_terms
    stays = np.ones(len(terms.row), dtype=bool)
    stays[np.concatenate([part.terms for part in parts])] = False
    new = problem.n + np.arange(count)
    owners, signs = np.repeat([p.function for p in parts], sizes), np.repeat([p.sign for p in parts], sizes)
    # A part's factor allows for the roundoff of its terms, and `diagonal_error` is what it leaves.
    errors = [(p.function, p.variables, p.diagonal_error) for p in parts]
    residues = (SafeTerms(np.full(len(error), row), x, x, 0 * error, error) for row, x, error in errors)
    squares = SafeTerms(owners, new, new, signs, problem.functions.roundoff[owners])
    split = [(p.function, p.variables, p.sign * p.diagonal) for p in parts if p.diagonal is not None]
    diagonals = (SafeTerms(np.full(len(x), row), x, x, values).take(values != 0) for row, x, values in split)
    rewritten = SafeTerms.join([terms.take(stays), squares, *residues, *diagonals])
    functions = collected(rewritten, problem.functions.count, problem.n + count)
    unlimited = Box(np.full(count, -np.inf), np.full(count, np.inf))
    extension = Extension.trivial(problem).with_forms(sp.vstack(blocks, format="csr"), unlimited)
    own = functions.take(np.arange(1, 1 + problem.rows.count))
    rows = Quadratics.stack([own, extension.problem.rows.take(problem.rows.count + np.arange(count))])
    return replace(extension, problem=replace(extension.problem, objective=functions.take(np.arange(1)), rows=rows))


def linear_rows_within(problem: QCQP, variables: Mask) -> Mask:
    """The linear rows that hold no other variables than these."""
    linear = problem.rows.linear
    outside = sum_by(row_of_entries(linear), ~variables[linear.indices], problem.rows.count)
    error = problem.rows.error
    outside += sum_by(error.row, (error.left != ONE) | ~np.append(variables, True)[error.right], problem.rows.count)
    return problem.rows.is_linear & (outside == 0) & (np.diff(linear.indptr) > 0)


def with_slacks(extension: Extension, rows: Indices) -> Extension:
    """Give linear inequalities a variable each: its bounds then multiply like any other's."""
    base = extension.base
    # The row that defines a slack has its own allowance for the last digits.
    error = base.rows.error.sums(base.box.reach, base.rows.count)
    if base.rows.roundoff.max(initial=0.0) > _COVERED_ROUNDOFF:
        error = np.where(base.rows.roundoff > _COVERED_ROUNDOFF, base.rows.error_within(base.box.reach), error)
    limits = Box(base.row_lower[rows], base.row_upper[rows]).shifted(-base.rows.constant[rows]).widened(error[rows])
    return extension.with_forms(base.rows.linear[rows], limits)


def with_row_products(extension: Extension, most_terms: int) -> Extension:
    """Multiply linear rows by variables wherever that needs no product beyond those the problem has.

    An inequality enters through its slack, whose own products are new and are held by McCormick rows.
    """
    base = extension.base
    rows, multipliers = _closed_products(extension.problem, base.rows.count)
    lengths = np.diff(base.rows.linear.indptr)[rows]
    order = np.lexsort((lengths, (base.row_lower < base.row_upper)[rows]))
    chosen = order[np.cumsum(lengths[order] + 8) <= most_terms]
    if not len(chosen):
        return extension
    rows, multipliers = rows[chosen], multipliers[chosen]
    inequalities = np.unique(rows[(base.row_lower < base.row_upper)[rows]])
    equality_of = np.arange(base.rows.count)
    equality_of[inequalities] = extension.problem.rows.count + np.arange(len(inequalities))
    extension = with_slacks(extension, inequalities)
    problem, source = extension.problem, equality_of[rows]
    row, _, variable, value, error = problem.rows.take(source).scaled(1.0, -problem.row_lower[source]).safe_terms
    square_of_binary = (variable == multipliers[row]) & problem.binary[multipliers[row]]
    terms = SafeTerms(row, np.where(square_of_binary, ONE, variable), multipliers[row], value, error)
    return extension.with_rows(collected(terms, len(source), problem.n))


def _closed_products(problem: QCQP, row_count: int) -> tuple[Indices, Indices]:
    """Pairs (row, variable) for which each of the row's variables is already multiplied by that one."""
    functions, n = problem.functions, problem.n
    binaries = np.flatnonzero(problem.binary & functions.in_products)
    ends = np.concatenate([functions.left, functions.right, binaries])
    partners = np.concatenate([functions.right, functions.left, binaries])
    adjacent = from_entries(ends, partners, np.ones(len(ends)), (n, n)).sign()
    candidates = np.flatnonzero(linear_rows_within(problem, functions.in_products)[:row_count])
    pattern = abs(problem.rows.linear[candidates]).sign()
    if np.diff(adjacent.indptr)[pattern.indices].sum() > 2e7:
        return candidates[:0], candidates[:0]
    present = (pattern @ adjacent).tocoo()
    closed = present.data == np.diff(pattern.indptr)[present.row]
    return candidates[present.row[closed]], present.col[closed].astype(np.int64)

"""Which products become columns of the conic program, and what ties them to the variables."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from enum import Enum, IntEnum
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ....base.linalg.cone_algebra import triangle
from ....base.linalg.sparse import from_entries, row_maxima, row_of_entries, with_data
from ....base.runtime import Indices, Mask, Sparse, Vector
from ....base.safe import ONE, Box
from ....problem.qcqp import QCQP
from ....reductions.structure.binary_rows import BinaryRows, Slacks
from ....reductions.structure.chordal import by_size, covering_blocks
from ....reductions.structure.convexity import Convexity
from ..extension import Extension, linear_rows_within, with_convex_squares, with_row_products, with_slacks
from .frame import Frame

_WIDEST_LIFTED = 1e7
_WIDEST_OTHER = 100.0
_FEW_SLACKS = 24
_LONGEST_LAZY = 8  # terms of a row whose products with bounds are sparse enough to be cuts


class Shape(Enum):
    DENSE = "one dense block"
    FACTORED = "one block, kept as a factor"
    CLIQUES = "many small blocks"
    LINEAR = "linear envelopes"


class Strength(IntEnum):
    PLAIN = 0
    RLT = 1  # products of bounds and of linear rows
    CLIQUE_CUTS = 2  # also triangle inequalities, and hypermetric ones on more variables


@dataclass(frozen=True, eq=False)
class Lifting:
    """Column k stands for y[left[k]] · y[right[k]], where a factor may be ONE. Column 0 is the constant.

    Attributes:
        members: The variables of the single block, in its order after the constant.
        cliques: For sparse shapes, arrays of shape (count, size) that list each block's variables.
        clique_order: The chordal cliques, each after its parent.
        nonconvex: The variables that the penalty methods act on.
        binary_rows: What the rows say of the block's products, where the relaxation uses that.
        lazy: Rows that are no part of the extension. They and their products enter as cuts.
        is_nonnegative: Whether this is the doubly nonnegative relaxation.
    """

    extension: Extension
    shape: Shape
    strength: Strength
    left: Indices
    right: Indices
    nonconvex: Mask
    members: Indices = field(default_factory=lambda: np.zeros(0, dtype=int))
    cliques: list[Indices] = field(default_factory=list)
    clique_order: list[list[int]] = field(default_factory=list)
    binary_rows: BinaryRows | None = None
    lazy: Slacks | None = None
    is_nonnegative: bool = False

    @property
    def problem(self) -> QCQP:
        return self.extension.problem

    @property
    def has_block(self) -> bool:
        return self.shape in (Shape.DENSE, Shape.FACTORED)

    @cached_property
    def is_for_mixing(self) -> bool:
        """Whether the engine is the mixing method, which needs every variable in [-1, 1]."""
        return self.shape is Shape.FACTORED and self.problem.is_box_problem

    @property
    def takes_penalties(self) -> bool:
        return self.shape is not Shape.LINEAR and bool(self.nonconvex.any())

    @cached_property
    def linear_binaries(self) -> Mask:
        """The integers with two values that are not among the nonconvex variables. Their squares are constants."""
        problem = self.problem
        return problem.integer & (problem.box.width == 1) & ~self.nonconvex

    @property
    def may_give_a_bound(self) -> bool:
        """Whether each member is bounded or has a square. Any other leaves a 0 on the diagonal of the dual slack."""
        return bool((self.problem.functions.is_squared | self.problem.box.is_finite)[self.members].all())

    @property
    def blocks(self) -> list[Indices]:
        """The variables of each semidefinite block, in arrays of shape (count, size)."""
        return [self.members[None]] if self.has_block else self.cliques

    @property
    def size(self) -> int:
        return len(self.left)

    @cached_property
    def _lookup(self) -> tuple[Indices, Indices]:
        keys = _keys(self.left, self.right, self.problem.n)
        order = np.argsort(keys)
        return keys[order], order

    def column(self, first: Indices, second: Indices) -> Indices:
        """The column of each product y[first]·y[second]."""
        keys, order = self._lookup
        return order[np.searchsorted(keys, _keys(first, second, self.problem.n))]

    @cached_property
    def variable_columns(self) -> Indices:
        return self.column(np.full(self.problem.n, ONE), np.arange(self.problem.n))

    @cached_property
    def products(self) -> Indices:
        """The columns of degree two."""
        return np.flatnonzero(self.left != ONE)

    @cached_property
    def squares(self) -> Indices:
        return np.flatnonzero((self.left == self.right) & (self.left != ONE))

    def clique_columns(self, cliques: Indices) -> Indices:
        """For each clique, the triangle of its block [[1, y'], [y, Y]]."""
        factors = np.column_stack([np.full(len(cliques), ONE), cliques])
        rows, columns = triangle(factors.shape[1])
        return self.column(factors[:, rows], factors[:, columns])

    @cached_property
    def _widest(self) -> Vector:
        needs_box = self.nonconvex | self.problem.integer
        if self.shape in (Shape.LINEAR, Shape.DENSE, Shape.FACTORED):
            needs_box = needs_box | np.isin(np.arange(self.problem.n), self.left)
            needs_box |= self.problem.functions.in_products
        return np.where(needs_box, np.inf if self.is_for_mixing else _WIDEST_LIFTED, _WIDEST_OTHER)

    def frame(self, box: Box) -> Frame:
        problem, box = self.problem, self.extension.box(box)
        frame = Frame.of(box, problem.integer, problem.binary, self._widest)
        return frame.from_corner(self.in_block, box, problem.binary) if self.is_nonnegative else frame

    @cached_property
    def in_block(self) -> Mask:
        return np.bincount(self.members, minlength=self.problem.n) > 0

    @cached_property
    def block_size(self) -> int:
        """How many columns are entries of the single block. They come first."""
        is_member = np.append(self.in_block, True)
        return int(np.count_nonzero(is_member[self.left] & is_member[self.right]))

    @cached_property
    def lazy_forms(self) -> Sparse:
        """The lazy rows' slacks as forms in the block's coordinates (1, s), for x = (1 + s) / 2."""
        assert self.lazy is not None
        matrix = self.lazy.matrix[:, self.members[self.members < self.extension.base.n]] / 2
        forms = sp.hstack([sp.csr_array((self.lazy.constant + matrix.sum(axis=1))[:, None]), matrix], format="csr")
        # A power of two scales exactly.
        unit = 2.0 ** -np.frexp(row_maxima(matrix))[1]
        return with_data(forms, forms.data * (2 * unit)[row_of_entries(forms)])

    @cached_property
    def centring(self) -> Sparse:
        """The map from the doubly nonnegative columns to those of s = 2y - 1, in which cuts are stated."""
        stretch, offset = np.append(1.0 + self.in_block, 0.0), np.append(-1.0 * self.in_block, 1.0)
        left, right, ones = self.left, self.right, np.full(self.size, ONE)
        parts = [
            (np.arange(self.size), stretch[left] * stretch[right]),
            (self.column(ones, left), stretch[left] * offset[right]),
            (self.column(ones, right), offset[left] * stretch[right]),
            (np.zeros(self.size, dtype=int), offset[left] * offset[right]),
        ]
        columns, values = (np.concatenate(each) for each in zip(*parts))
        return from_entries(np.tile(np.arange(self.size), 4), columns, values, (self.size, self.size))


def _keys(first: Indices, second: Indices, n: int) -> Indices:
    return (np.minimum(first, second) + 1).astype(np.int64) * (n + 1) + np.maximum(first, second) + 1


def dense_lifting(problem: QCQP, strength: Strength, everything: bool = False) -> Lifting:
    """One block over the variables that occur in products, or over all. The others stay scalars."""
    lifted = problem.functions.in_products | everything
    extension = Extension.trivial(problem)
    if strength >= Strength.RLT:
        extension = _with_multiplied_slacks(extension, lifted, np.ones(problem.rows.count, dtype=bool))
    return _one_block(extension, strength, lifted)


def lazy_lifting(problem: QCQP, rows: BinaryRows, is_nonnegative: bool) -> Lifting:
    """One block for the splitting engine, with the short inequalities on binaries left out, to enter as cuts.

    Its steps must not pass through thousands of such rows.
    """
    lifted, slacks = rows.members, rows.slacks
    lengths, is_ranged = np.diff(slacks.matrix.indptr), (problem.row_lower < problem.row_upper)[slacks.row]
    lazy = slacks.take(slacks.only_in(problem.binary & lifted) & is_ranged & (lengths <= _LONGEST_LAZY))
    stays = ~np.isin(np.arange(problem.rows.count), lazy.row)
    extension = Extension.trivial(problem)
    if not stays.all():
        extension = replace(extension, problem=problem.with_rows(stays))
        extension = extension.with_rows(rows.two_valued_forms(without_conflicts=is_nonnegative))
    lifting = _one_block(_with_multiplied_slacks(extension, lifted, stays), Strength.CLIQUE_CUTS, lifted)
    return replace(lifting, binary_rows=rows, lazy=lazy if len(lazy.row) else None, is_nonnegative=is_nonnegative)


def _with_multiplied_slacks(extension: Extension, lifted: Mask, among: Mask) -> Extension:
    """Adds slacks for the linear inequalities in lifted variables; of very many, for the longest only.

    Each slack enlarges the block.
    """
    problem = extension.base
    rows = np.flatnonzero(linear_rows_within(problem, lifted) & (problem.row_lower < problem.row_upper) & among)
    longest = np.argsort(-np.diff(problem.rows.linear.indptr)[rows], kind="stable")
    return with_slacks(extension, np.sort(rows[longest[: max(_FEW_SLACKS, int(lifted.sum()) // 2)]]))


def _one_block(extension: Extension, strength: Strength, lifted: Mask) -> Lifting:
    added = extension.problem.n - extension.base.n
    members = np.flatnonzero(np.concatenate([lifted, np.ones(added, dtype=bool)]))
    factors, scalars = np.append(ONE, members), np.flatnonzero(~lifted)
    rows, columns = triangle(len(factors))
    left = np.concatenate([factors[rows], np.full(len(scalars), ONE)])
    right = np.concatenate([factors[columns], scalars])
    return Lifting(extension, Shape.DENSE, strength, left, right, np.pad(lifted, (0, added)), members)


def factored_lifting(extension: Extension) -> Lifting:
    """The block of `dense_lifting`, with columns only for its first row, its diagonal and the products that occur."""
    problem = extension.problem
    lifted = problem.functions.in_products | problem.is_box_problem
    lifted[extension.defined] = False
    members = np.flatnonzero(lifted)
    left, right = _columns(problem, [members], [members])
    is_member = np.append(lifted, True)
    order = np.argsort(~(is_member[left] & is_member[right]), kind="stable")
    return Lifting(extension, Shape.FACTORED, Strength.PLAIN, left[order], right[order], lifted, members)


def sparse_extension(problem: QCQP, convexity: Convexity, shape: Shape) -> Extension:
    """The problem with its convex parts as sums of squares, but for those whose variables the cliques all lift."""
    always = shape is not Shape.CLIQUES
    parts = [part for part in convexity.parts if always or not convexity.nonconvex[part.variables].all()]
    return with_convex_squares(problem, parts)


def sparse_lifting(
    extension: Extension,
    convexity: Convexity,
    shape: Shape,
    strength: Strength,
    cliques: list[list[int]] | None = None,
    block_size: int = 2,
) -> Lifting:
    """Lifts only the products that occur, and those within the given chordal cliques or the r×r blocks."""
    functions = extension.problem.functions
    blocks = []
    if cliques is not None:
        blocks = by_size(cliques)
    elif shape is Shape.CLIQUES and block_size > 2:
        blocks = by_size(covering_blocks(functions.left, functions.right, block_size))
    elif shape is not Shape.LINEAR and (functions.left != functions.right).any():
        blocks = [np.column_stack([functions.left, functions.right])[functions.left != functions.right]]
    if shape is not Shape.LINEAR:
        covered = np.concatenate([np.zeros(0, dtype=int)] + [block.ravel() for block in blocks])
        alone = np.setdiff1d(np.flatnonzero(functions.in_products), np.append(covered, extension.defined))
        blocks += [alone[:, None]] if len(alone) else []
    if strength >= Strength.RLT:
        budget = 2000 + functions.size if shape is Shape.LINEAR else 200_000
        extension = with_row_products(extension, budget)
    lefts, rights = ([block[:, triangle(block.shape[1])[end]].ravel() for block in blocks] for end in (0, 1))
    left, right = _columns(extension.problem, lefts, rights)
    nonconvex = np.pad(convexity.nonconvex, (0, extension.problem.n - extension.base.n))
    return Lifting(extension, shape, strength, left, right, nonconvex, cliques=blocks, clique_order=cliques or [])


def _columns(problem: QCQP, lefts: list[Indices], rights: list[Indices]) -> tuple[Indices, Indices]:
    """The constant, the variables, the problem's own products and the given ones."""
    n, functions = problem.n, problem.functions
    first = np.concatenate([np.full(n + 1, ONE), functions.left, *lefts])
    second = np.concatenate([np.arange(-1, n), functions.right, *rights])
    keys = np.unique(_keys(first, second, n))
    return keys // (n + 1) - 1, keys % (n + 1) - 1

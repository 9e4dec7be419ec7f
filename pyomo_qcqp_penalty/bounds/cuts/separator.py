"""What a separator is given: a solution of one of the relaxations. It returns `Rows` that the solution violates."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from ...base.linalg.sparse import row_of_entries, sum_by
from ...base.runtime import Deadline, Indices, Mask, Matrix, Sparse, Vector, costs
from ...base.safe import NO_ROWS, Box, RoundingProblem, Rows, rounding_cuts
from ...problem.curves import Curves
from .polyhedron import Polyhedron
from .rotated_cones import RotatedCones
from .variable_bounds import tightest_variable_bounds

_SHORT_CUT, _CUT_DENSITY = 30, 0.1  # a cut may have this many entries, and this share of the columns

Point = TypeVar("Point")


@dataclass(frozen=True)
class Separator(Generic[Point]):
    """A named separation routine. On a semidefinite block, cuts are ranked by violation times `priority`."""

    name: str
    separate: Callable[[Point], Rows]
    priority: float = 1.0


class LinearPoint(NamedTuple):
    """A solution of the linear relaxation, whose first columns are the variables. A cut must hold on all of `root`.

    Attributes:
        threshold: The least violation that is worth a cut.
        factors: The two variables of each product. The products are the columns after the variables.
    """

    z: Vector
    threshold: float
    root: Box
    factors: tuple[Indices, Indices]
    rotated_cones: RotatedCones
    curves: Curves | None
    deadline: Deadline


@dataclass(frozen=True)
class RootPoint:
    """A vertex of the linear relaxation at the root. A cut must hold at the integer points of the polyhedron.

    Attributes:
        is_model_row: The rows that are no cuts on integers themselves.
        short_rows: Valid rows, of which those with two entries give variable bounds.
        basic: The basic columns, and negative numbers for basic rows.
        tableau_row: For a place in `basic`, the multipliers of the rows that give its row of the simplex tableau.
        conflicts: Pairs of literals that are not both true.
    """

    z: Vector
    polyhedron: Polyhedron
    is_model_row: Mask
    short_rows: Rows
    basic: Indices
    tableau_row: Callable[[int], Vector]
    conflicts: Indices
    rng: np.random.Generator
    deadline: Deadline

    @cached_property
    def rounding(self) -> RoundingProblem:
        matrix, sides, box, integer = self.polyhedron
        is_whole = integer[matrix.indices] & (matrix.data == np.rint(matrix.data))
        integer = np.append(integer, sum_by(row_of_entries(matrix), ~is_whole, matrix.shape[0]) == 0)
        bounds = tightest_variable_bounds(self.short_rows, box, self.polyhedron.integer, self.z)
        return RoundingProblem(matrix, Box(*np.hstack([box, sides])).on_integers(integer), integer, bounds)

    def rounded(self, multipliers: Sparse, groups: Indices) -> Rows:
        """The `rounding_cuts` of these combinations of the rows."""
        if not len(groups):
            return NO_ROWS
        longest = _SHORT_CUT + int(_CUT_DENSITY * len(self.z))
        cuts, steps = rounding_cuts(self.rounding, self.z, multipliers, groups, longest, self.deadline)
        self.deadline.spend(costs.rounding_cuts(self.polyhedron.matrix.nnz, steps))
        return cuts


@dataclass
class BlockPoint:
    """The matrix [[1, y'], [y, Y]] of a semidefinite relaxation, in a frame where the box is [-1, 1]ⁿ.

    A cut is stated in the columns `block_column(i, j)`. It must hold for Y = yy' at every y of the box, and may use
    y_i >= -1 only where `floor`, and y_i <= 1 only where `ceiling`. Index 0 is the constant.

    Attributes:
        boxed: The coordinates for inequalities on three or more. It is empty where the relaxation takes none.
        two_valued_share: The share of the variables that are at one of their bounds.
        row_slacks: The rows that enter only as cuts, as forms in (1, y) that are not negative; or None.
        row_factors: The coordinates by whose bounds those may be multiplied.
        is_nonnegative: Whether the relaxation is doubly nonnegative, and so has the products of lower bounds.
        most: How many cuts will be taken in all.
        largest_violation: Among the cuts of the separators before this one.
    """

    moments: Matrix
    floor: Mask
    ceiling: Mask
    boxed: Indices
    two_valued_share: float
    row_slacks: Sparse | None
    row_factors: Mask
    is_nonnegative: bool
    most: int
    threshold: float
    deadline: Deadline
    largest_violation: float = 0.0

    def most_violated(self, violations: Vector) -> Indices:
        """The indices of the largest violations above the threshold: twice `most`, since some cuts will be known."""
        found, most = np.flatnonzero(violations > self.threshold), 2 * self.most
        return found if len(found) <= most else found[np.argpartition(-violations[found], most)[:most]]

    def odd_clique_cuts(self, coordinates: Indices, signs: Matrix, violations: Vector) -> Rows:
        """Σ_{i<j} b_i b_j Y_ij >= -(k - 1)/2 for the signs b on an odd number k of coordinates, in each row.

        It holds on the box because its left side is multilinear, and so is least at a vertex.
        """
        best, size = self.most_violated(violations), coordinates.shape[1]
        coordinates, signs, (i, j) = coordinates[best], signs[best], np.triu_indices(size, 1)
        columns = block_column(coordinates[:, i], coordinates[:, j])
        return Rows.uniform(columns, signs[:, i] * signs[:, j], np.full(len(best), -(size - 1) / 2))


def block_column(first: Indices, second: Indices) -> Indices:
    """The column of the entry (first, second) in the packed triangle of the block."""
    low, high = np.minimum(first, second).astype(np.int64), np.maximum(first, second).astype(np.int64)
    return high * (high + 1) // 2 + low

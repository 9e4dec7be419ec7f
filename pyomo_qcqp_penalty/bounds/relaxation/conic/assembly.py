"""The conic program of a lifting on a box. Patterns are laid out once; each box only refills the numbers."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ....base.linalg.cone_algebra import ConeKind, cone_identity
from ....base.linalg.sparse import from_entries, row_maxima, row_of_entries, row_starts, sum_by
from ....base.runtime import Indices, Mask, Matrix, Sparse, Vector, costs
from ....base.safe import (
    FARTHEST_ERROR,
    ONE,
    Block,
    Box,
    ConeGroup,
    ConicProgram,
    Folding,
    McCormick,
    OpenError,
    Rows,
    Terms,
    rounding_error,
    sum_margin,
)
from ....problem.curves import Curves
from ....reductions.structure.binary_rows import largest_sum
from ....reductions.structure.convexity import needed_envelopes
from ..extension import linear_rows_within
from .frame import Frame
from .integer_secants import secants
from .lifting import Lifting, Shape, Strength

_SQUARE_TANGENTS = np.array([-1.0, -0.5, 0.0, 0.5, 1.0])
_CURVE_TANGENTS = (0.0, 0.1, 0.3, 0.5, 0.75, 1.0)
_SECANTS, _WIDEST_WITH_SECANTS = 3, 1e3
_LEAST_ROW_SCALE = 1e7  # times its error: a row that is nearly constant is not scaled up, which would amplify noise


@dataclass(frozen=True, eq=False)
class Assembled:
    """A program, and how to read it in the problem's terms.

    Attributes:
        cost_scale: The problem's objective is this times the program's.
        row_scale: These factors for the problem's rows, which are the program's first.
    """

    program: ConicProgram
    frame: Frame
    cost_scale: float
    row_scale: Vector


class _Functions(NamedTuple):
    """The problem's functions in a frame: matrix @ z + at_centre, to within `error`."""

    matrix: Sparse
    at_centre: Vector
    error: Vector


class Assembler:
    """Builds the conic program of a lifting for any box."""

    def __init__(self, lifting: Lifting) -> None:
        self.lifting = lifting
        problem = lifting.problem
        functions = problem.functions
        gradients = functions.jacobian(np.zeros(problem.n))
        owner = np.concatenate([row_of_entries(gradients), functions.products.row])
        product_columns = lifting.column(functions.left, functions.right)[functions.quadratic.indices]
        columns = np.concatenate([lifting.variable_columns[gradients.indices], product_columns])
        self._order = np.lexsort((columns, owner))
        self._columns = columns[self._order].astype(np.int32)
        self._starts = row_starts(owner[self._order], functions.count).astype(np.int32)
        self._in_null_space = np.zeros(problem.rows.count, dtype=bool)
        if lifting.shape is Shape.DENSE and lifting.strength >= Strength.RLT:
            is_equality = problem.row_lower == problem.row_upper
            self._in_null_space = linear_rows_within(problem, lifting.in_block) & is_equality
        self._place = np.zeros(problem.n + 1, dtype=np.int64)  # in the block; index ONE gives 0
        self._place[lifting.members] = 1 + np.arange(len(lifting.members))
        self._envelopes = None if lifting.has_block else _envelopes(lifting)
        is_general = problem.integer & ~problem.binary & lifting.in_block & (lifting.strength is Strength.CLIQUE_CUTS)
        self._general_integers = np.flatnonzero(is_general)
        self._clique_cones = _clique_cones(lifting)
        self.work = costs.assembly(len(columns), lifting.size)

    def assemble(self, box: Box) -> Assembled:
        lifting, problem = self.lifting, self.lifting.problem
        frame = lifting.frame(box)
        functions = self._in_frame(frame)
        m = problem.rows.count
        objective = _row_range(functions.matrix, 0, 1)
        cost = sum_by(objective.indices, objective.data, lifting.size)
        cost_scale = float(np.abs(cost).max()) or 1.0
        own, row_scale = self._model_rows(functions)
        block = self._block(frame, own) if lifting.has_block else None
        parts = [own if block is None else _blank_redundant_rows(own, self._in_null_space), self._linking_rows(frame)]
        if problem.curves is not None:
            parts.append(self._curve_rows(problem.curves, box, frame))
        if len(self._general_integers):
            parts.append(self._integer_secants(frame))
        rows = Rows.join(parts)
        column_box, implied = self._nonnegative_box(frame) if lifting.is_nonnegative else self._column_box(frame)
        program = ConicProgram(
            cost / cost_scale,
            functions.at_centre[0] / cost_scale,
            rows.as_sparse(lifting.size),
            rows.lower,
            rows.upper,
            column_box,
            implied,
            block,
            self._model_cones(functions, 1 + m) + self._clique_cones,
            rows.error,
            functions.error[0] / cost_scale,
            open_error=self._open_error(frame, np.append(cost_scale, row_scale)),
        )
        return Assembled(program, frame, cost_scale, row_scale)

    def _in_frame(self, frame: Frame) -> _Functions:
        """f(c + r∘y) = f(c) + ∇f(c)'(r∘y) + Σ q_ij r_i r_j y_i y_j."""
        functions, radius = self.lifting.problem.functions, frame.radius
        gradients = functions.jacobian(frame.centre)
        areas = (radius[functions.left] * radius[functions.right])[functions.quadratic.indices]
        data = np.concatenate([gradients.data * radius[gradients.indices], functions.quadratic.data * areas])
        matrix = sp.csr_array((data[self._order], self._columns, self._starts), (functions.count, self.lifting.size))
        reach = np.abs(frame.centre) + radius
        error = (sum_margin(1.0) + functions.roundoff) * functions.absolute.values(reach)
        if len(functions.error.row):
            whole = np.abs(frame.centre) + radius * frame.box.reach
            error += functions.error.sums(np.where(whole <= FARTHEST_ERROR, whole, reach), functions.count)
        return _Functions(matrix, functions.values(frame.centre), error)

    def _open_error(self, frame: Frame, scale: Vector) -> OpenError | None:
        if frame.box.reach.max(initial=0.0) <= 1 or not len(self._coefficient_errors.row):
            return None
        counted = np.abs(frame.centre) + frame.radius
        columns, cones = self.lifting.variable_columns, len(self.lifting.problem.cones)
        return OpenError(self._coefficient_errors, scale, counted, columns, frame.centre, frame.radius, cones)

    @cached_property
    def _coefficient_errors(self) -> Terms:
        """By how much each coefficient may be off."""
        errors = self.lifting.problem.functions.all_errors
        return errors.take(errors.right != ONE)

    def _model_rows(self, functions: _Functions) -> tuple[Rows, Vector]:
        """The problem's rows at about unit size, and what each was divided by."""
        problem = self.lifting.problem
        span = slice(1, 1 + problem.rows.count)
        matrix, at_centre = _row_range(functions.matrix, 1, span.stop), functions.at_centre[span]
        sides = problem.row_lower - at_centre, problem.row_upper - at_centre
        rows = Rows(matrix.indptr, matrix.indices, matrix.data, *sides, functions.error[span])
        scale = np.maximum(row_maxima(matrix), _LEAST_ROW_SCALE * rows.error)
        scale[scale == 0] = 1.0
        return rows.divided(scale), scale

    def _model_cones(self, functions: _Functions, start: int) -> tuple[ConeGroup, ...]:
        groups = []
        for cone in self.lifting.problem.cones:
            size = cone.entries.count
            # Every entry may be off by its error, which a step along the cone's identity makes up for.
            offset = functions.error[start : start + size].sum() * cone_identity(cone.kind, size)
            constants = functions.at_centre[start : start + size] + offset
            column = from_entries(np.arange(size), np.zeros(size, dtype=int), constants, (size, self.lifting.size))
            groups.append(ConeGroup(cone.kind, size, _row_range(functions.matrix, start, start + size) + column))
            start += size
        return tuple(groups)

    def _block(self, frame: Frame, own: Rows) -> Block:
        lifting = self.lifting
        count = lifting.block_size
        left, right = self._place[lifting.left[:count]], self._place[lifting.right[:count]]
        block, members = Block(len(lifting.members) + 1, left, right), lifting.members
        if lifting.is_nonnegative and lifting.binary_rows is not None:
            is_live = lifting.in_block & (frame.box.upper > 0)
            block = replace(block, trace=1 + largest_sum(lifting.binary_rows.budgets, frame.radius, is_live))
        if lifting.shape is not Shape.DENSE or not (frame.is_fixed[members].any() or self._in_null_space.any()):
            return block
        folding = Folding.of(np.append(True, frame.is_fixed[members]), np.append(1.0, frame.box.lower[members]))
        basis, error = self._null_space(folding.matrix, own)
        return replace(block, basis=basis, basis_error=error, folding=folding)

    def _null_space(self, span: Matrix, own: Rows) -> tuple[Matrix, float]:
        """A basis of the vectors (1, y) in a span that meet the linear equalities, and its error.

        Restricting the block to it imposes all the products of those equalities at no cost.
        """
        if not self._in_null_space.any():
            return span, 0.0
        columns = self.lifting.variable_columns[self.lifting.members]
        linear = own.take(self._in_null_space).as_sparse(self.lifting.size)
        equations = np.column_stack([-own.lower[self._in_null_space], linear[:, columns].toarray()])
        _, singular, directions = np.linalg.svd(equations @ span)
        # A nearly dependent equality is left out, which only relaxes. One direction must remain.
        rank = min(int(np.count_nonzero(singular > 1e-4 * max(singular[0], 1.0))), span.shape[1] - 1)
        miss = np.linalg.norm(own.error[self._in_null_space]) + rounding_error(np.linalg.norm(equations), 4)
        return span @ directions[rank:].T, float(miss / singular[rank - 1]) if rank else 0.0

    def _linking_rows(self, frame: Frame) -> Rows:
        """The rows that link the products' columns to the box."""
        if self._envelopes is None:
            return self._arrow_rows(frame) if self.lifting.is_nonnegative else self._diagonal_rows(frame)
        box = Box(np.where(frame.floor, -1.0, -np.inf), np.where(frame.ceiling, 1.0, np.inf))
        return self._envelopes.rows(box, np.outer(_SQUARE_TANGENTS, np.ones(len(frame.centre))))

    def _diagonal_rows(self, frame: Frame) -> Rows:
        """M_00 = 1, then one row for each member: Y_ii <= 1 on a box, or its single bound on y_i."""
        lifting, members = self.lifting, self.lifting.members
        floor, ceiling, pinned = frame.floor[members], frame.ceiling[members], frame.is_fixed[members]
        boxed = floor & ceiling & ~pinned
        columns = np.where(boxed, lifting.column(members, members), lifting.variable_columns[members])
        lower = np.where(boxed, np.where(frame.two_valued[members], 1.0, -np.inf), frame.box.lower[members])
        upper = np.where(boxed, 1.0, frame.box.upper[members])
        ones = np.ones(len(members) + 1)
        rows = Rows.uniform(np.append(0, columns)[:, None], ones, np.append(1.0, lower), np.append(1.0, upper))
        return _blank_redundant_rows(rows, np.append(False, pinned | (np.isinf(lower) & np.isinf(upper))))

    def _arrow_rows(self, frame: Frame) -> Rows:
        """M_00 = 1, then Y_ii <= y_i for each member, with equality where it has two values."""
        lifting, members = self.lifting, self.lifting.members
        columns = np.column_stack([lifting.column(members, members), lifting.variable_columns[members]]).ravel()
        owners, values = np.arange(1, len(columns) + 2) // 2, np.append(1.0, np.tile([1.0, -1.0], len(members)))
        lower, upper = np.where(frame.two_valued[members], 0.0, -np.inf), np.zeros(len(members))
        rows = Rows.of(owners, np.append(0, columns), values, np.append(1.0, lower), np.append(1.0, upper))
        return _blank_redundant_rows(rows, np.append(False, frame.is_fixed[members]))

    def _curve_rows(self, curves: Curves, box: Box, frame: Frame) -> Rows:
        """Secants and tangents on the box."""
        rows = curves.envelopes(box, _CURVE_TANGENTS)
        margin = sum_margin(rows.magnitudes(np.abs(frame.centre) + frame.radius))
        columns, values = self.lifting.variable_columns[rows.columns], rows.values * frame.radius[rows.columns]
        rows = Rows.of(rows.owners, columns, values, rows.violations(frame.centre) - margin)
        rows = rows.divided(np.maximum(rows.largest_coefficients, _LEAST_ROW_SCALE * margin) + 1e-300)
        return _blank_redundant_rows(rows, ~(rows.lower > -1e9))

    def _integer_secants(self, frame: Frame) -> Rows:
        """(x - k)(x - k - 1) >= 0 for the first few whole numbers k in the range of an integer."""
        variables = np.repeat(self._general_integers, _SECANTS)
        least, most = (frame.to_x(side)[variables] for side in frame.box)
        k = least + np.tile(np.arange(_SECANTS), len(self._general_integers))
        holds = (k < most) & (most - least >= 2) & (most - least <= _WIDEST_WITH_SECANTS) & (least == np.rint(least))
        return _blank_redundant_rows(secants(self.lifting, frame, variables, np.where(holds, k, 0.0)), ~holds)

    def _nonnegative_box(self, frame: Frame) -> tuple[Box, Mask]:
        """0 <= Y <= 1, and Y_ij = 0 for a conflict. The rows hold the first row and the diagonal."""
        lifting = self.lifting
        assert lifting.binary_rows is not None
        box = Box(*(np.append(side, 1.0)[lifting.left] * np.append(side, 1.0)[lifting.right] for side in frame.box))
        conflicts = lifting.column(*lifting.binary_rows.conflicts)
        box.upper[conflicts] = box.lower[conflicts]
        is_scalar = (lifting.left == ONE) & ~np.append(lifting.in_block, True)[lifting.right]
        return box, ~is_scalar & ((lifting.left == ONE) | (lifting.left == lifting.right))

    def _column_box(self, frame: Frame) -> tuple[Box, Mask]:
        """The bounds of the columns, and which of them the rest of the program implies."""
        lifting = self.lifting
        lower, upper = np.append(frame.box.lower, 1.0), np.append(frame.box.upper, 1.0)
        reach = np.maximum(-lower, upper)
        is_product = lifting.left != ONE
        left, right = reach[lifting.left], reach[lifting.right]
        corner = np.where(np.minimum(left, right) > 0, left * right, 0.0)
        least = np.where(is_product, -corner, lower[lifting.right])
        box = Box(least, np.where(is_product, corner, upper[lifting.right]))
        variables = lifting.left[lifting.squares]
        box.lower[lifting.squares] = frame.two_valued[variables]
        if lifting.has_block:
            return box, is_product | (self._place[lifting.right] > 0) | (lifting.right == ONE)
        implied = is_product.copy()
        implied[lifting.squares] = ~(frame.floor & frame.ceiling & lifting.nonconvex)[variables]
        return box, implied


def _envelopes(lifting: Lifting) -> McCormick:
    """The McCormick rows of a sparse lifting: of both signs for RLT on cliques, and only the needed ones if linear."""
    products, functions = lifting.products, lifting.problem.functions
    left, right = lifting.left[products], lifting.right[products]
    needed = np.ones((2, lifting.size), dtype=bool)
    if lifting.shape is Shape.LINEAR:
        needed[:, lifting.column(functions.left, functions.right)] = needed_envelopes(lifting.problem)
    below, above = needed[:, products] & (left != right) & (lifting.strength >= Strength.RLT)
    tangents = needed[0, products] & (left == right) & ~lifting.problem.binary[left] & (lifting.shape is Shape.LINEAR)
    columns = np.array([products, lifting.variable_columns[left], lifting.variable_columns[right]])
    return McCormick(np.array([left, right]), columns, below, above, tangents, len(_SQUARE_TANGENTS))


def _row_range(matrix: Sparse, start: int, stop: int) -> Sparse:
    span = slice(matrix.indptr[start], matrix.indptr[stop])
    arrays = (matrix.data[span].copy(), matrix.indices[span], matrix.indptr[start : stop + 1] - span.start)
    return sp.csr_array(arrays, shape=(stop - start, matrix.shape[1]))


def _blank_redundant_rows(rows: Rows, redundant: Mask) -> Rows:
    """These rows and the trivially true ones become 0 <= 1. They keep their place, so that warm starts line up."""
    is_empty = sum_by(rows.owners, np.abs(rows.values), rows.count) == 0
    redundant = redundant | (is_empty & (rows.lower <= rows.error) & (rows.upper >= -rows.error))
    if not redundant.any():
        return rows
    kept = ~redundant[rows.owners]
    sides = np.where(redundant, -np.inf, rows.lower), np.where(redundant, 1.0, rows.upper)
    return replace(Rows.of(rows.owners[kept], rows.columns[kept], rows.values[kept], *sides), error=rows.error)


def _clique_cones(lifting: Lifting) -> tuple[ConeGroup, ...]:
    groups = []
    for cliques in lifting.cliques:
        columns = lifting.clique_columns(cliques)
        if cliques.shape[1] == 1:
            # y² <= Y is ‖(Y - 1, 2y)‖ <= Y + 1. The columns are 1, y, Y.
            groups.append(_cone_group(ConeKind.SOC, [[1, 0, 1], [-1, 0, 1], [0, 2, 0]], columns, lifting.size))
        else:
            groups.append(_cone_group(ConeKind.PSD, np.eye(columns.shape[1]), columns, lifting.size))
    return tuple(groups)


def _cone_group(kind: ConeKind, pattern: Matrix | list[list[int]], columns: Indices, width: int) -> ConeGroup:
    """One cone for each row of `columns`, whose entries are pattern @ z[those columns]."""
    template = np.asarray(pattern, dtype=float)
    entry, place = np.nonzero(template)
    count, size = len(columns), len(template)
    rows = (size * np.arange(count)[:, None] + entry).ravel()
    values = np.tile(template[entry, place], count)
    return ConeGroup(kind, size, from_entries(rows, columns[:, place].ravel(), values, (count * size, width)))

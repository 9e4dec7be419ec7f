"""An outer approximation in its linear program: the box of a node, and the cuts that come and go."""

from __future__ import annotations

import math

import numpy as np

from ...cuts.curve_rows import product_tangents, tangents, violated_tangents
from ...cuts.integer_cuts import Polyhedron
from ...engines.persistent_lp import PersistentLP, Vertex
from ...engines.program import OpenError
from ...linalg.sparse import RowBlock, sum_by
from ...runtime import costs
from ...runtime.deadline import Deadline
from ...runtime.types import Indices, Vector
from ...safe.box import Box
from .outer_approximation import OuterApproximation

_FARTHEST_ERROR = 1e10  # a larger bound stands for none, and an error times it would leave nothing to prove
_LARGEST = 1e14  # in a cut; HiGHS refuses much more
_LEAST_POOL_VIOLATION, _MOST_FROM_THE_POOL = 1e-4, 50
_OLD = 30  # solves in a row in which a cut had no multiplier
_FEW_OLD_CUTS, _OLD_SHARE = 10, 0.1  # of all rows; fewer are not worth a change of the program
_OPEN_FAN = (-100.0, -1.0, -0.01, 0.01, 1.0, 100.0)  # tangents about a point, in units of 1 + its size
_CONE_FAN = (-1.0, 0.0, 1.0)


class LinearRelaxation:
    """Values are the problem's. Cuts hold on the box `root`, which only ever shrinks."""

    def __init__(self, outer: OuterApproximation, root: Box, deadline: Deadline) -> None:
        self.outer, self.root, self.box, self._deadline = outer, root, root, deadline
        functions, cost = outer.problem.functions, outer.functions[[0]].toarray()[0]
        self.cost_scale = float(np.exp2(np.frexp(np.abs(cost).max())[1]))
        offset, roundoff = functions.constant[0] / self.cost_scale, float(functions.roundoff.max())
        self.program = PersistentLP(
            cost / self.cost_scale, offset, outer.column_box(root, deadline), roundoff, deadline
        )
        self.program.add_rows(*outer.fixed_rows())
        self._first_envelope = self.program.rows.count
        self.program.add_rows(outer.envelopes(root, deadline))
        self._first_cut = self.program.rows.count
        self._ages = np.zeros(0, dtype=int)
        self._pool = RowBlock.none()
        self.parabolas = outer.parabolas(root, {})
        self._add_first_tangents()
        deadline.spend(costs.kept_setup(self.program.size))

    def load(self, box: Box) -> None:
        outer, program, error = self.outer, self.program, self.outer.problem.functions.error
        self.box = box
        program.set_box(outer.column_box(box, self._deadline))
        if self._first_cut > self._first_envelope:
            program.set_rows(self._first_envelope, *outer.envelope_numbers(box, self._deadline))
        if len(error.row):
            is_closed = box.reach <= _FARTHEST_ERROR
            reach = np.where(is_closed, box.reach, 1 + np.abs(box.nearest_to_origin))
            errors, m = error.sums(reach, outer.problem.functions.count), outer.problem.rows.count
            program.offset_error, program.row_error[:m] = errors[0] / self.cost_scale, errors[1 : 1 + m]
            program.open_error = None if is_closed.all() else self._open_error(reach)

    def _open_error(self, counted: Vector) -> OpenError:
        error, m = self.outer.problem.functions.error, self.outer.problem.rows.count
        scale = np.append(self.cost_scale, np.ones(m))
        return OpenError(error.take(error.row <= m), scale, counted, np.arange(len(counted)))

    def solve(self, cutoff: float = math.inf) -> Vertex:
        """The reduced costs too are in the problem's units."""
        vertex, scale = self.program.solve(cutoff / self.cost_scale), self.cost_scale
        if len(self._ages) and len(vertex.multipliers):
            self._ages = (self._ages + 1) * (vertex.multipliers[self._first_cut :] == 0)
        reduced = None if vertex.reduced is None else vertex.reduced * scale
        return Vertex(vertex.stop, vertex.value * scale, vertex.bound * scale, vertex.z, vertex.multipliers, reduced)

    def estimate(self, box: Box, cutoff: float, iterations: int) -> float:
        self.load(box)
        return self.program.estimate(cutoff / self.cost_scale, iterations) * self.cost_scale

    def add_cuts(self, cuts: RowBlock, are_kept: bool = False) -> int:
        """Those that `are_kept` come back when they are violated again. Returns their number."""
        is_sound = (np.abs(cuts.lower) < _LARGEST) & (sum_by(cuts.owners, np.abs(cuts.values), cuts.count) < _LARGEST)
        cuts = cuts if is_sound.all() else cuts.take(np.flatnonzero(is_sound))
        if cuts.count:
            self.program.add_rows(cuts)
            self._ages = np.append(self._ages, np.zeros(cuts.count, dtype=int))
            self._deadline.spend(costs.kept_rows(self.program.size))
        if are_kept:
            self.add_to_pool(cuts)
        return cuts.count

    def add_to_pool(self, cuts: RowBlock) -> None:
        self._pool = self._pool.joined(cuts)

    def add_violated(self, z: Vector, threshold: float) -> int:
        """Tangents, and cuts from the pool."""
        cuts = RowBlock.none()
        self._deadline.spend(costs.kept_separation(self.parabolas.count + len(self._pool.values)))
        if self.parabolas.count:
            cuts = self.parabolas.violated(z, threshold, max(_MOST_FROM_THE_POOL, self.parabolas.count // 2))
        if (curves := self.outer.problem.curves) is not None:
            self._deadline.spend(costs.curve_rows(curves.count))
            cuts = cuts.joined(violated_tangents(curves, z, threshold)).joined(product_tangents(curves, z, threshold))
        if self._pool.count:
            depths = self._pool.lower - self._pool.activities(z)
            violated = np.flatnonzero(depths > _LEAST_POOL_VIOLATION)
            if len(violated):
                cuts = cuts.joined(self._pool.take(violated[np.argsort(-depths[violated])[:_MOST_FROM_THE_POOL]]))
        return self.add_cuts(cuts)

    def add_tangents_at(self, x: Vector) -> None:
        """At a local optimum of a convex problem they make the bound exact."""
        if (curves := self.outer.problem.curves) is not None:
            cuts = tangents(curves, x[curves.arguments]).rows(curves)
            self.add_cuts(cuts.joined(product_tangents(curves, x, -math.inf)))
        if self.parabolas.count:
            values = self.parabolas.values(self.outer.point(x))
            which = np.flatnonzero(np.abs(values[0]) > 0)
            self.add_cuts(self.parabolas.tangents(which, *(each[which] for each in values)))

    def drop_old_cuts(self, age: int = _OLD) -> None:
        is_old = self._ages >= age
        if is_old.sum() > (_FEW_OLD_CUTS + _OLD_SHARE * self.program.rows.count) * (age == _OLD):
            self.program.drop_rows(np.append(np.zeros(self._first_cut, dtype=bool), is_old))
            self._ages = self._ages[~is_old]
            self._deadline.spend(costs.kept_rows(self.program.size))

    def secant_multipliers(self, vertex: Vertex) -> Vector:
        """What a unit of each curve's value is worth to the bound."""
        first, rows = self._first_envelope + self.outer.first_secant, self.program.rows
        secants = first + np.arange(0 if self.outer.problem.curves is None else self.outer.problem.curves.count)
        return np.abs(vertex.multipliers[secants] * rows.values[rows.starts[secants] + 1])

    def polyhedron(self, only_fixed_rows: bool = False) -> Polyhedron:
        """Of the box that is loaded."""
        program, outer = self.program, self.outer
        matrix, integer = program.matrix, np.pad(outer.problem.integer, (0, outer.width - outer.n))
        integer[outer.products] = integer[outer.left] & integer[outer.right]
        error = program.row_error + program.roundoff * (abs(matrix) @ np.minimum(program.box.reach, 1e30))
        sides = Box(program.rows.lower, program.row_upper).widened(error)
        if only_fixed_rows:
            matrix, sides = matrix[: self._first_envelope], Box(*(side[: self._first_envelope] for side in sides))
        return Polyhedron(matrix, sides, program.box.on_integers(integer), integer)

    def _add_first_tangents(self) -> None:
        """Enough of them that the program is likely to be bounded."""
        variables = self.outer.left[self.outer.convex_squares]
        lower, upper = self.root.lower[variables], self.root.upper[variables]
        is_closed, is_new = upper - lower < _OPEN_FAN[-1], ~self.outer.nonconvex[variables]
        is_new |= self.outer.problem.integer[variables]
        near = self.root.nearest_to_origin[variables]
        fans: list[tuple[Indices, Vector]] = [
            (np.flatnonzero(is_closed & is_new), lower + share * (upper - lower)) for share in (0.0, 0.5, 1.0)
        ]
        fans += [
            (np.flatnonzero(~is_closed), np.clip(near + step * (1 + np.abs(near)), lower, upper)) for step in _OPEN_FAN
        ]
        which = np.concatenate([each for each, _ in fans])
        points = np.concatenate([at[each] for each, at in fans])
        which, points = which[points != 0], points[points != 0]
        self.add_cuts(self.parabolas.tangents(which, points, 0 * points, 1 + 0 * points))
        conic = np.flatnonzero(self.parabolas.forms.is_conic)
        ones = np.ones(len(conic))
        for slope in _CONE_FAN:
            self.add_cuts(self.parabolas.tangents(conic, slope * ones, 0 * ones, ones))
        self.add_cuts(self.parabolas.tangents(conic, 0 * ones, ones, 0 * ones))

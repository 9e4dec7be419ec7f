"""An outer approximation loaded in a `PersistentLP`, with the box of a node and the active cuts."""

from __future__ import annotations

import math
import zlib
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ....base.options.settings import Settings
from ....base.runtime import Deadline, Indices, Vector, costs, tell_witness
from ....base.safe import FARTHEST_ERROR, Box, OpenError, Rows
from ...cuts.geometric_mean import geometric_mean_cuts
from ...cuts.polyhedron import Polyhedron
from ...cuts.pool import CutPool
from ...cuts.rotated_cones import RotatedCones
from ...cuts.selection import selected
from ...cuts.separator import LinearPoint, RootPoint
from ...cuts.separator_list import LINEAR_SEPARATORS, ROOT_SEPARATORS
from ...engines.persistent_lp import PersistentLP, Vertex
from .outer_approximation import OuterApproximation

_OLD = 30  # solves in a row in which a cut had no multiplier
_FEW_OLD_CUTS, _OLD_SHARE = 10, 0.1  # of all rows; fewer are not worth a change of the program
_FEW_CUTS, _CUTS_PER_ROW = 60, 0.1  # that one round at the root adds
_OPEN_TANGENTS = (-100.0, -1.0, -0.01, 0.01, 1.0, 100.0)  # tangents about a point, in units of 1 + its size
_CONE_TANGENTS = (-1.0, 0.0, 1.0)


class RootResults(NamedTuple):
    """What the work at a root has found, for another process. A later `version` replaces an earlier one."""

    version: int
    checksum: int  # of the rows that give the columns their meaning
    box: Box
    rotated_cones: RotatedCones
    active: Rows
    stored: Rows


class LinearRelaxation:
    """The LP of a tree. Values are in the problem's units. Cuts hold on the box `root`, which only ever shrinks."""

    def __init__(self, outer: OuterApproximation, root: Box, deadline: Deadline) -> None:
        self.outer, self.root, self.box, self._deadline = outer, root, root, deadline
        functions, cost = outer.problem.functions, outer.functions[[0]].toarray()[0]
        self.cost_scale = float(np.exp2(np.frexp(np.abs(cost).max())[1]))
        offset, roundoff = functions.constant[0] / self.cost_scale, float(functions.roundoff.max())
        columns = outer.column_box(root, deadline)
        self.program = PersistentLP(cost / self.cost_scale, offset, columns, roundoff, deadline)
        self.program.add_rows(outer.fixed_rows())
        self._first_envelope = self.program.rows.count
        self.program.add_rows(outer.envelopes(root, deadline))
        self._first_cut = self.program.rows.count
        self.pool = CutPool(self, outer.width)
        self.rotated_cones = outer.rotated_cones(root, {})
        self._add_first_tangents()
        deadline.spend(costs.lp_setup(self.program.size))

    def shrink_root(self, box: Box, rotated_cones: RotatedCones | None = None) -> None:
        """Takes a smaller box for the root, and the cones that hold on it if there are more."""
        self.root, self.rotated_cones = box, self.rotated_cones if rotated_cones is None else rotated_cones

    def results(self, version: int) -> RootResults:
        return RootResults(version, self._checksum, self.root, self.rotated_cones, self.pool.active, self.pool.stored)

    @cached_property
    def _checksum(self) -> int:
        functions = self.outer.functions
        return zlib.crc32(np.concatenate([functions.data, functions.indices, self.outer.left, self.outer.right]).data)

    def adopt(self, results: RootResults) -> None:
        """Takes over those of the same relaxation in another process."""
        if results.checksum != self._checksum:
            raise ArithmeticError("its processor or libraries round otherwise, and so give another relaxation")
        self.shrink_root(results.box, results.rotated_cones)
        self.pool.store_only(results.stored)
        self.add_cuts(results.active.take(self.pool.new_among(results.active)), "the main process")

    def load(self, box: Box) -> None:
        """Sets the bounds, the envelopes and the errors of the LP to those of a box."""
        outer, program, error = self.outer, self.program, self.outer.problem.functions.error
        self.box = box
        program.set_box(outer.column_box(box, self._deadline))
        if self._first_cut > self._first_envelope:
            program.set_rows(self._first_envelope, outer.envelopes(box, self._deadline))
        if len(error.row):
            is_closed = box.reach <= FARTHEST_ERROR
            reach = np.where(is_closed, box.reach, 1 + np.abs(box.nearest_to_origin))
            errors, m = error.sums(reach, outer.problem.functions.count), outer.problem.rows.count
            program.offset_error, program.rows.error[:m] = errors[0] / self.cost_scale, errors[1 : 1 + m]
            program.open_error = None if is_closed.all() else self._open_error(reach)

    def _open_error(self, counted: Vector) -> OpenError:
        error, m = self.outer.problem.functions.error, self.outer.problem.rows.count
        scale = np.append(self.cost_scale, np.ones(m))
        return OpenError(error.take(error.row <= m), scale, counted, np.arange(len(counted)))

    def solve(self, cutoff: float = math.inf, is_proved: bool = True) -> Vertex:
        """Solves the LP on the loaded box. The value, the bound and the reduced costs are in the problem's units."""
        scale = self.cost_scale
        vertex = self.program.solve(cutoff / scale) if is_proved else self.program.solve_unproved(cutoff / scale)
        if len(vertex.multipliers):
            self.pool.age(vertex.multipliers[self._first_cut :] == 0)
        tell_witness("solved_linear", self, vertex.bound * scale)
        reduced = None if vertex.reduced is None else vertex.reduced * scale
        return Vertex(vertex.stop, vertex.value * scale, vertex.bound * scale, vertex.z, vertex.multipliers, reduced)

    def estimate(self, box: Box, cutoff: float, iterations: int) -> float:
        """Loads a box and returns the LP's value after so many iterations, for strong branching. It is no bound."""
        self.load(box)
        return self.program.estimate(cutoff / self.cost_scale, iterations) * self.cost_scale

    def add_cuts(self, cuts: Rows, source: str, is_on_integers: bool = False) -> int:
        """Adds cuts to the pool and the LP. Returns the number that the pool has taken."""
        cuts = self.pool.add(cuts, source, is_on_integers)
        if cuts.count:
            self.program.add_rows(cuts)
            self._deadline.spend(costs.lp_rows(self.program.size))
        return cuts.count

    def separate(self, z: Vector, threshold: float) -> int:
        """Adds the cuts of the separators, and the stored ones, that z violates. Returns their number."""
        point = self._point(z, threshold)
        self._deadline.spend(costs.lp_separation(self.rotated_cones.count + len(self.pool.stored.values)))
        found = [separator.separate(point) for separator in LINEAR_SEPARATORS]
        recalled = self.add_cuts(self.pool.violated(z), "separation", True) if self.pool.stored.count else 0
        return recalled + self.add_cuts(Rows.join(found), "separation")

    def _point(self, z: Vector, threshold: float) -> LinearPoint:
        factors, curves = (self.outer.left, self.outer.right), self.outer.problem.curves
        return LinearPoint(z, threshold, self.root, factors, self.rotated_cones, curves, self._deadline)

    def separate_root(self, z: Vector, conflicts: Indices, rng: np.random.Generator, settings: Settings) -> int:
        """Adds and stores the best cuts of the separators that need a basis and integrality. Returns their number."""
        if (basis := self.program.basis()) is None:
            return 0
        polyhedron, pool = self.polyhedron(), self.pool
        is_model_row = np.append(np.ones(self._first_cut, dtype=bool), ~pool.is_on_integers)
        rows = Rows.join([Rows.from_sparse(polyhedron.matrix, *polyhedron.sides), pool.stored])
        tableau = basis.basic, self.program.tableau_multipliers
        point = RootPoint(z, polyhedron, is_model_row, rows, *tableau, conflicts, rng, self._deadline)
        found = [(each.separate(point), each.name) for each in ROOT_SEPARATORS if settings.allows(each.name)]
        for cuts, source in found:
            tell_witness("cut", source, self, cuts)
        most = _FEW_CUTS + int(_CUTS_PER_ROW * self._first_cut)
        recalled = self.add_cuts(selected(pool.violated(z, most), z, most), "separation", True)
        pool.store(cuts := selected(Rows.join([cuts for cuts, _ in found]), z, most), "selection")
        return recalled + self.add_cuts(cuts, "selection", True)

    def add_tangents_at(self, x: Vector) -> None:
        """Adds the tangents of the curves and cones at x. At a convex problem's optimum they make the bound exact."""
        cones = self.rotated_cones
        if (curves := self.outer.problem.curves) is not None:
            lines = curves.estimators(self.root, x[None, curves.arguments], curves.curvature)
            means = geometric_mean_cuts(self._point(x, -math.inf))
            self.add_cuts(Rows.join([lines, means]), "tangents at the incumbent")
        if cones.count:
            values = cones.values(self.outer.point(x))
            which = np.flatnonzero(np.abs(values[0]) > 0)
            self.add_cuts(cones.tangents(which, *(each[which] for each in values)), "tangents at the incumbent")

    def drop_old_cuts(self, age: int = _OLD) -> None:
        is_old = self.pool.ages >= age
        if is_old.sum() > (_FEW_OLD_CUTS + _OLD_SHARE * self.program.rows.count) * (age == _OLD):
            self.program.drop_rows(np.append(np.zeros(self._first_cut, dtype=bool), is_old))
            self.pool.remove(is_old)
            self._deadline.spend(costs.lp_rows(self.program.size))

    def secant_multipliers(self, vertex: Vertex) -> Vector:
        """The bound's sensitivity to each curve's value, through the rows that a smaller box tightens."""
        curves, rows = self.outer.problem.curves, self.program.rows
        if curves is None:
            return np.zeros(0)
        own = np.arange(self._first_envelope + self.outer.first_secant, self._first_cut).reshape(-1, curves.count)
        weights = np.abs(vertex.multipliers[own] * rows.values[rows.starts[own] + 1])
        return np.where(curves.has_inflections, weights.sum(axis=0), weights[0])

    def polyhedron(self) -> Polyhedron:
        """The LP's rows and bounds on the loaded box, with the sides widened by the rows' errors."""
        program, outer = self.program, self.outer
        matrix, integer = program.matrix, np.pad(outer.problem.integer, (0, outer.width - outer.n))
        integer[outer.products] = integer[outer.left] & integer[outer.right]
        error = program.rows.error + program.roundoff * (abs(matrix) @ np.minimum(program.box.reach, 1e30))
        sides = Box(program.rows.lower, program.rows.upper).widened(error)
        return Polyhedron(matrix, sides, program.box.on_integers(integer), integer)

    def _add_first_tangents(self) -> None:
        """Adds enough tangents of the squares and cones that the LP is likely to be bounded."""
        variables = self.outer.left[self.outer.convex_squares]
        lower, upper = self.root.lower[variables], self.root.upper[variables]
        is_closed, is_new = upper - lower < _OPEN_TANGENTS[-1], ~self.outer.nonconvex[variables]
        is_new |= self.outer.problem.integer[variables]
        near = self.root.nearest_to_origin[variables]
        groups: list[tuple[Indices, Vector]] = [
            (np.flatnonzero(is_closed & is_new), lower + share * (upper - lower)) for share in (0.0, 0.5, 1.0)
        ]
        is_switched = is_closed & np.isin(variables, list(self.outer.switches))
        groups += [(np.flatnonzero(is_switched), lower + share * (upper - lower)) for share in (0.25, 0.75)]
        groups += [
            (np.flatnonzero(~is_closed), np.clip(near + step * (1 + np.abs(near)), lower, upper))
            for step in _OPEN_TANGENTS
        ]
        which = np.concatenate([each for each, _ in groups])
        points = np.concatenate([at[each] for each, at in groups])
        which, points = which[points != 0], points[points != 0]
        cones, conic = self.rotated_cones, np.flatnonzero(self.rotated_cones.forms.is_conic)
        ones = np.ones(len(conic))
        tangents = [cones.tangents(which, points, 0 * points, 1 + 0 * points)]
        tangents += [cones.tangents(conic, slope * ones, 0 * ones, ones) for slope in _CONE_TANGENTS]
        self.add_cuts(Rows.join([*tangents, cones.tangents(conic, 0 * ones, ones, 0 * ones)]), "first tangents")

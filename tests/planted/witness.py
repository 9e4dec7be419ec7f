"""A known feasible point goes through the solve, and any step that wrongly removes it fails by name.

This is SCIP's debug solution. The solver calls it through `tell_witness` wherever a bound, a cut or a smaller box
enters. A step may drop the point only if it is no better than the incumbent, or if a
reduction maps it to one as good. It travels with a few copies that differ in their last digits, whose
spread shows how much of any miss is the rounding of the point itself.
"""

import math
from contextlib import contextmanager

import numpy as np

from pyomo_qcqp_penalty.base.runtime.witness import watched_by
from pyomo_qcqp_penalty.base.safe.box import Box
from pyomo_qcqp_penalty.base.safe.margins import EPSILON
from pyomo_qcqp_penalty.base.safe.rows import Rows
from pyomo_qcqp_penalty.bounds.relaxation.linear.linear_relaxation import LinearRelaxation
from pyomo_qcqp_penalty.reductions.presolve import implied_equalities

_COPIES = 8
_SLACK = 1e-11


class WitnessLost(AssertionError):
    pass


class Position:
    """The witness in the variables of one problem to minimise."""

    def __init__(self, problem, copies):
        self.problem, self.copies, self.x = problem, copies, copies[0]
        self.blur = 4 * np.abs(copies - self.x).max(axis=0) + 4 * EPSILON * np.abs(self.x)
        functions, size = problem.functions, np.abs(self.x) + self.blur
        # Nothing here forgives an error that the problem does not itself declare.
        self.doubt = abs(functions.jacobian(self.x)) @ self.blur + functions.error_within(size)
        self.doubt += _SLACK * functions.absolute.values(size) + functions.absolute.quadratic @ (
            self.blur[functions.left] * self.blur[functions.right]
        )
        self.value = problem.value(self.x)

    def is_in(self, box, surely=False):
        margin = 0 if surely else self.blur
        return box is not None and bool(((box.lower - margin <= self.x) & (self.x <= box.upper + margin)).all())

    def beats(self, ceiling):
        return self.value + self.doubt[0] < ceiling

    def _is_on_curves(self, curves):
        near = Box(self.x, self.x).widened(self.blur)
        image, t = curves.ranges(near.take(curves.arguments)), near.take(curves.values)
        return bool(((image.lower <= t.upper) & (t.lower <= image.upper)).all())

    def fault(self):
        problem, m = self.problem, self.problem.rows.count
        if not self.is_in(problem.box):
            return "is outside the bounds"
        if (np.abs(self.x - np.rint(self.x)) > self.blur)[problem.integer].any():
            return "is not integral"
        if (np.abs(problem.row_excess(self.x)) > self.doubt[1 : 1 + m]).any():
            return "breaks a row"
        if problem.curves is not None and not self._is_on_curves(problem.curves):
            return "is off a curve"
        if any(-cone.margins(self.x).min() > self.doubt[1 + m :].sum() for cone in problem.cones):
            return "is outside a cone"
        return None


class Witness:
    """Each public method is an event of `tell_witness`."""

    def __init__(self, point):
        self._point = point
        self._lifted = self._state = None
        self._kept_alive = []
        self._positions = {}
        self._last_without = None  # the newest problem of a restart whose box has rightly lost it
        self.steps_seen = set()

    def _require(self, step, is_kept, what="removed it"):
        self.steps_seen.add(step)
        if not is_kept:
            raise WitnessLost(f"{step}: the witness {what}" if what != "removed it" else f"{step} removed the witness")

    def _place(self, problem, copies):
        self._positions[id(problem)] = position = Position(problem, copies)
        return position

    def _in(self, state):
        if state.problem is self._last_without:
            return None
        if id(state.problem) not in self._positions and not state.steps and self._is_ours(state.original):
            self._place(state.problem, self._start.copies)
        return self._positions.get(id(state.problem))

    def _is_ours(self, original):
        """The lifted problem, or the same with widened rows."""
        return self._lifted is not None and original.lower is self._lifted.problem.lower

    @property
    def _now(self):
        return None if self._state is None else self._positions.get(id(self._state.problem))

    def reformulated(self, lifted):
        model = lifted.model
        x = np.array([float(self._point[model.outer.variable_name(k)]) for k in range(model.n)])
        is_rounded = np.array([self._point[model.outer.variable_name(k)] != x[k] for k in range(model.n)], dtype=bool)
        copies = np.array([lifted.reduce(x + 2 * EPSILON * sign * x * is_rounded) for sign in _signs(model.n)])
        if model.graph.count:  # the nodes' own rounding
            widths = model.graph.enclose(type(model.box)(x, x)).symbols.width[model.n :]
            spread = np.concatenate([widths[lifted.kept], widths[lifted.split], widths[lifted.split]])
            copies[1, model.n : model.n + len(spread)] += np.nan_to_num(spread, posinf=1e100)
        self._lifted, self._start = lifted, Position(lifted.problem.minimizing(), copies)
        self._require("reformulation", self._start.fault() is None, self._start.fault())

    def reduced(self, reduction, state, after):
        name, before = getattr(reduction, "func", reduction).__name__, self._in(state)
        if state.problem is self._last_without and after is not None:
            self._last_without = after.problem
        if before is None or after is state:
            return
        self._require(name, after is not None)
        copies = before.copies
        for step in after.steps[len(state.steps) :]:
            if name in ("orthogonalise_free_columns", "rotate_to_eigenvectors"):  # their way there is rounded
                copies = copies * (1 + 4 * EPSILON * _signs(copies.shape[1]))
            copies = np.array([step.reduce(x) for x in copies])
        if name in ("eliminate_epigraphs", "substitute_integer_forms", "aggregate_doubletons"):
            copies[:, after.steps[-1].variables] = 0.0
        if name == "binaries_from_equalities":  # the roots are rounded, by no more than the step declares
            step, whole = after.steps[-1], np.rint(copies[0])
            is_near = np.abs(copies[0] - whole) * step.scale <= step.error + before.blur
            copies = np.where(after.problem.binary & is_near, whole, copies)
        if name == "binaries_from_concavity":
            copies = _at_better_ends(after.problem, copies.copy())
        if name == "equalities_from_single_locks":
            copies = _at_the_stops(state.problem, after.problem, copies.copy())
        position = self._place(after.problem, copies)
        self._require(name, position.fault() is None, position.fault())
        self._require(name, position.value <= before.value + before.doubt[0] + position.doubt[0], "became worse")

    def restricted(self, state, after):
        """A restart. The steps that gave its box were checked, and may have dropped a witness that is no better."""
        if (before := self._in(state)) is not None and before.is_in(after.problem.box, surely=True):
            self._place(after.problem, before.copies)
        else:
            self._last_without = after.problem

    def presolved(self, state):
        self._state = state if state.reformulation is self._lifted else None
        self._in(state.presolved)

    def extended(self, nodes):
        """A linear tree has more variables. Its rows and its first box must hold the witness too."""
        if nodes.state is self._state and self._now is not None:
            position = self._place(nodes.problem, np.array([nodes.outer.extension.point(x) for x in self._now.copies]))
            self._positions[id(nodes.fbbt.problem)] = self._positions[id(nodes.outer)] = position
            self._kept_alive += [nodes.outer, nodes.fbbt]  # or their ids might be reused

    def _held_by(self, key, box, limit):
        """Its position in the variables of `key`, if it is in the box and a step may not drop it."""
        position = self._now if self._state and key is self._state.fbbt.problem else self._positions.get(id(key))
        return position if position and position.is_in(box, surely=True) and position.beats(limit) else None

    def tightened(self, source, domain, box):
        if not domain.is_empty and (position := self._held_by(domain.problem, domain.box, domain.objective_limit)):
            self._require(source, position.is_in(box))

    def branched(self, rule, domain, branches):
        if position := self._held_by(domain.problem, domain.box, math.inf):
            self._require(f"branching: {rule}", any(position.is_in(each.box) for each in branches))

    def solved_node(self, relaxation, node, outcome):
        if self._state is None or len(node.box.lower) != relaxation.problem.n:
            return
        if position := self._held_by(relaxation.fbbt.problem, node.box, self._state.cutoff):
            # The squares of an extension fall a little short of their form, and a bound may make up for that.
            self._require("a node's bound", not (self._now or position).beats(outcome.bound))
            self._require("a node", not outcome.children or any(position.is_in(each.box) for each in outcome.children))

    def cut(self, source, relaxation, cuts):
        if isinstance(relaxation, LinearRelaxation):
            self._check_linear_rows(f"a cut: {source}", relaxation, relaxation.root, cuts)
        elif (columns := self._conic_columns(relaxation)) is not None:
            self._check_conic_rows(f"a cut: {source}", columns, cuts)

    def solved_linear(self, relaxation, bound):
        if position := self._check_linear_rows("a linear row", relaxation, relaxation.box, relaxation.program.rows):
            self._require("the linear bound", not position.beats(bound))

    def _check_linear_rows(self, step, relaxation, box, rows):
        position = self._state and self._held_by(relaxation.outer, box, self._state.objective_limit)
        if position:
            zs = np.array([relaxation.outer.point(x) for x in position.copies])
            activities = np.array([rows.activities(z) for z in zs])
            slack = 4 * np.ptp(activities, axis=0) + 1e-10 * rows.magnitudes(np.abs(zs[0])) + rows.error + 1e-13
            self._require(step, (np.maximum(rows.lower - activities[0], activities[0] - rows.upper) <= slack).all())
        return position

    def _conic_columns(self, relaxation):
        """A row for each copy, or None if the relaxation is not one that must hold the witness."""
        now, lifting = self._now, relaxation.lifting
        if now is None or lifting.extension.base is not now.problem or not now.is_in(relaxation.box, surely=True):
            return None
        ys = np.array([np.append(relaxation.frame.to_y(lifting.extension.point(x)), 1.0) for x in now.copies])
        return ys[:, lifting.left] * ys[:, lifting.right]

    def _check_conic_rows(self, step, zs, rows):
        slack = 1e-7 * (1 + np.abs(zs[0]).max()) + 4 * np.ptp([rows.activities(z) for z in zs], axis=0)
        self._require(step, (rows.violations(zs[0]) <= slack).all())

    def solved_conic(self, relaxation, relaxed):
        program, zs = relaxed.program, self._conic_columns(relaxation)
        if zs is None or program.cost is not relaxation.assembled.program.cost:
            return  # a penalty, or the bound of one variable
        self._require(f"the relaxation on {relaxation.engine}", not self._now.beats(relaxed.bound))
        # These are the envelopes, those of the curves among them, and the cuts, also the inherited ones.
        own = slice(relaxation.lifting.problem.rows.count, None)
        self._check_conic_rows("a conic row", zs, Rows.from_sparse(program.rows[own], program.row_lower[own]))
        if relaxation.lifting.is_nonnegative:
            block, z, slack = program.block, zs[0], 1e-7 + 8 * np.ptp(zs, axis=0).max()
            self._require("an entry's bound", np.abs(program.box.clip(z) - z)[: block.size].max() <= slack)
            trace = z[: block.size][block.left == block.right].sum()
            self._require("the trace", trace <= block.trace + block.order * slack)

    def bounded(self, proved, bound):
        state, now = self._state, self._now
        if now is not None and proved is state.bound and now.beats(state.incumbent.value):
            self._require("the bound", not now.beats(bound))


def _signs(n):
    return np.vstack([np.zeros(n), np.random.default_rng(0).choice([-1, 1], (_COPIES, n))])


def _at_better_ends(problem, copies):
    for index in np.flatnonzero(problem.binary & (copies[0] != np.rint(copies[0]))):
        ends = [np.where(np.arange(problem.n) == index, end, copies[0]) for end in (0.0, 1.0)]
        copies[:, index] = min(ends, key=problem.value)[index]
    return copies


def _at_the_stops(before, after, copies):
    row, variable, _ = implied_equalities._single_locks(before)
    is_tight = (after.row_lower == after.row_upper)[row]
    row, variable = row[is_tight], variable[is_tight]
    for x in copies:
        x[variable] -= (
            after.rows.accurate_values(x, -np.nan_to_num(after.row_lower, neginf=0))[row]
            / after.rows.linear[row, variable]
        )
    return copies


@contextmanager
def watching(point):
    """`point` has an exactly feasible value for each variable's name."""
    witness = Witness(point)
    with watched_by(witness):
        yield witness

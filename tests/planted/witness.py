"""A known feasible point goes through the solve, and any step that wrongly removes it fails by name.

This is SCIP's debug solution. A step may drop the point only if it is no better than the incumbent, or if a
reduction maps it to one as good. It travels with a few copies that differ in their last digits, whose
spread shows how much of any miss is the rounding of the point itself.
"""

import math
from contextlib import contextmanager
from functools import wraps

import numpy as np
import pytest

from pyomo_qcqp_penalty.presolve import implied_equalities, pipeline
from pyomo_qcqp_penalty.relaxation.conic.conic_relaxation import ConicRelaxation
from pyomo_qcqp_penalty.runtime.types import EPSILON
from pyomo_qcqp_penalty.search import solve
from pyomo_qcqp_penalty.search.session import Session
from pyomo_qcqp_penalty.tightening.fbbt import FBBT
from pyomo_qcqp_penalty.tree import nodes, tightening
from pyomo_qcqp_penalty.tree.branching import Brancher
from pyomo_qcqp_penalty.tree.linear_nodes import LinearNodeSolver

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

    def fault(self):
        problem, m = self.problem, self.problem.rows.count
        if not self.is_in(problem.box):
            return "is outside the bounds"
        if (np.abs(self.x - np.rint(self.x)) > self.blur)[problem.integer].any():
            return "is not integral"
        if (np.abs(problem.row_excess(self.x)) > self.doubt[1 : 1 + m]).any():
            return "breaks a row"
        if any(-cone.margins(self.x).min() > self.doubt[1 + m :].sum() for cone in problem.cones):
            return "is outside a cone"
        return None


class Witness:
    """Each `after_` method is called with a step's result and its arguments."""

    def __init__(self, point):
        self._point = point
        self._lifted = self._session = None
        self._positions = {}
        self.steps_seen = set()

    def _require(self, step, is_kept, what="removed it"):
        self.steps_seen.add(step)
        if not is_kept:
            raise WitnessLost(f"{step}: the witness {what}" if what != "removed it" else f"{step} removed the witness")

    def _place(self, problem, copies):
        self._positions[id(problem)] = position = Position(problem, copies)
        return position

    def _in(self, state):
        if id(state.problem) not in self._positions and not state.steps and self._is_ours(state.original):
            self._place(state.problem, self._start.copies)
        return self._positions.get(id(state.problem))

    def _is_ours(self, original):
        """The lifted problem, or the same with widened rows."""
        return self._lifted is not None and original.lower is self._lifted.problem.lower

    @property
    def _now(self):
        return None if self._session is None else self._positions.get(id(self._session.problem))

    def after_lifting(self, lifted, model):
        x = np.array([float(self._point[model.outer.variable_name(k)]) for k in range(model.n)])
        is_rounded = np.array([self._point[model.outer.variable_name(k)] != x[k] for k in range(model.n)], dtype=bool)
        copies = np.array([lifted.reduce(x + 2 * EPSILON * sign * x * is_rounded) for sign in _signs(model.n)])
        if model.graph.count:  # the nodes' own rounding
            widths = model.graph.enclose(type(model.box)(x, x)).symbols.width[model.n :]
            spread = np.concatenate([widths[lifted.kept], widths[lifted.split], widths[lifted.split]])
            copies[1, model.n : model.n + len(spread)] += np.nan_to_num(spread, posinf=1e100)
        self._lifted, self._start = lifted, Position(lifted.problem.minimizing(), copies)
        self._require("lifting", self._start.fault() is None, self._start.fault())

    def after_reduction(self, after, reduction, state):
        name, before = getattr(reduction, "func", reduction).__name__, self._in(state)
        if before is None or after is state:
            return
        self._require(name, after is not None)
        copies = before.copies
        for step in after.steps[len(state.steps) :]:
            if name in ("orthogonalise_free_columns", "rotate_to_eigenvectors"):  # their way there is rounded
                copies = copies * (1 + 4 * EPSILON * _signs(copies.shape[1]))
            copies = np.array([step.reduce(x) for x in copies])
        if name in ("eliminate_epigraphs", "substitute_integer_forms"):
            copies[:, after.steps[-1].variables] = 0.0
        if name == "binaries_from_equalities":  # the roots are rounded, by no more than the step declares
            step, whole = after.steps[-1], np.rint(copies[0])
            is_near = np.abs(copies[0] - whole) * step.scale <= step.blur + before.blur
            copies = np.where(after.problem.binary & is_near, whole, copies)
        if name == "binaries_from_concavity":
            copies = _at_better_ends(after.problem, copies.copy())
        if name == "tighten_stopping_rows":
            copies = _at_the_stops(state.problem, after.problem, copies.copy())
        position = self._place(after.problem, copies)
        self._require(name, position.fault() is None, position.fault())
        self._require(name, position.value <= before.value + before.doubt[0] + position.doubt[0], "became worse")

    def after_adoption(self, _, session, presolved):
        self._session = session if session.lifted is self._lifted else None
        self._in(presolved)

    def _after_narrowing(self, step, after, box, ceiling):
        if self._now is not None and self._now.is_in(box, surely=True) and self._now.beats(ceiling):
            self._require(step, self._now.is_in(after))

    def after_propagation(self, after, fbbt, box, deadline, cutoff=math.inf, passes=None):
        if self._session is not None and fbbt is vars(self._session.polisher).get("propagator"):
            self._after_narrowing("propagation", after, box, cutoff)

    def after_ellipsoids(self, after, problem, box, cutoff):
        self._after_narrowing("ellipsoid_bounds", after, box, cutoff)

    def after_multipliers(self, after, relaxed, box, ceiling):
        self._after_narrowing("tightening by multipliers", after, box, ceiling)

    def after_dual_slack(self, after, relaxed, box, ceiling, deadline):
        self._after_narrowing("tightening by the dual slack", after, box, ceiling)

    def after_optimisation(self, after, relaxation, relaxed, box, variables, ceiling, *_):
        self._after_narrowing("tightening by optimisation", after, box, ceiling)

    def after_split(self, children, brancher, box, relaxed):
        if children and self._now is not None and self._now.is_in(box, surely=True):
            self._require("branching", any(self._now.is_in(child.box) for child in children))

    def after_assembly(self, _, relaxation, assembler, engine, box, *rest):
        relaxation.witness_box = box

    def after_relaxation(self, relaxed, relaxation, goal, program=None):
        now, lifting = self._now, relaxation.lifting
        if now is None or lifting.extension.base is not now.problem or not now.is_in(relaxation.witness_box, True):
            return
        if program is not None and program.cost is not relaxation.assembled.program.cost:
            return  # a penalty, or the bound of one variable
        self._require(f"the relaxation on {relaxation.engine}", not now.beats(relaxed.bound))
        ys = [np.append(relaxation.frame.to_y(lifting.extension.point(x)), 1.0) for x in now.copies]
        if lifting.is_nonnegative:
            self._check_entries(
                relaxation.program, ys[0][lifting.left] * ys[0][lifting.right], np.ptp(ys, axis=0).max()
            )
        slacks = np.array([relaxation.inheritance.cuts.slacks(y[lifting.left] * y[lifting.right]) for y in ys])
        self._require("a cut", (slacks[0] >= -1e-7 * (1 + np.abs(ys[0]).max() ** 2) - 4 * np.ptp(slacks, axis=0)).all())

    def _check_entries(self, program, z, spread):
        block, slack = program.block, 1e-7 + 8 * spread
        self._require("an entry's bound", np.abs(program.box.clip(z) - z)[: block.size].max() <= slack)
        self._require(
            "the trace", z[: block.size][block.left == block.right].sum() <= block.trace + block.order * slack
        )

    def _extended(self, outer):
        """The witness in the variables of a linear tree."""
        if self._now is None:
            return None
        if id(outer.whole) not in self._positions:
            self._place(outer.whole, np.array([outer.extension.point(x) for x in self._now.copies]))
        return self._positions[id(outer.whole)]

    def _held_by(self, outer, box, ceiling):
        position = self._extended(outer)
        return (
            position if position is not None and position.is_in(box, surely=True) and position.beats(ceiling) else None
        )

    def _after_linear_narrowing(self, step, after, outer, box):
        if position := self._held_by(outer, box, self._session.objective_limit):
            self._require(step, position.is_in(after))

    def after_linear_propagation(self, after, solver, box):
        if box is not None and solver.session is self._session:
            self._after_linear_narrowing("propagation", after, solver.outer, box)

    def after_linear_optimisation(self, after, solver, vertex, box, work):
        if solver.session is self._session:
            self._after_linear_narrowing("tightening by optimisation", after, solver.outer, box)

    def after_linear_node(self, outcome, solver, node):
        """This covers reduced costs and branching."""
        box = node.box if len(node.box.lower) == solver.outer.n else solver.outer.extension.box(node.box)
        if solver.session is self._session and (position := self._held_by(solver.outer, box, self._session.cutoff)):
            self._require("a linear node's bound", not position.beats(outcome.bound))
            self._require(
                "a linear node", not outcome.children or any(position.is_in(each.box) for each in outcome.children)
            )

    def after_linear_bound(self, result, solver, box, *_):
        if solver.session is not self._session:
            return
        outer, program, ceiling = solver.outer, solver.relaxation.program, self._session.objective_limit
        if (position := self._extended(outer)) is not None and position.beats(ceiling):
            self._require(
                "probing", position.is_in(solver.relaxation.root) or not position.is_in(solver.first_box, True)
            )
        if position := self._held_by(outer, box, ceiling):
            zs = np.array([outer.point(x) for x in position.copies])
            rows, sizes = program.rows, program.rows._replace(values=np.abs(program.rows.values))
            activities = np.array([rows.activities(z) for z in zs])
            slack = 4 * np.ptp(activities, axis=0) + 1e-10 * sizes.activities(np.abs(zs[0])) + program.row_error + 1e-13
            self._require(
                "a linear row or cut",
                (np.maximum(rows.lower - activities[0], activities[0] - program.row_upper) <= slack).all(),
            )
            self._require("the linear bound", not position.beats(result[0]))

    def after_linear_setup(self, _, solver, session, planner, plan, box):
        solver.first_box = solver.outer.extension.box(box)

    def after_bound(self, _, session, bound):
        if session is self._session and self._now is not None and self._now.beats(session.best_value):
            self._require("granularity" if session.bound > bound else "the bound", not self._now.beats(session.bound))


def _signs(n):
    return np.vstack([np.zeros(n), np.random.default_rng(0).choice([-1, 1], (_COPIES, n))])


def _at_better_ends(problem, copies):
    for index in np.flatnonzero(problem.binary & (copies[0] != np.rint(copies[0]))):
        ends = [np.where(np.arange(problem.n) == index, end, copies[0]) for end in (0.0, 1.0)]
        copies[:, index] = min(ends, key=problem.value)[index]
    return copies


def _at_the_stops(before, after, copies):
    row, variable, _ = implied_equalities._lone_stops(before)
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
    watched = [
        (solve, "reformulate", witness.after_lifting),
        (pipeline, "apply", witness.after_reduction),
        (Session, "adopt", witness.after_adoption),
        (FBBT, "tighten", witness.after_propagation),
        (nodes, "ellipsoid_bounds", witness.after_ellipsoids),
        (tightening, "by_multipliers", witness.after_multipliers),
        (tightening, "by_dual_slack", witness.after_dual_slack),
        (tightening, "by_optimisation", witness.after_optimisation),
        (Brancher, "split", witness.after_split),
        (ConicRelaxation, "__init__", witness.after_assembly),
        (ConicRelaxation, "solve", witness.after_relaxation),
        (LinearNodeSolver, "__init__", witness.after_linear_setup),
        (LinearNodeSolver, "propagate", witness.after_linear_propagation),
        (LinearNodeSolver, "optimise_bounds", witness.after_linear_optimisation),
        (LinearNodeSolver, "bound_on", witness.after_linear_bound),
        (LinearNodeSolver, "solve", witness.after_linear_node),
        (Session, "raise_bound", witness.after_bound),
    ]
    with pytest.MonkeyPatch.context() as patch:
        for owner, name, check in watched:
            patch.setattr(owner, name, _followed_by(getattr(owner, name), check))
        yield witness


def _followed_by(step, check):
    @wraps(step)
    def watched(*arguments, **keywords):
        result = step(*arguments, **keywords)
        check(result, *arguments, **keywords)
        return result

    return watched

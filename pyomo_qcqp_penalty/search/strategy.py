"""The methods `auto` and `global`: which relaxations to try, and the work at their roots."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..engines.program import Goal
from ..heuristics.multistart import central_point
from ..heuristics.randomised_rounding import round_and_sample
from ..heuristics.rays import look_for_ray
from ..heuristics.scheduler import Scheduler
from ..heuristics.sdp_rounds import psdp_rounds
from ..nlp.descent import FROM_A_GOOD_POINT
from ..problem.results import relative_gap
from ..relaxation.conic.assembly import Assembler
from ..relaxation.conic.conic_relaxation import ConicRelaxation, Inheritance
from ..relaxation.conic.conic_solution import ConicSolution
from ..relaxation.conic.lifting import Shape, Strength
from ..relaxation.planner import Plan, Planner
from ..relaxation.spectral import spectral_relaxation
from ..safe.box import Box
from ..tree.linear_nodes import LinearNodeSolver
from ..tree.linear_root import ROOT_ROUNDS, solver_for, strengthen
from ..tree.nodes import Node, NodeSolver
from ..tree.tree import Tree
from .session import Session
from .time_sharing import AUTO_MOST, TimeSharing

# Limits on the estimated seconds of one solve of a relaxation.
_CHEAP_LINEAR_ROOT = 0.03
_LARGEST_CONIC_ROOT = 3.0
_EXPENSIVE_ROOT = 0.3
_LARGEST_LINEAR_ROOT = 0.3
_SLOW_SPLITTING = 0.1
_LARGEST_AUTO_ROOT = 60.0
_LARGEST_AUTO_NODE = 0.5
_LARGEST_NODE = 15.0
_LARGEST_GLANCE = 1.0
# Work.
_ROOT_WORK, _SMALL_TREE = 0.8, 0.04
_SAMPLING_WORK, _SAMPLING_SHARE = 0.3, 0.3  # the least, and its share of the root's
_TURN_BEFORE_A_SECOND_ROOT = 0.15
_MOST_STRENGTHENING_IN_AUTO = 2.5
_SECOND_ROOT_SHARE = 0.3  # of the work so far
_WAIT_WITHOUT_A_POINT = 4.0  # a factor: a second bound is of little use before there is a point
_ROOT_IN_SOLVES = 3  # a root takes about this many solves of its relaxation
# Shares of the remaining time.
_BEFORE_A_ROOT, _FOR_A_ROOT = 0.4, 0.7
_LARGEST_SPECTRAL = 400  # variables
_SMALLEST_ANNEALED = 20  # variables
# A linear tree is hopeless beyond this many products: for each variable in a box, and for each pair with rows.
_SMALLEST_DENSE, _DENSE_IN_A_BOX, _DENSE_WITH_ROWS = 12, 2.0, 0.2
_SMALLEST_FULL, _FULL = 4, 0.45  # variables, and products for each pair, from which a small block closes sooner
_FAR_CHEAPER = 0.1
_NEARLY_EXACT = 1e-3
_WORTH_A_GLANCE = 0.01  # the gap that a linear root leaves
# The search for points at a root.
_LINEAR_SAMPLES, _SEMIDEFINITE_SAMPLES, _VARIABLES_PER_SAMPLE = 2, 10, 6
_FACTORED_TOLERANCE, _FACTORED_STEPS = 1e-9, 400
_PENALTY_WORK, _PENALTY_SOLVES = 0.2, 4


class Search:
    def __init__(self, session: Session) -> None:
        self.session, self.planner = session, Planner(session.problem, session.options)
        self.exhaustive = session.options.method == "global"
        self.scheduler = Scheduler(session, self.planner)
        self.race = TimeSharing(session, self.scheduler)
        self.box: Box = session.problem.box
        self._objective_range = math.inf
        self._plan_ahead: Plan | None = None
        self._has_tried_shor = self._has_shor_bound = False

    def run(self) -> None:
        steps = (
            self._bound_by_intervals,
            self._find_first_points,
            self._solve_roots,
            self.race.finish,
            self._finish_leading_descent,
            self._look_for_ray,
        )
        for step in steps:
            if not self.session.is_closed:
                step()
        self.session.refine()

    def _bound_by_intervals(self) -> None:
        session = self.session
        session.deadline.check()
        # Products of bounds that a rotation made up are too weak to pay.
        self._main_plan = self.planner.main_plan(cuts=not session.presolved.is_rotated)
        if self.planner.convexity.is_convex:
            session.note(f"The model is convex{', apart from its integers' if session.problem.integer.any() else ''}.")
        least, most = (ends[0] for ends in session.fbbt.ranges(self.box, session.deadline))
        session.raise_bound(least)
        self._objective_range = most - least

    def _find_first_points(self) -> None:
        """A quick incumbent gives the first relaxation a cutoff. A convex root needs none."""
        session, problem = self.session, self.session.problem
        if not session.options.polish or (self.planner.convexity.is_convex and session.start is None):
            return
        if session.start is not None:
            session.polish(session.start, "warm start", FROM_A_GOOD_POINT, _FOR_A_ROOT * session.deadline.remaining)
        if problem.is_unconstrained:
            session.polish(central_point(problem, session.rng), "descent")
        if not problem.is_unconstrained or problem.n > _SMALLEST_ANNEALED:
            with session.stopwatch.timing("heuristics"):
                self.scheduler.step()

    def _finish_leading_descent(self) -> None:
        with self.session.stopwatch.timing("heuristics"):
            self.scheduler.finish_leading_descent()

    def _look_for_ray(self) -> None:
        look_for_ray(self.session)

    def _solve_roots(self) -> None:
        session = self.session
        # Without local search the incumbent says nothing of the optimum's size.
        accuracy = (session.best_value - session.cutoff) / self._objective_range if session.options.polish else math.inf
        plans = self._plans(self.planner.for_point(self.planner.for_accuracy(self._main_plan, accuracy), session.best))
        if self.planner.is_overtaken_by_shor(self._main_plan):
            self._solve_factored_root()
        if session.is_closed:
            return
        if plans[0].engine == "splitting" and plans[0].seconds > _SLOW_SPLITTING and session.options.engine == "auto":
            self._bound_at_once(with_linear=len(plans) == 1)
        self._plan_ahead = plans[1] if len(plans) > 1 and plans[0].shape is Shape.LINEAR else None
        for plan in plans:
            if self._tangents_suffice():
                self.race.finish(only_trees=True)
                if any(self.race.trees) or session.is_closed or session.hit_iteration_limit:
                    return
            self.race.run(self._work_before(plan))
            if self._is_last_resort(plan):
                with session.stopwatch.timing("heuristics"):
                    self.scheduler.descend_to_a_point(min(plan.seconds, _BEFORE_A_ROOT * session.deadline.remaining))
            if not session.is_closed and self._is_affordable(plan):
                self._plant(plan)
                self._look_for_ray()

    def _solve_factored_root(self) -> None:
        """It is there to close the gap at once, so it is solved to the end, unless that takes a high rank."""
        session, context, box, root = self.session, self.scheduler.context, self.box, None
        plan = self.planner.shor_plan
        if plan is None or self._has_tried_shor or session.is_closed:
            return
        self._has_tried_shor = True
        session.note(plan.announcement)
        assembler, began = Assembler(self.planner.lifting(plan)), session.deadline.work
        with session.deadline.part(_FOR_A_ROOT) as deadline:
            relaxation = ConicRelaxation(assembler, plan.engine, box, deadline)
            relaxed = relaxation.solve(Goal(tolerance=_FACTORED_TOLERANCE, max_iterations=_FACTORED_STEPS, rough=True))
            root = _Root(relaxed.bound, relaxed, relaxation.inheritance, deadline.work - began, session.bound)
        if root is not None:
            session.prove(root.bound, plan.name)
        if root is not None and root.relaxed.has_point:
            context.factored = (
                ConicRelaxation(assembler, plan.engine, box, session.deadline, root.inheritance),
                root.relaxed,
            )
            self._sample(root)
            self._has_shor_bound = relative_gap(root.relaxed.value, root.bound) < _WORTH_A_GLANCE
        session.deadline.check()
        if self._has_shor_bound:  # otherwise the main root is the more urgent
            self.race.repay()

    def _tangents_suffice(self) -> bool:
        """They hold a convex model as well as any block does, unless its products are of integers."""
        problem = self.session.problem
        has_lifted_integers = (problem.integer & problem.functions.in_products).any()
        return self.race.is_convex and self.session.bound > -math.inf and not has_lifted_integers

    def _bound_at_once(self, with_linear: bool) -> None:
        """The first bounds of splitting are far below those of the relaxations that take no time."""
        session, linear = self.session, self.planner.linear_plan()
        if session.problem.n <= _LARGEST_SPECTRAL:
            session.prove(spectral_relaxation(session.problem, session.deadline)[0], "spectral")
        if with_linear and linear.seconds < _LARGEST_LINEAR_ROOT and not session.is_closed:
            self._solve_root(NodeSolver(session, self.planner, linear), one_off=True)

    def _work_before(self, plan: Plan) -> float:
        """What is running already gets as much work as the root will take. That may spare it, or give it a cutoff."""
        session, work = self.session, _ROOT_IN_SOLVES * plan.seconds
        if self.race.trees:
            work += min(_TURN_BEFORE_A_SECOND_ROOT, _ROOT_IN_SOLVES * work)
            work *= _WAIT_WITHOUT_A_POINT if session.incumbent is None else 1.0
        elif (
            session.problem.is_unconstrained
            or self.planner.convexity.is_convex
            or plan.seconds < (_CHEAP_LINEAR_ROOT if session.incumbent is None else _EXPENSIVE_ROOT)
        ):
            return 0.0
        return min(work, _BEFORE_A_ROOT * min(session.deadline.remaining, math.inf if self.exhaustive else AUTO_MOST))

    @property
    def _may_skip_roots(self) -> bool:
        return self.session.options.relaxation == "auto" and not self.planner.convexity.is_convex

    def _is_last_resort(self, plan: Plan) -> bool:
        """Whether only the lack of a point is a reason to solve this root."""
        return self._may_skip_roots and not self.exhaustive and plan.seconds > _LARGEST_AUTO_ROOT

    def _is_affordable(self, plan: Plan) -> bool:
        session = self.session
        is_too_late = self._may_skip_roots and bool(self.race.trees) and plan.seconds > session.deadline.remaining
        # Without a tree, such a root would add only the products of bounds to what is known.
        adds_little = self._has_shor_bound and not self.exhaustive and plan.seconds > _LARGEST_AUTO_NODE
        adds_little &= plan.strength is not Strength.CLIQUE_CUTS
        if is_too_late or adds_little or (self._is_last_resort(plan) and session.incumbent is not None):
            session.note(f"The relaxation {plan} would take {math.ceil(plan.seconds)} s or so, and is left out.")
            return False
        return True

    def _plans(self, main: Plan) -> list[Plan]:
        """The main relaxation, and the linear one where its tree may be the faster."""
        problem, options, order = self.session.problem, self.session.options, self.planner.order
        if main.shape is Shape.FACTORED and self.exhaustive and (tree_plan := self.planner.cutting_plan()):
            return [main, tree_plan]
        linear, lifted = self.planner.linear_plan(), problem.functions.in_products
        is_chosen = (options.relaxation, options.engine, options.block_size) != ("auto", "auto", None)
        is_convex = self.planner.convexity.is_convex and not problem.integer.any()
        is_expensive = linear.seconds > (
            _LARGEST_LINEAR_ROOT if self.exhaustive or problem.integer.any() else _CHEAP_LINEAR_ROOT
        )
        if main.shape in (Shape.LINEAR, Shape.FACTORED) or is_chosen or is_convex:
            return [main]
        if problem.has_semidefinite_cone:
            return [main]
        if problem.curves is not None or self._is_conic(linear):
            return [linear, main]
        if problem.cones or is_expensive:
            return [main]
        products, is_bounded = len(problem.functions.left), problem.box.is_finite[lifted].all()
        is_local = np.diff(problem.functions.quadratic.indptr).max() < order  # as in a packing
        is_dense = (
            order > _SMALLEST_DENSE
            and not is_local
            and products > (_DENSE_IN_A_BOX * order if problem.is_unconstrained else _DENSE_WITH_ROWS * order**2)
        )
        if self.planner.needs_row_products or (is_dense and is_bounded and not (problem.integer & ~lifted).any()):
            return [main]
        # A cheap linear root goes first, and hands over the bounds that it has tightened.
        if self.planner.convexity.is_convex:
            return [linear, main]
        if lifted.sum() >= _SMALLEST_FULL and products > _FULL * lifted.sum() ** 2 and not problem.integer.any():
            return [main, linear]
        return (
            [linear, main] if linear.seconds < max(_CHEAP_LINEAR_ROOT, _FAR_CHEAPER * main.seconds) else [main, linear]
        )

    def _is_conic(self, linear: Plan) -> bool:
        """Whether the model is convex but for its integers, once rows that are second-order cones count as such."""
        problem = self.session.problem
        if linear.seconds > _LARGEST_CONIC_ROOT:
            return False
        if not problem.cones and (problem.rows.is_linear.all() or linear.seconds < _CHEAP_LINEAR_ROOT):
            return False  # where the linear tree goes first in any case
        return self.planner.outer.has_cones and not self.planner.outer.nonconvex.any()

    def _plant(self, plan: Plan) -> None:
        """Solve the root of a relaxation, look for points near it, and start its tree."""
        session, deadline = self.session, self.session.deadline
        session.note(plan.announcement)
        deadline.check()
        solver = solver_for(session, self.planner, plan, self.box)
        deadline.check()
        if isinstance(solver, LinearNodeSolver):
            self._plant_linear(solver)
        else:
            self._plant_framed(solver)

    def _plant_linear(self, solver: LinearNodeSolver) -> None:
        session, n, began = self.session, self.session.problem.n, self.session.deadline.work
        root = solver.relaxation.root
        bound, vertex = solver.bound_on(root, ROOT_ROUNDS)
        self.race.is_convex = solver.acts_convex(vertex)
        session.prove(bound, solver.plan.name)
        session.deadline.check()
        if len(vertex.z) and not session.is_closed:
            guide = solver.guide(vertex)
            if self.scheduler.context.strongest_root is None:
                self.scheduler.context.guide = guide
            round_and_sample(session, guide, min(_LINEAR_SAMPLES, n // _VARIABLES_PER_SAMPLE), _SAMPLING_WORK)
        self._look_for_ray()
        is_small = session.deadline.work - began < _ROOT_IN_SOLVES * _SMALL_TREE
        if session.is_closed or (is_small and self.race.try_out(Tree(solver, [Node(root, bound)]), _SMALL_TREE)):
            return
        self._try_sdp_root()
        if session.is_closed:
            return
        for bound in strengthen(solver):
            session.prove(bound, "tightening")
            if not self.race.is_convex:
                self.race.repay()
            if session.is_closed or (not self.exhaustive and session.deadline.work > _MOST_STRENGTHENING_IN_AUTO):
                break
        root = solver.relaxation.root
        self.box = Box(root.lower[:n], root.upper[:n])
        if not session.is_closed:
            self.race.trees.append(Tree(solver, [Node(root, bound)]))

    def _try_sdp_root(self) -> None:
        """The semidefinite root of a continuous model is often exact, as in power flow, and then spares the rest."""
        session, plan = self.session, self._plan_ahead
        if plan is None or plan.seconds > _LARGEST_GLANCE or self.race.is_convex or session.problem.integer.any():
            return
        if (
            self._has_shor_bound
            or session.incumbent is None
            or relative_gap(session.best_value, session.bound) <= _WORTH_A_GLANCE
        ):
            return
        root = self._solve_root(NodeSolver(session, self.planner, plan), plan.seconds)
        if root is not None and root.relaxed.has_point:
            self._sample(root)

    def _plant_framed(self, solver: NodeSolver) -> None:
        session, plan = self.session, solver.plan
        root = self._solve_root(solver)
        if root is None:
            return
        may_rise = plan.engine == "splitting" and root.bound > -math.inf
        if not may_rise and not self.race.admits(root.bound):
            if root.relaxed.has_point and root.relaxed.lifting.takes_penalties:
                self.scheduler.context.semidefinite = (solver.relaxation(self.box, root.inheritance), root.relaxed)
                self._sample(root)
            return
        self.race.has_dense_root |= plan.engine == "splitting"
        if root.relaxed.has_point:
            self._find_points_at_root(plan, solver.relaxation(self.box, root.inheritance), root)
            if plan.engine == "clarabel" and session.incumbent is not None:
                self._finish_exact_root(root)
        self.race.repay()
        affordable = plan.seconds < (_LARGEST_NODE if self.exhaustive else _LARGEST_AUTO_NODE)
        if (affordable or may_rise) and plan.shape is not Shape.FACTORED and not session.is_closed:
            node = Node(self.box, root.bound, root.inheritance, root_bounds=(root.bound,) * may_rise)
            self.race.trees.append(Tree(solver, [node]))

    def _solve_root(self, solver: NodeSolver, most_work: float = math.inf, one_off: bool = False) -> _Root | None:
        """None if its share of the time ran out first. The root of a convex model is all that there is to do."""
        session, plan, root, began = self.session, solver.plan, None, self.session.deadline.work
        work = _ROOT_WORK * (_ROOT_IN_SOLVES if plan.engine == "interior" and plan.seconds < _LARGEST_AUTO_NODE else 1)
        if self.race.trees:
            work = min(work, max(_SECOND_ROOT_SHARE * began, _ROOT_IN_SOLVES * plan.seconds))
        with session.deadline.part(1.0 if self.planner.convexity.is_convex else _FOR_A_ROOT) as deadline:
            relaxation = ConicRelaxation(solver.assembler, plan.engine, self.box, deadline)
            limit = deadline.work + min(work, most_work)
            bound, relaxed = relaxation.bound_towards(session.cutoff, limit, patience=2, one_off=one_off)
            root = _Root(bound, relaxed, relaxation.inheritance, deadline.work - began, session.bound)
        if root is not None:
            session.prove(root.bound, plan.name)
            if root.relaxed.has_point:
                session.offer(root.relaxed.x, "rounding")
        session.deadline.check()
        return root

    def _finish_exact_root(self, root: _Root) -> None:
        """A root of about rank one may leave a gap only because its engine is short of digits."""
        session, relaxed = self.session, root.relaxed
        is_near = relative_gap(session.best_value, max(relaxed.value, root.bound)) < _NEARLY_EXACT
        if (
            is_near
            and relaxed.value - root.bound > session.cutoff - relaxed.value
            and not session.problem.integer.any()
        ):
            self._solve_factored_root()

    def _sample(self, root: _Root) -> int:
        """Round a root and descend from some of its samples. Returns their number."""
        session, context, relaxed = self.session, self.scheduler.context, root.relaxed
        # By its value, since the safe bound of splitting lags behind. A tie with the bound at hand says nothing.
        is_strongest = relaxed.value > root.earlier_bound + session.options.tolerance(relaxed.value)
        is_guide = is_strongest or context.guide is None
        if is_guide:
            context.guide = relaxed
        if is_strongest and relaxed.lifting.takes_penalties:
            context.strongest_root = relaxed
        most = _SEMIDEFINITE_SAMPLES if is_guide and relaxed.lifting.shape is not Shape.LINEAR else _LINEAR_SAMPLES
        samples = min(most, session.problem.n // _VARIABLES_PER_SAMPLE)
        round_and_sample(session, relaxed, samples, max(_SAMPLING_WORK, _SAMPLING_SHARE * root.work))
        return samples

    def _find_points_at_root(self, plan: Plan, relaxation: ConicRelaxation, root: _Root) -> None:
        session, context, relaxed = self.session, self.scheduler.context, root.relaxed
        samples = self._sample(root)
        if not relaxed.lifting.takes_penalties or session.is_closed:
            return
        context.semidefinite = (relaxation, relaxed)
        # Penalty rounds cost more than they add on tiny models, unless no point is known.
        if (samples > 1 or session.incumbent is None) and plan.seconds < _EXPENSIVE_ROOT and root.work < _ROOT_WORK:
            limit = session.deadline.work + _PENALTY_WORK + _PENALTY_SOLVES * plan.seconds
            for _ in psdp_rounds(session, relaxation, relaxed):
                if session.is_closed or session.deadline.work > limit:
                    break


class _Root(NamedTuple):
    bound: float
    relaxed: ConicSolution
    inheritance: Inheritance
    work: float
    earlier_bound: float

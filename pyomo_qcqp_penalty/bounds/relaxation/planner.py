"""Which relaxation and engine suit a problem, from estimates of time and memory."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...base.options.options import Options
from ...base.runtime import ModelError, OptionError, Vector, available_memory, costs, semidefinite_cone_memory
from ...problem.qcqp import QCQP
from ...reductions.structure.binary_rows import BinaryRows, largest_sum
from ...reductions.structure.chordal import chordal_cliques
from ...reductions.structure.convexity import Convexity, analyse_convexity, with_neighbours_lifted
from ..engines.schur import dense_rows
from .conic.defined_factors import with_defined_products
from .conic.lifting import (
    Lifting,
    Shape,
    Strength,
    dense_lifting,
    factored_lifting,
    lazy_lifting,
    sparse_extension,
    sparse_lifting,
)
from .extension import Extension
from .linear.outer_approximation import OuterApproximation

_LARGEST_CLIQUE = 120
_AFFORDABLE_SECONDS = 40.0
_CHEAP_CLIQUES = 0.2  # seconds
_SLOWDOWN_FOR_SECANTS, _SLOWDOWN_FOR_STRENGTH = 1.5, 20.0  # accepted in a chordal relaxation
_LARGEST_FOR_CUTS = 260
_LARGEST_WITH_ROWS, _FEW_SCALARS, _PRODUCTS_PER_VARIABLE = 1100, 0.2, 3
_LARGEST_TREE = 600
_SMALLEST_FACTORED = 160
_SMALLEST_FOR_SPLITTING = 22
_WIDEST_FOR_SPLITTING = 1e3
# A linear tree is hopeless beyond this many products: for each variable in a box, and for each pair with rows.
_SMALLEST_DENSE, _DENSE_IN_A_BOX, _DENSE_WITH_ROWS = 12, 2.0, 0.2
_THIN_SLOWDOWN = 5  # how much longer splitting takes on a thin feasible set
_SPARSE_POINT, _AT_A_BOUND = 0.2, 1e-6
_DENSE_ENGINES = ("interior", "splitting")


@dataclass(frozen=True)
class Plan:
    """A relaxation and its engine, with the estimated seconds and bytes of one solve."""

    name: str
    shape: Shape
    strength: Strength
    engine: str
    seconds: float
    memory: float
    block_size: int = 2

    @property
    def announcement(self) -> str:
        return f"Relaxation: {self}, estimated at {self.seconds:.2g} s and {math.ceil(self.memory / 1e6)} MB."

    def __str__(self) -> str:
        cuts = " with cuts" if self.strength is Strength.CLIQUE_CUTS else ""
        engine = "HiGHS" if self.engine == "simplex" else self.engine
        return f"{self.name}{cuts} ({self.shape.value}) on {engine}"


class _Chordal(NamedTuple):
    """A chordal relaxation and the estimated seconds of a solve. `cliques` is None if one would be too large."""

    extension: Extension
    convexity: Convexity
    cliques: list[list[int]] | None
    seconds: float
    is_weakened: bool = False


class Planner:
    """Chooses the relaxation and the engine for a problem, and builds the lifting of a plan.

    With `is_plain`, an automatic choice adds no row to Shor's relaxation, so that its multipliers are the dual's.
    """

    def __init__(
        self, problem: QCQP, options: Options, is_plain: bool = False, convexity: Convexity | None = None
    ) -> None:
        self._given_convexity = convexity
        self.problem, self.options, self._settings = problem, options, options.settings
        self._defines_factors = options.relaxation == "chordal" or (options.relaxation == "auto" and not is_plain)
        self.order = int(problem.functions.in_products.sum()) + 1

    @cached_property
    def convexity(self) -> Convexity:
        return self._given_convexity or analyse_convexity(self.problem)

    @cached_property
    def outer(self) -> OuterApproximation:
        return OuterApproximation(self.problem, self.convexity)

    @cached_property
    def binary_rows(self) -> BinaryRows:
        return BinaryRows(self.problem, self.problem.functions.in_products)

    @cached_property
    def _filled_share(self) -> float:
        """The share of the lifted variables that the rows let be at their upper bounds together."""
        lifted = self.problem.functions.in_products
        return largest_sum(self.binary_rows.budgets, self.problem.box.width, lifted) / max(int(lifted.sum()), 1)

    @property
    def _suits_nonnegative(self) -> bool:
        """Whether the rows keep most lifted variables at their lower bounds, as in an assignment or on a simplex."""
        return (
            bool(self.problem.rows.is_linear.any())
            and self._is_narrow
            and self._filled_share <= self._settings.sparse_solutions
        )

    @cached_property
    def _clique_extension(self) -> Extension:
        return sparse_extension(self.problem, self.convexity, Shape.CLIQUES)

    @cached_property
    def _chordal_form(self) -> _Chordal:
        """The strongest of three chordal relaxations that is not far slower than the next.

        The first is at least as strong as Shor's relaxation. The second leaves out the secants of defined factors. The
        third lifts those factors like any others, and keeps every convex part that has a variable of its own as a cone.
        """
        convexity = with_neighbours_lifted(self.convexity, self.problem)
        plain = sparse_extension(self.problem, convexity, Shape.CLIQUES)
        extension = with_defined_products(plain, convexity.nonconvex) if self._defines_factors else plain
        best = self._with_cliques(extension, convexity)
        enough = math.inf if self.options.relaxation == "chordal" else _CHEAP_CLIQUES
        if len(extension.defined) and not best.seconds < enough:
            second = self._with_cliques(with_defined_products(plain, convexity.nonconvex, False), convexity)
            best = best if best.seconds < _SLOWDOWN_FOR_SECANTS * second.seconds else second
        lifts_more = (convexity.nonconvex != self.convexity.nonconvex).any()
        if (len(extension.defined) or lifts_more) and not best.seconds < enough:
            third = self._with_cliques(self._clique_extension, self.convexity)
            best = best if best.seconds < _SLOWDOWN_FOR_STRENGTH * third.seconds else third._replace(is_weakened=True)
        return best

    def _with_cliques(self, extension: Extension, convexity: Convexity) -> _Chordal:
        left, right = extension.block_products
        is_too_dense = len(left) > _LARGEST_CLIQUE / 2 * self.order
        cliques = None if is_too_dense else chordal_cliques(left, right, _LARGEST_CLIQUE)
        work = math.inf if cliques is None else sum(costs.clique(len(clique)) for clique in cliques)
        return _Chordal(extension, convexity, cliques, costs.planned_cliques(work, self.problem.size))

    def main_plan(self, cuts: bool = True) -> Plan:
        """The plan that the options ask for. With `cuts` false, auto stays with the plain relaxation."""
        plan = self._automatic(cuts) if self.options.relaxation == "auto" else self._requested(self.options.relaxation)
        if plan.memory > available_memory():
            raise ModelError(self._too_large(plan))
        return plan

    def suited_to(self, plan: Plan, x: Vector | None) -> Plan:
        """The plan, or its doubly nonnegative form if a good point has most lifted integers at their lower bounds."""
        problem, lifted = self.problem, self.problem.functions.in_products
        if x is None or not _is_lazy(plan) or problem.is_unconstrained or not (self._is_narrow and lifted.any()):
            return plan
        is_sparse = np.mean((x > problem.lower + _AT_A_BOUND * problem.box.width)[lifted]) <= _SPARSE_POINT
        return replace(plan, name="dnn") if is_sparse and problem.integer[lifted].all() else plan

    def cutting_plan(self) -> Plan | None:
        """The dense relaxation with cuts, for a tree after a factored root, if it is within reach."""
        is_chosen = (self.options.relaxation, self.options.engine) != ("auto", "auto")
        return None if is_chosen or self.order > _LARGEST_TREE else self._dense(Strength.CLIQUE_CUTS, "splitting")

    def factored_plan(self) -> Plan:
        problem, size = self.problem, self.problem.size + 12 * self.order
        if self.problem.is_box_problem:
            return Plan("sdp", Shape.FACTORED, Strength.PLAIN, "lowrank", costs.planned_lowrank(size), 400.0 * size)
        seconds = costs.planned_factored(problem.size, problem.n, problem.functions.count)
        return Plan("sdp", Shape.FACTORED, Strength.PLAIN, "lowrank", seconds, 1000.0 * (size + problem.n))

    def penalty_plan(self) -> Plan:
        """The plan for a penalty method: the factored form where it is the faster and the options leave the choice."""
        options, factored = self.options, self.factored_plan()
        if options.engine != "auto" or options.relaxation not in ("auto", "sdp") or options.block_size:
            return self.main_plan(cuts=False)
        plan = self._automatic(cuts=False) if options.relaxation == "auto" else self._requested("sdp")
        is_faster = self.order > 1 and not self.problem.is_box_problem and _cost(factored) < _cost(plan)
        if is_faster or (options.relaxation == "auto" and self.is_dominated_by_shor(plan)):
            return factored
        return self.main_plan(cuts=False)

    @cached_property
    def shor_plan(self) -> Plan | None:
        """Shor's relaxation in factored form, if the options leave the choice and it may well be exact.

        That takes a row or a cost on the square of nearly every factor, as with norms, distances and phases.
        """
        problem, options, plan = self.problem, self.options, self.factored_plan()
        if not options.is_automatic or problem.is_box_problem:
            return None
        if not self.convexity.nonconvex.any() or _cost(plan) == math.inf:
            return None
        lifting = self.lifting(plan)
        has_square = (problem.functions.is_squared | problem.binary)[lifting.members]
        is_mostly_squared = len(has_square) and has_square.mean() >= self._settings.mostly_squared
        return plan if is_mostly_squared and lifting.may_give_a_bound else None

    def is_dominated_by_shor(self, main: Plan) -> bool:
        """Whether `shor_plan` is stronger than this plan, or far faster."""
        is_slow = main.seconds > max(
            self._settings.far_sooner * self.factored_plan().seconds, self._settings.quick_root
        )
        is_weak = main.name.startswith("2x2") or (main.name == "chordal" and self._chordal_form.is_weakened)
        return (is_weak or (is_slow and not self.problem.integer.any())) and self.shor_plan is not None

    def plain_plans(self, main: Plan) -> list[Plan]:
        """The forms of Shor's relaxation without cuts, the quicker first, if it may be exact and `main` is slow."""
        if self.shor_plan is None or main.shape is Shape.FACTORED:
            return []
        has_quadratic_rows = not self.problem.rows.is_linear.all() and not self.problem.integer.any()
        if main.engine == "splitting" and has_quadratic_rows:
            return sorted([self.shor_plan, self._dense(Strength.PLAIN, "interior")], key=_cost)
        return [self.shor_plan] if self.is_dominated_by_shor(main) else []

    def tree_plans(self, main: Plan) -> list[Plan]:
        """The main relaxation, and the linear one where its tree may be the faster."""
        problem, options = self.problem, self.options
        if main.shape is Shape.FACTORED and options.method == "global" and (with_cuts := self.cutting_plan()):
            return [main, with_cuts]
        if main.shape in (Shape.LINEAR, Shape.FACTORED) or not options.is_automatic or problem.has_semidefinite_cone:
            return [main]
        if self.convexity.is_convex and not problem.integer.any():
            return [main]
        is_dense = problem.curves is None and (self.needs_row_products or self._is_dense)
        linear, is_stronger = (
            self.linear_plan(),
            _is_lazy(main) and problem.curves is None and 2 * self.order > problem.n,
        )
        return [main] if is_dense or (is_stronger and main.seconds < linear.seconds) else [linear, main]

    @property
    def _is_dense(self) -> bool:
        """Whether the products are many, bounded, and all that there is to branch on."""
        problem, order = self.problem, self.order
        functions, lifted = problem.functions, problem.functions.in_products
        is_local = np.diff(functions.quadratic.indptr).max() < order  # as in a packing
        most = _DENSE_IN_A_BOX * order if problem.is_unconstrained else _DENSE_WITH_ROWS * order**2
        is_dense = order > _SMALLEST_DENSE and not is_local and len(functions.left) > most
        return bool(is_dense and problem.box.is_finite[lifted].all() and not (problem.integer & ~lifted).any())

    def linear_plan(self) -> Plan:
        size = self.problem.size + 16 * len(self.problem.functions.left)
        seconds = costs.planned_simplex(size, self.problem.rows.count + len(self.problem.functions.left))
        return Plan("lp", Shape.LINEAR, Strength.RLT, "simplex", seconds, 300.0 * size)

    def lifting(self, plan: Plan, everything: bool = False) -> Lifting:
        if _is_lazy(plan) and self.problem.rows.count:
            return lazy_lifting(self.problem, self.binary_rows, plan.name == "dnn")
        if plan.shape is Shape.DENSE:
            return dense_lifting(self.problem, plan.strength, everything)
        if plan.shape is Shape.FACTORED:
            plain, lifted = Extension.trivial(self.problem), self.problem.functions.in_products
            return factored_lifting(with_defined_products(plain, lifted) if self._defines_factors else plain)
        if plan.shape is Shape.LINEAR:
            extension = sparse_extension(self.problem, self.convexity, plan.shape)
            return sparse_lifting(extension, self.convexity, plan.shape, plan.strength)
        if plan.name == "chordal":
            extension, convexity, cliques, *_ = self._chordal_form
            return sparse_lifting(extension, convexity, plan.shape, plan.strength, cliques)
        return sparse_lifting(self._clique_extension, self.convexity, plan.shape, plan.strength, None, plan.block_size)

    def _requested(self, name: str) -> Plan:
        engine = self.options.engine
        if name in ("sdp", "sdp+rlt"):
            strength = Strength.PLAIN if name == "sdp" else Strength.RLT
            is_large_box = name == "sdp" and self.problem.is_box_problem and self.order > 400
            if engine == "lowrank" or (engine == "auto" and is_large_box):
                return self._factored(strength)
            default = "clarabel" if self.problem.cones else "interior"
            return self._dense(strength, default if engine == "auto" else engine)
        if engine in (*_DENSE_ENGINES, "lowrank"):
            raise OptionError(f"The engine {engine} needs one dense block, so it goes with relaxation sdp, not {name}.")
        if name == "lp":
            if self.problem.cones:
                raise OptionError(f"The relaxation lp cannot hold the cone {self.problem.cones[0].name}. Use auto.")
            plan = self.linear_plan()
            return plan if engine == "auto" else replace(plan, engine=engine)
        if name == "chordal":
            return self._chordal(Strength.PLAIN)
        return self._small_blocks(Strength.RLT if name == "2x2+rlt" else Strength.PLAIN)

    def _automatic(self, cuts: bool) -> Plan:
        problem, engine = self.problem, self.options.engine
        strongest = Strength.CLIQUE_CUTS if cuts else Strength.PLAIN
        if self.options.block_size:
            return self._requested("2x2")
        if engine == "lowrank":
            return self._factored(Strength.PLAIN)
        if engine in _DENSE_ENGINES:
            return self._dense(strongest, engine)
        if self.order == 1 and not problem.cones and engine == "auto":
            return self.linear_plan()
        has_lifted_integers = bool((problem.integer & problem.functions.in_products).any())
        if self.convexity.is_convex and not (has_lifted_integers and self.order <= _LARGEST_FOR_CUTS):
            return self._small_blocks(Strength.PLAIN, "convex")
        if self.problem.is_box_problem and self.order > _SMALLEST_FACTORED and engine == "auto":
            return self._factored(Strength.PLAIN)
        if problem.cones or engine != "auto":
            dense = self._dense(min(strongest, Strength.RLT), self._general_engine)
        else:
            dense = self._dense(strongest if self.order <= _LARGEST_FOR_CUTS else Strength.PLAIN, "auto")
            if cuts and self.needs_row_products:
                return self._dense(strongest, "splitting")
        # On a thin feasible set splitting takes far longer than its estimate, so consider a chordal decomposition.
        may_be_slow = dense.engine == "splitting" and self._is_thin
        if dense.seconds < 0.6 and dense.memory < available_memory() and not may_be_slow:
            return dense
        best = min(dense, self._chordal(min(strongest, Strength.RLT)), key=_cost)
        if _cost(best) < _AFFORDABLE_SECONDS:
            return best
        return self._small_blocks(min(strongest, Strength.RLT))

    @property
    def needs_row_products(self) -> bool:
        """Whether a bound needs the products of the rows: all is lifted, and integer or nearly all at a bound."""
        problem = self.problem
        if not _SMALLEST_FOR_SPLITTING <= self.order <= _LARGEST_WITH_ROWS or problem.is_unconstrained:
            return False
        is_lifted = problem.n <= (1 + _FEW_SCALARS) * self.order and self._is_narrow
        is_dense = len(problem.functions.left) > _PRODUCTS_PER_VARIABLE * self.order
        return bool(is_lifted and is_dense and (problem.integer.all() or self._suits_nonnegative))

    @property
    def _is_narrow(self) -> bool:
        return bool(self.problem.box.width.max() <= _WIDEST_FOR_SPLITTING)

    @property
    def _is_thin(self) -> bool:
        """Whether there are quadratic equalities. They leave a thin feasible set, which slows splitting."""
        problem = self.problem
        return bool((~problem.rows.is_linear & (problem.row_lower == problem.row_upper)).any())

    @property
    def _general_engine(self) -> str:
        return "clarabel" if self.options.engine == "auto" else self.options.engine

    def _dense(self, strength: Strength, engine: str) -> Plan:
        problem, order = self.problem, self.order
        if problem.cones and engine in _DENSE_ENGINES:
            cone = problem.cones[0].name
            raise OptionError(f"The engine {engine} cannot hold the cone {cone}. Use clarabel or auto.")
        if engine == "auto":
            # Splitting wins where cuts are many, and it needs every column bounded for its bound to be finite.
            suits = strength is Strength.CLIQUE_CUTS and order >= _SMALLEST_FOR_SPLITTING * (1 + self._is_thin)
            engine = "splitting" if suits and self._is_narrow else "interior"
        lengths = np.diff(problem.rows.quadratic.indptr) + np.diff(problem.rows.linear.indptr)
        rows = problem.rows.count + order * (1 if strength is Strength.PLAIN else 5)
        long = len(dense_rows(lengths, order))
        memory = 400.0 * order**2 + 200.0 * problem.size
        if engine == "interior":
            entries = np.minimum(lengths, order).sum() + 3.0 * (rows - problem.rows.count)
            seconds = costs.planned_interior(rows, entries, long, order)
            memory += 32.0 * rows**2 + 16.0 * long * order**2
        elif engine == "splitting":
            seconds = costs.planned_splitting(problem.size, order) * (_THIN_SLOWDOWN if self._is_thin else 1)
        else:
            seconds, memory = costs.planned_single_clique(order), memory + semidefinite_cone_memory(order)
        name = "sdp" if strength is Strength.PLAIN else "sdp+rlt"
        if engine == "splitting" and strength is Strength.CLIQUE_CUTS and self._suits_nonnegative:
            name = "dnn"
        return Plan(name, Shape.DENSE, strength, engine, seconds, memory)

    def _factored(self, strength: Strength) -> Plan:
        if strength is not Strength.PLAIN:
            raise OptionError("The engine lowrank holds no cuts, so it goes with relaxation sdp, not sdp+rlt.")
        return self.factored_plan()

    def _chordal(self, strength: Strength) -> Plan:
        _, convexity, cliques, seconds, _ = self._chordal_form
        if cliques is None:
            return Plan("chordal", Shape.CLIQUES, strength, self._general_engine, math.inf, math.inf)
        # On a least-squares cost in variables with open ranges, Clarabel stalls far from the optimum.
        is_open = convexity.nonconvex & ~self.convexity.nonconvex & ~self.problem.box.is_finite
        if self.options.engine == "auto" and is_open.any():
            return replace(self.factored_plan(), name="chordal", shape=Shape.CLIQUES, strength=strength)
        memory = sum(semidefinite_cone_memory(len(clique) + 1) for clique in cliques) + 1000.0 * self.problem.size
        return Plan("chordal", Shape.CLIQUES, strength, self._general_engine, seconds, memory)

    def _small_blocks(self, strength: Strength, name: str = "") -> Plan:
        size = self.options.block_size or 2
        products = len(self.problem.functions.left)
        blocks = 0 if name else products / (size - 1)
        name = name or f"{size}x{size}" + ("+rlt" if strength else "")
        seconds = costs.planned_cliques(blocks * costs.clique(size), self.problem.size)
        memory = blocks * (8000 + semidefinite_cone_memory(size + 1)) + 1000.0 * self.problem.size
        return Plan(name, Shape.CLIQUES, strength, self._general_engine, seconds, memory, size)

    def _too_large(self, plan: Plan) -> str:
        others = {"relaxation='lp'": self.linear_plan()} if not self.problem.cones else {}
        others["relaxation='2x2'"] = self._small_blocks(Strength.PLAIN)
        others["relaxation='sdp' with engine='lowrank'"] = self.factored_plan()
        fits = {option: other.memory for option, other in others.items() if other.memory < available_memory()}
        fitting = [f"{option} (about {memory / 1e9:.2g} GB)" for option, memory in fits.items()]
        need = f"about {plan.memory / 1e9:.3g} GB"
        if not math.isfinite(plan.memory):
            need = f"blocks of over {_LARGEST_CLIQUE} variables"
        advice = f"These would fit: {', '.join(reversed(fitting))}." if fitting else "No other relaxation would fit."
        available = f"{available_memory() / 1e9:.3g} GB of memory are available"
        return f"The relaxation {plan} needs {need}, and {available}. {advice}"


def root_tolerance(plan: Plan, problem: QCQP, options: Options) -> float:
    """The tolerance for a relaxation that is solved to the end. It is looser for the mixing method, which is slow."""
    is_mixing = plan.shape is Shape.FACTORED and problem.is_box_problem
    return max(1e-9, min(1e-5, options.rel_gap)) if is_mixing else 1e-9


def _is_lazy(plan: Plan) -> bool:
    return plan.engine == "splitting" and plan.strength is Strength.CLIQUE_CUTS


def _cost(plan: Plan) -> float:
    return plan.seconds if plan.memory < available_memory() else math.inf

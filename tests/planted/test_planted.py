"""A quick sample of the planted models. `make test-planted` runs thousands."""

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_qcqp_penalty import QCQP, solve
from pyomo_qcqp_penalty.base.safe.box import Box
from pyomo_qcqp_penalty.base.safe.granularity import Granularity
from pyomo_qcqp_penalty.base.safe.rows import Rows
from pyomo_qcqp_penalty.bounds.cuts.separator import Separator
from pyomo_qcqp_penalty.bounds.relaxation.conic import separation
from pyomo_qcqp_penalty.bounds.relaxation.linear import linear_relaxation
from pyomo_qcqp_penalty.problem.functions.function import Function
from pyomo_qcqp_penalty.reductions.presolve import column_reductions, row_reductions
from pyomo_qcqp_penalty.search.answer import explanation
from pyomo_qcqp_penalty.search.tree.branching.bisection import bisect_widest
from pyomo_qcqp_penalty.search.tree.branching.rule_list import BRANCHING_RULES
from pyomo_qcqp_penalty.search.tree.propagators.propagator_list import PROPAGATORS
from tests.support import solve_model

from .claims import denying_points_below, solve_and_check, solve_infeasible_and_check
from .exact import evaluate
from .families import FAMILIES
from .witness import WitnessLost, watching


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
def test_no_claim_is_false(family):
    seeds, finished = range(5, 10), {"optimal", "unbounded", "locallyOptimal", "maxIterations"}
    statuses = {solve_and_check(family, seed, timelimit=1) for seed in seeds}
    # A slow machine may stop all five, and then the claims of a finished solve are still to be checked.
    assert statuses & finished or any(solve_and_check(family, seed, timelimit=None) in finished for seed in seeds)


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
def test_no_claim_about_an_infeasible_variant_is_false(family):
    assert any(solve_infeasible_and_check(family, seed) == "infeasible" for seed in range(5))


@pytest.mark.parametrize(("family", "seed"), [("convex_functions", 910034), ("cones", 910026)])
def test_an_open_linear_term_in_a_level_set_and_a_cone_in_the_fallback_lose_no_point(family, seed):
    assert solve_and_check(family, seed, timelimit=1) not in ("declined", "infeasible")


def test_a_conflict_that_a_point_meets_fails_the_check(monkeypatch):
    monkeypatch.setattr(explanation, "shrink_conflict", lambda model, *_: np.arange(model.outer.rows.count + 1) == 0)
    with pytest.raises(AssertionError, match="meets the conflict"):
        solve_infeasible_and_check("switches", 0, timelimit=None)


def test_the_checker_forgives_rounding_under_nested_roots_and_no_more():
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(), pyo.Var()
    nested = pyo.sqrt(model.y - pyo.sqrt(model.x * model.x - 0.01))
    assert evaluate(nested, {"x": 0.1, "y": 0}).value == 0
    with pytest.raises(ValueError, match="nonnegative"):
        evaluate(nested, {"x": 0.1, "y": -1e-7})


def solve_watched(**options):
    """Without heuristics, the optimum (3, 4, 0, 2) is the best point for most of the search."""
    model = pyo.ConcreteModel()
    model.x = x = pyo.Var(range(4), bounds=(0, 5), domain=pyo.Integers)
    model.goal = pyo.Objective(expr=-7 * x[0] * x[1] + 3 * x[1] * x[2] - 5 * x[3] * x[0] + x[2] * x[3] + 2 * x[0] ** 2)
    model.disc = pyo.Constraint(expr=x[0] ** 2 + x[1] ** 2 + x[3] ** 2 - x[2] * x[1] <= 29.5)
    model.budget = pyo.Constraint(expr=2 * x[0] + x[1] + 3 * x[2] + x[3] <= 12.5)
    with watching({"x[0]": 3, "x[1]": 4, "x[2]": 0, "x[3]": 2}) as witness:
        assert solve_model(model, method="global", polish=False, **options).problem.upper_bound == -96
    return witness


def test_the_witness_sees_every_kind_of_step():
    seen = solve_watched(relaxation="lp").steps_seen | solve_watched(relaxation="sdp").steps_seen
    assert seen >= {"reformulation", "implied_bounds", "scale_rows", "FBBT", "reduced costs", "dual slack", "the bound"}
    assert seen >= {"a node", "a linear row", "a conic row", "a cut: separation", "branching: moment error"}


def halved(box):
    return Box(box.lower, np.maximum(box.lower, np.floor(box.upper / 2)))


def remove_fixed(state):
    return state.then(state.problem.within(halved(state.problem.box)))


def drop_dependent_equalities(state):
    return None


def false_tangent(*_):
    return Rows.of(np.zeros(1, dtype=int), np.zeros(1, dtype=int), -np.ones(1), -2.5 * np.ones(1))


def false_cut(*_):
    return Rows.of(np.zeros(1, dtype=int), np.ones(1, dtype=int), np.zeros(1), np.ones(1))


def halve_the_box(node):
    node.domain.tighten(halved(node.box), "halving")


def drop_a_child(node):
    return bisect_widest(node)[1:]


@pytest.mark.parametrize(
    ("place", "name", "fault", "relaxed", "message"),
    [
        (vars(column_reductions), "remove_fixed", remove_fixed, "lp", "remove_fixed: the witness is outside"),
        (vars(row_reductions), "drop_dependent_equalities", drop_dependent_equalities, "lp", "equalities removed"),
        (PROPAGATORS, "reduced costs", halve_the_box, "lp", "halving removed"),
        (PROPAGATORS, "dual slack", halve_the_box, "sdp", "halving removed"),
        (BRANCHING_RULES, "unbounded", drop_a_child, "lp", "branching: unbounded"),
        (BRANCHING_RULES, "unbounded", drop_a_child, "sdp", "branching: unbounded"),
        (vars(linear_relaxation), "LINEAR_SEPARATORS", [Separator("false", false_tangent)], "lp", "a cut"),
        (vars(separation), "BLOCK_SEPARATORS", [Separator("false", false_cut)], "sdp+rlt", "a cut"),
    ],
)
def test_a_step_that_loses_the_witness_fails_by_name(place, name, fault, relaxed, message, monkeypatch):
    monkeypatch.setitem(place, name, fault)
    with pytest.raises(WitnessLost, match=message):
        solve_watched(relaxation=relaxed)


def test_a_false_bound_fails_where_it_enters(monkeypatch):
    monkeypatch.setattr(Granularity, "round_up", lambda _, bound: bound + 50)
    with pytest.raises(WitnessLost, match="the bound"):
        solve_watched(relaxation="sdp")


@pytest.mark.parametrize(("relaxation", "message"), [("lp", "a linear row|a cut"), ("sdp", "a conic row")])
def test_a_false_estimator_of_a_curve_fails_by_name(relaxation, message, monkeypatch):
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(bounds=(0, 2)), pyo.Var(bounds=(0, 2))
    model.goal = pyo.Objective(expr=pyo.exp(model.x) - 2 * model.x * model.y + model.y)
    estimators = Function.estimators
    monkeypatch.setattr(Function, "estimators", lambda *given: np.add(estimators(*given), [[[0.0]], [[0.5]]]))
    with watching({"x": 1, "y": 2}), pytest.raises(WitnessLost, match=message):
        solve_model(model, method="global", polish=False, relaxation=relaxation)


def test_a_blind_run_shows_a_false_bound_that_a_good_point_hides(monkeypatch):
    problem = QCQP.from_arrays([[0, 1], [0, 0]], lower=-1, upper=2)
    monkeypatch.setattr(Granularity, "round_up", lambda _, bound: bound + 1)
    assert solve(problem, method="global").bound <= -2
    with denying_points_below(-1):
        assert solve(problem, method="global", node_limit=5).bound > -2


@pytest.mark.parametrize(
    ("family", "seed"),
    [
        pytest.param("dependent_equalities", 93124, id="an engine diverges at a node"),
        pytest.param("packings", 93089, id="a fallback inherits a bound"),
        pytest.param("fractions", 5010, id="a root is estimated at no time"),
        pytest.param("components", 748, id="a restart drops a witness that is no better"),
        pytest.param("convex_functions", 740, id="a ray falls gently"),
    ],
)
def test_rare_paths_make_no_false_claim(family, seed):
    assert solve_and_check(family, seed) != "infeasible"

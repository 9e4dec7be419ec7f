"""What is tried before any search, and how long the method auto goes on."""

import numpy as np
import pyomo.environ as pyo
import pytest

from examples import system_identification
from pyomo_qcqp_penalty import QCQP, QuadraticConstraint, solve
from pyomo_qcqp_penalty.base.options.settings import Settings
from tests.support import hard_problem, near, random_problem, solve_model


def sources(result):
    return [event.text for event in result.events if event.kind == "incumbent"]


def test_a_model_with_only_bounds_has_a_point_with_no_time_at_all():
    result = solve(QCQP.from_arrays(-np.eye(3), lower=[1, -2, 0.5], upper=4, integer=[0, 0, 1]), timelimit=0)
    assert result.x[2] in (1, 2, 3, 4)
    assert result.objective == -result.x @ result.x


def test_zero_is_the_first_incumbent_where_it_is_feasible():
    assert sources(solve(hard_problem(8), node_limit=0))[0] == "zero"


def needle(initial):
    """Of all points with whole entries, few have these sums."""
    rng, model = np.random.default_rng(0), pyo.ConcreteModel()
    hidden = rng.integers(0, 2, 40)
    model.x = pyo.Var(range(40), within=pyo.Binary, initialize=dict(enumerate(initial(hidden))))
    model.rows = pyo.ConstraintList()
    for weights in rng.integers(1, 10**4, (4, 40)):
        model.rows.add(sum(int(w) * x for w, x in zip(weights, model.x.values())) == int(weights @ hidden))
    model.cost = pyo.Objective(expr=model.x[0] * model.x[1] - model.x[2])
    return model


def test_feasible_initial_values_are_an_incumbent_without_warmstart():
    results = solve_model(needle(lambda hidden: hidden.tolist()), callback=lambda event: event.kind == "incumbent")
    assert sources(results.details) == ["initial values"]


@pytest.mark.long
def test_auto_gives_one_answer_for_one_seed_and_says_how_to_go_on():
    first, second = (solve(hard_problem(30)) for _ in range(2))
    assert (first.objective, first.bound, first.nodes) == (second.objective, second.bound, second.nodes)
    assert first.message.endswith("To go on, set method=global with a timelimit, and resume=True.")
    assert "go on" not in solve(random_problem(0, "binary")).message


def test_auto_follows_a_long_descent_to_its_end():
    """The budget is shrunk until a small fit is to it what the full identification is to the real one."""
    A, B, inputs, observed = system_identification.simulate(4, 3, 60)
    model = system_identification.build_model(4, inputs, observed)
    solve_model(model, settings=Settings(auto_least=1e-3, auto_most=1e-3))
    assert max(system_identification.errors(model, A, B)) < 0.01


def test_auto_waits_past_its_budget_for_the_root_that_proves_infeasibility():
    a, b = np.eye(6, k=1), np.eye(6, k=2)
    rows = [QuadraticConstraint(a, lower=1), QuadraticConstraint(b, lower=1), QuadraticConstraint(a + b, upper=-1)]
    problem = QCQP.from_arrays(np.ones((6, 6)) - 2 * a, constraints=rows, lower=-1, upper=1)
    assert solve(problem, settings=Settings(auto_least=1e-6, auto_most=1e-6)).status == "infeasible"


@pytest.mark.parametrize("scale", [1.0, 1e3])
def test_a_point_does_not_lean_on_a_pole(scale):
    """x = 1e-7 and y = 1e-13 break the row by less than the tolerance, with a quotient of a million."""
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(bounds=(0, scale)), pyo.Var(bounds=(0, scale))
    model.row = pyo.Constraint(expr=model.x <= model.y)
    model.cost = pyo.Objective(expr=model.x / model.y, sense=pyo.maximize)
    solve_model(model, node_limit=80)
    assert model.cost() == near(1)


def test_a_row_that_zero_breaks_by_less_than_the_tolerance_gives_no_obvious_point():
    problem = QCQP.from_arrays(None, [1.0], constraints=[QuadraticConstraint([[1.0]], lower=1e-7)], lower=0, upper=1)
    assert "zero" not in sources(solve(problem))

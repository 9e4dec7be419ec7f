"""Terms that are not quadratic, through Pyomo, against a fine grid or a known answer."""

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_qcqp_penalty import ModelError, from_pyomo
from tests.support import near, solve_model

FUNCTIONS = {
    "quintic": lambda x, y, lib: x**5 - 3 * x**3 * y + y**4 - x * y,
    "camel": lambda x, y, lib: 4 * x**2 - 2.1 * x**4 + x**6 / 3 + x * y - 4 * y**2 + 4 * y**4,
    "quotient": lambda x, y, lib: (x - y) / (y + 3) + x * y,
    "squares below": lambda x, y, lib: (x + 0.3 * y) / ((x - y) ** 2 + 1),
    "negative denominator": lambda x, y, lib: x / (y - 2) + (x + 2.5) ** -2,
    "abs": lambda x, y, lib: abs(x - 0.5) - abs(x * y + 0.2) + y**2,
    "sqrt": lambda x, y, lib: lib.sqrt(x**2 + y**2 + 0.1) - 0.7 * x - (y + 1) ** 1.5,
}


def box_model(objective):
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(bounds=(-2, 2)), pyo.Var(bounds=(-1, 1.5))
    model.goal = pyo.Objective(expr=objective(model.x, model.y, pyo))
    return model


@pytest.mark.parametrize("name", FUNCTIONS)
def test_lifted_functions_reach_the_grids_minimum(name):
    model = box_model(FUNCTIONS[name])
    results = solve_model(model, method="global", rel_gap=1e-3, timelimit=60)
    least = FUNCTIONS[name](*np.meshgrid(np.linspace(-2, 2, 801), np.linspace(-1, 1.5, 501)), np).min()
    assert results.solver.termination_condition == "optimal"
    assert results.problem.lower_bound <= least
    assert pyo.value(model.goal) == near(least, 1e-3) == results.problem.upper_bound
    assert sorted(results.variable_names) == ["x", "y"]
    assert len(results.details.x) == 2


@pytest.mark.slow
def test_madanis_example_as_written():
    model = pyo.ConcreteModel()
    model.v = pyo.Var("abc")
    a, b, c = model.v.values()
    model.goal = pyo.Objective(expr=a)
    model.surface = pyo.Constraint(
        expr=a**5 - b**4 - c**4 + 2 * a**3 + 2 * a**2 * b - 2 * a * b**2 + 6 * a * b * c == 2
    )
    results = solve_model(model)
    assert a.value == pytest.approx(-2.0198, abs=1e-4)
    assert pyo.value(model.surface.body) == pytest.approx(2, abs=1e-6)
    assert results.problem.lower_bound <= a.value


def test_monomials_are_shared():
    model = box_model(lambda x, y, _: x**4 + x**2 * y + x**3)
    model.row = pyo.Constraint(expr=model.x**4 + model.x**2 * model.y <= 1)
    assert from_pyomo(model).n == 3


def test_a_constraint_can_settle_a_denominators_sign():
    model = box_model(lambda x, y, _: x / y)
    assert solve_model(model, node_limit=10).problem.lower_bound == -float("inf")
    model.positive = pyo.Constraint(expr=model.y >= 0.5)
    assert solve_model(model).problem.upper_bound == near(-4)


def test_zero_over_zero_is_not_taken_for_a_ray():
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(bounds=(0, 1)), pyo.Var(bounds=(0, 1))
    model.below = pyo.Constraint(expr=model.x <= model.y)
    model.ratio = pyo.Objective(expr=model.x / model.y, sense=pyo.maximize)
    results = solve_model(model, node_limit=20)
    assert results.solver.termination_condition != "unbounded"
    assert pyo.value(model.ratio) == near(1)


@pytest.mark.parametrize(
    ("objective", "message"),
    [
        (lambda x, y, _: x**101, "goal holds the power 101, above the limit"),
        (lambda x, y, _: (x**20 + y) ** 20, "degree .* above the limit of 100"),
        (lambda x, y, _: (-2) ** x, "goal holds a variable power of the negative number -2"),
        (lambda x, y, lib: lib.Expr_if(lib.xor(x >= 0, y >= 0), x, y), "goal holds the operator xor"),
    ],
)
def test_the_rest_is_refused_by_name(objective, message):
    with pytest.raises(ModelError, match=message):
        solve_model(box_model(objective))


def test_a_high_power_of_a_long_sum_is_not_expanded():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(30), bounds=(0, 0.03))
    model.goal = pyo.Objective(expr=sum(model.x.values()) ** 40)
    assert from_pyomo(model).size < 5000

"""Empty domains, and variables that are fixed inside or outside their own."""

import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest

from pyomo_qcqp_penalty import relax
from pyomo_qcqp_penalty.plugin import leaves
from tests.support import near, solve_model

USES = {
    "a term": lambda v, y: y + v >= 1,
    "a factor": lambda v, y: y + v * y >= -99,
    "an argument": lambda v, y: pyo.exp(y + v / 1e7) >= 0,
    "a condition": lambda v, y: pyo.Expr_if(v + 1 >= 0, y, 2 * y) >= 0,
    "a side": lambda v, y: (v - 1e7, y, 9),
}


def with_fixed(value, use="a term", **arguments):
    model = pyo.ConcreteModel()
    model.v, model.y = pyo.Var(**arguments), pyo.Var(bounds=(0, 5))
    model.v.fix(value, skip_validation=True)
    model.row, model.goal = pyo.Constraint(expr=USES[use](model.v, model.y)), pyo.Objective(expr=model.y)
    return model


@pytest.mark.parametrize("use", USES)
@pytest.mark.parametrize("method", ["auto", "local"])
def test_a_variable_that_is_fixed_outside_its_bounds_is_the_conflict(use, method):
    model = with_fixed(3, use, bounds=(0, 2))
    result = solve_model(model, method=method).details
    assert (result.status, result.conflict) == ("infeasible", ("the domain of v (fixed at 3)",))
    assert (model.v.value, model.y.value, relax(model).bound) == (3, None, float("inf"))


@pytest.mark.parametrize(
    ("arguments", "inside", "outside"),
    [
        ({"bounds": (0, 2)}, -1e-7, -1e-5),
        ({"bounds": (0, 1e6)}, 1e6 + 0.01, 1e6 + 0.1),
        ({"bounds": (0, 1e-7)}, 1e-7, 5e-7),
        ({"domain": pyo.NonNegativeReals}, -1e-9, -1),
        ({"domain": pyo.Binary}, 1 + 2e-6, 0.5),
        ({"domain": pyo.Integers, "bounds": (0, 2.5)}, 2 - 1e-9, 3),
        ({"domain": [1, 3, 7]}, 3 + 1e-9, 2),
        ({"domain": pyo.RangeSet(0, None, 2)}, 4, 3),
    ],
)
def test_a_fixed_value_may_be_off_by_a_solvers_tolerance_and_no_more(arguments, inside, outside):
    statuses = [solve_model(with_fixed(value, **arguments)).details.status for value in (inside, outside)]
    assert statuses == ["optimal", "infeasible"]


def test_a_bound_that_moves_past_a_fixed_value_is_seen_when_the_model_is_read_again():
    model, solver = with_fixed(2, bounds=(0, 2)), pyo.SolverFactory("psdp")
    assert [solver.solve(model).details.status for _ in range(3)] == ["optimal"] * 3
    model.v.setub(1)
    assert solver.solve(model).details.status == "infeasible"


def test_a_kernel_variable_that_is_fixed_outside_its_bounds_is_infeasible():
    model = pmo.block()
    model.v, model.y = pmo.variable(ub=1, value=2, fixed=True), pmo.variable(lb=0)
    model.goal = pmo.objective(model.v + model.y)
    assert solve_model(model).details.status == "infeasible"


def test_a_fixed_variable_that_does_not_occur_is_not_judged():
    model = with_fixed(3, bounds=(0, 2))
    model.row.deactivate()
    assert solve_model(model).details.objective == near(0)


@pytest.mark.parametrize(
    "arguments",
    [{"domain": []}, {"domain": pyo.RangeSet(3, 2)}, {"domain": [1, 3, 7], "bounds": (4, 6)}],
    ids=["no members", "an empty range", "none within the bounds"],
)
def test_an_empty_domain_is_infeasible_and_named(arguments):
    model = with_fixed(3, **arguments)
    assert solve_model(model).details.status == "infeasible"
    model.v.unfix()
    result = solve_model(model).details
    assert result.status == "infeasible"
    assert "of v allow no value" in result.message


def test_a_first_comparison_of_parameters_does_not_make_later_ones_constant(monkeypatch):
    monkeypatch.setattr(leaves, "_kinds", {})
    model = pyo.ConcreteModel()
    model.p, model.x = pyo.Param(initialize=1, mutable=True), pyo.Var(bounds=(0, 4), initialize=0)
    model.goal = pyo.Objective(
        expr=pyo.Expr_if(model.p >= 0, model.x, -model.x) + pyo.Expr_if(model.x >= 2, model.x - 11, model.x)
    )
    assert solve_model(model).details.objective == near(-7)

import pyomo.environ as pyo
from pyomo.contrib import pyros
from pyomo.gdp import Disjunction

import pyomo_qcqp_penalty  # noqa: F401
from tests.support import near


def test_gdpopt():
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(bounds=(0, 6)), pyo.Var(bounds=(0, 6))
    model.disc = Disjunction(expr=[[(model.x - a) ** 2 + (model.y - a) ** 2 <= 2] for a in (1, 4)])
    model.goal = pyo.Objective(expr=(model.x - 6) ** 2 + (model.y - 6) ** 2)
    results = pyo.SolverFactory("gdpopt.loa").solve(model, nlp_solver="psdp", mip_solver="psdp")
    assert results.solver.termination_condition == "optimal"
    assert (model.x.value, model.y.value) == near([5, 5], 1e-3)


def test_pyros():
    # u·x·y >= 1 must hold down to u = 0.25, so x·y >= 4.
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(bounds=(0, 5), initialize=1), pyo.Var(bounds=(0, 5), initialize=1)
    model.u = pyo.Param(initialize=1, mutable=True)
    model.enough = pyo.Constraint(expr=model.u * model.x * model.y >= 1)
    model.goal = pyo.Objective(expr=model.x + model.y)
    solver = pyo.SolverFactory("psdp")
    results = pyo.SolverFactory("pyros").solve(
        model, [model.x, model.y], [], [model.u], pyros.BoxSet([(0.25, 2)]), solver, solver,
        objective_focus=pyros.ObjectiveType.worst_case, solve_master_globally=True,
    )  # fmt: skip
    assert results.pyros_termination_condition == pyros.pyrosTerminationCondition.robust_optimal
    assert (model.x.value, model.y.value) == near([2, 2], 1e-3)


def test_mindtpy_takes_it_under_ipopts_name(monkeypatch):
    """As docs/migrating.md advises. For n = 3 the least x is 1/3."""
    monkeypatch.setitem(
        pyo.SolverFactory._cls, "ipopt", lambda **_: pyo.SolverFactory("psdp", options={"method": "local"})
    )
    model = pyo.ConcreteModel()
    model.x, model.n = pyo.Var(bounds=(0.1, 4), initialize=1), pyo.Var(within=pyo.Integers, bounds=(1, 5), initialize=1)
    model.enough = pyo.Constraint(expr=1 / model.x <= model.n)
    model.goal = pyo.Objective(expr=9 * model.x + model.n)
    pyo.SolverFactory("mindtpy").solve(model, nlp_solver="ipopt", mip_solver="appsi_highs", time_limit=30)
    assert (model.n.value, model.x.value) == near([3, 1 / 3], 1e-3)

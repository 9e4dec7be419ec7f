"""`chordal` is as strong as Shor's relaxation on least-squares costs, and where linear equalities define factors."""

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given
from scipy.optimize import LinearConstraint

from benchmarks import application_families as families
from pyomo_qcqp_penalty import QCQP, QuadraticConstraint, from_pyomo, relax, solve
from tests.support import assert_brackets, near, random_arrays, seeds, true_optimum


def test_a_pose_graph_is_proved():
    problem = families.pose_graph(15, 3, 0).problem
    result = solve(problem, relaxation="chordal")
    assert (result.status, result.nodes) == ("optimal", 0)
    assert relax(problem, relaxation="chordal").bound == near(relax(problem, relaxation="sdp").bound, 1e-5)


@given(seeds)
def test_a_convex_cost_whose_variables_are_partly_nonconvex(seed):
    rng = np.random.default_rng(seed)
    misses = np.eye(9, 8) + np.eye(9, 8, -1) * rng.standard_normal(8) + np.eye(9, 8, -2) * rng.standard_normal(8)
    outside = [QuadraticConstraint(np.diag([1.0, 0] * 4), lower=1.5)]
    problem = QCQP.from_arrays(misses.T @ misses, rng.standard_normal(8) / 4, constraints=outside, lower=-1, upper=1)
    assert relax(problem, relaxation="chordal").bound == near(relax(problem, relaxation="sdp").bound, 1e-5)


def network(form):
    """Power flow on a ring with one chord. The currents of lines and of buses are variables, or expressions."""
    model, buses = pyo.ConcreteModel(), range(6)
    lines = [(i, (i + 1) % 6) for i in buses] + [(1, 4)]
    model.v = pyo.Var(buses, ["re", "im"], bounds=(-1.05, 1.05))
    model.v[0, "im"].fix(0)
    model.supply = pyo.Var([0, 3], ["p", "q"], bounds=(-1, 2))
    model.rows, model.currents = pyo.ConstraintList(), pyo.VarList()

    def current(expression):
        if form == "voltages":
            return expression
        variable = model.currents.add()
        model.rows.add(variable == expression)
        return variable

    flows = {}
    for i, j in lines:
        y, (re, im) = 1 / (0.03 + 0.01 * i + 0.12j), (model.v[i, part] - model.v[j, part] for part in ("re", "im"))
        flows[i, j] = current(y.real * re - y.imag * im), current(y.real * im + y.imag * re)
        model.rows.add(flows[i, j][0] ** 2 + flows[i, j][1] ** 2 <= 0.3)
    for bus in buses:
        re, im = (
            current(sum(((i == bus) - (j == bus)) * flows[i, j][k] for i, j in lines if bus in (i, j))) for k in (0, 1)
        )
        e, f = model.v[bus, "re"], model.v[bus, "im"]
        p, q = (model.supply[bus, kind] if bus in (0, 3) else 0 for kind in "pq")
        model.rows.add(e * re + f * im == p - 0.3)
        model.rows.add(f * re - e * im == q - 0.1)
        model.rows.add((0.9, e**2 + f**2, 1.05**2))
    model.cost = pyo.Objective(expr=10 * model.supply[0, "p"] + 17 * model.supply[3, "p"])
    return from_pyomo(model)


def test_currents_as_variables_lose_nothing_against_currents_as_expressions():
    shor, currents = relax(network("voltages"), relaxation="sdp").bound, network("currents")
    assert relax(currents, relaxation="sdp").bound < 0.5 * shor
    assert relax(currents, relaxation="chordal").bound == near(shor)
    assert solve(currents, method="relax", engine="lowrank").bound == near(shor)
    result = solve(currents)
    assert (result.status, result.objective) == ("optimal", near(shor))


@pytest.mark.parametrize("options", [{"relaxation": "chordal"}, {"engine": "lowrank"}])
@given(seeds)
def test_defined_factors_leave_a_valid_bound_that_is_no_weaker_than_shors(options, seed):
    arrays, rng = random_arrays(seed, "continuous", n=6, rows=0), np.random.default_rng(seed)
    equations = rng.standard_normal((3, 6)) * (rng.random((3, 6)) < 0.5)
    sides = equations @ rng.uniform(arrays["lower"], arrays["upper"])
    arrays["constraints"] = [LinearConstraint(row, side, side) for row, side in zip(equations, sides)]
    problem = QCQP.from_arrays(**arrays)
    result, shor = solve(problem, options, method="relax"), relax(problem, relaxation="sdp").bound
    assert_brackets(result, true_optimum(arrays), problem.maximize)
    assert problem.sign * (result.bound - shor) >= -1e-3 * (1 + abs(shor))

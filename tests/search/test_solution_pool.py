"""The option `solutions`, against enumeration and against models whose local optima are known."""

import itertools
import json
import math
import pickle

import numpy as np
import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory
from scipy.optimize import LinearConstraint

from pyomo_qcqp_penalty import QCQP, Event, OptionError, QuadraticConstraint, from_pyomo, solve
from pyomo_qcqp_penalty.base.options.options import Options
from pyomo_qcqp_penalty.base.runtime import Deadline
from pyomo_qcqp_penalty.cli import main
from pyomo_qcqp_penalty.search.solutions.further_solutions import time_for_the_first
from tests.support import hard_problem, near, random_arrays, rows_of, solve_model


def ranked_values(arrays):
    ranges = [range(int(a), int(b) + 1) for a, b in zip(arrays["lower"], arrays["upper"])]
    values = [
        x @ arrays["Q"] @ x + arrays["c"] @ x + arrays["constant"]
        for x in map(np.array, itertools.product(*ranges))
        if all(lower - 1e-9 <= x @ Q @ x + c @ x <= upper + 1e-9 for Q, c, lower, upper in rows_of(arrays))
    ]
    return sorted(values, reverse=arrays["maximize"])


@pytest.mark.parametrize("kind", ["binary", "integer"])
@pytest.mark.parametrize("seed", range(5))
def test_the_best_points_are_those_of_enumeration(kind, seed):
    arrays = random_arrays(seed, kind, rows=seed % 3)
    result = solve(QCQP.from_arrays(**arrays), method="global", solutions=5)
    assert [each.objective for each in result.solutions] == near(ranked_values(arrays)[:5])
    assert len({tuple(each.x) for each in result.solutions}) == len(result.solutions)
    assert (result.status, result.are_solutions_proved) == ("optimal", True)


def test_points_that_presolve_would_drop_are_among_them():
    """The first two columns are equal in the row, and nothing holds the third."""
    rows = [LinearConstraint([1, 1, 0], ub=1)]
    result = solve(QCQP.from_arrays(c=[-4, -3, 0.5], constraints=rows, lower=0, upper=1, integer=True), NumSol=9)
    assert [each.objective for each in result.solutions] == [-4, -3.5, -3, -2.5, 0, 0.5]
    assert "no more feasible choices than the 6" in result.message


def mixed_model():
    """For each n, the best x is its root."""
    model = pyo.ConcreteModel()
    model.n, model.x = pyo.Var(within=pyo.NonNegativeIntegers), pyo.Var(bounds=(0, 50))
    model.root = pyo.Constraint(expr=model.x**2 >= model.n)
    model.cost = pyo.Objective(expr=(model.n - 5.3) ** 2 + 0.1 * pyo.exp(model.x / 5))
    return model


def test_pyomo_selects_among_the_solutions():
    model = mixed_model()
    results = solve_model(model, method="global", PoolSolutions=3)
    assert (len(model.solutions), model.n.value) == (3, 5)
    for number, n in enumerate([5, 6, 4]):
        model.solutions.select(number)
        assert (model.n.value, model.x.value) == (n, near(math.sqrt(n), 1e-3))
        assert model.cost() == near(results.details.solutions[number].objective, 1e-9)
    pyo.SolverFactory("psdp").solve(model, options={"solutions": 2}, select=1)
    assert model.n.value == 6
    results = pyo.SolverFactory("psdp").solve(model, options={"solutions": 3}, load_solutions=False)
    assert len(pickle.loads(pickle.dumps(results)).solution) == 3
    model.solutions.load_from(results)
    assert model.n.value == 5


def test_the_newer_interface_has_them_by_id():
    model = mixed_model()
    loader = SolverFactory("psdp").solve(model, solver_options={"solutions": 2}).solution_loader
    assert loader.get_number_of_solutions() == 2
    if hasattr(loader, "solution"):  # from Pyomo 6.10.1
        assert [loader.solution(each).get_vars()[model.n] for each in loader.get_solution_ids()] == [5, 6]


def test_each_solution_of_a_read_problem_has_its_auxiliary_variables():
    problem = from_pyomo(mixed_model())
    assert [problem.violation(each.x) < 1e-6 for each in solve(problem, solutions=2).solutions] == [True, True]


def test_the_command_prints_them(tmp_path, capsys):
    mixed_model().write(str(tmp_path / "model.nl"))
    assert main([str(tmp_path / "model.nl"), "solutions=2", "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert [round(max(each["x"])) for each in printed["solutions"]] == [5, 6]
    assert printed["are_solutions_proved"]


@pytest.mark.long
def test_a_continuous_model_gives_its_local_minima_in_order():
    model, polynomial = pyo.ConcreteModel(), np.poly1d([-2, -1, 0, 1.2, 2], r=True).integ()
    model.x = pyo.Var(bounds=(-3, 3))
    model.cost = pyo.Objective(expr=sum(float(a) * model.x**k for k, a in enumerate(polynomial.coeffs[::-1])))
    result = solve_model(model, solutions=5).details
    assert [each.x[0] for each in result.solutions] == near(sorted([-2, 0, 2], key=polynomial), 1e-3)
    assert not result.are_solutions_proved


@pytest.mark.parametrize(
    ("arrays", "count"),
    [
        ({"c": [1, 0], "lower": 0, "upper": 1}, 1),
        ({"Q": np.eye(2), "constraints": [QuadraticConstraint(np.eye(2), lower=1)]}, 1),
        ({"Q": np.diag([1, 2]), "constraints": [QuadraticConstraint(np.eye(2), lower=1)]}, 2),
        ({"Q": np.diag([1, 2]) + 0j, "constraints": [QuadraticConstraint(np.eye(2), lower=1)]}, 1),
    ],
    ids=["an edge", "a circle", "two poles", "a phase"],
)
@pytest.mark.long
def test_a_connected_set_of_optima_counts_once(arrays, count):
    assert len(solve(QCQP.from_arrays(**arrays), solutions=3).solutions) == count


def test_an_unproved_search_claims_no_ranking():
    arrays = random_arrays(0, "integer", n=30, rows=0)
    result = solve(QCQP.from_arrays(**arrays), solutions=2, node_limit=0, relaxation="lp")
    assert (len(result.solutions), result.are_solutions_proved) == (2, False)
    assert "not proved to be the best" in result.message


def test_a_callback_stops_the_search_for_further_points():
    result = solve(from_pyomo(mixed_model()), solutions=50, callback=lambda event: "further" in event.text)
    assert len(result.solutions) < 3
    assert not result.are_solutions_proved


def test_a_named_method_refuses_the_option():
    with pytest.raises(OptionError, match="'NumSol' goes with method auto, global or local"):
        solve(hard_problem(3), method="psdp", NumSol=2)


@pytest.mark.parametrize(("solutions", "select", "value"), [(1, -1, 2), (3, 0, 2), (3, -1, 1)])
def test_a_kernel_model_loads_the_selected_one(solutions, select, value):
    model = pmo.block()
    model.n = pmo.variable(domain_type=pmo.IntegerSet, lb=0, ub=9)
    model.cost = pmo.objective((model.n - 2.2) ** 2)
    pyo.SolverFactory("psdp").solve(model, options={"solutions": solutions}, select=select)
    assert model.n.value == value


def test_time_is_held_back_only_once_there_is_a_point():
    deadline = Deadline(1000)
    with time_for_the_first(Options(solutions=2), deadline) as options:
        before = deadline.remaining
        options.callback(Event("incumbent", "", 0.0, 0.0, 1.0, 0, 0))
        after = deadline.remaining
    assert (before, after, deadline.remaining) == near((1000, 500, 1000), 0.05)

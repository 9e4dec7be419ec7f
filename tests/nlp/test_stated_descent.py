"""Descent on the model as stated: its derivatives, the method `local`, and the proof from its multipliers."""

import math

import casadi
import numpy as np
import pyomo.environ as pyo
import pytest
import scipy.sparse as sp
from scipy.optimize import brentq

from pyomo_qcqp_penalty import ModelError, OptionError, solve
from pyomo_qcqp_penalty.base.runtime import Deadline
from pyomo_qcqp_penalty.io.formats.nl import read_nl
from pyomo_qcqp_penalty.plugin.extraction import extract
from pyomo_qcqp_penalty.points.nlp import operations, pounce_barrier
from pyomo_qcqp_penalty.points.nlp.stated_program import StatedProgram
from tests.model.test_claims import FREE, build
from tests.support import near, random_arrays, random_problem, solve_model, true_optimum

FUNCTIONS = [
    lambda x, y, z, lib: x * y * z + (x - 2 * y) ** 4 / (1 + z**2),
    lambda x, y, z, lib: lib.exp(x * lib.sin(y * z)) * lib.log(x + y) - lib.sqrt(x * x + y) * z,
    lambda x, y, z, lib: x**y + y**1.3 * z**-0.4 + x * lib.log(x) + lib.tan(z - x),
    lambda x, y, z, lib: lib.asin(x / 3) * lib.acosh(1 + y) + lib.atanh(z / 4) / (2 + lib.exp(x - y)),
]


@pytest.fixture(params=["library", "own"])
def barrier(request, monkeypatch):
    if request.param == "own":
        monkeypatch.setattr(pounce_barrier, "is_installed", lambda: False)
    elif not pounce_barrier.is_installed():
        pytest.skip("needs pounce-solver")


@pytest.fixture
def no_reformulation(monkeypatch):
    monkeypatch.setattr(
        "pyomo_qcqp_penalty.points.state.stated_state.reformulate", lambda _: pytest.fail("it was lifted")
    )


def start_at(model, *values):
    model.x.set_values(dict(enumerate(values)))
    return model


def hock_schittkowski_71():
    def rows(*x):
        return [math.prod(x) >= 25, sum(each**2 for each in x) == 40]

    return start_at(build([(1, 5)] * 4, lambda a, b, c, d: a * d * (a + b + c) + c, rows), 1, 5, 5, 1)


def test_the_derivatives_are_casadis():
    model = build([(0.1, 3)] * 3, lambda *x: x[0] + x[1] + x[2], lambda *x: [f(*x, pyo) <= 0 for f in FUNCTIONS])
    program, x, weights = StatedProgram(extract(model, Deadline()).model), casadi.SX.sym("x", 3), np.arange(1.0, 6)
    outputs = casadi.vertcat(casadi.sum1(x), *(f(x[0], x[1], x[2], casadi) for f in FUNCTIONS))
    parts = [outputs, casadi.jacobian(outputs, x), casadi.hessian(casadi.dot(weights, outputs), x)[0]]
    for z in np.random.default_rng(0).uniform(0.2, 1.4, (3, 3)):
        values, jacobian, hessian = map(np.array, casadi.Function("f", [x], parts)(z))
        assert program.values(z) == near(values.ravel(), 1e-12)
        assert sp.coo_array((program.jacobian(z), program.jacobian_places)).toarray() == near(jacobian, 1e-12)
        lower = sp.coo_array((program.hessian(z, weights), program.hessian_places)).toarray()
        assert lower == near(np.tril(hessian), 1e-11)


def test_a_deep_graph_is_cut_into_pieces_with_the_same_optimum(monkeypatch):
    def nested(x, sqrt=pyo.sqrt):
        for _ in range(7):
            x = sqrt(x + 0.1)
        return x

    monkeypatch.setattr(operations, "_MOST_LEVELS", 3)
    model = start_at(build([(0, 9)], lambda x: -x, lambda x: [nested(x) <= 1.095]), 1)
    assert StatedProgram(extract(model, Deadline()).model).n > 1
    root = brentq(lambda x: nested(x, math.sqrt) - 1.095, 0, 9)
    assert solve_model(model, method="local").details.objective == near(-root)


@pytest.mark.usefixtures("barrier", "no_reformulation")
def test_local_gives_the_published_point_and_multipliers_and_no_bound():
    model = hock_schittkowski_71()
    result = solve_model(model, method="local").details
    assert (result.status, result.objective, result.bound) == ("locallyOptimal", near(17.0140173, 1e-7), -math.inf)
    assert [model.dual[row] for row in model.rows.values()] == near([0.55229366, -0.16146856], 1e-6)
    assert model.rc[model.x[0]] == near(1.08787123, 1e-6)


@pytest.mark.usefixtures("barrier")
@pytest.mark.parametrize("start", [-0.8, 0.8])
def test_local_stays_in_the_valley_of_the_initial_values(start):
    model = start_at(build([FREE], lambda x: (x * x - 1) ** 2 + x / 10), start)
    assert solve_model(model, method="local").details.status == "locallyOptimal"
    assert model.x[0].value == near(math.copysign(1, start), 0.02)


@pytest.mark.usefixtures("barrier")
def test_local_takes_ipopts_limits():
    def rosenbrock():
        return start_at(build([FREE] * 2, lambda x, y: 100 * (y - x * x) ** 2 + (1 - x) ** 2), -1.2, 1)

    stopped = solve_model(rosenbrock(), method="local", max_iter=3).details
    assert (stopped.status, stopped.objective > 1) == ("maxIterations", True)
    rough, fine = (solve_model(hock_schittkowski_71(), method="local", tol=tol).details for tol in (1e-2, 1e-10))
    assert rough.status == fine.status == "locallyOptimal"
    assert 1e-8 < rough.objective - fine.objective < 1e-2
    with pytest.raises(OptionError, match="goes with method=local"):
        solve_model(rosenbrock(), tol=1e-6)


def test_local_claims_no_infeasibility_that_it_has_not_proved():
    model = start_at(build([(-3, 3)] * 2, lambda x, y: x, lambda x, y: [pyo.sin(x + y) + pyo.sin(x - y) >= 2.1]), 1, 1)
    assert solve_model(model, method="local").details.status in ("noSolution", "infeasible")
    assert model.x[0].value == 1


@pytest.mark.parametrize("seed", range(3))
def test_local_gives_a_feasible_point_with_integers(seed):
    result, arrays = solve(problem := random_problem(seed, "mixed"), method="local"), random_arrays(seed, "mixed")
    assert (problem.violation(result.x) <= 1e-6, result.nodes) == (True, 0)
    assert problem.sign * (result.objective - true_optimum(arrays)) >= -1e-5


def badly_scaled():
    model = start_at(build([FREE] * 2, lambda x, y: 1e-12 * ((1e-6 * x - 3) ** 4 + pyo.cosh(1e4 * y - 2))), 0, 0)
    model.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    model.scaling_factor.update([(model.x[0], 1e-6), (model.x[1], 1e4), (model.goal, 1e12)])
    return model


def test_the_suffix_scaling_factor_leads_to_the_optimum():
    model = badly_scaled()
    solve_model(model, method="local", polish=False)
    assert [1e-6 * model.x[0].value, 1e4 * model.x[1].value] == near([3, 2], 1e-2)
    (plain := badly_scaled()).scaling_factor.clear()
    assert solve_model(plain, method="local", polish=False).details.status == "feasible"
    assert abs(1e-6 * plain.x[0].value - 3) > 1


def test_the_suffix_is_read_from_an_nl_file_and_may_not_be_zero(tmp_path):
    model = badly_scaled()
    model.write(str(tmp_path / "scaled.nl"))
    assert [each.tolist() for each in read_nl(tmp_path / "scaled.nl").model.scaling_factors] == [[1e-6, 1e4], [1e12]]
    model.scaling_factor[model.x[1]] = 0
    with pytest.raises(ModelError, match=r"scaling_factor of x\[1\] is 0"):
        solve_model(model)


@pytest.mark.usefixtures("no_reformulation")
def test_water_filling_is_proved_from_the_multipliers():
    noise = np.random.default_rng(0).uniform(0.1, 2, 300)
    model = build(
        [(0, None)] * 300, lambda *x: -sum(pyo.log(a + b) for a, b in zip(noise, x)), lambda *x: [sum(x) <= 100]
    )
    level = brentq(lambda level: np.maximum(level - noise, 0).sum() - 100, 0, 9)
    result, optimum = solve_model(model).details, -np.log(np.maximum(noise, level)).sum()
    assert (result.status, result.objective) == ("optimal", near(optimum, 1e-6))
    assert result.bound <= optimum


@pytest.mark.usefixtures("no_reformulation")
def test_the_square_of_a_long_sum_is_proved_without_its_products():
    """Each x is 1 - s at the optimum, where the sum is s, so that s = n/(n + 1)."""
    model = build([FREE] * 500, lambda *x: sum(x) ** 2 + sum((each - 1) ** 2 for each in x))
    result = solve_model(model).details
    assert (result.status, result.objective) == ("optimal", near(500**2 / 501, 1e-8))
    assert result.bound <= 500**2 / 501


@pytest.mark.usefixtures("no_reformulation")
def test_a_free_variable_that_only_rows_hold_does_not_stop_the_proof():
    model = build([FREE] * 3, lambda x, y, t: pyo.exp(x) + y * y + 0.3 * t, lambda x, y, t: [0.1 * t == y - x])
    result, optimum = solve_model(model).details, 3 - 3 * math.log(3) - 2.25
    assert (result.status, result.objective) == ("optimal", near(optimum, 1e-7))
    assert result.bound <= optimum


@pytest.mark.parametrize(
    ("objective", "optimum"),
    [(lambda x: (x * x - 1) ** 2 + x / 10, -0.1006), (lambda x: pyo.cos(3 * x) + x / 10, -1.3147)],
)
def test_multipliers_prove_no_optimum_that_is_only_local(objective, optimum):
    result = solve_model(start_at(build([(-4, 4)], objective), 1)).details
    assert (result.status, result.objective) == ("optimal", near(optimum))


@pytest.mark.skipif(not pounce_barrier.is_installed(), reason="needs pounce-solver")
@pytest.mark.parametrize("error", [SystemExit, ZeroDivisionError])
@pytest.mark.parametrize("evaluation", ["values", "jacobian", "hessian"])
def test_an_error_in_an_evaluation_stops_the_library_and_leaves_solve(evaluation, error, monkeypatch):
    original, calls = getattr(StatedProgram, evaluation), []

    def failing_at_the_fifth_call(*arguments):
        calls.append(arguments)
        if len(calls) == 5:
            raise error
        return original(*arguments)

    monkeypatch.setattr(StatedProgram, evaluation, failing_at_the_fifth_call)
    with pytest.raises(error):
        solve_model(hock_schittkowski_71(), method="local")
    assert len(calls) == 5

from dataclasses import replace
from functools import partial

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given
from scipy.optimize import LinearConstraint

from pyomo_qcqp_penalty import QCQP, QuadraticConstraint, from_pyomo
from pyomo_qcqp_penalty.base.runtime.deadline import Deadline
from pyomo_qcqp_penalty.base.runtime.environment import numerical_environment
from pyomo_qcqp_penalty.base.safe.quadratics import Terms
from pyomo_qcqp_penalty.points.local_search.binary_expansion import with_binary_digits
from pyomo_qcqp_penalty.points.local_search.linear_models import LinearModels
from pyomo_qcqp_penalty.points.local_search.polish import Polisher
from pyomo_qcqp_penalty.points.local_search.ray_search import is_ray
from pyomo_qcqp_penalty.points.nlp.descent import descend
from pyomo_qcqp_penalty.points.verify.feasibility import judge
from pyomo_qcqp_penalty.points.verify.integer_moves import improving_move
from pyomo_qcqp_penalty.points.verify.kkt import kkt_multipliers
from pyomo_qcqp_penalty.problem.model.stated import Model
from pyomo_qcqp_penalty.reductions.structure.convexity import analyse_convexity
from tests.model.test_claims import build
from tests.support import near, random_arrays, seeds, true_optimum


@pytest.fixture(autouse=True)
def _environment():
    with numerical_environment():
        yield


@pytest.mark.parametrize("is_dense", [True, False])
def test_descent_finds_the_least_eigenvalue_on_the_sphere(is_dense, monkeypatch):
    monkeypatch.setattr("pyomo_qcqp_penalty.points.nlp.kkt_systems.is_small", lambda *_: is_dense)
    A = np.random.default_rng(0).standard_normal((30, 30))
    problem = QCQP.from_arrays(A + A.T, constraints=[QuadraticConstraint(np.eye(30), None, 1, 1)] * 2)
    x = descend(problem, np.ones(30), problem.box, Deadline())
    assert problem.violation(x) < 1e-9
    assert problem.value(x) == near(np.linalg.eigvalsh(A + A.T)[0], 1e-7)


@pytest.mark.parametrize("is_dense", [True, False])
def test_descent_follows_curves_with_a_variable_fixed(is_dense, monkeypatch):
    """With z = 2, the most of log x + z·log y on x + y <= 3 is at (1, 2)."""
    monkeypatch.setattr("pyomo_qcqp_penalty.points.nlp.kkt_systems.is_small", lambda *_: is_dense)
    model = build(
        [(0.1, 9), (1, 3), (0.1, 9)], lambda x, z, y: -pyo.log(x) - z * pyo.log(y), lambda x, _, y: [x + y <= 3]
    )
    problem = from_pyomo(model)
    z = np.array([problem.variable_name(k) == "x[1]" for k in range(problem.n)])
    x = descend(problem, np.ones(problem.n), problem.box.fixing(z, np.full(problem.n, 2.0)), Deadline())
    assert (problem.violation(x), problem.value(x)) == (near(0, 1e-8), near(-2 * np.log(2), 1e-6))


def test_only_a_kkt_point_has_multipliers():
    problem = QCQP.from_arrays(c=[1, 1], constraints=[QuadraticConstraint(np.eye(2), upper=2)])
    assert kkt_multipliers(Model.of(problem), np.array([-1.0, -1]), 1e-6, Deadline()).rows == near([-0.5])
    for x in ([1.0, 1.0], [-1.0, 1.0], [-0.99, -0.99]):
        assert kkt_multipliers(Model.of(problem), np.array(x), 1e-6, Deadline()) is None


@given(seeds)
def test_the_linearised_model_is_exact_for_small_integers(seed):
    arrays = random_arrays(seed, "integer", n=4)
    problem = QCQP.from_arrays(**arrays).minimizing()
    models = LinearModels(problem, analyse_convexity(problem), Deadline(), np.random.default_rng(0))
    x = models.tangent_point(problem.box, np.zeros(4), 10.0).round()
    assert problem.violation(x) < 1e-5
    assert problem.value(x) == near(true_optimum(arrays) * (-1 if arrays["maximize"] else 1))


def test_integer_moves_repair_an_assignment_that_rounding_breaks():
    rows = np.vstack([np.kron(np.eye(5), np.ones(5)), np.kron(np.ones(5), np.eye(5))])
    Q = np.random.default_rng(0).random((25, 25))
    problem = QCQP.from_arrays(Q, constraints=[LinearConstraint(rows, 1, 1)], lower=0, upper=1, integer=True)
    assert problem.violation(Polisher(problem).improve(np.full(25, 0.2), np.random.default_rng(0), Deadline())) == 0


def test_a_single_improving_move_is_seen_only_if_it_is_feasible():
    problem = QCQP.from_arrays(c=[-1, -2], constraints=[LinearConstraint([1, 3], ub=4)], lower=0, upper=9, integer=True)
    model = Model.of(problem)
    verdict = partial(judge, model, tolerance=1e-9)
    assert improving_move(model, np.array([0.0, 1]), 1e-9, verdict, Deadline()).tolist() == [1, 1]
    assert improving_move(model, np.array([1.0, 1]), 1e-9, verdict, Deadline()) is None


@pytest.mark.parametrize(
    ("row", "expected"),
    [
        (QuadraticConstraint(None, [1, -1], upper=0), True),
        (QuadraticConstraint(None, [1, -1 + 1e-12], upper=0), False),
        (QuadraticConstraint(np.diag([1e-12, 0]), [0, -1], upper=0), False),
        (QuadraticConstraint(np.diag([-1.0, 0]), [0, 1], upper=0), True),
    ],
)
def test_a_ray_must_stay_feasible_for_ever(row, expected):
    assert is_ray(QCQP.from_arrays(c=[-1, 0], constraints=[row]), np.zeros(2), np.ones(2)) is expected


def test_binary_digits_keep_a_function_that_has_error_terms():
    problem = QCQP.from_arrays([[0, 2], [0, 0]], [1, 0], lower=0, upper=[5, 1.5], integer=[True, False])
    problem = replace(problem, objective=problem.objective.with_error(Terms.constants(np.array([1e-9]))))
    expanded, x = with_binary_digits(problem, np.array([3, 0.5]))
    assert (expanded.n, expanded.value(x), expanded.violation(x)) == (5, 6, 0)

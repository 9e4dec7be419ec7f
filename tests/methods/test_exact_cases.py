"""Each case must be named, close at the root, and agree with the tree, which a large box sends it to."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import toeplitz
from scipy.optimize import LinearConstraint

from pyomo_qcqp_penalty import QCQP, QuadraticConstraint, relax, solve
from tests.support import near

pytestmark = pytest.mark.parametrize("seed", range(3))


def symmetric(rng, n=4):
    A = rng.standard_normal((n, n))
    return A + A.T


def solved_as(problem, name):
    result = solve(problem)
    assert (result.status, result.nodes) == ("optimal", 0)
    assert any(event.text.startswith(f"Exact case: {name}") for event in result.events)
    return result.objective


def by_the_tree(problem):
    boxed = replace(problem, lower=np.maximum(problem.lower, -20), upper=np.minimum(problem.upper, 20))
    return near(solve(boxed, method="global", relaxation="sdp+rlt").objective, 3e-4)


@pytest.mark.parametrize("integer", [False, True])
def test_one_variable(integer, seed):
    centre = 0.4 + 0.2 * seed
    rows = [QuadraticConstraint([[1]], lower=5), QuadraticConstraint([[1]], [-1], upper=30)]
    problem = QCQP.from_arrays([[1]], [-2 * centre], centre**2, constraints=rows, integer=integer)
    assert solved_as(problem, "one variable") == near(((3 if integer else 5**0.5) - centre) ** 2)


@pytest.mark.parametrize(("kind", "sides"), [("inequality", (-np.inf, 2)), ("equality", (2, 2)), ("interval", (1, 2))])
def test_one_constraint(kind, sides, seed):
    rng = np.random.default_rng(seed)
    problem = QCQP.from_arrays(
        symmetric(rng), rng.random(4), constraints=[QuadraticConstraint(np.eye(4), rng.random(4), *sides)]
    )
    assert solved_as(problem, f"one quadratic constraint ({kind}") == by_the_tree(problem)


def test_one_indefinite_constraint(seed):
    rng = np.random.default_rng(seed)
    problem = QCQP.from_arrays(np.eye(4), rng.random(4), constraints=[QuadraticConstraint(symmetric(rng), lower=3)])
    assert solved_as(problem, "one quadratic constraint") == by_the_tree(problem)


def test_the_hard_case(seed):
    # With no slope along the least eigenvector: x1 = -s/6, and x0 takes up the rest of the ball.
    slope = 1 + seed
    problem = QCQP.from_arrays(np.diag([-2.0, 1]), [0, slope], constraints=[QuadraticConstraint(np.eye(2), upper=1)])
    assert solved_as(problem, "one quadratic constraint (inequality, hard case)") == near(-2 - slope**2 / 12, 1e-7)


def test_two_homogeneous_constraints(seed):
    rng = np.random.default_rng(seed)
    rows = [QuadraticConstraint(np.eye(4), upper=1), QuadraticConstraint(symmetric(rng), None, 0.1, 0.1)]
    for Q in (symmetric(rng), -np.eye(4)):  # the second leaves a solution of full rank to reduce
        problem = QCQP.from_arrays(Q, constraints=rows)
        assert solved_as(problem, "two homogeneous") == by_the_tree(problem)


def test_one_negative_eigenvalue(seed):
    rng = np.random.default_rng(seed)
    rows = [
        QuadraticConstraint(np.diag([1.0, 2, -1, 3]), upper=0),
        LinearConstraint(rng.random((2, 4)), ub=1),
    ]
    problem = QCQP.from_arrays(np.eye(4), 4 * rng.standard_normal(4), constraints=rows)
    assert solved_as(problem, "one constraint with a single negative eigenvalue") == by_the_tree(problem)


def test_a_ball_with_a_complementarity(seed):
    rng = np.random.default_rng(seed)
    a, b = rng.standard_normal((2, 4))
    # (0.2 - a'x)(0.1 - b'x) = 0
    product = QuadraticConstraint(np.outer(a, b), -0.1 * a - 0.2 * b, -0.02, -0.02)
    rows = [QuadraticConstraint(np.eye(4), upper=1), LinearConstraint([a, b], ub=[0.2, 0.1]), product]
    problem = QCQP.from_arrays(symmetric(rng), rng.standard_normal(4), constraints=rows)
    assert solved_as(problem, "a ball with one linear complementarity") == by_the_tree(problem)


@pytest.mark.parametrize("is_complex", [True, False])
def test_toeplitz_forms(is_complex, seed):
    steering = np.exp(1j * np.outer(np.random.default_rng(seed).uniform(-3, 3, 9), np.arange(6)))
    forms = [toeplitz(h if is_complex else h.real) for h in steering]
    problem = QCQP.from_arrays(np.eye(6), constraints=[QuadraticConstraint(form, lower=1) for form in forms])
    assert solved_as(problem, "Toeplitz") == near(relax(problem, engine="clarabel").bound)

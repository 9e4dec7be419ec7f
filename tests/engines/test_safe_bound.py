import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from scipy.optimize import linprog

from pyomo_qcqp_penalty.base.runtime.deadline import Deadline
from pyomo_qcqp_penalty.base.safe import eigenvalues
from pyomo_qcqp_penalty.base.safe.box import Box
from pyomo_qcqp_penalty.base.safe.conic_program import ConicProgram, Duals
from pyomo_qcqp_penalty.bounds.engines.certificate import certified
from pyomo_qcqp_penalty.bounds.engines.interface import Solution, Stop
from tests.support import seeds


def linear_program(cost, A, b, lower, upper):
    """Minimise cost'z subject to Az >= b."""
    box = Box(np.full(len(cost), lower), np.full(len(cost), upper))
    return ConicProgram(cost, 0.0, sp.csr_array(A), b, np.full(len(b), np.inf), box, np.zeros(len(cost), bool))


def random_program(rng, m, n, reach):
    """A program that is feasible and bounded, and SciPy's solution of it."""
    A, b = rng.standard_normal((m, n)), -rng.random(m)
    cost = rng.random(m) @ A
    return linear_program(cost, A, b, -reach, reach), linprog(cost, -A, -b, bounds=(-reach, reach))


def bound_of(program, y, stop=Stop.SOLVED):
    return certified(program, Solution(stop, duals=Duals(y)), Deadline()).bound


@pytest.mark.parametrize("reach", [3.0, np.inf])
@given(seeds)
def test_noisy_multipliers_give_a_valid_bound_and_a_good_one_if_the_noise_is_small(reach, seed):
    rng = np.random.default_rng(seed)
    program, exact = random_program(rng, 9, 4, reach)
    y = -exact.ineqlin.marginals
    assert bound_of(program, y + rng.standard_normal(9)) <= exact.fun + 1e-10
    assert exact.fun - 1e-5 < bound_of(program, y + 1e-8 * rng.standard_normal(9)) <= exact.fun + 1e-10


def test_a_slight_slope_along_a_free_column_is_not_rounded_away():
    program = linear_program(np.array([1.0, 1e-9]), np.array([[1.0, 0.0]]), np.zeros(1), -np.inf, np.inf)
    assert bound_of(program, np.ones(1)) == -np.inf


def test_an_engines_claim_of_infeasibility_is_not_believed():
    program = linear_program(np.ones(1), np.ones((1, 1)), np.array([0.5]), 0.0, 1.0)
    assert bound_of(program, np.array([1e9]), Stop.INFEASIBLE) <= 0.5


@pytest.mark.parametrize("is_misled", [False, True])
def test_the_sparse_eigenvalue_floor_holds_even_if_lanczos_is_wrong(is_misled, monkeypatch):
    half = sp.random_array((900, 900), density=0.003, rng=0)
    matrix = sp.csr_array(half + half.T)
    least = np.linalg.eigvalsh(matrix.toarray())[0]
    if is_misled:
        monkeypatch.setattr(eigenvalues, "_lanczos_estimate", lambda *_: least / 10)
    floor = eigenvalues.sparse_eigenvalue_floor(matrix, Deadline())
    assert floor <= least
    assert is_misled or floor > 1.06 * least

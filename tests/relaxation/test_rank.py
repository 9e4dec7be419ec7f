"""A rank of 1 from `relax` means that its point solves the model."""

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_qcqp_penalty import QCQP, QuadraticConstraint, relax
from tests.model.test_claims import FREE, build
from tests.support import KINDS, near, random_arrays, true_optimum

RELAXATIONS = ["auto", "lp", "2x2", "chordal", "spectral"]
INEXACT = {
    "a fractional binary": ([(0, 8), (0, 1, pyo.Binary)], lambda x, b: (x - 1) ** 2 + 2 * b, lambda x, b: [x <= 8 * b]),
    "a fractional integer": ([(0, 9, pyo.Integers)], lambda n: -n, lambda n: [2 * n <= 5]),
    "a binary next to 0": ([(0, 1), (0, 1, pyo.Binary)], lambda x, b: b - 2 * x, lambda x, b: [x <= 1e7 * b]),
    "a finite domain": ([(*FREE, [0, 1, 5])], lambda d: d, lambda d: [d >= 2]),
    "a curve": ([(0, 3)], lambda x: -pyo.exp(x), lambda x: [x <= 1]),
    "a sign on a wide box": ([(-1e4, 1e4)], lambda x: x**2, lambda x: [x**2 >= 1]),
    "a sign in small units": ([FREE], lambda x: 1e14 * x**2, lambda x: [x**2 >= 1e-14]),
    "a row in small units": ([(-1e4, 1e4)], None, lambda x: [1e-9 * x**2 == 1e-9]),
}
EXACT = {
    "a whole vertex": ([(0, 9, pyo.Integers)], lambda n: -n, lambda n: [2 * n <= 6], [3]),
    "a curve at its end": ([(0, 3)], lambda x: -pyo.exp(x), lambda x: [], [3]),
    "a disc": ([(-1e4, 1e4)] * 2, lambda x, y: 3 * x + 4 * y, lambda x, y: [x**2 + y**2 == 25e6], [-3000, -4000]),
    "signs": ([FREE] * 2, lambda s, t: s * t + s, lambda s, t: [s**2 == 1, t**2 == 1], [-1, 1]),
}


@pytest.mark.parametrize("name", INEXACT)
@pytest.mark.parametrize("relaxation", ["auto", "lp", "2x2"])
def test_a_point_that_does_not_solve_the_model_has_a_higher_rank(name, relaxation):
    assert relax(build(*INEXACT[name]), relaxation=relaxation).rank > 1


@pytest.mark.parametrize("name", EXACT)
def test_an_exact_relaxation_has_rank_one(name):
    *parts, optimum = EXACT[name]
    result = relax(build(*parts))
    assert (result.rank, result.x) == (1, near(optimum))


@pytest.mark.parametrize("relaxation", RELAXATIONS)
def test_rank_one_gives_the_optimum_of_enumeration_or_scip(relaxation):
    exact = 0
    for seed in range(12):
        problem = QCQP.from_arrays(**(arrays := random_arrays(seed, KINDS[seed % 4], n=1 + seed % 3, rows=seed % 2)))
        if (result := relax(problem, relaxation=relaxation)).rank == 1:
            exact += 1
            assert (problem.value(result.x), result.bound) == near((true_optimum(arrays),) * 2)
            assert problem.violation(result.x) <= 1e-6
    assert exact


def test_a_hermitian_rank_of_one_comes_with_the_factor_as_its_point():
    h = np.array([1 + 2j, 2j])
    problem = QCQP.from_arrays(np.eye(2) + 0j, constraints=[QuadraticConstraint(np.outer(h, h.conj()), lower=1)])
    result = relax(problem, hermitian=True)
    assert (result.rank, abs(h.conj() @ result.x), np.vdot(result.x, result.x).real) == near((1, 1, 1 / 9))


def test_a_hermitian_rank_counts_an_entry_in_small_units():
    rows = [QuadraticConstraint(np.diag(weights) + 0j, None, 1, 1) for weights in ([1, 0], [0, 1e8])]
    assert relax(QCQP.from_arrays(np.eye(2) + 0j, constraints=rows), hermitian=True).rank == 2

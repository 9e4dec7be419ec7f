"""Rewrites against exact fractions: the error that they declare must cover the one that they make."""

from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given

from pyomo_qcqp_penalty.base.safe import rewriting
from pyomo_qcqp_penalty.base.safe.quadratics import Quadratics, SafeTerms, Terms
from pyomo_qcqp_penalty.base.safe.rewriting import collected, composed, substitution_forms
from pyomo_qcqp_penalty.base.safe.rounding import accurate_sums, directed_quotient, directed_sum
from tests.support import seeds


def awkward(rng, *shape):
    return rng.choice([1, 3, 0.1, 1 / 3, 49], shape) * 10.0 ** rng.integers(-3, 9, shape) * rng.choice([-1, 1], shape)


def exactly(terms, count, x):
    sums, x = [Fraction(0)] * count, [*map(Fraction, x), 1]
    for row, left, right, value in zip(*terms):
        sums[row] += Fraction(value) * x[left] * x[right]
    return sums


@given(seeds)
def test_directed_operations_enclose_the_exact_result(seed):
    a, b = awkward(np.random.default_rng(seed), 2, 50)
    for directed, exact in ((directed_sum, Fraction.__add__), (directed_quotient, Fraction.__truediv__)):
        for low, high, x, y in zip(directed(a, b, -1), directed(a, b, 1), a, b):
            assert Fraction(low) <= exact(Fraction(x), Fraction(y)) <= Fraction(high) <= np.nextafter(low, np.inf)


def test_a_sum_survives_any_cancellation():
    sums, errors = accurate_sums(np.array([0, 0, 0, 1, 1]), np.array([1e16, 1.0, -1e16, 0.3, -0.3]), 2)
    assert (sums.tolist(), errors.tolist()) == ([1, 0], [0, 0])


@pytest.mark.parametrize("as_matrices", [False, True])
@given(seeds)
def test_a_composition_is_within_its_declared_error(as_matrices, seed):
    rng = np.random.default_rng(seed)
    terms = Terms(rng.integers(2, size=12), *rng.integers(-1, 3, (2, 12)), awkward(rng, 12))
    forms = Quadratics.affine(sp.csr_array(awkward(rng, 3, 2)), awkward(rng, 3))
    with pytest.MonkeyPatch.context() as patch:
        if as_matrices:
            patch.setattr(rewriting, "_LONG_EXPANSION", 1)
            patch.setattr(rewriting, "_MANY_PRODUCTS", 1)
        result = composed(collected(SafeTerms(*terms), 2, 3), forms)
    y = awkward(rng, 2)
    wanted = exactly(terms, 2, exactly(forms.terms, 3, y))
    for made, exact, error in zip(exactly(result.terms, 2, y), wanted, result.error_within(np.abs(y))):
        assert abs(made - exact) <= error * (1 + 1e-9)


def test_exact_data_stay_exact_under_a_far_shift():
    square = Quadratics.from_dense(np.ones((1, 1)), np.array([-2e7]), 1e14 - 1)
    shifted = composed(square, substitution_forms(np.ones(1, bool), np.array([1e7]), np.ones(1)))
    assert (shifted.constant, shifted.linear.nnz, shifted.error_within(np.array([np.inf]))) == (-1, 0, 0)


def test_a_residue_is_not_a_coefficient():
    row = Quadratics.from_dense(np.array([[0, 3.0], [0, 0]]), np.array([0, -0.3]))
    fixed = composed(row, substitution_forms(np.array([False, True]), np.array([0.1, 0]), np.ones(2)))
    assert fixed.size == 0
    assert fixed.error_within(np.ones(1)) == pytest.approx(float(3 * Fraction(0.1) - Fraction(0.3)))

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from scipy.optimize import LinearConstraint

from pyomo_qcqp_penalty import QCQP, ConicConstraint, ModelError, QuadraticConstraint, solve
from tests.support import random_arrays, rows_of, seeds


@pytest.mark.parametrize("n", [3, 30])
@given(seeds)
def test_values_and_gradients_equal_dense_algebra(n, seed):
    arrays = random_arrays(seed, "continuous", n, rows=3)
    problem, x = QCQP.from_arrays(**arrays), np.random.default_rng(seed).standard_normal(n)
    assert problem.value(x) == pytest.approx(x @ arrays["Q"] @ x + arrays["c"] @ x + arrays["constant"])
    assert problem.rows.values(x) == pytest.approx([x @ Q @ x + c @ x for Q, c, _, _ in rows_of(arrays)])
    gradients = np.array([(Q + Q.T) @ x + c for Q, c, _, _ in rows_of(arrays)])
    assert problem.rows.jacobian(x).toarray() == pytest.approx(gradients)
    assert problem.rows.dense_jacobian(x) == pytest.approx(gradients)


def test_violation_covers_rows_bounds_integrality_cones_and_nan():
    cone = ConicConstraint("soc", [(None, None, 5.0), (None, [0, 1], 0.0)])
    problem = QCQP.from_arrays(c=[1, 1], constraints=[LinearConstraint([1, 1], ub=9), cone], lower=0, integer=[1, 0])
    points = [[1, 1], [8, 3], [-4, 0], [0.25, 0], [0, 8], [np.nan, 0]]
    assert [problem.violation(x) for x in points] == pytest.approx([0, 2, 4, 0.25, 3, np.inf])


def test_the_users_arrays_are_copied():
    Q, lower = sp.csr_array(np.eye(2)), np.ones(2)
    problem = QCQP.from_arrays(Q, lower=lower)
    Q.data[:], lower[:] = 7, 9
    assert solve(problem).objective == pytest.approx(2)


def test_complex_forms_keep_their_values():
    rng = np.random.default_rng(0)
    A, (c, z) = rng.standard_normal((3, 3, 2)) @ [1, 1j], rng.standard_normal((2, 3, 2)) @ [1, 1j]
    Q = A + A.conj().T
    assert QCQP.from_arrays(Q, c).value(z) == pytest.approx((z.conj() @ Q @ z + c.conj() @ z).real)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"Q": np.ones((2, 3))}, r"Q of the objective has shape \(2, 3\)"),
        ({"Q": np.eye(2), "c": [1, 2, 3]}, "3 entries for 2 variables"),
        ({"c": [1, np.nan]}, "the objective is NaN"),
        ({"c": [1], "constraints": [QuadraticConstraint([[np.inf]], upper=1)]}, "row 0 is NaN or infinite"),
        ({"c": [1, 1], "lower": [0, np.nan]}, r"bound of x\[1\]"),
        ({"c": [1, 1], "upper": [1, 2, 3]}, "upper must be one number or 2"),
        ({"c": [1], "constraints": ["x <= 1"]}, r"constraints\[0\] is a str"),
        ({"Q": [["a"]]}, "not a numeric array"),
        ({"Q": [[1, 1j], [1j, 1]]}, "not Hermitian"),
        ({"Q": [[1 + 0j]], "lower": 0}, "take no bounds"),
        ({"c": [1], "constraints": [ConicConstraint("psd", [(None, [1], 0)] * 2)]}, "not the triangle"),
    ],
)
def test_bad_arrays_are_named(arguments, message):
    with pytest.raises(ModelError, match=message):
        QCQP.from_arrays(**arguments)

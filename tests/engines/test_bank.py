"""One bank of relaxations checks every engine, against a model written directly in CVXPY."""

from functools import cache

import cvxpy as cp
import numpy as np
import pytest

from pyomo_qcqp_penalty import QCQP, OptionError, QuadraticConstraint, relax
from tests.support import KINDS, near, random_arrays, rows_of

ENGINES = ["interior", "splitting", "clarabel", "cvxpy:CLARABEL", "cvxpy:SCS"]
BANK = [(seed, kind, 6, 3) for seed in (1, 2) for kind in KINDS] + [(5, "continuous", 14, 4)]


@cache
def reference(case, with_products):
    arrays = random_arrays(*case)
    n = len(arrays["c"])
    W = cp.Variable((n + 1, n + 1), PSD=True)
    x, X, lower, upper = W[0, 1:], W[1:, 1:], arrays["lower"], arrays["upper"]
    secants = cp.diag(X) - cp.multiply(lower + upper, x) + lower * upper
    two_valued = np.flatnonzero(arrays["integer"] & (upper - lower == 1))
    constraints = [W[0, 0] == 1, secants <= 0, *(secants[i] == 0 for i in two_valued)]
    forms = [np.column_stack([-lower, np.eye(n)]), np.column_stack([upper, -np.eye(n)])]
    for Q, c, low, high in rows_of(arrays):
        for sign, side in ((1, low), (-1, high)):
            if np.isfinite(side):
                constraints.append(sign * (cp.sum(cp.multiply(Q, X)) + c @ x - side) >= 0)
                forms += [] if Q.any() else [sign * np.append(-side, c)[None]]
    if with_products:
        constraints.append(np.vstack(forms) @ W @ np.vstack(forms).T >= 0)
    value = cp.sum(cp.multiply(arrays["Q"], X)) + arrays["c"] @ x + arrays["constant"]
    return cp.Problem((cp.Maximize if arrays["maximize"] else cp.Minimize)(value), constraints).solve("CLARABEL")


@pytest.mark.parametrize("relaxation", ["sdp", "sdp+rlt"])
@pytest.mark.parametrize("engine", ENGINES)
def test_bounds_match_the_reference_and_never_pass_it(engine, relaxation):
    for case in BANK:
        problem, expected = QCQP.from_arrays(**random_arrays(*case)), reference(case, relaxation == "sdp+rlt")
        bound = relax(problem, engine=engine, relaxation=relaxation).bound
        assert bound == near(expected, 5e-4), case
        assert problem.sign * (bound - expected) <= 1e-5 * (1 + abs(expected)), case


@pytest.mark.parametrize("kind", ["binary", "continuous"])
def test_lowrank_matches_the_reference(kind):
    case = (3, kind, 20, 0)
    bound = relax(QCQP.from_arrays(**random_arrays(*case)), engine="lowrank", relaxation="sdp").bound
    assert bound == near(reference(case, False), 1e-3)


@pytest.mark.parametrize("engine", ENGINES[:4])
def test_infeasibility_is_certified(engine):
    rows = [QuadraticConstraint(np.eye(3), upper=1), QuadraticConstraint(np.ones((3, 3)), lower=4)]
    problem = QCQP.from_arrays(c=np.ones(3), constraints=rows, lower=-2, upper=2)
    assert relax(problem, engine=engine, relaxation="sdp").bound == np.inf


@pytest.mark.parametrize("engine", ["interior", "clarabel"])
def test_an_unbounded_relaxation_gives_no_bound(engine):
    problem = QCQP.from_arrays([[0, 1], [0, 0]], constraints=[QuadraticConstraint(np.diag([1.0, 0]), upper=1)])
    assert relax(problem, engine=engine, relaxation="sdp").bound == -np.inf


@pytest.mark.parametrize("engine", ["interior", "clarabel"])
def test_free_variables_get_a_bound_from_a_definite_slack(engine):
    problem = QCQP.from_arrays(np.diag([1.0, 4]), constraints=[QuadraticConstraint([[0, 1], [0, 0]], lower=4)])
    assert 16 - 1e-4 < relax(problem, engine=engine, relaxation="sdp").bound <= 16


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"engine": "cvxpy:NOPE"}, "no solver 'NOPE'"),
        ({"engine": "cvxpy:HIGHS"}, "does not take"),
        ({"engine": "lowrank", "relaxation": "sdp+rlt"}, "holds no cuts"),
        ({"engine": "interior", "relaxation": "2x2"}, "needs one dense block"),
    ],
)
def test_an_engine_that_does_not_fit_is_refused(options, message):
    with pytest.raises(OptionError, match=message):
        relax(QCQP.from_arrays(**random_arrays(1, "mixed")), options)

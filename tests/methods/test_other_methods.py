"""cppa, admm and conic_dual."""

import numpy as np
import pytest
from hypothesis import given

from benchmarks.families import box_problem, ellipsoid_problem, homogeneous_problem
from pyomo_qcqp_penalty import QCQP, ConicConstraint, ModelError, QuadraticConstraint, solve
from pyomo_qcqp_penalty.points.methods.admm import RowProjections
from tests.support import near, seeds

DISC = ConicConstraint("soc", [(None, None, 1.0), (np.eye(2), None, 0.0)])


@pytest.mark.parametrize("family", [box_problem, ellipsoid_problem, homogeneous_problem])
def test_cppa_descends_and_mostly_reaches_the_optimum(family):
    hits = 0
    for seed in range(5):
        problem = family(8, 4, 3, np.random.default_rng(seed))
        result, best = solve(problem, method="cppa", polish=False), solve(problem, method="global").objective
        assert (np.diff([entry.objective for entry in result.history[1:]]) <= 1e-7).all()
        assert result.bound <= best + 1e-7
        hits += result.objective <= best + 2e-3 * abs(best)
    assert hits >= 3


def test_cppa_starts_where_it_is_told_and_leaves_a_stationary_point():
    problem = QCQP.from_arrays([[-1.0]], lower=-2, upper=3)
    assert solve(problem, x0=[-0.5], method="cppa", polish=False).x == near([-2])
    assert solve(problem, method="cppa", polish=False).x == near([3])
    assert solve(problem, x0=[0], method="cppa", polish=False).objective <= -4 + 1e-6
    starts = {solve(problem, method="cppa", start="random", seed=seed).history[0].x[0] for seed in range(3)}
    assert len(starts) == 3


@given(seeds)
def test_a_projection_is_the_nearest_point_of_its_row(seed):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((3, 3))
    rows = [
        QuadraticConstraint(A - np.trace(A) / 3 * np.eye(3), rng.standard_normal(3), 1, 1),
        QuadraticConstraint(A @ A.T + np.eye(3), None, 1, 2),
        QuadraticConstraint(np.diag([1.0, 2, 3]), None, lower=1),
        QuadraticConstraint(None, [1, 2, 3], upper=-1),
    ]
    points = rng.standard_normal((4, 3)) * [[1], [1], [0], [1]]  # the third is the hard case
    with np.errstate(all="ignore"):
        projected = RowProjections(QCQP.from_arrays(constraints=rows)).project(points)
    for row, point, z in zip(rows, points, projected):
        nearest = QCQP.from_arrays(np.eye(3), -2 * point, point @ point, constraints=[row], lower=-50, upper=50)
        assert nearest.violation(z) < 1e-7
        assert nearest.value(z) == near(solve(nearest).objective)


def test_admm_finds_feasibility_and_then_a_good_point():
    users = np.random.default_rng(0).standard_normal((6, 4, 2)) @ [1, 1j]
    problem = QCQP.from_arrays(
        np.eye(4), constraints=[QuadraticConstraint(np.outer(h, h.conj()), lower=1) for h in users]
    )
    result = solve(problem, method="admm", polish=False)
    assert (np.abs(users.conj() @ result.x) ** 2).min() >= 1 - 1e-6
    assert result.objective < 1.5 * solve(problem, method="relax").bound
    assert result.history[0].penalty == 0 < result.history[-1].penalty


def test_example_3_1_of_jin():
    rows = [
        QuadraticConstraint(np.eye(2), [-1, -1], upper=0),
        QuadraticConstraint(np.ones((2, 2)), [-1, -1], upper=0),
    ]
    result = solve(QCQP.from_arrays(c=[1, 1], constraints=rows), method="conic_dual", polish=False)
    assert (result.status, result.x) == ("optimal", pytest.approx([0, 0], abs=1e-3))
    assert result.certificate.rows.sum() == pytest.approx(-1, abs=2e-3)


def example_4_3(lower):
    entries = [
        (-np.eye(3), [2, 0, 16], -64),
        (np.diag([1, 1, -25]), [0, 0, 350], -1200),
        (np.diag([-1, 1, -4]), [0, 2, 64], -256),
    ]
    Q = [[-2, 10, 2], [10, 4, 1], [2, 1, -7]]
    return QCQP.from_arrays(Q, [-24, -12, 112], constraints=[ConicConstraint("psd", entries)], lower=lower)


def test_example_4_3_of_jin():
    result = solve(example_4_3(0), method="conic_dual", polish=False)
    assert (result.status, result.objective, result.bound) == ("optimal", near(448, 1e-5), near(448, 1e-5))
    assert result.x == pytest.approx([0, 0, 8], abs=2e-3)
    assert result.certificate.cones[0] == pytest.approx(np.diag([4, 2]), abs=2e-2)


def test_example_4_3_with_the_semidefinite_cone_alone():
    assert solve(example_4_3(-np.inf), method="conic_dual").bound == pytest.approx(445.83, abs=0.005)


@pytest.mark.parametrize("engine", ["interior", "splitting", "clarabel"])
@pytest.mark.parametrize("method", ["conic_dual", "psdp", "sequential", "cppa"])
def test_a_model_without_rows_or_bounds_is_solved(method, engine):
    result = solve(QCQP.from_arrays([[2, 1], [1, 2]], [1, -1]), method=method, engine=engine)
    assert result.x == pytest.approx([-0.5, 0.5], abs=1e-4)


@pytest.mark.parametrize("Q", [[[1, 1], [1, 1]], [[1, 0], [0, -1]], [[0, 0], [0, 0]]])
def test_conic_dual_finds_the_ray_of_a_model_without_a_dual(Q):
    assert solve(QCQP.from_arrays(Q, [1, -1]), method="conic_dual").status == "unbounded"


@pytest.mark.parametrize("method", ["auto", "psdp", "sequential"])
def test_example_4_3_by_the_other_methods(method):
    assert solve(example_4_3(0), method=method).objective == near(448)


@pytest.mark.parametrize(
    ("method", "arguments", "message"),
    [
        ("cppa", {"integer": [0, 1]}, r"x\[1\] is an integer"),
        ("cppa", {"constraints": [QuadraticConstraint(np.eye(2), lower=1)]}, "row 0 is not convex"),
        ("cppa", {"constraints": [DISC]}, "has quadratic entries"),
        ("admm", {"constraints": [DISC]}, "not onto the cone"),
        ("conic_dual", {"integer": True}, "general integer"),
    ],
)
def test_a_model_outside_a_methods_class_is_refused(method, arguments, message):
    with pytest.raises(ModelError, match=message):
        solve(QCQP.from_arrays(-np.eye(2), lower=-3, upper=3, **arguments), method=method)

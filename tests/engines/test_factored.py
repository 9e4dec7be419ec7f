"""The engine lowrank on models with rows, against the engines that keep the whole matrix."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint

from benchmarks import application_families as families
from pyomo_qcqp_penalty import QCQP, ConicConstraint, QuadraticConstraint, relax, solve
from pyomo_qcqp_penalty.bounds.engines.factored import eigenvectors, newton, preconditioner
from tests.support import KINDS, near, random_arrays, random_problem, seeds

LOWRANK = {"engine": "lowrank", "relaxation": "sdp"}


def assert_as_strong_as(engine, problem, tolerance=2e-4):
    ours, theirs = relax(problem, LOWRANK), relax(problem, engine=engine, relaxation="sdp")
    assert ours.bound == near(theirs.bound, tolerance)
    return ours, theirs


@given(seeds, st.sampled_from(KINDS))
def test_random_models_get_shors_bound(seed, kind):
    assert_as_strong_as("interior", random_problem(seed, kind, n=8, rows=4))


@pytest.mark.parametrize("kind", ["soc", "psd"])
def test_cones_get_shors_bound_and_their_multipliers(kind):
    arrays, rng = random_arrays(4, "continuous", n=5, rows=1), np.random.default_rng(0)
    constants = (1.5, 0, 0) if kind == "soc" else (0.2, 3, 0.2)
    cone = ConicConstraint(kind, [(0.2 * rng.standard_normal((5, 5)), rng.standard_normal(5), c) for c in constants])
    ours, theirs = assert_as_strong_as("clarabel", QCQP.from_arrays(**{**arrays, "constraints": [cone]}))
    assert np.abs(theirs.multipliers.cones[0]).max() > 0.05
    assert ours.multipliers.cones[0] == near(theirs.multipliers.cones[0], 2e-3)


@pytest.mark.parametrize("largest_dense", [300, 0])
def test_the_rank_rises_as_far_as_the_solution_needs(largest_dense, monkeypatch):
    monkeypatch.setattr(eigenvectors, "_LARGEST_DENSE", largest_dense)
    assert assert_as_strong_as("interior", families.multicast(12, 48, 0).problem)[0].rank > 4


@pytest.mark.parametrize("parts", preconditioner.BY_EXACTNESS)
@pytest.mark.parametrize("long_row", [100, 3])
def test_every_preconditioner_leads_to_the_same_bound(parts, long_row, monkeypatch):
    monkeypatch.setattr(newton, "BY_EXACTNESS", (parts,))
    monkeypatch.setattr(preconditioner, "_LONG_ROW", long_row)
    assert_as_strong_as("interior", families.rotation_averaging(6, 3, 0).problem)


@pytest.mark.parametrize("largest_dense", [200, 0])
def test_open_ranges_get_a_bound_from_a_dense_or_a_sparse_factorisation(largest_dense, monkeypatch):
    monkeypatch.setattr("pyomo_qcqp_penalty.base.safe.dual_bound.LARGEST_OPEN_ORDER", largest_dense)
    for application in (families.pose_graph(12, 3, 0), families.multicast(4, 10, 0)):
        assert_as_strong_as("interior", application.problem)


def test_infeasible_and_unbounded_relaxations():
    rows = [QuadraticConstraint(np.eye(3), upper=1), QuadraticConstraint(np.ones((3, 3)), lower=4)]
    assert relax(QCQP.from_arrays(c=np.ones(3), constraints=rows, lower=-2, upper=2), LOWRANK).bound == np.inf
    saddle = QCQP.from_arrays([[0, 1], [0, 0]], constraints=[QuadraticConstraint(np.diag([1.0, 0]), upper=1)])
    assert relax(saddle, LOWRANK).bound == -np.inf


def test_a_model_without_products():
    problem = QCQP.from_arrays(c=[-1, -2], constraints=[LinearConstraint([1, 1], ub=1.5)], lower=0, upper=1)
    assert relax(problem, LOWRANK).bound == near(-2.5, 1e-6)


def test_a_large_model_with_a_long_row_takes_little_memory():
    n = 8000
    path = sp.diags_array([np.arange(n) > 0, np.full(n - 1, -0.4)], offsets=[0, 1], dtype=float)
    problem = QCQP.from_arrays(path, constraints=[QuadraticConstraint(sp.eye_array(n), None, 1, 1)], lower=-1, upper=1)
    relax(families.rotation_averaging(5, 1, 0).problem, LOWRANK)  # the compiler's memory does not count
    tracemalloc.start()
    bound = solve(problem, LOWRANK, method="relax").bound
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    small = path.tocsr()[:50, :50].toarray()
    assert bound == near(np.linalg.eigvalsh(small + small.T)[0] / 2)  # its eigenvector decays along the path
    assert peak < 8 * n * n / 4

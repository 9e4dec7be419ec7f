import itertools
import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

from pyomo_qcqp_penalty import QCQP, QuadraticConstraint, relax, solve
from pyomo_qcqp_penalty.base.linalg.cone_algebra import triangle
from pyomo_qcqp_penalty.base.runtime.deadline import Deadline
from pyomo_qcqp_penalty.bounds.cuts.pool import CutPool
from pyomo_qcqp_penalty.bounds.relaxation.conic.lifting import Strength, dense_lifting
from pyomo_qcqp_penalty.bounds.relaxation.conic.separation import separate
from pyomo_qcqp_penalty.reductions.structure.chordal import chordal_cliques, covering_blocks
from tests.support import KINDS, near, random_arrays, seeds, true_optimum

NAMES = ["sdp", "sdp+rlt", "2x2", "2x2+rlt", "chordal", "spectral", "lp"]


def banded(n, seed=0):
    rng = np.random.default_rng(seed)
    Q = sp.diags_array([rng.standard_normal(n - k) for k in (0, 1, 3)], offsets=[0, 1, 3])
    return QCQP.from_arrays(Q, rng.standard_normal(n), lower=-1, upper=1)


@given(seeds, st.sampled_from(KINDS))
def test_every_relaxation_is_valid_and_they_are_ordered(seed, kind):
    arrays = random_arrays(seed, kind)
    problem = QCQP.from_arrays(**arrays)
    value = {name: problem.sign * relax(problem, relaxation=name).bound for name in NAMES}
    value["3x3"] = problem.sign * relax(problem, relaxation="2x2", block_size=3).bound
    value["true"] = problem.sign * true_optimum(arrays)
    chains = [
        ("spectral", "sdp", "sdp+rlt", "true"),
        ("2x2", "3x3", "sdp"),
        ("2x2", "2x2+rlt", "sdp+rlt"),
        ("lp", "true"),
    ]
    for weaker, stronger in (pair for chain in chains for pair in itertools.pairwise(chain)):
        assert value[weaker] <= value[stronger] + 1e-4 * (1 + abs(value[stronger])), (weaker, stronger)
    assert value["chordal"] <= value["sdp"] + 1e-4


def test_an_integer_between_fractional_bounds_is_not_taken_for_a_binary():
    problem = QCQP.from_arrays(np.eye(2), [-2, -2], lower=0.5, upper=1.5, integer=True)
    assert relax(problem, relaxation="sdp").bound == near(-2)


def test_the_chordal_relaxation_equals_the_dense_one():
    problem = banded(40)
    sparse = relax(problem, relaxation="chordal")
    assert sparse.bound == near(relax(problem, relaxation="sdp").bound, 1e-6)
    assert sp.issparse(sparse.X)


@pytest.mark.parametrize("method", ["psdp", "sequential"])
@pytest.mark.parametrize(
    "options", [{"relaxation": "chordal"}, {"relaxation": "2x2"}, {"relaxation": "2x2+rlt", "block_size": 3}]
)
def test_both_penalty_methods_lower_the_rank_on_small_blocks(method, options):
    rng = np.random.default_rng(2)
    Q = sp.diags_array([rng.standard_normal(10 - k) for k in (1, 2)], offsets=[1, 2])
    problem = QCQP.from_arrays(Q, rng.standard_normal(10) / 10, lower=0, upper=1, integer=True)
    relaxed = relax(problem, options)
    result = solve(problem, options, method=method, polish=False, eta=3.0 if method == "sequential" else None)
    assert result.history[-1].residual < 0.5 * max(relaxed.X.trace() - relaxed.x @ relaxed.x, 1e-3)
    assert result.bound <= solve(problem).objective <= result.objective <= 0.8 * solve(problem).objective


def test_the_spectral_bound_of_a_sign_model_is_n_times_the_least_eigenvalue():
    A = np.random.default_rng(0).standard_normal((8, 8))
    rows = [QuadraticConstraint(np.diag(unit), None, 1, 1) for unit in np.eye(8)]
    bound = relax(QCQP.from_arrays(A + A.T, constraints=rows), relaxation="spectral").bound
    assert bound == near(8 * np.linalg.eigvalsh(A + A.T)[0], 1e-6)


def test_the_multipliers_solve_the_lagrangian_dual():
    rng = np.random.default_rng(1)
    A, c = rng.standard_normal((4, 4)), rng.standard_normal(4)
    forms = [np.eye(4), np.diag([3.0, 1, 0.2, 2])]
    result = relax(QCQP.from_arrays(A + A.T, c, constraints=[QuadraticConstraint(F, upper=1) for F in forms]))
    weights = -result.multipliers.rows
    hessian = A + A.T + weights[0] * forms[0] + weights[1] * forms[1]
    assert (weights >= 0).all()
    assert -c @ np.linalg.solve(hessian, c) / 4 - weights.sum() == near(result.bound, 1e-5)
    assert (result.rank, result.X) == (1, pytest.approx(np.outer(result.x, result.x), abs=1e-4))


def test_every_separated_cut_is_violated_and_holds_on_the_box():
    n, rng = 24, np.random.default_rng(0)
    problem = QCQP.from_arrays(np.ones((n, n)), lower=0, upper=1, integer=True)
    lifting, (rows, columns) = dense_lifting(problem, Strength.CLIQUE_CUTS), triangle(n + 1)
    # Off-diagonal entries of -1/4 meet every triangle inequality and break the pentagonal ones; -1/6 breaks the next.
    for entry, length in ((-0.25, 10), (-0.17, 21), (-0.4, 3)):
        z = np.where(rows == columns, 1.0, entry + 0.01 * rng.random(len(rows)))
        cuts = separate(lifting, lifting.frame(problem.box), z, CutPool(lifting, len(z)), 300, 1e-3, Deadline())
        assert length in np.diff(cuts.starts)
        assert cuts.violations(z).min() > 0
        for y in np.column_stack([np.ones(300), rng.choice([-1, 1, 0.3], (300, n))]):
            assert cuts.violations(y[rows] * y[columns]).max() <= 1e-12


@given(seeds)
def test_blocks_cover_every_product_and_cliques_form_a_tree(seed):
    left, right = np.sort(np.random.default_rng(seed).integers(30, size=(2, 50)), axis=0)
    cliques = chordal_cliques(left, right, 30)
    for blocks in (cliques, covering_blocks(left, right, 3)):
        assert all(i == j or any({i, j} <= set(block) for block in blocks) for i, j in zip(left, right))
    for k in range(1, len(cliques)):
        overlap = set(cliques[k]) & set().union(*cliques[:k])
        assert any(overlap <= set(earlier) for earlier in cliques[:k])


def test_a_sparse_chain_of_quadratic_equalities_gets_the_chordal_relaxation():
    n = 60
    links = [np.diag(np.isin(np.arange(n), [k, k + 1]).astype(float)) for k in range(0, n, 2)]
    Q = np.diag(np.random.default_rng(0).standard_normal(n - 2), 2)
    circles = [QuadraticConstraint(link, lower=1, upper=1) for link in links]
    problem = QCQP.from_arrays(Q, constraints=circles, lower=-1, upper=1)
    result = solve(problem, method="relax")
    assert any("Relaxation: chordal" in event.text for event in result.events)
    assert result.bound == near(relax(problem).bound)


@pytest.mark.skipif(sys.platform != "linux", reason="needs an address-space limit")
@pytest.mark.long
def test_under_a_memory_cap_a_dense_relaxation_is_refused_and_auto_fits():
    script = """
import resource
resource.setrlimit(resource.RLIMIT_AS, (3 * 10**9,) * 2)
from pyomo_qcqp_penalty import ModelError, solve
from tests.relaxation.test_relaxations import banded
try:
    solve(banded(6000), relaxation="sdp+rlt")
except ModelError as error:
    print(error)
print("gap", solve(banded(6000), method="psdp", max_rounds=1).gap < 0.2)
"""
    output = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert "GB of memory are available" in output
    assert "engine='lowrank'" in output
    assert "gap True" in output

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint, linprog

from benchmarks.families import binary_optimum, random_binary
from pyomo_qcqp_penalty import QCQP, QuadraticConstraint, solve
from pyomo_qcqp_penalty.base.safe.conic_program import Duals
from pyomo_qcqp_penalty.base.safe.granularity import Granularity
from pyomo_qcqp_penalty.bounds.engines import registry
from pyomo_qcqp_penalty.bounds.engines.interface import Solution, Stop
from pyomo_qcqp_penalty.bounds.engines.persistent_lp import PersistentLP
from tests.support import KINDS, assert_brackets, near, random_arrays, random_problem, seeds, true_optimum

SETUPS = {
    "auto": {},
    "lp": {"relaxation": "lp"},
    "interior": {"engine": "interior"},
    "splitting": {"engine": "splitting"},
    "2x2": {"relaxation": "2x2+rlt"},
}


@pytest.mark.parametrize("kind", KINDS)
@given(seeds)
@pytest.mark.long
def test_small_models_are_proved_by_default(kind, seed):
    arrays = random_arrays(seed, kind, n=8 if kind == "binary" else 5)
    result = solve(QCQP.from_arrays(**arrays))
    assert result.status == "optimal"
    assert_brackets(result, true_optimum(arrays), arrays["maximize"])


@pytest.mark.parametrize("setup", SETUPS)
@settings(max_examples=10)
@given(seeds, st.sampled_from(KINDS))
@pytest.mark.long
def test_the_tree_alone_finds_the_optimum(setup, seed, kind):
    # Without heuristics no early incumbent can hide a node that is wrongly pruned.
    arrays = random_arrays(seed, kind)
    result = solve(QCQP.from_arrays(**arrays), SETUPS[setup], method="global", polish=False, node_limit=150)
    assert_brackets(result, true_optimum(arrays), arrays["maximize"])
    assert result.status == "optimal" or not arrays["integer"].all()


def sabotage(monkeypatch, change):
    call = registry._call
    monkeypatch.setattr(
        registry, "_call", lambda engine, program, goal, *rest: change(call, engine, program, goal, *rest)
    )


@pytest.mark.parametrize("setup", SETUPS)
@settings(max_examples=8)
@given(seeds, st.sampled_from(KINDS), st.integers(1, 4))
def test_bounds_are_safe_when_the_engine_is_cut_off(setup, seed, kind, iterations):
    arrays = random_arrays(seed, kind)
    with pytest.MonkeyPatch.context() as patch:
        sabotage(patch, lambda call, e, p, goal, *rest: call(e, p, replace(goal, max_iterations=iterations), *rest))
        result = solve(QCQP.from_arrays(**arrays), SETUPS[setup], method="global", polish=False, node_limit=25)
    assert np.isfinite(result.bound)
    assert_brackets(result, true_optimum(arrays), arrays["maximize"])


@pytest.mark.parametrize("stop", [Stop.FAILED, Stop.INFEASIBLE])
def test_a_node_whose_engine_fails_is_split_and_never_pruned(stop, monkeypatch):
    sabotage(
        monkeypatch,
        lambda call, engine, program, *_: Solution(stop, duals=Duals(np.ones(program.rows.shape[0]))),
    )
    problem, Q = random_binary(8, 0)
    monkeypatch.setattr(PersistentLP, "_run", lambda *_: stop)
    result = solve(problem, method="global", polish=False)
    assert (result.status, result.objective) == ("optimal", near(binary_optimum(Q)))
    assert result.nodes > 8


def test_a_dense_binary_model_is_proved_with_the_splitting_engine():
    problem, Q = random_binary(24, 5)
    result = solve(problem, method="global", polish=False)
    assert any("on splitting" in event.text for event in result.events)
    assert (result.status, result.objective) == ("optimal", near(binary_optimum(Q)))


@settings(max_examples=5)
@given(seeds, st.sampled_from(KINDS))
def test_one_seed_gives_one_answer(seed, kind):
    first, second = (solve(random_problem(seed, kind, n=12), seed=7, node_limit=20) for _ in range(2))
    assert (first.bound, first.nodes, first.objective) == (second.bound, second.nodes, second.objective)
    assert np.array_equal(first.x, second.x)


def test_bounds_round_up_only_for_an_integral_objective():
    def rounded(c, integer=True):
        problem = QCQP.from_arrays(c=c, constant=0.25, lower=0, upper=9, integer=integer)
        return Granularity.of(problem.objective, problem.box, problem.integer).round_up(1.3)

    assert [rounded([4, 6]), rounded([0.5, 1]), rounded([1, np.pi]), rounded([4, 6], [1, 0])] == [
        2.25,
        1.75,
        1.3,
        1.3,
    ]


@given(seeds)
def test_linear_programs_with_free_variables(seed):
    rng = np.random.default_rng(seed)
    A, b = rng.standard_normal((12, 5)), rng.random(12)
    cost = -rng.random(12) @ A
    result = solve(QCQP.from_arrays(c=cost, constraints=[LinearConstraint(A, ub=b)]))
    expected = linprog(cost, A, b, bounds=(None, None))
    assert (result.status, result.objective) == ("optimal", near(expected.fun, 1e-7))
    assert result.multipliers.rows == pytest.approx(expected.ineqlin.marginals, abs=1e-6)


@pytest.mark.parametrize(
    ("rows", "columns", "reach"), [(20, 6, np.inf), (4, 6, np.inf), (20, 6, 1e6), (150, 60, np.inf)]
)
def test_least_squares_is_proved_at_the_root(rows, columns, reach):
    rng = np.random.default_rng(0)
    A, b = rng.integers(-5, 6, (rows, columns)), rng.integers(-5, 6, rows)
    result = solve(QCQP.from_arrays(A.T @ A, -2 * b @ A, b @ b + 1, lower=-reach, upper=reach))
    residual = A @ np.linalg.lstsq(A, b)[0] - b
    assert (result.status, result.nodes, result.objective) == (
        "optimal",
        0,
        near(residual @ residual + 1, 1e-6),
    )


def test_a_convex_model_with_free_integers():
    Q, target = np.array([[2.0, 1.5], [1.5, 2]]), np.array([100.4, -7.6])
    result = solve(QCQP.from_arrays(Q, -2 * Q @ target, target @ Q @ target, integer=True))
    points = np.array([[a, b] for a in range(95, 106) for b in range(-12, -2)]) - target
    assert (result.status, result.objective) == (
        "optimal",
        near(np.einsum("ki,ij,kj->k", points, Q, points).min()),
    )


@pytest.mark.long
def test_only_the_nonconvex_variables_are_lifted_into_blocks():
    n = 1500
    Q = sp.block_diag([[[0, 1], [0, 0]], sp.diags_array([2.0, -1], offsets=[0, 1], shape=(n - 2, n - 2))])
    rows = [QuadraticConstraint(None, np.ones(n), 5, 5)]
    reach = np.where(np.arange(n) < 2, 1, np.inf)
    result = solve(QCQP.from_arrays(Q, constraints=rows, lower=-reach, upper=reach))
    assert (result.status, result.objective) == (
        "optimal",
        near(-1 + 5**2 / n),
    )  # the others share their sum evenly
    assert not any("dense block" in event.text for event in result.events)


@pytest.mark.parametrize(
    "arguments",
    [
        {"c": [-1, -1], "constraints": [LinearConstraint([1, -2], 1, 1)], "lower": 0},
        {"c": [-1, -1], "constraints": [LinearConstraint([3, -2], 1, 1)], "lower": 0, "integer": True},
        {"Q": [[1, -3], [0, 1]], "lower": 0},
        {"c": [0, -1], "constraints": [QuadraticConstraint([[0, 1], [0, 0]], upper=0)], "lower": 0},
        {"Q": [[1, -2], [0, 1]], "c": [-1, 0]},
    ],
)
def test_a_feasible_ray_proves_unboundedness(arguments):
    result = solve(QCQP.from_arrays(**arguments))
    assert (result.status, result.x, result.bound) == ("unbounded", None, -np.inf)


def test_a_bound_is_never_invented():
    # The infimum of -x on the hyperbola x·y = 1 is -inf, but along no ray.
    result = solve(QCQP.from_arrays(c=[-1, 0], constraints=[QuadraticConstraint([[0, 1], [0, 0]], None, 1, 1)]))
    assert result.bound == -np.inf
    assert result.status in ("feasible", "locallyOptimal")
    assert any("No finite range is given or implied for x[0]" in event.text for event in result.events)


def test_a_sparse_cut_is_left_to_the_semidefinite_tree_once_its_root_has_settled():
    rng, Q = np.random.default_rng(2), np.zeros((130, 130))
    for _ in range(256):
        i, j = rng.choice(130, 2, replace=False)
        Q[i, j] = rng.choice([-2, 2])
    problem = QCQP.from_arrays(Q, -(Q + Q.T).sum(axis=1) / 2, lower=0, upper=1, integer=True)
    result = solve(problem, method="global", node_limit=200)
    assert [event.text[12:15] for event in result.events if event.text.startswith("Relaxation")] == ["lp ", "sdp"]
    assert result.status == "optimal"


def test_an_exact_semidefinite_root_spares_the_tightening_of_the_linear_one(monkeypatch):
    """With products only along a path, and rows of squares, the Shor bound is exact."""
    n, rng = 15, np.random.default_rng(0)
    squares = [QuadraticConstraint(np.diag(1.0 * (abs(np.arange(n) - i) <= 1)), upper=1) for i in range(n)]
    problem = QCQP.from_arrays(np.diag(rng.uniform(-2, 2, n - 1), 1), constraints=squares, lower=-1, upper=1)
    monkeypatch.setattr(
        "pyomo_qcqp_penalty.search.portfolio.linear_task.strengthen",
        lambda _: map(pytest.fail, ["The linear root was tightened."]),
    )
    result = solve(problem, method="global")
    assert next(event.text for event in result.events if event.text.startswith("Relaxation")).startswith(
        "Relaxation: lp"
    )
    assert result.status == "optimal"
    assert result.objective == near(solve(problem, method="relax", relaxation="sdp").bound)

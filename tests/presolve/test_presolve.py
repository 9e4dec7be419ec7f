from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint

from benchmarks.families import ellipsoid_problem
from pyomo_qcqp_penalty import QCQP, QuadraticConstraint, solve
from pyomo_qcqp_penalty.base.runtime.deadline import Deadline
from pyomo_qcqp_penalty.base.runtime.environment import numerical_environment
from pyomo_qcqp_penalty.base.safe.box import Box
from pyomo_qcqp_penalty.reductions.presolve.pipeline import presolve
from pyomo_qcqp_penalty.reductions.tightening.fbbt import FBBT
from tests.support import KINDS, near, random_arrays, rows_of, seeds, true_optimum


def presolved(problem):
    with numerical_environment():
        return presolve(problem, 1e-6, Deadline())


@given(seeds)
def test_propagation_never_loses_a_feasible_point(seed):
    rng = np.random.default_rng(seed)
    for _ in range(15):
        x = rng.integers(-3, 4, 3) * rng.choice([1.0, 0.37], 3)
        forms = rng.integers(-2, 3, (3, 4, 3)) * (rng.random((3, 4, 3)) < 0.3)
        values = [x @ form[:3] @ x + form[3] @ x for form in forms]
        rows = [QuadraticConstraint(f[:3], f[3], v - rng.choice([0, 1, np.inf]), v) for f, v in zip(forms, values)]
        box = Box(x - rng.choice([0, 1, 4, np.inf], 3), x + rng.choice([0, 2, np.inf], 3))
        with numerical_environment():
            tight = FBBT(QCQP.from_arrays(constraints=rows)).tighten(box, Deadline())
        assert tight.clip(x) == pytest.approx(x, abs=1e-9)


def test_an_ellipsoid_bounds_coupled_free_variables():
    Q = np.array([[2.0, 1.9], [1.9, 2.0]])
    state = presolved(QCQP.from_arrays(-np.eye(2), constraints=[QuadraticConstraint(Q, upper=1)]))
    assert state.postsolve(state.problem.upper) == pytest.approx(np.sqrt(np.diag(np.linalg.inv(Q))), rel=1e-5)


def test_a_rotated_model_has_the_same_optimum():
    problem = ellipsoid_problem(6, 4, 3, np.random.default_rng(0))
    boxed = replace(problem, lower=np.full(6, -50.0), upper=np.full(6, 50.0))
    assert (presolved(problem).is_rotated, presolved(boxed).is_rotated) == (True, False)
    turned, plain = (solve(each, method="global") for each in (problem, boxed))
    assert (turned.status, turned.objective, turned.x) == (
        "optimal",
        near(plain.objective),
        near(plain.x, 1e-3),
    )


def test_quadratic_equalities_become_binaries():
    rows = [
        QuadraticConstraint(np.diag([1.0, 0]), None, 1, 1),
        QuadraticConstraint(np.diag([0, 1.0]), [0, -1], 0, 0),
    ]
    state = presolved(QCQP.from_arrays([[0, 1], [0, 0]], constraints=rows))
    assert state.problem.binary.all()
    assert state.problem.is_unconstrained
    assert [state.postsolve(np.full(2, z)).tolist() for z in (0.0, 1.0)] == [[-1, 0], [1, 1]]


@pytest.mark.parametrize(("floor", "variables", "optimum"), [(-np.inf, 2, -2), (-0.5, 3, -0.5)])
def test_an_epigraph_variable_goes_unless_its_own_bound_can_bind(floor, variables, optimum):
    row = QuadraticConstraint([[0, 1, 0], [0, 0, 0], [0, 0, 0]], [0, 0, -1], upper=0)
    problem = QCQP.from_arrays(c=[0, 0, 1], constraints=[row], lower=[-1, -2, floor], upper=[1, 2, np.inf])
    assert presolved(problem).problem.n == variables
    assert solve(problem).objective == near(optimum)


def test_duals_come_back_for_rows_and_variables_that_presolve_removes():
    # Minimise x0² + 3·x1 + 5·x2 with x2 fixed, the singleton 2·x1 >= 4, and x0 + x1 = 5 stated twice.
    rows = LinearConstraint([[0, 2, 0], [1, 1, 0], [2, 2, 0]], [4, 5, 10], [np.inf, 5, 10])
    problem = QCQP.from_arrays(np.diag([1.0, 0, 0]), [0, 9, 5], constraints=[rows], lower=[-9, -9, 1], upper=[9, 9, 1])
    assert presolved(problem).problem.rows.count == 0
    result = solve(problem)
    singleton, first, second = result.multipliers.rows
    assert (*result.x, singleton, first + 2 * second, result.multipliers.bounds[2]) == near([3, 2, 1, 1.5, 6, 5])


def changed(arrays, scale, shift, order, row_scale):
    """The same model in y, where x = shift + scale·y[inverse order], with its rows scaled."""
    T = np.diag(scale)[:, order]

    def form(Q, c):
        return T.T @ Q @ T, T.T @ ((Q + Q.T) @ shift + c), shift @ Q @ shift + c @ shift

    rows = []
    for (Q, c, lower, upper), factor in zip(rows_of(arrays), row_scale):
        Q, c, constant = form(Q, c)
        rows.append(
            QuadraticConstraint(factor * Q, factor * c, factor * (lower - constant), factor * (upper - constant))
        )
    Q, c, constant = form(arrays["Q"], arrays["c"])
    lower, upper = (((arrays[side] - shift) / scale)[order] for side in ("lower", "upper"))
    return QCQP.from_arrays(
        Q, c, constant + arrays["constant"], constraints=rows[::-1], lower=lower, upper=upper,
        integer=arrays["integer"][order], maximize=arrays["maximize"],
    )  # fmt: skip


@pytest.mark.parametrize("change", ["rows", "variables", "shift", "order"])
@given(seeds, st.sampled_from(KINDS))
def test_the_answer_survives_rescaling_shifting_and_reordering(change, seed, kind):
    arrays, rng = random_arrays(seed, kind, n=4), np.random.default_rng(seed)
    scale = np.where(arrays["integer"] | (change != "variables"), 1.0, 10 ** rng.uniform(-4, 4, 4))
    shift = rng.integers(-1000, 1000, 4) * (change == "shift")
    order = rng.permutation(4) if change == "order" else np.arange(4)
    result = solve(changed(arrays, scale, shift, order, 10 ** (rng.uniform(-4, 4, 2) * (change == "rows"))))
    assert (result.status, result.objective) == ("optimal", near(true_optimum(arrays)))


@pytest.mark.parametrize("decimals", [16, 8])
def test_more_equations_than_unknowns_with_rounded_data_are_not_called_infeasible(decimals):
    rng = np.random.default_rng(0)
    point, anchors = rng.random(2), rng.random((6, 2))
    sides = (((point - anchors) ** 2).sum(axis=1) - (anchors**2).sum(axis=1)).round(decimals)
    rows = [QuadraticConstraint(np.eye(2), -2 * anchor, side, side) for anchor, side in zip(anchors, sides)]
    result = solve(QCQP.from_arrays(c=[1, 1], constraints=rows, lower=0, upper=1))
    assert (result.status, result.x) == ("optimal", pytest.approx(point, abs=1e-4))


def test_variables_that_name_forms_of_binaries_are_substituted():
    """y = (2a + 3b - c) / 3 in [0, 1] and z = a + b + c. The best is a = c = 1, b = 0."""
    rows = [LinearConstraint([[2, 3, -1, -3, 0], [1, 1, 1, 0, -1]], 0, 0)]
    Q = np.diag([0, 0, 0, 1.0], 1) - np.diag([0, 0, 0, 0, 1.0])
    arrays = {"lower": 0, "upper": [1, 1, 1, 1, np.inf], "integer": [1, 1, 1, 0, 0]}
    problem = QCQP.from_arrays(Q, constraints=rows, **arrays)
    assert presolved(problem).problem.integer.all()
    result = solve(problem)
    assert (result.objective, result.x) == (near(-10 / 3), pytest.approx([1, 0, 1, 1 / 3, 2]))


@pytest.mark.parametrize("big", [1e4, 1e10, 1e15])
@pytest.mark.parametrize(("sign", "on"), [(1, 0), (1, 1), (-1, 0), (-1, 1)])
def test_an_oversized_switch_shrinks_to_what_its_row_can_miss(big, sign, on):
    """x·y <= 2 unless a binary is off, which costs 3 and allows 9."""
    sides = {"upper" if sign > 0 else "lower": sign * (2 + big * on)}
    row = QuadraticConstraint(sign * np.diag([1.0, 0], 1), [0, 0, sign * big * (2 * on - 1)], **sides)
    arrays = {"constraints": [row], "lower": 0, "upper": [3, 3, 1], "integer": [0, 0, 1]}
    problem = QCQP.from_arrays(-np.diag([1.0, 0], 1), [0, 0, 3 * (1 - 2 * on)], 3 * on, **arrays)
    rows = presolved(problem).problem.rows
    assert abs(rows.linear).max() < 100 * abs(rows.quadratic).max()
    assert solve(problem).objective == near(-6)
    assert solve(replace(problem, upper=np.array([3.0, 1.5, 1]))).objective == near(-2)


@pytest.mark.parametrize(("slope", "least", "is_tight"), [(1, 0, True), (-9, 0, False), (1, 1.5, False)])
def test_a_row_is_made_tight_only_if_it_alone_stops_a_factor(slope, least, is_tight):
    """The least of f·y + slope·f - y - 5x with f >= x, where a rise of f may pay, or its bound may stop it first."""
    arrays = {
        "Q": np.diag([1.0, 0], 1), "c": np.array([slope, -1, -5.0]), "constant": 0.0, "maximize": False,
        "constraints": [LinearConstraint([1, 0, -1], lb=0)], "integer": np.zeros(3, dtype=bool),
        "lower": np.array([least, 1, 0.0]), "upper": np.array([4, 2, 2.0]),
    }  # fmt: skip
    problem = QCQP.from_arrays(**arrays)
    reduced = presolved(problem).problem
    assert (reduced.row_lower == reduced.row_upper).any() == is_tight
    assert solve(problem).objective == near(true_optimum(arrays))


def test_bounds_that_grow_along_a_chain_do_not_become_units():
    """a_k·r_k = a_(k-1)·r_(k-1) with each a in [0.05, 1] bounds r_k only by 20^k, and r = 1 is typical."""
    unit, size = np.eye(10), 5
    links = [np.outer(unit[k], unit[size + k]) for k in range(size)]
    rows = [QuadraticConstraint(new - old, None, 0, 0) for old, new in pairwise(links)]
    lower, upper = [0.05] * size + [0] * size, [1] * (size + 1) + [np.inf] * (size - 1)
    state = presolved(QCQP.from_arrays(c=-np.ones(10), constraints=rows, lower=lower, upper=upper))
    units = state.postsolve(np.ones(10)) - state.postsolve(np.zeros(10))
    assert state.postsolve(state.problem.upper)[-1] > 1e5 > 100 * units[-1]


@pytest.mark.parametrize("big", [1e9, 1e12, 1e15])
def test_two_switches_in_one_row_hide_no_violation(big):
    """x + y <= 1 + M·(1 - b + a), where b = 1 and a = 0 pay."""
    row = LinearConstraint([1, 1, -big, big], ub=1 + big)
    arrays = {"constraints": [row], "lower": 0, "upper": [3, 3, 1, 1], "integer": [0, 0, 1, 1]}
    problem = QCQP.from_arrays(-np.diag([1.0, 0, 0], 1), [0, 0, 20, -20], **arrays)
    result = solve(problem, x0=[0.5, 0.5 + 1e-15 * big + 1e-3, 0, 1])
    assert (result.status, result.objective, result.x[:2].sum()) == ("optimal", near(-20.25), near(1, 1e-6))


@pytest.mark.parametrize("limit", [1e9, np.inf])
def test_a_factor_is_not_sent_out_to_a_far_row(limit):
    rows = [QuadraticConstraint(np.diag([1.0, 0], 1), lower=1), LinearConstraint([1, 0, -1], ub=5)]
    problem = QCQP.from_arrays(c=[0, 1, 0], constraints=rows, lower=[0, 1, 0], upper=[np.inf, 2, limit])
    reduced = presolved(problem).problem
    assert (reduced.row_lower < reduced.row_upper).all()

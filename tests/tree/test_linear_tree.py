"""Convexity as users write it, and the cuts of the linear tree. The answers are in closed form or by enumeration."""

import itertools
import math

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import LinearConstraint, minimize

from pyomo_qcqp_penalty import QCQP, QuadraticConstraint, SOCConstraint, solve
from pyomo_qcqp_penalty.base.options.settings import Settings
from pyomo_qcqp_penalty.base.runtime.environment import numerical_environment
from pyomo_qcqp_penalty.reductions.structure.second_order import second_order_cones
from pyomo_qcqp_penalty.search.tree.node_loop import NodeSolver
from tests.model.test_claims import FREE, WHOLE, build
from tests.support import near, random_arrays, solve_model, true_optimum

POSITIVE, UNIT, BINARY = (0, None), (0, 1), (0, 1, pyo.Integers)
SITES = np.random.default_rng(0).uniform(0, 100, (20, 2)).tolist()
LEAST_DISTANCES = minimize(lambda x: np.linalg.norm(x - SITES, axis=1).sum(), [50, 50]).fun

AT_THE_ROOT = {
    "a sum of norms": (
        [FREE] * 2,
        lambda x, y: sum(pyo.sqrt((x - a) ** 2 + (y - b) ** 2) for a, b in SITES),
        None,
        LEAST_DISTANCES,
    ),
    "cones as rows": (
        [FREE] * 2 + [POSITIVE] * 20,
        lambda x, y, *t: sum(t),
        lambda x, y, *t: [(x - a) ** 2 + (y - b) ** 2 <= r**2 for (a, b), r in zip(SITES, t)],
        LEAST_DISTANCES,
    ),
    "a rotated cone": (
        [FREE, POSITIVE, POSITIVE],
        lambda x, y, z: y + 4 * z - x,
        lambda x, y, z: [x**2 + 15 <= y * z],
        15,
    ),
    "reciprocals": ([POSITIVE] * 3, lambda x, y, z: 1 / x + 4 / y + 9 / z, lambda *x: [sum(x) <= 12], 3),
    "roots": ([POSITIVE] * 2, lambda x, y: -3 * pyo.sqrt(x) - 4 * pyo.sqrt(y), lambda x, y: [x + y <= 4], -10),
    "absolute values": ([FREE], lambda x: sum(abs(x - k) for k in (1, 2, 7)), None, 6),
    "a square over a variable": ([FREE, (0, 2)], lambda x, y: x**2 / y - 3 * x + y, None, -2.5),
    "an equality that defines a cost": (
        [FREE] * 4,
        lambda x, y, rate, cost: cost,
        lambda x, y, rate, cost: [rate == x**2 + y**2, cost == 3 * rate, cost + rate >= 0, x + y == 2],
        6,
    ),
}
SMALL = {
    "a big M": (
        [POSITIVE, BINARY] * 2,
        lambda x, a, y, b: 9 * (x - 1) ** 2 + 9 * (y - 1) ** 2 + 4 * a + 4 * b,
        lambda x, a, y, b: [x <= 1e10 * a, y <= 1e10 * b],
        8,
    ),
    "a zero between integers": (
        [WHOLE, FREE],
        lambda x, y: (x - 1.4) ** 2 - y,
        lambda x, y: [(2 * x - 3) * y == 0],
        0.16,
    ),
    "a bound of 1e9": ([(0, 1e9), (0, 2)], lambda x, y: -x * y + 1e-9 * x - y, lambda x, y: [x * y <= 1], -3),
    "0/0 by a row": ([UNIT] * 2, lambda x, y: -x / y, lambda x, y: [x <= y], -1),
    "0/0 in a far corner": ([UNIT] * 2, lambda x, y: (1 - x) / (2 - x - y) + y - x, None, -1),
}


def solved(ranges, objective, rows, optimum):
    model = build(ranges, objective, rows or (lambda *_: []))
    result = solve_model(model).details
    assert (result.status, result.objective) == ("optimal", near(optimum))
    assert result.bound <= optimum + 1e-7 * (1 + abs(optimum))
    return result


@pytest.mark.parametrize("name", AT_THE_ROOT)
def test_a_convex_model_is_proved_at_the_root(name):
    assert solved(*AT_THE_ROOT[name]).nodes == 0


def test_many_cones_that_are_written_as_rows_go_to_the_linear_relaxation_first():
    sites = np.random.default_rng(0).uniform(0, 100, (1200, 2))
    model = build(
        [FREE] * 2 + [POSITIVE] * len(sites),
        lambda x, y, *t: sum(t),
        lambda x, y, *t: [(x - a) ** 2 + (y - b) ** 2 <= r**2 for (a, b), r in zip(sites.tolist(), t)],
    )
    result, least = (
        solve_model(model).details,
        minimize(lambda x: np.linalg.norm(x - sites, axis=1).sum(), [50, 50]).fun,
    )
    assert (result.status, result.objective) == ("optimal", near(least))


@pytest.mark.parametrize("name", SMALL)
def test_a_tiny_awkward_model_is_proved(name):
    solved(*SMALL[name])


@pytest.mark.parametrize("is_stated", [False, True])
def test_integers_under_a_norm_take_tangents_and_no_other_relaxation(is_stated):
    A, b = np.random.default_rng(0).standard_normal((2, 6, 4))
    points = np.array(list(itertools.product(range(-4, 5), repeat=4)))
    model = build([(-4, 4, pyo.Integers)] * 4 + [POSITIVE], lambda *x: x[4])
    misses = [
        sum(a * x for a, x in zip(row, model.x.values())) - 3 * side for row, side in zip(A.tolist(), b[:, 0].tolist())
    ]
    t = model.x[4]
    model.cone = (
        SOCConstraint(expr=(t, misses)) if is_stated else pyo.Constraint(expr=sum(m**2 for m in misses) <= t**2)
    )
    result = solve_model(model).details
    assert (result.status, result.objective) == (
        "optimal",
        near(np.linalg.norm(points @ A.T - 3 * b[:, 0], axis=1).min()),
    )
    assert [event.text[:14] for event in result.events if event.text.startswith("Relaxation")] == ["Relaxation: lp"]


@pytest.mark.parametrize(("lower", "is_cone"), [([-9, 0, 0], True), ([-9, -1, -1], False), ([-9, 0, -1], False)])
def test_a_cone_is_recognised_only_if_its_other_half_is_ruled_out(lower, is_cone):
    row = QuadraticConstraint([[1, 0, 0], [0, 0, -1], [0, 0, 0]], upper=0)
    problem = QCQP.from_arrays(constraints=[row], lower=lower, upper=9)
    with numerical_environment():
        assert len(second_order_cones(problem, (np.array([True]), np.array([False])))) == is_cone


@pytest.mark.parametrize(("flows_at_least", "is_cone"), [(0, True), (-np.inf, False)])
def test_two_rows_together_rule_out_the_other_half_of_a_cone(flows_at_least, is_cone):
    """f·y + 4b·f <= 4b·y is f² <= (4b - f)(y - f), and f <= u + v <= 4b keeps the first factor from being negative."""
    delay = QuadraticConstraint(np.diag([1.0, -4, 0, 0], 1) + np.diag([4.0, 0, 0], 2), upper=0)
    rows = LinearConstraint([[-1, 0, 0, 1, 1], [0, 0, -12, 3, 3]], [flows_at_least, -np.inf], 0)
    problem = QCQP.from_arrays(constraints=[delay, rows], lower=0, upper=[9, 9, 1, 9, 9])
    with numerical_environment():
        assert len(second_order_cones(problem, (np.arange(3) == 0, np.zeros(3, dtype=bool)))) == is_cone


def test_perspective_cuts_give_the_root_the_bound_of_the_convex_hull():
    """With k of them open, the best cost is k + 30/k."""
    model = build([UNIT] * 14 + [BINARY] * 14, lambda *v: 30 * sum(x**2 for x in v[:14]) + sum(v[14:]), _suppliers)
    result = solve_model(
        model, method="global", relaxation="lp", node_limit=5, settings=Settings(small_tree=0.0)
    ).details
    assert result.objective == near(11)
    assert any(11 > event.bound > 2 * math.sqrt(30) - 0.05 for event in result.events if not event.nodes)


def _suppliers(*v):
    return [sum(v[:14]) == 1, *(x <= on for x, on in zip(v[:14], v[14:]))]


def test_a_polynomial_in_binaries_is_multilinear():
    rng = np.random.default_rng(0)
    terms = list(zip(rng.standard_normal(25).tolist(), rng.integers(0, 8, (25, 5)).tolist()))

    def polynomial(*x):
        return sum(weight * math.prod(x[k] for k in factors) for weight, factors in terms)

    solved([BINARY] * 8, polynomial, None, min(polynomial(*x) for x in itertools.product((0, 1), repeat=8)))


def test_well_scaled_nodes_stay_on_the_persistent_program(monkeypatch):
    monkeypatch.setattr(NodeSolver, "_fall_back", None)
    for seed in range(4):
        arrays = random_arrays(seed, "mixed", n=7)
        result = solve(QCQP.from_arrays(**arrays), method="global", relaxation="lp")
        assert (result.status, result.objective) == ("optimal", near(true_optimum(arrays)))


def test_a_range_that_rounded_rows_imply_is_widened_with_them():
    model = build([UNIT] * 2, lambda x, y: x / y + y, lambda x, y: [x <= 0.3333333 * y, 3 * x >= y, x + y >= 0.5])
    result = solve_model(model).details
    assert (result.status, result.objective) == ("optimal", near(1 / 3 + 0.375))


def test_a_tiny_reduced_cost_counts_on_a_large_product():
    ranges, corner = [(0, 5e6, pyo.Integers)] * 4, -(2**-45) * 25e12 + 2**-26 * 2e7
    model = build(
        ranges,
        lambda x, y, u, v: u * v - (1 + 2**-45) * x * y + 2**-26 * (x + y + u + v),
        lambda x, y, u, v: [x * y <= u * v],
    )
    assert solve_model(model, node_limit=20).details.bound <= corner


def test_huge_data_do_not_crash_the_tree():
    model = build([(-1e11, 1e11)] * 3, lambda x, y, z: x * y + y * z + x * z + x, lambda x, y, z: [x * y - z**2 <= 1])
    assert solve_model(model, node_limit=20).details.bound <= -1e22
    assert (
        solve_model(build([UNIT] * 2, lambda x, y: (1e200 * x + y) / (1e-200 * x + y)), node_limit=5).details.bound <= 1
    )


def test_a_convex_model_on_which_tangents_run_out_of_digits_gets_the_conic_relaxation():
    model = build(
        [FREE] * 3 + [(0, 3, pyo.Integers)], lambda x, y, t, k: t + 0.1 * k, lambda x, y, t, k: [x + y <= 1e6 + k]
    )
    model.cone = SOCConstraint(expr=(model.x[2], [model.x[0] - 1e6, model.x[1] - 3.3]))
    result = solve_model(model, method="global").details
    assert (result.status, result.objective) == ("optimal", near(0.3 + 0.3 / math.sqrt(2)))

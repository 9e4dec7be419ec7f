import numpy as np
import pyomo.environ as pyo
import pytest

from benchmarks.families import (
    binary_optimum,
    distance_counts,
    distance_matrices,
    distance_problem,
    random_binary,
)
from pyomo_qcqp_penalty import QCQP, QuadraticConstraint, solve, tightness
from tests.support import near, random_problem

# Table 1 of Madani et al. (2020): for each start, rounds 1 to 10 of (a, b, c, trace(X - xx')).
TABLE_1 = {
    (0, 0, 0, 0, 0, 0, 0, 0): """
        -1.2739 0.6601 -0.4697 2.1884  -1.5173 1.1445 -1.0128 0  -1.6882 1.3773 -1.2015 0  -1.8021 1.5739 -1.3561 0
        -1.8824 1.7447 -1.4873 0  -1.9386 1.8930 -1.5992 0  -1.9760 2.0180 -1.6923 0  -1.9985 2.1175 -1.7656 0
        -2.0104 2.1907 -1.8193 0  -2.0160 2.2408 -1.8559 0""",
    (-3, 0, 2, 9, 0, 4, 0, -27): """
        -2.5377 1.2831 -0.7380 138.9796  -2.4389 2.0715 -1.3946 51.1170  -2.2889 2.2685 -1.7098 23.0050
        -2.1878 2.3416 -1.8442 11.4963  -2.1194 2.3621 -1.9007 5.9206  -2.0733 2.3611 -1.9250 2.9082
        -2.0423 2.3526 -1.9352 1.1594  -2.0214 2.3426 -1.9393 0.0938  -2.0197 2.3352 -1.9302 0
        -2.0198 2.3304 -1.9240 0""",
    (0, 4, 0, 0, 16, 0, 0, 0): """
        -1.5721 2.6848 -0.9492 39.2455  -1.5749 2.7588 -1.3854 13.5140  -1.6678 2.6583 -1.5228 0.9995
        -1.8322 2.6083 -1.5587 0  -1.9460 2.5261 -1.6624 0  -2.0002 2.4391 -1.7847 0  -2.0156 2.3824 -1.8598 0
        -2.0189 2.3532 -1.8938 0  -2.0196 2.3387 -1.9079 0  -2.0197 2.3313 -1.9135 0""",
}


def example_1(start):
    model = pyo.ConcreteModel()
    model.x = x = pyo.Var(range(1, 9), initialize=dict(enumerate(start, 1)))
    model.goal = pyo.Objective(expr=x[1])
    surface = (
        x[4] * x[8] - x[5] ** 2 - x[6] ** 2 + 2 * x[1] * x[4] + 2 * x[2] * x[4] - 2 * x[1] * x[5] + 6 * x[3] * x[7]
    )
    model.surface = pyo.Constraint(expr=surface == 2)
    factors = {4: (1, 1), 5: (2, 2), 6: (3, 3), 7: (1, 2), 8: (1, 4)}
    model.monomials = pyo.Constraint(list(factors), rule=lambda m, k: x[k] == x[factors[k][0]] * x[factors[k][1]])
    return model


@pytest.mark.parametrize("start", TABLE_1)
def test_sequential_reproduces_table_1_and_claims_no_bound(start):
    options = {"method": "sequential", "polish": False, "eta": 0.025, "max_rounds": 10}
    results = pyo.SolverFactory("psdp").solve(example_1(start), options=options, warmstart=True)
    abc = [results.variable_names.index(f"x[{k}]") for k in (1, 2, 3)]
    expected = np.array(TABLE_1[start].split(), dtype=float).reshape(10, 4)
    assert np.array([entry.x[abc] for entry in results.history[1:]]) == pytest.approx(expected[:, :3], abs=5e-4)
    assert [entry.residual for entry in results.history[1:]] == pytest.approx(expected[:, 3], rel=1e-3, abs=1e-3)
    assert results.problem.lower_bound == -np.inf


def test_psdp_runs_where_the_relaxation_is_unbounded():
    results = pyo.SolverFactory("psdp").solve(example_1([0] * 8), options={"method": "psdp", "max_rounds": 5})
    assert (results.problem.lower_bound, results.problem.upper_bound) == (-np.inf, near(-2.0198))


def optima_by_psdp_and_by_rounding(sizes, draws):
    optimal = by_rounding = 0
    for problem, Q in (random_binary(n, seed) for n in sizes for seed in range(draws)):
        result, best = solve(problem, method="psdp", polish=False), binary_optimum(Q)
        rounding = result.history[0].incumbent
        assert result.bound <= best + 1e-9
        assert best - 1e-9 <= result.objective <= rounding
        optimal, by_rounding = (
            optimal + (result.objective < best + 1e-9),
            by_rounding + (rounding < best + 1e-9),
        )
    return optimal, by_rounding


@pytest.mark.long
def test_psdp_finds_more_optima_than_rounding():
    optimal, by_rounding = optima_by_psdp_and_by_rounding([15], 15)
    assert optimal > by_rounding


@pytest.mark.slow
def test_psdp_on_the_papers_random_family():
    optimal, by_rounding = optima_by_psdp_and_by_rounding((10, 15, 20), 50)
    assert optimal >= 127  # the paper has 131
    assert by_rounding < 100  # and 76


@pytest.mark.parametrize("rule", ["auto", "constant", "shifted"])
def test_psdp_solves_the_distance_example(rule):
    result = solve(distance_problem(3, [16, 14, 6]), method="psdp", polish=False, step_rule=rule)
    assert [result.x @ A @ result.x for A in distance_matrices(3)] == [16, 14, 6]
    assert result.history[0].incumbent is None  # rounding the relaxation is not enough
    assert result.history[-1].penalty > 0


def test_the_number_of_distinct_distance_problems():
    assert [len(distance_counts(side)) for side in (3, 4)] == [21, 478]


def test_psdp_does_not_depend_on_the_objectives_scale():
    Q = random_binary(12, 1)[1]
    histories = [
        solve(QCQP.from_arrays(s * Q, lower=0, upper=1, integer=True), method="psdp", polish=False).history
        for s in (1, 1e4)
    ]
    assert len(histories[0]) > 2
    assert [e.residual for e in histories[0]] == pytest.approx([e.residual for e in histories[1]], abs=1e-3)


def test_psdp_with_a_factored_penalty_improves_on_rounding():
    result = solve(random_binary(120, 0)[0], method="psdp", polish=False, engine="lowrank", max_rounds=10)
    first, last = result.history[0], result.history[-1]
    assert last.residual < first.residual / 2
    assert result.bound < last.incumbent < first.incumbent


def test_a_round_limit_is_reported():
    result = solve(random_binary(20, 0)[0], method="psdp", polish=False, max_rounds=1)
    assert (result.status, len(result.history)) == ("maxIterations", 2)


@pytest.mark.parametrize(("radius", "guaranteed"), [(1.0, True), (1.2, True), (0.7, True), (0.6, False), (0.0, False)])
def test_tightness_on_the_circle(radius, guaranteed):
    # For ‖x‖² = 1: d = |r - 1|, s = 2r and ‖P‖ = 1, so (11) reads |r - 1| < r/2.
    circle = QCQP.from_arrays(np.diag([1.0, -1]), constraints=[QuadraticConstraint(np.eye(2), None, 1, 1)], upper=50)
    x = radius * np.array([0.6, 0.8])
    report = tightness(circle, x)
    assert (report.distance, report.sensitivity, report.pencil_norm) == near([abs(radius - 1), 2 * radius, 1])
    assert (report.quasi_binding, report.guaranteed) == (("row 0",), guaranteed)
    if guaranteed:
        assert solve(circle, x0=x, method="sequential", polish=False, eta=100, max_rounds=1).history[1].violation < 1e-6


def test_smaller_blocks_need_a_nearer_point():
    problem = random_problem(0, "continuous")
    x = solve(problem).x
    assert tightness(problem, x, block_size=2).threshold == near(tightness(problem, x).threshold * 2 / 5)

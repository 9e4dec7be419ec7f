"""`psdp` and `sequential` end with a point: under symmetry, with integers, at a limit, and on large models."""

import itertools
import math

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

from benchmarks import application_families as families
from benchmarks.families import distance_counts, distance_problem, random_binary
from examples import system_identification
from pyomo_qcqp_penalty import QCQP, QuadraticConstraint, from_pyomo, solve
from pyomo_qcqp_penalty.points.methods import centres
from pyomo_qcqp_penalty.search.named import penalty_rounds
from tests.support import near, true_optimum

both = pytest.mark.parametrize("method", ["psdp", "sequential"])


def sources(result):
    return [event.text for event in result.events if event.kind == "incumbent"]


def notes(result):
    return " ".join(event.text for event in result.events if event.kind == "note")


@pytest.mark.parametrize("options", [{"method": "psdp"}, {"method": "sequential"}, {"method": "sequential", "eta": 5}])
@pytest.mark.parametrize("relaxation", [{}, {"engine": "lowrank"}, {"relaxation": "chordal"}])
def test_the_rounds_leave_the_centre_of_a_symmetry(options, relaxation):
    # |z|² >= 1 for three directions in the plane, 60° apart: the best point lies between two of them.
    rows = [QuadraticConstraint(np.outer(a, a), lower=1) for a in ([1, 0], [0.5, 0.75**0.5], [-0.5, 0.75**0.5])]
    result = solve(QCQP.from_arrays(np.eye(2), constraints=rows), options | relaxation, polish=False)
    assert result.objective == near(4, 1e-2)
    assert sources(result)[-1] == options["method"]


@both
@pytest.mark.long
def test_a_common_phase_is_left_too(method):
    application = families.multicast(3, 8, 0)
    assert (
        solve(application.problem, method=method, polish=False).objective <= 1.25 * solve(application.problem).objective
    )


@both
def test_general_integers_end_whole(method):
    problem = families.mimo_detection(4, 1).problem
    best = min(problem.value(np.array(k, dtype=float)) for k in itertools.product(range(4), repeat=8))
    result = solve(problem, method=method, polish=False)
    assert result.history[-1].x == pytest.approx(np.rint(result.history[-1].x), abs=1e-2)
    assert result.bound <= best
    assert result.objective == near(best)


@both
@pytest.mark.parametrize("upper", [1, 40])
@pytest.mark.parametrize("options", [{}, {"engine": "lowrank"}, {"relaxation": "2x2"}])
def test_an_integer_that_occurs_only_linearly_is_penalised(method, upper, options):
    # x = k - offset, and the cost is least at a fraction of k, whose rounding breaks the row.
    offset = 0 if upper == 1 else 20
    arrays = {
        "Q": np.diag([1.0, 0]), "c": np.array([-1.2, 0]), "constant": 0.0, "maximize": False,
        "constraints": [LinearConstraint([1, -1], -offset, -offset)],
        "lower": np.array([-30.0, 0]), "upper": np.array([30.0, upper]), "integer": np.array([False, True]),
    }  # fmt: skip
    assert solve(QCQP.from_arrays(**arrays), options, method=method, polish=False).objective == near(
        true_optimum(arrays)
    )


@both
def test_a_rounded_point_is_repaired(method):
    weights = np.array([23.0, 31, 37, 41, 47, 53, 59, 61, 67, 71, 73, 79])
    arrays = {
        "Q": np.diag([0.0] * 12 + [-1]), "c": np.append(np.arange(12.0), 0), "lower": 0, "upper": 1,
        "constraints": [LinearConstraint(np.append(weights, 0.25), 251, 251)], "integer": np.arange(13) < 12,
    }  # fmt: skip
    result = solve(QCQP.from_arrays(**arrays), method=method, max_rounds=0)
    assert result.x[:12] @ weights == 251
    assert "rounding + repair" in sources(result)
    assert {entry.method for entry in result.history} == {method}


@both
def test_an_exact_root_ends_the_method(method):
    result = solve(families.rotation_averaging(12, 3, 0).problem, method=method, polish=False)
    assert (result.status, [entry.number for entry in result.history]) == ("optimal", [0])


@both
def test_a_stop_in_the_first_round_keeps_the_roots_polished_point(method):
    problem = families.sensor_localisation(12, 0).problem
    stopped = solve(problem, method=method, callback=lambda event: event.kind == "progress" and event.text == method)
    assert stopped.status == "userInterrupt"
    assert stopped.objective <= 1.0001 * solve(problem, method=method, max_rounds=0).objective


@both
def test_a_root_that_is_cut_short_leaves_time_for_a_point_and_is_solved_afterwards(method, monkeypatch):
    problem = families.multicast(4, 12, 0).problem
    whole = solve(problem, method=method)
    monkeypatch.setattr(penalty_rounds, "_ROOT_SHARE", 1e-9)
    result = solve(problem, method=method, timelimit=100)
    first_point = next(event for event in result.events if event.kind == "incumbent")
    assert first_point.bound < 0.9 * whole.bound
    assert result.bound == near(whole.bound)


def test_the_continuation_takes_each_solve_as_a_round_and_ends_tight():
    history = solve(random_binary(10, 3)[0], method="sequential", polish=False).history
    assert [entry.number for entry in history] == list(range(len(history)))
    assert history[1].residual > 1e-2
    assert max(entry.penalty for entry in history) > history[1].penalty
    assert history[-1].residual < 1e-6


def test_momentum_shortens_rounds_that_crawl(monkeypatch):
    def first_feasible_round():
        history = solve(problem, method="sequential", polish=False, max_rounds=60).history
        return next((entry.number for entry in history if entry.violation <= 1e-6), math.inf)

    problem = families.output_feedback(4, 1).problem
    with_momentum = first_feasible_round()
    monkeypatch.setattr(centres, "_TOP_MOMENTUM", 0.0)
    assert with_momentum < min(60, first_feasible_round())


@pytest.mark.slow
@pytest.mark.parametrize("rule", ["auto", "constant"])
def test_psdp_solves_distance_problems_on_five_by_five_cells(rule):
    counts = distance_counts(5)
    problems = [distance_problem(5, each) for each in counts[np.random.default_rng(1).permutation(len(counts))[:6]]]
    assert sum(solve(problem, method="psdp", polish=False, step_rule=rule).x is not None for problem in problems) >= 5


@pytest.mark.long
def test_sequential_identifies_a_system_by_itself_in_factored_form():
    A, B, inputs, observed = system_identification.simulate(6, 4, 120)
    problem = from_pyomo(system_identification.build_model(6, inputs, observed))
    result = solve(problem, method="sequential", polish=False)
    found = {problem.variable_name(index): value for index, value in enumerate(result.x)}
    assert "lowrank" in notes(result)
    assert set(sources(result)) == {"sequential"}
    for name, truth in (("A", A), ("B", B)):
        assert [found[f"{name}[{i},{j}]"] for i, j in np.ndindex(truth.shape)] == near(truth.ravel(), 0.01)


@pytest.mark.parametrize("options", [{"relaxation": "chordal"}, {"method": "psdp", "polish": False}])
@pytest.mark.parametrize("first", [0, 2e6])
def test_a_fraction_of_an_integer_without_a_square_ends_the_rounds(options, first):
    row = LinearConstraint([0.1, 2, 3, -7], 0.55 - 2 * first, 0.6 - 2 * first)
    bounds = {"lower": [-1, *[first] * 3], "upper": [1, *[first + 6] * 3], "integer": [False, True, True, True]}
    problem = QCQP.from_arrays(np.diag([-1.0, 0, 0, 0]), [0.3, 1, 1, 1], constraints=[row], **bounds)
    assert solve(problem, options, max_rounds=5).x is None


@both
def test_the_mixing_method_takes_an_integer_far_out(method):
    centre = 2e6 + 2.5
    Q, c = np.array([[0, 1, 0], [0, 0, 0], [0, 0, 1.0]]), [0, 0, -2 * centre]
    problem = QCQP.from_arrays(Q, c, centre**2, lower=[-1, -1, 2e6], upper=[1, 1, 4e6], integer=[False, False, True])
    assert solve(problem, method=method, engine="lowrank", polish=False, max_rounds=3).bound <= -0.75

"""Each example runs, and reaches an answer that is known by other means."""

import itertools
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import minimize

from examples import (
    assignment,
    beamforming,
    circle_packing,
    heat_exchangers,
    maxcut,
    optimal_power_flow,
    output_feedback,
    pooling,
    portfolio,
    quickstart,
    robust_qcqp,
    sensor_localisation,
    system_identification,
)
from pyomo_qcqp_penalty import compare, relax
from tests.support import near

ROOT = Path(__file__).parents[1]


@pytest.mark.parametrize(("example", "value"), [(quickstart, -17), (maxcut, 12), (robust_qcqp, 6)])
def test_known_optima(example, value):
    results = example.main()
    assert (results.solver.termination_condition, results.details.objective) == ("optimal", near(value))


def test_heat_exchangers_against_a_grid_of_temperatures():
    first, second = np.meshgrid(np.linspace(100, 299, 200), np.linspace(100, 399, 300))
    areas = [(first - 100) / (120 * (300 - first)), (second - first) / (80 * (400 - second)), (500 - second) / 4000]
    best = sum((1e5 * area[second >= first]) ** 0.6 for area in areas).min()
    results = heat_exchangers.main()
    assert (results.solver.termination_condition, results.details.objective) == ("optimal", near(best))


def test_circle_packing():
    assert circle_packing.main().details.objective == near((2**0.5 - 1) / 2, 1e-6)


def test_pooling_beats_ipopt():
    table = pooling.main()
    assert (table["psdp"].objective, table["ipopt"].objective) == near([400, 100])


def test_portfolio_against_every_choice_of_assets():
    mean, beta, own = np.array(list(portfolio.ASSETS.values())).T
    covariance, risks = portfolio.MARKET_VARIANCE * np.outer(beta, beta) + np.diag(own), []
    for held in itertools.combinations(range(8), 3):
        rows = [
            {"type": "eq", "fun": lambda w: w.sum() - 1},
            {"type": "ineq", "fun": lambda w: mean @ w - 0.08},
        ]
        bounds = [(0, int(k in held)) for k in range(8)]
        answer = minimize(lambda w: w @ covariance @ w, np.ones(8) / 8, bounds=bounds, constraints=rows, tol=1e-12)
        risks += [answer.fun] * answer.success
    assert portfolio.main().details.objective == pytest.approx(min(risks), rel=1e-4)


def test_assignment_against_every_permutation():
    model = assignment.build_model()
    placements = (dict(zip(model.departments, rooms)) for rooms in itertools.permutations(model.rooms))
    least = min(sum(model.flow[d, e] * model.distance[room[d], room[e]] for d, e in model.flow) for room in placements)
    assert assignment.main().details.objective == least


def test_power_flow_against_ipopt():
    model = optimal_power_flow.build_model(optimal_power_flow.read_case(optimal_power_flow.SMALL_CASE))
    assert optimal_power_flow.main().details.objective == near(compare(model, ["ipopt"])["ipopt"].objective)


def test_sensors_and_dynamics_are_recovered():
    assert sensor_localisation.main() < 1e-5
    assert max(system_identification.main()) < 0.005


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (1, 2, 3))])
@pytest.mark.long
def test_output_feedback_stabilises(seed):
    assert np.linalg.eigvals(output_feedback.A).real.max() > 0
    assert output_feedback.main(seed).real.max() == pytest.approx(-output_feedback.RATE, abs=0.01)


def test_beamforming_meets_the_semidefinite_bound():
    users = beamforming.channels(8, [-60, -35, -10, 5, 20, 45, 70])
    result = beamforming.main()
    assert np.abs(users.conj() @ result.x).min() == near(1)
    assert np.linalg.norm(result.x) ** 2 == near(relax(beamforming.build_problem(users), engine="clarabel").bound)

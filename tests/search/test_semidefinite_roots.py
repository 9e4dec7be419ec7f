"""What the default makes of a semidefinite root on the application families, and that those families are sound."""

import numpy as np
import pytest

from benchmarks import application_families as families
from benchmarks.application_peers import ipopt_from_ten_starts, randomised_relaxation
from pyomo_qcqp_penalty import solve
from tests.support import near


@pytest.mark.parametrize(
    "application", [families.rotation_averaging(150, 150, 0), families.pose_graph(150, 20, 0, 0.03)]
)
def test_an_exact_factored_root_comes_first_and_closes_the_gap(application):
    result = solve(application.problem)
    relaxations = [event.text for event in result.events if event.text.startswith("Relaxation:")]
    assert (result.status, result.nodes) == ("optimal", 0)
    assert "lowrank" in relaxations[0]


@pytest.mark.parametrize("method", ["auto", "global"])
@pytest.mark.long
def test_the_samples_of_a_root_lead_to_a_point_as_good_as_ipopts_best(method):
    application = families.state_estimation(20, 1)
    result = solve(application.problem, method=method, node_limit=40)
    assert result.objective <= 1.0001 * ipopt_from_ten_starts(application, 10)


def test_the_default_samples_its_root_until_it_has_a_good_beamformer():
    application = families.multicast(6, 20, 3)
    assert solve(application.problem).objective <= 1.0001 * ipopt_from_ten_starts(application, 10)


@pytest.mark.parametrize("name", families.FAMILIES)
def test_a_familys_recovery_keeps_a_good_point_feasible_and_as_good(name):
    build, sizes = families.FAMILIES[name]
    application = build(*sizes[0], 0)
    problem, result = application.problem, solve(application.problem, method="sequential", max_rounds=1)
    recovered = application.recover(result.x)
    assert problem.violation(recovered) <= 1e-5
    assert problem.sign * (problem.value(recovered) - result.objective) <= 1e-4 * (1 + abs(result.objective))


def test_both_peers_reach_a_proved_optimum_on_an_easy_model():
    application = families.rotation_averaging(4, 1, 0)
    result = solve(application.problem)
    assert result.status == "optimal"
    assert np.array([peer(application, 20) for peer in (randomised_relaxation, ipopt_from_ten_starts)]) == near(
        result.objective
    )

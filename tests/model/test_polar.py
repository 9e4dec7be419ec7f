"""Models in polar coordinates, and models whose equalities define most of their variables."""

from unittest.mock import patch

import numpy as np
import pyomo.environ as pyo
import pytest

from examples import optimal_power_flow
from pyomo_qcqp_penalty.base.runtime import Deadline, numerical_environment
from pyomo_qcqp_penalty.plugin.extraction import extract
from pyomo_qcqp_penalty.problem.model.rectangular import rectangular_form
from pyomo_qcqp_penalty.reductions.structure.defined_variables import find_definitions
from pyomo_qcqp_penalty.search.tree.branching import inputs as input_branching
from tests.planted.families import build as planted
from tests.support import near, solve_model

from .test_claims import FREE, build


def power_flow(polar):
    return optimal_power_flow.build_model(optimal_power_flow.read_case(optimal_power_flow.SMALL_CASE), polar)


def test_polar_power_flow_gets_the_bound_of_the_rectangular_form():
    polar, rectangular = (solve_model(power_flow(each), method="relax").details.bound for each in (True, False))
    plain = solve_model(power_flow(True), method="relax", relaxation="lp")
    assert polar == near(rectangular, 1e-3)
    assert plain.details.bound < 0.99 * polar


def test_both_forms_have_one_proved_optimum():
    polar, rectangular = (solve_model(power_flow(each), method="global").details for each in (True, False))
    assert (polar.status, polar.objective) == ("optimal", near(rectangular.objective))


@numerical_environment()
def test_the_rectangular_form_holds_each_planted_point_with_its_value():
    checked = 0
    for seed in range(40):
        case = planted("polar", seed)
        read = extract(case.model, Deadline())
        model, x = read.model, np.array([float(case.point[each.name]) for each in read.variables])
        if (form := rectangular_form(model, model.box, Deadline())) is not None:
            symbols = form.model.graph.evaluate(form.from_polar(x)).symbols
            assert form.model.outer.violation(symbols) < 1e-9 * (1 + np.abs(symbols).max() ** 2)
            assert form.model.outer.value(symbols) == near(model.value(x), 1e-9)
            checked += 1
    assert checked >= 20


@pytest.fixture
def network():
    """A net with two inputs and two layers of five neurons, each with its own variables; and its least output."""
    rng, grid = np.random.default_rng(0), np.linspace(-2, 2, 400)
    first, second, last = (2 * rng.standard_normal(shape) for shape in ((5, 2), (5, 5), 5))

    def rows(*x):
        layers = ((first, x[:2], x[2:7]), (second, x[2:7], x[7:]))
        return [z == pyo.tanh(sum(w * u) + 0.5) for weights, u, values in layers for w, z in zip(weights, values)]

    outputs = last @ np.tanh(second @ np.tanh(first @ np.reshape(np.meshgrid(grid, grid), (2, -1)) + 0.5) + 0.5)
    return build([(-2, 2)] * 2 + [FREE] * 10, lambda *x: sum(last * x[7:]), rows), outputs.min()


def test_the_inputs_of_a_network_are_found_and_give_the_rest(network):
    read = extract(network[0], Deadline())
    with numerical_environment():
        definitions = find_definitions(read.model)
        symbols = read.model.graph.evaluate(definitions.completed(np.ones(12))).symbols
    assert {read.variables[each].name for each in definitions.inputs} == {"x[0]", "x[1]"}
    assert read.model.outer.row_excess(symbols) == near(np.zeros(10), 1e-12)


def test_a_network_is_proved_at_the_least_value_of_a_grid(network):
    model, least = network
    result = solve_model(model, method="global").details
    assert (result.status, result.objective) == ("optimal", near(least, 1e-3))
    assert result.bound <= least


@pytest.mark.parametrize(("inputs", "is_split"), [(2, True), (3, False)])
def test_inputs_are_split_only_if_they_define_many_rows_for_their_number(inputs, is_split):
    rng = np.random.default_rng(0)
    weights, last = 2 * rng.standard_normal((12, inputs)), rng.standard_normal(12)
    model = build(
        [(-2, 2)] * inputs + [FREE] * 12,
        lambda *x: sum(last * x[inputs:]),
        lambda *x: [z == pyo.tanh(sum(w * x[:inputs]) + 0.5) for w, z in zip(weights, x[inputs:])],
    )
    with patch.object(input_branching, "bisect", wraps=input_branching.bisect) as bisect:
        assert solve_model(model, method="global", node_limit=10).details.nodes > 1
    assert bisect.called == is_split

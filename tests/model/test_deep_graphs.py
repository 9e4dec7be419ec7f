"""The kernels for a deep graph, against the passes over its layers."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression

from pyomo_qcqp_penalty.base.runtime import Deadline, Kernel
from pyomo_qcqp_penalty.base.safe import Box
from pyomo_qcqp_penalty.plugin.extraction import extract
from pyomo_qcqp_penalty.problem.model import graph as graph_module
from pyomo_qcqp_penalty.problem.model import node_loops

STEPS = {
    "waves": lambda s, a: pyo.sin(3 * s) * 0.3 + pyo.cos(a),
    "an integrator": lambda s, a: pyo.sin(s) + 0.01 * a,
    "roots and powers": lambda s, a: pyo.sqrt(s + a + 1) ** 0.7,
    "kinks": lambda s, a: abs(0.5 * s - a),
    "quotients": lambda s, a: (s + 1) / (2.1 + a) + 1 / (a + 3),
    "poles": lambda s, a: a / (s + a + 0.25),
    "logarithms": lambda s, a: pyo.log(2 + pyo.exp(a - s)),
    "saturation": lambda s, a: pyo.atan(pyo.tanh(s + a)) + 1 / (1 + pyo.exp(-a)),
    "extremes": lambda s, a: MinExpression((MaxExpression((s + a, 0.2 * a)), 3 - a)),
    "overflow": lambda s, a: pyo.exp(s * a),
    "atoms with no code": lambda s, a: pyo.asinh(s + a) + pyo.floor(3 * a),
}


def recurrence(step, length=30):
    model = pyo.ConcreteModel()
    model.u, state = pyo.Var(range(length), bounds=(-1, 1.5)), 0.5
    for u in model.u.values():
        state = step(state, u)
    model.cost = pyo.Objective(expr=state)
    return model


def deep_and_layered(name):
    """The same graph twice, once taken for deep."""
    layered = extract(recurrence(STEPS[name]), Deadline()).model.graph
    vars(deep := replace(layered))["is_deep"] = True
    return deep, layered


def points(n):
    return [np.zeros(n), np.ones(n), *np.random.default_rng(0).uniform(-1, 1.5, (2, n))]


@pytest.fixture(autouse=True)
def without_warnings():
    with np.errstate(all="ignore"):
        yield


@pytest.mark.parametrize("name", STEPS)
def test_a_deep_graph_has_the_values_and_derivatives_of_its_layers(name):
    deep, layered = deep_and_layered(name)
    for x, accurately in zip(points(deep.n), (False, True, False, True)):
        at = layered.evaluate(x, accurately)
        if np.isfinite(at.symbols).all():
            assert np.hstack(deep.evaluate(x, accurately)) == pytest.approx(np.hstack(at), rel=1e-9, abs=1e-12)
            chain = layered.arguments.jacobian(at.symbols)[-3:], at, layered.slopes(at), np.arange(deep.n)
            assert deep.by_inputs(*chain).toarray() == pytest.approx(layered.by_inputs(*chain).toarray(), rel=1e-9)


@pytest.mark.parametrize("name", STEPS)
def test_the_guessed_ranges_pass_their_check_and_are_about_those_of_the_layers(name):
    deep, layered = deep_and_layered(name)
    vars(deep)["_uncoded_layers"] = deep._uncoded_layers
    vars(deep)["layers"] = None  # a guess that fails would pass over them
    for x in points(deep.n):
        for radius in (0.0, 0.01, 10.0, np.inf):
            ours, theirs = (np.hstack(each.enclose(Box(x - radius, x + radius))) for each in (deep, layered))
            values = np.hstack(layered.evaluate(x, accurately=True))
            assert not ((ours[0] > values) | (ours[1] < values)).any()
            if name not in ("poles", "overflow"):  # these magnify the last digits
                assert ours == pytest.approx(theirs, rel=1e-9, abs=1e-9)


def test_a_guess_that_is_too_narrow_is_not_used(monkeypatch):
    deep, layered = deep_and_layered("an integrator")
    guess = node_loops.NodeLoops.guess_ranges

    def narrow(self, nodes, floors, ends, arguments):
        guess(self, nodes, floors, ends, arguments)
        ends[1, deep.n + deep.count // 2] -= 1e-9

    monkeypatch.setattr(node_loops.NodeLoops, "guess_ranges", narrow)
    box = Box(np.zeros(deep.n), np.ones(deep.n))
    assert np.array_equal(deep.enclose(box).symbols, layered.enclose(box).symbols)


def test_the_loops_over_nodes_give_the_same_bits_interpreted_and_compiled(monkeypatch):
    graphs = [deep_and_layered(name)[0] for name in STEPS]

    def results():
        pairs = [(graph, x) for graph in graphs for x in points(graph.n)]
        values = [graph.evaluate(x, True).symbols for graph, x in pairs]
        return np.hstack(values + [np.ravel(graph.enclose(Box(x, x + 0.1)).symbols) for graph, x in pairs])

    with monkeypatch.context() as patch:
        patch.setattr(Kernel, "run", lambda self, deadline, steps, *arguments: self._interpreted(*arguments))
        interpreted = results()
    monkeypatch.setattr("pyomo_qcqp_penalty.base.runtime.kernels._INTERPRETED_STEPS", -1)
    assert np.array_equal(results(), interpreted, equal_nan=True)


def test_nested_roots_are_proved_with_no_pass_over_their_layers(monkeypatch):
    model = recurrence(lambda s, a: pyo.sqrt(s + a + 1), 400)
    model.cost.expr = sum(model.u.values()) - model.cost.expr
    model.u.setlb(0)
    monkeypatch.setattr(graph_module.Graph, "layers", None)
    results = pyo.SolverFactory("psdp").solve(model)
    assert results.solver.termination_condition == "optimal"
    assert results.problem.lower_bound == pytest.approx(-(1 + 5**0.5) / 2)

"""The examples of docs/extending.md, each added as that page says, and used in a solve."""

import re
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings

from pyomo_qcqp_penalty import QCQP, solve
from pyomo_qcqp_penalty.bounds.cuts.separator_list import LINEAR_SEPARATORS
from pyomo_qcqp_penalty.bounds.relaxation.linear import linear_relaxation
from pyomo_qcqp_penalty.problem.functions.by_name import BY_NAME
from pyomo_qcqp_penalty.problem.functions.trigonometric import Sine
from pyomo_qcqp_penalty.search.tree import node_loop
from tests.model.test_claims import build
from tests.model.test_estimators import check_function
from tests.planted.witness import watching
from tests.support import near, random_arrays, seeds, solve_model, true_optimum

EXAMPLES = {}
for block in re.findall(
    r"```python\n(.*?)```", (Path(__file__).parents[1] / "docs/extending.md").read_text("utf-8"), re.S
):
    exec(block, EXAMPLES)


def test_the_function_agrees_with_its_values():
    check_function(EXAMPLES["Tanh"]())


@pytest.mark.parametrize("relaxation", ["lp", "sdp+rlt"])
@pytest.mark.parametrize("function", [EXAMPLES["Tanh"](), Sine()], ids=repr)
@settings(max_examples=4)
@given(seeds)
def test_a_function_whose_curvature_changes_is_solved_to_the_optimum_of_a_grid(function, relaxation, seed):
    a, b, c = np.random.default_rng(seed).uniform(-2, 2, 3).tolist()

    def objective(x, y, f):
        return a * f(2 * x) + b * f(x - 2 * y) + c * x * f(y) + 0.1 * (x * x + y * y)

    x, y = (grid.ravel() for grid in np.meshgrid(*[np.linspace(-3, 3, 769)] * 2))
    best = np.argmin(values := objective(x, y, function.value))
    model = build([(-3, 3)] * 2, lambda x, y: objective(x, y, getattr(pyo, function.name)))
    with pytest.MonkeyPatch.context() as patch, watching({"x[0]": x[best], "x[1]": y[best]}):
        patch.setitem(BY_NAME, function.name, function)
        result = solve_model(
            model, method="global", relaxation=relaxation, polish=False, rel_gap=1e-3, timelimit=20
        ).details
    assert result.status == "optimal"
    assert result.bound <= values[best]
    assert result.objective == pytest.approx(values[best], rel=2e-3, abs=1e-3)


def test_the_cut_raises_the_bound_of_the_root(monkeypatch):
    """The products with z hide that the rest is (x - y)². The optimum is -0.02."""
    model = build([(-1, 1)] * 3, lambda x, y, z: x * x + y * y - 2 * x * y + 0.01 * z * (x + y))

    def root_bound():
        result = solve_model(model, method="global", relaxation="lp", polish=False, node_limit=0).details
        return result.bound

    before = root_bound()
    monkeypatch.setattr(linear_relaxation, "LINEAR_SEPARATORS", [*LINEAR_SEPARATORS, EXAMPLES["DIFFERENCE_SQUARES"]])
    with watching({"x[0]": 1, "x[1]": 1, "x[2]": -1}):
        assert before < -0.1 < root_bound() <= -0.02


@pytest.mark.parametrize("relaxation", ["lp", "sdp"])
@pytest.mark.parametrize(
    ("among", "name"), [("PROPAGATORS", "propagate_again"), ("BRANCHING_RULES", "branch_on_the_most_fractional")]
)
def test_a_step_of_the_node_loop_serves_both_trees(among, name, relaxation, monkeypatch):
    calls = []
    added = {name: lambda node: calls.append(node) or EXAMPLES[name](node)}
    monkeypatch.setattr(node_loop, among, added | getattr(node_loop, among))
    for arrays in (random_arrays(seed, "integer", n=6) for seed in range(4)):
        result = solve(QCQP.from_arrays(**arrays), method="global", relaxation=relaxation, polish=False)
        assert (result.status, result.objective) == ("optimal", near(true_optimum(arrays)))
    assert calls

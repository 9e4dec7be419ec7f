"""The option `resume`."""

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_qcqp_penalty import QCQP, ModelError, OptionError, QuadraticConstraint, solve, to_pyomo
from pyomo_qcqp_penalty.cli import main
from tests.search.test_integer_strategy import side_by_side
from tests.support import assert_brackets, hard_problem, near, random_arrays, solve_model, true_optimum


def has_resumed_trees(result):
    return any(event.text == "last solve" and event.open_nodes for event in result.events)


@pytest.mark.parametrize("relaxation", ["lp", "2x2+rlt"])
@pytest.mark.parametrize("kind", ["integer", "continuous"])
def test_a_few_nodes_at_a_time_reach_the_proof(relaxation, kind):
    arrays = random_arrays(4, kind, n=9, rows=3)
    problem, optimum = QCQP.from_arrays(**arrays), true_optimum(arrays)
    options = {"method": "global", "relaxation": relaxation, "polish": False}
    whole = solve(problem, options)
    results = [solve(problem, options, node_limit=max(whole.nodes // 4, 6))]
    while results[-1].status != "optimal" and len(results) < 20:
        results.append(solve(problem, options, node_limit=max(whole.nodes // 4, 6), resume=True))
    for result in results:
        assert_brackets(result, optimum, problem.maximize)
    assert results[-1].status == "optimal"
    assert has_resumed_trees(results[-1])
    assert sum(each.nodes for each in results) < 2 * whole.nodes
    assert np.diff([problem.sign * each.bound for each in results]).min() >= 0


def test_an_interrupted_solve_goes_on_with_its_point_and_its_tree():
    problem = hard_problem(16)
    first = solve(problem, method="global", callback=lambda event: event.nodes > 0)
    second = solve(problem, method="global", resume=True, node_limit=5)
    assert first.status == "userInterrupt"
    assert has_resumed_trees(second)
    assert first.bound <= second.bound <= second.objective <= first.objective


def unfinished_model():
    rng, model = np.random.default_rng(0), pyo.ConcreteModel()
    model.p, model.q = pyo.Param(initialize=1, mutable=True), pyo.Param(initialize=1, mutable=True)
    model.x = pyo.Var(range(20), bounds=(-1, 1))
    x = list(model.x.values())
    model.cost = pyo.Objective(expr=sum(rng.normal() * a * b for a in x for b in x) + pyo.exp(model.q * x[0] + x[1]))
    model.cap = pyo.Constraint(expr=x[0] * x[1] + model.p * x[2] <= 0.1)
    assert solve_model(model, relaxation="lp", node_limit=25).details.status == "maxIterations"
    return model


@pytest.mark.parametrize(
    ("change", "name"),
    [
        (lambda model: model.x[3].setub(2), r"the domain of x\[3\]"),
        (lambda model: model.p.set_value(1 + 1e-15), "cap"),
        (lambda model: model.q.set_value(2), "a nonlinear term"),
        (lambda model: model.cap.deactivate(), "the number of"),
        (lambda model: model.cost.set_sense(pyo.maximize), "the objective"),
    ],
)
def test_a_changed_model_is_refused_by_name_and_nothing_is_lost(change, name):
    model = unfinished_model()
    changed = model.clone()
    change(changed)
    with pytest.raises(ModelError, match=f"cannot be resumed, since {name}"):
        solve_model(changed, relaxation="lp", resume=True)
    assert has_resumed_trees(solve_model(model, relaxation="lp", node_limit=1, resume=True).details)


def test_arrays_that_were_changed_in_place_are_refused():
    problem = hard_problem(16)
    solve(problem, node_limit=0)
    problem.upper[2] = 3
    with pytest.raises(ModelError, match=r"the domain of x\[2\]"):
        solve(problem, resume=True)


def test_a_smaller_gap_keeps_only_the_point_and_the_bound_and_another_tolerance_nothing():
    model = unfinished_model()
    with pytest.raises(OptionError, match="another feas_tol"):
        solve_model(model, resume=True, feas_tol=1e-9)
    result = solve_model(model, relaxation="lp", node_limit=1, resume=True, rel_gap=1e-7).details
    assert not has_resumed_trees(result)
    assert [event.text for event in result.events[1:3]] == [
        "last solve",
        "The trees start anew, since rel_gap has changed.",
    ]


def test_after_a_proof_there_is_nothing_to_resume():
    solve(hard_problem(2))
    result = solve(hard_problem(3), resume=True)
    assert result.status == "optimal"
    assert "nothing to resume" in result.events[1].text


def test_a_point_that_owes_its_value_to_the_tolerance_does_not_close_a_resumed_solve():
    rng = np.random.default_rng(0)
    Q, pinned = np.pad(rng.standard_normal((14, 14)), (0, 1)), np.arange(15) == 14
    problem = QCQP.from_arrays(
        Q, 2e5 * pinned, constraints=[QuadraticConstraint(np.diag(1.0 * pinned), upper=0)], lower=-1, upper=1
    )
    best = solve(problem, method="global").objective
    assert solve(problem, relaxation="lp", node_limit=1).status == "maxIterations"
    result = solve(problem, method="global", resume=True, x0=-9e-4 * pinned)
    assert (result.status, result.objective) == ("optimal", near(best, 1e-3))


def test_a_later_change_to_the_arrays_of_the_last_solve_does_not_leak():
    arrays = random_arrays(4, "continuous", n=9, rows=3)
    first = QCQP.from_arrays(**arrays)
    assert solve(first, relaxation="lp", node_limit=1).status == "maxIterations"
    first.upper[:] = first.lower
    result = solve(QCQP.from_arrays(**arrays), method="global", relaxation="lp", resume=True)
    assert (result.status, result.objective) == ("optimal", near(true_optimum(arrays)))


def test_components_that_are_done_with_are_not_searched_again():
    problem = side_by_side([random_arrays(seed, "mixed", n=6) | {"maximize": False} for seed in range(7)])
    whole = solve(problem, options := {"method": "global", "relaxation": "lp"})
    results = [solve(problem, options, node_limit=whole.nodes // 2)]
    while results[-1].status != "optimal" and len(results) < 12:
        results.append(solve(problem, options, resume=True, node_limit=whole.nodes // 2))
    assert (results[-1].status, results[-1].objective) == ("optimal", near(whole.objective))
    assert len(results) > 1


def test_the_command_does_not_advise_it(tmp_path, capsys):
    to_pyomo(hard_problem(30)).write(str(tmp_path / "model.nl"))
    main([str(tmp_path / "model.nl"), "timelimit=0.3"])
    assert capsys.readouterr().out.endswith("To go on, set method=global with a longer timelimit.\n")

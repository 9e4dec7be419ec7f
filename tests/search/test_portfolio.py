"""What the tasks of a search owe to each other, to the workers and to a later solve."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_qcqp_penalty import QCQP, solve
from pyomo_qcqp_penalty.base.options.options import Options
from pyomo_qcqp_penalty.base.options.settings import Settings
from pyomo_qcqp_penalty.base.runtime import Deadline, Stopped
from pyomo_qcqp_penalty.bounds.relaxation.planner import Planner
from pyomo_qcqp_penalty.points.state.solve_state import SolveState
from pyomo_qcqp_penalty.problem.model.reformulation import reformulate
from pyomo_qcqp_penalty.problem.model.stated import Model
from pyomo_qcqp_penalty.search.portfolio import portfolio
from pyomo_qcqp_penalty.search.portfolio.bound_task import BoundTask
from pyomo_qcqp_penalty.search.portfolio.component_task import ComponentsTask, hard_components
from pyomo_qcqp_penalty.search.portfolio.worker_orders import Order, Subtree, Worker
from pyomo_qcqp_penalty.search.portfolio.workers import Workers
from pyomo_qcqp_penalty.search.tree.nodes import Node
from tests.support import assert_brackets, hard_problem, random_arrays, solve_model, true_optimum

BY_THE_TREE = {"method": "global", "relaxation": "lp", "polish": False}
BRIEF = Settings(auto_least=0.1, auto_most=0.2)


class Idle(BoundTask):
    def steps(self):
        while True:
            yield None


def state_of(problem):
    return SolveState(reformulate(Model.of(problem)), Options(), Deadline())


def test_a_worker_proves_nothing_beyond_a_point_that_the_main_process_may_refuse():
    state = state_of(QCQP.from_arrays(-np.ones((3, 3)), lower=0, upper=1, integer=True))
    planner = Planner(state.problem, replace(state.options, relaxation="lp"))
    worker = Worker(state.reformulation, state.presolved, planner.convexity, state.options)
    worker._state.incumbent.offer(np.ones(3), "its own")
    job = Subtree(planner.main_plan(), Node(state.problem.box), np.zeros((3, 3)), np.inf)
    report = worker.carry_out(Order(job, 1.0, "", None, (np.inf, None), None, {}, 10.0, 0))
    assert not report.open_nodes
    assert report.bound <= -9


def test_nodes_that_are_out_when_the_time_ends_are_kept(monkeypatch):
    arrays, lent = random_arrays(3, "binary", n=12, rows=2), []
    problem, settings = QCQP.from_arrays(**arrays), Settings(small_tree=0)

    def stop(self, job, report):
        lent.append(self._tree_of(job).open_count)
        self._stream.finished.put((SimpleNamespace(job=job), report))  # so that it stops `close` too
        raise Stopped

    monkeypatch.setattr(Workers, "_take", stop)
    with ThreadPoolExecutor(1) as executor:
        solve(problem, BY_THE_TREE, executor=executor, settings=settings)
    resumed = solve(problem, BY_THE_TREE, resume=True, settings=settings)
    assert next(event.open_nodes for event in resumed.events if event.open_nodes) == lent[-1]
    assert_brackets(resumed, true_optimum(arrays), arrays["maximize"])


def test_a_task_that_closes_the_gap_before_its_rival_has_a_root_still_has_a_weight():
    state, rivals = state_of(QCQP.from_arrays(-np.eye(2), lower=0, upper=1)), []
    rivals += [Idle(name, state, rivals, 0.0) for name in ("tree", "root")]
    state.incumbent.offer(np.ones(2), "test")
    rivals[0].has_root = True
    rivals[0].prove(-2.0)
    assert rivals[0].weight == 1


def test_solves_of_a_few_nodes_each_go_on_with_the_small_tree():
    arrays = random_arrays(4, "integer", n=6, rows=2)
    problem = QCQP.from_arrays(**arrays)
    results = [solve(problem, BY_THE_TREE, node_limit=2)]
    while results[-1].status != "optimal" and len(results) < 30:
        results.append(solve(problem, BY_THE_TREE, node_limit=2, resume=True))
    assert len(results) > 1
    assert results[-1].status == "optimal"
    assert_brackets(results[-1], true_optimum(arrays), arrays["maximize"])


def test_auto_ends_although_the_bound_of_a_component_never_rises():
    rng, model = np.random.default_rng(0), pyo.ConcreteModel()
    model.x, model.miss = pyo.Var(range(2), range(40), within=pyo.Binary), pyo.Var(range(2), bounds=(0, 2000))
    model.cost, model.rows = pyo.Objective(expr=sum(model.miss.values())), pyo.ConstraintList()
    for part, _ in np.ndindex(2, 5):
        weights = rng.integers(100, size=40).tolist()
        excess = sum(weight * model.x[part, k] for k, weight in enumerate(weights)) - sum(weights) // 2
        model.rows.add(excess <= model.miss[part])
        model.rows.add(-excess <= model.miss[part])
    assert solve_model(model, settings=BRIEF, timelimit=10).details.status != "maxTimeLimit"


def test_auto_does_not_wait_without_end_for_a_promising_root(monkeypatch):
    class Promising(Idle):
        prior = 5.0

    monkeypatch.setattr(portfolio, "_LONGEST_ROOT", 0.5)
    monkeypatch.setattr(portfolio, "may_have_a_rectangular_form", lambda state: True)
    monkeypatch.setattr(portfolio, "RectangularTask", lambda state, rivals, _: Promising("idle", state, rivals, 0.0))
    assert solve(hard_problem(25), relaxation="lp", settings=BRIEF, timelimit=10).status != "maxTimeLimit"


def test_no_component_is_set_up_after_the_deadline():
    state = state_of(QCQP.from_arrays(-np.eye(2), lower=0, upper=1))
    task = ComponentsTask(state, hard_components(state.problem, np.ones(2, dtype=bool)), [], lambda part: iter(()))
    state.deadline.expire()
    with pytest.raises(Stopped):
        next(task.steps())

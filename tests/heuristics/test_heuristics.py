"""Each heuristic alone, on a model of its kind whose optimum is known, and the scheduler that shares their work."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import LinearConstraint

from benchmarks.families import assignment, assignment_data
from examples import circle_packing
from pyomo_qcqp_penalty import QCQP, QuadraticConstraint, from_pyomo
from pyomo_qcqp_penalty.base.options.options import Options
from pyomo_qcqp_penalty.base.options.settings import Settings
from pyomo_qcqp_penalty.base.runtime.deadline import Deadline
from pyomo_qcqp_penalty.base.runtime.environment import numerical_environment
from pyomo_qcqp_penalty.bounds.relaxation.planner import Planner
from pyomo_qcqp_penalty.points.heuristics import point_search
from pyomo_qcqp_penalty.points.heuristics.context import Heuristic
from pyomo_qcqp_penalty.points.heuristics.findings import Findings
from pyomo_qcqp_penalty.points.heuristics.heuristic_list import HEURISTICS
from pyomo_qcqp_penalty.points.heuristics.moves import switching
from pyomo_qcqp_penalty.points.local_search.fix_and_propagate import fix_and_propagate
from pyomo_qcqp_penalty.points.state.solve_state import SolveState
from pyomo_qcqp_penalty.problem.model.reformulation import reformulate
from pyomo_qcqp_penalty.problem.model.stated import Model
from pyomo_qcqp_penalty.reductions.presolve.pipeline import presolve
from pyomo_qcqp_penalty.reductions.tightening.fbbt import FBBT
from pyomo_qcqp_penalty.search.tree.linear_nodes import LinearNodes
from tests.support import near, solve_model, true_optimum

BY_NAME = {heuristic.name: heuristic for heuristic in HEURISTICS}


def scheduled(heuristics, problem, start=None, steps=40, goal=-math.inf, near_miss=None, has_linear_root=False):
    """The state after these heuristics alone have had some turns."""
    with pytest.MonkeyPatch.context() as patch, numerical_environment():
        patch.setattr(point_search, "HEURISTICS", heuristics)
        state = SolveState(reformulate(Model.of(problem)), Options(), Deadline())
        state.use_presolved(presolve(state.original, 1e-6, state.deadline))
        if start is not None:
            assert state.incumbent.offer(np.asarray(start, dtype=float), "start")
        if near_miss is not None:
            assert not state.offer(state.reduce(np.asarray(near_miss, dtype=float)), "start")
        found = Findings(state, Planner(state.problem, state.options))
        turns = point_search.PointSearch(found, lambda: 1.0)
        if has_linear_root:
            planner = Planner(state.problem, Options(relaxation="lp"))
            nodes = LinearNodes(state, planner, planner.main_plan(cuts=True), state.problem.box)
            nodes.bound_on(nodes.linear.root, 5)
            found.add_linear_root(nodes.linear, nodes.fbbt, nodes.guide())
        for _ in range(steps):
            if state.incumbent.value > goal + 1e-5 * max(abs(goal), 1) or goal == -math.inf:
                turns.step()
    return state


def assert_reaches(name, problem, optimum, start=None, **more):
    state = scheduled([replace(BY_NAME[name], is_ready=lambda context: True)], problem, start, goal=optimum, **more)
    assert state.incumbent.value == near(optimum)
    assert [event.text for event in state.progress.events if event.kind == "incumbent"][-1] == name


def plant_choice():
    """Open two of four plants; plant k makes at most 4 + k, at a concave cost. The demand is 9."""
    capacity, Q = 4.0 + np.arange(4), np.diag([-0.1, -0.2, -0.1, -0.05, 0, 0, 0, 0])
    rows = [LinearConstraint(np.eye(8)[k] - capacity[k] * np.eye(8)[4 + k], ub=0) for k in range(4)]
    rows += [LinearConstraint([1] * 4 + [0] * 4, 9, 9), LinearConstraint([0] * 4 + [1] * 4, ub=2)]
    rows.append(QuadraticConstraint(np.diag([1.0, 0, 0], 5) + np.diag([1.0] + [0] * 6, 1), upper=30))
    return {
        "Q": Q, "c": np.array([3, 3, 4, 5, 2, 0.3, 1, 6]), "constant": 0.0, "constraints": rows, "maximize": False,
        "lower": np.zeros(8), "upper": np.append(capacity, np.ones(4)), "integer": np.arange(8) >= 4,
    }  # fmt: skip


@pytest.mark.parametrize("name", ["penalty_milp", "cover", "descent", "factored"])
def test_a_mixed_integer_model_is_solved_from_nothing(name):
    assert_reaches(name, QCQP.from_arrays(**plant_choice()), true_optimum(plant_choice()))


@pytest.mark.parametrize("name", ["neighbourhood", "switching"])
def test_a_poor_incumbent_is_led_to_the_optimum(name):
    assert_reaches(name, QCQP.from_arrays(**plant_choice()), true_optimum(plant_choice()), [0, 0, 2, 7, 0, 0, 1, 1])


def colouring(nodes=40, colours=3):
    """A graph with a hidden colouring. The ends of an edge may not share a colour: their product is 0."""
    rng, n = np.random.default_rng(0), nodes * colours
    edges = [(i, j) for i, j in itertools.combinations(range(nodes), 2) if (i - j) % colours and rng.random() < 0.2]
    products = [np.kron(np.outer(np.eye(nodes)[i], np.eye(nodes)[j]), np.eye(colours)) for i, j in edges]
    rows = [LinearConstraint(np.kron(np.eye(nodes), np.ones(colours)), 1, 1)]
    rows += [QuadraticConstraint(Q, upper=0) for Q in products]
    return edges, QCQP.from_arrays(c=rng.random(n), constraints=rows, lower=0, upper=1, integer=True)


def assert_is_a_colouring(x, edges):
    chosen = x.reshape(-1, 3)
    assert (chosen.sum(axis=1) == 1).all()
    assert all(chosen[i].argmax() != chosen[j].argmax() for i, j in edges)


def test_the_feasibility_jump_meets_quadratic_rows():
    edges, problem = colouring()
    assert_is_a_colouring(scheduled([BY_NAME["feasibility jump"]], problem, steps=3).incumbent.x, edges)


def test_fixing_goes_back_from_a_dead_end():
    edges, problem = colouring()
    order = np.random.default_rng(0).permutation(problem.n)
    with numerical_environment():
        _, count = FBBT(problem).fix_in_turn(problem.box, order, np.ones(problem.n), Deadline())
        box = fix_and_propagate(FBBT(problem), problem.box, order, np.ones(problem.n), Deadline(), 1.0)
    assert count < problem.n
    assert_is_a_colouring(box.lower, edges)


@pytest.mark.parametrize(("name", "start"), [("linear dive", None), ("neighbourhood tree", [0, 0, 2, 7, 0, 0, 1, 1])])
def test_the_heuristics_on_the_linear_root_reach_the_optimum(name, start):
    assert_reaches(name, QCQP.from_arrays(**plant_choice()), true_optimum(plant_choice()), start, has_linear_root=True)


def test_a_point_that_breaks_a_row_is_repaired_in_its_neighbourhood():
    """The third plant produces, but the second is open."""
    problem = QCQP.from_arrays(**plant_choice())
    state = scheduled([BY_NAME["neighbourhood"]], problem, steps=10, near_miss=[4, 0, 5, 0, 1, 1, 0, 0])
    assert problem.violation(state.incumbent.x) < 1e-6


def test_initial_values_are_a_start():
    """On the circle, x·y + x/10 has two local minima, and the start decides between them."""
    circle = QuadraticConstraint(np.eye(2), lower=2, upper=2)
    problem = QCQP.from_arrays([[0, 1.0], [0, 0]], [0.1, 0], constraints=[circle])
    for start in np.array([[1.2, -0.5], [-1.2, 0.5]]):
        state = scheduled([BY_NAME["initial values"]], replace(problem, initial=start))
        assert (np.sign(state.incumbent.x) == np.sign(start)).all()


def test_exchanges_solve_a_quadratic_assignment():
    flow, distance = assignment_data(7, 0)
    best = min((flow * distance[np.ix_(p, p)]).sum() for p in itertools.permutations(range(7)))
    assert_reaches("exchange", assignment(7, 0), best, np.eye(7).ravel())


def test_relocation_mends_a_packing_that_is_jammed_in_a_row():
    """Five circles in the unit square have the radius (√2 - 1) / 2."""
    model = circle_packing.build_model(5)
    model.in_order.deactivate()
    problem = from_pyomo(model)
    in_a_row = {f"centre[{k},x]": 0.2 * k - 0.1 for k in model.circles}
    start = [in_a_row.get(problem.variable_name(k), 0.1) for k in range(problem.n)]
    assert_reaches("relocation", problem, (1 - math.sqrt(2)) / 2, start)


def test_perturbation_leaves_a_local_optimum_on_a_simplex():
    """Motzkin and Straus: the least value is -(1 - 1/k) for the largest clique, here k = 4."""
    graph = np.zeros((9, 9))
    graph[:2, :2] = graph[2:5, 2:5] = graph[5:, 5:] = 1
    problem = QCQP.from_arrays(np.eye(9) - graph, constraints=[LinearConstraint(np.ones(9), 1, 1)], lower=0, upper=1)
    assert_reaches("perturbation", problem, -0.75, [0.5, 0.5] + [0] * 7)


def low_autocorrelation(n):
    """The energy of a sequence of signs, and the model that states it in binaries."""

    def energy(s):
        return sum(sum(s[i] * s[i + k] for i in range(n - k)) ** 2 for k in range(1, n))

    model = pyo.ConcreteModel()
    model.b = pyo.Var(range(n), within=pyo.Binary)
    model.energy = pyo.Objective(expr=energy([2 * b - 1 for b in model.b.values()]))
    return energy, model


def test_flips_find_barkers_code_on_the_polynomial_as_stated():
    energy, model = low_autocorrelation(11)
    best = min(map(energy, itertools.product((-1, 1), repeat=11)))
    others = [name for name in BY_NAME if name != "flips"]
    result = solve_model(model, settings=Settings(disabled=others), callback=lambda event: event.objective == best)
    assert next(event.text for event in result.details.events if event.objective == best) == "flips"


def two_pools():
    """Each pool mixes a clean and a dirty source, and may feed a strict and a lenient product.

    The best plan gives each pool one product: 10 units at a profit of 4 - 2.5, and 10 at 3 - 1.5.
    """
    model, pairs = pyo.ConcreteModel(), list(itertools.product(range(2), repeat=2))
    model.share, model.out = pyo.Var(pairs, bounds=(0, 1)), pyo.Var(pairs, bounds=(0, 10))
    model.flow, model.rows = pyo.Var(range(2), pairs, bounds=(0, 10)), pyo.ConstraintList()
    for pool, product in pairs:
        model.rows.add(sum(model.flow[:, pool, product]) == model.out[pool, product])
        for source in range(2):
            model.rows.add(model.flow[source, pool, product] == model.share[source, pool] * model.out[pool, product])
    for k, dirt in enumerate((0.25, 0.75)):
        model.rows.add(sum(model.share[:, k]) == 1)
        model.rows.add(sum(model.out[:, k]) <= 10)
        model.rows.add(sum(model.flow[1, :, k]) <= dirt * sum(model.out[:, k]))
    model.loss = pyo.Objective(expr=sum(((3, 1)[i] - (4, 3)[j]) * model.flow[i, p, j] for i, p, j in model.flow))
    return model


@pytest.mark.parametrize("name", ["restriction", "grid"])
def test_a_restriction_of_the_products_solves_a_pooling_problem(name):
    assert_reaches(name, from_pyomo(two_pools()), -30)


def test_the_heuristic_that_gains_gets_the_most_work_and_no_other_starves():
    turns = {"gains": 0, "idles": 0}

    def heuristic(name):
        def steps(context):
            while True:
                turns[name] += 1
                context.deadline.spend(0.1)
                if name == "gains" and turns[name] <= 15:
                    context.state.incumbent.offer(np.array([0.9 ** turns[name], 1.0]), name)
                yield

        return Heuristic(name, steps, lambda problem: True)

    problem = QCQP.from_arrays([[1.0, 0], [0, 0]], constraints=[QuadraticConstraint(np.eye(2), lower=1)], upper=2)
    scheduled([heuristic("idles"), heuristic("gains")], problem, steps=60)
    assert turns["gains"] > 2 * turns["idles"] > 8


def test_the_most_promising_swap_of_switches_comes_first():
    """x[0] adds less to the objective than x[1], and x[3] would gain more than x[2]."""
    Q = -np.array([[0.1, 0, 0, 0], [0, 2, 1, 3], [0, 0, 0, 0], [0, 0, 0, 0]])
    rows = [LinearConstraint(np.hstack([np.eye(4), -np.eye(4)]), ub=0), LinearConstraint(np.repeat([0, 1], 4), ub=2)]
    problem = QCQP.from_arrays(np.pad(Q, (0, 4)), constraints=rows, lower=0, upper=1, integer=np.arange(8) >= 4)
    swaps = switching._promising_swaps(problem, switching._switched_factors(problem), np.tile([1.0, 1, 0, 0], 2))
    assert [swap.tolist() for swap in swaps] == [[4, 7], [4, 6], [5, 7], [5, 6]]

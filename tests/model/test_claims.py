"""Kinds of model on which a careless step makes a false claim. The answers are in closed form."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_qcqp_penalty import QCQP, QuadraticConstraint, SOCConstraint, from_pyomo, solve
from pyomo_qcqp_penalty.base.options.options import Options
from pyomo_qcqp_penalty.base.runtime.deadline import Deadline
from pyomo_qcqp_penalty.base.runtime.environment import numerical_environment
from pyomo_qcqp_penalty.base.safe.quadratics import ONE, Terms
from pyomo_qcqp_penalty.bounds.engines.interface import Goal
from pyomo_qcqp_penalty.bounds.relaxation.conic.assembly import Assembler
from pyomo_qcqp_penalty.bounds.relaxation.conic.conic_relaxation import ConicRelaxation
from pyomo_qcqp_penalty.bounds.relaxation.linear.linear_relaxation import LinearRelaxation
from pyomo_qcqp_penalty.bounds.relaxation.planner import Planner
from pyomo_qcqp_penalty.points.state.solve_state import SolveState
from pyomo_qcqp_penalty.problem.model.reformulation import reformulate
from pyomo_qcqp_penalty.problem.model.stated import Model
from pyomo_qcqp_penalty.search.tree.linear_root import nodes_for
from pyomo_qcqp_penalty.search.tree.nodes import Node
from tests.support import near, solve_model

FREE, WHOLE = (None, None), (None, None, pyo.Integers)


def build(ranges, objective, rows=lambda *_: [], sense=pyo.minimize):
    """A range is (lower, upper) or (lower, upper, domain)."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var(
        range(len(ranges)), bounds=lambda _, k: ranges[k][:2], domain=lambda _, k: (*ranges[k], pyo.Reals)[2]
    )
    x = list(model.x.values())
    if objective is not None:
        model.goal = pyo.Objective(expr=objective(*x), sense=sense)
    listed = rows(*x)
    model.rows = pyo.Constraint(range(len(listed)), rule=lambda _, k: listed[k])
    model.dual, model.rc = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
    return model


def violation(model):
    return max((-row.slack() for row in model.rows.values()), default=0.0)


OPTIMA = {
    "a row that fixing makes constant": ([FREE], lambda x: x, lambda x: [7 * x == 1e6, 49 * x**2 == 1e12], 1e6 / 7),
    "a residue of fixing": ([(0, 1), (0, 10)], lambda x, y: -y, lambda x, y: [49 * x == 1, 49 * x * y == y], -10),
    "a residue of decimals": ([(0, 1), (0, 10)], lambda x, y: -y, lambda x, y: [x == 0.1, 3 * x * y <= 0.3 * y], -10),
    "integers in an ellipsoid": (
        [WHOLE, WHOLE],
        lambda x, y: 2 * (x - 100) + y,
        lambda x, y: [2 * (x - 100) ** 2 - 3 * (x - 100) * y + 2 * y**2 <= 14],
        -11,
    ),
    "a narrow range far out": (
        [(1e12, 1e12 + 8, pyo.Integers), (2, 10)],
        lambda x, y: -(y**2),
        lambda x, y: [x - y >= 1e12],
        -64,
    ),
    "a bound of 1e20": ([(-1e20, 1), (-3, -1)], lambda x, y: x * y, lambda x, y: [], -3),
    "a shifted power": (
        [(198, 203), (0, 3)],
        lambda x, y: 200 - x - y,
        lambda x, y: [(x - 200) ** 8 + y <= 1],
        -1 - 7 / 8 * 8 ** (-1 / 7),
    ),
    "a hyperboloid far out": (
        [(2995, 3005), (2995, 3005), (-1, 1)],
        lambda x, y, z: 3000 - x,
        lambda x, y, z: [(x - 3000) ** 2 + (y - 3000) ** 2 - z**2 <= 1],
        -(2**0.5),
    ),
    "the same multiplied out": (
        [(2995, 3005), (2995, 3005), (-1, 1)],
        lambda x, y, z: 3000 - x,
        lambda x, y, z: [x**2 - 6000 * x + y**2 - 6000 * y + 1.8e7 - z**2 <= 1],
        -(2**0.5),
    ),
    "map coordinates": (
        [FREE, FREE],
        lambda x, y: (x - 451234.5) + (y - 5412345.5),
        lambda x, y: [
            (x - 451234.5) ** 2 + (y - 5412345.5) ** 2 == 25,
            (x - 451240.5) ** 2 + (y - 5412345.5) ** 2 == 25,
        ],
        -1,
    ),
    "two far centres": ([FREE], lambda x: (x - 1e7) ** 2 * 1e-14 + x, lambda x: [(x + 3e6) ** 2 <= 4], -3e6 - 2 + 1.69),
    "the edge of a root": (
        [(-2, 2)] * 2,
        lambda x, y: pyo.sqrt(1 - x**2 - y**2) + x + 2 * y,
        lambda x, y: [],
        -(5**0.5),
    ),
    "a square that must vanish": (
        [(0, None), (-1, 1), (-1, 1)],
        lambda x, y, z: -x * (y - z),
        lambda x, y, z: [(y - z) ** 2 <= 0],
        0,
    ),
    "a sum of squares": ([FREE, FREE], lambda x, y: (1 - x) ** 2 + 100 * (y - x**2) ** 2, lambda x, y: [], 0),
    "a fractional zero of an integer": (
        [(0, 5, pyo.Integers), (0, 4)],
        lambda x, y: x - y,
        lambda x, y: [(2 * x - 3) * y == 0],
        0,
    ),
    "a bound just short of a whole number": ([(0, 0.3 / 0.1, pyo.Integers)], lambda x: -x, lambda x: [], -3),
    "a big M on a fixed flow": ([(1, 1), (0, 1, pyo.Integers)], lambda y, b: b, lambda y, b: [y <= 1e9 * b], 1),
    "an integer at the edge of a root": (
        [(0, 5, pyo.Integers)],
        lambda x: pyo.sqrt(1 - (x / 5) ** 2) - x,
        lambda x: [],
        -5,
    ),
    "a row at the edge of a root": (
        [FREE, FREE],
        lambda x, y: y,
        lambda x, y: [x == 5, y == pyo.sqrt(1 - x**2 / 25)],
        0,
    ),
    "terms that cancel in a root": (
        [(0.1, 1), (0, 100)],
        lambda x, y: pyo.sqrt(y + x - y - 0.1) + x - y,
        lambda x, y: [],
        -99.9,
    ),
}


@pytest.mark.parametrize("name", OPTIMA)
def test_the_optimum_is_proved_and_loaded(name):
    *parts, optimum = OPTIMA[name]
    model = build(*parts)
    result = solve_model(model, method="global", timelimit=20).details
    assert (result.status, result.objective) == ("optimal", near(optimum))
    assert result.bound <= optimum + 1e-9 * (1 + abs(optimum))
    assert pyo.value(model.goal) == near(result.objective, 1e-7)
    assert violation(model) <= 1e-6 or "largest violation" in result.message
    assert solve(from_pyomo(model), method="global", timelimit=20).objective == near(optimum)


def test_an_even_power_is_never_negative():
    model = build([(295, 305)], None, lambda t: [(t - 298.15) ** 6 <= -1])
    assert solve_model(model).solver.termination_condition == "infeasible"


def test_a_violation_above_the_tolerance_is_in_the_message():
    model = build([FREE], lambda x: x, lambda x: [3 * x == 1e13 + 1])
    result = solve_model(model).details
    assert result.status == "optimal"
    assert "The largest violation is 0.000488" in result.message  # 3·x is a multiple of 3/2048 there


@pytest.mark.parametrize(("first", "degree"), [(2000, 2), (2000, 3), (44000, 2)])
def test_a_trend_over_calendar_years(first, degree):
    steps = np.arange(21)
    data = 0.5 * (steps - 10) ** 2 + np.sin(7 * steps)
    pairs = list(zip((first + steps).tolist(), data.tolist()))
    model = build(
        [FREE] * (degree + 1), lambda *a: sum((y - sum(c * t**k for k, c in enumerate(a))) ** 2 for t, y in pairs)
    )
    result, least = solve_model(model).details, np.polyfit(steps, data, degree, full=True)[1][0]
    assert (result.status, result.nodes, result.objective) == ("optimal", 0, near(least, 1e-6))
    assert (result.bound <= least, pyo.value(model.goal)) == (True, near(least, 1e-5))


@pytest.mark.parametrize("bounds", [FREE, (-1e20, 1e20)])
def test_with_no_objective_an_unstable_recurrence_gets_moderate_values(bounds):
    def rows(*u):
        return [
            u[k + 1] - u[k] == 40 * (u[k + 2] - 2 * u[k + 1] + u[k]) + 400 * (u[k + 3] - u[k + 2]) for k in range(57)
        ] + [u[-1] == 1]

    model = build([bounds] * 60, None, rows)
    assert solve_model(model).solver.termination_condition == "optimal"
    assert (max(abs(u.value) for u in model.x.values()) < 10, violation(model) <= 1e-6) == (True, True)


def test_with_no_objective_integers_stay_away_from_huge_bounds():
    model = build([(-1e9, 1e9, pyo.Integers)] * 3, None, lambda x, y, z: [2 * x + 3 * y - 5 * z == 1, x - y >= 7])
    assert solve_model(model, polish=True).solver.termination_condition == "optimal"
    assert (max(abs(x.value) for x in model.x.values()) <= 1e3, violation(model)) == (True, 0)


@pytest.mark.parametrize("start", [None, 10.0])
@pytest.mark.parametrize("third", [0.3333333, 0.33333333333])
def test_rows_with_no_exact_point_do_not_certify_the_first_one(start, third):
    model = build(
        [(0, 1), (0, 1), (0, 10)],
        lambda x, y, z: z * x,
        lambda x, y, z: [x + y == 1, x - y == third, 3 * x == 2, z >= x * y],
    )
    model.x.set_values({0: 2 / 3, 1: 1 / 3, 2: start})
    results = pyo.SolverFactory("psdp").solve(model, warmstart=start is not None)
    assert (results.solver.termination_condition, pyo.value(model.goal)) == ("optimal", near(4 / 27))


@pytest.mark.parametrize(
    ("ranges", "objective", "rows", "is_unbounded"),
    [
        ([(0, None)] * 2, lambda x, y: -x, lambda x, y: [x == y, x == (1 + 2**-45) * y], False),
        (
            [(0, None), (-1, 1), (-1, 1)],
            lambda x, y, z: -x * (y - z),
            lambda x, y, z: [y * y - 2 * y * z + z * z <= 0],
            False,
        ),
        ([(0, None)] * 2, lambda x, y: -x, lambda x, y: [0.3 * x - 0.7000001 * y == 1], True),
        ([FREE] * 2, lambda x, t: t, lambda x, t: [t == -0.3 * x**2 + x], True),
        ([FREE] * 2, lambda x, y: -y, lambda x, y: [7 * x == 1, 7 * x * y == y], True),
        ([FREE] * 2, lambda x, y: y, lambda x, y: [abs(x - y) <= 1], True),
        ([FREE] * 3, lambda x, y, t: t - 2 * x, lambda x, y, t: [pyo.sqrt(x**2 + y**2) <= t], True),
        ([(0, None)] * 2, lambda x, y: -y, lambda x, y: [y / (x + 1) <= 2], True),
        ([(0, None)] * 2, lambda x, y: y**2 * 1000 / 3 - 333 * y**2 - 3 * x**2, lambda x, y: [y == 3 * x], False),
    ],
)
def test_unbounded_is_said_only_of_an_exact_ray(ranges, objective, rows, is_unbounded):
    result = solve_model(build(ranges, objective, rows), node_limit=10).details
    assert (result.status == "unbounded") is is_unbounded
    assert result.bound <= 0


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
@pytest.mark.parametrize(
    ("bounds", "function", "slope"),
    [
        ((0, 2), lambda x: -(x**3), -12),
        ((1, 2), lambda x: 1 / x, -0.25),
        ((4, 9), pyo.sqrt, 0.25),
        ((0, 9), abs, 1),
        ((-9, -2), abs, -1),
        ((1, 3), lambda x: 3 * abs((x - 1) * (x - 2)) + 0.5 * x, 3.5),
        ((0, 1), lambda x: x + x**1.5, 1),
        ((0, 1), pyo.sqrt, np.inf),
        ((-1, 1), lambda x: abs(x - 0.3) + 0.5 * x, 0),
    ],
)
def test_a_reduced_cost_is_the_stated_derivative(bounds, function, slope, sense):
    model = build([bounds], lambda x: int(sense) * function(x), sense=sense)
    solve_model(model)
    assert model.rc[model.x[0]] == near(int(sense) * slope, 2e-5)


@pytest.mark.parametrize("start", [None, 0, 1])
def test_each_branch_gets_the_same_room_for_its_rounded_data(start):
    def rows(b, x, y):
        return [x + y == 1, 3 * x == 2, x - y == 0.3333333333 * (1 - b) + 0.3333333 * b]

    model = build([(0, 1, pyo.Integers), (0, 1), (0, 1)], lambda b, x, y: 10 - 9 * b + x * y, rows)
    model.x.set_values({0: start, 1: 2 / 3, 2: 1 / 3})
    results = pyo.SolverFactory("psdp").solve(model, warmstart=start is not None)
    assert (results.solver.termination_condition, pyo.value(model.goal)) == ("optimal", near(11 / 9))


def test_crossed_bounds_do_not_certify_a_warm_start():
    problem = QCQP.from_arrays(c=[0, 1], lower=[0.3333334, 0], upper=[0.3333333, 9])
    assert solve(problem, x0=[0.3333333, 9]).status == "infeasible"


def test_a_residue_in_the_objective_still_counts_in_the_bound():
    problem = QCQP.from_arrays([[0, -1], [0, 0]], [1e15, 0], lower=[0, 1e15 + 1], upper=[10, 1e15 + 1])
    assert solve(problem, node_limit=5).bound <= -10


def test_a_form_that_is_convex_but_for_its_last_digits():
    Q = np.array([[1, -1], [-1, 1 - 3e-15]])
    assert solve(QCQP.from_arrays(1e10 * Q, lower=-10, upper=10), node_limit=5).bound <= -0.003
    row = QuadraticConstraint(Q, upper=-1e-3)  # (1e6, 1e6) meets it
    assert (
        solve(QCQP.from_arrays(c=[1, 1], constraints=[row], lower=-1e6, upper=1e6), timelimit=1).status != "infeasible"
    )


def test_nearly_dependent_columns_leave_a_moderate_optimum_moderate():
    def rows(x, y, z):
        return [x + 3 * y + z >= 2, x + (3 + 1e-9) * y - z >= 1, x + 3 * y <= 10]

    result = solve_model(build([FREE, FREE, (0, 5)], lambda x, y, z: x + 3 * y + 2 * z, rows)).details
    assert (result.status, result.objective, np.abs(result.x).max() < 1e3) == ("optimal", near(2), True)


def test_a_point_next_to_a_pole_is_not_stationary():
    model = build([(0, 1)], lambda x: -1 / x)
    assert solve_model(model, node_limit=30).solver.termination_condition != "locallyOptimal"
    assert len(model.rc) == 0


def test_the_problem_that_shows_a_model_follows_changes_and_has_its_own_multipliers():
    problem = from_pyomo(
        build([(-2, 2)] * 2, lambda x, y: (x - 1) ** 4 + abs(y + 0.2) + x * y / 8, lambda x, y: [x + y <= 0.5])
    )
    result = solve(problem)
    residual = problem.gradient(result.x) - result.multipliers.rows @ problem.rows.jacobian(result.x)
    assert residual == near(result.multipliers.bounds)
    problem.upper[0] = 0
    assert solve(problem).objective == near(1)
    assert solve(replace(problem, maximize=True)).x[0] == near(-2)


def test_duals_of_a_variable_that_the_rows_pin_at_zero():
    model = build(
        [(-1, 1)] * 2,
        lambda x, y: 5 * x - 3 * y,
        lambda x, y: [-x - 3 * y == 1, 2 * x + 3 * y == -2, 5 * x + 2 * y <= -5],
    )
    solve_model(model)
    a, b, c = (model.dual[row] for row in model.rows.values())
    assert (model.rc[model.x[1]], -3 * a + 3 * b + 2 * c, -a + 2 * b + 5 * c + model.rc[model.x[0]]) == near([0, -3, 5])


def test_the_dual_of_a_row_with_a_root_and_a_kink():
    def least(side):
        model = build([(0, 9)] * 2, lambda x, y: abs(x - 1) + y, lambda x, y: [0.1 * x + pyo.sqrt(y) >= side])
        return solve_model(model, rel_gap=1e-8).details.objective, model.dual[model.rows[0]]

    assert least(2)[1] == near((least(2.001)[0] - least(1.999)[0]) / 0.002, 1e-3)


@pytest.mark.parametrize("polish", [True, False])
def test_locally_optimal_means_that_no_stated_integer_move_improves(polish):
    def cost(x, y):
        return (x - 7) ** 4 + (y - 12) ** 4 + x * y

    model = build([(0, 20, pyo.Integers)] * 2, cost, lambda x, y: [x + y <= 30])
    model.x.set_values({0: 2, 1: 3})
    options = {"method": "admm", "max_rounds": None, "polish": polish}
    status = pyo.SolverFactory("psdp").solve(model, options=options, warmstart=True).solver.termination_condition
    x, y = (each.value for each in model.x.values())
    neighbour = min(cost(x + dx, y + dy) for dx, dy in ((1, 0), (-1, 0), (0, 1), (0, -1)))
    assert (status == "locallyOptimal") == (neighbour >= cost(x, y))


NEAR_POLES = {
    "a node": ([(1e-12, 1)] * 2, lambda x, y: y / abs(x), lambda x, y: [y >= 2 * x]),
    "roots": ([(1e-16, 1)] * 2, lambda x, y: pyo.sqrt(y) / pyo.sqrt(x), lambda x, y: [y >= 4 * x]),
    "cubes": ([(1e-9, 1)] * 2, lambda x, y: y**3 / x**3, lambda x, y: [y >= 2 ** (1 / 3) * x]),
    "a chain of rows": ([(1e-12, 1)] * 3, lambda x, y, z: y / x, lambda x, y, z: [y >= z, z >= 2 * x]),
}


@pytest.mark.parametrize("name", NEAR_POLES)
def test_a_miss_within_the_tolerance_does_not_decide_a_quotient(name):
    model = build(*NEAR_POLES[name])
    solve_model(model, node_limit=20)
    assert model.goal() == near(2, 1e-3)


def test_a_doubtful_coefficient_is_not_solved_for():
    """The coefficient of t is 0.1·1e14 - (1e13 - 1) = 1.000555..., since the float 0.1 is above a tenth."""
    ranges = [(0, 1, pyo.Integers), (0, 1, pyo.Integers), (0, 50)]
    model = build(ranges, lambda a, b, t: t**2, lambda a, b, t: [0.1 * (1e14 * t + a) - (1e13 - 1) * t == 1 + b])
    assert solve_model(model, node_limit=20).problem.lower_bound <= 0.8091016


@pytest.mark.parametrize("scale", [1e3, 1e7])
def test_a_square_of_large_cancelling_weights_is_proved(scale):
    weights = [round(scale * each, 2) for each in (1.234567891, 2.718281828, 3.141592653, 1.618033988)]
    target = weights[0] + weights[2] + 0.5
    ranges = [FREE] + [(0, 1, pyo.Integers)] * 4
    model = build(ranges, lambda t, *_: t**2, lambda t, *x: [t == sum(w * v for w, v in zip(weights, x)) - target])
    results = solve_model(model)
    assert (results.solver.termination_condition, model.goal()) == ("optimal", near(0.25))


@pytest.mark.parametrize("value", ["text", 1j, 10**400, float("nan")], ids=["text", "complex", "huge", "nan"])
def test_an_initial_value_that_is_no_real_number_is_ignored(value):
    model = build([(1, 2)], lambda x: -(x**2))
    model.x[0].set_value(value, skip_validation=True)
    solve_model(model)
    assert model.goal() == near(-4)


@pytest.mark.parametrize("name", ["sdp", "lp"])
def test_a_cancelled_coefficient_counts_as_far_out_as_the_solution_lies(name):
    """The row stands for t >= 1 - 1e-5·x, whose slope is lost but for its record. So x = 100 allows t = 0.999."""
    rows = [QuadraticConstraint(None, [1, 0], lower=1), QuadraticConstraint(None, [0, 1], lower=100)]
    problem = QCQP.from_arrays(c=[1, 1], constant=-100, constraints=rows)
    lost = Terms(np.array([0]), np.array([ONE]), np.array([1]), np.array([1e-5]))
    problem = replace(problem, rows=problem.rows.with_error(lost))
    planner = Planner(problem, Options(relaxation=name))
    with numerical_environment():
        if name == "lp":
            relaxation = LinearRelaxation(planner.outer, problem.box, Deadline())
            relaxation.load(problem.box)
            bound = relaxation.solve().bound
        else:
            assembler = Assembler(planner.lifting(planner.main_plan()))
            bound = ConicRelaxation(assembler, "clarabel", problem.box, Deadline()).solve(Goal()).bound
    assert 0.998 < bound <= 0.999 + 1e-12


def test_an_exact_fit_far_from_the_origin_has_no_bound_above_zero():
    first = 5_400_000
    model = build(
        [((first + 3) ** 2 - 1e15, (first + 3) ** 2 + 1e15), FREE, FREE],
        lambda a, b, c: sum(((k - 3) ** 2 - (a + (first + k) * b + (first + k) ** 2 * c)) ** 2 for k in range(7)),
    )
    assert -1e-3 < solve_model(model, method="relax", relaxation="sdp").details.bound <= 0


def with_lost_slope(functions, row):
    return functions.with_error(Terms(np.array([row]), np.array([ONE]), np.array([1]), np.array([1e-5])))


def test_so_does_one_in_a_cone():
    """The cone stands for t >= |1 - 1e-5·x|."""
    model = build([FREE, FREE], lambda t, x: t + x - 100, lambda t, x: [x >= 100])
    model.cone = SOCConstraint(expr=(model.x[0], [1]))
    problem = from_pyomo(model)
    problem = replace(problem, cones=(replace(problem.cones[0], entries=with_lost_slope(problem.cones[0].entries, 1)),))
    planner = Planner(problem, Options(relaxation="sdp"))
    with numerical_environment():
        relaxation = ConicRelaxation(
            Assembler(planner.lifting(planner.main_plan())), "clarabel", problem.box, Deadline()
        )
        assert 0.998 < relaxation.solve(Goal()).bound <= 0.999 + 1e-12


@pytest.mark.parametrize("name", ["sdp", "lp"])
def test_so_does_one_in_the_cutoff_row(name):
    """The objective stands for 0.001·(t - 0.01·x). Below the ceiling 0.001, x = 100 allows t = 2."""
    problem = QCQP.from_arrays(
        c=[1e-3, 0], constraints=[QuadraticConstraint(None, [0, 1], 100, 100)], lower=[0, -np.inf]
    )
    problem = replace(problem, objective=with_lost_slope(problem.objective, 0))
    options = Options(relaxation=name)
    with numerical_environment():
        state, planner = SolveState(reformulate(Model.of(problem)), options, Deadline()), Planner(problem, options)
        nodes = nodes_for(state, planner, planner.main_plan(), lambda: problem.box)
        nodes.solve(problem.box, Node(problem.box))
        with nodes.minimising(problem.box, 1e-3, 1.0) as minimise:
            largest = -minimise(0, -1.0)[0]
    assert 2 <= largest < 2.1

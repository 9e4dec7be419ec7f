"""No claim depends on the units of a variable, a row or the objective."""

import math
import random

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo import kernel
from pyomo.core.expr.numeric_expr import MinExpression
from pyomo.mpec import Complementarity, complements

from pyomo_qcqp_penalty.base.safe import is_semidefinite_to_its_last_digit
from tests.support import solve_model

FREE, POSITIVE = (None, None), (0, None)
CLAIMS = ("optimal", "locallyOptimal")


def build(bounds, objective, rows=lambda *_: [], units=None, start=None):
    """The functions are those of the variables over their units."""
    model, units = pyo.ConcreteModel(), units or [1] * len(bounds)
    model.x, model.rows = pyo.Var(range(len(bounds))), pyo.ConstraintList()
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    for k, (sides, unit) in enumerate(zip(bounds, units)):
        model.x[k].bounds = tuple(None if side is None else side * unit for side in sides)
        model.x[k].value = None if start is None else start[k] * unit
    forms = [x / unit for x, unit in zip(model.x.values(), units)]
    for row in rows(*forms):
        model.rows.add(row)
    model.goal = pyo.Objective(expr=objective(*forms))
    return model


@pytest.mark.parametrize("method", ["auto", "local"])
@pytest.mark.parametrize(("product", "weight"), [(1e-14, 1e6), (1e-8, 1e6), (1e-24, 1e12)])
def test_a_tiny_product_is_met_within_its_own_size(product, weight, method):
    model = build([(0, 1)] * 2, lambda h, oh: weight * (h + 4 * oh), lambda h, oh: [h * oh == product])
    result = solve_model(model, method=method, timelimit=20).details
    assert result.status in CLAIMS
    assert result.objective == pytest.approx(4 * weight * math.sqrt(product), rel=2e-4)
    assert result.x.prod() == pytest.approx(product, rel=2e-6, abs=0)


def test_a_wire_in_si_units_has_a_diameter():
    model = build(
        [(0, 0.01), (0, 1)], lambda d, area: 1e3 * d, lambda d, area: [area == math.pi / 4 * d**2, 0.5 * area >= 1.7e-7]
    )
    result = solve_model(model).details
    assert result.status == "optimal"
    assert result.objective == pytest.approx(1e3 * math.sqrt(3.4e-7 * 4 / math.pi), rel=2e-4)


@pytest.mark.parametrize(
    "rows",
    [lambda x, y: [x * y >= 1e-8, x + y <= 1e-4], lambda x, y: [x >= 2e-10, x <= 1e-10], lambda x, y: [x * y <= -1e-9]],
)
def test_small_rows_that_contradict_are_proved_infeasible(rows):
    assert solve_model(build([(0, 1)] * 2, lambda x, y: x + y, rows)).details.status == "infeasible"


@pytest.mark.parametrize("least", [1e-8, 1e-14])
def test_a_tiny_lower_bound_turns_its_switch_on(least):
    model = build([(least, 10), (0, 1), (0, 1)], lambda a, b, y: (y - 0.5) ** 2 + a + b, lambda a, b, y: [a <= 10 * b])
    model.x[1].domain = pyo.Binary
    result = solve_model(model, timelimit=5).details
    assert (result.status, result.objective) == ("optimal", pytest.approx(1))


NOISY_DATA = {  # the fixed values, a row in them, a continuous x and a binary b, and the least (x - 0.5)² + b
    "sum": ([0.1, 0.2, 0.3], lambda p, q, r, x, b: p + q - r == 0, 0),
    "pair": ([5, 5 + 1e-9], lambda p, q, x, b: p == q, 0),
    "side": ([5 + 1e-9], lambda p, x, b: p == 5, 0),
    "balance": ([5 + 1e-9, 5], lambda p, q, x, b: p + x == q, 0.25),
    "switch": ([-1e-10], lambda p, x, b: x <= 100 * p, 0.25),
    "flow": ([1e-10, 0], lambda p, q, x, b: p <= 100 * q, 0),
    "capacity": ([0.1, 0.2, 0.3], lambda p, q, r, x, b: p + q <= r + 10 * b, 0),
    "sine": ([], lambda x, b: x + b == -math.sin(math.pi), 0.25),
}


@pytest.mark.parametrize("method", ["auto", "local"])
@pytest.mark.parametrize("name", NOISY_DATA)
def test_noise_in_fixed_values_and_sides_is_no_small_quantity(name, method):
    values, row, least = NOISY_DATA[name]
    bounds = [FREE] * len(values) + [(0, 1)] * 2
    model = build(bounds, lambda *x: (x[-2] - 0.5) ** 2 + x[-1], lambda *x: [row(*x)])
    model.x[len(values) + 1].domain = pyo.Binary
    for k, value in enumerate(values):
        model.x[k].fix(value)
    result = solve_model(model, method=method, timelimit=10).details
    assert result.status in CLAIMS
    assert result.objective == pytest.approx(least, abs=1e-5)


def test_a_fixed_variable_may_be_a_small_quantity():
    model = build([(0, 1)] * 3, lambda h, oh, k: 1e6 * (h + oh), lambda h, oh, k: [h * oh == k])
    model.x[2].fix(1e-14)
    assert solve_model(model).details.objective == pytest.approx(0.2, rel=2e-4)
    model.rows.add(model.x[0] + model.x[1] <= 1e-7)
    assert solve_model(model).details.status == "infeasible"


def test_a_constant_row_within_its_tolerance_hides_no_point_of_the_integers():
    def rows(p, x, y, z):
        return [p == 5, 7 * x + 11 * y + 13 * z == 97, x * y >= 2]

    model = build([FREE] + [(0, 20)] * 3, lambda p, *x: sum(x), rows)
    model.x.domain = pyo.Integers
    model.x[0].domain = pyo.Reals
    model.x[0].fix(5 + 1e-9)
    assert solve_model(model).details.objective == 9


@pytest.mark.parametrize("shift", [0, 5000])
def test_a_complementarity_is_judged_by_its_smaller_side(shift):
    model = build([(shift + 9e-4, 1e4)] * 2, lambda x, y: x + y)
    model.either = Complementarity(expr=complements(model.x[0] >= shift, model.x[1] >= shift))
    assert solve_model(model).details.status == "infeasible"


def test_a_state_that_decays_below_the_noise_of_a_solve_leaves_the_point_feasible():
    def rows(*x):
        return [x[0] == 1, *(x[k + 1] == 0.1 * x[k] - 0.05 * x[k] ** 2 for k in range(59))]

    result = solve_model(build([FREE] * 60, lambda *x: sum(each**2 for each in x), rows), method="local").details
    assert (result.status, result.x[1]) == ("locallyOptimal", pytest.approx(0.05))


def test_rows_that_nearly_meet_do_not_hide_the_place_where_they_do():
    """The cubic comes within 1e-7 of its side at 1, and reaches it only next to 3."""
    model = build([(0, 4)], lambda x: x, lambda x: [x**3 - 5 * x**2 + 7 * x == 3 + 1e-7], start=[1])
    result = solve_model(model).details
    assert result.status != "optimal" or result.objective == pytest.approx(3, rel=1e-5)


@pytest.mark.parametrize("polish", [True, False])
def test_a_point_at_the_least_value_of_the_box_is_not_optimal_by_the_tolerance(polish):
    model = build([(0, 1)], lambda x: 1e3 * x, lambda x: [pyo.cos(x) <= 1 - 1e-7])
    result = solve_model(model, polish=polish).details
    assert result.status == "optimal" or not polish
    assert result.status != "optimal" or result.objective == pytest.approx(1e3 * math.acos(1 - 1e-7), rel=2e-4)


def test_a_tiny_quantity_that_another_row_defines_is_no_noise():
    def rows(h, oh, k, t):
        return [h * oh == k, k == 1e-20 * t / 300]

    model = build([(0, 1)] * 3 + [(290, 310)], lambda h, oh, k, t: 1e9 * (h + oh) + (t - 300) ** 2, rows)
    assert solve_model(model, method="local").details.objective == pytest.approx(0.2, rel=2e-4)


def test_the_digits_of_a_dense_block_excuse_no_negative_curvature_beside_it():
    form = np.zeros((100, 100))
    form[2:, 2:], form[:2, :2] = 1.0, [[1.0, -1.0], [-1.0, 1.0]]
    assert is_semidefinite_to_its_last_digit(form, 0.0)
    form[1, 1] -= 2e-14
    assert not is_semidefinite_to_its_last_digit(form, 0.0)


def test_a_choice_that_only_the_tolerance_of_a_cone_allows_is_not_optimal():
    model = kernel.block()
    model.x, model.y, model.r = (kernel.variable(lb=lb, ub=ub) for lb, ub in ((0, 1), (1, 2), (0, 1)))
    model.b = kernel.variable(domain=kernel.Binary)
    model.cone = kernel.conic.quadratic(model.r, [model.x, model.y])
    model.row, model.goal = kernel.constraint(model.x >= 5e-4 * model.b), kernel.objective(-model.b)
    result = solve_model(model).details
    assert (result.status, result.objective) == ("optimal", 0)


def test_a_further_solution_does_not_win_by_the_tolerance():
    model = build([FREE, (0, 1)], lambda s, x: -s - x, lambda s, x: [s * s == 1, s <= 1 - 1e-9])
    assert solve_model(model, solutions=2, timelimit=3).details.objective == pytest.approx(0, abs=1e-6)


def test_a_saddle_along_a_slanted_kink_is_no_local_optimum():
    result = solve_model(build([(-2, 2)] * 2, lambda x, y: 3 * abs(y - 0.7 * x) - x * x), method="local").details
    assert result.status not in CLAIMS or result.objective == pytest.approx(-4, rel=1e-4)


def test_a_start_outside_the_domain_does_not_hide_a_saddle_of_a_tiny_objective():
    model = build([FREE] * 2, lambda x, y: 1e-13 * (x**4 - 2 * x * x + y - pyo.log(y)))
    assert solve_model(model, method="local").details.objective < 1e-17


def test_a_variable_fixed_beyond_its_tiny_range_is_infeasible():
    model = build([(1e-9, 5e-9), (0, 1)], lambda a, x: 1e9 * a + x)
    model.x[0].fix(2e-8, skip_validation=True)
    assert solve_model(model).details.status == "infeasible"


LOCAL_MODELS = {  # bounds, objective, rows, start, the value at every local minimum, the row's dual
    "square": ([FREE] * 2, lambda x, y: (x - 1) ** 2 + (y - 2) ** 2, None, None, 0, None),
    "saddle": ([FREE] * 2, lambda x, y: x**4 - 2 * x * x + y * y, None, None, -1, None),
    "corner": ([(0, 1)] * 2, lambda x, y: -x * y, None, None, -1, None),
    "inflection": ([(-1, 1)] * 2, lambda x, y: x**3 + y * y, None, None, -1, None),
    "kink": ([(-1, 1)] * 2, lambda x, y: abs(y) - x * x, None, None, -1, None),
    "valley": ([(-1e7, 1e7)] * 2, lambda x, y: (x + y) ** 2 + 1e-6 * (x - y), None, [1e6, -1e6], -20, None),
    "ring": ([FREE] * 2, lambda x, y: x * x + 2 * y * y, lambda x, y: (1, x * x + y * y, None), [0, 1], 1, 1),
    "budget": ([FREE] * 2, lambda x, y: pyo.exp(x) + pyo.exp(y), lambda x, y: (2, x + y, 2), None, 2 * math.e, math.e),
}


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("name", LOCAL_MODELS)
def test_locally_optimal_is_said_only_at_a_local_minimum_in_any_units(name, seed):
    bounds, objective, row, start, least, dual = LOCAL_MODELS[name]
    weight, *units = (
        10.0 ** random.Random(f"{name} {seed} {k}").choice([-9, -6, 0, 6, 9]) if seed else 1 for k in range(3)
    )
    model = build(bounds, lambda *x: weight * objective(*x), lambda *x: [row(*x)] if row else [], units, start)
    result = solve_model(model, method="local").details
    assert seed or result.status == "locallyOptimal"
    if result.status == "locallyOptimal":
        assert result.objective / weight == pytest.approx(least, rel=1e-3, abs=1e-3)
        assert dual is None or model.dual[model.rows[1]] / weight == pytest.approx(dual, rel=1e-2)


@pytest.mark.parametrize("weight", [1, 1e-6, 1e-12])
def test_the_dual_of_a_tiny_objective_has_its_digits(weight):
    model = build([(0, 1)] * 2, lambda a, b: weight * (4 * a**2 + 0.1 * b**2), lambda a, b: [a + b == 1])
    solve_model(model)
    assert model.dual[model.rows[1]] == pytest.approx(2 * weight * 0.4 / 4.1, rel=1e-3, abs=0)


UNBOUNDED_IN_THE_LAST_DIGITS = {
    "penalty": (
        [POSITIVE, POSITIVE, FREE],
        lambda x, y, z: pyo.exp(z) - z + 1e9 * (x - y) - 1e-4 * y,
        lambda x, y, z: [x >= y],
    ),
    "linear": ([POSITIVE] * 2, lambda x, y: 1e6 * (x - y) - 1e-8 * y, lambda x, y: [x >= y]),
    "minimum": ([POSITIVE, (0, 1)], lambda x, y: -MinExpression((y, x)) - 1e-15 * x),
    "valley": ([POSITIVE] * 2, lambda x, y: (x - y) ** 2 - 3e-15 * y * y),
    "utility": ([(1, None), POSITIVE], lambda c, w: 3 * w - 3 * c - pyo.log(c), lambda c, w: [c <= w]),
}


@pytest.mark.parametrize("name", UNBOUNDED_IN_THE_LAST_DIGITS)
def test_a_slope_above_the_last_digit_of_the_data_leaves_no_bound(name):
    model = build(*UNBOUNDED_IN_THE_LAST_DIGITS[name])
    result = solve_model(model, node_limit=5, timelimit=1).details
    assert (result.bound, result.status != "optimal") == (-math.inf, True)


@pytest.mark.parametrize("name", ["penalty", "utility"])
def test_a_slope_under_terms_that_cancel_is_no_local_optimum(name):
    model = build(*UNBOUNDED_IN_THE_LAST_DIGITS[name])
    result = solve_model(model, method="local").details
    assert result.status not in CLAIMS
    assert result.objective is None or result.objective == pytest.approx(pyo.value(model.goal), rel=1e-6)


def test_a_linear_program_with_nearly_proportional_columns_is_proved():
    hours, uptime = [5.2199, 2.0164, 12.7081], [0.71, 0.912, 0.805]

    def rows(*x):
        sizes, makes = x[:3], [x[3 + 3 * i : 6 + 3 * i] for i in range(3)]
        limits = [makes[i][t] <= round(hours[t] * uptime[i], 6) * sizes[i] for i in range(3) for t in range(3)]
        trades = [x[12 + i] - x[15 + i] + 100 >= 2.5 * sum(makes[i]) for i in range(3)]
        return [*limits, *trades, *(sum(make[t] for make in makes) >= 4 + t for t in range(3))]

    def cost(*x):
        return sum((80 + i) * x[i] + (12 + i) * (x[12 + i] - x[15 + i]) for i in range(3)) + 5 * sum(x[3:12])

    model = build([POSITIVE] * 18, cost, rows)
    result = solve_model(model).details
    pyo.SolverFactory("highs").solve(model)
    assert (result.status, result.objective) == ("optimal", pytest.approx(pyo.value(model.goal), rel=1e-6))


@pytest.mark.parametrize("centre", [0.3, 1e9 + 0.3])
def test_the_reported_objective_is_the_one_that_pyomo_evaluates(centre):
    model = build([(centre - 5, centre + 5)], lambda x: x * x - 2 * centre * x + centre**2 + 0.7)
    results = solve_model(model)
    assert results.problem.lower_bound <= results.problem.upper_bound == pyo.value(model.goal)


@pytest.mark.parametrize("objective", [lambda x, y: x**3 + 0 * y, lambda x, y: x**4 + y**4 - 2.1 * x**2 * y**2])
def test_a_point_without_slope_or_curvature_from_which_the_objective_falls_is_no_local_optimum(objective):
    assert solve_model(build([FREE] * 2, objective), method="local").details.status not in CLAIMS

"""Finite domains, and rows that leave a variable a few values, against enumeration."""

import itertools
import math

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_qcqp_penalty import ModelError, from_pyomo, relax, solve, to_pyomo
from pyomo_qcqp_penalty.base.runtime import Deadline
from pyomo_qcqp_penalty.plugin.export import stated_in_pyomo
from pyomo_qcqp_penalty.plugin.extraction import extract
from tests.support import near, solve_model

from .test_claims import FREE, build

ROOT = math.sqrt(2)
BY_ROWS = {
    "a square": (FREE, lambda x: [x**2 == 1], [-1, 1]),
    "an irrational root": (FREE, lambda x: [x * x == 2], [-ROOT, ROOT]),
    "a product": (FREE, lambda x: [x * (x - 1) == 0], [0, 1]),
    "a square that is the variable": (FREE, lambda x: [x**2 == x], [0, 1]),
    "two sums": (FREE, lambda x: [(x - 0.3) * (x - 1.7) == 0], [0.3, 1.7]),
    "a shifted square": (FREE, lambda x: [(x - 2) ** 2 == 0.25], [1.5, 2.5]),
    "an absolute value": (FREE, lambda x: [abs(x - 1) == 2], [-1, 3]),
    "an inequality within bounds": ((0, 1), lambda x: [x * (1 - x) <= 0], [0, 1]),
    "two inequalities": (FREE, lambda x: [x**2 >= 1, x**2 <= 1], [-1, 1]),
    "a fourth power": (FREE, lambda x: [x**4 == 1], [-1, 1]),
    "a cubic": ((-2, 2), lambda x: [x**3 == x], [-1, 0, 1]),
}
DOMAINS = {"signs": [-1, 1], "two values": [0.1, 0.7], "uneven": [1, 3, 7], "even": [-2, 0, 2, 4]}
KINDS = {**BY_ROWS, **{name: ((*FREE, values), lambda _: [], values) for name, values in DOMAINS.items()}}


def coupled(kind, count=4):
    """A model of such variables, and the objective at each of its points."""
    interval, rows, values = KINDS[kind]
    Q = np.random.default_rng(count).standard_normal((count + 1, count + 1)).tolist()

    def cost(*x):
        return sum(Q[i][j] * a * b for i, a in enumerate(x) for j, b in enumerate((*x, 1)))

    model = build([interval] * count, cost, lambda *x: [row for each in x for row in rows(each)])
    return model, {x: cost(*x) for x in itertools.product(values, repeat=count)}


def found_values(interval, rows):
    choices = extract(build([interval], lambda x: x, rows), Deadline()).model.choices
    return [value for choice in choices for value in choice.values]


@pytest.mark.parametrize("kind", KINDS)
def test_the_best_few_choices_are_proved(kind):
    model, costs = coupled(kind, 3)
    result = solve_model(model, solutions=4).details
    assert [each.objective for each in result.solutions] == near(sorted(costs.values())[:4], 1e-9)
    assert (result.status, result.are_solutions_proved) == ("optimal", True)
    assert tuple(x.value for x in model.x.values()) == min(costs, key=costs.get)


@pytest.mark.parametrize("kind", ["a square", "an irrational root", "uneven"])
def test_the_choices_run_out(kind):
    model, costs = coupled(kind, 2)
    result = solve_model(model, solutions=12).details
    assert [each.objective for each in result.solutions] == near(sorted(costs.values()), 1e-9)
    assert result.are_solutions_proved


@pytest.mark.parametrize(
    ("interval", "rows", "values"),
    [
        (FREE, lambda x: [(x - 1e8) * (x - 1e8 - 1) == 0], [1e8, 1e8 + 1]),
        (FREE, lambda x: [x**2 == 2**-80], [-(2**-40), 2**-40]),
        (FREE, lambda x: [x * (x - 1) * (x**2 - 2) ** 2 == 0], [-ROOT, 0, 1, ROOT]),
        (FREE, lambda x: [(x**2 - 1) ** 2 <= 0], [-1, 1]),
        ((-0.5, 9), lambda x: [x**3 == x], [0, 1]),
        ((0, 0.3), lambda x: [0.1 * x * (0.3 - x) <= 0], [0, 0.3]),
        ((0, 9), lambda x: [(x - 0.1) ** 2 == 0.01], pytest.approx([0, 0.2], abs=1e-15)),
        (FREE, lambda x: [x**2 >= 1], []),
        (FREE, lambda x: [abs(x) == x, x**2 <= 4], []),
        (FREE, lambda x: [abs(x - 1) + abs(x + 1) == 2], []),
        ((0, 1 + 1e-9), lambda x: [x * (1 - x) <= 0], []),
        (FREE, lambda x: [(1 - 1e-9, x**2, 1)], []),
        (FREE, lambda x: [x**2 == -1], []),
    ],
)
def test_rows_make_a_choice_only_if_they_leave_no_interval(interval, rows, values):
    assert found_values(interval, rows) == values


@pytest.mark.parametrize("kind", ["a square", "two sums", "uneven", "even"])
@pytest.mark.parametrize("options", [{"method": "local"}, {"method": "psdp", "polish": False}])
def test_no_single_step_improves_a_point_that_is_called_optimal(kind, options):
    (model, costs), values = coupled(kind, 5), KINDS[kind][2]
    model.x.set_values(dict(enumerate(max(costs, key=costs.get))))
    result = solve_model(model, **options).details
    point = [values.index(x.value) for x in model.x.values()]
    around = [cost for x, cost in costs.items() if sum(abs(values.index(a) - k) for a, k in zip(x, point)) == 1]
    assert (min(around) >= result.objective) == (result.status in ("optimal", "locallyOptimal"))
    assert options["method"] != "local" or result.status == "locallyOptimal"


def test_a_row_that_makes_a_choice_keeps_its_dual():
    """At s² = b the least value is -3√b."""
    model = build([FREE], lambda s: 3 * s, lambda s: [s**2 == 1])
    solve_model(model)
    assert (model.dual[model.rows[0]], model.rc[model.x[0]]) == near((-1.5, 0))


def test_a_domain_of_signs_has_the_relaxation_of_their_squares():
    assert relax(coupled("signs", 6)[0]).bound == near(relax(coupled("a square", 6)[0]).bound, 1e-6)


def test_a_finite_domain_beside_a_curve_an_ordered_set_and_a_far_centre():
    sizes = [1e6 + 0.5, 1e6 + 2, 1e6 + 9]
    model = build([(*FREE, sizes), (0, 3), (0, 3)], lambda d, y, z: (d - 1e6 - 3) ** 2 + pyo.exp(y) - 2 * y - z)
    model.sos = pyo.SOSConstraint(rule=lambda m: ([m.x[1], m.x[2]], [1, 2]), sos=1)
    result = solve_model(model).details
    assert (result.status, result.objective, model.x[0].value) == ("optimal", near(-1), sizes[1])


def test_a_finite_domain_takes_part_in_a_conflict():
    model = build([(*FREE, [1, 3, 7]), FREE], None, lambda d, y: [y >= d, (3.5, 1.0 * d, 6)])
    assert solve_model(model).details.conflict == ("rows[1]",)


@pytest.mark.parametrize("kind", DOMAINS)
def test_a_finite_domain_survives_the_trips_through_arrays(kind):
    model, costs = coupled(kind, 3)
    problem = from_pyomo(model)
    result = solve(problem)
    assert (result.objective, problem.violation(result.x)) == near((min(costs.values()), 0))
    for exported in (to_pyomo(problem), stated_in_pyomo(problem.source.model)):
        assert solve_model(exported).details.objective == near(result.objective)
    problem.upper[0] += 1
    with pytest.raises(ModelError, match=r"old range of x\[0\]"):
        solve(problem)


def test_a_solve_is_not_resumed_on_another_domain():
    model, _ = coupled("uneven")
    assert solve_model(model, method="global", callback=lambda _: True).details.status == "userInterrupt"
    model.x[2].domain = [1, 4, 7]
    with pytest.raises(ModelError, match=r"domain of x\[2\]"):
        solve_model(model, method="global", resume=True)

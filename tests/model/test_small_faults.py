"""Tiny models whose answers are known in closed form, and that each once stayed open or got a wrong claim."""

import math
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.environ import exp, log, log10, sqrt

from pyomo_qcqp_penalty import QCQP, ModelError, from_pyomo, relax, solve, to_pyomo
from tests.model.test_claims import FREE, build
from tests.support import near, solve_model

UNIT, POSITIVE, WHOLE = (0, 1), (0, None), (-2, 3, pyo.Integers)


def no_rows(*_):
    return []


def gibbs(*amounts):
    return sum(n * (energy + log(n / sum(amounts))) for n, energy in zip(amounts, (-1, -2, -0.5)))


CLOSED = {
    "a pinned logarithm": (
        [(0.5, 4), (1, 10)], lambda x, y: 7 * x - y, lambda x, y: [7 * log(x + y) == 10], 4 - math.exp(10 / 7),
    ),
    "a logarithm pinned at 0": (
        [(0.1, 4), (0.1, 10)], lambda x, y: 7 * x - y, lambda x, y: [0.7 * log(x + y) + 0.3 == 0.3], -0.2,
    ),
    "a pinned power": (
        [(0.5, 4), (1, 10)], lambda x, y: 7 * x - y, lambda x, y: [3 * (x + y) ** 0.7 == 10], 4 - (10 / 3) ** (1 / 0.7),
    ),
    "an exponential in a narrow range": (
        [(0, 4), (0, 10)], lambda x, y: x - y, lambda x, y: [(10, 3 * exp(x + y), 10 + 1e-9)], -math.log(10 / 3),
    ),
    "acidity": ([(0, 14), UNIT], lambda p, h: -p, lambda p, h: [p == -log10(h)], -14),
    "acidity within its range": (
        [(0, 14), UNIT], lambda p, h: -((p - 6) ** 2) + 2 * p, lambda p, h: [p == -log10(h), p <= 13, p >= 1], -23,
    ),
    "a dose in a weak base": ([(0, 14), UNIT], lambda p, h: (p - 12) ** 2 + h, lambda p, h: [p == -log10(h)], 0),
    "entropy, negated": ([UNIT], lambda x: -(-(1 - x) * log(1 - x) - x * log(x)), no_rows, -math.log(2)),
    "entropy of a multiple": ([UNIT], lambda x: 0.3 * (2 - 2 * x) * log(1 - x), no_rows, -0.6 / math.e),
    "entropy beside a prior": ([(0, 3)], lambda x: x * log(x / 2), no_rows, -2 / math.e),
    "entropy of a difference": ([UNIT], lambda x: (x - 1) * -log(3 - 3 * x), no_rows, -1 / (3 * math.e)),
    "chemical equilibrium": (
        [(1e-6, None)] * 3, gibbs, lambda a, b, c: [a + b + c == 2], -2 * math.log(math.e + math.e**2 + math.e**0.5),
    ),
    "relative entropy": ([UNIT, (0.5, 2)], lambda p, q: p * log(p / q), no_rows, -2 / math.e),
    "relative entropy, upside down": ([UNIT, (0.5, 2)], lambda p, q: -p * log(q / p), no_rows, -2 / math.e),
    "relative entropy of complements": (
        [UNIT, (0.2, 0.5)], lambda p, q: (1 - p) * log((1 - p) / (1 - q)), no_rows, -0.8 / math.e,
    ),
    "relative entropy down to 0": ([UNIT, (0, 2)], lambda p, q: p * log(p / q), no_rows, -2 / math.e),
    "its maximum": ([UNIT, (0.01, 1)], lambda p, q: -p * log(p / q), lambda p, q: [3 * q >= p], -math.log(3)),
    "information": ([UNIT], lambda p: -p * log(1 / p), no_rows, -1 / math.e),
    "entropy times a temperature": ([UNIT, (1, 3)], lambda x, t: t * x * log(x), no_rows, -3 / math.e),
    "the same in another order": ([UNIT, (1, 3)], lambda x, t: x * (t * log(x)), no_rows, -3 / math.e),
    "half an integer at a pole": ([WHOLE, (-1, 3)], lambda n, x: x / (0.5 * n), no_rows, -6),
    "an integer at a pole": ([WHOLE, (-1, 3)], lambda n, x: x / n + n, no_rows, -4),
    "a pole that would be best": ([WHOLE, (0, 3)], lambda n, x: x / n + 2 * n**2 + x, no_rows, 2),
    "a difference at a pole": ([WHOLE, WHOLE, (-1, 3)], lambda m, n, x: x / (m - n) + m, no_rows, -5),
    "a cubic chain": (
        [FREE] * 4, lambda a, b, s, t: -a, lambda a, b, s, t: [b == a**3 + s**2, b + t**2 == a**2], -1,
    ),
    "a cubic chain of inequalities": ([FREE] * 2, lambda a, b: -a, lambda a, b: [3 * b >= a**3, 7 * b <= a**2], -3 / 7),
}  # fmt: skip


@pytest.mark.parametrize("name", CLOSED)
def test_a_tiny_model_is_proved_by_default(name):
    *parts, optimum = CLOSED[name]
    result = solve_model(build(*parts)).details
    assert (result.status, result.objective) == ("optimal", near(optimum))
    assert result.bound <= optimum + 1e-9


def test_a_quotient_under_a_logarithm_may_have_two_negative_parts():
    model = build([(-3, -1), (-2, -1)], lambda p, q: p * log(p / q))
    assert solve_model(model, method="global").problem.upper_bound == near(-3 * math.log(3))


@pytest.mark.parametrize("factor", [1, -1, 3, 0.1])
def test_parallel_rows_that_exclude_each_other(factor):
    def rows(*x):
        square = (3 * x[3] - x[0] - 2.5 * x[2] + 4 * x[1] + 1) ** 2
        return [square <= 529.92, sum(x) <= 2, factor * square == factor * 529.9204, square >= 3]

    model = build([(0, 4), (-4, -1), (2, 3), (-5, 5)], lambda *x: x[0] * x[1], rows)
    result = solve_model(model).details
    assert (result.status, result.nodes, result.conflict) == ("infeasible", 0, ("rows[0]", "rows[2]"))


NO_MULTIPLIERS = {
    "an idle plant": ([(0, 2)] * 2, lambda x, y: x + y - x**0.3 * y**0.7, no_rows),
    "an idle plant with roots": ([(0, 2)] * 2, lambda x, y: x + y - sqrt(x) * sqrt(y), no_rows),
    "a single point": (
        [(-30, 30)] * 2, lambda x, y: x * y + 3 * x - y, lambda x, y: [(49 * x - 6) ** 2 + (49 * y + 8) ** 2 <= 0],
    ),
    "a point, multiplied out": ([(-3, 3)] * 2, lambda x, y: x + 1e3 * y, lambda x, y: [x * x - 0.6 * x <= -0.09]),
    "touching discs": (
        [(-3, 3)] * 2, lambda x, y: y, lambda x, y: [x**2 + y**2 <= 1, (x - 2) ** 2 + y**2 <= 1],
    ),
    "a tangent, beside a steep term": (
        [(-3, 3)] * 3, lambda x, y, z: x + 100 * z, lambda x, y, z: [x**2 + y**2 <= 1, y >= 1, z >= 1],
    ),
    "a cusp": ([POSITIVE] * 2, lambda x, y: (x - 2) ** 2 + y**2, lambda x, y: [y <= (1 - x) ** 3]),
}  # fmt: skip


@pytest.mark.parametrize("name", NO_MULTIPLIERS)
def test_multipliers_that_do_not_exist_stay_empty(name, caplog):
    model = build(*NO_MULTIPLIERS[name])
    assert solve_model(model, timelimit=3).details.x is not None
    assert (len(model.dual), len(model.rc)) == (0, 0)
    assert "no KKT multipliers" in caplog.text


@pytest.mark.parametrize(
    ("ranges", "objective", "expected"),
    [
        ([(1, 2)], lambda x: sqrt(x**2 - 1) + x, math.inf),
        ([UNIT], lambda x: x**0.3 - 0.5 * x**0.7, math.inf),
        ([UNIT], lambda x: x**0.3 - sqrt(x) + x, math.inf),
        ([UNIT], lambda x: x**1.5 + x**1.2 + 2 * x, 2),
    ],
)
def test_the_slope_at_the_edge_of_a_domain(ranges, objective, expected):
    model = build(ranges, objective)
    solve_model(model)
    assert model.rc[model.x[0]] == pytest.approx(expected)


@pytest.mark.parametrize("objective", [log, sqrt, lambda x: x**0.3, lambda x: x + log(x) - log(x)])
def test_a_conflict_that_needs_the_objective_names_it(objective):
    model = build([(-3, 3)] * 2, lambda x, y: objective(x) + y, lambda x, y: [y <= 2, x <= -1])
    result = solve_model(model).details
    assert result.conflict == ("rows[1]", "goal")
    assert "meets rows[1] and is in the domain of goal" in result.message


def test_a_conflict_that_does_not_need_the_objective_leaves_it_out():
    model = build([(-3, 3)] * 2, lambda x, y: log(x), lambda x, y: [y >= 1, x <= 2, y**2 <= 0.5])
    assert solve_model(model).details.conflict == ("rows[0]", "rows[2]")


@pytest.mark.parametrize(("power", "method"), [(3, "auto"), (3, "global"), (5, "psdp")])
def test_a_point_at_a_cusp_owes_nothing_to_the_tolerance(power, method):
    model = build([POSITIVE, FREE], lambda x, y: (x - 2) ** 2 + y**2, lambda x, y: [y <= (1 - x) ** power, y >= 0])
    result = solve_model(model, method=method, node_limit=100, max_rounds=5).details
    assert result.objective == near(1, 1e-4)
    bounds = [event.bound for event in result.events]
    assert bounds == sorted(bounds)
    assert result.bound <= 1


def test_nor_does_one_between_touching_discs():
    model = build(
        [(-3, 3)] * 2, lambda x, y: 1000 * y, lambda x, y: [(x + 1) ** 2 + y**2 <= 1, (x - 1) ** 2 + y**2 <= 1]
    )
    result = solve_model(model, node_limit=10).details
    assert -1e-3 < result.objective <= 0
    assert "No point was found" not in result.message


def test_where_no_point_is_exact_the_message_says_so_and_the_log_never_falls(capsys):
    model = build([(-1, 1)] * 2, lambda x, y: 100 * x + y, lambda x, y: [x**2 + y**2 <= 0.5 - 1e-8, x + y >= 1])
    result = pyo.SolverFactory("psdp").solve(model, tee=True).details
    assert "may owe more than the gap to that tolerance" in result.message
    bounds = [event.bound for event in result.events]
    assert bounds == sorted(bounds)
    assert "inf " not in capsys.readouterr().out


@pytest.mark.parametrize("extra", [lambda x: 0, sqrt])
@pytest.mark.parametrize(("field", "value"), [("upper", 3), ("lower", -1), ("integer", False)])
@pytest.mark.parametrize("use", [solve, relax, to_pyomo])
def test_a_binary_whose_square_was_dropped_must_stay_one(extra, field, value, use):
    problem = from_pyomo(build([(0, 1, pyo.Binary), (1, 2)], lambda b, x: -(b**2) * x + extra(x)))
    getattr(problem, field)[0] = value
    with pytest.raises(ModelError, match=r"old range of x\[0\]"):
        use(problem)


def test_other_changes_after_reading_are_honoured_or_refused():
    problem = from_pyomo(build([(0, 1, pyo.Binary), (1, 2)], lambda b, x: -(b**2) * x - x**3))
    problem.upper[:2] = 0, 3
    assert solve(problem).objective == near(-27)
    assert relax(problem, relaxation="lp").bound <= -27 + 1e-6
    assert solve_model(to_pyomo(problem)).problem.upper_bound == near(-27)
    with pytest.raises(ModelError, match=r"old range of x\[1\]"):
        solve(replace(problem, objective=problem.objective.scaled(2.0)))
    entropy = from_pyomo(build([(0.5, 1), (0.5, 2)], lambda p, q: p * log(p / q)))
    entropy.lower[:2] = -1
    with pytest.raises(ModelError, match="old range"):
        solve(entropy)


@pytest.mark.parametrize("centre", [1e6, 3e6, 1e7, 1e8])
@pytest.mark.parametrize("lower", [0, -np.inf])
def test_multipliers_that_cancel_in_a_cone_hide_no_reduced_cost(centre, lower):
    problem = QCQP.from_arrays([[1.0]], [-2 * centre], centre**2, lower=lower, upper=centre + 48)
    assert relax(problem).bound <= 1e-12 * centre**2
    assert solve(problem, method="psdp", polish=False, max_rounds=2).bound <= 1e-12 * centre**2

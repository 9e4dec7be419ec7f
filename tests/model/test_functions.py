"""The elementary functions: each definition, and models whose optima are in closed form."""

import math
import re

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_qcqp_penalty import ModelError, compare, from_pyomo, relax, solve, to_pyomo
from tests.formats.test_nl import read_problem
from tests.support import near, solve_model

from .test_claims import FREE, build

POSITIVE = (0, None)


OPTIMA = {
    "six tenths": ([(0, 10)] * 2, lambda x, y: x**0.6 + 1.2 * y**0.6, lambda x, y: [x + y >= 10], 10**0.6),
    "a fixed charge": (
        [(0, 10), (0, 1, pyo.Integers)],
        lambda x, b: 1000 * b - 100 * x**0.1,
        lambda x, b: [x <= 10 * b],
        0,
    ),
    "a switch under a steep power": (
        [(0, 10), (0, 10), (0, 1, pyo.Integers)],
        lambda x, y, b: b,
        lambda x, y, b: [x + y <= 10 * b, x**0.1 + y**0.1 >= 0.1],
        1,
    ),
    "a domain alone": ([(-1, 1)], lambda x: x + x**0.6 - x**0.6, lambda x: [], 0),
    "entropy at its edge": ([(0, 0.9)], lambda x: -x * pyo.log(x), lambda x: [], 0),
    "log of a sum of exp": ([FREE], lambda x: pyo.log(pyo.exp(x) + pyo.exp(-x)), lambda x: [], math.log(2)),
    "log10": ([POSITIVE], lambda x: x - pyo.log10(x) * math.log(10), lambda x: [], 1),
    "a variable exponent": ([(0.1, 3)], lambda x: x**x, lambda x: [], math.exp(-1 / math.e)),
    "a base at 0": ([(0, 2), (0.5, 2)], lambda x, y: x**y + (y - 1) ** 2, lambda x, y: [], 0),
    "0 to the 0": ([(0, 2, pyo.Integers), (0, 2)], lambda x, y: y + 3 * x - x**y, lambda x, y: [], -1),
    "a base that a row holds": ([(-5, 5)] * 2, lambda x, y: (x**y - 10) ** 2 + x, lambda x, y: [x >= 0.1], 0.1),
    "a sine over many periods": (
        [(-40, 40)],
        lambda x: pyo.sin(x) + x / 100,
        lambda x: [],
        -1 - 0.125 * math.pi - 5e-5,
    ),
    "a tangent beyond its pole": ([(0, 3)], lambda x: x, lambda x: [pyo.tan(x) <= -1], math.pi / 2),
    "an arcsine at its edge": ([FREE], lambda x: pyo.asin(x) - x, lambda x: [], 1 - math.pi / 2),
    "an arccosine": ([FREE], lambda x: -x, lambda x: [pyo.acos(x) >= 1], -math.cos(1)),
    "acosh": ([(0, 9)], lambda x: x - 2 * pyo.acosh(x), lambda x: [], math.sqrt(5) - 2 * math.acosh(math.sqrt(5))),
    "atanh": ([FREE], lambda x: x, lambda x: [pyo.atanh(x) >= -2], math.tanh(-2)),
    "a signed power": ([(-3, 3)], lambda x: x, lambda x: [x * abs(x) ** 0.852 >= -2], -(2 ** (1 / 1.852))),
    "a constant base": ([(-5, 5, pyo.Integers)], lambda x: 2**x - 3 * x, lambda x: [], -2),
    "a denominator of either sign": (
        [FREE] * 2,
        lambda x, y: (y - 0.8) ** 2,
        lambda x, y: [y == 1.6 * x / (1 + 0.6 * x)],
        0,
    ),
    "beyond a pole": ([(-3, 2)], lambda x: (x - 0.1) ** 2, lambda x: [1 / x <= -1 / 2, 1 / x >= -1], 1.21),
    "a limit at a pole": (
        [FREE, FREE, POSITIVE, POSITIVE],
        lambda x, u, y, v: x**2 / y + 4 * u**2 / v,
        lambda x, u, y, v: [y + v <= 5, x + u >= 7],
        49 / 5,
    ),
}
CONVEX = {
    "Cobb and Douglas": (
        [POSITIVE] * 2,
        lambda x, y: -(x**0.3) * y**0.7,
        lambda x, y: [x + y <= 10],
        -(3**0.3) * 7**0.7,
    ),
    "a posynomial": ([(0.01, 100)] * 2, lambda x, y: x**-0.4 * y**-0.6 + 0.4 * x + 0.6 * y, lambda x, y: [], 2),
    "entropy": ([(0, 1)] * 3, lambda *p: sum(x * pyo.log(x) for x in p), lambda *p: [sum(p) == 1], -math.log(3)),
    "binary entropy": ([(0, 1)], lambda p: pyo.log(p) * p + (1 - p) * pyo.log(1 - p), lambda p: [], -math.log(2)),
    "a faint saturation": ([(0, 10)], lambda x: 0.1 * x**2 - x / (1 + 1e-12 * x), lambda x: [], -2.5),
    "exp of a square": ([FREE], lambda x: pyo.exp((x - 3) ** 2), lambda x: [x <= 2], math.e),
    "a saturation": ([POSITIVE], lambda x: x - 9 * x / (1 + x), lambda x: [], -4),
}


@pytest.mark.parametrize("name", OPTIMA | CONVEX)
def test_the_optimum_is_proved_at_a_point_that_pyomo_can_evaluate(name):
    *parts, optimum = (OPTIMA | CONVEX)[name]
    model = build(*parts)
    result = solve_model(model).details
    assert (result.status, pyo.value(model.goal)) == ("optimal", near(optimum))
    assert result.bound <= optimum + 1e-9
    assert result.nodes == 0 or name in OPTIMA


def mixed():
    """With y = 1 - x², the least is at x = 1."""
    return build([(0, 1), (0, 1)], lambda x, y: x * y - pyo.exp(x) + y**0.6, lambda x, y: [x**2 + y == 1])


@pytest.mark.parametrize(
    "options", [{"method": "psdp"}, {"method": "sequential"}, {"method": "global", "relaxation": "sdp+rlt"}]
)
def test_the_semidefinite_methods_run(options):
    result = solve_model(mixed(), **options).details
    assert result.objective == near(-math.e)
    assert -4 < result.bound <= -math.e


@pytest.mark.parametrize("method", ["cppa", "admm", "conic_dual"])
def test_a_method_that_cannot_says_so(method):
    with pytest.raises(ModelError, match=f"Method {method} takes only quadratic rows"):
        solve_model(mixed(), method=method)


def test_a_base_that_may_be_negative_is_refused_with_advice_unless_the_method_is_local():
    model = build([(-2, 3), (1, 2)], lambda x, y: (x**y - 4) ** 2 + y)
    with pytest.raises(ModelError, match=r"goal has a variable power whose base may be negative"):
        solve_model(model)
    model.x[0].value = 1
    assert solve_model(model, method="local").details.status == "locallyOptimal"


def test_a_base_may_not_lose_its_sign_by_a_change_of_bounds():
    problem = from_pyomo(build([(1, 2)] * 2, lambda x, y: x * y**0.3))
    problem.lower[0] = -3
    with pytest.raises(ModelError, match="base must be positive"):
        solve(problem)


def test_a_point_is_found_where_a_term_is_huge():
    model = build([(0, 60)], lambda x: x, lambda x: [pyo.log(1 + pyo.exp(x)) >= 40])
    assert solve_model(model, node_limit=20).details.objective >= 40 - 1e-6


@pytest.mark.parametrize(("exponent", "slope"), [(0.999, math.inf), (1.001, 1)])
def test_the_reduced_cost_at_the_edge_of_a_domain_is_the_limit(exponent, slope):
    model = build([(0, 1)], lambda x: x**exponent + x)
    solve_model(model)
    assert model.rc[model.x[0]] == near(slope)


def test_files_arrays_and_peers_get_the_same_model(tmp_path):
    model = mixed()
    model.write(str(tmp_path / "mixed.nl"))
    problem = from_pyomo(model)
    assert solve(read_problem(tmp_path / "mixed.nl")).objective == near(-math.e)
    assert solve(problem).objective == near(-math.e)
    assert -4 < relax(problem).bound <= -math.e
    assert solve_model(to_pyomo(problem)).details.objective == near(-math.e)
    assert [run.objective for run in compare(problem, ["psdp", "scip_direct"])] == [near(-math.e, 1e-3)] * 2


def test_the_multiplier_of_a_budget_is_that_of_the_closed_form():
    """The best log(x) + 2·log(y) on x + y <= b rises at 3/b."""
    model = build([POSITIVE] * 2, lambda x, y: pyo.log(x) + 2 * pyo.log(y), lambda x, y: [x + y <= 6], pyo.maximize)
    solve_model(model)
    assert model.dual[model.rows[0]] == near(0.5)


@pytest.mark.parametrize(
    ("term", "function"),
    [
        (lambda x, y: 3 * y * x * abs(x) ** 0.852, "signpower"),
        (lambda x, y: abs(2 * y - 2 * x) ** 0.3 * (x - y), "signpower"),
        (lambda x, y: 1 / (1 + pyo.exp(-x)), "sigmoid"),
        (lambda x, y: y / (2 + 5 * pyo.exp(x - y)), "sigmoid"),
        (lambda x, y: pyo.exp(x) / (3 + pyo.exp(x)), "sigmoid"),
    ],
)
def test_a_compound_is_one_function_with_the_same_values(term, function):
    model = build([(-2, 2)] * 2, lambda x, y: x + y + term(x, y))
    problem = from_pyomo(model)
    assert [each.name for each in problem.curves.functions] == [function]
    for point in ([0.5, -1.5], [-1.25, 0.3], [0.0, 0.0]):
        model.x.set_values(dict(enumerate(point)))
        assert problem.value(problem.source.reduce(np.array(point))) == near(pyo.value(model.goal), 1e-12)


@pytest.mark.parametrize("count", [1, 2])
def test_the_advice_on_an_external_function_works(count):
    import pyomo.contrib.piecewise  # noqa: F401 (registers its transformations)

    model = build([(-2, 2)] * count, None)
    model.erf = pyo.ExternalFunction(lambda *x: sum(map(math.erf, x)))
    model.goal = pyo.Objective(expr=model.erf(*model.x.values()))
    with pytest.raises(ModelError, match="goal holds the external function erf") as refusal:
        solve_model(model)
    for transformation in re.findall(r"'(contrib\.[\w.]+)'", str(refusal.value)):
        pyo.TransformationFactory(transformation).apply_to(model)
    assert solve_model(model).details.objective == near(count * math.erf(-2))

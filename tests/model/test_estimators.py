"""A function's derivatives, ranges and estimators agree with its values, also where its curvature changes."""

import numpy as np
import pytest
from hypothesis import given

from pyomo_qcqp_penalty.base.safe.box import Box
from pyomo_qcqp_penalty.problem.curves import Curves
from pyomo_qcqp_penalty.problem.functions.algebraic import Absolute, Identity, Reciprocal, Root
from pyomo_qcqp_penalty.problem.functions.by_name import BY_NAME
from pyomo_qcqp_penalty.problem.functions.function import Function
from pyomo_qcqp_penalty.problem.functions.transcendental import NegativeEntropy, Power, SignedPower
from pyomo_qcqp_penalty.problem.functions.trigonometric import Sine
from pyomo_qcqp_penalty.reductions.tightening.curve_fbbt import propagate_curves
from tests.support import seeds


class Bell(Function):
    name, turning_points, inflection_points = "bell", (0.0,), (-1.0, 1.0)

    def value(self, u):
        return np.exp(-u * u / 2)

    def derivative(self, u):
        return -u * self.value(u)

    def second_derivative(self, u):
        return (u * u - 1) * self.value(u)


class Saturation(Function):
    """Its second derivative underflows at 1."""

    name, domain_start = "saturation", 0.0

    def value(self, u):
        return -np.expm1(-1000 * u)

    def derivative(self, u):
        return 1000 * np.exp(-1000 * u)

    def second_derivative(self, u):
        return -1000 * self.derivative(u)


UNNAMED = [NegativeEntropy(), Power(0.6), Power(2.3), Power(-1.7), SignedPower(0.852), Bell(), Saturation()]
CURVES = [*(each for each in BY_NAME.values() if each.inverse_of is None), *UNNAMED]
FUNCTIONS = [*BY_NAME.values(), *UNNAMED, Identity(), Absolute(), Root(), Reciprocal()]
INTERVALS = [
    (0, 1),
    (-3, 2),
    (1e-9, 1e-7),
    (1, 1 + 1e-9),
    (30, 1e6),
    (2, np.inf),
    (-np.inf, 5),
    (-40, 40),
    (1e7, 1e7 + 9),
]


def points_of(function, lower, upper):
    start = max(lower, function.domain_start + 1e-12, -200)
    end = min(upper, start + 400, function.domain_end)
    return np.linspace(start, end, 1000 * (start <= end))


@np.errstate(all="ignore")
def check_function(function):
    u, step = np.array([0.2, 0.7, 1.3, 7.0]), 1e-6
    u = u[function.is_defined_on(Box(u, u))]
    for f, derivative in ((function.value, function.derivative), (function.derivative, function.second_derivative)):
        assert derivative(u) == pytest.approx((f(u + step) - f(u - step)) / (2 * step), abs=1e-8, rel=1e-6)
    for lower, upper in INTERVALS:
        box, u = Box(np.array([lower], dtype=float), np.array([upper], dtype=float)), points_of(function, lower, upper)
        (least,), (most,) = function.range(box)
        assert ((least <= function.value(u)) & (function.value(u) <= most)).all()
        for side in (1.0, -1.0) if len(u) else ():
            slope, intercept = function.estimators(box, u[::37, None], np.full((len(u[::37]), 1), side))
            assert not (side * (function.value(u) - slope * u) < intercept)[np.isfinite(intercept[:, 0])].any()


@pytest.mark.parametrize("function", FUNCTIONS, ids=repr)
def test_ranges_and_estimators_hold_on_every_interval(function):
    check_function(function)


def test_the_check_finds_an_inflection_that_is_not_listed():
    class Unlisted(Bell):
        inflection_points = (1.0,)

    with pytest.raises(AssertionError):
        check_function(Unlisted())


@pytest.mark.parametrize("function", [Sine(), Bell()], ids=repr)
@given(seeds)
def test_an_estimator_is_near_the_convex_hull(function, seed):
    rng = np.random.default_rng(seed)
    lower, point, upper = np.sort(rng.uniform(-4, 4, 3))
    left, right = np.linspace(lower, point, 300)[:-1, None], np.linspace(point, upper, 300)
    with np.errstate(all="ignore"):
        slope, intercept = function.estimators(Box(*np.array([[lower], [upper]])), np.array([[point]]), np.ones((1, 1)))
    hull = (function.value(left) * (right - point) + function.value(right) * (point - left)) / (right - left)
    assert slope * point + intercept >= hull.min() - 0.01 * (upper - lower)


@pytest.mark.parametrize("function", CURVES, ids=repr)
@np.errstate(all="ignore")
def test_a_scaled_curve_keeps_its_points_in_fbbt_and_in_its_envelopes(function):
    curves = Curves((function,), np.array([0]), np.array([1]), np.array([0.5, 8.0]))
    for lower, upper in INTERVALS[:-1]:
        rows = curves.envelopes(Box(np.array([lower, -np.inf]), np.array([upper, np.inf])), (0.0, 0.3, 1.0))
        for point in points_of(function, lower, upper)[::40]:
            x = np.array([point, function.value(np.array(point / 2)) / 8])
            narrowed = Box(np.array([lower, x[1]]), np.array([upper, x[1]]))
            assert propagate_curves(curves, narrowed, np.zeros(2, dtype=bool)) is not None
            assert narrowed.lower[0] <= point <= narrowed.upper[0]
            assert (rows.violations(x) <= 0).all()

"""Unboundedness along a straight ray of the model, which is a curve of its reformulation."""

from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_qcqp_penalty.base.runtime import Deadline
from pyomo_qcqp_penalty.plugin.extraction import extract
from pyomo_qcqp_penalty.points.verify.unboundedness import is_unbounded_along
from tests.model.test_claims import FREE, build
from tests.support import solve_model

POSITIVE = (0, None)
UNBOUNDED = {
    "cube": ([FREE], lambda x: x**3),
    "even power": ([FREE], lambda x: 5 * x**2 - x**4),
    "high power": ([FREE], lambda x: x**41 + x**40),
    "late turn": ([POSITIVE], lambda x: x**2 - 1e-6 * x**3),
    "shifted": ([FREE] * 2, lambda x, y: (x - 3) ** 5 + (y + 1) ** 4),
    "only on the diagonal": ([FREE] * 2, lambda x, y: x**4 + y**4 - 2.1 * x**2 * y**2),
    "bounded factor": ([FREE, (0, 1)], lambda x, y: y * x**3 + y),
    "inequality": ([FREE] * 2, lambda x, y: -(x**3) - 2 * y**3, lambda x, y: [x + y >= 2]),
    "whole equation": ([FREE] * 2, lambda x, y: x**3 + y**3, lambda x, y: [x + 2 * y == 3]),
    "decimal equations": (
        [FREE] * 3,
        lambda x, y, z: x**3 + y**2 + z**2,
        lambda x, y, z: [0.3 * x + 0.7 * y == 1.1, 0.1 * x - 0.9 * z + y == 0.2],
    ),
    "wedge": ([POSITIVE] * 2, lambda x, y: x**2 - y**3, lambda x, y: [y <= 0.37 * x, y >= 0.36 * x]),
    "epigraph": ([FREE] * 2, lambda x, t: t, lambda x, t: [t >= x**3]),
    "power in a row": ([FREE] * 2, lambda x, y: -x, lambda x, y: [x**4 <= y**5]),
    "half power": ([POSITIVE], lambda x: x**2 - x**2.5),
    "real power": ([POSITIVE], lambda x: 3 * x - (2 * x + 1) ** 1.3),
    "concave power": ([POSITIVE], lambda x: -(x**0.3)),
    "signed power": ([FREE], lambda x: x * abs(x) ** 0.852 - x),
}
BOUNDED = {
    "even power": ([FREE], lambda x: x**4 - 1e6 * x**3),
    "late turn": ([POSITIVE], lambda x: 1e-14 * x**4 - x**3),
    "cancelling cubes": ([FREE] * 2, lambda x, y: x**3 - y**3, lambda x, y: [x == y]),
    "far row": ([FREE], lambda x: x**3, lambda x: [1e-15 * x**4 <= x**2]),
    "nearly parallel": ([POSITIVE] * 2, lambda x, y: -(x**3), lambda x, y: [x == y, x == (1 + 2**-45) * y]),
    "decaying power": ([(1, None)], lambda x: x**-0.3),
    "closing powers": ([POSITIVE], lambda x: x**0.7 - (x + 1) ** 0.7),
    "nearly equal powers": ([POSITIVE], lambda x: 0.5 * x**1.301 - x**1.3),
    "rounded exponent": ([POSITIVE], lambda x: (x ** (1 / 3)) ** 3 - x),
    "domain ends": ([POSITIVE], lambda x: -(x**3) + (1e20 - x) ** 0.3),
}


@pytest.mark.parametrize("name", UNBOUNDED)
def test_a_straight_ray_under_powers_is_proved_at_the_root(name):
    assert solve_model(build(*UNBOUNDED[name]), node_limit=0).details.status == "unbounded"


@pytest.mark.parametrize("method", ["auto", "global", "local"])
@pytest.mark.parametrize("domain", [pyo.Reals, pyo.Integers])
def test_a_cube_is_unbounded_above_by_each_method(method, domain):
    model = build([FREE], lambda x: x**3 + x)
    model.x[0].domain, model.goal.sense = domain, pyo.maximize
    assert solve_model(model, method=method).details.status == "unbounded"


@pytest.mark.parametrize("name", BOUNDED)
def test_a_long_fall_under_powers_proves_nothing(name):
    model = extract(build(*BOUNDED[name]), Deadline()).model
    for direction in product([-1, 0, 1], repeat=model.n):
        path = np.array([model.box.nearest_to_origin, direction, np.zeros(model.n)])
        assert not is_unbounded_along(model, path, lambda start: True, Deadline())

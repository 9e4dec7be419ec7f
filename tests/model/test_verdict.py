import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_qcqp_penalty.base.runtime.deadline import Deadline
from pyomo_qcqp_penalty.plugin.extraction import extract
from pyomo_qcqp_penalty.points.verify.feasibility import judge


def verdict(row, point, bounds=(None, None)):
    model = pyo.ConcreteModel()
    model.x = x = pyo.Var(range(3), bounds=bounds)
    model.goal = pyo.Objective(expr=x[0] + x[1] + x[2])
    model.row = pyo.Constraint(expr=row(*x.values()))
    with np.errstate(all="ignore"):
        return judge(extract(model, Deadline()).model, np.array(point, dtype=float), 1e-6)


@pytest.mark.parametrize(
    ("row", "point", "is_feasible"),
    [
        (lambda x, y, z: (x - 200) ** 8 + y <= 1, [203, 3, 0], False),
        (lambda x, y, z: (x - 1e8) ** 2 <= 1, [1e8 + 1, 0, 0], True),
        (lambda x, y, z: (x - 1e8) ** 2 <= 1, [1e8 + 1.0001, 0, 0], False),
        # Rounding is forgiven where the side imposes the magnitude, and not where the values ran away.
        (lambda x, y, z: 49 * x**2 == 1e12, [1e6 / 7, 0, 0], True),
        (lambda x, y, z: x - y == 1, [1e20, 1e20, 0], False),
        (lambda x, y, z: x + z - y == 0, [1e20, 1e20, 1], False),
        (lambda x, y, z: x - y == 0, [1e20, 1e20, 0], True),
        # The edge of a domain is where the user's own order of evaluation has it.
        (lambda x, y, z: pyo.sqrt(0.1 * (x - 3)) <= 1, [3, 0, 0], True),
        (lambda x, y, z: pyo.sqrt((x - 0.1) ** 2 + (y - z) ** 2) <= 1, [0.1, 0.3, 0.3], True),
        (lambda x, y, z: pyo.sqrt(1 - x**2 - y**2) <= 1, [1, 0, 0], True),
        (lambda x, y, z: pyo.sqrt(1 - x**2 - y**2) <= 1, [0.6, 0.8, 0], False),
        (lambda x, y, z: pyo.sqrt(1 - (x / 5) ** 2) <= 1, [5, 0, 0], True),
        (lambda x, y, z: pyo.sqrt(2 * (y + x) - 2 * y - 0.2) <= 1, [0.1, 100, 0], False),
        (lambda x, y, z: pyo.sqrt(x) <= 1, [-1e-300, 0, 0], False),
        (lambda x, y, z: x / y <= 1, [0, 0, 0], False),
        (lambda x, y, z: x / y <= 1, [1e-30, 2e-30, 0], True),
        (lambda x, y, z: (x - 0.3 * y) / z <= 0, [0.3 * 0.7, 0.7, 1e-17], False),
    ],
)
def test_rows(row, point, is_feasible):
    assert verdict(row, point).is_feasible is is_feasible


@pytest.mark.parametrize(("bound", "is_feasible"), [(1e12, True), (1e20, False)])
def test_a_bound_imposes_its_magnitude_unless_it_stands_for_infinity(bound, is_feasible):
    judged = verdict(lambda x, y, z: x - 3 * y == 0.1, [bound, (bound - 0.1) / 3, 0], (0, bound))
    assert (judged.is_feasible, judged.violation > 1e-6) == (is_feasible, True)


def test_the_objective_is_summed_to_its_last_digit():
    assert verdict(lambda x, y, z: x + z == 0, [1e17, 1, -1e17]).value == 1

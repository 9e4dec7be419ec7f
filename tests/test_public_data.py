"""No false bound and no false status on the public instances. Run with `make test-slow DATA=folder`."""

import pytest

from benchmarks.instances import instances
from pyomo_qcqp_penalty import QCQP, from_pyomo, solve

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    "name", ["qplib24", "boxqp", "biqmac", "minlplib", "qplib-mixed", "pglib", "pglib-polar", "trigonometric", "field"]
)
@pytest.mark.parametrize("polish", [True, False])
def test_bounds_never_pass_the_reference(name, polish, data):
    for instance in instances(data, name):
        model = instance.load()
        problem = model if isinstance(model, QCQP) else from_pyomo(model)
        result = solve(problem, method="global", polish=polish, timelimit=3)
        assert instance.shortfall(result.bound) <= 5e-5, instance.name
        assert result.status != "optimal" or instance.shortfall(result.objective) <= 2e-4, instance.name
        assert result.x is None or problem.violation(result.x) <= 1e-6, instance.name

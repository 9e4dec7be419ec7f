import numpy as np
import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest

from pyomo_qcqp_penalty import ModelError, PSDConstraint, SOCConstraint
from tests.support import near, solve_model


def conic_model():
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(bounds=(-2, 2)), pyo.Var(bounds=(-2, 2))
    model.goal = pyo.Objective(expr=model.x * model.y - 0.3 * model.x - model.y**2)

    def ball(m, k):
        return pyo.Constraint.Skip if k == 3 else (k + 1, [m.x**2 - k, m.y**2])

    model.balls = SOCConstraint([1, 2, 3], rule=ball)
    model.matrix = PSDConstraint(expr=[[2 + model.x, model.x * model.y], [model.y * model.x, 1]])
    return model


def grid_minimum():
    x, y = np.meshgrid(*[np.linspace(-2, 2, 2001)] * 2)
    allowed = (np.hypot(x**2 - 1, y**2) <= 2) & (np.hypot(x**2 - 2, y**2) <= 3) & ((x * y) ** 2 <= 2 + x)
    return (x * y - 0.3 * x - y**2)[allowed].min()


@pytest.mark.parametrize(
    "options",
    [{}, {"method": "psdp"}, {"method": "sequential"}, {"method": "global", "relaxation": "2x2+rlt"}],
)
def test_cones_hold_in_every_method(options):
    model = conic_model().clone()
    results = solve_model(model, **options)
    assert results.problem.lower_bound <= grid_minimum() == near(pyo.value(model.goal), 2e-3)
    assert min(pyo.value(cone.body) for cone in (*model.balls.values(), model.matrix)) >= -1e-6


@pytest.mark.parametrize("writer", ["scip_direct", "highs", "model.nl", "model.lp"])
def test_other_solvers_fail_loudly(writer, tmp_path):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(-2, 2))
    model.goal = pyo.Objective(expr=model.x)
    model.ball = SOCConstraint(expr=(1, [model.x]))
    if "." not in writer and writer not in pyo.SolverFactory:
        pytest.skip("this Pyomo has no such solver")
    with pytest.raises(Exception, match="SecondOrderConeForPsdp"):
        model.write(str(tmp_path / writer)) if "." in writer else pyo.SolverFactory(writer).solve(model)


def test_malformed_cones_are_named():
    model = conic_model()
    with pytest.raises(ModelError, match="oblong must be a square matrix"):
        model.oblong = PSDConstraint(expr=[[1, model.x]])
    model = conic_model()
    model.skew = PSDConstraint(expr=[[1, model.x], [model.y, 1]])
    with pytest.raises(ModelError, match=r"skew is not symmetric: its entries \(0, 1\)"):
        solve_model(model)


def test_a_linear_matrix_inequality_with_a_free_variable_and_its_dual():
    A = np.array([[2.0, 1, 0], [1, 3, 1], [0, 1, -1]])
    model = pyo.ConcreteModel()
    model.t, model.dual = pyo.Var(), pyo.Suffix(direction=pyo.Suffix.IMPORT)
    model.goal = pyo.Objective(expr=model.t)
    model.above = PSDConstraint(expr=[[int(i == j) * model.t - float(A[i, j]) for j in range(3)] for i in range(3)])
    values, vectors = np.linalg.eigh(A)
    assert (solve_model(model).solver.termination_condition, model.t.value) == ("optimal", near(values[-1]))
    assert np.array(model.dual[model.above]) == pytest.approx(np.outer(vectors[:, -1], vectors[:, -1]), abs=1e-3)


def test_the_kernels_cones():
    model = pmo.block()
    model.v = pmo.variable_list(pmo.variable() for _ in range(3))
    r, s, t = model.v
    model.plain = pmo.conic.quadratic.as_domain(r, [3, 4])  # r >= 5, not |r| >= 5
    model.rotated = pmo.conic.rotated_quadratic.as_domain(s, 2, [4])
    model.matrix = pmo.conic.svec_psdcone.as_domain([t, 0, 3 * 2**0.5, 1, 0, 1])
    model.goal = pmo.objective(r + s + t)
    assert solve_model(model).solver.termination_condition == "optimal"
    assert [v.value for v in model.v] == near([5, 4, 9])
    model.curved = pmo.conic.primal_exponential(r, s, t)
    with pytest.raises(ModelError, match="curved is a primal_exponential"):
        solve_model(model)

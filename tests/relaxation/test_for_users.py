"""`relax` on Pyomo models and complex data, `lift`, and the option `matrix`."""

import itertools

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import pytest

from examples import beamforming
from pyomo_qcqp_penalty import (
    QCQP,
    ModelError,
    OptionError,
    PSDConstraint,
    QuadraticConstraint,
    SOCConstraint,
    from_pyomo,
    lift,
    relax,
    solve,
)
from tests.support import near, random_problem, solve_model


def eigenvalue_model():
    """The least of x'Qx on the sphere of radius 2 is four times the least eigenvalue, which is its multiplier."""
    Q, model = np.array([[2.0, 1, 0], [1, 0, -1], [0, -1, 3]]), pyo.ConcreteModel()
    model.x, model.fixed, model.idle = pyo.Var([2, 0, 1]), pyo.Var(), pyo.Var()
    model.fixed.fix(2)
    model.cost = pyo.Objective(expr=sum(Q[i, j] * model.x[i] * model.x[j] for i in (1, 2, 0) for j in range(3)))
    model.sphere = pyo.Constraint(expr=sum(x**2 for x in model.x.values()) == model.fixed**2)
    values, vectors = np.linalg.eigh(Q)
    return model, values[0], 2 * vectors[:, 0]


def test_a_pyomo_model_gets_its_relaxation_by_component():
    model, least, x = eigenvalue_model()
    result = relax(model)
    assert (result.bound, result.duals[model.sphere]) == near((4 * least, least))
    assert result.moments(model.x) == near(np.outer(x[[2, 0, 1]], x[[2, 0, 1]]))
    assert result.moments(model.x[0], model.fixed) == near(np.array([[x[0] ** 2, 0], [0, 4]]))
    assert model.x[0].value is None
    with pytest.raises(ModelError, match="idle is no variable that occurs"):
        result.moments(model.idle)


def test_a_product_at_zero_is_not_taken_for_a_missing_one():
    """The only optimum of the linear relaxation has each x at 1/2 and each product at 0."""
    model = pyo.ConcreteModel()
    model.x = x = pyo.Var(range(4), bounds=(0, 1))
    model.cost = pyo.Objective(expr=2 * (x[0] * x[1] + x[0] * x[2] + x[1] * x[2]) - sum(x.values()))
    moments = relax(model, relaxation="lp").moments(x[0], x[1], x[3])
    assert moments[0, 1:] == near([0, 0.5])


@pytest.mark.parametrize("domain", [pyo.Reals, pyo.Integers])
@pytest.mark.parametrize("centre", [1000, -1e5])
def test_a_range_far_from_zero_is_lifted_without_a_loss_of_digits(domain, centre):
    model = pyo.ConcreteModel()
    model.x = x = pyo.Var(range(3), bounds=(centre - 1, centre + 2), domain=domain)
    model.cost = pyo.Objective(expr=(x[0] - centre) ** 2 - (x[1] - centre) ** 2 + (x[2] - centre - 1) ** 2)
    lifted, point = lift(model), centre + np.array([0, 2, 1])
    assert lifted.problem.solve(cp.CLARABEL) == near(-4)
    assert lifted.x.value - point == near(np.zeros(3), 1e-2)
    assert lifted.X.value == near(np.outer(point, point))


@pytest.mark.filterwarnings("error")
def test_a_model_without_free_variables_takes_a_matrix_and_a_pool():
    model = pyo.ConcreteModel()
    model.x = pyo.Var()
    model.x.fix(2)
    model.cost = pyo.Objective(expr=model.x**2)
    assert solve_model(model, matrix=np.ones((1, 1)), solutions=3).details.objective == 4


@pytest.mark.parametrize("kind", ["binary", "continuous"])
@pytest.mark.parametrize("bound_products", [False, True])
def test_the_lifted_problem_has_the_bound_of_our_own_relaxation(kind, bound_products):
    problem = random_problem(3, kind, n=6, rows=0)
    own = relax(problem, relaxation="sdp+rlt" if bound_products else "sdp").bound
    assert lift(problem, bound_products=bound_products).problem.solve(cp.CLARABEL) == near(own)


def test_cones_and_higher_powers_are_lifted():
    """y = x² and z >= ‖(y, 3)‖ at the least x, which the matrix keeps at 2."""
    model = pyo.ConcreteModel()
    model.x, model.z = pyo.Var(bounds=(1, 3)), pyo.Var(bounds=(0, 20))
    model.cost = pyo.Objective(expr=model.z + model.x**3 / 1000)
    model.norm = SOCConstraint(expr=(model.z, [model.x**2, 3]))
    model.matrix = PSDConstraint(expr=[[model.x, 2], [2, 2]])
    lifted = lift(model, bound_products=True)
    assert lifted.problem.solve(cp.CLARABEL) == near(5.008, 1e-3)
    assert (lifted.X.shape, lifted.x.value[lifted.index(model.x)]) == ((2, 2), near(2, 1e-3))


def test_a_cut_on_the_matrix_tightens_the_bound_and_its_solution_is_rounded():
    """The largest cut of a five-cycle has four edges. Shor's bound is 4.52, and the triangles close that gap."""
    model = pyo.ConcreteModel()
    model.side = pyo.Var(range(5))
    model.signs = pyo.Constraint(range(5), rule=lambda _, k: model.side[k] ** 2 == 1)
    model.cut = pyo.Objective(expr=sum((1 - model.side[k] * model.side[(k + 1) % 5]) / 2 for k in range(5)), sense=-1)
    lifted = lift(model)
    assert lifted.problem.solve(cp.CLARABEL) == near((25 + 5 * 5**0.5) / 8)
    triples, X = list(itertools.permutations(range(5), 3)), lifted.X
    cuts = [X[i, j] + sign * (X[i, k] + X[j, k]) >= -1 for i, j, k in triples for sign in (1, -1)]
    assert cp.Problem(lifted.problem.objective, lifted.problem.constraints + cuts).solve(cp.CLARABEL) == near(4)
    result = solve_model(model, method="sequential", matrix=lifted.matrix.value).details
    assert result.objective == near(4)
    assert next(event.text for event in result.events if event.kind == "incumbent") in ("given matrix", "warm start")


@pytest.mark.parametrize("sign", [1, -1])
def test_the_penalty_rounds_start_at_the_given_matrix(sign):
    """Of the two poles, they end at the one that the matrix leans to, though the other is the better."""
    sphere = QuadraticConstraint(np.eye(2), lower=1, upper=1)
    problem, point = (
        QCQP.from_arrays(np.diag([-1.0, 0]), [0.1, 0], constraints=[sphere]),
        np.array([1, sign * 0.7, 0.3]),
    )
    result = solve(problem, method="sequential", polish=False, eta=2, max_rounds=9, matrix=np.outer(point, point))
    assert result.history[-1].x == near([sign, 0], 0.05)


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        (np.eye(9), "order 9. For 5 variables"),
        (2 * np.eye(6), "first entry"),
        (np.eye(5) * 1j, "complex"),
        ("X", "square"),
    ],
)
def test_a_matrix_that_does_not_fit_is_refused(matrix, message):
    with pytest.raises(OptionError, match=message):
        solve(random_problem(0, "continuous"), matrix=matrix)


def channels(users, antennas=4):
    return np.random.default_rng(1).standard_normal((users, antennas, 2)) @ [1, 1j]


def by_hand(users, power=None):
    """The Hermitian relaxation of least power, or with a budget that of the largest least gain."""
    W = cp.Variable((4, 4), hermitian=True)
    gains, used = cp.hstack([cp.real(h.conj() @ W @ h) for h in users]), cp.real(cp.trace(W))
    goal, row = (cp.Minimize(used), gains >= 1) if power is None else (cp.Maximize(cp.min(gains)), used <= power)
    return cp.Problem(goal, [W >> 0, row]).solve(cp.CLARABEL), W.value


@pytest.mark.parametrize("count", [2, 12])
def test_complex_data_give_a_hermitian_matrix_and_its_rank(count):
    problem, (value, W) = beamforming.build_problem(channels(count)), by_hand(channels(count))
    result, lifted = relax(problem, hermitian=True), lift(problem)
    assert (result.bound, lifted.problem.solve(cp.CLARABEL)) == near((value, value))
    assert near(W, 1e-3) == result.X
    assert lifted.X.value == near(W, 1e-3)
    assert result.rank == np.linalg.matrix_rank(W, 1e-5) == (1 if count == 2 else 2)
    assert relax(problem).X.shape == (8, 8)  # as released
    assert solve(problem, method="psdp", matrix=result.X).objective >= value * (1 - 1e-6)


def test_linear_terms_in_complex_variables_are_lifted():
    """The point of the unit sphere that is nearest to a."""
    a = channels(1)[0]
    lifted = lift(QCQP.from_arrays(np.eye(4), -2 * a, constraints=[QuadraticConstraint(np.eye(4), None, 1, 1)]))
    lifted.problem.solve(cp.CLARABEL)
    assert lifted.x.value == near(a / np.linalg.norm(a))


def test_a_real_variable_stands_beside_complex_ones():
    """With three users the relaxation of max-min beamforming is exact."""
    users, is_level = channels(3), np.arange(5) == 4
    rows = [QuadraticConstraint(np.pad(np.outer(h, h.conj()), (0, 1)), -1.0 * is_level, lower=0) for h in users]
    arrays = {"c": 1.0 * is_level, "constraints": [*rows, QuadraticConstraint(np.diag(1.0 - is_level), upper=2)]}
    arrays |= {"lower": np.where(is_level, 0, -np.inf), "upper": np.where(is_level, 99, np.inf), "maximize": True}
    problem, best = QCQP.from_arrays(**arrays, real=is_level), by_hand(users, 2)[0]
    result = solve(problem)
    assert (result.status, result.objective, result.x[4]) == ("optimal", near(best), near(best))
    assert (np.abs(users.conj() @ result.x[:4]) ** 2).min() == near(best)
    assert (relax(problem, hermitian=True).rank, lift(problem).problem.solve(cp.CLARABEL)) == (1, near(best))
    with pytest.raises(ModelError, match=r"x\[4\] is complex"):
        QCQP.from_arrays(**arrays)


def test_a_sparse_relaxation_fills_in_the_moments_that_it_lacks_and_its_matrix_can_be_handed_back():
    model = pyo.ConcreteModel()
    model.x, model.t = pyo.Var(bounds=(2, 3)), pyo.Var(bounds=(3, 5))
    model.cost = pyo.Objective(expr=model.t - model.x**3)
    assert relax(model, relaxation="lp").moments(model.t) == near(9)
    problem = from_pyomo(model)
    assert solve(problem, matrix=relax(problem).X).objective == near(-24)


def test_a_bound_on_a_real_part_does_not_bound_the_modulus():
    problem = QCQP.from_arrays([[-1 + 0j]], constraints=[QuadraticConstraint([[1]], upper=9)])
    problem.lower[0], problem.upper[0] = -1, 1
    assert lift(problem, bound_products=True).problem.solve(cp.CLARABEL) == near(-9)

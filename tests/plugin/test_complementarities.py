"""Complementarities by every route, against an enumeration of their cases on SciPy's linear programs."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.mpec import Complementarity, complements
from pyomo.opt import ReaderFactory
from scipy.optimize import linprog

from pyomo_qcqp_penalty import ModelError, read_problem, solve
from pyomo_qcqp_penalty.cli import main
from pyomo_qcqp_penalty.reductions.structure.complementarity import Complementarities
from tests.support import near, solve_model

REACH = 6
KINDS = {
    "lower": (lambda x, f: complements(x >= -1, f >= 0), [(-1, 1), (None, 0)]),
    "upper": (lambda x, f: complements(f >= 0, x <= 2), [(2, 1), (None, 0)]),
    "both upper": (lambda x, f: complements(x <= 2, f <= 0), [(2, -1), (None, 0)]),
    "range": (lambda x, f: complements(pyo.inequality(-1, x, 2), f), [(-1, 1), (2, -1), (None, 0)]),
    "range second": (lambda x, f: complements(f, pyo.inequality(-1, x, 2)), [(-1, 1), (2, -1), (None, 0)]),
}
SIDES = {"lower": (-1, REACH), "upper": (-REACH, 2), "both upper": (-REACH, 2)}


def built(kind, seed):
    """The model and its optimum. x[k] is complementary to an affine function, for k = 0 and 1."""
    rng = np.random.default_rng(seed)
    A, b, c = rng.integers(-3, 4, (2, 4)), rng.integers(-3, 4, 2), rng.integers(-3, 4, 4)
    A[:, 2:] = np.eye(2)
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(4))
    # As rows, since mpec.nl does not tighten an upper bound that a variable has.
    model.box = pyo.Constraint(range(4), rule=lambda _, k: (-REACH, model.x[k], REACH))
    x = np.array(list(model.x.values()))
    model.pair = Complementarity(range(2), rule=lambda _, k: KINDS[kind][0](x[k], A[k] @ x + int(b[k])))
    model.goal = pyo.Objective(expr=c @ x)
    values = []
    for cases in itertools.product(KINDS[kind][1], repeat=2):
        bounds = [SIDES.get(kind, (-1, 2)) if at is None else (at, at) for at, _ in cases] + [(-REACH, REACH)] * 2
        signs = [(k, each) for k, (_, sign) in enumerate(cases) for each in ([sign] if sign else [1, -1])]
        answer = linprog(c, [-sign * A[k] for k, sign in signs], [sign * b[k] for k, sign in signs], bounds=bounds)
        values += [answer.fun] * answer.success
    return model, min(values)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("route", ["as it is", "mpec.nl", "mpec.standard_form", "mpec.simple_nonlinear", "file"])
def test_every_route_gives_the_best_case(kind, route, tmp_path):
    if kind.startswith("range") and route in ("mpec.nl", "file"):
        pytest.skip("Pyomo's mpec.nl fails on a range")
    for seed in range(3):
        model, optimum = built(kind, seed)
        if route != "as it is":
            pyo.TransformationFactory("mpec.nl" if route == "file" else route).apply_to(model)
        if route == "file":
            model.write(str(tmp_path / "pairs.nl"))
            result = solve(read_problem(tmp_path / "pairs.nl"), method="global")
        else:
            result = solve_model(model.clone(), method="global").details
        assert (result.status, result.objective) == ("optimal", near(optimum))


@pytest.mark.parametrize(("shift", "expected"), [(5, -1), (0.5, -0.5), (-5, 2)])
def test_a_file_may_count_both_bounds(shift, expected, tmp_path):
    model, path = pyo.ConcreteModel(), tmp_path / "range.nl"
    model.x, model.f = pyo.Var(bounds=(-1, 2)), pyo.Var()
    model.marked = pyo.Constraint(expr=model.f >= 77)
    model.value = pyo.Constraint(expr=model.f == model.x + shift)
    model.goal = pyo.Objective(expr=model.x**2)
    model.write(str(path))
    path.write_text(path.read_text().replace("\n2 77\n", "\n5 3 1\n"))
    assert solve(read_problem(path)).x[0] == near(expected)


def test_the_tree_splits_a_complementarity_of_sums_into_its_cases(monkeypatch):
    splits, real = [], Complementarities.either_factor_zero
    monkeypatch.setattr(Complementarities, "either_factor_zero", lambda *a: splits.append(a) or real(*a))
    model = pyo.ConcreteModel()
    model.x = x = pyo.Var(range(4), bounds=(0, 3))
    model.first = Complementarity(expr=complements(x[0] + x[1] >= 1, x[2] + 2 * x[3] >= 1))
    model.second = Complementarity(expr=complements(x[0] - x[2] >= -1, x[1] + x[3] >= 0.5))
    model.goal = pyo.Objective(expr=sum(x.values()), sense=pyo.maximize)
    assert solve_model(model, method="global", relaxation="lp", polish=False).problem.lower_bound == near(6)
    assert splits


def test_an_equality_holds_alone_and_a_deactivated_pair_not_at_all():
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(bounds=(0, 3)), pyo.Var(bounds=(0, 2))
    model.equal = Complementarity(expr=complements(model.x == 2, model.y))
    model.off = Complementarity(expr=complements(model.x >= 0, model.y >= 0))
    model.off.deactivate()
    model.goal = pyo.Objective(expr=-model.x - model.y)
    assert solve_model(model).problem.upper_bound == near(-4)
    model.three = Complementarity(expr=complements(pyo.inequality(0, model.x, 1), model.y >= 0))
    with pytest.raises(ModelError, match="three must have exactly two sides"):
        solve_model(model)


def test_the_solution_file_has_one_dual_for_each_row_of_the_file(tmp_path):
    model, optimum = built("lower", 0)
    pyo.TransformationFactory("mpec.nl").apply_to(model)
    model.write(str(tmp_path / "pairs.nl"))
    assert main([str(tmp_path / "pairs"), "-AMPL"]) == 0
    results = ReaderFactory("sol")(str(tmp_path / "pairs.sol"), suffixes=["dual"])
    assert len(results.solution(0).constraint) == model.nconstraints()
    assert f"{optimum:g}" in results.solver.message

"""Components, restarts, the diagonal of a convex form, and the budget of work."""

import itertools
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.linalg import block_diag
from scipy.optimize import LinearConstraint, milp

from pyomo_qcqp_penalty import QCQP, QuadraticConstraint, solve
from pyomo_qcqp_penalty.base.options.settings import Settings
from pyomo_qcqp_penalty.base.runtime import Deadline
from tests.support import assert_brackets, near, random_arrays, rows_of, solve_model, true_optimum

NO_SMALL_TREE = Settings(small_tree=0.0)


def notes(result):
    return " ".join(event.text for event in result.events if event.kind == "note")


def side_by_side(parts):
    """One problem to minimise, in which these share nothing."""
    n, rows = len(parts[0]["c"]), []
    for k, part in enumerate(parts):
        padding = (k * n, (len(parts) - 1 - k) * n)
        rows += [QuadraticConstraint(np.pad(Q, padding), np.pad(c, padding), *sides) for Q, c, *sides in rows_of(part)]
    c, lower, upper, integer = (np.hstack([part[key] for part in parts]) for key in ("c", "lower", "upper", "integer"))
    Q, constant = block_diag(*(part["Q"] for part in parts)), sum(part["constant"] for part in parts)
    return QCQP.from_arrays(Q, c, constant, constraints=rows, lower=lower, upper=upper, integer=integer)


@pytest.mark.parametrize("kind", ["integer", "mixed"])
def test_the_optima_of_independent_parts_add_up(kind):
    parts = [random_arrays(seed, kind, n=6) | {"maximize": False} for seed in range(7)]
    result = solve(side_by_side(parts), method="global", relaxation="lp", timelimit=60)
    assert "independent parts" in notes(result)
    assert result.status == "optimal"
    assert_brackets(result, sum(map(true_optimum, parts)), False)


def knapsacks(n=150, seed=0):
    rng = np.random.default_rng(seed)
    weights, values = rng.integers(1, 99, (3, n)), rng.integers(1, 99, n)
    rows = LinearConstraint(weights, ub=weights.sum(axis=1) // 3)
    best = -milp(-values, constraints=rows, integrality=np.ones(n), bounds=(0, 1), options={"mip_rel_gap": 0}).fun
    return QCQP.from_arrays(c=values, constraints=[rows], lower=0, upper=1, integer=True, maximize=True), best


def test_a_root_that_fixes_many_integers_is_followed_by_a_restart():
    problem, best = knapsacks()
    result = solve(problem, method="global", settings=NO_SMALL_TREE)
    assert "Restarting" in notes(result)
    assert (result.status, result.objective) == ("optimal", near(best, 1e-9))


def test_the_diagonal_of_a_risk_matrix_closes_most_of_the_gap_at_the_root():
    """The least variance of three assets, each set of which has a closed form. The matrix has no negative entry."""
    n, rng = 12, np.random.default_rng(0)
    loadings = rng.uniform(0, 0.1, (n, 2))
    risk = loadings @ loadings.T + np.diag(rng.uniform(1, 2, n))
    best = min(1 / np.linalg.inv(risk[np.ix_(held, held)]).sum() for held in itertools.combinations(range(n), 3))
    rows = [LinearConstraint(np.hstack([np.eye(n), -np.eye(n)]), ub=0), LinearConstraint(np.repeat([1, 0], n), 1, 1)]
    rows.append(LinearConstraint(np.repeat([0, 1], n), ub=3))
    problem = QCQP.from_arrays(np.pad(risk, (0, n)), constraints=rows, lower=0, upper=1, integer=np.arange(2 * n) >= n)
    result = solve(problem, method="global", relaxation="lp", settings=NO_SMALL_TREE)
    assert (result.status, result.objective) == ("optimal", near(best))
    assert 1 / np.linalg.inv(risk).sum() < 0.4 * best
    assert max(event.bound for event in result.events if not event.nodes) > 0.95 * best


def test_a_part_of_a_deadline_ends_with_its_work_and_the_whole_goes_on():
    whole, steps = Deadline(), 0
    with whole.part(1.0, work=1.0) as part:
        for _ in range(100):
            part.check()
            part.spend(0.3)
            steps += 1
    assert (steps, whole.work, whole.expired) == (4, pytest.approx(1.2), False)


def test_workers_run_heuristics_and_subtrees():
    kinds = set()

    class Recording(ThreadPoolExecutor):
        def submit(self, function, task):
            kinds.add(type(task.job).__name__)
            return super().submit(function, task)

    problem, best = knapsacks(60, 1)
    with Recording(2) as executor:
        result = solve(problem, method="global", executor=executor, threads=2, settings=NO_SMALL_TREE)
    assert (result.status, result.objective) == ("optimal", near(best, 1e-9))
    assert len(kinds) > 1, kinds


def fewest_waivers(has_second_block, n=13):
    """One waiver is needed. With a point at 1, the root fixes all at 0, and the restart's box lacks that point."""
    rng, model = np.random.default_rng(1), pyo.ConcreteModel()
    model.waived, model.x = pyo.Var(range(60), within=pyo.Binary), pyo.Var(range(n), within=pyo.Binary)
    model.rows, model.count = pyo.ConstraintList(), pyo.Objective(expr=sum(model.waived.values()))

    def allowance():
        return sum(int(k) * each for k, each in zip(rng.integers(500, 900, 60), model.waived.values()))

    weights = rng.uniform(1, 99, (3, n)).round(1)
    targets = (weights.sum(axis=1) / 2).round(1)
    choices = np.array(list(itertools.product((0, 1), repeat=n)))
    assert np.abs(choices @ weights.T - targets).max(axis=1).min() > 0.05
    for row, target in zip(weights, targets):
        miss = sum(a * x for a, x in zip(row, model.x.values())) - target
        model.rows.add(miss <= allowance())
        model.rows.add(-miss <= allowance())
    if has_second_block:
        model.u = pyo.Var(range(5), bounds=(-1, 1))
        model.rows.add(sum(model.u[j] * model.u[j + 1] for j in range(4)) + allowance() >= 0.5)
    return model


@pytest.mark.parametrize("has_second_block", [False, True])
def test_a_restart_that_cuts_off_the_incumbent_still_ends_in_one_proof(has_second_block):
    result = solve_model(fewest_waivers(has_second_block), method="global", timelimit=60).details
    assert (result.status, result.objective) == ("optimal", 1)
    assert "Restarting" in notes(result)
    assert "widened" not in notes(result)


def test_a_stop_reaches_the_loop_over_the_components():
    parts = [random_arrays(seed, "mixed", n=6) | {"maximize": False} for seed in range(7)]
    result = solve(side_by_side(parts), relaxation="lp", callback=lambda event: event.text == "components")
    assert result.status == "userInterrupt"
    assert sum(event.text == "components" for event in result.events) == 1


def test_a_worker_uses_the_forms_of_the_main_process(monkeypatch):
    """The eigenvectors of a repeated eigenvalue differ between processors. Here those of the workers are negated."""
    eigh, main, rng = np.linalg.eigh, threading.get_ident(), np.random.default_rng(6)

    def signed_by_thread(*arguments, **keywords):
        values, vectors = eigh(*arguments, **keywords)
        return values, vectors if threading.get_ident() == main else -vectors

    monkeypatch.setattr(np.linalg, "eigh", signed_by_thread)
    target, factors = rng.integers(-1, 2, 11) + rng.uniform(-0.4, 0.4, 11), rng.choice([-1.0, 1], (5, 11))
    Q, points = factors.T @ factors + np.eye(11), np.array(list(itertools.product((-1, 0, 1), repeat=11))) - target
    problem = QCQP.from_arrays(Q, -2 * Q @ target, target @ Q @ target, lower=-1, upper=1, integer=True)
    with ThreadPoolExecutor(1) as executor:
        result = solve(problem, method="global", relaxation="lp", polish=False, executor=executor)
    assert (result.status, result.objective) == ("optimal", near(((points @ Q) * points).sum(axis=1).min()))
    assert "worker failed" not in notes(result)

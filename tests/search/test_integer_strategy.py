"""Components, restarts, the diagonal of a convex form, and the budget of work."""

import itertools
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.optimize import LinearConstraint, milp

from pyomo_qcqp_penalty import QCQP, QuadraticConstraint, solve
from pyomo_qcqp_penalty.problem.settings import RootSettings, Settings
from pyomo_qcqp_penalty.runtime import Deadline
from tests.support import assert_brackets, near, random_arrays, rows_of, true_optimum

NO_SMALL_TREE = Settings(RootSettings(small_tree=0.0))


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

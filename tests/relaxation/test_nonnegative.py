"""The doubly nonnegative relaxation and lazy rows, against enumeration and a model written directly in CVXPY."""

import itertools

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from scipy.optimize import LinearConstraint

from benchmarks.families import assignment, assignment_data
from pyomo_qcqp_penalty import QCQP, solve
from pyomo_qcqp_penalty.base.runtime.deadline import Deadline
from pyomo_qcqp_penalty.base.runtime.environment import numerical_environment
from pyomo_qcqp_penalty.base.safe.level_sets import dual_slack_ranges
from pyomo_qcqp_penalty.bounds.engines.interface import Goal
from pyomo_qcqp_penalty.bounds.relaxation.conic.assembly import Assembler
from pyomo_qcqp_penalty.bounds.relaxation.conic.conic_relaxation import ConicRelaxation
from pyomo_qcqp_penalty.bounds.relaxation.conic.lifting import lazy_lifting
from pyomo_qcqp_penalty.reductions.structure.assignments import Assignments
from pyomo_qcqp_penalty.reductions.structure.binary_rows import BinaryRows, largest_sum
from tests.support import near, seeds

BINARY = {"lower": 0, "upper": 1, "integer": True}


@pytest.fixture(autouse=True)
def _as_in_a_solve():
    with numerical_environment():
        yield


def relaxation_of(problem, is_nonnegative=True, box=None):
    lifting = lazy_lifting(problem, BinaryRows(problem, problem.functions.in_products), is_nonnegative)
    return ConicRelaxation(Assembler(lifting), "splitting", problem.box if box is None else box, Deadline())


def with_short_rows(seed, n=8):
    """A problem, and all its feasible points."""
    rng = np.random.default_rng(seed)
    A = rng.choice([0, 0, 0, 0, 0, 1, 1, -1, 2], (10, n)) * rng.choice([1, 0.1], (10, 1))
    upper = A @ rng.integers(0, 2, n) + rng.choice([0, 0.1, 1], 10)
    problem = QCQP.from_arrays(rng.standard_normal((n, n)), constraints=[LinearConstraint(A, ub=upper)], **BINARY)
    points = np.array(list(itertools.product((0.0, 1.0), repeat=n)))
    return problem, points[(points @ A.T <= upper + 1e-12).all(axis=1)]


def test_the_bound_of_an_assignment_is_that_of_the_relaxation():
    problem, n = assignment(4, 3), 16
    W, sums = cp.Variable((n + 1, n + 1), PSD=True), problem.rows.linear.toarray()
    constraints = [W[0, 0] == 1, W >= 0, cp.diag(W) == W[0], np.column_stack([-np.ones(8), sums]) @ W == 0]
    cost = cp.sum(cp.multiply(np.kron(*assignment_data(4, 3)), W[1:, 1:]))
    expected = cp.Problem(cp.Minimize(cost), constraints).solve("SCS", eps=1e-7)
    assert relaxation_of(problem).solve(Goal()).bound == near(expected, 1e-4)


@given(seeds)
def test_what_the_rows_say_holds_at_every_feasible_point(seed):
    problem, points = with_short_rows(seed)
    rows = BinaryRows(problem, np.ones(8, dtype=bool))
    assert not (points[:, rows.conflicts[0]] * points[:, rows.conflicts[1]]).any()
    assert not any(rows.two_valued_forms(without_conflicts=False).values(x).any() for x in points)
    assert points.sum(axis=1).max() <= largest_sum(rows.budgets, np.ones(8), np.ones(8, dtype=bool))


def test_conflicts_orderings_and_budgets_are_found():
    A = np.array([[2, 3, 1, 0], [0, 1, 1, -1], [0, -1, -1, 1]])
    problem = QCQP.from_arrays(np.ones((4, 4)), constraints=[LinearConstraint(A, ub=[4, 1, 0])], **BINARY)
    rows = BinaryRows(problem, np.ones(4, dtype=bool))
    assert rows.conflicts.T.tolist() == [[0, 1]]
    assert rows.two_valued_forms(without_conflicts=True).values(np.array([0, 1, 1, 0.0])).tolist() == [2]
    assert relaxation_of(assignment(5, 0)).program.block.trace == near(6)


@pytest.mark.parametrize("is_nonnegative", [False, True])
@given(seed=seeds)
def test_lazy_rows_and_their_products_cut_off_no_point(is_nonnegative, seed):
    problem, points = with_short_rows(seed)
    relaxation = relaxation_of(problem, is_nonnegative)
    bound, _ = relaxation.bound_in_rounds(np.inf, 15)
    best = min(map(problem.value, points))
    assert best - 0.3 * (1 + abs(best)) <= bound <= best + 1e-9
    lifting = relaxation.lifting
    for x in points:
        y = np.append(relaxation.frame.to_y(lifting.extension.point(x)), 1.0)
        assert relaxation.inheritance.cuts.violations(y[lifting.left] * y[lifting.right]).max(initial=0) <= 1e-9


def test_fixed_variables_leave_the_decomposition():
    problem, x = assignment(4, 0), np.eye(4).ravel()
    is_fixed = (np.arange(16) < 4) | (np.arange(16) % 4 == 0)
    relaxation = relaxation_of(problem, box=problem.box.fixing(is_fixed, x))
    flow, distance = assignment_data(4, 0)
    best = min((flow * distance[np.ix_((0, *p), (0, *p))]).sum() for p in itertools.permutations((1, 2, 3)))
    assert relaxation.program.block.folding.order == 10
    assert relaxation.solve(Goal()).bound == near(best)


def test_a_lazy_row_is_not_multiplied_by_a_variable_without_bounds():
    """The least of t² - 10·t·(a + b - c) + 3c is -25, at t = 5."""
    Q = np.zeros((4, 4))
    Q[3] = [-10, -10, 10, 1]
    rows = [LinearConstraint([[1, 1, -1, 0], [-1, -1, 1, 0]], ub=[1, 0])]
    box = {"lower": [0, 0, 0, -np.inf], "upper": [1, 1, 1, np.inf], "integer": [1, 1, 1, 0]}
    problem = QCQP.from_arrays(Q, [0, 0, 3, 0], constraints=rows, **box)
    relaxation = relaxation_of(problem, is_nonnegative=False)
    relaxation.bound_in_rounds(np.inf, 6)
    y, lifting = np.append(relaxation.frame.to_y(np.array([0, 0, 0, -50.0])), 1.0), relaxation.lifting
    for point in (y, y * [-1, 1, 1, 1, 1], y * [-1, 1, 1, -1, 1]):
        assert relaxation.inheritance.cuts.violations(point[lifting.left] * point[lifting.right]).max(initial=0) <= 1e-9
    assert solve(problem, method="global", engine="splitting", polish=False, node_limit=20).bound <= -25


def test_the_dual_slack_fixes_a_variable_and_keeps_the_good_points():
    problem, points = with_short_rows(8)
    values = np.array([problem.value(x) for x in points])
    _, relaxed = relaxation_of(problem, is_nonnegative=False).bound_in_rounds(np.inf, 10)
    frame, boxes = relaxed.assembled.frame, {}
    for ceiling in values.min() + np.array([1e-6, 1]):
        room = (ceiling - relaxed.bound) / relaxed.assembled.cost_scale
        ranges = dual_slack_ranges(relaxed.program.block, relaxed.solution.reduced, room, frame.box)
        boxes[ceiling] = problem.box.tightened(frame.ranges_of_x(ranges), problem.integer)
    assert any((box.width == 0).any() for box in boxes.values())
    for ceiling, box in boxes.items():
        assert (box.clip(points) == points)[values <= ceiling].all()


@given(seeds)
def test_the_nearest_assignment_is_found_also_without_its_dependent_row(seed):
    x, problem = np.random.default_rng(seed).random(16), assignment(4, 0)
    best = max(x @ np.eye(4)[list(p)].ravel() for p in itertools.permutations(range(4)))
    for rows in (problem, problem.with_rows(np.arange(8) != seed % 8)):
        nearest = Assignments(rows).nearest(x)
        assert (problem.violation(nearest), x @ nearest) == (0, pytest.approx(best))


def test_an_assignment_is_proved_on_this_relaxation():
    flow, distance = assignment_data(8, 1)
    best = min((flow * distance[np.ix_(p, p)]).sum() for p in itertools.permutations(range(8)))
    result = solve(assignment(8, 1), method="global")
    assert (result.status, result.objective) == ("optimal", best)
    assert any("Relaxation: dnn" in event.text for event in result.events)

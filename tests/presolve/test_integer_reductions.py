"""The reductions of a mixed-integer solver: each acts where it should, and the optimum stays the true one."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

from pyomo_qcqp_penalty import QCQP, QuadraticConstraint, solve
from pyomo_qcqp_penalty.base.runtime import numerical_environment
from pyomo_qcqp_penalty.reductions.presolve.dominated_columns import fix_parallel_columns, fix_unlocked
from pyomo_qcqp_penalty.reductions.presolve.doubletons import aggregate_doubletons
from pyomo_qcqp_penalty.reductions.presolve.pipeline import as_stated
from pyomo_qcqp_penalty.reductions.presolve.redundant_rows import drop_dominated_rows, merge_parallel_rows
from tests.support import near, true_optimum


def reduced(reduction, c, rows, upper, integer=False, Q=None):
    """The problem after this reduction. The whole solve must reach the true optimum too."""
    n = len(c)
    arrays = {
        "Q": np.zeros((n, n)) if Q is None else Q, "c": np.array(c, dtype=float), "constant": 0.0, "constraints": rows,
        "lower": np.zeros(n), "upper": np.zeros(n) + upper, "integer": np.zeros(n, bool) | integer, "maximize": False,
    }  # fmt: skip
    problem = QCQP.from_arrays(**arrays)
    result = solve(problem)
    assert (result.status, result.objective) == ("optimal", near(true_optimum(arrays)))
    with numerical_environment():
        return reduction(as_stated(problem)).problem


@pytest.mark.parametrize(
    ("coefficient", "integer", "is_replaced"), [(3, False, True), (3, True, True), (0.5, True, False)]
)
def test_a_doubleton_replaces_its_linear_variable_unless_integrality_would_be_lost(coefficient, integer, is_replaced):
    rows = [LinearConstraint([1, coefficient, 0], 7, 7), LinearConstraint([1, 1, 1], ub=8)]
    problem = reduced(aggregate_doubletons, [1, 0, 0], rows, [6, 5, 4], integer, -np.diag([0, 1.0], 1))
    assert problem.functions.occurs[0] != is_replaced


@pytest.mark.parametrize(("factor", "count"), [(-2, 1), (0.25, 1), (3, 2)])
def test_parallel_rows_merge_if_their_ratio_is_exact(factor, count):
    row = np.array([1.0, 0.1, 2])
    rows = [LinearConstraint(row, ub=5), LinearConstraint(factor * row, *sorted([factor, 9 * factor]))]
    assert reduced(merge_parallel_rows, [1, 2, -1], rows, 3, Q=np.diag([1.0, 1], 1)).rows.count == count


@pytest.mark.parametrize(("side", "count"), [(1, 1), (2, 2)])
def test_a_clique_makes_its_parts_redundant(side, count):
    rows = [LinearConstraint([1, 1, 0], ub=1), LinearConstraint([1, 1, 1], ub=side)]
    assert reduced(drop_dominated_rows, [-3, -2, -1], rows, 1, True).rows.count == count


@pytest.mark.parametrize(("cost", "left"), [(1, 2), (-1, 3)])
def test_a_variable_that_nothing_holds_goes_to_its_bound(cost, left):
    rows = [QuadraticConstraint(np.diag([0, 1.0], 1), [1, 0, 0], upper=2)]
    assert reduced(fix_unlocked, [cost, -1, -1], rows, 3).n == left


@pytest.mark.parametrize(
    ("upper", "side", "integer", "left"),
    [(np.inf, 2.5, False, 2), (1, 1, True, 2), (1, 2, True, 3), (1, 1.5, False, 3)],
)
def test_the_dearer_of_two_equal_columns_goes_if_the_other_can_take_over(upper, side, integer, left):
    rows = [LinearConstraint([1, 1, 0.5], ub=side)]
    assert reduced(fix_parallel_columns, [-3, -2, -0.1], rows, [upper, upper, 1], integer).n == left

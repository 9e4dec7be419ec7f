"""What a solve that falls short says about the model."""

import io
import pickle
import re
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression

from pyomo_qcqp_penalty import QCQP, QuadraticConstraint, SOCConstraint, solve
from pyomo_qcqp_penalty.io.report.log import Log
from tests.model.test_claims import FREE, build
from tests.support import hard_problem, near, solve_model


def chain(length):
    return build([(0, 10)] * length, lambda *x: sum(x), lambda *x: [a * b <= 50 for a, b in pairwise(x)])


def test_a_conflict_is_found_among_many_rows():
    model = chain(60)
    model.disc = pyo.Constraint(expr=model.x[3] ** 2 + model.x[40] ** 2 <= 1)
    model.idle = pyo.Constraint(expr=model.x[3] + model.x[4] >= 0.5)
    model.area = pyo.Constraint(expr=model.x[3] * model.x[40] >= 0.6)
    results = solve_model(model)
    assert results.details.conflict == ("disc", "area")
    assert "no point meets disc, area together" in results.solver.message


def test_a_conflict_holds_the_row_whose_domain_takes_part_and_a_cone():
    model = build([FREE] * 2, None, lambda x, y: [y <= 9, pyo.sqrt(x - 3) <= 7 + y, y >= -1])
    model.ball = SOCConstraint(expr=(2, [model.x[0], model.x[1]]))
    assert solve_model(model).details.conflict == ("rows[1]", "ball")


@pytest.mark.parametrize(
    "term",
    [
        lambda i, j: pyo.ceil(i / 7) + pyo.floor(j / 3),
        lambda i, j: pyo.Expr_if(i / 3 > 1, pyo.floor(j / 7), pyo.sqrt(j)),
        lambda i, j: MaxExpression((i, j)) + pyo.exp(i / 9) - MinExpression((i * j, j)),
        lambda i, j: i**0.3 * j**0.6 + i / (1 + j),
    ],
    ids=["rounding", "a condition", "extrema", "a concave product and a quotient"],
)
def test_a_conflict_leaves_out_the_terms_that_take_no_part(term):
    model = build([(0, 9, pyo.Integers)] * 2, term, lambda i, j: [term(j, i) <= 99, i - j >= 2, j - i >= 1])
    assert solve_model(model).details.conflict == ("rows[1]", "rows[2]")


def test_a_conflict_holds_the_row_that_keeps_a_base_from_being_negative():
    """Without it, (-2)³ meets the power's row."""
    model = build([(-2, 2), (1, 3, pyo.Integers)], None, lambda x, n: [x >= 0, x**n == -8])
    assert solve_model(model).details.conflict == ("rows[0]", "rows[1]")


def test_empty_bounds_are_named():
    assert (
        "The bounds of x[1] allow no value"
        in solve_model(build([FREE, (0.2, 0.8, pyo.Integers)], lambda x, y: x**2 + y)).solver.message
    )


def test_with_no_point_the_broken_rows_are_named():
    """No whole numbers have x² - 2y² = 0 with y >= 1, but no box shows that."""
    model = build([(1, None, pyo.Integers)] * 2, None, lambda x, y: [x + y >= 2, x**2 - 2 * y**2 == 0])
    result = solve_model(model, node_limit=5).details
    assert (result.x, result.violations) == (None, (("rows[1]", near(1)),))
    assert "The nearest point breaks rows[1] by 1." in result.message


def test_an_infinite_bound_names_the_open_variables_in_products():
    model = build(
        [FREE, FREE, (0, 1), FREE],
        lambda x, y, z, w: x**4 + y**4 - x**3 * y + z * z + w,
        lambda x, y, z, w: [w >= z],
    )
    result = solve_model(model, node_limit=3).details
    assert (result.bound, set(result.wanted_bounds)) == (-np.inf, {"x[0]", "x[1]"})
    assert "would help most" in result.message


def test_the_phases_add_up_and_end_a_long_log():
    result, log = solve(hard_problem(25), method="global", node_limit=3), io.StringIO()
    assert sum(seconds for _, seconds in result.phases) == pytest.approx(result.seconds, abs=0.05)
    assert {"presolve", "relaxations", "heuristics", "tree"} <= set(dict(result.phases))
    Log([log]).finish(replace(result, seconds=9.0, phases=(("tree", 7.0), ("heuristics", 2.0))))
    assert "3 nodes in 9.00 s: tree 7.0 s, heuristics 2.0 s." in log.getvalue()


def test_a_result_that_was_pickled_without_these_fields_opens():
    result = solve(hard_problem(3))
    for name in ("conflict", "violations", "wanted_bounds", "phases", "ray_origin"):
        del result.__dict__[name]
    opened = pickle.loads(pickle.dumps(result))
    assert (opened.conflict, opened.phases, opened.ray_origin, opened.objective) == ((), (), None, result.objective)


@pytest.mark.parametrize(("scale", "remark"), [(1.0, r"\(gap ([\d.]+)%\)"), (1e-4, r"\(absolute gap ([\d.e-]+)\)")])
def test_the_gap_in_a_message_follows_from_its_two_numbers(scale, remark):
    problem = QCQP.from_arrays(scale * np.random.default_rng(0).standard_normal((9, 9)), lower=-1, upper=1)
    result = solve(problem, relaxation="lp", node_limit=0)
    difference = result.objective - result.bound
    said = float(re.search(remark, result.message)[1])
    assert said == pytest.approx(difference if scale < 1 else 100 * difference / abs(result.objective), rel=0.05)


def test_the_log_speaks_of_the_users_model_and_variables():
    model = build([FREE] * 2, lambda x, y: x * y, lambda x, y: [x**5 - y**5 + x**3 * y**2 == 1])
    notes = [event.text for event in solve_model(model, node_limit=0).details.events if event.kind == "note"]
    assert notes[0].startswith("Minimise the model: 2 variables")
    assert "No finite range is given or implied for x[0], x[1]. The bound may be infinite." in notes


@pytest.mark.parametrize(("limit", "is_wanted"), [(300, False), (1e7, True)])
def test_only_a_range_far_beyond_every_value_is_called_too_wide(limit, is_wanted, monkeypatch):
    """Some of the flows are 0 and others 300. The last stays near 0 whatever its limit is."""
    monkeypatch.setattr("pyomo_qcqp_penalty.search.answer.explanation._has_stalled", lambda result: True)
    Q = np.random.default_rng(0).standard_normal((10, 10))
    Q[9, 9] = 1e-9
    Q[:9, 9], Q[9, :9] = 0.0, np.eye(9)[0]
    rows = [QuadraticConstraint(np.diag([1.0] * 9 + [0]) - np.diag([1.0] + [0] * 8, 1), lower=1e4)]
    rows.append(QuadraticConstraint(np.diag([1.0] * 8, 2), lower=1))
    problem = QCQP.from_arrays(Q, constraints=rows, lower=0, upper=[300] * 9 + [limit])
    result = solve(problem, relaxation="lp", node_limit=0, polish=False, x0=[300] * 9 + [0])
    assert result.wanted_bounds == ("x[9]",) * is_wanted

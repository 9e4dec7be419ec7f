import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyomo.gdp import Disjunction
from pyomo.mpec import Complementarity, complements

from pyomo_qcqp_penalty import ModelError, from_pyomo, to_pyomo
from pyomo_qcqp_penalty.base.runtime.deadline import Deadline, Stopped
from pyomo_qcqp_penalty.plugin.extraction import extract
from pyomo_qcqp_penalty.plugin.term_writer import TermWriter
from pyomo_qcqp_penalty.problem.model.reformulation import reformulate
from tests.support import KINDS, near, random_problem, seeds, solve_model


def random_expression(model, rng, depth):
    if depth == 0:
        leaves = [
            *model.x.values(),
            model.fixed,
            model.p,
            float(rng.integers(-3, 4)),
            np.float64(1.5),
            model.named,
        ]
        return leaves[rng.integers(len(leaves))]
    a, b = (random_expression(model, rng, int(rng.integers(depth))) for _ in range(2))
    shapes = [
        lambda: a + b,
        lambda: a - 2 * b,
        lambda: -(a * b),
        lambda: a**2,
        lambda: a / model.p,
        lambda: abs(a),
    ]
    return shapes[rng.integers(len(shapes))]()


@given(seeds)
def test_extracted_functions_equal_pyomos_own_evaluation(seed):
    rng, model = np.random.default_rng(seed), pyo.ConcreteModel()
    model.x = pyo.Var(range(3), initialize=lambda *_: rng.standard_normal())
    model.fixed, model.p = pyo.Var(), pyo.Param(initialize=-2.5, mutable=True)
    model.fixed.fix(0.7)
    model.named = pyo.Expression(expr=3 * model.x[0] - model.p)
    model.goal = pyo.Objective(expr=random_expression(model, rng, 3))
    model.rows = pyo.Constraint(range(12), rule=lambda m, k: (-1e9, m.x[0] + random_expression(m, rng, 4), 1e9))
    extraction = extract(model, Deadline())
    lifted = reformulate(extraction.model)
    problem, x = lifted.problem, lifted.reduce(extraction.current_point())
    assert problem.value(x) == pytest.approx(pyo.value(model.goal))
    assert problem.rows.values(x)[:12] == pytest.approx([pyo.value(row.body) for row in model.rows.values()])
    assert problem.violation(x) < 1e-9


@given(seeds, st.sampled_from(KINDS))
def test_a_problem_survives_the_trip_through_pyomo(seed, kind):
    problem = random_problem(seed, kind)
    back = from_pyomo(to_pyomo(problem))
    order = [int(name[2:-1]) for name in back.variable_names]
    x = np.random.default_rng(seed).standard_normal(problem.n)
    assert (back.value(x[order]), back.violation(x[order])) == pytest.approx((problem.value(x), problem.violation(x)))


def test_blocks_and_deactivated_parts():
    model = pyo.ConcreteModel()
    model.off, model.on = pyo.Block(), pyo.Block([1, 2])
    model.off.x, model.unused = pyo.Var(bounds=(-3, 1)), pyo.Var(initialize=5)
    model.off.impossible = pyo.Constraint(expr=model.off.x >= 9)
    model.off.deactivate()
    model.on[1].limit = pyo.Constraint([2, -9], rule=lambda b, k: model.off.x >= -k)
    model.on[1].limit[-9].deactivate()
    model.on[2].goal = pyo.Objective(expr=-(model.off.x**2))
    assert solve_model(model).problem.upper_bound == near(-4)
    assert (model.off.x.value, model.unused.value) == (near(-2), 5)
    assert solve_model(model.on[2]).problem.upper_bound == near(-9)


def two_variables():
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(bounds=(0, 4), initialize=1.25), pyo.Var(bounds=(0, 4))
    model.goal = pyo.Objective(expr=model.x * model.y - 3 * model.x - 2 * model.y + model.x**2)
    return model


def with_disjunction(model):
    model.part = Disjunction(expr=[[model.x**2 + model.y**2 <= 1], [model.x * model.y >= 6]])


def with_complementarity(model):
    model.part = Complementarity(expr=complements(model.x >= 0, model.y - 1 <= 0))


def with_logic(model):
    model.flag = pyo.BooleanVar()
    model.part = pyo.LogicalConstraint(expr=~model.flag)


def with_parameter(value):
    def add(model):
        model.p = pyo.Param(mutable=True, domain=pyo.Any, **({} if value is None else {"initialize": value}))
        model.part = pyo.Constraint(expr=model.p * model.x * model.y <= 1)

    return add


def with_variable(**arguments):
    def add(model):
        model.part = pyo.Var(**arguments)
        model.row = pyo.Constraint(expr=model.part + model.x <= 1)
        if not arguments:
            model.part.fix()

    return add


def with_index(entry):
    def add(model):
        model.k, model.price = pyo.Var(domain=pyo.Integers, bounds=(1, 2)), pyo.Param([1, 2], initialize={1: 7, 2: 5})
        model.amount = pyo.Var([1, 2], bounds=lambda _, k: (k, 9))
        model.part = pyo.Constraint(expr=entry(model) <= model.y + 4)

    return add


def test_a_fixed_variable_may_be_an_index():
    model = two_variables()
    with_index(lambda m: m.price[m.k] + pyo.sqrt(m.amount[3 - m.k]))(model)
    model.k.fix(2)
    model.goal.set_value(model.y)
    assert solve_model(model).details.objective == near(5 + 1 - 4)


def test_an_array_of_one_element_counts_as_its_number():
    model = two_variables()
    with_parameter(np.array([0.25]))(model)
    model.goal.set_value(-model.x * model.y + (model.x - 8 * model.p) ** 2)
    assert solve_model(model).details.objective == near(-4)


def test_constraints_and_objectives_that_are_templates(monkeypatch):
    monkeypatch.setattr("pyomo.core.base.constraint.TEMPLATIZE_CONSTRAINTS", True)
    monkeypatch.setattr("pyomo.core.base.objective.TEMPLATIZE_OBJECTIVES", True)
    model = pyo.ConcreteModel()
    model.items_ = pyo.RangeSet(3)
    model.x, model.dual = pyo.Var(model.items_), pyo.Suffix(direction=pyo.Suffix.IMPORT)
    model.least = pyo.Param(model.items_, initialize={1: 2, 2: 3, 3: 5})
    model.above = pyo.Constraint(model.items_, rule=lambda m, k: (m.least[k], m.x[k], 9))
    model.total = pyo.Constraint(rule=lambda m: sum(m.x[k] for k in m.items_) >= 11)
    model.goal = pyo.Objective(rule=lambda m: sum(m.x[k] ** 2 for k in m.items_))
    assert all(hasattr(each, "template_expr") for each in (model.above[1], model.total, model.goal))
    assert solve_model(model).details.objective == near(9 + 9 + 25)
    assert model.dual[model.above[3]] == near(4)


@pytest.mark.parametrize(
    ("add", "message"),
    [
        (with_disjunction, "part.* is a Disjunct.*gdp.bigm"),
        (with_logic, "part is a LogicalConstraint.*core.logical_to_linear"),
        (with_parameter(float("nan")), "part.*NaN"),
        (with_parameter(float("inf")), "part.*infinite"),
        (with_parameter(None), "part holds p, which has no value"),
        (with_variable(), "row holds part, which has no value"),
        (with_variable(bounds=(float("nan"), 1)), "bound of part"),
        (with_variable(domain=pyo.RangeSet(0, None, 2)), "domain of part"),
        (with_variable(domain=pyo.Set(initialize=[1, "large"])), "domain of part"),
        (with_parameter(np.ones(2)), "part holds p with 2 values"),
        (with_index(lambda m: m.price[m.k]), r"part holds price\[k\], with the variable k as an index"),
        (with_index(lambda m: m.x * m.amount[3 - m.k]), "part holds amount.*the variable k as an index"),
        (lambda model: model.add_component("part", pyo.Objective(expr=model.x)), "goal, part are all active"),
    ],
)
def test_what_cannot_be_read_is_named_and_the_model_stays_as_it_was(add, message):
    model = two_variables()
    add(model)
    with pytest.raises(ModelError, match=message):
        solve_model(model)
    assert (model.x.value, model.y.value) == (1.25, None)


def test_an_abstract_model_is_refused():
    with pytest.raises(ModelError, match="create_instance"):
        solve_model(pyo.AbstractModel())


@pytest.mark.parametrize(
    ("add", "transformation", "is_allowed"),
    [
        (with_disjunction, "gdp.bigm", lambda x, y: (x**2 + y**2 <= 1) | (x * y >= 6)),
        (with_disjunction, "gdp.hull", lambda x, y: (x**2 + y**2 <= 1) | (x * y >= 6)),
        (with_complementarity, "mpec.simple_nonlinear", lambda x, y: (y <= 1) & (x * (y - 1) == 0)),
    ],
)
def test_transformed_models_solve(add, transformation, is_allowed):
    model = two_variables()
    add(model)
    pyo.TransformationFactory(transformation).apply_to(model)
    x, y = np.meshgrid(*[np.linspace(0, 4, 2001)] * 2)
    results = solve_model(model)
    assert results.solver.termination_condition == "optimal"
    assert pyo.value(model.goal) == near((x * y - 3 * x - 2 * y + x**2)[is_allowed(x, y)].min(), 1e-3)


@pytest.mark.parametrize("bounds", [(-9, 9), (None, None)])
@pytest.mark.parametrize(("level", "expected"), [(1, [0, 0, 0, -4]), (2, [0, 2, 0, -4])])
def test_special_ordered_sets_follow_their_weights(level, expected, bounds):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(4), bounds=bounds)
    model.goal = pyo.Objective(expr=sum((model.x[i] - t) ** 2 for i, t in enumerate([3, 2, 1, -4])))
    model.sos = pyo.SOSConstraint(var=model.x, sos=level, weights={0: 1, 2: 2, 1: 3, 3: 4})
    assert solve_model(model).solver.termination_condition == "optimal"
    assert [v.value for v in model.x.values()] == near(expected)


def test_a_kernel_model_with_duals():
    model = pmo.block()
    model.x = pmo.variable_list(pmo.variable(lb=0) for _ in range(2))
    model.limit = pmo.constraint(model.x[0] + 2 * model.x[1] <= 4)
    model.goal = pmo.objective(model.x[0] * model.x[1], sense=pmo.maximize)
    model.dual = pmo.suffix(direction=pmo.suffix.IMPORT)
    solve_model(model)
    assert (model.x[0].value, model.x[1].value, model.dual[model.limit]) == near([2, 1, 1])


@pytest.mark.parametrize(("number", "expected"), [(1, [0, 0, 1]), (-1, [1, 0, 1])])
@pytest.mark.parametrize("on_container", [False, True])
def test_sets_that_suffixes_declare(number, expected, on_container):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(3), bounds=(0, 1))
    model.gain = pyo.Objective(expr=sum((1 + i) * model.x[i] for i in model.x), sense=pyo.maximize)
    model.part = pyo.Block()
    model.part.sosno, model.ref = (pyo.Suffix(direction=pyo.Suffix.EXPORT) for _ in range(2))
    for key in [model.x] if on_container else model.x.values():
        model.part.sosno.set_value(key, number, expand=False)
    model.ref.update(zip(model.x.values(), [2, 3, 1]))
    solve_model(model)
    assert [x.value for x in model.x.values()] == near(expected)
    model.part.sosno[model.x[0]] = "first"
    with pytest.raises(ModelError, match=r"part.sosno has 'first' for x\[0\]"):
        solve_model(model)


def dense_row(n):
    model = pyo.ConcreteModel()
    model.x, model.p = pyo.Var(range(n), bounds=(-1, 1)), pyo.Param(initialize=2.0, mutable=True)
    x = list(model.x.values())
    model.row = pyo.Constraint(
        expr=sum(a * sum((i + j + 0.5) * b for j, b in enumerate(x)) for i, a in enumerate(x)) <= 1
    )
    return model, x


def test_plain_products_never_go_through_the_graph(monkeypatch):
    model, x = dense_row(4)
    model.named = pyo.Expression(expr=x[0] * x[1] - x[2] ** 2)
    model.goal = pyo.Objective(
        expr=-(3 * x[0] * x[1]) + model.p * x[2] ** 2 + (x[1] + 2 * x[3]) / 4 - model.p * model.named
    )
    monkeypatch.setattr(TermWriter, "expression", lambda *_: pytest.fail("the slow path was taken"))
    problem = from_pyomo(model)
    assert (problem.n, problem.value(np.array([1.0, 2, 3, 4]))) == (4, -6 + 18 + 2.5 - 2 * (2 - 9))


def test_fixed_factors_and_a_second_use_of_a_name_stay_in_the_quick_loop(monkeypatch):
    model = pyo.ConcreteModel()
    model.x, model.seen = pyo.Var(range(40)), pyo.Var(range(40))
    for j, seen in model.seen.items():
        seen.fix(j - 3)
    pairs = [(model.x[j], model.seen[j]) for j in model.x]
    model.miss = pyo.Expression(expr=sum(x * seen + seen * x + seen for x, seen in pairs))
    model.above, model.below = pyo.Constraint(expr=model.miss <= 1), pyo.Constraint(expr=model.miss >= -1)
    opened, open_term = [], TermWriter._opened
    monkeypatch.setattr(TermWriter, "_opened", lambda *given: opened.append(given) or open_term(*given))
    monkeypatch.setattr(TermWriter, "expression", lambda *_: pytest.fail("the slow path was taken"))
    assert from_pyomo(model).rows.values(np.full(40, 2.0)).tolist() == [5 * sum(range(-3, 37))] * 2
    assert len(opened) < len(pairs)


@pytest.mark.parametrize("wrap", [lambda body: body, abs])
def test_the_deadline_is_checked_inside_one_expression(wrap):
    class AfterManyChecks(Deadline):
        checks = 0

        def check(self):
            self.checks += 1
            if self.checks > 20:
                raise Stopped

    model, _ = dense_row(60)
    model.row.set_value(wrap(model.row.body) <= 1)
    with pytest.raises(Stopped):
        extract(model, AfterManyChecks())


def test_nested_shared_names_are_not_read_once_for_each_path():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(0, 1))
    model.a, model.b = pyo.Expression(range(81)), pyo.Expression(range(81))
    model.a[0], model.b[0] = model.x, 1 - model.x
    for t in range(80):
        model.a[t + 1], model.b[t + 1] = 0.9 * model.a[t] + 0.1 * model.b[t], 0.1 * model.a[t] + 0.9 * model.b[t]
    model.goal = pyo.Objective(expr=model.a[80])
    assert from_pyomo(model).value(np.ones(1)) == pytest.approx(0.5 + 0.5 * 0.8**80, abs=1e-13)


def test_a_branch_or_a_function_that_is_switched_off_adds_nothing():
    model = two_variables()
    model.on = pyo.Param(initialize=0, mutable=True)
    idle = pyo.Expr_if(model.on >= 1, pyo.sqrt(model.x - 3), model.x) + model.on * pyo.sin(model.y)
    model.goal.set_value(idle)
    assert solve_model(model).problem.upper_bound == near(0)


def test_importing_the_solver_leaves_pyomo_as_it_was():
    script = """
import sys, pyomo_qcqp_penalty
assert "scipy.stats" not in sys.modules
import numpy as np, pyomo.environ as pyo
from pyomo.common.dependencies import scipy
assert pyo.value(pyo.Expr_if(np.True_, 1, 2)) == 1 and scipy.stats.norm
"""
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stderr == ""


def test_threads_can_read_terms_that_are_switched_off_at_the_same_time():
    def read(_):
        model = pyo.ConcreteModel()
        model.x, model.off = pyo.Var(range(300), bounds=(0, 1)), pyo.Param(initialize=0, mutable=True)
        model.goal = pyo.Objective(expr=model.off * sum(pyo.sin(x) for x in model.x.values()))
        return from_pyomo(model).n

    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as pool:
            assert list(pool.map(read, range(20))) == [300] * 20
    finally:
        sys.setswitchinterval(interval)

"""A second reading of a changed model gives exactly what a first one would."""

import random

import pyomo.environ as pyo
import pytest
from pyomo.core.expr import LinearExpression
from pyomo.repn.beta.matrix import compile_block_linear_constraints

from pyomo_qcqp_penalty import ModelError
from pyomo_qcqp_penalty.base.runtime import Deadline
from pyomo_qcqp_penalty.plugin.extraction import extract
from pyomo_qcqp_penalty.plugin.rereading import ReadingMemory
from pyomo_qcqp_penalty.plugin.term_writer import TermWriter
from pyomo_qcqp_penalty.problem.model.snapshot import Snapshot
from tests.support import near


def random_row(model, rng):
    x, y, z = rng.sample(list(model.x.values()), 3)
    p, q = rng.sample(list(model.p.values()), 2)
    terms = [x * y, p * x, 0.1 * (x + p * (y - z / 3)), x * (y + q), z / (q + 5), (p + q) * z**2, x * y * z]
    terms += [(x - p) ** 2, model.named, p * model.named, pyo.exp(x), x**p]
    body = sum(rng.choices(terms, [4] * 6 + [1] * 6, k=3))
    return rng.choice([body <= q, body == x, pyo.inequality(-p - 1, body, 7)])


def change_at_random(model, rng):
    x, row = rng.choice(model.x), rng.choice(list(model.rows.values()))
    changes = [
        lambda: rng.choice(model.p).set_value(rng.choice([0, 1, 2, 3])),
        lambda: x.fix(rng.choice([1, 1.5])),
        x.unfix,
        lambda: x.setub(rng.choice([2, 3])),
        lambda: x.set_value(1.25),
        row.activate,
        row.deactivate,
        lambda: row.set_value(random_row(model, rng)),
        lambda: model.rows.add(random_row(model, rng)),
        lambda: model.named.set_value(rng.choice([x + 1, 3, model.p[0], x * model.x[0]])),
        lambda: model.cost.set_value(model.cost.expr + x),
    ]
    rng.choice(changes)()


@pytest.mark.parametrize("seed", range(10))
def test_any_change_is_seen(seed):
    rng, model, memory = random.Random(seed), pyo.ConcreteModel(), ReadingMemory()
    model.x, model.p = pyo.Var(range(9), bounds=(1, 2)), pyo.Param(range(4), initialize=2, mutable=True)
    model.named, model.rows = pyo.Expression(expr=model.x[0] + 1), pyo.ConstraintList()
    model.cost = pyo.Objective(expr=model.p[1] * model.x[1] * model.x[2])
    for _ in range(6):
        model.rows.add(random_row(model, rng))
    for _ in range(40):
        again, first = extract(model, Deadline(), memory), extract(model, Deadline())
        assert [each.name for each in again.variables] == [each.name for each in first.variables]
        assert Snapshot(first.model).first_change(again.model) is None
        change_at_random(model, rng)


def test_a_sweep_reads_only_what_has_changed(monkeypatch):
    model, solver, read, write = pyo.ConcreteModel(), pyo.SolverFactory("psdp"), [], TermWriter.write
    model.x, model.price = pyo.Var(range(6), bounds=(0, 4)), pyo.Param(initialize=1, mutable=True)
    model.links = pyo.Constraint(range(5), rule=lambda _, k: model.x[k] * model.x[k + 1] >= 1)
    model.cost = pyo.Objective(
        expr=model.price * sum(model.x[k] for k in (0, 2, 4)) + sum(model.x[k] for k in (1, 3, 5))
    )
    monkeypatch.setattr(TermWriter, "write", lambda *arguments: read.append(1) or write(*arguments))
    counts = []
    for model.price in (1, 2, 3, 4):
        read.clear()
        solver.solve(model, options={"method": "local"})
        counts.append(len(read))
        assert model.cost() == near(6 * model.price.value**0.5)
    assert counts == [6, 6, 1, 1]
    model.price = float("nan")
    with pytest.raises(ModelError, match="cost holds price"):
        solver.solve(model)


def test_an_edit_to_the_list_behind_a_sum_is_seen():
    model, solver = pyo.ConcreteModel(), pyo.SolverFactory("psdp")
    model.x, model.y = pyo.Var(bounds=(0, 9)), pyo.Var(bounds=(0, 9))
    terms = [model.x, model.y]
    model.cap, model.area = pyo.Constraint(expr=LinearExpression(terms) <= 4), pyo.Objective(expr=-model.x * model.y)
    assert [solver.solve(model).details.objective for _ in range(2)] == near([-4, -4])
    terms[0] = 4 * model.x
    assert solver.solve(model).details.objective == near(-1)


def test_rows_of_a_compiled_matrix_are_read_each_time():
    model, solver = pyo.ConcreteModel(), pyo.SolverFactory("psdp")
    model.x, model.y = pyo.Var(bounds=(0, 9)), pyo.Var(bounds=(0, 9))
    model.cap, model.area = pyo.Constraint(expr=model.x + model.y <= 4), pyo.Objective(expr=-model.x * model.y)
    compile_block_linear_constraints(model, "matrix")
    assert [solver.solve(model).details.objective for _ in range(3)] == near([-4] * 3)

"""From a `QCQP` to a Pyomo model, so that other solvers can be given the same problem."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.common.gc_manager import PauseGC
from pyomo.core.expr import MonomialTermExpression, ProductExpression, SumExpression

from ..base.linalg.cone_algebra import ConeKind, symmetric
from ..base.safe import ONE, Quadratics
from ..problem.model.public_problem import up_to_date
from ..problem.model.stated import Model
from ..problem.qcqp import QCQP
from .conic_components import PSDConstraint, SOCConstraint


def to_pyomo(problem: QCQP) -> Any:
    """A ConcreteModel with the variables `x[i]`, the constraints `rows[k]` and the `objective`.

    Where the problem has exp, log or real powers, the constraints `curves` define their values.
    """
    return stated_in_pyomo(Model.of(up_to_date(problem)))


def stated_in_pyomo(stated: Model) -> Any:
    """A `Model` as a ConcreteModel, laid out as by `to_pyomo`.

    Roots, quotients and ordered sets are written as such.
    """
    problem = stated.outer
    model = pyo.ConcreteModel(name=problem.name)
    domains = np.where(problem.binary, 2, problem.integer)
    model.x = pyo.Var(
        range(stated.n),
        domain=lambda _, i: (pyo.Reals, pyo.Integers, pyo.Binary)[domains[i]],
        bounds=lambda _, i: (_side(problem.lower[i]), _side(problem.upper[i])),
    )
    x = list(model.x.values())
    for variable, value in zip(x, [] if stated.initial is None else stated.initial.tolist()):
        variable.set_value(value, skip_validation=True)
    for domain in stated.domains:
        for column in domain.variables.tolist():
            model.add_component(f"domain{column}", _picking(x[column], domain.values.tolist()))
    for layer in stated.graph.layers:
        values = [layer.atom.written(argument, pyo) for argument in _expressions(layer.arguments, x)]
        x += [value if factor == ONE else x[factor] * value for factor, value in zip(layer.factors.tolist(), values)]
    for index, each in enumerate(stated.sets):
        block = pyo.Block(concrete=True)
        model.add_component(f"set{index}", block)
        # A member that is fixed has lost its variable, so it gets a new one.
        fixed = np.flatnonzero(each.variables == ONE).tolist()
        block.fixed = pyo.Var(fixed, bounds=lambda _, k, w=each.weights: (w[k], w[k]))
        members = [block.fixed[k] if column == ONE else x[column] for k, column in enumerate(each.variables.tolist())]
        # SCIP's executable takes a weight of 0 for none.
        block.sos = pyo.SOSConstraint(
            rule=lambda _, members=members: (members, list(range(1, len(members) + 1))), sos=each.level
        )
    with PauseGC():
        sense = pyo.maximize if problem.maximize else pyo.minimize
        model.objective = pyo.Objective(expr=_expressions(problem.objective, x)[0], sense=sense)
        model.rows = pyo.Constraint(range(problem.rows.count))
        for row, body in enumerate(_expressions(problem.rows, x)):
            lower, upper = _side(problem.row_lower[row]), _side(problem.row_upper[row])
            if lower is not None or upper is not None:
                model.rows[row] = (body, lower) if lower == upper else (lower, body, upper)
    if (curves := problem.curves) is not None:
        ends = zip(curves.functions, curves.arguments.tolist(), curves.values.tolist())
        model.curves = pyo.ConstraintList(rule=[x[t] == function.written(x[u], pyo) for function, u, t in ends])
    for index, cone in enumerate(problem.cones):
        entries = _expressions(cone.entries, x)
        if cone.kind is ConeKind.SOC:
            model.add_component(f"cone{index}", SOCConstraint(expr=(entries[0], entries[1:])))
        else:
            places = symmetric(np.arange(len(entries), dtype=float)).astype(int)
            model.add_component(f"cone{index}", PSDConstraint(expr=[[entries[k] for k in row] for row in places]))
    return model


def _picking(variable: Any, values: list[float]) -> Any:
    """A block in which binaries pick the variable's value, since other solvers take no finite domain."""
    block = pyo.Block(concrete=True)
    block.pick = pyo.Var(values, domain=pyo.Binary)
    block.one = pyo.Constraint(expr=sum(block.pick.values()) == 1)
    block.picked = pyo.Constraint(expr=variable == sum(value * pick for value, pick in block.pick.items()))
    return block


def _side(value: Any) -> float | None:
    return float(value) if math.isfinite(value) else None


def _expressions(functions: Quadratics, x: list[Any]) -> list[Any]:
    sums: list[list[Any]] = [[] for _ in range(functions.count)]
    for row, left, right, value in zip(*(part.tolist() for part in functions.terms)):
        times = MonomialTermExpression if right != ONE and x[right].is_variable_type() else ProductExpression
        term = value if right == ONE else times((value, x[right]))
        sums[row].append(term if left == ONE else ProductExpression((term, x[left])))
    return [SumExpression(terms or [0.0]) for terms in sums]

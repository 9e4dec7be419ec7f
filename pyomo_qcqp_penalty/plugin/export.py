"""From a `QCQP` to a Pyomo model, so that other solvers can be given the same problem."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.common.gc_manager import PauseGC
from pyomo.core.expr import MonomialTermExpression, ProductExpression, SumExpression

from ..problem.cones import ConeKind, symmetric
from ..problem.qcqp import QCQP
from ..problem.quadratics import ONE, Quadratics
from .cones import PSDConstraint, SOCConstraint


def to_pyomo(problem: QCQP) -> Any:
    """A ConcreteModel with the variables `x[i]`, the constraints `rows[k]` and the `objective`."""
    model = pyo.ConcreteModel(name=problem.name)
    domains = np.where(problem.binary, 2, problem.integer)
    model.x = pyo.Var(
        range(problem.n),
        domain=lambda _, i: (pyo.Reals, pyo.Integers, pyo.Binary)[domains[i]],
        bounds=lambda _, i: (_side(problem.lower[i]), _side(problem.upper[i])),
    )
    x = list(model.x.values())
    with PauseGC():
        sense = pyo.maximize if problem.maximize else pyo.minimize
        model.objective = pyo.Objective(expr=_expressions(problem.objective, x)[0], sense=sense)
        model.rows = pyo.Constraint(range(problem.rows.count))
        for row, body in enumerate(_expressions(problem.rows, x)):
            lower, upper = _side(problem.row_lower[row]), _side(problem.row_upper[row])
            if lower is not None or upper is not None:
                model.rows[row] = (body, lower) if lower == upper else (lower, body, upper)
    for index, cone in enumerate(problem.cones):
        entries = _expressions(cone.entries, x)
        if cone.kind is ConeKind.SOC:
            model.add_component(f"cone{index}", SOCConstraint(expr=(entries[0], entries[1:])))
        else:
            places = symmetric(np.arange(len(entries), dtype=float)).astype(int)
            model.add_component(f"cone{index}", PSDConstraint(expr=[[entries[k] for k in row] for row in places]))
    return model


def _side(value: Any) -> float | None:
    return float(value) if math.isfinite(value) else None


def _expressions(functions: Quadratics, x: list[Any]) -> list[Any]:
    sums: list[list[Any]] = [[] for _ in range(functions.count)]
    for row, left, right, value in zip(*(part.tolist() for part in functions.terms)):
        term = value if right == ONE else MonomialTermExpression((value, x[right]))
        sums[row].append(term if left == ONE else ProductExpression((term, x[left])))
    return [SumExpression(terms or [0.0]) for terms in sums]

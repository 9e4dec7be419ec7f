"""The objective of a solution as Pyomo evaluates it, which terms that cancel may set apart from its exact value."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np
from pyomo.core.expr import StreamBasedExpressionVisitor
from pyomo.core.expr.numvalue import native_types, value

from ..base.runtime import Vector
from ..base.safe import rounding_error
from ..problem.results import Result
from ..search.answer.conclusion import with_sentence
from .extraction import Extraction

_MANY_TERMS = 20_000  # evaluating more takes time that only a visible rounding error is worth
_VISIBLE, _WORTH_A_REMARK = 1e-10, 1e-6  # shares of the value


def with_pyomos_objective(result: Result, extraction: Extraction) -> Result:
    """The result with the value that `pyo.value` gives for each of its points."""
    if result.x is None or result.objective is None or extraction.objective is None:
        return result
    exact, sign = result.objective, extraction.model.outer.sign
    objective = _evaluated(extraction, result.x, exact)
    further = (
        replace(each, objective=_evaluated(extraction, each.x, each.objective)) for each in result.further_solutions
    )
    bound = sign * min(sign * result.bound, sign * objective)
    result = replace(result, objective=objective, bound=bound, further_solutions=tuple(further))
    if abs(objective - exact) <= _WORTH_A_REMARK * max(1.0, abs(exact)):
        return result
    return with_sentence(result, f"Its terms cancel, so that Pyomo evaluates the objective as {objective:.10g}.")


@np.errstate(all="ignore")
def _evaluated(extraction: Extraction, x: Vector, exact: float) -> float:
    model, values = extraction.model, dict(zip(map(id, extraction.variables), x.tolist()))
    if model.size > _MANY_TERMS:
        size = model.outer.objective.absolute.values(np.abs(model.graph.evaluate(x).symbols))[0]
        if rounding_error(size) <= _VISIBLE * abs(exact):
            return exact

    def before(_: Any, child: Any, __: int) -> tuple[bool, Any]:
        if type(child) in native_types:
            return False, child
        if child.is_expression_type():
            return True, None
        return False, values[id(child)] if id(child) in values else value(child, exception=False)

    visitor = StreamBasedExpressionVisitor(
        initializeWalker=lambda root: before(None, root, 0),
        beforeChild=before,
        exitNode=lambda node, arguments: node._apply_operation(arguments),
    )
    try:
        evaluated = np.asarray(visitor.walk_expression(extraction.objective.expr)).item()
        return float(evaluated) + 0.0 if math.isfinite(evaluated) else exact
    except (ArithmeticError, TypeError, ValueError):  # Pyomo also evaluates a branch that is not taken
        return exact

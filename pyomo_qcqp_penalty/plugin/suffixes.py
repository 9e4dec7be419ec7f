"""The export suffixes of a Pyomo model."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.common.collections import ComponentMap
from pyomo.core.kernel.constraint import IConstraint
from pyomo.core.kernel.objective import IObjective
from pyomo.core.kernel.variable import IVariable

from ..base.runtime import ModelError, Vector

VARIABLES = (pyo.Var, IVariable)
_SCALED = (*VARIABLES, pyo.Constraint, IConstraint, pyo.Objective, IObjective)


def scaling_factors(
    model: Any, variables: list[Any], objectives: list[Any], constraints: list[Any], rows: int
) -> tuple[Vector, Vector] | None:
    """The sizes of the suffix `scaling_factor`: for the variables, and for the objective and the rows."""
    given = exported(model, "scaling_factor", _SCALED)
    for component, factor in given.items():
        if not factor:
            raise ModelError(f"The scaling_factor of {component.name} is 0. Give it a positive number.")
    if not given:
        return None
    parts = (np.abs([given.get(each, 1.0) for each in part]) for part in (variables, objectives, constraints))
    of_variables, of_objective, of_constraints = parts
    return of_variables, np.concatenate([[of_objective.prod()], of_constraints, np.ones(rows - len(constraints))])


def exported(model: Any, name: str, ctypes: tuple[type, ...]) -> ComponentMap:
    """A suffix's values on such components. As in Pyomo's writers, one on an indexed one is its members' default."""
    values = ComponentMap()
    suffixes = [
        suffix
        for suffix in model.component_objects(pyo.Suffix, active=True, descend_into=True)
        if suffix.local_name == name and suffix.direction in (pyo.Suffix.EXPORT, pyo.Suffix.IMPORT_EXPORT)
    ]
    for suffix in reversed(suffixes):  # an outer block overrides an inner one
        entries = [(key, given) for key, given in suffix.items() if getattr(key, "ctype", None) in ctypes]
        for key, given in sorted(entries, key=lambda entry: not hasattr(entry[0], "values")):
            members = key.values() if hasattr(key, "values") else [key]
            values.update((member, _number(given, suffix, key)) for member in members)
    return values


def _number(given: Any, suffix: Any, component: Any) -> float:
    try:
        number = float(pyo.value(given, exception=False))
    except (TypeError, ValueError):
        number = math.nan
    if not math.isfinite(number):
        raise ModelError(f"The suffix {suffix.name} has {given!r} for {component.name}. Give it a number.")
    return number

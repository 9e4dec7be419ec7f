"""A Pyomo model's special ordered sets: its SOSConstraints, and those that the suffixes sosno and ref declare."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import pyomo.core as pyo
from pyomo.common.collections import ComponentMap
from pyomo.core.kernel.block import IBlock
from pyomo.core.kernel.variable import IVariable

from ..runtime import ModelError


def ordered_sets(model: Any) -> Iterator[tuple[Any, list[Any], int]]:
    """The owner of each set, its members in order, and its level."""
    for declared in model.component_data_objects(pyo.SOSConstraint, active=True, descend_into=True):
        items = declared.items() if isinstance(model, IBlock) else declared.get_items()
        yield declared, [variable for variable, _ in sorted(items, key=lambda item: pyo.value(item[1]))], declared.level
    # As in AMPL, sosno numbers the sets, negative for SOS2, and ref orders their members.
    weights, sets = _exported(model, "ref"), defaultdict(list)
    for variable, number in _exported(model, "sosno").items():
        if number < 0 and variable not in weights:
            raise ModelError(f"{variable.name} is in the SOS2 with sosno {number:g}, so it needs a value of ref.")
        if number:
            sets[number].append(variable)
    for number, members in sets.items():
        members.sort(key=lambda variable: weights.get(variable, 0.0))
        yield f"the ordered set {number:g}", members, 1 if number > 0 else 2


def _exported(model: Any, name: str) -> ComponentMap:
    """An export suffix's values by variable. As in Pyomo's writers, one on an indexed Var is its members' default."""
    values = ComponentMap()
    suffixes = [
        suffix
        for suffix in model.component_objects(pyo.Suffix, active=True, descend_into=True)
        if suffix.local_name == name and suffix.direction in (pyo.Suffix.EXPORT, pyo.Suffix.IMPORT_EXPORT)
    ]
    for suffix in reversed(suffixes):  # an outer block overrides an inner one
        entries = [(key, given) for key, given in suffix.items() if _is_variable(key)]
        for key, given in sorted(entries, key=lambda entry: not hasattr(entry[0], "values")):
            members = key.values() if hasattr(key, "values") else [key]
            values.update((variable, _number(given, suffix, key)) for variable in members)
    return values


def _is_variable(component: Any) -> bool:
    ctype = getattr(component, "ctype", None)
    return ctype is pyo.Var or ctype is IVariable


def _number(given: Any, suffix: Any, variable: Any) -> float:
    try:
        number = float(pyo.value(given, exception=False))
    except (TypeError, ValueError):
        number = math.nan
    if not math.isfinite(number):
        raise ModelError(f"The suffix {suffix.name} has {given!r} for {variable.name}. Give it a number.")
    return number

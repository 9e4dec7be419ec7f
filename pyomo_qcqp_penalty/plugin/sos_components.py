"""A Pyomo model's special ordered sets: its SOSConstraints, and those that the suffixes sosno and ref declare."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import pyomo.core as pyo
from pyomo.core.kernel.block import IBlock

from ..base.runtime import ModelError
from .suffixes import VARIABLES, exported


def ordered_sets(model: Any) -> Iterator[tuple[Any, list[Any], int]]:
    """The owner of each set, its members in order, and its level."""
    for declared in model.component_data_objects(pyo.SOSConstraint, active=True, descend_into=True):
        items = declared.items() if isinstance(model, IBlock) else declared.get_items()
        yield declared, [variable for variable, _ in sorted(items, key=lambda item: pyo.value(item[1]))], declared.level
    # As in AMPL, sosno numbers the sets, negative for SOS2, and ref orders their members.
    weights, sets = exported(model, "ref", VARIABLES), defaultdict(list)
    for variable, number in exported(model, "sosno", VARIABLES).items():
        if number < 0 and variable not in weights:
            raise ModelError(f"{variable.name} is in the SOS2 with sosno {number:g}, so it needs a value of ref.")
        if number:
            sets[number].append(variable)
    for number, members in sets.items():
        members.sort(key=lambda variable: weights.get(variable, 0.0))
        yield f"the ordered set {number:g}", members, 1 if number > 0 else 2

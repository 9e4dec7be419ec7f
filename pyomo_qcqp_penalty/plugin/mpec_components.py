"""A Pyomo model's complementarities: its components, and those that a transformation has left as marked constraints."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import pyomo.core as pyo

from ..base.runtime import ModelError


class Complementarity(NamedTuple):
    """lower <= bounded <= upper. `other` is >= 0 at the lower side, <= 0 at the upper one, and 0 between them."""

    bounded: Any
    lower: float
    upper: float
    other: Any


def is_marked(constraint: Any) -> bool:
    """Whether `mpec.nl` or `mpec.standard_form` marked the constraint as a complementarity, whose sides do not hold."""
    return hasattr(constraint, "_complementarity") or hasattr(constraint, "_complementarity_type")


def complementarities(model: Any, constraints: list[Any]) -> Iterator[tuple[Any, Complementarity]]:
    """Each complementarity's component and its standard form.

    A mark names its variable by address, which a clone loses, so the component is read.
    """
    components = [constraint.parent_block() for constraint in constraints if is_marked(constraint)]
    for ctype in model.collect_ctypes(active=True, descend_into=True):
        if ctype.__name__ == "Complementarity":
            components += model.component_data_objects(ctype, active=True, descend_into=True)
    for component in components:
        if not hasattr(component, "_args"):
            raise ModelError(f"{component.name} has no pair of conditions. Give it one by complements(a, b).")
        yield component, _standard_form(component)


def _standard_form(component: Any) -> Complementarity:
    conditions = [component._canonical_expression(argument) for argument in component._args]
    for side, body in (condition for condition in conditions if len(condition) == 2):
        return Complementarity(0.0, -math.inf, math.inf, body - side)  # as in Pyomo, an equality holds alone
    first, second = sorted(conditions, key=lambda condition: -_count_of_sides(condition))
    if _count_of_sides(first) + _count_of_sides(second) != 2:
        raise ModelError(f"The complementarity {component.name} must have exactly two sides in its two conditions.")
    if _count_of_sides(first) == 1:
        return Complementarity(_slack(*first), 0.0, math.inf, _slack(*second))
    lower, body, upper = first
    return Complementarity(body, _number(lower, component), _number(upper, component), second[1])


def _count_of_sides(condition: tuple[Any, ...]) -> int:
    return (condition[0] is not None) + (condition[2] is not None)


def _slack(lower: Any, body: Any, upper: Any) -> Any:
    return body - lower if upper is None else upper - body


def _number(side: Any, component: Any) -> float:
    value = pyo.value(side, exception=False) if pyo.is_fixed(side) else None
    if value is None or math.isnan(value):
        raise ModelError(f"A side of the range in the complementarity {component.name} is no number.")
    return float(value)

"""Whether a model is the same as an earlier one, and if not, where they first differ."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...base.safe import Quadratics
from .stated import Model


class Snapshot:
    """A model but for its initial values. It copies the arrays that a user can change in place."""

    def __init__(self, model: Model) -> None:
        self._model, self._domains, self._sides = model, _domains(model), _sides(model)

    @property
    def is_current(self) -> bool:
        """Whether the model that it was taken of is still the same."""
        return self.first_change(self._model) is None

    def first_change(self, model: Model) -> str | None:
        """A phrase for what differs in this model. None if nothing does."""
        old, outer = self._model, model.outer
        if (model.n, outer.rows.count, len(outer.cones)) != (old.n, old.outer.rows.count, len(old.outer.cones)):
            return "the number of variables or constraints"
        for index in np.flatnonzero((_domains(model) != self._domains).any(axis=0)):
            return f"the domain of {outer.variable_name(index)}"
        for variable, _ in sorted(_finite_domains(model) ^ _finite_domains(old)):
            return f"the domain of {outer.variable_name(variable)}"
        for row in np.flatnonzero((_sides(model) != self._sides).any(axis=0)):
            return f"a side of {outer.row_name(row)}"
        if _graph_structure(model) != _graph_structure(old):
            return "a nonlinear term"
        if (node := _first_different(model.graph.arguments, old.graph.arguments)) is not None:
            return f"a term of {model.graph.owners[node]}"
        if outer.maximize != old.outer.maximize or _first_different(outer.objective, old.outer.objective) is not None:
            return "the objective"
        if (different := _first_different(outer.rows, old.outer.rows)) is not None:
            return outer.row_name(different)
        for cone, before in zip(outer.cones, old.outer.cones):
            if cone.kind != before.kind or _first_different(cone.entries, before.entries) is not None:
                return cone.name
        return None if _ordered_sets(model) == _ordered_sets(old) else "an ordered set"


def _domains(model: Model) -> Any:
    return np.array([model.outer.lower, model.outer.upper, model.outer.integer])[:, : model.n]


def _finite_domains(model: Model) -> set[tuple[int, bytes]]:
    return {(variable, each.values.tobytes()) for each in model.domains for variable in each.variables.tolist()}


def _sides(model: Model) -> Any:
    return np.array([model.outer.row_lower, model.outer.row_upper])


def _graph_structure(model: Model) -> tuple[Any, ...]:
    graph = model.graph
    return graph.atoms, graph.factors.tolist(), graph.operands, graph.replaced, model.tape.content()


def _ordered_sets(model: Model) -> list[tuple[Any, ...]]:
    return [(each.level, each.variables.tolist(), each.weights.tolist()) for each in model.sets]


def _first_different(first: Quadratics, second: Quadratics) -> int | None:
    """The first function whose terms, or their errors, are not the same in both."""
    if first is second:
        return None
    tables = (np.array([*terms[:4], terms.errors]) for terms in (first.safe_terms, second.safe_terms))
    one, other = (table[:, np.lexsort(table[::-1])] for table in tables)
    shared = min(one.shape[1], other.shape[1])
    for place in np.flatnonzero((one[:, :shared] != other[:, :shared]).any(axis=0)):
        return int(min(one[0, place], other[0, place]))
    rest = [*one[0, shared : shared + 1], *other[0, shared : shared + 1]]
    return int(rest[0]) if rest else None if first.count == second.count else 0

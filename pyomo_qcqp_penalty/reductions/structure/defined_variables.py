"""Variables that equalities define from a few free inputs, as the neurons of a surrogate or the states of a simulation.

A variable that occurs in only one equality, and there only linearly, is defined by it. Without that equality others
become so. In the reverse of this order, each follows from the inputs by one evaluation of its row.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...base.linalg.sparse import from_entries, row_of_entries
from ...base.runtime import Indices, Sparse, Vector
from ...base.safe import ONE, Terms
from ...problem.model.stated import Model

_MOST_STAGES, _MOST_TERMS = 60, 200_000
_DEFINED_PER_INPUT = 4  # nonlinear rows; with fewer, a search over the inputs alone gains little


class Stage(NamedTuple):
    """Each row defines its variable, which has this coefficient there, from those of earlier stages."""

    rows: Indices
    variables: Indices
    coefficients: Vector


@dataclass(frozen=True, eq=False)
class Definitions:
    """The rows need the `inputs` and do not give them. `nonlinear_rows` counts the rows that are not linear."""

    model: Model
    stages: list[Stage]
    inputs: Indices
    nonlinear_rows: int

    def completed(self, x: Vector) -> Vector:
        """x with each defined variable at the value that its row gives, even if that is outside its bounds."""
        outer, x = self.model.outer, x.copy()
        for rows, variables, coefficients in self.stages:
            values = outer.rows.values(self.model.graph.evaluate(x).symbols)
            x[variables] += np.nan_to_num((outer.row_lower - values)[rows] / coefficients, posinf=0.0, neginf=0.0)
        return x


def find_definitions(model: Model) -> Definitions | None:
    """The definitions, if they leave few inputs for their number of nonlinear rows."""
    outer, graph, n = model.outer, model.graph, model.n
    rows = np.flatnonzero(outer.row_lower == outer.row_upper)
    is_too_large = outer.size + graph.arguments.size > _MOST_TERMS or graph.depths.max(initial=0) > _MOST_STAGES
    if len(rows) < _DEFINED_PER_INPUT or is_too_large:
        return None
    linear = sp.csr_array(outer.rows.linear[rows][:, :n])
    nonlinear = sp.csr_array(_nonlinear_incidence(model)[rows])
    incidence, row, variable = 1.0 * (abs(linear) + nonlinear > 0), row_of_entries(linear), linear.indices
    is_output = ~model.integer[variable] & ~np.isin(
        row * n + variable, row_of_entries(nonlinear) * n + nonlinear.indices
    )
    # Of several variables that one row could define, it takes the one with the widest range.
    entries = np.flatnonzero(is_output)
    entries = entries[np.argsort(-(model.box.width[variable] * np.abs(linear.data))[entries], kind="stable")]
    is_left, stages = np.ones(len(rows), dtype=bool), []
    for _ in range(_MOST_STAGES):
        ready = entries[is_left[row[entries]] & ((is_left @ incidence)[variable[entries]] == 1)]
        ready = ready[np.unique(row[ready], return_index=True)[1]]
        if not len(ready):
            break
        is_left[row[ready]] = False
        stages.append(Stage(rows[row[ready]], variable[ready], linear.data[ready]))
    is_input = (~is_left @ incidence > 0) & (model.box.width > 0)
    for stage in stages:
        is_input[stage.variables] = False
    nonlinear_rows = np.count_nonzero(np.diff(nonlinear.indptr)[~is_left])
    if not 0 < _DEFINED_PER_INPUT * is_input.sum() <= nonlinear_rows:
        return None
    return Definitions(model, stages[::-1], np.flatnonzero(is_input), int(nonlinear_rows))


def _nonlinear_incidence(model: Model) -> Sparse:
    """For each row, the variables in its products and under its nodes."""
    graph, n, width = model.graph, model.n, model.outer.n

    def incidence(terms: Terms, count: int) -> Sparse:
        rows, symbols = np.tile(terms.row, 2), np.append(terms.left, terms.right)
        return from_entries(
            rows[symbols != ONE], symbols[symbols != ONE], np.ones((symbols != ONE).sum()), (count, width)
        )

    terms, own = model.outer.rows.terms, graph.arguments.terms
    factors = Terms(np.arange(graph.count), graph.factors, graph.factors, np.ones(graph.count))
    operands = incidence(Terms.join([own, factors]), graph.count)
    reached = incidence(terms.take((terms.left != ONE) | (terms.right >= n)), model.outer.rows.count)
    total = reached[:, :n]
    while (reached := sp.csr_array(reached[:, n:] @ operands)).nnz:
        total = total + reached[:, :n]
    return sp.csr_array(total)

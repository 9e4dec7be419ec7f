"""FBBT on a model as stated, with no reformulation."""

import math
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ...base.runtime import Deadline, ModelError
from ...base.safe import Box, Quadratics, SafeTerms, collected
from ...problem.functions.algebraic import Identity
from ...problem.functions.transcendental import Logarithm
from ...problem.model.stated import Model
from .fbbt import FBBT

_ROUNDS = 2


@np.errstate(all="ignore")
def symbol_ranges(model: Model, deadline: Deadline, cutoff: float = math.inf, within: Box | None = None) -> Box | None:
    """Ranges of the symbols that hold every feasible point whose objective to minimise is at most the cutoff.

    Only points `within` a box of the variables count, if one is given. The result is None if there is no such point.
    Ranges pass both ways through the rows and the sums, and forwards through the rest.
    """
    graph, n = model.graph, model.n
    sums = np.flatnonzero(graph.applying(Identity))
    symbols = Quadratics.affine(-sp.eye_array(model.outer.n, format="csr")[n + sums])
    terms = SafeTerms.join([graph.arguments.take(sums).safe_terms, symbols.safe_terms])
    zeros = np.zeros(len(sums))
    fbbt = FBBT(model.outer.minimizing().with_more_rows(collected(terms, len(sums), model.outer.n), zeros, zeros))
    box: Box | None = graph.enclose(model.box if within is None else within).symbols
    for _ in range(_ROUNDS if graph.count else 1):
        assert box is not None
        forwards = graph.enclose(box.take(slice(n))).symbols
        box = Box(np.fmax(box.lower, forwards.lower), np.fmin(box.upper, forwards.upper))
        if (box.lower > box.upper).any() or (box := fbbt.tighten(box, deadline, cutoff)) is None:
            return None
    return box


@np.errstate(all="ignore")
def require_nonnegative_bases(model: Model, deadline: Deadline) -> None:
    """Raise a `ModelError` unless the bounds and the rows keep the base of each variable power from being negative.

    (-2)**y has a value at each whole y, which no relaxation holds.
    """
    if not model.graph.signed_bases:
        return
    symbols, owners = zip(*model.graph.signed_bases)
    box = _with_signs_of_single_rows(model)
    may_be_negative = ~(model.graph.enclose(box).symbols.lower[list(symbols)] >= 0)
    if not may_be_negative.any():
        return
    # The range of a power's logarithm takes for granted what is to be shown, so the rows that hold it do not count.
    outer, graph = model.outer, model.graph
    is_circular = outer.rows.holding(graph.outputs_of(np.pad(graph.applying(Logarithm), (model.n, 0))))
    sides = np.where(is_circular, [[-np.inf], [np.inf]], [outer.row_lower, outer.row_upper])
    ranges = symbol_ranges(
        replace(model, outer=replace(outer, row_lower=sides[0], row_upper=sides[1])), deadline, within=box
    )
    is_shown = np.zeros(len(symbols), dtype=bool) if ranges is None else ranges.lower[list(symbols)] >= 0
    for place in np.flatnonzero(may_be_negative & ~is_shown):
        raise ModelError(
            f"{owners[place]} has a variable power whose base may be negative. Keep the base at or above 0 by bounds "
            "on its variables."
        )


def _with_signs_of_single_rows(model: Model) -> Box:
    """The box with the bounds x >= 0 that rows of one term state. FBBT would leave them a rounding error short."""
    outer, rows, box = model.outer, model.outer.rows, model.box.copy()
    single = np.flatnonzero(rows.is_linear & (np.diff(rows.linear.indptr) == 1) & (rows.constant == 0))
    single = single[~np.isin(single, rows.error.row)]
    variable, coefficient = (each[rows.linear.indptr[single]] for each in (rows.linear.indices, rows.linear.data))
    least = np.where(coefficient > 0, outer.row_lower[single], -outer.row_upper[single])
    np.maximum.at(box.lower, variable[(least >= 0) & (coefficient != 0) & (variable < model.n)], 0.0)
    return box

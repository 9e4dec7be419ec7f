"""FBBT on a model as stated, with no reformulation."""

import math

import numpy as np
import scipy.sparse as sp

from ..functions.algebraic import Identity
from ..model.stated import Model
from ..runtime import Deadline, ModelError
from ..safe import Box, Quadratics, SafeTerms, collected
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
    may_be_negative = ~(model.graph.enclose(model.box).symbols.lower[list(symbols)] >= 0)
    if may_be_negative.any() and (ranges := symbol_ranges(model, deadline)) is not None:
        for place in np.flatnonzero(may_be_negative & ~(ranges.lower[list(symbols)] >= 0)):
            raise ModelError(
                f"{owners[place]} has a variable power whose base may be negative. Keep the base at or above 0 by "
                "bounds on its variables."
            )

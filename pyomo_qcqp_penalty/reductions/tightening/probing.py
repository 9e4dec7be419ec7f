"""Probing: what follows, by FBBT, from each value of each binary (Savelsbergh 1994)."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ...base.runtime import Deadline, Indices, Mask, Matrix, Vector
from ...base.safe import NO_ROWS, Box, Rows, rounding_error
from .fbbt import FBBT

_PASSES = 3
_NOTICEABLE = 0.05  # of a variable's range
_WIDEST = 1e7
_MOST_ROWS = 50_000


@dataclass
class Implications:
    """The results of probing.

    Attributes:
        box: The bounds that hold for both values of each binary. None means infeasible.
        rows: The implied bounds of other variables, as linear functions of a binary.
        switches: For a variable, a binary and its value at which the variable is 0.
        conflicts: Pairs of literals that are not both true. The literal 2j + v says that binary j is v.
    """

    box: Box | None
    rows: Rows = NO_ROWS
    switches: dict[int, tuple[int, bool]] = field(default_factory=dict)
    conflicts: Indices = field(default_factory=lambda: np.zeros((2, 0), dtype=int))


def probe(
    fbbt: FBBT, box: Box, binary: Mask, order: Indices, objective_limit: float, deadline: Deadline, work: float
) -> Implications:
    """Probes the binaries in this order until the work is spent. The results hold within the objective limit."""
    found, limit, rows, conflicts = Implications(box), deadline.work + work, [], []
    for j in order.tolist():
        if deadline.work > limit or deadline.expired:
            break
        if box.lower[j] == box.upper[j]:
            continue
        is_probed = np.arange(len(binary)) == j
        off, on = (
            fbbt.tighten(box.fixing(is_probed, 1.0 * v * is_probed), deadline, objective_limit, _PASSES) for v in (0, 1)
        )
        if off is None or on is None:
            found.box = off or on
            if found.box is None:
                return found
            box = found.box
            continue
        found.box = box = Box(np.minimum(off.lower, on.lower), np.maximum(off.upper, on.upper))
        for value, case in enumerate((off, on)):
            is_fixed = (case.lower == case.upper) & (box.lower < box.upper) & ~is_probed
            for variable in np.flatnonzero(is_fixed & (case.lower == 0) & ~binary).tolist():
                found.switches.setdefault(variable, (j, bool(value)))
            others = np.flatnonzero(is_fixed & binary)
            conflicts.append([np.full(len(others), 2 * j + value), 2 * others + (case.lower[others] == 0)])
        rows += _implied_bounds(j, off, on, box, ~is_probed)
    found.conflicts = np.hstack([found.conflicts, *conflicts])
    if rows:
        columns, values, lower = (np.concatenate(each)[:_MOST_ROWS] for each in zip(*rows))
        found.rows = Rows.uniform(columns, values, lower).normalised()
    return found


def _implied_bounds(j: int, off: Box, on: Box, box: Box, among: Mask) -> list[tuple[Indices, Matrix, Vector]]:
    """The implied-bound rows ±x >= (its bound when x_j is 0) + (the change of that bound)·x_j."""
    rows = []
    for sign, first, second in ((1.0, off.lower, on.lower), (-1.0, -off.upper, -on.upper)):
        change, size = second - first, np.abs(first) + np.abs(second)
        chosen = np.flatnonzero(among & (np.abs(change) > _NOTICEABLE * np.minimum(box.width, size)) & (size < _WIDEST))
        columns = np.column_stack([chosen, np.full(len(chosen), j)])
        values = np.column_stack([np.full(len(chosen), sign), -change[chosen]])
        rows.append((columns, values, first[chosen] - rounding_error(size[chosen], 2)))
    return rows

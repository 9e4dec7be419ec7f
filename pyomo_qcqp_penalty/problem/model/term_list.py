"""Quadratic functions, collected term by term."""

from __future__ import annotations

import numpy as np

from ...base.linalg.sparse import sum_by
from ...base.runtime import Indices
from ...base.safe import LAST_DIGIT, ONE, Quadratics, SafeTerms, collected, product_error

_LARGEST_RESIDUE = 1e-10  # of constants that cancel in a row: more would take a visible share of the tolerance

Place = tuple[int, int]  # the number of terms, and of runs


class TermList:
    """The terms of some functions. A front end appends to the lists itself, since a dense row has a million terms.

    Terms come in runs that share a scale. It is applied to all at once, with a record of the rounding.
    """

    def __init__(self) -> None:
        self.left: list[int] = []
        self.right: list[int] = []
        self.value: list[float] = []
        self.errors: dict[int, float] = {}  # by the place of a term
        self._ends = [0]
        self._runs = [(0, 1.0, 0.0)]

    def begin_run(self, scale: float, roundoff: float) -> None:
        """The terms from here on are multiplied by the scale, which may be off by the share `roundoff`."""
        if self._runs[-1][1:] != (scale, roundoff):
            self._runs.append((len(self.value), scale, roundoff))

    @property
    def place(self) -> Place:
        return len(self.value), len(self._runs)

    def copy_from(self, other: TermList, begin: Place, end: Place) -> None:
        """Appends the terms between two places of another list. They start with the scale 1, and have no errors."""
        terms, shift = slice(begin[0], end[0]), len(self.value) - begin[0]
        self.begin_run(1.0, 0.0)
        self._runs += [(start + shift, scale, error) for start, scale, error in other._runs[begin[1] : end[1]]]
        self.left += other.left[terms]
        self.right += other.right[terms]
        self.value += other.value[terms]

    def end_function(self) -> None:
        self._ends.append(len(self.value))

    def functions(self, places: Indices, n: int, are_rows: bool = False) -> Quadratics:
        """The functions of n variables. `places` gives each symbol its number, and is indexed from both ends.

        What constants such as 0.1 + 0.2 - 0.3 leave in a row is an error of the data, and no tiny side.
        """
        count = len(self._ends) - 1
        value, error = np.array(self.value, dtype=float), np.zeros(len(self.value))
        error[list(self.errors)] = list(self.errors.values())
        if len(self._runs) > 1:
            starts, *settings = zip(*self._runs)
            scale, roundoff = (np.repeat(setting, np.diff([*starts, len(value)])) for setting in settings)
            error = np.abs(scale) * (error + roundoff * np.abs(value)) + np.nan_to_num(abs(product_error(value, scale)))
            value *= scale
        left, right = (places[np.array(symbols, dtype=np.int64)] for symbols in (self.left, self.right))
        row = np.repeat(np.arange(count), np.diff(self._ends))
        if are_rows:
            constants = np.flatnonzero((left == ONE) & (right == ONE))
            own, parts = row[constants], value[constants]
            totals, noise = np.abs(sum_by(own, parts, count)), 2 * LAST_DIGIT * np.abs(parts)
            is_residue = (totals > 0) & (totals <= np.minimum(sum_by(own, noise, count), _LARGEST_RESIDUE))
            error[constants] += noise * is_residue[own]
        return collected(SafeTerms(row, left, right, value, error), count, n)

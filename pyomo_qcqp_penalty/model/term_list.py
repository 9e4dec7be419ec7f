"""Quadratic functions, collected term by term."""

from __future__ import annotations

import numpy as np

from ..runtime import Indices
from ..safe import Quadratics, SafeTerms, collected, product_error


class TermList:
    """A front end appends to `left`, `right` and `value` itself, since a dense row has a million terms.

    SafeTerms come in runs that share a scale. It is applied to all at once, with a record of the rounding.
    """

    def __init__(self) -> None:
        self.left: list[int] = []
        self.right: list[int] = []
        self.value: list[float] = []
        self.doubts: dict[int, float] = {}  # by the place of a term
        self._ends = [0]
        self._runs = [(0, 1.0, 0.0)]

    def begin_run(self, scale: float, roundoff: float) -> None:
        """The terms from here on are multiplied by the scale, which may be off by the share `roundoff`."""
        if self._runs[-1][1:] != (scale, roundoff):
            self._runs.append((len(self.value), scale, roundoff))

    def end_function(self) -> None:
        self._ends.append(len(self.value))

    def functions(self, places: Indices, n: int) -> Quadratics:
        """`places` gives each symbol its number among the n. It is indexed as symbols are, from both ends."""
        count = len(self._ends) - 1
        value, doubt = np.array(self.value, dtype=float), np.zeros(len(self.value))
        doubt[list(self.doubts)] = list(self.doubts.values())
        if len(self._runs) > 1:
            starts, *settings = zip(*self._runs)
            scale, roundoff = (np.repeat(setting, np.diff([*starts, len(value)])) for setting in settings)
            doubt = np.abs(scale) * (doubt + roundoff * np.abs(value)) + np.nan_to_num(abs(product_error(value, scale)))
            value *= scale
        left, right = (places[np.array(symbols, dtype=np.int64)] for symbols in (self.left, self.right))
        return collected(
            SafeTerms(np.repeat(np.arange(count), np.diff(self._ends)), left, right, value, doubt), count, n
        )

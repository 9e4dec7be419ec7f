"""The cuts of one relaxation."""

import weakref
from functools import cache

import numpy as np

from ...base.linalg.sparse import sum_by
from ...base.runtime import Indices, Mask, Vector, tell_witness
from ...base.safe import NO_ROWS, Rows

_LARGEST = 1e14  # of a cut's side, and of the sum of its coefficients; HiGHS refuses much more
_LEAST_VIOLATION, _MOST_RECALLED = 1e-4, 50  # of the stored cuts


class CutPool:
    """The active and the stored cuts of a relaxation. Every cut enters through `add` or `store`.

    Attributes:
        active: The cuts that are rows of the relaxation.
        ages: For each of those, how many solves in a row have given it no multiplier.
        is_on_integers: For each of those, whether it has been stored. Such a cut is no base for others.
        stored: Cuts that become active whenever they are violated.
    """

    def __init__(self, relaxation: object, width: int, active: Rows = NO_ROWS) -> None:
        """`relaxation` is kept only for the witness (a debug solution), which asks it what its columns stand for."""
        self._relaxation, self._width = weakref.proxy(relaxation), width
        self.active, self.ages, self.stored = active, np.zeros(active.count, dtype=int), NO_ROWS
        self.is_on_integers = np.zeros(active.count, dtype=bool)

    def add(self, cuts: Rows, source: str, is_on_integers: bool = False) -> Rows:
        """Makes the cuts active, but for those with huge numbers, and returns the ones taken."""
        if not cuts.count:
            return cuts
        tell_witness("cut", source, self._relaxation, cuts)
        is_sound = np.maximum(np.abs(cuts.lower), sum_by(cuts.owners, np.abs(cuts.values), cuts.count)) < _LARGEST
        cuts = cuts if is_sound.all() else cuts.take(is_sound)
        self.active, self.ages = Rows.join([self.active, cuts]), np.append(self.ages, np.zeros(cuts.count, dtype=int))
        self.is_on_integers = np.append(self.is_on_integers, np.full(cuts.count, is_on_integers))
        return cuts

    def store_only(self, cuts: Rows) -> None:
        """Replaces the stored cuts by some that this pool, or its copy in another process, has stored before."""
        self.stored = cuts

    def store(self, cuts: Rows, source: str) -> None:
        tell_witness("cut", source, self._relaxation, cuts)
        self.stored = Rows.join([self.stored, cuts])

    def violated(self, z: Vector, most: int = _MOST_RECALLED) -> Rows:
        """The stored cuts that z violates most."""
        violations = self.stored.violations(z)
        violated = np.flatnonzero(violations > _LEAST_VIOLATION)
        return self.stored.take(violated[np.argsort(-violations[violated])[:most]])

    def new_among(self, cuts: Rows) -> Indices:
        """The indices of the cuts whose left side no active cut has, without duplicates."""
        weights = _hash_weights(self._width)
        hashes, first = np.unique(cuts.activities(weights), return_index=True)
        return first[~np.isin(hashes, self.active.activities(weights))]

    def age(self, is_idle: Mask) -> None:
        """Adds 1 to the ages of these cuts, and resets the others."""
        self.ages = (self.ages + 1) * is_idle

    def remove(self, which: Mask) -> None:
        if which.any():
            self.active, self.ages = self.active.take(~which), self.ages[~which]
            self.is_on_integers = self.is_on_integers[~which]


@cache
def _hash_weights(count: int) -> Vector:
    return np.random.default_rng(0).integers(0, 2**46, count).astype(float)

"""Tabu search by flips on a polynomial in binaries."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from ...base.runtime import Deadline, Indices, Kernel, Mask, Vector, costs
from .monomials import Polynomials

_SHORTEST_TENURE, _TENURE_SHARE = 2, 0.2  # a flipped binary rests this long, and at random up to this share of all more
_STEPS_PER_CALL = 5e6  # the deadline is polled between calls


class FlipSearch:
    """Keeps, for each monomial, how many of its binaries are 0, and for each binary what its flip would change."""

    def __init__(self, variables: Polynomials, objective: Polynomials) -> None:
        weights = objective.weights.toarray()[0]
        self._variables, self._terms, self._values = variables, objective.members[weights != 0], weights[weights != 0]
        holding = sp.csr_array(self._terms.T)
        self._binaries = np.flatnonzero(np.diff(holding.indptr))
        patterns = (self._terms.indptr, self._terms.indices, holding.indptr, holding.indices)
        self._arrays = (*(each.astype(np.int64) for each in patterns), self._values, self._binaries)
        self._steps = len(self._binaries) + 3 * holding.nnz / max(len(self._binaries), 1)  # of one move

    def search(self, x: Vector, work: float, rng: np.random.Generator, deadline: Deadline) -> Vector:
        """The best point that about this much work reaches from the binaries of x."""
        x, moves = np.append(x >= 0.5, True), int(work / costs.tabu_move(int(self._steps))) + 1
        batch, longest = int(_STEPS_PER_CALL / self._steps) + 1, int(_TENURE_SHARE * len(self._binaries)) + 2
        for done in range(0, moves, batch):
            tenures = _SHORTEST_TENURE + rng.integers(0, longest, min(batch, moves - done))
            zeros = np.rint(self._terms @ (1.0 - x)).astype(np.int64)
            x = _flip.run(deadline, len(tenures) * self._steps, x, zeros, tenures, *self._arrays)
            deadline.spend(costs.kernel_call(len(tenures) * costs.tabu_move(int(self._steps))))
            deadline.check()
        return self._variables.at(x)[:-1]


@Kernel
def _flip(
    x: Mask,
    zeros: Indices,
    tenures: Indices,
    term_starts: Indices,
    factors: Indices,
    binary_starts: Indices,
    terms: Indices,
    values: Vector,
    binaries: Indices,
) -> Mask:
    """Takes the best allowed flip once for each tenure, and returns the best point that it has passed."""
    slopes, rests_until, best = np.zeros(len(x)), np.zeros(len(x), np.int64), x.copy()
    for term in range(len(values)):
        for entry in range(term_starts[term], term_starts[term + 1]):
            if zeros[term] == (0 if x[factors[entry]] else 1):
                slopes[factors[entry]] += values[term]
    value = least = 0.0
    for move in range(len(tenures)):
        chosen, change = -1, np.inf
        for j in binaries:
            own = -slopes[j] if x[j] else slopes[j]
            if own < change and (rests_until[j] <= move or value + own < least):
                chosen, change = j, own
        if chosen < 0:
            continue
        sign = -1 if x[chosen] else 1
        for place in range(binary_starts[chosen], binary_starts[chosen + 1]):
            term = terms[place]
            others = zeros[term] - (0 if x[chosen] else 1)
            zeros[term] -= sign
            for entry in range(term_starts[term], term_starts[term + 1] if others <= 1 else 0):
                if factors[entry] != chosen and others == (0 if x[factors[entry]] else 1):
                    slopes[factors[entry]] += sign * values[term]
        x[chosen], rests_until[chosen], value = not x[chosen], move + 1 + tenures[move], value + change
        if value < least:
            least = value
            for j in binaries:
                best[j] = x[j]
    return best

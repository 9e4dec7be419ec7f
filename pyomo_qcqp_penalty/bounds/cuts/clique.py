"""Clique inequalities of the conflict graph that probing has found."""

import numpy as np
import scipy.sparse as sp

from ...base.safe import Rows
from .polyhedron import LEAST_FRACTION, at_most
from .separator import RootPoint


def clique_cuts(point: RootPoint) -> Rows:
    """Σ literals <= 1 on cliques, each grown greedily from a fractional literal by the largest values."""
    z, (literals, ends) = point.z, np.unique(point.conflicts, return_inverse=True)
    values = np.where(literals % 2, z[literals // 2], 1 - z[literals // 2])
    first, second = ends.reshape(2, -1)
    pairs = (np.append(first, second), np.append(second, first))
    adjacent = sp.csr_array((np.ones(len(pairs[0])), pairs), (len(literals),) * 2)
    cliques = set()
    for seed in np.flatnonzero(np.abs(values - 0.5) < 0.5 - LEAST_FRACTION).tolist():
        clique, candidates = [seed], adjacent.indices[adjacent.indptr[seed] : adjacent.indptr[seed + 1]]
        while len(candidates) and values[clique].sum() + values[candidates].sum() > 1 + LEAST_FRACTION:
            clique.append(best := int(candidates[np.argmax(values[candidates])]))
            neighbours = adjacent.indices[adjacent.indptr[best] : adjacent.indptr[best + 1]]
            candidates = np.intersect1d(candidates, neighbours, assume_unique=True)
        if values[clique].sum() > 1 + LEAST_FRACTION:
            cliques.add(tuple(sorted(clique)))
    return at_most([(literals[list(clique)], 1) for clique in sorted(cliques)])

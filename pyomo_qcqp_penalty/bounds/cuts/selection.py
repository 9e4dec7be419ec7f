"""Which of the violated cuts join the linear program."""

import numpy as np

from ...base.linalg.sparse import sum_by
from ...base.runtime import Vector
from ...base.safe import Rows

_MOST_PARALLEL = 0.9
_CANDIDATES = 3  # for each cut that is taken


def selected(cuts: Rows, z: Vector, most: int) -> Rows:
    """The deepest, with a preference for short ones, of which no two are nearly parallel."""
    norms = np.sqrt(sum_by(cuts.owners, cuts.values**2, cuts.count)) + 1e-300
    scores = cuts.violations(z) / norms / np.log(2.0 + np.diff(cuts.starts))
    order = np.argsort(-scores, kind="stable")[: _CANDIDATES * most]
    directions = cuts.divided(norms).take(order).as_sparse(len(z))
    cosines = directions @ directions.T
    is_excluded = np.zeros(len(order), dtype=bool)
    chosen: list[int] = []
    for place in range(len(order)):
        if not is_excluded[place] and len(chosen) < most:
            chosen.append(place)
            span = slice(cosines.indptr[place], cosines.indptr[place + 1])
            is_excluded[cosines.indices[span][cosines.data[span] > _MOST_PARALLEL]] = True
    return cuts.take(order[chosen])

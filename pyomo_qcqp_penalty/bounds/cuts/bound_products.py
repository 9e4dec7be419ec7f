"""The products (1 ± y_i)(1 ± y_j) >= 0 of two bounds: the RLT of Sherali and Adams, or McCormick's envelopes."""

import numpy as np

from ...base.runtime import costs
from ...base.safe import Rows
from .separator import BlockPoint


def bound_products(point: BlockPoint) -> Rows:
    moments, variable = point.moments, np.append(np.flatnonzero(point.floor), np.flatnonzero(point.ceiling))
    sign = np.repeat([1.0, -1.0], [point.floor.sum(), point.ceiling.sum()])
    signed = sign * moments[0, variable]
    violations = -(1 + signed[:, None] + signed + np.outer(sign, sign) * moments[np.ix_(variable, variable)])
    if point.is_nonnegative:
        violations[np.ix_(sign > 0, sign > 0)] = 0.0
    a, b = np.nonzero((violations > point.threshold) & (variable[:, None] < variable))
    point.deadline.spend(costs.pair_separation(len(moments)))
    coordinates = np.column_stack([np.zeros(len(a), dtype=int), variable[a], variable[b]])
    return point.odd_clique_cuts(coordinates, np.column_stack([np.ones(len(a)), sign[a], sign[b]]), violations[a, b])

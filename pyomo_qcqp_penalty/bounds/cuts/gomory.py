"""Gomory's mixed-integer cuts: rounding cuts from the rows of the simplex tableau."""

import numpy as np
import scipy.sparse as sp

from ...base.runtime import costs
from ...base.safe import Rows
from .separator import RootPoint

_MOST_ROWS = 100
_LEAST_FRACTION, _SMALLEST_MULTIPLIER = 0.01, 1e-10


def gomory_cuts(point: RootPoint) -> Rows:
    polyhedron, z = point.polyhedron, point.z
    distance = np.append(np.abs(z - np.rint(z)) * polyhedron.integer, 0.0)[np.maximum(point.basic, -1)]
    positions = np.argsort(-distance, kind="stable")[:_MOST_ROWS]
    tableau = [point.tableau_row(int(each)) for each in positions if distance[each] > _LEAST_FRACTION]
    multipliers = np.reshape(tableau, (len(tableau), len(point.basic)))
    point.deadline.spend(costs.tableau_rows(*multipliers.shape))
    multipliers = sp.csr_array(np.where(np.abs(multipliers) > _SMALLEST_MULTIPLIER, multipliers, 0.0))
    return point.rounded(multipliers, np.arange(len(tableau)))

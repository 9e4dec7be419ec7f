"""Gomory's mixed-integer cuts, from rows of the simplex tableau and from single rows."""

import numpy as np
import scipy.sparse as sp

from ..linalg.sparse import row_of_entries
from ..runtime import Matrix, Vector, costs
from ..safe import Rows, derivation_margin
from .polyhedron import LEAST_FRACTION, TIGHT, Polyhedron
from .separator import RootPoint

_MOST_COMBINATIONS = 60  # of each kind
_LEAST_BASIC_FRACTION = 0.01
_SHORT_CUT, _CUT_DENSITY = 20, 0.1  # a cut may have this many entries, and this share of the columns
_WIDEST = 1e7
_SMALLEST_COEFFICIENT = 1e-5  # of the largest in a cut
_LEAST_DEPTH, _MOST_PARALLEL = 1e-4, 0.95


def gomory_cuts(point: RootPoint) -> Rows:
    polyhedron, z = point.polyhedron, point.z
    distance = np.append(np.abs(z - np.rint(z)) * polyhedron.integer, 0.0)[np.maximum(point.basic, -1)]
    positions = np.argsort(-distance, kind="stable")[:_MOST_COMBINATIONS]
    tableau = [point.tableau_row(int(each)) for each in positions if distance[each] > _LEAST_BASIC_FRACTION]
    multipliers = np.vstack([*tableau, single_row_multipliers(polyhedron, z, _MOST_COMBINATIONS)])
    point.deadline.spend(costs.integer_cuts(len(multipliers), polyhedron.matrix.nnz + sum(polyhedron.matrix.shape)))
    return rounding_cuts(polyhedron, multipliers, z, _SHORT_CUT + int(_CUT_DENSITY * len(z)))


def single_row_multipliers(polyhedron: Polyhedron, z: Vector, most: int) -> Matrix:
    """Multipliers that each divide one tight row by the coefficient of one of its fractional integers."""
    matrix, activity = polyhedron.matrix, polyhedron.matrix @ z
    is_tight = np.minimum(activity - polyhedron.sides.lower, polyhedron.sides.upper - activity) < TIGHT
    row, distance = row_of_entries(matrix), np.abs(z - np.rint(z)) * polyhedron.integer
    entries = np.flatnonzero(is_tight[row] & (distance[matrix.indices] > LEAST_FRACTION) & (matrix.data != 0))
    entries = entries[np.argsort(-distance[matrix.indices[entries]], kind="stable")[:most]]
    multipliers = np.zeros((len(entries), matrix.shape[0]))
    multipliers[np.arange(len(entries)), row[entries]] = 1 / matrix.data[entries]
    return multipliers


def rounding_cuts(polyhedron: Polyhedron, multipliers: Matrix, z: Vector, longest: int) -> Rows:
    """Gomory's mixed-integer cut from each combination of the rows. Any multipliers give a valid one.

    With the slacks s = matrix @ z, a combination reads c'v = 0 in v = (z, s). Each v is measured from its nearer bound.
    """
    matrix, sides, box, integer = polyhedron
    n, sizes = len(z), abs(matrix)
    multipliers = np.where(np.abs(multipliers) > 1e-10, multipliers, 0.0)
    c = np.hstack([multipliers @ matrix, -multipliers])
    v, lower, upper = np.append(z, matrix @ z), np.append(box.lower, sides.lower), np.append(box.upper, sides.upper)
    sign = np.where(upper - v < v - lower, -1.0, 1.0)
    anchor, reach = np.where(sign > 0, lower, upper), np.where(box.reach <= _WIDEST, box.reach, 1e30)
    anchor = np.where(np.abs(anchor) <= _WIDEST, anchor, 1e30)
    side, slopes = -c @ anchor, c * sign
    side_error = derivation_margin(np.abs(multipliers) @ (sizes @ reach) + np.abs(c) @ np.abs(anchor))
    share = (side - np.floor(side))[:, None]
    fraction = np.where(np.append(integer, np.zeros(len(v) - n, dtype=bool)), slopes - np.floor(slopes), np.nan)
    weights = np.where(
        np.isnan(fraction),
        np.maximum(slopes / share, -slopes / (1 - share)),
        np.minimum(fraction / share, (1 - fraction) / (1 - share)),
    )
    room = np.minimum(share, 1 - share)[:, 0]
    usable = (room > LEAST_FRACTION) & (side_error < 1e-4)
    weights = weights[usable] * sign * (lower < upper)
    cuts = weights[:, :n] + weights[:, n:] @ matrix
    size = np.abs(weights) @ (np.abs(anchor) + np.append(reach, sizes @ reach))
    floor = 1 - side_error[usable] / room[usable] + weights @ anchor - derivation_margin(size)
    # A tiny coefficient is dropped, with its term relaxed to its bound.
    is_tiny = np.abs(cuts) < _SMALLEST_COEFFICIENT * np.abs(cuts).max(axis=1, initial=0.0)[:, None]
    floor -= np.where(is_tiny & (cuts != 0), np.maximum(cuts * box.lower, cuts * box.upper), 0.0).sum(axis=1)
    cuts[is_tiny] = 0.0
    return _most_useful(cuts, floor, z, longest)


def _most_useful(cuts: Matrix, floor: Vector, z: Vector, longest: int) -> Rows:
    """Selects the sparse cuts by efficacy, so that no two are nearly parallel."""
    norms = np.linalg.norm(cuts, axis=1) + 1e-300
    depths = (floor - cuts @ z) / norms
    chosen: list[int] = []
    candidates = np.flatnonzero((depths > _LEAST_DEPTH) & (np.count_nonzero(cuts, axis=1) <= longest) & (norms > 1e-9))
    candidates = candidates[np.argsort(-depths[candidates], kind="stable")]
    directions = cuts[candidates] / norms[candidates, None]
    cosines = directions @ directions.T
    for place in range(len(candidates)):
        if cosines[place, chosen].max(initial=0.0) < _MOST_PARALLEL:
            chosen.append(place)
    return Rows.from_sparse(sp.csr_array(cuts[candidates[chosen]]), floor[candidates[chosen]]).normalised()

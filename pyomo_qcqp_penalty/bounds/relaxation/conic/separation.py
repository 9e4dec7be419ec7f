"""Runs the separators on the solution of a conic relaxation. Their cuts hold in every frame that has the same sides."""

import numpy as np

from ....base.linalg.cone_algebra import symmetric
from ....base.linalg.sparse import row_of_entries, sum_by
from ....base.runtime import Deadline, Vector
from ....base.safe import NO_ROWS, Rows, square_tangents
from ...cuts.pool import CutPool
from ...cuts.separator import BlockPoint
from ...cuts.separator_list import BLOCK_SEPARATORS
from .frame import Frame
from .lifting import Lifting, Shape, Strength

_FARTHEST_TANGENT = 1e6


def separate(
    lifting: Lifting, frame: Frame, z: Vector, pool: CutPool, most: int, threshold: float, deadline: Deadline
) -> Rows:
    """Up to `most` new cuts that z violates by more than the threshold, the worst first."""
    if lifting.shape is Shape.LINEAR:
        variables = lifting.variable_columns[lifting.left[lifting.squares]]
        y = z[variables]
        violated = (y * y - z[lifting.squares] > threshold * np.maximum(1.0, y * y)) & (np.abs(y) < _FARTHEST_TANGENT)
        return square_tangents(lifting.squares[violated], variables[violated], y[violated])
    if lifting.shape is not Shape.DENSE or lifting.strength is Strength.PLAIN:
        return NO_ROWS
    members, centred = lifting.members, lifting.centring @ z if lifting.is_nonnegative else z
    floor, ceiling = (np.append(False, (side & ~frame.is_fixed)[members]) for side in (frame.floor, frame.ceiling))
    # Slacks take part in products only: in triangles they would crowd out the variables.
    is_boxed = floor & ceiling & np.append(False, members < lifting.extension.base.n)
    point = BlockPoint(
        symmetric(centred[: lifting.block_size]),
        floor,
        ceiling,
        np.flatnonzero(is_boxed & (lifting.strength >= Strength.CLIQUE_CUTS)),
        frame.two_valued[members].sum() / max(len(members), 1),
        None if lifting.lazy is None else lifting.lazy_forms,
        np.append(True, (frame.floor & frame.ceiling)[members]),
        lifting.is_nonnegative,
        most,
        threshold,
        deadline,
    )
    found, scores = [], []
    for separator in BLOCK_SEPARATORS:
        found.append(separator.separate(point))
        violations = found[-1].violations(centred)
        point.largest_violation = violations.max(initial=point.largest_violation)
        scores.append(separator.priority * violations)
    cuts = _from_centred(Rows.join(found), lifting) if lifting.is_nonnegative else Rows.join(found)
    new = pool.new_among(cuts)
    return cuts.take(new[np.argsort(-np.concatenate(scores)[new], kind="stable")[:most]])


def _from_centred(cuts: Rows, lifting: Lifting) -> Rows:
    """The same cuts on y in [0, 1], with their constants on the right."""
    matrix = cuts.as_sparse(lifting.size) @ lifting.centring
    is_constant = matrix.indices == 0
    lower = cuts.lower - sum_by(row_of_entries(matrix)[is_constant], matrix.data[is_constant], cuts.count)
    matrix.data[is_constant] = 0.0
    matrix.eliminate_zeros()
    return Rows.from_sparse(matrix, lower)

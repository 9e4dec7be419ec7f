"""Cutting planes, and the search for violated ones.

For y in [-1, 1]ⁿ, y_0 = 1, and signs b on an odd number k of the coordinates,

    Σ_{i<j} b_i b_j y_i y_j >= -(k - 1) / 2,

because the left side is multilinear and so is least at a vertex. With k = 3 and coordinate 0 this is a
product of two bounds (RLT); without 0 it is a triangle inequality; with k = 5 it is a pentagonal one,
and so on.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np
import scipy.sparse as sp

from ...cuts.hypermetric import MOST_COORDINATES, violated_cliques, violated_triangles
from ...linalg.sparse import from_entries, row_of_entries, stack_rows, sum_by
from ...problem.cones import symmetric
from ...runtime import costs
from ...runtime.deadline import Deadline
from ...runtime.kernels import Kernel
from ...runtime.types import Indices, Mask, Matrix, Sparse, Vector
from .envelopes import tangents, uniform_rows
from .frame import Frame
from .lifting import Lifting, Shape, Strength

_PRODUCT_PRIORITY = 4
_NEARLY_METRIC = 0.12  # the violation of triangles below which larger cliques pay
_CLIQUE_SIZES = {5: 20, 7: 20, 9: 160}  # and the number of variables from which each pays


@dataclass(frozen=True, eq=False)
class Cuts:
    """The rows matrix @ z >= lower. They hold in every frame that has the bounds that theirs had."""

    matrix: Sparse
    lower: Vector

    @staticmethod
    def none(width: int) -> Cuts:
        return Cuts(sp.csr_array((0, width)), np.zeros(0))

    def __len__(self) -> int:
        return len(self.lower)

    def slacks(self, z: Vector) -> Vector:
        return self.matrix @ z - self.lower

    def take(self, which: Mask | Indices) -> Cuts:
        return Cuts(self.matrix[which], self.lower[which])

    def joined(self, other: Cuts) -> Cuts:
        return Cuts(stack_rows([self.matrix, other.matrix]), np.concatenate([self.lower, other.lower]))

    def fingerprints(self) -> Vector:
        return self.matrix @ _random_integers(self.matrix.shape[1])


@cache
def _random_integers(count: int) -> Vector:
    return np.random.default_rng(0).integers(0, 2**46, count).astype(float)


def separate(
    lifting: Lifting, frame: Frame, z: Vector, known: Cuts, most: int, threshold: float, deadline: Deadline
) -> Cuts:
    """Up to `most` new cuts that z violates by more than the threshold, the worst first."""
    if lifting.shape is Shape.LINEAR:
        return _violated_tangents(lifting, z, threshold)
    if lifting.shape is not Shape.DENSE or lifting.strength is Strength.PLAIN:
        return Cuts.none(lifting.size)
    members, centred = lifting.members, lifting.centring @ z if lifting.is_nonnegative else z
    order = len(members) + 1
    moments = symmetric(centred[: order * (order + 1) // 2])
    floor, ceiling = (np.append(False, (side & ~frame.pinned)[members]) for side in (frame.floor, frame.ceiling))
    coordinates, signs, violations = _violated_products(moments, floor, ceiling, threshold)
    # Products go first: they are what ties the rows to the block.
    is_entrywise = (signs > 0).all(axis=1) & lifting.is_nonnegative
    found = [_strongest(coordinates, signs, _PRODUCT_PRIORITY * violations * ~is_entrywise, most, lifting.size)]
    if lifting.lazy is not None:
        # Only a variable with both bounds gives a factor 1 ± y.
        factors = np.append(True, (frame.floor & frame.ceiling)[members])
        cuts, violations = _violated_row_products(lifting, moments * factors, most, threshold, deadline)
        found.append((cuts, _PRODUCT_PRIORITY * violations))
    # Slacks take part in products only: in triangles they would crowd out the variables.
    boxed = np.flatnonzero(floor & ceiling & np.append(False, members < lifting.extension.base.n))
    if lifting.strength >= Strength.CLIQUE_CUTS and 3 <= len(boxed) < MOST_COORDINATES:
        found.append(_strongest(*violated_triangles(moments, boxed, threshold, deadline), most, lifting.size))
        if max(violations.max(initial=0.0), found[-1][1].max(initial=0.0)) < _NEARLY_METRIC:
            for size in _clique_sizes(lifting, frame, len(boxed)):
                cliques = violated_cliques(moments, np.append(0, boxed), size, most, threshold, deadline)
                found.append(_strongest(*cliques, most, lifting.size))
    deadline.spend(costs.pair_separation(order))
    cuts = Cuts(stack_rows([each.matrix for each, _ in found]), np.concatenate([each.lower for each, _ in found]))
    cuts = _from_centred(cuts, lifting) if lifting.is_nonnegative else cuts
    prints, first = np.unique(cuts.fingerprints(), return_index=True)
    fresh = first[~np.isin(prints, known.fingerprints())]
    strengths = np.concatenate([strength for _, strength in found])
    return cuts.take(fresh[np.argsort(-strengths[fresh], kind="stable")[:most]])


def _clique_sizes(lifting: Lifting, frame: Frame, count: int) -> list[int]:
    """Large cliques are tight near the middle of the cube's faces, so they need many variables at either bound."""
    sizes = [size for size, least in _CLIQUE_SIZES.items() if count > least and not lifting.is_nonnegative]
    return sizes if frame.two_valued[lifting.members].mean() > 0.5 else sizes[:1]


def _from_centred(cuts: Cuts, lifting: Lifting) -> Cuts:
    """The same cuts on y in [0, 1], with their constants on the right."""
    matrix = cuts.matrix @ lifting.centring
    is_constant = matrix.indices == 0
    lower = cuts.lower - sum_by(row_of_entries(matrix)[is_constant], matrix.data[is_constant], len(cuts))
    matrix.data[is_constant] = 0.0
    matrix.eliminate_zeros()
    return Cuts(matrix, lower)


def _largest(values: Vector, most: int) -> Indices:
    positive = np.flatnonzero(values > 0)
    return positive if len(positive) <= most else positive[np.argpartition(-values[positive], most)[:most]]


def _strongest(coordinates: Indices, signs: Vector, strengths: Vector, most: int, width: int) -> tuple[Cuts, Vector]:
    best = _largest(strengths, 2 * most)
    return _clique_rows(coordinates[best], signs[best], width), strengths[best]


def _entry(first: Indices, second: Indices) -> Indices:
    """The column of an entry of the block."""
    low, high = np.minimum(first, second).astype(np.int64), np.maximum(first, second).astype(np.int64)
    return high * (high + 1) // 2 + low


def _violated_row_products(
    lifting: Lifting, moments: Matrix, most: int, threshold: float, deadline: Deadline
) -> tuple[Cuts, Vector]:
    """g·(1 ± y_k) >= 0 for the slacks g of the lazy rows (Lovász and Schrijver), with the worst k for each.

    With k = 0 this is the row itself.
    """
    forms = lifting.lazy_forms
    factor, sign, violations = np.zeros(forms.shape[0], dtype=np.int64), *np.zeros((2, forms.shape[0]))
    arrays = (forms.indptr.astype(np.int64), forms.indices.astype(np.int64), forms.data)
    _worst_factor_of_each_row.run(deadline, forms.nnz * len(moments), moments, *arrays, factor, sign, violations)
    deadline.spend(costs.row_product_separation(len(factor), len(moments)))
    best = _largest(violations - threshold, 2 * most)
    chosen = forms[best]
    row = row_of_entries(chosen)
    columns = np.append(_entry(chosen.indices, 0 * row), _entry(chosen.indices, factor[best][row]))
    values = np.append(chosen.data, chosen.data * sign[best][row])
    # The constant goes to the right side.
    lower = -sum_by(np.tile(row, 2), values * (columns == 0), len(best))
    matrix = from_entries(np.tile(row, 2), columns, values * (columns > 0), (len(best), lifting.size))
    return Cuts(matrix, lower), violations[best]


@Kernel
def _worst_factor_of_each_row(
    moments: Matrix, starts: Indices, places: Indices, values: Vector, factor: Indices, sign: Vector, violations: Vector
) -> None:
    products = np.empty(len(moments))
    for row in range(len(factor)):
        products[:] = 0.0
        for entry in range(starts[row], starts[row + 1]):
            for k in range(len(moments)):
                products[k] += values[entry] * moments[places[entry], k]
        worst = 0
        for k in range(len(moments)):
            if abs(products[k]) > abs(products[worst]):
                worst = k
        factor[row], sign[row] = worst, -1.0 if products[worst] > 0.0 else 1.0
        violations[row] = abs(products[worst]) - products[0]


def _clique_rows(coordinates: Indices, signs: Vector, width: int) -> Cuts:
    size = coordinates.shape[1]
    first, second = np.triu_indices(size, 1)
    matrix = uniform_rows(
        _entry(coordinates[:, first], coordinates[:, second]), signs[:, first] * signs[:, second], width
    )
    return Cuts(matrix, np.full(len(coordinates), -(size - 1) / 2))


def _violated_products(moments: Matrix, floor: Mask, ceiling: Mask, threshold: float) -> tuple[Indices, Vector, Vector]:
    variable = np.concatenate([np.flatnonzero(floor), np.flatnonzero(ceiling)])
    sign = np.concatenate([np.ones(floor.sum()), -np.ones(ceiling.sum())])
    signed = sign * moments[0, variable]
    violations = -(1 + signed[:, None] + signed + np.outer(sign, sign) * moments[np.ix_(variable, variable)])
    a, b = np.nonzero((violations > threshold) & (variable[:, None] < variable))
    coordinates = np.column_stack([np.zeros(len(a), dtype=int), variable[a], variable[b]])
    return coordinates, np.column_stack([np.ones(len(a)), sign[a], sign[b]]), violations[a, b]


def _violated_tangents(lifting: Lifting, z: Vector, threshold: float) -> Cuts:
    y = z[lifting.variable_columns[lifting.left[lifting.squares]]]
    violated = (y * y - z[lifting.squares] > threshold * np.maximum(1.0, y * y)) & (np.abs(y) < 1e6)
    return Cuts(*tangents(lifting, lifting.squares[violated], y[violated]))

"""Which terms of a problem are convex, and those terms as sums of squares."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ...base.linalg.sparse import from_entries, row_of_entries, sum_by
from ...base.runtime import Indices, Mask, Sparse, Vector
from ...base.safe import (
    FARTHEST_ERROR,
    accurate_product,
    accurate_sums,
    eigenvalue_error,
    inflated,
    is_exactly_semidefinite,
    is_semidefinite_to_its_last_digit,
    rounding_error,
)
from ...problem.qcqp import QCQP

_LARGEST_DENSE = 600
_LARGEST_EXACT = 20
_SPARSE_SHIFT = rounding_error(1.0, 8)


@dataclass(frozen=True, eq=False)
class ConvexPart:
    """Products of one function that sum to sign·‖factor @ v‖², to within diagonal_error @ v², for v = x[variables].

    If a `diagonal` has been split off, they sum to sign·diagonal @ v² more.
    """

    function: int
    terms: Indices
    variables: Indices
    factor: Sparse
    sign: float
    diagonal_error: Vector
    diagonal: Vector | None = None


@dataclass(frozen=True, eq=False)
class Convexity:
    """How the products of a problem divide into convex and nonconvex ones.

    Attributes:
        parts: The convex groups of more than one variable.
        nonconvex: The variables that occur in a term that is not convex.
    """

    parts: list[ConvexPart]
    nonconvex: Mask
    has_curves: bool = False

    @property
    def is_convex(self) -> bool:
        return not self.nonconvex.any() and not self.has_curves


def with_neighbours_lifted(convexity: Convexity, problem: QCQP) -> Convexity:
    """The convexity with each variable marked nonconvex that a chain of products connects to a nonconvex one.

    A convex form in such variables gains from X - xx' too, so as a cone it would be weaker than in Shor's relaxation.
    """
    left, right, n = problem.functions.left, problem.functions.right, problem.n
    group = connected_components(from_entries(left, right, np.ones(len(left)), (n, n)), directed=False)[1]
    return replace(convexity, nonconvex=np.isin(group, group[convexity.nonconvex]))


def bounded_sides(problem: QCQP) -> tuple[Mask, Mask]:
    """For each of `problem.functions`, whether it is bounded from above, as the objective is, and from below."""
    entries = np.ones(sum(cone.entries.count for cone in problem.cones), dtype=bool)
    return (
        np.concatenate([[True], np.isfinite(problem.row_upper), entries]),
        np.concatenate([[False], np.isfinite(problem.row_lower), entries]),
    )


def needed_envelopes(problem: QCQP) -> tuple[Mask, Mask]:
    """For each product of `problem.functions`, whether the problem needs it bounded from below, and from above."""
    functions = problem.functions
    row, _, _, value = functions.products
    above, below = (held[row] for held in bounded_sides(problem))
    down, up = (np.where(value > 0, *sides) for sides in ((above, below), (below, above)))
    products, count = functions.quadratic.indices, len(functions.left)
    return sum_by(products, down, count) > 0, sum_by(products, up, count) > 0


def analyse_convexity(problem: QCQP) -> Convexity:
    """Finds the convex parts. Each function's products fall into groups with no shared variable, each tested alone."""
    row, left, right, value = problem.functions.products
    nonconvex = np.zeros(problem.n, dtype=bool)
    if not len(row):
        return Convexity([], nonconvex, problem.curves is not None)
    above, below = bounded_sides(problem)
    sign = (above.astype(float) - below)[row]
    nodes, ends = np.unique(np.concatenate([row * problem.n + left, row * problem.n + right]), return_inverse=True)
    first, second = np.split(ends, 2)
    count, node_group = connected_components(from_entries(first, second, np.ones(len(row)), (len(nodes),) * 2), False)
    group = node_group[first]
    # Necessary: every variable has a square of the right sign, and every 2×2 minor is nonnegative.
    diagonal = np.zeros(len(nodes))
    diagonal[first[left == right]] = (sign * value)[left == right]
    fails = np.minimum(diagonal[first], diagonal[second]) <= 0
    fails |= (left != right) & (value**2 > inflated(4 * diagonal[first] * diagonal[second]))
    is_convex = np.bincount(group, fails, count) == 0

    parts, roundoff, reach = [], problem.functions.roundoff, problem.box.reach
    roots: dict[object, tuple[Sparse, Vector] | None] = {}
    order = np.argsort(group, kind="stable")
    starts = np.searchsorted(group[order], np.arange(count + 1))
    for index in np.flatnonzero(is_convex & (np.diff(starts) > 1)):
        terms = order[starts[index] : starts[index + 1]]
        variables, place = np.unique(np.concatenate([left[terms], right[terms]]), return_inverse=True)
        is_open = bool((reach[variables] > FARTHEST_ERROR).any())
        values, error = (sign * value)[terms], roundoff[row[terms[0]]]
        # Large models repeat a few small forms, such as (x - y)².
        if (key := (place.tobytes(), values.tobytes(), error, is_open)) not in roots:
            roots[key] = square_root(place, values, len(variables), error, is_open)
        if (root := roots[key]) is None:
            is_convex[index] = False
        else:
            parts.append(ConvexPart(int(row[terms[0]]), terms, variables, root[0], float(sign[terms[0]]), root[1]))
    nonconvex[left[~is_convex[group]]] = nonconvex[right[~is_convex[group]]] = True
    return Convexity(parts, nonconvex, problem.curves is not None)


def square_root(
    places: Indices, values: Vector, size: int, roundoff: float, is_open: bool
) -> tuple[Sparse, Vector] | None:
    """F and d with F'F <= Q + diag(d), if Q is positive semidefinite up to rounding. Only a singular Q needs a d.

    No bound can pay for d along an open range. So there Q must be semidefinite to the last digit of its entries.
    """
    form = from_entries(places, np.roll(places, len(values)), np.tile(values / 2, 2), (size, size))
    unit = np.sqrt(form.diagonal())
    if size > _LARGEST_DENSE and form.nnz < 0.05 * size**2:
        factor = _sparse_square_root(sp.diags_array(1 / unit) @ form @ sp.diags_array(1 / unit), roundoff)
        if factor is None:
            return None
        error = _singular_error(form, factor, _SPARSE_SHIFT)
        return None if is_open and error.any() else (factor @ sp.diags_array(unit), error)
    eigenvalues, vectors = np.linalg.eigh(form.toarray() / np.outer(unit, unit))
    noise = eigenvalue_error(eigenvalues[-1], size)
    if eigenvalues[0] < -noise:
        return None
    margin = noise + roundoff * np.sqrt(size) * eigenvalues[-1]
    kept = eigenvalues > margin
    factor = sp.csr_array((vectors[:, kept] * np.sqrt(eigenvalues[kept] - margin)).T * unit)
    if is_open and not kept.all():
        # As sums of the form's own rows, those of the factor vanish on its null space to their last digit.
        weights = (vectors[:, kept] * np.sqrt(eigenvalues[kept] - margin) / eigenvalues[kept]).T / unit
        factor = sp.csr_array(accurate_product(weights, form.toarray()))
    error = _singular_error(form, factor, noise - min(eigenvalues[0], 0.0))
    if is_open and error.any() and not is_semidefinite_to_its_last_digit(form.toarray(), roundoff):
        return None
    return factor, error


def _singular_error(form: Sparse, factor: Sparse, noise: float) -> Vector:
    """The d of `square_root`: 0 if the form is known to be semidefinite, and otherwise noise·diag(form).

    An eigenvalue that was taken for 0 may be as low as -noise.
    """
    size, diagonal = form.shape[0], form.diagonal()
    if factor.shape[0] == size:
        return np.zeros(size)
    row = np.append(row_of_entries(form), np.arange(size))
    sums, errors = accurate_sums(row, np.append(-abs(form.data), 2 * diagonal), size)
    is_dominant = (sums >= errors).all()
    if is_dominant or (size <= _LARGEST_EXACT and is_exactly_semidefinite(form.toarray())):
        return np.zeros(size)
    return noise * diagonal


def _sparse_square_root(form: Sparse, roundoff: float) -> Sparse | None:
    import qdldl

    size, shift = form.shape[0], _SPARSE_SHIFT
    # A definite form is factored from below, which relaxes. Only a singular one needs the shift upwards.
    for step in (-shift - roundoff * abs(form).sum(axis=1).max(), shift):
        try:
            shifted = sp.csc_array(form + step * sp.eye_array(size))
            below, pivots, order = qdldl.Solver(shifted).factors()
        except (ValueError, RuntimeError):
            continue
        if pivots.min() > 0:
            break
    else:
        return None
    # Pivots that only the shift produced belong to the null space. Dropping a square only relaxes.
    kept = pivots > 8 * size * shift
    factor = sp.csr_array(sp.diags_array(np.sqrt(pivots)) @ (sp.csr_array(below) + sp.eye_array(size)).T)
    return factor[kept][:, np.argsort(order)]

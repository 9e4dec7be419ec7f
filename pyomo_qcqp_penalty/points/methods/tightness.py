"""Theorem 2 of Madani et al.: is the penalised relaxation about a point sure to be tight for large eta?"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from ...base.runtime import Deadline, Mask, ModelError, Vector
from ...base.safe import ONE, Quadratics, SafeTerms, collected
from ...problem.qcqp import QCQP
from ..local_search.polish import Polisher

_FEASIBLE = 1e-8
_LARGEST = 2000


@dataclass(frozen=True)
class Tightness:
    """The quantities of the theorem at a point.

    Attributes:
        distance: An upper bound on the distance to the feasible set, from a local search; inf if that fails.
        quasi_binding: The constraints that could be active within that distance.
        sensitivity: The least singular value of their gradients; 0 if those are dependent.
        pencil_norm: The upper bound √Σ‖A_k‖² on the norm of the constraints' pencil.
        threshold: The distance below which tightness is guaranteed.
        guaranteed: Whether distance < threshold. False proves nothing: the condition is only sufficient.
    """

    distance: float
    quasi_binding: tuple[str, ...]
    sensitivity: float
    pencil_norm: float
    threshold: float
    guaranteed: bool


def tightness_at(problem: QCQP, x: Vector, block_size: int | None) -> Tightness:
    if problem.cones or problem.curves or (problem.integer & ~problem.binary).any() or problem.n > _LARGEST:
        raise ModelError(
            f"The tightness test takes up to {_LARGEST} continuous or binary variables, and no cones or curves."
        )
    constraints, is_equality, names = _as_signed_rows(problem)
    forms = (constraints.support_form(row)[1].toarray() for row in range(constraints.count))
    norms = np.array([np.linalg.norm(form, 2) if form.size else 0.0 for form in forms])
    pencil_norm, distance = float(np.linalg.norm(norms)), _distance(problem, x)
    gradients = constraints.dense_jacobian(x)
    reach = min(distance, 1e100)
    largest = constraints.values(x) + np.linalg.norm(gradients, axis=1) * reach + norms * reach**2
    binding = is_equality | (largest >= -_FEASIBLE)  # (7)
    singular = np.linalg.svd(gradients[binding], compute_uv=False)
    independent = len(singular) == binding.sum() and singular.min(initial=1.0) > 1e-10 * singular.max(initial=0.0)
    sensitivity = float(singular.min(initial=math.inf)) if independent else 0.0  # (8)
    blocks = math.comb(problem.n - 1, min(block_size or problem.n, problem.n) - 1)
    if_linear = math.inf if sensitivity else 0.0
    threshold = sensitivity / (2 * pencil_norm * (1 + min(blocks, 10**300))) if pencil_norm else if_linear  # (11)
    quasi_binding = tuple(name for name, binds in zip(names, binding) if binds)
    return Tightness(distance, quasi_binding, sensitivity, pencil_norm, threshold, distance < threshold)


def _distance(problem: QCQP, x: Vector) -> float:
    if problem.violation(x) <= _FEASIBLE:
        return 0.0
    projection = replace(problem, objective=Quadratics.from_dense(np.eye(problem.n), -2 * x), maximize=False)
    polisher, rng = Polisher(projection), np.random.default_rng(0)
    points = [polisher.improve(x + size * rng.standard_normal(problem.n), rng, Deadline()) for size in (0.0, 1e-3, 0.1)]
    return min((float(np.linalg.norm(p - x)) for p in points if problem.violation(p) <= _FEASIBLE), default=math.inf)


def _as_signed_rows(problem: QCQP) -> tuple[Quadratics, Mask, list[str]]:
    """Every constraint as q(x) <= 0 or q(x) = 0. A binary is x² - x = 0."""
    binary = np.flatnonzero(problem.binary)
    index = np.arange(len(binary))
    terms = [
        SafeTerms(index, binary, binary, np.ones(len(binary))),
        SafeTerms(index, index * 0 + ONE, binary, -np.ones(len(binary))),
    ]
    parts = [collected(SafeTerms.join(terms), len(binary), problem.n)]
    equalities, names = [np.ones(len(binary), dtype=bool)], [f"{problem.variable_name(i)} binary" for i in binary]
    variables = Quadratics.affine(sp.eye_array(problem.n, format="csr"))
    for functions, lower, upper, name, counted in (
        (problem.rows, problem.row_lower, problem.row_upper, problem.row_name, True),
        (variables, problem.lower, problem.upper, problem.variable_name, ~problem.binary),
    ):
        for sign, side, word, rows in (
            (1, upper, "upper", np.isfinite(upper)),
            (-1, lower, "lower", np.isfinite(lower) & (lower < upper)),
        ):
            chosen = np.flatnonzero(rows & counted)
            parts.append(functions.take(chosen).scaled(float(sign), -sign * side[chosen]))
            equalities.append((lower == upper)[chosen])
            names += [name(i) if lower[i] == upper[i] else f"{name(i)} ({word})" for i in chosen]
    return Quadratics.stack(parts), np.concatenate(equalities), names

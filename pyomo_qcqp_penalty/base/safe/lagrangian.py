"""A Lagrangian as one quadratic function with its errors, and a lower bound on it over a box."""

import numpy as np

from ..linalg.sparse import sum_by
from ..runtime import Vector
from .box import Box
from .margins import EPSILON, sum_margin
from .quadratics import ONE, Quadratics, SafeTerms
from .rewriting import collected, composed, substitution_forms


def lagrangian_about(functions: Quadratics, weights: Vector, sides: Vector, point: Vector) -> Quadratics:
    """Σ weights·(functions - sides) at point + d, as a function of d."""
    terms = SafeTerms.join([functions.safe_terms, SafeTerms.constants(-sides)])
    terms = terms.times(weights[terms.row])
    total = collected(terms._replace(row=0 * terms.row), 1, functions.n)
    return composed(total, substitution_forms(np.ones(len(point), dtype=bool), point, np.ones(len(point))))


def separable_minimum(terms: SafeTerms, box: Box, noise: Vector) -> float:
    """A lower bound on the sum of the terms over a box that holds 0, with c·x·y >= -|c|·(x² + y²)/2 for each product.

    Along an open direction without curvature, a slope that lies within `noise` with all its error counts as 0.
    """
    n, errors = len(box.lower), terms.errors
    left, right = np.minimum(terms.left, terms.right), np.maximum(terms.left, terms.right)
    is_constant, is_product = right == ONE, left != ONE
    is_linear = ~is_constant & ~is_product
    halves = (np.where(left == right, terms.value, -np.abs(terms.value)) - errors)[is_product] / 2
    factors, halves = np.append(left[is_product], right[is_product]), np.tile(halves, 2)
    size = sum_by(factors, np.abs(halves), n)
    curvature = sum_by(factors, halves, n) - (2 + np.bincount(factors, minlength=n)) * EPSILON * size
    slope, slope_error = (sum_by(right[is_linear], each[is_linear], n) for each in (terms.value, errors))
    slope_error += 2 * EPSILON * np.abs(slope)
    is_negligible = (size == 0) & (np.abs(slope) + slope_error <= noise)
    least = np.zeros(n)
    for direction, reach in ((1.0, box.upper), (-1.0, -box.lower)):
        rise = np.where(is_negligible & np.isinf(reach), 0.0, direction * slope - slope_error)
        step = np.where(curvature > 0, np.clip(-rise / (2 * curvature), 0.0, reach), reach)
        bend = np.where(curvature == 0, 0.0, curvature * step)
        mean = bend + rise - 4 * EPSILON * (np.abs(bend) + np.abs(rise))
        least = np.minimum(least, np.where(mean >= 0, 0.0, mean * step))
    parts = np.concatenate([terms.value[is_constant], -errors[is_constant], least])
    bound = float(parts.sum() - sum_margin(np.abs(parts).sum()))
    return -np.inf if np.isnan(bound) else bound

"""Where to split a box of the linear tree: reliability branching (Achterberg, Koch and Martin 2005)."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ..engines.persistent_lp import Vertex
from ..linalg.sparse import row_of_entries, sum_by
from ..relaxation.linear.linear_relaxation import LinearRelaxation
from ..relaxation.linear.outer_approximation import OuterApproximation
from ..runtime.types import Indices, Mask, Vector
from ..safe.box import Box
from ..structure.complementarity import Complementarities
from ..tightening.fbbt import FBBT
from .branching import Branch, Pseudocosts, halves, split_on_a_sign, splittable

Trial = Callable[[Box], float]  # an estimate of a box's bound

FRACTIONAL = 1e-6
_BROKEN = 1e-7  # a row's violation
_LARGEST_MISS = 1e6
_LEAST_STAKE = 0.02  # of the largest multiplier, for a row that is broken and has none
_RELIABLE = 2  # observations on each side
_MOST_TRIALS, _FRUITLESS_TRIALS = 12, 4
_SPATIAL_CANDIDATES = 8
_LEAST_GAIN = 1e-3  # of the mean gain, so that a side that gains nothing does not hide the other


class LinearBrancher:
    def __init__(self, outer: OuterApproximation, fbbt: FBBT, root: Box) -> None:
        self._outer, self._problem = outer, outer.problem
        self.pseudocosts = Pseudocosts(outer.n)
        self._observations = np.zeros((2, outer.n))
        self._complementarities = Complementarities(outer.whole, fbbt)
        quadratic = outer.functions[:, outer.products]
        self._terms = (row_of_entries(quadratic), quadratic.indices, quadratic.data)
        self._units = np.where(root.is_finite & (root.width > 0), root.width, 1.0)

    def learn(self, branch: Branch, gain: float) -> None:
        self.pseudocosts.learn(branch, gain)
        self._observations[branch.side, branch.variable] += branch.distance > 0

    def fractional(self, x: Vector) -> Indices:
        return np.flatnonzero(self._problem.integer & (np.abs(x - np.rint(x)) > FRACTIONAL))

    def errors(self, box: Box, vertex: Vertex, relaxation: LinearRelaxation) -> Vector:
        """Each variable's share of the products that are off, in the objective and the rows that they break.

        It counts for less as its range shrinks, so that the other factor gets its turn.
        """
        outer, problem, (row, product, value) = self._outer, self._problem, self._terms
        if not outer.nonconvex.any():
            return np.zeros(outer.n)
        x, m = vertex.z[: outer.n], problem.rows.count
        off = x[outer.left] * x[outer.right] - vertex.z[outer.products]
        excess = problem.row_excess(x)
        direction = np.append(1.0, np.sign(excess) * (np.abs(excess) > _BROKEN))
        stakes = np.abs(
            np.append(vertex.multipliers[:m], relaxation.secant_multipliers(vertex) if problem.curves else [])
        )
        stakes = relaxation.cost_scale * (stakes + _LEAST_STAKE * stakes.max(initial=0.0) + 1e-6)
        stakes, curve_stakes = np.append(1.0, stakes[:m]), stakes[m:]
        harm = np.maximum((direction * stakes)[row] * value * off[product], 0.0)
        errors = sum_by(product, harm, len(off)) * np.where(off > 0, *outer.is_spatial)
        shares = sum_by(outer.left, errors, outer.n) + sum_by(outer.right, errors, outer.n)
        if (curves := problem.curves) is not None:
            off = np.minimum(curves.curvature * curves.misses(x), _LARGEST_MISS)
            shares += sum_by(curves.arguments, np.where(off > _BROKEN, off * curve_stakes, 0.0), outer.n)
        return shares * splittable(box) * np.sqrt(np.minimum(box.width / self._units, 1.0))

    def split(self, box: Box, vertex: Vertex, errors: Vector, cutoff: float, trial: Trial | None) -> list[Branch]:
        """No children if the vertex is integral and its products do no harm."""
        x = box.clip(vertex.z[: self._outer.n])
        if (row := self._complementarities.most_violated(x)) is not None:
            pair = self._complementarities.either_factor_zero(box, row)
            if pair:
                return [Branch(child, variable, 0, 0.0) for variable, child in pair]
        candidates = self.fractional(x)
        if len(candidates):
            fraction = x[candidates] - np.floor(x[candidates])
            distances = np.array([fraction, 1 - fraction])
        elif at_zero := split_on_a_sign(self._problem, box, errors > 0):
            return at_zero
        else:
            candidates = np.argsort(-errors, kind="stable")[:_SPATIAL_CANDIDATES]
            candidates = candidates[errors[candidates] > 0]
            distances = np.tile(errors[candidates], (2, 1))
        return self._best_split(box, x, candidates, distances, vertex.value, cutoff, trial) if len(candidates) else []

    def split_an_integer(self, box: Box, x: Vector) -> list[Branch]:
        """Under a big M, a fraction far below the tolerance still switches its variable on."""
        integer = self._problem.integer
        distances = np.abs(x - np.rint(x)) * (integer & (box.lower < x) & (x < box.upper))
        return halves(box, int(np.argmax(distances)), x, np.zeros(2), True) if distances.any() else []

    def _best_split(
        self,
        box: Box,
        x: Vector,
        candidates: Indices,
        distances: Vector,
        value: float,
        cutoff: float,
        trial: Trial | None,
    ) -> list[Branch]:
        is_integer: Mask = self._problem.integer[candidates]
        gains = self.pseudocosts.estimates(candidates) * distances
        floor = _LEAST_GAIN * float(gains.mean())
        scores = (gains + floor).prod(axis=0)
        if not len(self.fractional(x)):
            distances = distances * ~is_integer  # an integer's pseudocosts are for its fractions alone
        order = np.argsort(-scores, kind="stable")
        is_unknown = self._observations[:, candidates[order]].min(axis=0) < _RELIABLE
        tried, fruitless = order[is_unknown][: _MOST_TRIALS if trial and len(order) > 1 else 0], 0
        best_score = scores[order[~is_unknown]].max(initial=-1.0) if len(tried) else -1.0
        best = int(order[~is_unknown][0] if len(tried) and not is_unknown.all() else order[0])
        for place in tried.tolist():
            assert trial is not None
            children = halves(box, int(candidates[place]), x, distances[:, place], bool(is_integer[place]))
            found = [max(min(trial(child.box), cutoff) - value, 0.0) for child in children]
            for child, gain in zip(children, found):
                self.learn(child, gain)
            score = math.prod(gain + floor for gain in found)
            best, best_score, fruitless = (place, score, 0) if score > best_score else (best, best_score, fruitless + 1)
            if fruitless >= _FRUITLESS_TRIALS or value + max(found) >= cutoff:
                break
        return halves(box, int(candidates[best]), x, distances[:, best], bool(is_integer[best]))

"""A solved relaxation, read in the problem's terms."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ....base.linalg.cone_algebra import symmetric
from ....base.linalg.sparse import sum_by, transposed_product, with_data
from ....base.runtime import Matrix, Vector
from ....base.safe import ConicProgram
from ...engines.interface import Solution
from .assembly import Assembled
from .lifting import Lifting

_MOST_CONDITIONED_CLIQUES = 3000
_DIVERGED = 1e100  # an iterate beyond this is no point: products of its entries would overflow


@dataclass(frozen=True, eq=False)
class ConicSolution:
    """An engine's solution of `program`, which includes the cuts. All but `bound` and `has_point` needs a point."""

    lifting: Lifting
    assembled: Assembled
    program: ConicProgram
    solution: Solution

    @property
    def bound(self) -> float:
        return self.solution.bound * self.assembled.cost_scale

    @cached_property
    def has_point(self) -> bool:
        z = self.solution.z
        return z is not None and self.solution.bound < math.inf and bool((np.abs(z) < _DIVERGED).all())

    @property
    def z(self) -> Vector:
        assert self.solution.z is not None
        return self.solution.z

    @cached_property
    def y(self) -> Vector:
        return self.z[self.lifting.variable_columns]

    @cached_property
    def x(self) -> Vector:
        return self.assembled.frame.to_x(self.y)[: self.lifting.extension.base.n]

    @property
    def value(self) -> float:
        """The lifted objective at the point: an estimate, never a bound."""
        program = self.assembled.program
        return float(program.cost @ self.z + program.offset) * self.assembled.cost_scale

    @cached_property
    def excess(self) -> Vector:
        """Y - yy' on each column; 0 on those of lower degree."""
        factors = np.append(self.y, 1.0)
        return np.where(self.lifting.left >= 0, self.z - factors[self.lifting.left] * factors[self.lifting.right], 0.0)

    @property
    def variances(self) -> Vector:
        """The diagonal of Y - yy' on the variables that the penalty methods act on."""
        lifting = self.lifting
        variances = sum_by(lifting.left[lifting.squares], self.excess[lifting.squares], lifting.problem.n)
        return np.where(lifting.nonconvex, variances, 0.0)

    @cached_property
    def fractions(self) -> Vector:
        """For each integer, the least variance about y of any mixture of whole numbers."""
        frame = self.assembled.frame
        fraction = frame.to_x(self.y) % 1.0
        is_open = self.lifting.problem.integer & (frame.radius > 0)
        return np.where(is_open, fraction * (1 - fraction) / np.where(is_open, frame.radius, 1.0) ** 2, 0.0)

    @cached_property
    def residuals(self) -> Vector:
        """Each variable's distance from rank one and from integrality. The penalty methods drive it to 0."""
        return np.maximum(self.variances, self.fractions)

    @cached_property
    def spread(self) -> Matrix:
        """U with Y - yy' = UU' over the members of a single block."""
        factor = self.solution.factor
        if factor is not None:
            return factor[1:] - np.outer(factor[1:] @ factor[0], factor[0])
        order = len(self.lifting.members) + 1
        values, vectors = np.linalg.eigh(symmetric(self.excess[: order * (order + 1) // 2])[1:, 1:])
        kept = values > 1e-9
        return vectors[:, kept] * np.sqrt(values[kept])

    def spectra(self) -> list[Matrix]:
        """The eigenvalues of the blocks [[1, y'], [y, Y]], descending: one array for each size of block."""
        lifting = self.lifting
        if self.solution.factor is not None:
            return [np.linalg.svd(self.solution.factor, compute_uv=False)[None] ** 2]
        return [np.linalg.eigvalsh(symmetric(self.z[lifting.clique_columns(b)]))[:, ::-1] for b in lifting.blocks]

    def samples(self, count: int, rng: np.random.Generator) -> Matrix:
        """Rows drawn from the Gaussian with mean x and covariance X - xx'."""
        lifting, frame = self.lifting, self.assembled.frame
        noise = np.zeros((count, lifting.problem.n))
        if lifting.has_block:
            noise[:, lifting.members] = rng.standard_normal((count, self.spread.shape[1])) @ self.spread.T
        elif 0 < len(lifting.clique_order) <= _MOST_CONDITIONED_CLIQUES:
            self._complete_along_cliques(noise, rng)
        else:
            sizes = np.abs(self.excess)
            products = lifting.products
            variances = np.zeros(lifting.problem.n)
            for factor in (lifting.left, lifting.right):
                np.maximum.at(variances, factor[products], sizes[products])
            noise = rng.standard_normal(noise.shape) * np.sqrt(variances)
        mean = np.tile(self.y, (count, 1))
        # On a two-valued variable, scaling the mean by one more Gaussian gives hyperplane rounding.
        mean[:, frame.two_valued & (not lifting.is_nonnegative)] *= np.abs(rng.standard_normal((count, 1)))
        return frame.to_x(mean + noise)[:, : lifting.extension.base.n]

    def step_from(self, centre: Vector) -> Vector:
        """x - centre in the frame's units, on the variables that the penalty methods act on."""
        n, radius = len(centre), self.assembled.frame.radius
        is_penalised = (self.lifting.nonconvex | self.lifting.linear_binaries) & (radius > 0)
        return np.where(is_penalised[:n], (self.x - centre) / np.where(is_penalised, radius, 1.0)[:n], 0.0)

    def leading_direction(self, rng: np.random.Generator) -> Vector:
        """A step from x along which X - xx' is large, as long as its deviation there.

        For one block it is the leading eigenvector, of either sign, and otherwise a sample.
        """
        lifting, frame = self.lifting, self.assembled.frame
        step = np.where(lifting.nonconvex, 0.0, np.sqrt(self.fractions) * rng.uniform(-1, 1, len(self.y)))
        if lifting.has_block and self.spread.size:
            step[lifting.members] += self.spread @ np.linalg.eigh(self.spread.T @ self.spread)[1][:, -1]
        sampled = 0.0 if lifting.has_block else self.samples(1, rng)[0] - self.x
        return (frame.radius * step)[: len(self.x)] + sampled

    def _complete_along_cliques(self, noise: Matrix, rng: np.random.Generator) -> None:
        """Samples the maximum-determinant completion into `noise`: each clique given its overlap with earlier ones."""
        drawn = np.zeros(noise.shape[1], dtype=bool)
        for members in map(np.array, self.lifting.clique_order):
            covariance = self.excess[self.lifting.column(members[:, None], members[None, :])]
            old, new = drawn[members], ~drawn[members]
            gain = covariance[np.ix_(new, old)] @ np.linalg.pinv(covariance[np.ix_(old, old)], 1e-7, hermitian=True)
            values, vectors = np.linalg.eigh(covariance[np.ix_(new, new)] - gain @ covariance[np.ix_(old, new)])
            fresh = rng.standard_normal((len(noise), len(values))) * np.sqrt(np.maximum(values, 0.0))
            noise[:, members[new]] = noise[:, members[old]] @ gain.T + fresh @ vectors.T
            drawn[members] = True

    def lagrangian_weights(self, floor: float = 0.0) -> Vector:
        """How much the Lagrangian depends on each column, with the rows' multipliers raised to a floor."""
        program, m = self.assembled.program, self.lifting.problem.rows.count
        weights = np.zeros(program.rows.shape[0])
        weights[:m] = floor
        if self.solution.duals is not None:
            weights[:m] += np.abs(self.solution.duals.rows[:m])
        sums = np.abs(program.cost) + transposed_product(with_data(program.rows, np.abs(program.rows.data)), weights)
        for group in program.cones[: len(self.lifting.problem.cones)]:
            sums += abs(group.matrix).sum(axis=0)
        return sums

    def cut_weights(self) -> Vector:
        """How much the Lagrangian depends on each column through the rows that the relaxation adds to the problem's."""
        assert self.solution.duals is not None
        rows, weights = self.program.rows, np.abs(self.solution.duals.rows)
        weights[: self.lifting.problem.rows.count] = 0.0
        return transposed_product(with_data(rows, np.abs(rows.data)), weights)

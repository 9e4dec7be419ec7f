"""The average gain in bound for each unit of distance that branching on a variable has given."""

import math

import numpy as np

from ...base.runtime import Indices, Vector
from .nodes import Branch


class Pseudocosts:
    def __init__(self, n: int) -> None:
        self.totals = np.zeros((2, 2, n))  # gains, then distances; each by side and variable
        self.observations = np.zeros((2, n))

    def learn(self, branch: Branch, gain: float) -> None:
        if math.isfinite(gain) and branch.distance > 0:
            self.totals[:, branch.side, branch.variable] += (max(gain, 0.0), branch.distance)
        self.observations[branch.side, branch.variable] += branch.distance > 0

    def as_array(self) -> Vector:
        """A copy of the totals, and then of the observations."""
        return np.concatenate([self.totals, self.observations[None]])

    def add(self, learned: Vector | float) -> None:
        """Takes in a difference of two such arrays."""
        self.replace(self.as_array() + learned)

    def replace(self, array: Vector) -> None:
        self.totals, self.observations = array[:2].copy(), array[2].copy()

    def estimates(self, among: Indices) -> Vector:
        """For each side and variable. One with no record gets a hopeful guess, so that it is tried."""
        gains, distances = self.totals[:, :, among]
        average = gains.sum() / distances.sum() if gains.any() else 1.0
        return np.where(distances > 0, gains / np.maximum(distances, 1e-300), 3 * average) + 1e-3 * average

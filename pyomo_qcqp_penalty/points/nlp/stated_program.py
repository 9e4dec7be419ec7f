"""A stated model as a smooth program, in the user's scaling, for either barrier method."""

from __future__ import annotations

import numpy as np

from ...base.linalg.sparse import sum_by
from ...base.runtime import Mask, Vector, costs
from ...base.safe import Box
from ...problem.model.stated import Model
from .derivatives import Derivatives
from .operations import Operations

_CLEARLY_INSIDE = 1e-8
_SETTLED = 1e-12


def is_smooth_program(model: Model) -> bool:
    """Whether the model has nothing but rows and bounds, integrality apart."""
    return model.n > 0 and not (model.outer.cones or model.sets or model.domains or model.outer.curves)


def _under_domains(model: Model) -> Mask:
    graph, is_at_risk = model.graph, np.zeros(model.graph.count, dtype=bool)
    if np.isfinite(graph.domain_starts).any() or graph.has_pole.any():
        is_at_risk = ~graph.is_defined_on(graph.enclose(model.box.widened(_CLEARLY_INSIDE)).arguments)
    return graph.inputs_of(graph.arguments.take(is_at_risk).occurs)[: model.n]


class StatedProgram:
    """Minimise function 0 with the others in `sides`. Its variables and functions are those of `Operations`, scaled.

    Attributes:
        jacobian_places: The row and the column of each entry. Row 0 is the objective's gradient.
        hessian_places: The same for the lower triangle.
        under_domains: The variables on which an argument depends that may reach a pole or the edge of its domain.
        evaluation_work: For the functions and all their derivatives.
    """

    def __init__(self, model: Model, factors: tuple[Vector, Vector] | None = None) -> None:
        """The `factors` of the variables and of the functions take the place of the user's."""
        self.model, self._operations = model, Operations.of(model)
        self._derivatives = derivatives = Derivatives(self._operations)
        outer, self.n = model.outer, self._operations.inputs
        self._lifted = lifted = self.n - model.n
        factors = factors or model.scaling_factors or (np.ones(model.n), np.ones(1 + outer.rows.count))
        self._of_variables, self._of_functions = (np.append(each, np.ones(lifted)) for each in factors)
        sides = (np.append(side, np.zeros(lifted)) for side in (outer.row_lower, outer.row_upper))
        self.sides = Box(*(side * self._of_functions[1:] for side in sides))
        self.jacobian_places = rows, columns = derivatives.jacobian_pattern.rows, derivatives.jacobian_pattern.columns
        self._of_jacobian = self._of_functions[rows] / self._of_variables[columns]
        self.hessian_places = rows, columns = derivatives.hessian_pattern.rows, derivatives.hessian_pattern.columns
        self._of_hessian = 1 / (self._of_variables[rows] * self._of_variables[columns])
        self.under_domains = np.pad(_under_domains(model), (0, lifted))
        self.entries = self.n + len(self._of_functions) + len(self._of_jacobian) + len(self._of_hessian)
        self.evaluation_work = costs.derivatives(derivatives.size, len(self._operations.levels))

    def variables_at(self, x: Vector) -> Vector:
        return self._of_variables * self._operations.inputs_at(x)

    def bounds(self, box: Box) -> Box:
        """The bounds of its variables from those of the model's."""
        open_ends = (np.full(self._lifted, end) for end in (-np.inf, np.inf))
        return Box(*(self._of_variables * np.append(side, end) for side, end in zip(box, open_ends)))

    def point(self, z: Vector) -> Vector:
        """The model's variables."""
        return (z / self._of_variables)[: self.model.n]

    def row_multipliers(self, y: Vector) -> Vector:
        """The weights of the model's rows in the Lagrangian of its objective to minimise."""
        return (y * self._of_functions[1:] / self._of_functions[0])[: self.model.outer.rows.count]

    def weights_at(self, z: Vector, of_objective: float, of_rows: Vector) -> Vector:
        """The weights of all its functions, from those of the model's. They leave no slope on a lifted operation."""
        weights = np.concatenate([[of_objective], of_rows, np.zeros(self._lifted)]) / self._of_functions
        (rows, columns), slopes = self.jacobian_places, np.nan_to_num(self.jacobian(z), posinf=0.0, neginf=0.0)
        for _ in range(self._lifted):  # each pass settles one more link of a chain
            left = sum_by(columns, weights[rows] * slopes, self.n)[self.model.n :]
            weights[len(weights) - self._lifted :] += left
            if not (np.abs(left) > _SETTLED * np.abs(weights[-self._lifted :])).any():
                break
        return weights

    def values(self, z: Vector) -> Vector:
        return self._of_functions * self._derivatives.values(z / self._of_variables)

    def jacobian(self, z: Vector) -> Vector:
        return self._of_jacobian * self._derivatives.jacobian(z / self._of_variables)

    def hessian(self, z: Vector, weights: Vector) -> Vector:
        return self._of_hessian * self._derivatives.hessian(z / self._of_variables, weights * self._of_functions)

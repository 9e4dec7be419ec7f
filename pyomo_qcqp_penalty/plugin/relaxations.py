"""`relax` and `lift`, for a Pyomo model as for a `QCQP`."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from pyomo.common.collections import ComponentMap
from pyomo.core.base.block import BlockData
from pyomo.core.kernel.block import IBlock

from .. import api
from ..base.runtime import Deadline, Matrix, ModelError
from ..bounds.relaxation.cvxpy_lifting import LiftedProblem, lifted_problem
from ..problem.model.public_problem import up_to_date
from ..problem.qcqp import QCQP
from ..problem.results import RelaxationResult
from .extraction import Extraction, extract


@dataclass(frozen=True, eq=False)
class ModelRelaxation(RelaxationResult):
    """The outcome of `relax` on a Pyomo model. x and X cover the model's own variables, and the rank all.

    Attributes:
        variables: In the order of x and X.
        values: The relaxation's point, by variable.
        duals: The multipliers, by constraint.
        reduced_costs: Those of the bounds, by variable.
    """

    variables: Sequence[Any] = field(default=(), repr=False)
    values: Mapping[Any, float] = field(default_factory=ComponentMap, repr=False)
    duals: Mapping[Any, Any] = field(default_factory=ComponentMap, repr=False)
    reduced_costs: Mapping[Any, float] = field(default_factory=ComponentMap, repr=False)

    def moments(self, *variables: Any) -> Matrix:
        """The block of X for these variables, each of which may be indexed.

        A fixed variable counts with its value, and a product that a sparse relaxation lacks with that at x.
        """
        if self.x is None or self.X is None:
            raise ModelError("The relaxation has no solution, and so no matrix.")
        members = [member for each in variables for member in _members(each)]
        places = ComponentMap((variable, place) for place, variable in enumerate(self.variables))
        for member in members:
            if member not in places and not getattr(member, "fixed", False):
                raise ModelError(f"{member} is no variable that occurs in the model.")
        x = np.array([self.values[member] if member in places else member.value for member in members], dtype=float)
        is_free, block = [member in places for member in members], np.outer(x, x)
        indices = [places[member] for member in members if member in places]
        known: Any = self.X[indices][:, indices]
        if hasattr(known, "tocoo"):
            stored, known = known.tocoo(), block[np.ix_(is_free, is_free)]
            known[stored.row, stored.col] = stored.data
        block[np.ix_(is_free, is_free)] = known
        return block


def _members(component: Any) -> Iterable[Any]:
    if hasattr(component, "values"):
        return component.values()
    return component if isinstance(component, Iterable) else [component]


def relax(
    problem: Any, options: Mapping[str, Any] | None = None, *, hermitian: bool = False, **settings: Any
) -> RelaxationResult:
    """Solve one relaxation of a problem as stated, with no presolve.

    By default this is the Shor relaxation, whose multipliers solve the Lagrangian dual.

    Args:
        problem: A `QCQP`, or a Pyomo model, which is not changed. For that the result is a `ModelRelaxation`.
        options: Solver options by name. `relaxation`, `block_size`, `engine` and `timelimit` matter here.
        hermitian: For complex data, give the complex x, the Hermitian X and its rank, in place of those of
            the real and imaginary parts.
        **settings: More options.
    """
    if (extraction := _extraction(problem)) is None:
        return api.relax(problem, options, hermitian, settings)
    result, variables = api.relax(api.as_problem(extraction.model), options, False, settings), extraction.variables
    if result.x is None or result.X is None:
        return ModelRelaxation(result.bound, variables=variables)
    n, multipliers = len(variables), result.multipliers
    by_component = {"values": ComponentMap(zip(variables, result.x.tolist()))}
    if multipliers is not None:
        multipliers = replace(
            multipliers, rows=multipliers.rows[: len(extraction.constraints)], bounds=multipliers.bounds[:n]
        )
        duals = [*zip(extraction.constraints, multipliers.rows.tolist()), *zip(extraction.cones, multipliers.cones)]
        by_component["duals"] = ComponentMap(duals)
        by_component["reduced_costs"] = ComponentMap(zip(variables, multipliers.bounds.tolist()))
    x, X = result.x[:n], result.X[:n, :n]
    return ModelRelaxation(result.bound, x, X, result.rank, multipliers, variables, **by_component)


def lift(problem: Any, *, bound_products: bool = False) -> LiftedProblem:
    """Shor's relaxation as a CVXPY problem, with one dense matrix over all the variables.

    Args:
        problem: A `QCQP` or a Pyomo model, without functions such as exp or sin.
        bound_products: Add the products of all pairs of bounds, which are McCormick's inequalities.
    """
    if (extraction := _extraction(problem)) is None:
        own = problem.n if problem.source is None else problem.source.model.n
        return lifted_problem(up_to_date(problem), own, bound_products)
    lifted = lifted_problem(api.as_problem(extraction.model), extraction.model.n, bound_products)
    return replace(lifted, variables=extraction.variables)


def _extraction(problem: Any) -> Extraction | None:
    if isinstance(problem, QCQP):
        return None
    if not isinstance(problem, BlockData | IBlock):
        raise TypeError(f"Expected a QCQP or a Pyomo model, not {type(problem).__name__}.")
    return extract(problem, Deadline())

"""The real Ipopt that CasADi's wheel holds, for comparisons where no executable is installed."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...base.runtime import ModelError, Vector
from ...base.safe import Quadratics
from ...problem.model.stated import Model

_STATUSES = {
    "Solve_Succeeded": "locallyOptimal",
    "Solved_To_Acceptable_Level": "locallyOptimal",
    "Infeasible_Problem_Detected": "locallyInfeasible",
    "Maximum_Iterations_Exceeded": "maxIterations",
    "Maximum_WallTime_Exceeded": "maxTimeLimit",
}


def solve_with_ipopt(model: Model, start: Vector, timelimit: float, options: dict[str, Any]) -> tuple[str, Vector]:
    """Run Ipopt, and return its status and last point. Like the executable, it ignores integrality and ordered sets."""
    return ipopt_for(model, timelimit, options)(start)


def ipopt_for(model: Model, timelimit: float, options: dict[str, Any]) -> Callable[[Vector], tuple[str, Vector]]:
    """Set Ipopt up for a model, and return a function from a starting point to the status and the last point."""
    import casadi

    problem = model.outer
    if problem.cones:
        raise ModelError(f"Ipopt cannot hold the cone {problem.cones[0].name}.")
    symbols = x = casadi.MX.sym("x", model.n)

    def symbolic(functions: Quadratics) -> Any:
        linear = sp.csc_matrix(functions.linear[:, : symbols.numel()])
        values = casadi.mtimes(casadi.DM(linear), symbols) + casadi.DM(functions.constant)
        if len(functions.left):
            products = symbols[functions.left.tolist(), 0] * symbols[functions.right.tolist(), 0]
            values += casadi.mtimes(casadi.DM(sp.csc_matrix(functions.quadratic)), products)
        return values

    for layer in model.graph.layers:
        factors = casadi.vertcat(symbols, 1)[layer.factors.tolist(), 0]
        symbols = casadi.vertcat(symbols, factors * layer.atom.written(symbolic(layer.arguments), casadi))
    program = {"x": x, "f": problem.sign * symbolic(problem.objective)}
    if problem.rows.count:
        program["g"] = symbolic(problem.rows)
    settings = {"print_level": 0, "sb": "yes", "max_wall_time": timelimit, "honor_original_bounds": "yes", **options}
    quiet = {"print_time": False, "show_eval_warnings": False}
    solver = casadi.nlpsol("ipopt", "ipopt", program, {"ipopt": settings, **quiet})

    def solve(start: Vector) -> tuple[str, Vector]:
        sides = {"lbx": model.box.lower, "ubx": model.box.upper, "lbg": problem.row_lower, "ubg": problem.row_upper}
        answer = solver(x0=start, **sides)
        status = solver.stats()["return_status"]
        return _STATUSES.get(status, status), np.array(answer["x"]).ravel()

    return solve

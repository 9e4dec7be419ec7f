"""Local descent by SciPy's SLSQP, for small problems and for those with cones."""

from __future__ import annotations

import warnings

import numpy as np

from ..problem.box import Box
from ..problem.deadline import Deadline
from ..problem.qcqp import QCQP
from ..problem.types import Matrix, Vector


def sqp_descent(problem: QCQP, start: Vector, box: Box, deadline: Deadline) -> Vector:
    from scipy.optimize import Bounds, minimize

    start, free, rows = box.clip(start), box.lower < box.upper, problem.rows
    if not free.any():
        return start
    moving = rows.absolute.dense_jacobian(np.where(free, 1.0, np.abs(start)))[:, free].any(axis=1)
    equal = moving & (problem.row_lower == problem.row_upper)
    above, below = (moving & ~equal & np.isfinite(side) for side in (problem.row_lower, problem.row_upper))
    if equal.sum() > free.sum():
        return start
    weight = 1 / (float(problem.objective.absolute.dense_jacobian(np.ones(problem.n))[0, free].max()) or 1.0)
    work = 1.5e-4 + 6e-9 * problem.size + 1.5e-9 * int(free.sum()) ** 2 * (rows.count + 2 * int(free.sum()))

    def point(v: Vector) -> Vector:
        x = start.copy()
        x[free] = v
        return x

    def margins(v: Vector) -> Vector:
        x = point(v)
        values = rows.values(x)
        parts = [(values - problem.row_lower)[above], (problem.row_upper - values)[below]]
        return np.concatenate(parts + [cone.margins(x) for cone in problem.cones])

    def margin_gradients(v: Vector) -> Matrix:
        x = point(v)
        jacobian = rows.dense_jacobian(x)
        cones = [cone.margin_weights(x) @ cone.entries.dense_jacobian(x) for cone in problem.cones]
        return np.vstack([jacobian[above], -jacobian[below], *cones])[:, free]

    def watch(v: Vector) -> None:
        deadline.spend(work)
        if deadline.expired or not np.abs(v).max() < 1e10:
            raise StopIteration

    constraints = []
    if above.any() or below.any() or problem.cones:
        constraints.append({"type": "ineq", "fun": margins, "jac": margin_gradients})
    if equal.any():
        constraints.append({
            "type": "eq",
            "fun": lambda v: (rows.values(point(v)) - problem.row_lower)[equal],
            "jac": lambda v: rows.dense_jacobian(point(v))[equal][:, free],
        })  # fmt: skip
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Values in x were outside bounds")
            answer = minimize(
                lambda v: weight * problem.value(point(v)),
                start[free],
                jac=lambda v: weight * problem.gradient(point(v))[free],
                method="SLSQP",
                bounds=Bounds(box.lower[free], box.upper[free]),
                constraints=constraints,
                callback=watch,
                options={"maxiter": 150, "ftol": 1e-13},
            )
    except np.linalg.LinAlgError:
        return start
    deadline.spend(1e-3)
    return box.clip(point(answer.x)) if np.isfinite(answer.x).all() else start

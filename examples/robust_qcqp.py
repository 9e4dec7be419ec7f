"""A quadratic constraint that must hold for all data in an ellipsoid (Jin et al. 2014, (1.3) to (1.5)).

g0(x) + Σ u_j g_j(x) <= 0 for every ‖u‖ <= 1 is the same as ‖(g_1, g_2, ...)‖ <= -g0.
Here the worst case is (1 + 0.25)·‖x‖² <= 5, a disc of radius 2, on which 3·x1·x2 reaches 6.
"""

import pyomo.environ as pyo

from pyomo_qcqp_penalty import SOCConstraint


def build_model():
    model = pyo.ConcreteModel(name="robust")
    model.axes = pyo.RangeSet(2)
    model.directions = pyo.Set(initialize=["stretch", "shear"])
    model.nominal = pyo.Param(model.axes, model.axes, initialize={(1, 1): 1, (2, 2): 1}, default=0)
    deviations = {
        ("stretch", 1, 1): 0.25,
        ("stretch", 2, 2): -0.25,
        ("shear", 1, 2): 0.25,
        ("shear", 2, 1): 0.25,
    }
    model.deviation = pyo.Param(model.directions, model.axes, model.axes, initialize=deviations, default=0)
    model.x = pyo.Var(model.axes, bounds=(-10, 10))

    def form(matrix, *direction):
        return sum(matrix[*direction, i, j] * model.x[i] * model.x[j] for i in model.axes for j in model.axes)

    model.robust = SOCConstraint(expr=(5 - form(model.nominal), [form(model.deviation, d) for d in model.directions]))
    model.gain = pyo.Objective(expr=3 * model.x[1] * model.x[2], sense=pyo.maximize)
    return model


def main():
    results = pyo.SolverFactory("psdp").solve(build_model())
    print(results.solver.message)
    return results


if __name__ == "__main__":
    main()

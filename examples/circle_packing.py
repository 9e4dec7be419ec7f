"""The largest equal circles in the unit square. Five have the radius (√2 - 1) / 2."""

import pyomo.environ as pyo

import pyomo_qcqp_penalty  # noqa: F401 (registers 'psdp')


def build_model(count=5):
    model = pyo.ConcreteModel(name="circle packing")
    model.circles = pyo.RangeSet(count)
    model.axes = pyo.Set(initialize=["x", "y"])
    model.pairs = pyo.Set(initialize=[(i, j) for i in model.circles for j in model.circles if i < j])
    model.side = pyo.Param(model.axes, initialize=1.0)
    model.centre = pyo.Var(model.circles, model.axes, bounds=lambda m, i, a: (0, m.side[a]))
    model.radius = pyo.Var(bounds=(0, 0.5))

    @model.Constraint(model.circles, model.axes, [-1, 1])
    def inside(model, i, a, direction):
        return direction * (model.centre[i, a] - model.side[a] / 2) + model.radius <= model.side[a] / 2

    @model.Constraint(model.pairs)
    def apart(model, i, j):
        return sum((model.centre[i, a] - model.centre[j, a]) ** 2 for a in model.axes) >= 4 * model.radius**2

    # Numbering the circles from left to right spares the proof all their permutations.
    @model.Constraint(range(1, count))
    def in_order(model, i):
        return model.centre[i, "x"] <= model.centre[i + 1, "x"]

    model.size = pyo.Objective(expr=model.radius, sense=pyo.maximize)
    return model


def main():
    results = pyo.SolverFactory("psdp").solve(build_model())
    print(results.solver.message)
    return results


if __name__ == "__main__":
    main()

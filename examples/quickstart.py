"""A concave knapsack: problem 2.1.1 of Floudas et al. (1999), whose optimum is -17. Run with `make demo`."""

import pyomo.environ as pyo

import pyomo_qcqp_penalty  # noqa: F401 (registers 'psdp')


def build_model():
    model = pyo.ConcreteModel(name="quickstart")
    model.goods = pyo.Set(initialize=["a", "b", "c", "d", "e"])
    model.price = pyo.Param(model.goods, initialize={"a": 42, "b": 44, "c": 45, "d": 47, "e": 47.5})
    model.weight = pyo.Param(model.goods, initialize={"a": 20, "b": 12, "c": 11, "d": 7, "e": 4})
    model.x = pyo.Var(model.goods, bounds=(0, 1))
    model.cost = pyo.Objective(expr=sum(model.price[i] * model.x[i] - 50 * model.x[i] ** 2 for i in model.goods))
    model.capacity = pyo.Constraint(expr=sum(model.weight[i] * model.x[i] for i in model.goods) <= 40)
    return model


def main():
    model = build_model()
    results = pyo.SolverFactory("psdp").solve(model, tee=True)
    print({item: round(model.x[item].value, 6) for item in model.goods})
    return results


if __name__ == "__main__":
    main()

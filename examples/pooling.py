"""Haverly's pooling problem (1978). The best profit is 400; a local solver can stop at 100."""

import pyomo.environ as pyo

from pyomo_qcqp_penalty import compare


def build_model():
    model = pyo.ConcreteModel(name="pooling")
    model.pooled = pyo.Set(initialize=["A", "B"])
    model.crudes = pyo.Set(initialize=["A", "B", "C"])
    model.products = pyo.Set(initialize=["X", "Y"])
    model.cost = pyo.Param(model.crudes, initialize={"A": 6, "B": 16, "C": 10})
    model.sulfur = pyo.Param(model.crudes, initialize={"A": 3, "B": 1, "C": 2})
    model.price = pyo.Param(model.products, initialize={"X": 9, "Y": 15})
    model.demand = pyo.Param(model.products, initialize={"X": 100, "Y": 200})
    model.sulfur_limit = pyo.Param(model.products, initialize={"X": 2.5, "Y": 1.5})

    model.into_pool = pyo.Var(model.pooled, domain=pyo.NonNegativeReals)
    model.from_pool = pyo.Var(model.products, domain=pyo.NonNegativeReals)
    model.direct = pyo.Var(model.products, domain=pyo.NonNegativeReals)
    model.quality = pyo.Var(bounds=(1, 3), initialize=3)  # today's pool holds crude A alone

    outflow = sum(model.from_pool.values())
    model.balance = pyo.Constraint(expr=sum(model.into_pool.values()) == outflow)
    model.mixing = pyo.Constraint(
        expr=sum(model.sulfur[c] * model.into_pool[c] for c in model.pooled) == model.quality * outflow
    )

    @model.Expression(model.products)
    def made(model, p):
        return model.from_pool[p] + model.direct[p]

    @model.Constraint(model.products)
    def within_demand(model, p):
        return model.made[p] <= model.demand[p]

    @model.Constraint(model.products)
    def within_specification(model, p):
        sulfur = model.quality * model.from_pool[p] + model.sulfur["C"] * model.direct[p]
        return sulfur <= model.sulfur_limit[p] * model.made[p]

    revenue = sum(model.price[p] * model.made[p] - model.cost["C"] * model.direct[p] for p in model.products)
    purchases = sum(model.cost[c] * model.into_pool[c] for c in model.pooled)
    model.profit = pyo.Objective(expr=revenue - purchases, sense=pyo.maximize)
    return model


def main():
    table = compare(build_model(), ["psdp", "ipopt"], timelimit=30)
    print(table)
    return table


if __name__ == "__main__":
    main()

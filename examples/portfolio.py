"""The least risky portfolio of at most three assets that reaches a target return."""

import pyomo.environ as pyo

import pyomo_qcqp_penalty  # noqa: F401 (registers 'psdp')

# Made-up data for a one-factor model: expected return, exposure to the market, and own variance.
ASSETS = {
    "bonds": (0.03, 0.1, 0.002),
    "utilities": (0.05, 0.5, 0.010),
    "property": (0.06, 0.7, 0.016),
    "health": (0.08, 0.8, 0.020),
    "industry": (0.09, 1.1, 0.018),
    "energy": (0.10, 1.0, 0.050),
    "software": (0.13, 1.4, 0.055),
    "gold": (0.04, -0.2, 0.030),
}
MARKET_VARIANCE = 0.025


def build_model(target=0.08, most_assets=3):
    model = pyo.ConcreteModel(name="portfolio")
    model.assets = pyo.Set(initialize=list(ASSETS))
    model.mean = pyo.Param(model.assets, initialize={name: data[0] for name, data in ASSETS.items()})

    @model.Param(model.assets, model.assets)
    def covariance(model, a, b):
        return MARKET_VARIANCE * ASSETS[a][1] * ASSETS[b][1] + (a == b) * ASSETS[a][2]

    model.share = pyo.Var(model.assets, bounds=(0, 1))
    model.held = pyo.Var(model.assets, domain=pyo.Binary)
    model.invested = pyo.Constraint(expr=sum(model.share.values()) == 1)
    model.on_target = pyo.Constraint(expr=sum(model.mean[a] * model.share[a] for a in model.assets) >= target)
    model.only_if_held = pyo.Constraint(model.assets, rule=lambda m, a: m.share[a] <= m.held[a])
    model.cardinality = pyo.Constraint(expr=sum(model.held.values()) <= most_assets)
    model.risk = pyo.Objective(
        expr=sum(model.covariance[a, b] * model.share[a] * model.share[b] for a, b in model.covariance)
    )
    return model


def main():
    model = build_model()
    results = pyo.SolverFactory("psdp").solve(model)
    print(results.solver.message)
    print({a: round(model.share[a].value, 4) for a in model.assets if model.held[a].value})
    return results


if __name__ == "__main__":
    main()

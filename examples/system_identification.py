"""Estimate A and B of z[t+1] = A z[t] + B u[t] + noise when a fifth of the states is not observed.

This is section 4.2 of Madani et al. (2020): a least absolute value fit, in which A multiplies the
unknown states.

    python examples/system_identification.py [STATES INPUTS STEPS]    # the paper has 25 20 500
"""

import sys

import numpy as np
import pyomo.environ as pyo

import pyomo_qcqp_penalty  # noqa: F401 (registers 'psdp')


def simulate(n, m, steps, sigma=0.01, seed=0):
    """The true A and B, the inputs, and the observed states by time."""
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((n, n))
    A *= 0.5 / np.linalg.norm(A, 2)
    B, inputs = rng.standard_normal((n, m)), rng.standard_normal((steps, m))
    states = [rng.standard_normal(n)]
    for u in inputs[:-1]:
        states.append(A @ states[-1] + B @ u + sigma * rng.standard_normal(n))
    return A, B, inputs, {t: states[t] for t in rng.choice(steps, 4 * steps // 5, replace=False).tolist()}


def build_model(n, inputs, observed):
    model = pyo.ConcreteModel(name="system identification")
    model.states = pyo.RangeSet(0, n - 1)
    model.inputs = pyo.RangeSet(0, inputs.shape[1] - 1)
    model.times = pyo.RangeSet(0, len(inputs) - 1)
    model.steps = pyo.RangeSet(0, len(inputs) - 2)
    model.u = pyo.Param(model.times, model.inputs, initialize=lambda m, t, k: float(inputs[t, k]))
    model.A = pyo.Var(model.states, model.states)
    model.B = pyo.Var(model.states, model.inputs)
    model.z = pyo.Var(model.times, model.states)
    model.y = pyo.Var(model.steps, model.states, domain=pyo.NonNegativeReals)
    for t, state in observed.items():
        for i in model.states:
            model.z[t, i].fix(float(state[i]))

    @model.Expression(model.steps, model.states)
    def miss(model, t, i):
        drift = sum(model.A[i, j] * model.z[t, j] for j in model.states)
        return model.z[t + 1, i] - drift - sum(model.u[t, k] * model.B[i, k] for k in model.inputs)

    model.above = pyo.Constraint(model.steps, model.states, rule=lambda m, t, i: m.miss[t, i] <= m.y[t, i])
    model.below = pyo.Constraint(model.steps, model.states, rule=lambda m, t, i: m.miss[t, i] >= -m.y[t, i])
    model.misfit = pyo.Objective(expr=sum(model.y.values()))
    return model


def errors(model, A, B):
    """The root mean square errors of the two estimates, as the paper reports them."""
    pairs = ((model.A, A), (model.B, B))
    return [float(np.sqrt(np.mean([(v.value - truth[i]) ** 2 for i, v in found.items()]))) for found, truth in pairs]


def main(n=4, m=3, steps=60):
    A, B, inputs, observed = simulate(n, m, steps)
    model = build_model(n, inputs, observed)
    pyo.SolverFactory("psdp").solve(model, tee=True)
    print("Errors in A and B: {:.5f} and {:.5f}".format(*errors(model, A, B)))
    return errors(model, A, B)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

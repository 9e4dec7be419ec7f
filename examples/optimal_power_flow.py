"""AC optimal power flow in rectangular or polar coordinates, with thermal and angle limits.

python examples/optimal_power_flow.py [MATPOWER_CASE.m]
"""

import cmath
import math
import re
import sys
from pathlib import Path

import pyomo.environ as pyo

import pyomo_qcqp_penalty  # noqa: F401 (registers 'psdp')

COLUMNS = {
    "bus": "id type pd qd gs bs area vm va kv zone vmax vmin",
    "gen": "bus pg qg qmax qmin vg base status pmax pmin",
    "gencost": "model startup shutdown count c2 c1 c0",
    "branch": "source target r x b rate rate_b rate_c ratio shift status angmin angmax",
}
SMALL_CASE = Path(__file__).with_name("three_bus.m")


def read_case(path):
    """The base power, and each table as a list of rows by column name. Costs must be quadratic polynomials."""
    text = re.sub(r"%.*", "", Path(path).read_text())
    case = {"base": float(re.search(r"mpc\.baseMVA\s*=\s*([\d.]+)", text)[1])}
    for table, names in COLUMNS.items():
        rows = re.search(rf"mpc\.{table}\s*=\s*\[(.*?)\]", text, re.DOTALL)[1].split(";")
        case[table] = [dict(zip(names.split(), map(float, row.split()))) for row in rows if row.strip()]
    if any((cost["model"], cost["count"]) != (2, 3) for cost in case["gencost"]):
        raise ValueError(f"{path}: every generator needs a cost of model 2 with three coefficients.")
    return case


def branch_ends(branch):
    """For each end: its bus, the far bus, and a and b of the current a·V + b·V_far that leaves there."""
    series = 1 / complex(branch["r"], branch["x"])
    tap = cmath.rect(branch["ratio"] or 1.0, math.radians(branch["shift"]))
    own = series + 0.5j * branch["b"]
    source, target = int(branch["source"]), int(branch["target"])
    return (source, target, own / abs(tap) ** 2, -series / tap.conjugate()), (
        target,
        source,
        own,
        -series / tap,
    )


def rectangular_voltages(model, buses):
    """Adds the voltages V = e + jf, and returns the real and the imaginary part of V_i · conj(V_j) as functions."""
    model.e = pyo.Var(model.buses, bounds=lambda m, i: (-buses[i]["vmax"], buses[i]["vmax"]), initialize=1)
    model.f = pyo.Var(model.buses, bounds=lambda m, i: (-buses[i]["vmax"], buses[i]["vmax"]), initialize=0)
    for i, bus in buses.items():
        if bus["type"] == 3:
            model.f[i].fix(0)
            model.e[i].setlb(0)

    def real(i, j):
        return model.e[i] * model.e[j] + model.f[i] * model.f[j]

    def imaginary(i, j):
        return model.f[i] * model.e[j] - model.e[i] * model.f[j]

    @model.Constraint(model.buses)
    def voltage(model, i):
        return buses[i]["vmin"] ** 2, real(i, i), buses[i]["vmax"] ** 2

    return real, imaginary


def polar_voltages(model, buses):
    """The same for V = vm · exp(j·va)."""
    model.vm = pyo.Var(model.buses, bounds=lambda m, i: (buses[i]["vmin"], buses[i]["vmax"]), initialize=1)
    model.va = pyo.Var(model.buses, initialize=0)
    for i, bus in buses.items():
        if bus["type"] == 3:
            model.va[i].fix(0)

    def real(i, j):
        return model.vm[i] ** 2 if i == j else model.vm[i] * model.vm[j] * pyo.cos(model.va[i] - model.va[j])

    def imaginary(i, j):
        return model.vm[i] * model.vm[j] * pyo.sin(model.va[i] - model.va[j])

    return real, imaginary


def build_model(case, polar=False):
    base = case["base"]
    buses = {int(bus["id"]): bus for bus in case["bus"]}
    gens = {k: {**gen, **cost} for k, (gen, cost) in enumerate(zip(case["gen"], case["gencost"])) if gen["status"] > 0}
    lines = {k: branch for k, branch in enumerate(case["branch"]) if branch["status"] > 0}
    ends = {(k, side): end for k, line in lines.items() for side, end in enumerate(branch_ends(line))}

    model = pyo.ConcreteModel(name="power flow")
    model.buses = pyo.Set(initialize=list(buses))
    model.gens = pyo.Set(initialize=list(gens))
    model.lines = pyo.Set(initialize=list(lines))
    model.ends = pyo.Set(initialize=list(ends), dimen=2)
    model.rate = pyo.Param(model.lines, initialize={k: line["rate"] / base for k, line in lines.items()})
    model.pg = pyo.Var(model.gens, bounds=lambda m, g: (gens[g]["pmin"] / base, gens[g]["pmax"] / base))
    model.qg = pyo.Var(model.gens, bounds=lambda m, g: (gens[g]["qmin"] / base, gens[g]["qmax"] / base))
    model.p = pyo.Var(model.ends)
    model.q = pyo.Var(model.ends)
    real, imaginary = (polar_voltages if polar else rectangular_voltages)(model, buses)

    @model.Constraint(model.ends)
    def active_flow(model, k, side):
        i, j, a, b = ends[k, side]
        return model.p[k, side] == a.real * real(i, i) + b.real * real(i, j) + b.imag * imaginary(i, j)

    @model.Constraint(model.ends)
    def reactive_flow(model, k, side):
        i, j, a, b = ends[k, side]
        return model.q[k, side] == -a.imag * real(i, i) - b.imag * real(i, j) + b.real * imaginary(i, j)

    @model.Constraint(model.ends)
    def thermal(model, k, side):
        if model.rate[k] == 0:
            return pyo.Constraint.Skip
        return model.p[k, side] ** 2 + model.q[k, side] ** 2 <= model.rate[k] ** 2

    @model.Constraint(model.lines, ["angmin", "angmax"])
    def angle(model, k, limit):
        i, j = ends[k, 0][:2]
        if not 0 < abs(lines[k][limit]) < 90:
            return pyo.Constraint.Skip
        angle = math.radians(lines[k][limit])
        excess = model.va[i] - model.va[j] - angle if polar else imaginary(i, j) - math.tan(angle) * real(i, j)
        return excess <= 0 if limit == "angmax" else excess >= 0

    ends_at, gens_at = {i: [] for i in buses}, {i: [] for i in buses}
    for index, end in ends.items():
        ends_at[end[0]].append(index)
    for g, gen in gens.items():
        gens_at[int(gen["bus"])].append(g)

    @model.Constraint(model.buses)
    def active_balance(model, i):
        used = (buses[i]["pd"] + buses[i]["gs"] * real(i, i)) / base
        return sum(model.pg[g] for g in gens_at[i]) == used + sum(model.p[end] for end in ends_at[i])

    @model.Constraint(model.buses)
    def reactive_balance(model, i):
        used = (buses[i]["qd"] - buses[i]["bs"] * real(i, i)) / base
        return sum(model.qg[g] for g in gens_at[i]) == used + sum(model.q[end] for end in ends_at[i])

    model.cost = pyo.Objective(
        expr=sum(c["c2"] * (base * model.pg[g]) ** 2 + c["c1"] * base * model.pg[g] + c["c0"] for g, c in gens.items())
    )
    return model


def main(path=SMALL_CASE):
    # The variables hold a flat start: all voltages 1.
    return pyo.SolverFactory("psdp").solve(build_model(read_case(path)), tee=True, warmstart=True)


if __name__ == "__main__":
    main(*sys.argv[1:])

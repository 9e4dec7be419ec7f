"""Descent beside Ipopt: the continuous public models, and large convex ones."""

import random
import tempfile
from pathlib import Path

import numpy as np
import pyomo.environ as pyo

from pyomo_qcqp_penalty import QCQP, compare
from pyomo_qcqp_penalty.base.runtime import Deadline
from pyomo_qcqp_penalty.plugin.extraction import extract

from .harness import percent, print_table, timed, warm_up
from .instances import instances
from .sets import run_side_by_side

LABELS = ["Ipopt", "local", "local, own barrier", "global"]


def _is_continuous(model):
    return not (model if isinstance(model, QCQP) else extract(model, Deadline()).model).integer.any()


def run(arguments):
    chosen = [each for name in ("field", "pglib") for each in instances(arguments.data, name, arguments.only)]
    chosen = [each for each in chosen if _is_continuous(each.load())]
    results = run_side_by_side(chosen, LABELS, timelimit := arguments.timelimit or 10, arguments.jobs)
    off = np.array([[instance.shortfall(each.objective) for each in runs] for instance, runs in zip(chosen, results)])
    seconds = np.array([[each.seconds or timelimit for each in runs] for runs in results])
    cells = [[f"{percent(a)}, {b:.2f} s" for a, b in zip(*pair)] for pair in zip(off, seconds)]
    details = [[instance.name, *row] for instance, row in zip(chosen, cells)]
    print_table("Distance from the reference, and time", ["Instance", *LABELS], details)
    counts = [np.isfinite(off), off > off[:, :1] + 0.01, off < off[:, :1] - 0.01]
    means = [f"{each:.2f} s" for each in np.exp(np.log(seconds).mean(axis=0))]
    header = ["Solver", "Feasible", "Worse than Ipopt by 1%", "Better by 1%", "Geometric mean time"]
    print_table(f"{len(chosen)} continuous models", header, zip(LABELS, *(each.sum(axis=0) for each in counts), means))


def _on_a_box(size, upper):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(size), bounds=(0, upper))
    return model, list(model.x.values()), random.Random(0)


def _smoothing(size=100_000):
    model, x, rng = _on_a_box(size, 1)
    model.budgets = pyo.Constraint(range(0, size, 10), rule=lambda _, k: sum(x[k : k + 10]) == 4)
    misses, steps = ((each - rng.random()) ** 2 for each in x), ((x[k - 1] - x[k]) ** 2 for k in range(1, size))
    model.cost = pyo.Objective(expr=sum(misses) + sum(steps))
    return model


def _water_filling(size=10_000):
    model, x, rng = _on_a_box(size, 10)
    model.budget = pyo.Constraint(expr=sum(x) <= size)
    model.rate = pyo.Objective(expr=sum(pyo.log(rng.uniform(0.1, 2) + each) for each in x), sense=pyo.maximize)
    return model


def _soft_budget(size=1000):
    model, x, rng = _on_a_box(size, 1)
    model.cost = pyo.Objective(expr=(sum(x) - size / 3) ** 2 + sum((each - rng.random()) ** 2 for each in x))
    return model


CONVEX = {
    "200,000 squared differences": _smoothing,
    "10,000 logarithms": _water_filling,
    "The square of a sum of 1,000": _soft_budget,
}


def run_convex(arguments):
    warm_up()
    rows = []
    for name, build in CONVEX.items():
        model = build()
        with tempfile.TemporaryDirectory() as folder:
            writing = min(timed(model.write, str(Path(folder, "model.nl")))[1] for _ in range(3))
        reading = min(timed(extract, model, Deadline())[1] for _ in range(3))
        ipopt = compare(model, ["ipopt"])["ipopt"]
        results, seconds = timed(pyo.SolverFactory("psdp").solve, model)
        times = [f"{each:.2f} s" for each in (reading, writing, seconds, ipopt.seconds)]
        rows.append([name, *times, results.solver.termination_condition])
    print_table("Convex models", ["Model", "Reading", "Pyomo's NL writer", "Solve", "Ipopt", "Status"], rows)

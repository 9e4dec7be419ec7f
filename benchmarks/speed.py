"""Single figures of speed, each beside its point of comparison in the same run."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time

import numpy as np
import pyomo.environ as pyo
import scipy.sparse as sp
from pyomo.repn import generate_standard_repn
from threadpoolctl import threadpool_limits

from examples import pooling
from pyomo_qcqp_penalty import QCQP, from_pyomo, solve, to_pyomo

from .families import random_binary
from .harness import percent, print_table, run_alone, run_cases, timed, warm_up
from .instances import instances, read_entries

STARTUP_SCRIPT = """
import json, random, time
import pyomo.environ as pyo
import pyomo_qcqp_penalty

def solved(seed):
    random.seed(seed)
    m = pyo.ConcreteModel()
    m.x = x = pyo.Var(range(5), bounds=(-1, 1))
    def form():
        products = sum(random.gauss() * x[i] * x[j] for i in x for j in range(i + 1))
        return products + sum(random.gauss() * x[i] for i in x)
    m.objective = pyo.Objective(expr=form())
    m.curved = pyo.Constraint(expr=form() <= 0.5)
    m.flat = pyo.Constraint(expr=sum(x.values()) <= 1)
    began = time.perf_counter()
    assert pyo.SolverFactory("psdp").solve(m).solver.termination_condition == "optimal"
    return time.perf_counter() - began

solved(0)
print(json.dumps([time.time(), [solved(seed) for seed in range(1, 21)]]))
"""


def _shor_through_pyomo(n):
    model = to_pyomo(random_binary(n, 0)[0])
    options = {"method": "relax", "relaxation": "sdp"}
    runs = [timed(pyo.SolverFactory("psdp").solve, model, options=options) for _ in range(2)]
    return runs[0][0].problem.lower_bound, runs[0][1], runs[1][1]


def _shor_through_cvxpy(n):
    import cvxpy as cp

    W = cp.Variable((n + 1, n + 1), PSD=True)
    objective = cp.sum(cp.multiply(random_binary(n, 0)[1], W[1:, 1:]))
    problem = cp.Problem(cp.Minimize(objective), [W[0, 0] == 1, cp.diag(W)[1:] == W[0, 1:]])
    with threadpool_limits(1):
        return timed(problem.solve, solver="CLARABEL", max_threads=1)


def run_shor(arguments):
    warm_up()
    rows = []
    for n in (80, 250):
        (bound, first, second), memory = run_alone(_shor_through_pyomo, n)
        rows.append([n, "psdp through Pyomo", f"{bound:.4f}", f"{second:.3f} s", f"{first:.2f} s", f"{memory:.0f} MB"])
    (bound, seconds), memory = run_alone(_shor_through_cvxpy, 80)
    rows.append([80, "CVXPY with Clarabel", f"{bound:.4f}", f"{seconds:.1f} s", "", f"{memory:.0f} MB"])
    print_table(
        "Shor bound of a dense binary model",
        ["n", "Solver", "Bound", "Time", "First call", "Peak memory"],
        rows,
    )


def _dense_row(n):
    root, model = np.random.default_rng(0).normal(size=(n, n)), pyo.ConcreteModel()
    model.x = pyo.Var(range(n), bounds=(-1, 1))
    x, form = list(model.x.values()), (root @ root.T / n).tolist()
    model.row = pyo.Constraint(expr=sum(a * sum(q * b for q, b in zip(line, x)) for a, line in zip(x, form)) <= 1)
    model.cost = pyo.Objective(expr=sum(x))
    return model


def run_extraction(arguments):
    models = {
        "QPLIB 1967": to_pyomo(instances(arguments.data, "qplib24", ["1967"])[0].load()),
        "One dense row in 1,000 variables": _dense_row(1000),
    }
    rows = []
    for name, model in models.items():
        bodies = [row.body for row in model.component_data_objects(pyo.Constraint)]
        bodies += [objective.expr for objective in model.component_data_objects(pyo.Objective)]
        ours = min(timed(from_pyomo, model)[1] for _ in range(3))
        theirs = min(timed(list, map(generate_standard_repn, bodies))[1] for _ in range(3))
        latest = max(timed(pyo.SolverFactory("psdp").solve, model, timelimit=t)[1] - t for t in (0.25, 0.5, 1, 1.5, 2))
        rows.append([name, f"{ours:.2f} s", f"{theirs:.2f} s", f"{ours / theirs:.2f}", f"{latest:.2f} s"])
    header = ["Model", "`from_pyomo`", "`generate_standard_repn`", "Ratio", "Worst overrun"]
    print_table("Reading a model, best of three; and solves with limits of 0.25 to 2 s", header, rows)


def run_startup(arguments):
    firsts, laters = [], []
    for _ in range(5):
        with tempfile.TemporaryDirectory() as empty_cache:
            began = time.time()
            environment = {**os.environ, "NUMBA_CACHE_DIR": empty_cache}
            answered, later = json.loads(
                subprocess.check_output([sys.executable, "-c", STARTUP_SCRIPT], env=environment)
            )
        firsts.append(answered - began)
        laters += later
    rows = [
        [
            "From the start of the process to the first answer",
            f"{np.median(firsts):.2f} s",
            f"{max(firsts):.2f} s",
        ],
        ["Each of 20 further models", f"{1e3 * np.median(laters):.0f} ms", f"{1e3 * max(laters):.0f} ms"],
    ]
    print_table("Five variables, in five new processes with no compiled kernels", ["", "Median", "Worst"], rows)


def run_lowrank(arguments):
    import cvxpy as cp

    warm_up()
    instance = next(each for each in instances(arguments.data, "gset") if each.name == "G1")
    model = to_pyomo(instance.load())
    results, seconds = timed(pyo.SolverFactory("psdp").solve, model, options={"method": "relax"})
    rows = [
        [
            "psdp through Pyomo (safe, rounded down to an integer)",
            f"{results.problem.upper_bound:.1f}",
            f"{seconds:.2f} s",
        ]
    ]
    n, i, j, weights = read_entries(instance.path)
    X = cp.Variable((n, n), PSD=True)
    agreement = cp.sum(cp.multiply(sp.csr_array((weights, (i, j)), shape=(n, n)), X))
    problem = cp.Problem(cp.Maximize((weights.sum() - agreement) / 2), [cp.diag(X) == 1])
    with threadpool_limits(1):
        value, seconds = timed(problem.solve, solver="SCS", eps=1e-4, time_limit_secs=arguments.timelimit or 300)
    rows.append([f"SCS through CVXPY at 1e-4 ({problem.status})", f"{value:.1f}", f"{seconds:.1f} s"])
    print_table("The semidefinite bound of G1", ["Solver", "Bound", "Time"], rows)


def _auto_alone(instance, timelimit):
    problem = instance.load()
    result = solve(problem if isinstance(problem, QCQP) else from_pyomo(problem), timelimit=timelimit)
    return result.seconds, instance.shortfall(result.objective), result.status == "optimal"


def run_budget(arguments):
    """When the default method ends by itself. The limit is only a guard."""
    chosen = instances(arguments.data, "field", arguments.only)
    cases = [(instance, arguments.timelimit or 30) for instance in chosen]
    seconds, shortfalls, is_proved = np.array(run_cases(_auto_alone, cases, arguments.jobs)).T
    late = ", ".join(f"{each.name} {time:.0f} s" for each, time in zip(chosen, seconds) if time > 12)
    counts = [each.sum() for each in (seconds <= 12, np.isfinite(shortfalls), shortfalls <= 0.01, is_proved > 0)]
    header = ["Within 12 s", "Feasible", "Within 1%", "Proved", "Median time", "Later"]
    print_table(f"auto on {len(chosen)} field models", header, [[*counts, f"{np.median(seconds):.1f} s", late]])


def _pooling_sweep(solver, **options):
    model = pooling.build_model()
    model.surcharge = pyo.Param(initialize=0, mutable=True)
    model.profit.expr -= model.surcharge * model.into_pool["B"]
    ends = []
    for model.surcharge in np.linspace(-5, 2, 100):
        ends.append(str(solver.solve(model, options=options).solver.termination_condition))
    return ends


def run_sweep(arguments):
    """Ipopt's executable is included if it is on the PATH."""
    solvers = {"auto": ("psdp", {}), "local": ("psdp", {"method": "local"})}
    solvers |= {"Ipopt": ("ipopt", {})} if shutil.which("ipopt") else {}
    rows = []
    for label, (name, options) in solvers.items():
        ends, seconds = timed(_pooling_sweep, pyo.SolverFactory(name), **options)
        rows.append([label, f"{seconds:.1f} s", ", ".join(f"{ends.count(each)} {each}" for each in sorted(set(ends)))])
    print_table("Haverly's pooling problem at 100 prices", ["Solver", "Time", "Statuses"], rows)


def run_workers(arguments):
    """Both runs get the same number of nodes, so that a lucky tree is not taken for speed."""
    warm_up()
    cases = {("qplib24", "1967"): 150, ("minlplib", "nous1"): 2000}
    rows = []
    for (name, part), nodes in cases.items():
        problem = instances(arguments.data, name, [part])[0].load()
        solve(problem, method="global", threads=2, timelimit=5)  # starts the pool
        one, two = (solve(problem, method="global", threads=threads, node_limit=nodes) for threads in (1, 2))
        cells = [f"{r.nodes} nodes, gap {percent(r.gap)}, {r.seconds:.1f} s" for r in (one, two)]
        rows.append([part, *cells, f"{(one.seconds / one.nodes) / (two.seconds / two.nodes):.2f}"])
    print_table("One process and two", ["Instance", "threads=1", "threads=2", "Speed-up"], rows)


def run_engines(arguments):
    warm_up()
    rows = []
    for name, part in (
        ("boxqp", "spar020-100-2"),
        ("boxqp", "spar040-100-3"),
        ("boxqp", "spar070-050-1"),
        ("qplib24", "1055"),
        ("qplib24", "0343"),
    ):
        problem = instances(arguments.data, name, [part])[0].load()
        results = [
            solve(problem, method="global", engine=engine, timelimit=10) for engine in ("interior", "splitting", "auto")
        ]
        rows.append(
            [
                part,
                problem.n,
                *(f"{r.seconds:.2f} s" if r.status == "optimal" else f"gap {percent(r.gap)}" for r in results),
            ]
        )
    print_table(
        "Time to proof by engine, or the gap after 10 s",
        ["Instance", "n", "interior", "splitting", "auto"],
        rows,
    )

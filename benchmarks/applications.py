"""The application families: the default, and the two penalty methods, beside the peers."""

import numpy as np
import pyomo.environ as pyo
from threadpoolctl import threadpool_limits

from pyomo_qcqp_penalty import solve, to_pyomo

from .application_families import FAMILIES, pose_graph, rotation_averaging
from .application_peers import ipopt_from_ten_starts, randomised_relaxation
from .harness import percent, print_table, run_alone, run_cases, timed, warm_up

TIMELIMIT = 10
METHODS = ("auto", "psdp", "sequential")
PEERS = {"CVXPY": randomised_relaxation, "Ipopt": ipopt_from_ten_starts}
ROBOTICS = {
    "1,000 rotations, 1,000 closures": lambda seed: rotation_averaging(1000, 1000, seed),
    "1,000 rotations, 100 closures": lambda seed: rotation_averaging(1000, 100, seed),
    "1,000 poses, 100 closures, noise 0.03": lambda seed: pose_graph(1000, 100, seed, 0.03),
}


def measure(family, size, seed, timelimit):
    """The values to minimise, of the methods and then of the peers; their times; and whether the default proved its."""
    application = FAMILIES[family][0](*size, seed)
    results = [solve(application.problem, method=method, timelimit=timelimit) for method in METHODS]
    values = [np.inf if each.x is None else application.problem.sign * each.objective for each in results]
    with threadpool_limits(1):
        peers, seconds = zip(*(timed(peer, application, timelimit) for peer in PEERS.values()))
    least = min(*values, *peers)
    assert all(application.problem.sign * each.bound <= least + 1e-4 * max(abs(least), 1) for each in results)
    return [*values, *peers], [*(each.seconds for each in results), *seconds], results[0].status == "optimal"


def excess(values, best):
    return np.where(values == best, 0.0, (values - best) / np.maximum(np.abs(best), 1e-2))


def run(arguments):
    names = [name for name in FAMILIES if not arguments.only or any(part in name for part in arguments.only)]
    kinds = [(name, size) for name in names for size in FAMILIES[name][1]]
    timelimit, seeds = arguments.timelimit or TIMELIMIT, arguments.seeds or (0, 1)
    cases = [(*kind, seed, timelimit) for kind in kinds for seed in seeds]
    results = zip(*run_cases(measure, cases, arguments.jobs))
    values, seconds, proved = (np.reshape(part, (len(kinds), len(seeds), -1)) for part in results)
    with np.errstate(invalid="ignore"):
        errors = excess(values, values.min(axis=2, keepdims=True))
        behind = excess(values[..., 0], values[..., len(METHODS) :].min(axis=2)) > 0.01
    rows = [
        [
            name,
            ", ".join(map(str, size)),
            *(
                f"{percent(error, 1)}, {time:.1f} s"
                for error, time in zip(errors[k].max(axis=0), seconds[k].mean(axis=0))
            ),
            proved[k].sum(),
        ]
        for k, (name, size) in enumerate(kinds)
    ]
    solvers = [*(f"`{method}`" for method in METHODS), *PEERS]
    title = f"applications, seeds {seeds}, {timelimit:g} s: the worst distance from the best value, and the mean time"
    print_table(title, ["Family", "Size", *solvers, "Proved"], rows)
    counts = [
        [name, np.isfinite(values[..., k]).sum(), (errors[..., k] <= 0.01).sum()] for k, name in enumerate(solvers)
    ]
    print_table(f"applications: {len(cases)} models", ["Solver", "Feasible", "Within 1% of the best"], counts)
    losses = [f"{kinds[k][0]} {kinds[k][1]}, seed {seeds[s]}" for k, s in zip(*np.nonzero(behind))]
    print(f"\nThe default is over 1% worse than the better peer on {len(losses)}: {'; '.join(losses) or 'none'}.")


def _robotics_case(name, seed, timelimit):
    model = to_pyomo(ROBOTICS[name](seed).problem)
    results, seconds = timed(pyo.SolverFactory("psdp").solve, model, timelimit=timelimit)
    result = results.details
    outcome = "proved" if result.status == "optimal" else f"gap {percent(result.gap)}"
    return [name, seed, f"{result.objective:.5g}", outcome, f"{seconds:.1f} s"]


def run_robotics(arguments):
    warm_up()
    rows, timelimit = [], arguments.timelimit or 30
    for name, seed in ((name, seed) for name in ROBOTICS for seed in arguments.seeds or (0, 1)):
        cells, memory = run_alone(_robotics_case, name, seed, timelimit)
        rows.append([*cells, f"{memory:.0f} MB"])
    header = ["Model", "Seed", "Objective", "Result", "Time", "Peak memory"]
    print_table(f"Rotations and poses, default options, {timelimit:g} s", header, rows)

"""A set of public instances, with psdp and its peers in one run, on one thread and one time limit."""

import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from pyomo_qcqp_penalty import Comparison, compare
from pyomo_qcqp_penalty.base.options.settings import Settings

from .harness import percent, print_table, warm_up_problems
from .instances import instances

SOLVERS = {
    "auto": "psdp",
    "global": ("psdp", {"method": "global"}),
    "two threads": ("psdp", {"method": "global", "threads": 2}),
    "local": ("psdp", {"method": "local"}),
    "local, own barrier": ("psdp", {"method": "local", "settings": Settings(disabled=("library descent",))}),
    "Ipopt": "ipopt",
    "SCIP": ("scip_direct", {"limits/gap": 1e-4}),
}
SETS = {
    "qplib24": (30, ["auto", "global", "Ipopt", "SCIP"]),
    "boxqp": (30, ["global", "SCIP"]),
    "biqmac": (30, ["global", "SCIP"]),
    "minlplib": (10, ["auto", "global", "SCIP"]),
    "sparse": (10, ["global", "SCIP"]),
    "binary-rows": (10, ["global", "SCIP"]),
    "nonlinear": (10, ["global", "SCIP"]),
    "qplib-mixed": (60, ["global"]),
    "qplib-binary": (10, ["global"]),
    "field": (10, ["global", "SCIP"]),
    "trigonometric": (10, ["global", "SCIP"]),
    "pglib-polar": (20, ["global"]),
    "pglib": (90, ["auto", "Ipopt"]),
}
TUNED_ON_HALF = ("sparse", "field")
HEADER = [
    "Solver", "Feasible", "Within 1%", "At reference", "Bound within 10%", "Proved", "Median time", "Mean time",
    "False bounds",
]  # fmt: skip
TOLERANCE = 1e-4
SHIFT = 1.0  # seconds, in the geometric mean
# A reference value is rounded, and it may lean on a solver's feasibility tolerance.
REFERENCE_ERROR = {"pglib": 5e-5, "pglib-polar": 5e-5}
_thread = threading.local()


def run_side_by_side(chosen, labels, timelimit, jobs):
    """For each instance, the run of each of these solvers."""

    def run(instance):
        if not hasattr(_thread, "is_warm"):  # compare keeps one process for each thread
            _thread.is_warm = [compare(problem, [("psdp", options)]) for problem, options in warm_up_problems()]
        table = compare(instance.load(), [SOLVERS[label] for label in labels], timelimit)
        return [replace(each, model=instance.name, solver=label) for each, label in zip(table, labels)]

    with ThreadPoolExecutor(jobs) as pool:
        return list(pool.map(run, chosen))


def run_set(name, arguments):
    timelimit, labels = SETS[name]
    timelimit, labels = arguments.timelimit or timelimit, arguments.solvers or labels
    chosen = instances(arguments.data, name, arguments.only)
    results = run_side_by_side(chosen, labels, timelimit, arguments.jobs)
    if arguments.csv:
        Comparison(tuple(each for runs in results for each in runs)).to_csv(arguments.csv)
    details = [[instance.name, *(_cell(instance, each) for each in runs)] for instance, runs in zip(chosen, results)]
    print_table(f"{name}: time to proof, or gap and distance from the reference", ["Instance", *labels], details)
    parts = {name: slice(None)}
    if name in TUNED_ON_HALF:
        parts |= {f"{name}, the half for tuning": slice(0, None, 2), f"{name}, the other half": slice(1, None, 2)}
    for title, part in parts.items():
        summary = [
            _summary(label, chosen[part], runs, REFERENCE_ERROR.get(name, 2e-6))
            for label, runs in zip(labels, zip(*results[part]))
        ]
        print_table(f"{title}: {len(chosen[part])} instances, {timelimit:g} s", HEADER, summary)


def _gap(run):
    if run.objective is None or run.bound is None:
        return np.inf
    return abs(run.objective - run.bound) / max(abs(run.objective), 1e-2)


def _is_proved(run):
    return _gap(run) <= 1.01 * TOLERANCE


def _cell(instance, run):
    if run.objective is None:
        return f"{run.status}: {run.note}"
    if _is_proved(run):
        return f"proved, {run.seconds:.1f} s"
    gap = "" if run.bound is None else f"gap {percent(_gap(run))}, "
    return f"{gap}{percent(instance.shortfall(run.objective), 3)} off, {run.seconds:.1f} s"


def _summary(label, chosen, runs, reference_error):
    shortfalls = np.array([instance.shortfall(run.objective) for instance, run in zip(chosen, runs)])
    false_bounds = sum(
        run.status == "infeasible" or (run.bound is not None and instance.shortfall(run.bound) > reference_error)
        for instance, run in zip(chosen, runs)
    )
    feasible, seconds = np.isfinite(shortfalls), [run.seconds for run in runs if run.seconds is not None]
    return [
        label,
        feasible.sum(),
        (shortfalls <= 0.01).sum(),
        (shortfalls <= TOLERANCE).sum(),
        sum(run.bound is not None and instance.shortfall(run.bound) >= -0.1 for instance, run in zip(chosen, runs)),
        sum(map(_is_proved, runs)),
        f"{np.median(seconds):.2f} s" if seconds else "-",
        f"{np.exp(np.log(np.add(seconds, SHIFT)).mean()) - SHIFT:.2f} s" if seconds else "-",
        false_bounds,
    ]

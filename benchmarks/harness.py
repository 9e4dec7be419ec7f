"""What the benchmarks share: running cases side by side, measuring a fresh process, and printing tables."""

import resource
import time
from concurrent.futures import ProcessPoolExecutor
from itertools import chain
from multiprocessing import get_context

import numpy as np
from scipy.optimize import LinearConstraint

from pyomo_qcqp_penalty import QCQP, QuadraticConstraint, solve


def warm_up_problems():
    """Models that between them load every compiled kernel."""
    rng = np.random.default_rng(0)
    Q, row = rng.standard_normal((2, 45, 45))
    binary = {"lower": 0, "upper": 1, "integer": True}
    yield QCQP.from_arrays(Q, **binary), {"node_limit": 0}
    yield QCQP.from_arrays(Q, **binary), {"method": "relax", "engine": "lowrank"}
    yield (
        QCQP.from_arrays(Q, constraints=[QuadraticConstraint(np.eye(45), upper=1)]),
        {"method": "relax", "engine": "lowrank"},
    )
    constrained = QCQP.from_arrays(Q, constraints=[QuadraticConstraint(row, upper=1)] * 2, **binary)
    yield constrained, {"node_limit": 0}
    yield QCQP.from_arrays(Q, lower=0, upper=1), {"method": "local"}
    yield constrained, {"method": "relax", "relaxation": "sdp"}
    yield QCQP.from_arrays(Q, constraints=[LinearConstraint(np.ones(45), 9, 9)], **binary), {"node_limit": 0}
    yield QCQP.from_arrays(Q, constraints=[LinearConstraint(np.ones(45), 9, 9)], lower=0, upper=1), {"node_limit": 9}
    yield constrained, {"node_limit": 3, "relaxation": "lp", "polish": False}
    ordering = LinearConstraint(np.eye(43, 45) + np.eye(43, 45, 1) - np.eye(43, 45, 2), 0, 1)
    yield QCQP.from_arrays(Q, constraints=[ordering], **binary), {"node_limit": 0}
    weights = rng.integers(1, 99, (5, 45))
    split = LinearConstraint(weights, weights.sum(axis=1) // 2, weights.sum(axis=1) // 2)
    yield QCQP.from_arrays(c=Q[0], constraints=[split], **binary), {"timelimit": 1.5}


def warm_up():
    for problem, options in warm_up_problems():
        solve(problem, options)


def warm_pool(jobs):
    return ProcessPoolExecutor(jobs, get_context("spawn"), initializer=warm_up)


def run_cases(function, cases, jobs):
    """function(*case) for each case, in `jobs` warm processes."""
    with warm_pool(jobs) as pool:
        return list(pool.map(function, *zip(*cases))) if cases else []


def _with_peak_memory(function, arguments):
    return function(*arguments), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def run_alone(function, *arguments):
    """The result of a call in a process of its own, and that process's peak memory in MB (on Linux)."""
    with ProcessPoolExecutor(1, get_context("forkserver")) as pool:
        return pool.submit(_with_peak_memory, function, arguments).result()


def timed(function, *arguments, **keywords):
    began = time.perf_counter()
    return function(*arguments, **keywords), time.perf_counter() - began


def percent(share, digits=2):
    return (
        f"{100 * share + 0:.{digits}f}%".replace("-0." + "0" * digits, "0." + "0" * digits)
        if np.isfinite(share)
        else "-"
    )


def print_table(title, header, rows):
    print(f"\n## {title}\n")
    for cells in chain([header, ["---"] * len(header)], rows):
        print("| " + " | ".join(map(str, cells)) + " |", flush=True)

"""What each part adds to the quality of the point."""

import time

import numpy as np

from pyomo_qcqp_penalty import solve
from pyomo_qcqp_penalty.base.options.options import Options
from pyomo_qcqp_penalty.base.runtime.deadline import Deadline, Stopped
from pyomo_qcqp_penalty.base.runtime.environment import numerical_environment
from pyomo_qcqp_penalty.points.local_search.random_points import random_point
from pyomo_qcqp_penalty.points.state.solve_state import SolveState
from pyomo_qcqp_penalty.problem.model.reformulation import reformulate
from pyomo_qcqp_penalty.problem.model.stated import Model

from .families import random_binary
from .harness import percent, print_table, run_cases
from .instances import instances

VARIANTS = {
    "Shor relaxation, rounded": {"method": "psdp", "polish": False, "max_rounds": 0},
    "`psdp`, unpolished, 20 rounds": {"method": "psdp", "polish": False, "max_rounds": 20},
    "`sequential`, unpolished": {"method": "sequential", "polish": False},
    "`psdp`, polished, 5 rounds": {"method": "psdp", "max_rounds": 5},
    "`auto`": {},
}
DESCENT = "Descent from random starts, for as long as `auto`"
BINARY_SIZE, BINARY_DRAWS = 60, 20


def descent_alone(problem, seconds):
    with numerical_environment():
        state = SolveState(reformulate(Model.of(problem)), Options(), Deadline(seconds))
        try:
            while True:
                state.polish(random_point(state.problem, state.rng), "descent")
        except Stopped:
            return state.incumbent.value


def measure(problem, reference):
    """Each variant's relative error and time. Without a reference, `global` proves one."""
    if reference is None:
        reference = solve(problem, method="global", rel_gap=1e-6).objective
    results = [solve(problem, options) for options in VARIANTS.values()]
    began = time.perf_counter()
    pairs = [(np.inf if result.objective is None else result.objective, result.seconds) for result in results]
    pairs.append((descent_alone(problem, results[-1].seconds), time.perf_counter() - began))
    return [((value - reference) / abs(reference), seconds) for value, seconds in pairs]


def run(arguments):
    families = {
        "qplib24": [(each.load(), each.reference) for each in instances(arguments.data, "qplib24", arguments.only)],
        f"random binary, n = {BINARY_SIZE}": [
            (random_binary(BINARY_SIZE, seed)[0], None) for seed in range(BINARY_DRAWS)
        ],
    }
    for title, cases in families.items():
        errors, seconds = np.array(run_cases(measure, cases, arguments.jobs)).T
        rows = [
            [
                name,
                np.isfinite(e).sum(),
                (e <= 1e-4).sum(),
                percent(np.median(e)),
                percent(e.max()),
                f"{np.median(s):.2f} s",
            ]
            for name, e, s in zip([*VARIANTS, DESCENT], errors, seconds)
        ]
        header = ["Variant", "Feasible", "At best", "Median error", "Worst error", "Median time"]
        print_table(f"Ablation on {title} ({len(cases)} models)", header, rows)

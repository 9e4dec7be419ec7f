"""`psdp` and `sequential` as a user would select them: on the small public sets, and on Madani's identification."""

from collections import Counter

import numpy as np
import pyomo.environ as pyo

from examples import system_identification
from pyomo_qcqp_penalty import solve

from .harness import print_table, run_alone, run_cases, timed, warm_up
from .instances import instances

SETS, TIMELIMIT = ("minlplib", "sparse"), 5
IDENTIFICATION_TIMELIMIT = 120
KINDS = ("A round", "A round, polished", "A later sample", "The root")


def final_point(instance, method, polish, timelimit):
    """Its distance from the reference, and which of `KINDS` gave the last gain beyond the gap's tolerance."""
    result = solve(instance.load(), method=method, polish=polish, timelimit=timelimit)
    assert instance.shortfall(result.bound) <= 2e-6
    kind, has_begun = None, False
    for event in result.events:
        has_begun |= event.kind == "progress" and event.text == method
        if event.kind == "incumbent" and abs(event.objective - result.objective) <= 1e-4 * max(
            abs(result.objective), 1e-2
        ):
            is_later = has_begun and event.text == "sampling"
            kind = KINDS[0 if event.text == method else 1 if event.text.startswith(method) else 2 if is_later else 3]
            break
    return instance.shortfall(result.objective), kind


def run(arguments):
    rows, timelimit = [], arguments.timelimit or TIMELIMIT
    for name in SETS:
        chosen = instances(arguments.data, name, arguments.only)
        for method, polish in ((method, polish) for polish in (True, False) for method in ("psdp", "sequential")):
            results = run_cases(final_point, [(each, method, polish, timelimit) for each in chosen], arguments.jobs)
            errors, kinds = np.array([error for error, _ in results]), Counter(kind for _, kind in results)
            counts = np.isfinite(errors).sum(), (errors <= 0.01).sum(), *(kinds[kind] for kind in KINDS)
            rows.append([f"`{name}`: {len(chosen)}", f"`{method}`{'' if polish else ', unpolished'}", *counts])
    print_table(f"The penalty methods in {timelimit:g} s", ["Set", "Method", "Feasible", "Within 1%", *KINDS], rows)


def _identify(options):
    A, B, inputs, observed = system_identification.simulate(25, 20, 500)
    model = system_identification.build_model(25, inputs, observed)
    options = {"method": "sequential", "polish": False, "timelimit": IDENTIFICATION_TIMELIMIT, **options}
    results, seconds = timed(pyo.SolverFactory("psdp").solve, model, options=options)
    first = next(event.seconds for event in results.details.events if event.kind == "incumbent")
    errors = (f"{error:.5f}" for error in system_identification.errors(model, A, B))
    return [
        results.history[-1].number,
        f"{results.details.objective:.1f}",
        *errors,
        f"{first:.0f} s",
        f"{seconds:.0f} s",
    ]


def run_identification(arguments):
    warm_up()
    rows = []
    for label, options in (("Continuation", {}), ("The paper's `eta=40`", {"eta": 40})):
        cells, memory = run_alone(_identify, options)
        rows.append([label, *cells, f"{memory:.0f} MB"])
    header = ["Penalty", "Rounds", "Objective", "Error in A", "Error in B", "First point", "Time", "Peak memory"]
    print_table("Madani's identification by sequential, unpolished", header, rows)

"""Tables 3 to 6 of Madani et al. (2020): the method sequential on four relaxations, at the paper's eta."""

import csv
from pathlib import Path

import numpy as np

from pyomo_qcqp_penalty import solve

from .harness import percent, print_table, run_cases
from .instances import instances

RELAXATIONS = ("2x2", "2x2+rlt", "sdp", "sdp+rlt")


def paper_figures():
    lines = Path(__file__).with_name("madani_tables.csv").read_text().splitlines()
    rows = csv.DictReader(line for line in lines if not line.startswith("#"))
    return {(row["instance"], row["relaxation"]): (float(row["eta"]), float(row["gap"]) / 100) for row in rows}


def case(instance, relaxation, eta):
    """The paper's eta is 0 where the relaxation is exact; a tiny one stands for that."""
    eta = None if eta is None else max(eta, 1e-3)
    result = solve(instance.load(), method="sequential", polish=False, relaxation=relaxation, eta=eta)
    return instance.shortfall(result.objective), result.history[-1].number, result.seconds


def run(arguments):
    chosen, paper = instances(arguments.data, "qplib24", arguments.only), paper_figures()
    details, summary = [[instance.name] for instance in chosen], []
    for relaxation in RELAXATIONS:
        etas, gaps = zip(*(paper.get((instance.name, relaxation), (None, np.nan)) for instance in chosen))
        cases = [(instance, relaxation, eta) for instance, eta in zip(chosen, etas)]
        errors, rounds, seconds = np.array(run_cases(case, cases, arguments.jobs)).T
        for row, error, gap in zip(details, errors, gaps):
            row.append(f"{percent(error)} ({percent(gap)})")
        found = errors[np.isfinite(errors)]
        summary.append([
            f"`{relaxation}`",
            len(found),
            f"{percent(np.mean(found))} ({percent(np.nanmean(gaps))})",
            f"{percent(np.max(found))} ({percent(np.nanmax(gaps))})",
            f"{np.median(rounds):.0f}",
            f"{np.median(seconds):.1f} s",
        ])  # fmt: skip
    print_table(
        "Madani et al., Tables 3 to 6: error, and the paper's in brackets",
        ["Instance", *RELAXATIONS],
        details,
    )
    header = ["Relaxation", "Feasible", "Mean error", "Worst error", "Median rounds", "Median time"]
    print_table("Madani et al., summary", header, summary)

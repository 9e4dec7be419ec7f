"""The tables of Gu, Du and Yuan (2021)."""

import numpy as np

from pyomo_qcqp_penalty import solve

from .families import binary_optimum, distance_counts, distance_problem, random_binary
from .harness import percent, print_table, run_cases
from .instances import instances

UNPOLISHED = {"method": "psdp", "polish": False}
PAPER_RANDOM = {
    10: (32, 44),
    15: (26, 45),
    20: (18, 42),
}  # optimal of 50: by rounding the relaxation, by PSDP
PAPER_DISTANCE = {3: "100%", 4: "100%", 5: "94%"}
DISTANCE_SAMPLE = 500
UPDATES = 10


def random_case(n, seed):
    problem, Q = random_binary(n, seed)
    result, best = solve(problem, UNPOLISHED), binary_optimum(Q)
    return result.history[0].incumbent <= best + 1e-9, result.objective <= best + 1e-9


def qplib_case(instance):
    result = solve(instance.load(), UNPOLISHED, relaxation="sdp", engine="lowrank", max_rounds=UPDATES)
    values = [entry.incumbent for entry in result.history] or [result.objective]
    return values + values[-1:] * (UPDATES + 1 - len(values))


def distance_case(side, counts):
    problem = distance_problem(side, counts)
    results = [solve(problem, UNPOLISHED, step_rule="constant", max_rounds=200), solve(problem)]
    return [result.x is not None for result in results]


def run(arguments):
    rows = []
    for n, paper in PAPER_RANDOM.items():
        ours = np.sum(run_cases(random_case, [(n, seed) for seed in range(50)], arguments.jobs), axis=0)
        rows.append([n, ours[0], paper[0], ours[1], paper[1]])
    print_table("Gu et al., Table 1: optimal of 50", ["n", "Rounding", "Paper", "`psdp`", "Paper"], rows)

    chosen = instances(arguments.data, "qplib-binary", arguments.only)
    values = run_cases(qplib_case, [(instance,) for instance in chosen], arguments.jobs)
    rows = [[i.name, f"{i.reference:.0f}", *(f"{value:.0f}" for value in row)] for i, row in zip(chosen, values)]
    errors = np.mean([[i.shortfall(value) for value in row] for i, row in zip(chosen, values)], axis=0)
    rows.append(["Mean error", "", *map(percent, errors)])
    print_table(
        "Gu et al., Table 2: best rounded value by update",
        ["Instance", "Best known", *range(UPDATES + 1)],
        rows,
    )

    rows = []
    for side, paper in PAPER_DISTANCE.items():
        counts = distance_counts(side)
        sample = counts[np.random.default_rng(0).permutation(len(counts))[:DISTANCE_SAMPLE]]
        solved = np.mean(run_cases(distance_case, [(side, each) for each in sample], arguments.jobs), axis=0)
        rows.append(
            [
                f"{side}×{side}",
                f"{len(sample)} of {len(counts)}",
                percent(solved[0], 1),
                paper,
                percent(solved[1], 1),
            ]
        )
    print_table(
        "Gu et al., Table 3: distance problems solved",
        ["Cell", "Problems", "`psdp`", "Paper", "`auto`"],
        rows,
    )

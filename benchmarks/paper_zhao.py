"""Tables 2, 4 and 6 of Zhao and Xing: how often cppa ends within 5e-4 of the optimum."""

from itertools import product

import numpy as np

from pyomo_qcqp_penalty import solve

from .families import box_problem, ellipsoid_problem, homogeneous_problem
from .harness import percent, print_table, run_cases

# The generator, its shares m/n, and the paper's accuracy from the dual start and from a random one.
FAMILIES = {
    "box": (box_problem, (0,), "70%", "37%"),
    "ellipsoid": (ellipsoid_problem, (0.5, 1), "94%", "85%"),
    "homogeneous": (homogeneous_problem, (0.5, 1), "58%", "41%"),
}
TOLERANCE = 5e-4
JUDGE_SECONDS = 5


def case(generator, n, m, r, draw, timelimit):
    problem = generator(n, m, r, np.random.default_rng([n, m, r, draw]))
    unpolished = {"method": "cppa", "polish": False}
    results = [solve(problem, unpolished), solve(problem, unpolished, start="random"), solve(problem)]
    # Another seed keeps the judge from merely repeating auto's search.
    judge = solve(problem, method="global", rel_gap=TOLERANCE, timelimit=timelimit, seed=1)
    values = np.array([np.inf if result.objective is None else result.objective for result in (*results, judge)])
    return [
        *(values[:3] - values.min() <= TOLERANCE * abs(values.min())),
        judge.status == "optimal",
        n,
        results[0].seconds,
    ]


def run(arguments):
    rows = []
    for name, (generator, shares, paper_dual, paper_random) in FAMILIES.items():
        sizes = product((20, 30, 50), shares, (0.2, 0.5, 0.8), range(arguments.draws))
        limit = arguments.timelimit or JUDGE_SECONDS
        cases = [(generator, n, round(m * n), round(r * n), draw, limit) for n, m, r, draw in sizes]
        dual, random, auto, proved, n, seconds = np.array(run_cases(case, cases, arguments.jobs)).T
        accuracy = [percent(hits.mean(), 0) for hits in (dual, random)]
        times = f"{np.median(seconds[n == 50]):.2f} s, {seconds[n == 50].max():.2f} s"
        rows.append(
            [
                name,
                len(cases),
                int(proved.sum()),
                accuracy[0],
                paper_dual,
                accuracy[1],
                paper_random,
                percent(auto.mean(), 1),
                times,
            ]
        )
    header = [
        "Family",
        "Models",
        "Proved",
        "`cppa`",
        "Paper",
        "Random start",
        "Paper",
        "`auto`",
        "`cppa` at n = 50: median, worst",
    ]
    print_table("Zhao and Xing: share within 5e-4 of the best value", header, rows)

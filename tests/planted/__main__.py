"""python -m tests.planted --count 5000 --seed 1000: planted models of every family, and the claims about each."""

import argparse
import sys
import traceback
from collections import Counter, defaultdict
from concurrent.futures import ProcessPoolExecutor
from itertools import count, islice

from .claims import solve_and_check, solve_infeasible_and_check
from .families import FAMILIES

INFEASIBLE_EVERY = 3  # seeds, of which one is also solved as its infeasible variant


def outcome(case):
    name, seed, variant = case
    try:
        return f"{solve_infeasible_and_check(name, seed)} ({variant})" if variant else solve_and_check(name, seed)
    except Exception as error:  # any failure is a finding, and is printed as one
        place = traceback.extract_tb(error.__traceback__)[-1]
        print(*case, f"{type(error).__name__} in {place.name}, line {place.lineno}: {error}"[:200], flush=True)
        return "FAILED"


def main():
    parser = argparse.ArgumentParser("python -m tests.planted", description=__doc__)
    parser.add_argument("--count", type=int, default=5000)
    parser.add_argument("--seed", type=int, default=0, help="the first seed; each family takes the same ones")
    parser.add_argument("--only", nargs="+", choices=FAMILIES, default=list(FAMILIES))
    parser.add_argument("--jobs", type=int, default=2)
    arguments = parser.parse_args()
    seeds = list(islice(((name, seed) for seed in count(arguments.seed) for name in arguments.only), arguments.count))
    cases = [(*each, "") for each in seeds] + [(*each, "variant") for each in seeds if each[1] % INFEASIBLE_EVERY == 0]
    statuses = defaultdict(Counter)
    with ProcessPoolExecutor(arguments.jobs) as pool:
        for (name, *_), status in zip(cases, pool.map(outcome, cases, chunksize=4)):
            statuses[name][status] += 1
    statuses["all"] = sum(statuses.values(), Counter())
    for name, counts in statuses.items():
        print(f"{name:22}", ", ".join(f"{number} {status}" for status, number in counts.most_common()))
    return statuses["all"]["FAILED"] > 0


if __name__ == "__main__":
    sys.exit(main())

"""python -m benchmarks NAME --data FOLDER"""

import argparse
from functools import partial
from pathlib import Path

from . import (
    ablation,
    applications,
    growth,
    local,
    paper_gu,
    paper_madani,
    paper_zhao,
    penalty,
    rules,
    scale,
    sets,
    speed,
    versus,
)

PAPERS = {"gu": paper_gu.run, "madani": paper_madani.run, "zhao": paper_zhao.run}
BENCHMARKS = {
    **{name: partial(sets.run_set, name) for name in sets.SETS},
    **PAPERS,
    "papers": lambda arguments: [run(arguments) for run in PAPERS.values()],
    "applications": applications.run,
    "local": local.run,
    "convex": local.run_convex,
    "penalty": penalty.run,
    "identification": penalty.run_identification,
    "robotics": applications.run_robotics,
    "ablation": ablation.run,
    "rules": rules.run,
    "versus": versus.run,
    "generated": scale.run_generated,
    "growth": growth.run,
    "gset": scale.run_gset,
    "scale": scale.run_families,
    "shor": speed.run_shor,
    "extraction": speed.run_extraction,
    "startup": speed.run_startup,
    "lowrank": speed.run_lowrank,
    "budget": speed.run_budget,
    "sweep": speed.run_sweep,
    "workers": speed.run_workers,
    "engines": speed.run_engines,
}
WITHOUT_DATA = (
    "applications",
    "convex",
    "growth",
    "identification",
    "robotics",
    "zhao",
    "generated",
    "shor",
    "startup",
    "sweep",
)


def main():
    parser = argparse.ArgumentParser("python -m benchmarks", description="Run a benchmark and print its tables.")
    parser.add_argument("name", choices=BENCHMARKS)
    parser.add_argument("--data", type=Path, help="the folder with reference.csv and the instances")
    parser.add_argument("--only", nargs="+", default=(), help="instances whose names hold one of these")
    parser.add_argument("--jobs", type=int, default=1, help="instances to run at a time")
    parser.add_argument("--timelimit", type=float, help="seconds, in place of the set's own limit")
    parser.add_argument("--solvers", nargs="+", choices=sets.SOLVERS, help="in place of the set's own solvers")
    parser.add_argument("--csv", type=Path, help="also write a set's runs to this file")
    parser.add_argument("--draws", type=int, default=20, help="zhao: instances of each size (default: 20)")
    parser.add_argument("--seeds", nargs="+", type=int, help="of generated models (default: 0 1), or of the solver (0)")
    parser.add_argument("--set", nargs="+", default=["library"], help="versus, rules: the sets to draw from")
    parser.add_argument("--sample", type=int, help="versus, rules: how many instances to draw (default: all)")
    parser.add_argument("--sample-seed", type=int, default=0, help="versus: seeds the draw")
    parser.add_argument("--old", default="HEAD", help="versus: 'COMMIT key=value ... without=a,b' (default: HEAD)")
    parser.add_argument("--new", default=".", help="versus: likewise (default: '.', the working tree)")
    parser.add_argument("--without", nargs="+", help="rules: what to leave out in turn (default: each thing)")
    parser.add_argument("--reuse", action="store_true", help="versus: take stored runs of the same code and options")
    arguments = parser.parse_args()
    if arguments.name not in WITHOUT_DATA and not (arguments.data and (arguments.data / "reference.csv").is_file()):
        parser.error(f"{arguments.name} needs --data, a folder that holds reference.csv")
    BENCHMARKS[arguments.name](arguments)


if __name__ == "__main__":
    main()

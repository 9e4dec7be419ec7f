"""Draws the manual's pictures.

python docs/figures.py QPLIB_1773.qplib RUNS.csv    # the CSV comes from `python -m benchmarks qplib24 --csv`
"""

import csv
import sys
from pathlib import Path

import numpy as np

from pyomo_qcqp_penalty import QCQP, Comparison, Run, plot_profile, plot_progress, plot_rounds, read_qplib, solve


def read_runs(path):
    with open(path, newline="") as file:
        for row in csv.DictReader(file):
            numbers = {key: float(row[key]) if row[key] else None for key in ("objective", "bound", "seconds")}
            yield Run(row["model"], row["solver"], row["status"], maximize=row["maximize"] == "True", **numbers)


def main(instance, runs):
    binary = QCQP.from_arrays(np.random.default_rng(0).standard_normal((30, 30)), lower=0, upper=1, integer=True)
    progress = plot_progress(solve(read_qplib(instance), method="global"))
    progress.axes[0].set_title(f"{Path(instance).stem}, method global")
    figures = {
        "progress": progress,
        "rounds": plot_rounds(solve(binary, method="sequential", polish=False)),
        "profile": plot_profile(Comparison(tuple(read_runs(runs)))),
    }
    for name, figure in figures.items():
        figure.savefig(Path(__file__).with_name(f"{name}.png"), dpi=110)


if __name__ == "__main__":
    main(*sys.argv[1:])

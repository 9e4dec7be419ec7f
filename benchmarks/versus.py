"""Two commits, or two settings, on one seeded random sample of a set.

A side is written `COMMIT key=value ...`. The commit `.` is the working tree, and `without=a,b` leaves out the tasks,
generators, separators or propagators of those names.
"""

import hashlib
import io
import math
import pickle
import random
import shlex
import shutil
import subprocess
import sys
import tarfile
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .harness import percent, print_table
from .instances import instances
from .one_run import Run, load_solver, solve_instance

ROOT, PACKAGE = Path(__file__).parent.parent, "pyomo_qcqp_penalty"
STORE = ROOT / "results" / "versus"
TIMELIMIT = 5.0
SMALL_VALUE = 1e-2  # gaps are relative to no less than this
SHIFT = 1.0  # seconds, in the geometric mean
REFERENCE_ERROR = 1e-4  # a reference value is rounded, and may lean on a solver's feasibility tolerance
NOTICEABLE = 0.05  # the change of a model's score from which it is listed
HEADER = [
    "Side", "Points", "Within 1%", "Bound within 10%", "Proved", "Primal integral", "Dual integral", "Mean time",
    "Over the limit", "False or crashed",
]  # fmt: skip


class Side(NamedTuple):
    commit: str
    options: dict
    without: tuple

    @staticmethod
    def parse(text):
        commit, *words = shlex.split(text)
        options = {"method": "global", **dict(word.split("=", 1) for word in words)}
        return Side(commit, options, tuple(filter(None, options.pop("without", "").split(","))))


def exported(commit):
    """A folder with the package at this commit. The working tree is copied too, so that it may change meanwhile."""
    if commit == ".":
        folder = STORE / "working"
        for stale in (folder / PACKAGE).rglob("*.py"):
            stale.unlink()
        shutil.copytree(ROOT / PACKAGE, folder / PACKAGE, ignore=shutil.ignore_patterns("*.pyc"), dirs_exist_ok=True)
        return folder
    folder = STORE / _git("rev-parse", f"{commit}:{PACKAGE}").decode().strip()
    if not folder.exists():
        with tarfile.open(fileobj=io.BytesIO(_git("archive", commit, PACKAGE))) as archive:
            archive.extractall(folder, filter="data")
    return folder


def _git(*words):
    return subprocess.run(["git", *words], cwd=ROOT, stdout=subprocess.PIPE, check=True).stdout


def sample(arguments):
    """The cases: each instance of the sample, with each of the solver's seeds. A larger sample holds a smaller one."""
    chosen = [each for name in arguments.set for each in instances(arguments.data, name, arguments.only)]
    random.Random(arguments.sample_seed).shuffle(chosen)
    return [(instance, seed) for instance in chosen[: arguments.sample] for seed in arguments.seeds or [0]]


def runs_of(side, cases, arguments):
    """The side's run on each case. Runs are stored, and with `--reuse` one of the same code and options is taken."""
    folder, timelimit = exported(side.commit), arguments.timelimit or TIMELIMIT
    # A commit that lacks this command compiles in the warm-up.
    subprocess.run([sys.executable, "-m", f"{PACKAGE}.cli", "compile"], cwd=folder, capture_output=True)
    code = b"".join(path.read_bytes() for path in sorted(folder.rglob("*.py")))
    store = STORE / hashlib.sha256(code + repr((side[1:], timelimit)).encode()).hexdigest()[:16]
    store.mkdir(exist_ok=True)
    paths = [store / f"{instance.name}-{instance.is_polar}-{seed}.pickle" for instance, seed in cases]
    with ProcessPoolExecutor(arguments.jobs, get_context("spawn"), load_solver, (folder,)) as pool:
        futures = {
            path: pool.submit(
                solve_instance, instance, {"timelimit": timelimit, "seed": seed, **side.options}, side.without
            )
            for path, (instance, seed) in zip(paths, cases)
            if not (arguments.reuse and path.exists())
        }
        for path, future in futures.items():
            error = future.exception()
            path.write_bytes(pickle.dumps(Run(f"crashed: {error!r}"[:80]) if error else future.result()))
    return [pickle.loads(path.read_bytes()) for path in paths]


def best_value(instance):
    return -instance.reference if instance.maximize else instance.reference


def gap(lower, upper):
    """Berthold's gap, which lies between 0 and 1."""
    if not upper > lower:
        return 0.0
    return 1.0 if math.isinf(upper - lower) else min(1.0, (upper - lower) / max(abs(lower), abs(upper), SMALL_VALUE))


def integrals(instance, run, timelimit):
    """The means over time of the point's gap and of the bound's gap to the reference value."""
    best, moments = best_value(instance), [(0.0, math.inf, -math.inf), *run.history]
    spans = np.diff(np.minimum([when for when, _, _ in moments] + [timelimit], timelimit))
    return spans @ [(gap(best, value), gap(bound, best)) for _, value, bound in moments] / timelimit


def score(instance, run, timelimit):
    """Both integrals, and half the share of the time without a proof, which small gaps would not show."""
    unproved = min(run.seconds / timelimit, 1.0) if run.status == "optimal" else 1.0
    return integrals(instance, run, timelimit).sum() + unproved / 2


def change_of_score(cases, before, after, timelimit):
    """The score's rise on each case, so that a positive one is a loss."""
    return np.array(
        [score(each, new, timelimit) - score(each, old, timelimit) for (each, _), old, new in zip(cases, before, after)]
    )


def mean_with_error(changes):
    return f"{changes.mean():+.4f} ± {changes.std() / math.sqrt(len(changes)):.4f}"


def _shares(instance, run):
    """By how much the point is above the reference value, and the bound below it."""
    best = best_value(instance)
    return np.array([run.value - best, best - run.bound]) / max(abs(best), SMALL_VALUE)


def _is_faulty(instance, run):
    return run.status.startswith("crashed") or _shares(instance, run)[1] < -REFERENCE_ERROR


def summary(label, cases, runs, timelimit):
    pairs = [(instance, run) for (instance, _), run in zip(cases, runs)]
    points, bounds = np.array([_shares(*pair) for pair in pairs]).T
    seconds = np.array([run.seconds for run in runs])
    return [
        label,
        np.isfinite(points).sum(),
        (points <= 0.01).sum(),
        (bounds <= 0.1).sum(),
        sum(run.status == "optimal" for run in runs),
        *(f"{each:.4f}" for each in np.mean([integrals(*pair, timelimit) for pair in pairs], axis=0)),
        f"{np.exp(np.log(seconds + SHIFT).mean()) - SHIFT:.2f} s",
        (seconds > timelimit + max(1.0, timelimit / 10)).sum(),
        sum(_is_faulty(*pair) for pair in pairs),
    ]


def _cell(instance, run):
    if run.status == "optimal" or run.status.startswith("crashed"):
        return f"{run.status}, {run.seconds:.1f} s"
    point, bound = (percent(min(each, 99.0) if math.isfinite(each) else each) for each in _shares(instance, run))
    first = next((f" from {when:.1f} s" for when, value, _ in run.history if value < math.inf), "")
    return f"point {point}{first}, bound {bound}, {run.seconds:.1f} s"


def run(arguments):
    labels, cases, timelimit = [arguments.old, arguments.new], sample(arguments), arguments.timelimit or TIMELIMIT
    old, new = sides = [runs_of(Side.parse(label), cases, arguments) for label in labels]
    changes = change_of_score(cases, old, new, timelimit)
    has_lost = [
        (before.status == "optimal" != after.status) or _shares(each, before)[0] <= 0.01 < _shares(each, after)[0]
        for (each, _), before, after in zip(cases, old, new)
    ]
    lists = {
        "Worse": (changes > NOTICEABLE) | has_lost,
        "False or crashed": [_is_faulty(each, after) for (each, _), after in zip(cases, new)],
    }
    for title, is_listed in lists.items():
        rows = [
            [cases[k][0].name, f"{changes[k]:+.2f}", *(_cell(cases[k][0], side[k]) for side in sides)]
            for k in np.argsort(-changes)
            if is_listed[k]
        ]
        print_table(title, ["Instance", "Score", *labels], rows)
    rows = [summary(label, cases, runs, timelimit) for label, runs in zip(labels, sides)]
    print_table(f"{' and '.join(arguments.set)}: {len(cases)} runs, {timelimit:g} s", HEADER, rows)
    counts = f"{(changes < -NOTICEABLE).sum()} are clearly better, and {(changes > NOTICEABLE).sum()} clearly worse"
    print(f"\nThe mean score changes by {mean_with_error(changes)}, where less is better. {counts}.")
